"""Lowers a graph to a float32 filter or an exact float64 program."""
