"""The families by the names that problem files use."""

from gpu_reliability.distributions.base import Distribution
from gpu_reliability.distributions.beta import Beta
from gpu_reliability.distributions.closed_form import Exponential, Gumbel, Lognormal, Normal, Uniform
from gpu_reliability.distributions.derived import Maximum, Truncated
from gpu_reliability.distributions.extremes import GEV, Frechet
from gpu_reliability.distributions.foreign import scipy_family
from gpu_reliability.distributions.gamma import Gamma
from gpu_reliability.distributions.weibull import Weibull
from gpu_reliability.errors import unknown

FAMILIES: dict[str, type[Distribution]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "gumbel": Gumbel,
    "weibull": Weibull,
    "gamma": Gamma,
    "exponential": Exponential,
    "uniform": Uniform,
    "frechet": Frechet,
    "gev": GEV,
    "beta": Beta,
    "truncated": Truncated,
    "maximum": Maximum,
}
_SCIPY = "scipy.stats."


def family_named(name: object) -> type[Distribution]:
    if isinstance(name, str) and name.lower().startswith(_SCIPY):
        return scipy_family(name[len(_SCIPY) :])
    if not isinstance(name, str) or name.lower() not in FAMILIES:
        raise unknown("dist", name, [*FAMILIES, _SCIPY + "NAME"])
    return FAMILIES[name.lower()]
