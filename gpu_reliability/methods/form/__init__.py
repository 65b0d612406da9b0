"""FORM: finds, verifies and describes design points, for many cases at once."""
