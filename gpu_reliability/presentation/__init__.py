"""Lays results out for people: for the terminal, a notebook and the report."""
