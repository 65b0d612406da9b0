"""The families by the names that problem files use."""

from gpu_reliability.distributions.base import Distribution
from gpu_reliability.distributions.closed_form import Exponential, Gumbel, Lognormal, Normal, Uniform
from gpu_reliability.distributions.gamma import Gamma
from gpu_reliability.distributions.weibull import Weibull

FAMILIES: dict[str, type[Distribution]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "gumbel": Gumbel,
    "weibull": Weibull,
    "gamma": Gamma,
    "exponential": Exponential,
    "uniform": Uniform,
}
