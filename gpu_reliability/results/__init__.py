"""What analyses, calibrations and fits return."""

from gpu_reliability.results.result import DesignPoint, Result, Results, Shard

__all__ = ["DesignPoint", "Result", "Results", "Shard"]
