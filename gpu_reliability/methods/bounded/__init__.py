"""Proves bounds on the failure probability, by interval arithmetic on boxes of standard space."""
