"""Rare events with exact answers, each built to defeat some method. Running this tries one method on all."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

import gpu_reliability as gr

tail = stats.norm.sf


class Known(NamedTuple):
    limit_state: Any
    variables: dict[str, Any]
    pf: float
    keywords: dict[str, Any] | None = None

    def problem(self) -> gr.Problem:
        return gr.Problem(self.limit_state, self.variables, **(self.keywords or {}))

    def as_black_box(self) -> gr.Problem:
        """The same limit state behind a function that cannot be traced."""
        from gpu_reliability.graph.evaluation import Evaluator

        evaluate = Evaluator([self.problem()._model.limit_state])

        def hidden(**values: Any) -> Any:
            arrays = {name: np.asarray(value, float) for name, value in values.items()}
            return evaluate(lambda leaf: arrays[leaf.value])[0] + np.zeros_like(next(iter(arrays.values())))

        return gr.Problem(hidden, self.variables, correlation=(self.keywords or {}).get("correlation"))


def many(count: int, law: Any = None) -> dict[str, Any]:
    return {f"x{i}": law or gr.Normal(mean=0, std=1) for i in range(1, count + 1)}


def total(count: int, term: str = "x{}", first: int = 1) -> str:
    return " + ".join(term.format(i) for i in range(first, count + 1))


def over_normal(given: Callable[[Any], Any], low: float = -12, high: float = 12) -> float:
    x = np.linspace(low, high, 400_001)
    return float(integrate.simpson(given(x) * stats.norm.pdf(x), x=x))


def _sum_of_two(law: Any, limit: float) -> float:
    below_half = over_normal(
        lambda z: law.sf(limit - law.isf(tail(z))), high=stats.norm.isf(law.sf(limit / 2))
    )
    return 2 * below_half + law.sf(limit / 2) ** 2


def _wedge(x: Any) -> Any:
    return np.maximum(tail((x * x + 32) / 8) - tail(16 * x - 56), 0)


def _tied_modes(count: int, needed: int, beta: float) -> Known:
    modes = {f"m{i}": f"{beta} - 0.6 * x1 - 0.8 * x{i}" for i in range(2, count + 2)}
    pf = over_normal(lambda x: stats.binom.sf(needed - 1, count, tail((beta - 0.6 * x) / 0.8)))
    return Known(modes, many(count + 1), pf, {"system": needed})


def _correlated_lognormals() -> Known:
    variables = {"R": gr.Lognormal(mean=6, cov=0.2), "S": gr.Lognormal(mean=1, cov=0.35)}
    r, s = math.log1p(0.2**2), math.log1p(0.35**2)
    beta = (math.log(6) - r / 2 + s / 2) / math.sqrt(r + s - 2 * math.log1p(0.5 * 0.2 * 0.35))
    return Known("R - S", variables, tail(beta), {"correlation": {("R", "S"): 0.5}})


EXPONENTIAL, UNIFORM = gr.Exponential(mean=1), gr.Uniform(lower=0, upper=1)
HARD = {
    "plane, 100 variables": Known(f"70 - ({total(100)})", many(100), tail(7)),
    "plane, 1,000 variables": Known(f"6 * sqrt(1000) - ({total(1000)})", many(1000), tail(6)),
    "20 exponentials, small sum": Known(
        f"{total(20)} - 2.4", many(20, EXPONENTIAL), stats.gamma.cdf(2.4, 20)
    ),
    "20 exponentials, large sum": Known(f"68 - ({total(20)})", many(20, EXPONENTIAL), stats.gamma.sf(68, 20)),
    "corner of 5 uniforms": Known(f"{total(5)} - 0.01", many(5, UNIFORM), 0.01**5 / 120),
    "paraboloid, failed origin": Known(
        f"0.1 * ({total(100, 'x{}^2', 2)}) - 1 - x1",
        many(100),
        over_normal(lambda x: stats.chi2.cdf(10 + 10 * x, 99)),
    ),
    "outside a circle": Known("54 - x1^2 - x2^2", many(2), math.exp(-27)),
    "outside a sphere, 20 variables": Known(f"90 - ({total(20, 'x{}^2')})", many(20), stats.chi2.sf(90, 20)),
    "small far ball": Known("(x1 - 4)^2 + (x2 - 4)^2 + x3^2 - 0.04", many(3), stats.ncx2.cdf(0.04, 3, 32)),
    "hyperbola": Known("25 - x1 * x2", many(2), 2 * over_normal(lambda x: tail(25 / x), 1e-3)),
    "saddle on the way": Known(
        "7 - x3 - 0.4 * x1 * x2", many(3), over_normal(lambda x: tail(7 / np.sqrt(1 + 0.16 * x * x)))
    ),
    "parabola and plane": Known(
        "min(45 - x1^2 - x2, 7.5 - x1 / 5 - x2)",
        many(2),
        over_normal(lambda x: tail(np.minimum(45 - x * x, 7.5 - x / 5))),
    ),
    "wedge": Known("max(x1^2 - 8 * x2 + 32, -16 * x1 + x2 + 56)", many(2), over_normal(_wedge)),
    "needle": Known("6.5 - x2 + 256 * x1^4", many(2), over_normal(lambda x: tail(6.5 + 256 * x**4))),
    "waves": Known("7 + sin(5 * x1) - x2", many(2), over_normal(lambda x: tail(7 + np.sin(5 * x)))),
    "misleading slopes": Known(
        "min(where(x1 <= 5.5, 1.05 - 0.1 * x1, 6 - x1), where(x2 <= 2, 2.5 - x2, 0.7 - 0.1 * x2))",
        many(2),
        tail(6) + tail(7),
    ),
    "jump": Known(
        "where(x1 <= 3, 9 - x1 - x2, 6.2 - x2 + x1 / 10)",
        many(2),
        over_normal(lambda x: tail(9 - x), high=3) + over_normal(lambda x: tail(6.2 + x / 10), low=3),
    ),
    "plateau": Known("where(x1 + x2 > 9, -1, 1)", many(2), tail(9 / math.sqrt(2))),
    "staircase": Known("5.5 - floor(x1)", many(1), tail(6)),
    "thin band": Known(
        "abs(x1 + x2 - 8) - 0.001", many(2), tail(7.999 / math.sqrt(2)) - tail(8.001 / math.sqrt(2))
    ),
    "both tails": Known(f"6.8 - abs({total(25)}) / 5", many(25), 2 * tail(6.8)),
    "island beside a plane": Known(
        "min(6.5 - x1, 50 * ((x1 + 3)^2 + (x2 + 5)^2) - 0.5)",
        many(2),
        tail(6.5) + stats.ncx2.cdf(0.01, 2, 34),
    ),
    "smooth island beside a plane": Known(
        "(6.5 - x1) * ((x1 + 3)^2 + (x2 + 5)^2 - 0.04) / ((x1 + 3)^2 + (x2 + 5)^2 + 0.04)",
        many(2),
        tail(6.5) + stats.ncx2.cdf(0.04, 2, 34),
    ),
    "two heavy tails": Known(
        "900 - x1 - x2", many(2, gr.Lognormal(log_mean=0, log_std=1)), _sum_of_two(stats.lognorm(1), 900)
    ),
    "two Gumbel loads": Known(
        "30 - x1 - x2", many(2, gr.Gumbel(mode=0, scale=1)), _sum_of_two(stats.gumbel_r(), 30)
    ),
    "correlated lognormals": _correlated_lognormals(),
    "series of 30": _tied_modes(30, 1, 7),
    "parallel of 6": _tied_modes(6, 6, 4.5),
    "3 of 7": _tied_modes(7, 3, 5),
    "5 of 20": _tied_modes(20, 5, 4.5),
}


def main(method: str = "analyze", kind: str = "graph", seed: str = "1") -> None:
    print("| Problem | Exact pf | Status | Error in standard errors | Seconds |\n|---|---|---|---|---|")
    for name, known in HARD.items():
        problem, began = known.problem() if kind == "graph" else known.as_black_box(), time.perf_counter()
        options = {} if method in ("form", "sorm") else {"target_cov": 0.02, "seed": seed}
        result = getattr(gr, method)(problem, **options)
        error = (
            f"{(result.pf - known.pf) / (result.cov * result.pf):.1f}"
            if result.cov * result.pf > 0
            else f"x {result.pf / known.pf:.3g}"
        )
        print(
            f"| {name} | {known.pf:.2e} | {result.status} | {error} | {time.perf_counter() - began:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
