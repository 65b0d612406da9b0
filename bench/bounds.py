"""How tight the proven bounds get, and the time to a 1 % cov against crude Monte Carlo.

python -m bench.bounds [--all]; with --all, every four-variable cold-formed case and not every eighth.
"""

import statistics
import sys
from collections.abc import Iterable

import numpy as np

import gpu_reliability as gr
from bench.timing import seconds_of, spread
from bench.workloads import CASES, cold_formed, many_variables, rare_cfst, single_case

ONE_CORE = {"backend": "cpu", "threads": 1}
COV, ROUNDS = 0.01, 3


def tightness(name: str, goal: object, problems: Iterable[gr.Problem]) -> None:
    results = [gr.bounded(problem, seed=1, **ONE_CORE) for problem in problems]
    ratios = [high / low for low, high in (result.pf_bounds for result in results)]
    cells = f"{goal} | {spread(ratios)} | {spread([result.seconds for result in results])}"
    print(f"| {len(results)} {name} | {cells} |", flush=True)


def against_counting(name: str, goal: object, problem: gr.Problem) -> None:
    """Counting would take up to an hour, so its time is its measured rate times the samples that it needs."""
    gr.monte_carlo(problem, samples=10**6, **ONE_CORE)
    results, ours, theirs = [], [], []
    for seed in range(ROUNDS):
        ours.append(
            seconds_of(
                lambda seed=seed: results.append(gr.bounded(problem, target_cov=COV, seed=seed, **ONE_CORE))
            )
        )
        needed = (1 - results[-1].pf) / (results[-1].pf * COV**2)
        trial = int(min(needed, 4e8 / len(problem.variables)))
        theirs.append(
            seconds_of(lambda n=trial: gr.monte_carlo(problem, samples=n, **ONE_CORE)) * needed / trial
        )
    check = gr.importance_sampling(problem, target_cov=COV / 2, seed=1)
    if any(one.status != "ok" or abs(one.pf / check.pf - 1) > 5 * COV for one in results):
        raise SystemExit(f"{name}: {results} disagree with {check}")
    times = f"{statistics.median(ours):.2g} | {statistics.median(theirs):.3g}"
    print(
        f"| {name} | {results[0].beta:.2f} | {times} | {goal} | {spread(np.divide(theirs, ours))} |",
        flush=True,
    )


def main() -> None:
    benchmarks = map(gr.load, sorted((CASES / "benchmarks").glob("*.toml")))
    study = gr.load(CASES / "cold_formed_tubes" / "indices.toml")
    by_index = sorted(zip(gr.form(study), study, strict=True), key=lambda pair: -pair[0].beta)
    four, five = (
        [one for _, one in by_index if sum(law.std > 0 for law in one.variables.values()) == count]
        for count in (4, 5)
    )
    print("| Problems | Target | Upper over lower bound | Seconds, with the estimate |\n|---|---|---|---|")
    tightness("two-variable benchmarks", 1.05, (one for one in benchmarks if len(one.variables) == 2))
    tightness("four-variable cold-formed cases", 1.5, four if "--all" in sys.argv else four[::8])
    tightness("five-variable ones, with an earthquake", "", five[::8])

    print("\n| To a cov of 1 % | Index | `bounded`, s | Counting, s | Target | Gain |\n" + "|---" * 6 + "|")
    usual = cold_formed()
    stronger = gr.Lognormal(mean=1.43 * usual.variables["R"].mean, cov=usual.variables["R"].cov)
    against_counting(
        "Cold-formed, made stronger", 100, gr.Problem("R - G - L - W", {**usual.variables, "R": stronger})
    )
    against_counting("CFST, with lighter loads", 5, rare_cfst())
    against_counting("Cold-formed, as published", "", usual)
    against_counting("CFST, as published", "", single_case())
    against_counting(
        "Damped oscillator, 8 variables", "", gr.load(CASES / "benchmarks" / "damped_oscillator_f15.toml")
    )
    against_counting("100 variables", "", many_variables())


if __name__ == "__main__":
    main()
