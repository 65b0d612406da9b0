"""Turns a graph into programs of machine operations, for any compiled back end."""
