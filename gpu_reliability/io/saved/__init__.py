"""Writes results, and reads them back."""
