"""Structural reliability on fused GPU and CPU kernels. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpu_reliability import members, plots, presets
    from gpu_reliability.calibration.calibrate import calibrate
    from gpu_reliability.calibration.outcome import Calibration, Calibrations
    from gpu_reliability.distributions.base import Distribution
    from gpu_reliability.distributions.beta import Beta
    from gpu_reliability.distributions.closed_form import Exponential, Gumbel, Lognormal, Normal, Uniform
    from gpu_reliability.distributions.derived import Maximum, Truncated
    from gpu_reliability.distributions.extremes import GEV, Frechet
    from gpu_reliability.distributions.gamma import Gamma
    from gpu_reliability.distributions.weibull import Weibull
    from gpu_reliability.errors import BackendError, InputError, ReliabilityError
    from gpu_reliability.files.problem_file import load
    from gpu_reliability.methods.auto import analyze
    from gpu_reliability.methods.bounded import bounded
    from gpu_reliability.methods.form import form
    from gpu_reliability.methods.importance import importance_sampling
    from gpu_reliability.methods.line import line_sampling
    from gpu_reliability.methods.monte_carlo import monte_carlo
    from gpu_reliability.methods.samples import Samples, sample
    from gpu_reliability.methods.sorm import sorm
    from gpu_reliability.methods.subset import subset_simulation
    from gpu_reliability.model.problem import Problem, Study
    from gpu_reliability.reports.page import report
    from gpu_reliability.results import DesignPoint, Result, Results
    from gpu_reliability.stats.fit import Fit, Fits, fit
    from gpu_reliability.stats.propagation import Moments, product, propagate
    from gpu_reliability.stored.merging import merge
    from gpu_reliability.stored.result_file import load_results
    from gpu_reliability.stored.saving import save

__version__ = "0.1.0"

__all__ = [
    "GEV",
    "BackendError",
    "Beta",
    "Calibration",
    "Calibrations",
    "DesignPoint",
    "Distribution",
    "Exponential",
    "Fit",
    "Fits",
    "Frechet",
    "Gamma",
    "Gumbel",
    "InputError",
    "Lognormal",
    "Maximum",
    "Moments",
    "Normal",
    "Problem",
    "ReliabilityError",
    "Result",
    "Results",
    "Samples",
    "Study",
    "Truncated",
    "Uniform",
    "Weibull",
    "analyze",
    "bounded",
    "calibrate",
    "fit",
    "form",
    "importance_sampling",
    "line_sampling",
    "load",
    "load_results",
    "members",
    "merge",
    "monte_carlo",
    "plots",
    "presets",
    "product",
    "propagate",
    "report",
    "sample",
    "save",
    "sorm",
    "subset_simulation",
]

# Each name is imported on first use, so that a command loads only what it needs.
_HOMES = {
    "calibration.calibrate": "calibrate",
    "calibration.outcome": "Calibration Calibrations",
    "distributions.base": "Distribution",
    "distributions.beta": "Beta",
    "distributions.closed_form": "Exponential Gumbel Lognormal Normal Uniform",
    "distributions.derived": "Maximum Truncated",
    "distributions.extremes": "GEV Frechet",
    "distributions.gamma": "Gamma",
    "distributions.weibull": "Weibull",
    "errors": "BackendError InputError ReliabilityError",
    "files.problem_file": "load",
    "stored.result_file": "load_results",
    "methods.auto": "analyze",
    "methods.bounded": "bounded",
    "methods.form": "form",
    "methods.importance": "importance_sampling",
    "methods.line": "line_sampling",
    "methods.monte_carlo": "monte_carlo",
    "methods.samples": "Samples sample",
    "methods.sorm": "sorm",
    "methods.subset": "subset_simulation",
    "model.problem": "Problem Study",
    "results": "DesignPoint Result Results",
    "stored.merging": "merge",
    "reports.page": "report",
    "stored.saving": "save",
    "stats.fit": "Fit Fits fit",
    "stats.propagation": "Moments product propagate",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("members", "plots", "presets"):
            return importlib.import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
