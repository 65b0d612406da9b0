"""One reliability method a file."""
