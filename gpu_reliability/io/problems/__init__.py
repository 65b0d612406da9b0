"""Reads problem files."""
