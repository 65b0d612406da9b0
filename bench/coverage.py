"""How often each sampling method's 95 % interval holds the truth, over many seeds.

Usage: python -m bench.coverage [SEEDS [benchmarks|hard [METHOD...]]]
"""

import csv
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import gpu_reliability as gr
from bench.hard_problems import HARD
from bench.workloads import CASES

METHODS = ("monte_carlo", "importance_sampling", "subset_simulation", "line_sampling", "bounded", "analyze")
TARGET_COV = 0.1
# Counting a rarer event would take long for nothing. Few boxes leave the sampling more to get wrong.
OPTIONS = {"monte_carlo": {"samples": 10**7}, "bounded": {"samples": 10**7, "max_boxes": 200}}


def problems(group: str) -> Iterator[tuple[str, gr.Problem, float]]:
    if group == "hard":
        yield from ((name, known.problem(), known.pf) for name, known in HARD.items())
        return
    with open(CASES / "benchmarks" / "references.csv", newline="") as file:
        for row in csv.DictReader(file):
            problem = gr.load(CASES / "benchmarks" / row["file"])
            assert isinstance(problem, gr.Problem)
            yield row["file"].removesuffix(".toml"), problem, float(row["pf"])


def approximate(method: str, problem: gr.Problem, exact: float) -> str:
    result = getattr(gr, method)(problem)
    return (
        f"{result.pf / exact:.3g}" + (" (warns)" if result.warnings else "")
        if result.status == "ok"
        else result.status
    )


def row(
    name: str, problem: gr.Problem, exact: float, seeds: int, methods: list[str]
) -> tuple[str, list[tuple[int, int]]]:
    cells, tallies = [name, f"{exact:.2e}", *(approximate(m, problem, exact) for m in ("form", "sorm"))], []
    for method in methods:
        options = OPTIONS.get(method, {})
        results = [
            getattr(gr, method)(problem, seed=seed, target_cov=TARGET_COV, threads=1, **options)
            for seed in range(seeds)
        ]
        held = [r.pf_interval[0] <= exact <= r.pf_interval[1] for r in results if r.status == "ok"]
        others = sorted({result.status for result in results} - {"ok"})
        covered = [f"{100 * sum(held) / len(held):.1f}"] if held else []
        cells.append("; ".join(covered + ([f"{seeds - len(held)} {' or '.join(others)}"] if others else [])))
        tallies.append((sum(held), len(held)))
    return f"| {' | '.join(cells)} |", tallies


def main(seeds: str = "200", group: str = "benchmarks", *chosen: str) -> None:
    methods = list(chosen or METHODS)
    print(f"| Problem | pf | form | sorm | {' | '.join(methods)} |\n{'|---' * (4 + len(methods))}|")
    tallies = []
    with ProcessPoolExecutor() as pool:
        for job in [pool.submit(row, *problem, int(seeds), methods) for problem in problems(group)]:
            print(job.result()[0], flush=True)
            tallies.append(job.result()[1])
    totals = ([sum(part) for part in zip(*column, strict=True)] for column in zip(*tallies, strict=True))
    print(f"| All | | | | {' | '.join(f'{100 * held / max(ok, 1):.1f}' for held, ok in totals)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
