"""Finds the factors of a design rule that meet a target index."""
