"""Plain NumPy or CuPy: the fastest samplers, batches that fit the cache, and arithmetic in place."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

import gpu_reliability as gr


@cache
def place_and_scale(law: gr.Distribution) -> tuple[float, float]:
    """Of the variable, or for a lognormal or Weibull one, of its logarithm."""
    if isinstance(law, gr.Lognormal):
        log_std = math.sqrt(math.log1p(law.cov**2))
        return math.log(law.mean) - log_std**2 / 2, log_std
    if isinstance(law, gr.Gumbel):
        scale = law.std * math.sqrt(6) / math.pi
        return law.mean - np.euler_gamma * scale, -scale
    if isinstance(law, gr.Weibull):
        exponent = brentq(lambda k: math.gamma(1 + 2 * k) / math.gamma(1 + k) ** 2 - 1 - law.cov**2, 1e-3, 1)
        return math.log(law.mean / math.gamma(1 + exponent)), exponent
    return law.mean, law.std


class Batch:
    """Draws a problem's variables by name."""

    def __init__(self, xp: ModuleType, problem: gr.Problem, seed: int, dtype: Any) -> None:
        self.xp, self.problem, self.size, self._dtype = xp, problem, 0, dtype
        self.rng = np.random.Generator(np.random.SFC64(seed)) if xp is np else xp.random.default_rng(seed)
        self._numbers = {name: place_and_scale(law) for name, law in problem.variables.items()}

    def __getitem__(self, name: str) -> Any:
        law = self.problem.variables[name]
        if isinstance(law, gr.Gamma):
            return self.rng.gamma(law.cov**-2, law.mean * law.cov**2, self.size)
        if isinstance(law, gr.Gumbel | gr.Weibull):
            standard = self.rng.standard_exponential(self.size, dtype=self._dtype)
            return self.placed(name, self.xp.log(standard, out=standard))
        return self.placed(name, self.rng.standard_normal(self.size, dtype=self._dtype))

    def placed(self, name: str, values: Any) -> Any:
        place, scale = self._numbers[name]
        values *= scale
        values += place
        logarithmic = isinstance(self.problem.variables[name], gr.Lognormal | gr.Weibull)
        return self.xp.exp(values, out=values) if logarithmic else values


def cfst(x: Batch) -> Any:
    fy, f, steel, concrete = x["fy"], 1.1 * x["fc"], x["As"], x["Ac"]
    theta = steel * fy / (concrete * f)
    factor = 1.212 + theta * (0.106 / 213 * fy + 0.584 + (0.011 - 0.037 / 14.4 * f) * theta)
    return x["ME"] * factor * f * (steel + concrete) < x["G"] + x["Q"]


def cold_formed(x: Batch) -> Any:
    return x["R"] < x["G"] + x["L"] + x["W"]


def rc_column(x: Batch) -> Any:
    """The 400 mm column under N_d = 1700 kN and M_d = 238.2 kNm."""
    eta, rho_m, rho_n = (x.problem.case[name] for name in ("eta", "rho_m", "rho_n"))
    g, q, block, bars = x["g"], x["q"], 400 * np.maximum(x["fc"], 1e-6), 2 * 942 * x["fy"]
    axial = 1700e3 / (1.2 + 1.3 * rho_n) * (g + rho_n * q)
    small = (axial + 1.1 * bars) / (block + bars / 180)
    depth = np.maximum(np.minimum(axial / block, small), np.maximum((axial - bars) / block, 0))
    capacity = block * depth * (200 - depth / 2) + 160 * bars * np.clip(2.1 - depth / 180, 0, 1)
    spare = 400 * block + bars - axial
    capacity = np.where(spare < 0, 200 * spare, capacity + 160 * np.minimum(axial, 0))
    return x["omega"] * capacity < 238.2e6 / (eta * (1.2 + 1.3 * rho_m)) * (g + rho_m * q)


def correlated(x: Batch) -> Any:
    """It borrows the engine's Cholesky factor, which the tests check."""
    z = x.problem._model.correlation.factor[0] @ x.rng.standard_normal((5, x.size))
    z[3:] = np.log(-log_ndtr(z[3:]))
    fy, area, dead, live, wind = map(x.placed, x.problem.variables, z)
    return fy * area < dead + live + wind


def many_variables(x: Batch) -> Any:
    names, total = list(x.problem.variables), np.zeros(x.size)
    for name in names[: len(names) // 2]:
        total += x[name]
    for name in names[len(names) // 2 :]:
        total -= x[name]
    return total < 0


def failures(
    failed: Callable[[Batch], Any],
    problems: Iterable[gr.Problem],
    samples: int,
    seed: int,
    xp: ModuleType = np,
    batch: int = 16_384,
    dtype: Any = np.float64,
) -> int:
    total = 0
    for case, problem in enumerate(problems):
        x = Batch(xp, problem, 1000 * seed + case, dtype)
        for start in range(0, samples, batch):
            x.size = min(batch, samples - start)
            total += xp.count_nonzero(failed(x))
    return int(total)
