"""Probability laws, each written once as a transform of a standard variate."""
