"""The expression graph: how it is built from text or functions, and what it means."""
