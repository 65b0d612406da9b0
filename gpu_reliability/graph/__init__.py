"""The expression graph: how it is built from text or functions, and what it means."""

from gpu_reliability.graph import operations  # noqa: F401  (defines them all)
