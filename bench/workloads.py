"""The single CFST case, for this engine and as each peer's own expert would write it."""

import math
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

import gpu_reliability as gr

CASES = Path(__file__).parent.parent / "cases"
TABLE5 = CASES / "hollow_cfst" / "table5.toml"


def single_case() -> gr.Problem:
    study = gr.load(TABLE5, set={"alpha": 0.1})
    assert isinstance(study, gr.Study)
    return study[0]


def array_failures(
    xp: ModuleType, problem: gr.Problem, samples: int, batch: int, dtype: Any = np.float64
) -> int:
    """Plain NumPy or CuPy: the library's fastest samplers, and arithmetic in place where it helps."""
    from scipy.optimize import brentq

    laws = problem.variables
    rng = np.random.Generator(np.random.SFC64(1)) if xp is np else xp.random.default_rng(1)
    second_moment = 1 + laws["ME"].cov ** 2
    exponent = brentq(lambda k: math.gamma(1 + 2 * k) / math.gamma(1 + k) ** 2 - second_moment, 1e-3, 1)
    weibull_scale = laws["ME"].mean / math.gamma(1 + exponent)
    log_std = math.sqrt(math.log1p(laws["fy"].cov ** 2))
    gumbel_scale = laws["Q"].std * math.sqrt(6) / math.pi
    gumbel_mode = laws["Q"].mean - np.euler_gamma * gumbel_scale

    def normal(mean: float, std: float, size: int) -> Any:
        values = rng.standard_normal(size, dtype=dtype)
        values *= std
        values += mean
        return values

    failures = 0
    for start in range(0, samples, batch):
        size = min(batch, samples - start)
        model_error = rng.standard_exponential(size, dtype=dtype) ** exponent
        live = gumbel_mode - gumbel_scale * xp.log(rng.standard_exponential(size, dtype=dtype))
        fy = xp.exp(normal(math.log(laws["fy"].mean) - log_std**2 / 2, log_std, size))
        f = normal(1.1 * laws["fc"].mean, 1.1 * laws["fc"].std, size)
        steel, concrete, dead = (normal(laws[name].mean, laws[name].std, size) for name in ("As", "Ac", "G"))
        theta = steel * fy / (concrete * f)
        factor = 1.212 + theta * (0.106 / 213 * fy + 0.584 + (0.011 - 0.037 / 14.4 * f) * theta)
        failures += xp.count_nonzero(
            weibull_scale * model_error * factor * f * (steel + concrete) < dead + live
        )
    return int(failures)


def openturns_law(law: gr.Distribution) -> Any:
    import openturns as ot

    if isinstance(law, gr.Normal):
        return ot.Normal(law.mean, law.std)
    by_moments = {
        gr.Lognormal: ot.LogNormalMuSigma,
        gr.Gumbel: ot.GumbelMuSigma,
        gr.Weibull: ot.WeibullMinMuSigma,
        gr.Gamma: ot.GammaMuSigma,
    }
    return by_moments[type(law)](law.mean, law.std).getDistribution()


def openturns_failures(problem: gr.Problem, samples: int, block: int = 100_000) -> int:
    import openturns as ot

    ot.TBB.SetThreadsNumber(1)
    ot.RandomGenerator.SetSeed(1)
    joint = ot.JointDistribution([openturns_law(law) for law in problem.variables.values()])
    formula = (
        "var f := 1.1 * fc; var theta := As * fy / (Ac * f);"
        "z := ME * (1.212 + theta * (0.106 / 213 * fy + 0.584 + (0.011 - 0.037 / 14.4 * f) * theta))"
        " * f * (As + Ac) - G - Q;"
    )
    # OpenTURNS ignores case in names, so the margin cannot be called g.
    margin = ot.SymbolicFunction(list(problem.variables), ["z"], formula)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(joint)), ot.Less(), 0.0)
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(samples // block)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return round(algorithm.getResult().getProbabilityEstimate() * samples)


def engine_failures(problem: gr.Problem, samples: int, **options: Any) -> int:
    return gr.monte_carlo(problem, samples=samples, seed=1, **options).failures
