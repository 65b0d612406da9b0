"""Laws whose parameters and quantiles are elementary functions."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from gpu_reliability.arrays import AnyArray
from gpu_reliability.distributions.base import Distribution, Values, cov_of, require
from gpu_reliability.graph.node import Node, apply
from gpu_reliability.graph.variates import Source

_GUMBEL_STD = math.pi / math.sqrt(6)


class Normal(Distribution):
    """The normal law, by its moments."""

    def _from_moments(self, mean: AnyArray, std: AnyArray) -> Values:
        return {"mean": mean, "std": std}

    def _transform(self, variate: Source, mean: AnyArray, std: AnyArray) -> Node:
        return variate("normal") * std + mean


class Lognormal(Distribution):
    """By the moments of the variable itself, or by `log_mean` and `log_std`, those of its logarithm.

    With a `shift`, the variable starts there and not at zero, and the logarithm is of x - shift.
    """

    _native = ("log_mean", "log_std")
    _extras: ClassVar[Mapping[str, float | None]] = {"shift": 0.0}
    _reshapes = True

    def _from_moments(self, mean: AnyArray, std: AnyArray, shift: AnyArray) -> Values:
        possible = (mean > shift) | ((mean == shift) & (std == 0))
        require(possible, f"the mean must be above {'the shift' if np.any(shift) else 'zero'}", mean)
        log_variance = np.log1p(cov_of(mean - shift, std) ** 2)
        median = (mean - shift) * np.exp(-log_variance / 2)
        return {"median": median, "log_std": np.sqrt(log_variance), "shift": shift}

    def _from_native(
        self, log_mean: AnyArray, log_std: AnyArray, shift: AnyArray
    ) -> tuple[AnyArray, AnyArray, Values]:
        require(log_std >= 0, "log_std must be zero or more", log_std)
        require(np.abs(log_mean) < 700, "log_mean is the mean of the logarithm, within ±700", log_mean)
        mean = np.exp(log_mean + log_std**2 / 2)
        form = {"median": np.exp(log_mean), "log_std": log_std, "shift": shift}
        return mean + shift, mean * np.sqrt(np.expm1(log_std**2)), form

    def _parameters(self) -> Values:
        return {"log_mean": np.log(self._form["median"])} | {
            n: v for n, v in super()._parameters().items() if v
        }

    def _transform(self, variate: Source, median: AnyArray, log_std: AnyArray, shift: AnyArray) -> Node:
        return apply("exp", variate("normal") * log_std) * median + shift


class Gumbel(Distribution):
    """Largest values, type I. By moments, or as F(x) = exp(-exp(-(x - `mode`) / `scale`))."""

    _native = ("mode", "scale")

    def _from_moments(self, mean: AnyArray, std: AnyArray) -> Values:
        scale = std / _GUMBEL_STD
        return {"mode": mean - np.euler_gamma * scale, "scale": scale}

    def _from_native(self, mode: AnyArray, scale: AnyArray) -> tuple[AnyArray, AnyArray, Values]:
        require(scale >= 0, "scale must be zero or more", scale)
        return mode + np.euler_gamma * scale, scale * _GUMBEL_STD, {"mode": mode, "scale": scale}

    def _transform(self, variate: Source, mode: AnyArray, scale: AnyArray) -> Node:
        return variate("gumbel") * scale + mode


class Exponential(Distribution):
    """By `mean` alone; by moments, starting at mean - std; or by `rate` and an optional `shift`."""

    _native = ("rate", "shift")
    _native_defaults: ClassVar[Mapping[str, float]] = {"shift": 0.0}

    def _implied_std(self, mean: AnyArray) -> AnyArray:
        require(mean >= 0, "with no std or cov, the mean must be zero or more", mean)
        return mean

    def _from_moments(self, mean: AnyArray, std: AnyArray) -> Values:
        return {"shift": mean - std, "scale": std}

    def _from_native(self, rate: AnyArray, shift: AnyArray) -> tuple[AnyArray, AnyArray, Values]:
        require(rate > 0, "rate must be above zero", rate)
        return shift + 1 / rate, 1 / rate, {"shift": shift, "scale": 1 / rate}

    def _parameters(self) -> Values:
        return {"rate": 1 / self._form["scale"], "shift": self._form["shift"]}

    def _transform(self, variate: Source, shift: AnyArray, scale: AnyArray) -> Node:
        return variate("exponential") * scale + shift


class Uniform(Distribution):
    """By moments, or between `lower` and `upper`."""

    _native = ("lower", "upper")

    def _from_moments(self, mean: AnyArray, std: AnyArray) -> Values:
        return {"lower": mean - math.sqrt(3) * std, "upper": mean + math.sqrt(3) * std}

    def _from_native(self, lower: AnyArray, upper: AnyArray) -> tuple[AnyArray, AnyArray, Values]:
        require(upper >= lower, "upper must be at least lower", upper)
        return (lower + upper) / 2, (upper - lower) / math.sqrt(12), {"lower": lower, "upper": upper}

    def _transform(self, variate: Source, lower: AnyArray, upper: AnyArray) -> Node:
        # Measured from the nearer end, so that an end at zero keeps its precision.
        tail = variate("tail")
        return tail * (upper - lower) + apply("where", apply("lt", 0, tail), lower, upper)
