"""FORM against OpenTURNS: agreement on smooth problems, and the time for a study of 3,600 cases."""

import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

import gpu_reliability as gr
from bench.peers.open_turns import openturns_law
from bench.workloads import CASES

ROUNDS = 3
AGREEMENT = 1e-4
FACTORS, LIVE, WIND = np.linspace(0.9, 1.4, 36), np.linspace(0.25, 2.5, 10), np.linspace(0.1, 1, 10)
STUDY = f"""
limit_state = "R - G - L - W"
[variables]
R = {{ dist = "lognormal", nominal = "k * (1.3 + 1.5 * live + 0.9 * wind)", bias = 1.15, cov = 0.12 }}
G = {{ dist = "normal", mean = 1.06, cov = 0.07 }}
L = {{ dist = "gumbel", nominal = "live", bias = 0.644, cov = 0.23 }}
W = {{ dist = "gumbel", nominal = "wind", bias = 0.908, cov = 0.193 }}
[grid]
k = {FACTORS.tolist()}
live = {LIVE.tolist()}
wind = {WIND.tolist()}
"""
SMOOTH = {
    "axial_stressed_beam": "R - F / (100 * pi_)",
    "rp8": "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6",
    "rp22": "2.5 - (x1 + x2) / sqrt(2) + 0.1 * (x1 - x2)^2",
    "cantilever_beam_2d": "6000/325 - 1.5 * 6000^4 / 26000000000 * W / H^3",
    "rs_quadratic": "x1 - x2^2",
    "undamped_oscillator_f0_6": "3*r - 2*F1 / (c1 + c2) * sin(sqrt((c1 + c2) / m) * t1 / 2)",
}


def openturns_index(function: Any, joint: Any, tolerance: float | None = None) -> float:
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    if tolerance:
        for kind in ("Absolute", "Relative", "Residual", "Constraint"):
            getattr(solver, f"setMaximum{kind}Error")(tolerance)
    search = ot.FORM(
        solver, ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(joint)), ot.Less(), 0)
    )
    search.run()
    return search.getResult().getGeneralisedReliabilityIndex()


def openturns_study(tolerance: float | None = None) -> list[float]:
    """One symbolic function, with exact gradients, and native parameters that are worked out by hand."""
    function, dead = ot.SymbolicFunction(["R", "G", "L", "W"], ["R - G - L - W"]), ot.Normal(1.06, 0.0742)
    log_std, indices = np.sqrt(np.log1p(0.12**2)), []
    lives = [ot.GumbelMuSigma(0.644 * x, 0.644 * 0.23 * x).getDistribution() for x in LIVE]
    winds = [ot.GumbelMuSigma(0.908 * x, 0.908 * 0.193 * x).getDistribution() for x in WIND]
    for k in FACTORS:
        for live, live_law in zip(LIVE, lives, strict=True):
            for wind, wind_law in zip(WIND, winds, strict=True):
                log_mean = np.log(1.15 * k * (1.3 + 1.5 * live + 0.9 * wind)) - log_std**2 / 2
                joint = ot.JointDistribution([ot.LogNormal(log_mean, log_std), dead, live_law, wind_law])
                indices.append(openturns_index(function, joint, tolerance))
    return indices


def score_correlation(first: Any, second: Any, pearson: float) -> float:
    """By Gauss-Hermite quadrature on OpenTURNS's own quantiles, so that nothing of ours is shared."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    z, weights = np.polynomial.hermite_e.hermegauss(20)

    def standardised(law: Any, scores: Any) -> Any:
        x = np.ravel(law.computeQuantile(ndtr(np.clip(scores, -8, 8)).ravel())).reshape(scores.shape)
        return (x - law.getMean()[0]) / law.getStandardDeviation()[0]

    def found(rho: float) -> float:
        products = standardised(first, z)[:, None] * standardised(
            second, rho * z[:, None] + np.sqrt(1 - rho**2) * z
        )
        return weights @ products @ weights / (2 * np.pi) - pearson

    return brentq(found, -0.99, 0.99)


def disagreement(text: str, variables: Any, correlation: dict[tuple[str, str], float]) -> float:
    names, laws = list(variables), [openturns_law(law) for law in variables.values()]
    matrix = ot.CorrelationMatrix(len(names))
    for pair, pearson in correlation.items():
        i, j = map(names.index, pair)
        matrix[i, j] = score_correlation(laws[i], laws[j], pearson)
    theirs = openturns_index(
        ot.SymbolicFunction(names, [text]), ot.JointDistribution(laws, ot.NormalCopula(matrix)), 1e-7
    )
    return abs(
        gr.form(gr.Problem(text.replace("pi_", "pi"), variables, correlation=correlation)).beta - theirs
    )


def agreement() -> None:
    errors = {}
    for name, text in SMOOTH.items():
        problem = gr.load(CASES / "benchmarks" / f"{name}.toml")
        assert isinstance(problem, gr.Problem)
        errors[name] = disagreement(text, problem.variables, {})
        errors[f"{name}, correlated"] = disagreement(
            text, problem.variables, {tuple(problem.variables)[-2:]: -0.4}
        )
    column = {
        "M": gr.Weibull(mean=1, cov=0.08),
        "R": gr.Lognormal(mean=3.5, cov=0.15),
        "Q": gr.Gumbel(mean=1.2, cov=0.23),
        "W": gr.Gamma(mean=0.3, cov=0.4),
    }
    errors["four families, correlated"] = disagreement(
        "M * R - Q - W", column, {("R", "Q"): 0.3, ("Q", "W"): 0.5, ("M", "R"): -0.2}
    )
    worst = max(errors, key=errors.__getitem__)
    print(f"Largest difference of the index on {len(errors)} smooth problems: {errors[worst]:.1e} ({worst})")
    if errors[worst] > AGREEMENT:
        raise SystemExit("FORM and OpenTURNS disagree")


def main() -> None:
    ot.TBB.SetThreadsNumber(1)
    agreement()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "study.toml").write_text(STUDY)
        ours, theirs = [], []
        for _ in range(ROUNDS):
            began = time.perf_counter()
            openturns_study()
            middle = time.perf_counter()
            results = gr.form(gr.load(path))
            ours.append(time.perf_counter() - middle)
            theirs.append(middle - began)
    ratios = sorted(slow / fast for slow, fast in zip(theirs, ours, strict=True))
    print(f"{len(results):,} cases: {statistics.median(ours):.3f} s, with the reading of the file")
    print(f"OpenTURNS, at its default tolerance: {statistics.median(theirs):.1f} s")
    print(f"Ratio: {statistics.median(ratios):.0f} ({ratios[0]:.0f} to {ratios[-1]:.0f})")
    expected = openturns_study(1e-7)
    difference = max(abs(result.beta - beta) for result, beta in zip(results, expected, strict=True))
    print(f"Largest difference of the index, with OpenTURNS run to 1e-7: {difference:.1e}")


if __name__ == "__main__":
    main()
