"""Small helpers that know nothing of reliability."""
