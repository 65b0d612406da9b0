"""Crude Monte Carlo, and the samples behind it."""
