"""Reports, and results in a notebook."""
