"""Recomputes the tables of a published study, and compares them with what it prints."""
