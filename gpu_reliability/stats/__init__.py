"""Statistics from tests."""
