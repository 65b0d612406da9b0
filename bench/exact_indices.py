"""The default method on three studies, at a cov of 0.01 on one core, against loops over their cases.

The loops take an even sample of the cases. Their laws are made before the clock starts.
"""

import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import gpu_reliability as gr
from bench.peers.case_loops import Loop, by_numpy, by_openturns
from bench.timing import seconds_of, spread
from bench.workloads import CASES, EUROCODE, FIVE_VARIABLES
from cpu_fallback import compiled
from gpu_reliability.methods.subset import steps as subset_steps

ROUNDS, COV = 5, 0.01
LOOPED = {"NumPy": 46, "OpenTURNS": 12}
ONE_CORE: Any = {"backend": "cpu", "threads": 1}


def _cfst(ME: Any, fc: Any, fy: Any, As: Any, Ac: Any, G: Any, Q: Any) -> Any:
    f = 1.1 * fc
    theta = As * fy / (Ac * f)
    return (
        ME * (1.212 + theta * (0.106 / 213 * fy + 0.584 + (0.011 - 0.037 / 14.4 * f) * theta)) * f * (As + Ac)
        - G
        - Q
    )


def _eurocode(
    TR: Any, R: Any, TE: Any, G: Any, P: Any, TQ: Any, Q: Any, z: float, a_G: float, a_Q: float
) -> Any:
    return z * TR * R - TE * ((1 - a_Q) * a_G * G + (1 - a_Q) * (1 - a_G) * P + a_Q * TQ * Q)


STUDIES = {
    "Five variables": (
        FIVE_VARIABLES,
        Loop(lambda M, R, G, L, W: M * R - G - L - W, "margin := M * R - G - L - W;"),
    ),
    "Hollow CFST": (
        CASES / "hollow_cfst" / "code.toml",
        Loop(
            _cfst,
            "var f := 1.1 * fc; var theta := As * fy / (Ac * f); margin := ME * (1.212 + theta * "
            "(0.106 / 213 * fy + 0.584 + (0.011 - 0.037 / 14.4 * f) * theta)) * f * (As + Ac) - G - Q;",
        ),
    ),
    "EN 1990": (
        EUROCODE,
        Loop(
            _eurocode,
            "margin := z * Theta_R * R "
            "- Theta_E * ((1 - a_Q) * (a_G * G + (1 - a_G) * P) + a_Q * Theta_Q * Q);",
            ("z", "a_G", "a_Q"),
        ),
    ),
}


def _looped(study: Any, loop: Loop, peer: str, exact: gr.Results) -> Callable[[int], float]:
    """Gives the seconds that the whole study would take."""
    cases, names = np.linspace(0, len(study) - 1, LOOPED[peer]).astype(int), list(study[0].variables)
    columns = [study._model.source.column(name) for name in loop.numbers]
    work = [
        (list(study[int(case)].variables.values()), [column[case] for column in columns]) for case in cases
    ]
    solve = partial(by_numpy, loop) if peer == "NumPy" else partial(by_openturns, loop, names)

    def seconds(seed: int) -> float:
        found: list[float] = []
        taken = seconds_of(lambda: found.extend(solve(*one, COV, seed) for one in work))
        if not abs(np.median(np.log(found) - np.log([exact[case].pf for case in cases]))) < 3 * COV:
            raise SystemExit(f"{peer} disagrees")
        return taken * len(study) / len(cases)

    return seconds


def _race(name: str, path: Any, loop: Loop) -> None:
    study = gr.Study._of(replace(gr.load(path)._model, analysis={}))
    run = partial(gr.analyze, study, target_cov=COV, **ONE_CORE)
    first = seconds_of(partial(run, seed=0))
    exact = run(seed=0)
    if {(one.status, one.estimator) for one in exact} != {("ok", "conditional")}:
        raise SystemExit(f"{name} does not take the batched route")
    peers = {peer: _looped(study, loop, peer, exact) for peer in LOOPED}
    ours, others = [], {peer: list[float]() for peer in (*peers, "FORM")}
    for seed in range(1, ROUNDS + 1):
        ours.append(seconds_of(partial(run, seed=seed)))
        others["FORM"].append(ours[-1] / seconds_of(partial(gr.form, study)))
        for peer, seconds in peers.items():
            others[peer].append(seconds(seed) / ours[-1])
    cells = [
        name,
        f"{len(study):,}",
        f"{statistics.median(ours):.3f}",
        f"{first:.2f}",
        *map(spread, others.values()),
    ]
    print("|", " | ".join(cells), "|", flush=True)


def _memory() -> None:
    study = gr.load(CASES / "hollow_cfst" / "code.toml")
    for cov in (1e-4, 2e-5):
        tracemalloc.start()
        points = sum(one.samples for one in gr.analyze(study, target_cov=cov, seed=1, **ONE_CORE))
        print(f"Peak memory for {points:.1e} points: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


def _calibration() -> None:
    study, ratios = gr.load(EUROCODE), []
    for seed in range(ROUNDS):
        found: list[gr.Calibration] = []
        by_form = seconds_of(partial(gr.calibrate, study))
        taken = seconds_of(lambda: found.extend(gr.calibrate(study, target_cov=COV, seed=seed, **ONE_CORE)))  # noqa: B023
        ratios.append(taken / by_form)
        print(
            f"Seed {seed}:", *(f"{one.value:.4f}" for one in found), f"in {taken:.2f} s; FORM {by_form:.2f} s"
        )
    print(f"Time over FORM's: {spread(ratios)}. By quadrature the factors are 1.2280 and 1.7618.")


def _back_end_share() -> None:
    """The time in the back end's kernels, and for chains in its arrays too, which a GPU would take over."""
    study, spent = gr.Study._of(replace(gr.load(CASES / "hollow_cfst" / "code.toml")._model, analysis={})), []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            began, found = time.process_time(), function(*arguments)
            spent.append(time.process_time() - began)
            return found

        return call

    for method, subject, owner, names in (
        (gr.importance_sampling, study, compiled._Summer, ("sums",)),
        (gr.subset_simulation, study[0], subset_steps, ("first_levels", "next_levels", "_with_run")),
    ):
        method(subject, target_cov=0.05, seed=0, **ONE_CORE)
        spent.clear()
        with mock.patch.multiple(owner, **{name: timed(getattr(owner, name)) for name in names}):
            began = time.process_time()
            method(subject, target_cov=0.002, samples=1e9, seed=1, **ONE_CORE)
            whole = time.process_time() - began
        print(f"{method.__name__}: {sum(spent) / whole:.1%} of {whole:.1f} s in the back end")


def main(*only: str) -> None:
    print(
        "| Study | Cases | Seconds | First call | Times NumPy | Times OpenTURNS | Over our FORM |",
        "|---" * 7 + "|",
        sep="\n",
    )
    for name, (path, loop) in STUDIES.items():
        if name in (only or STUDIES):
            _race(name, path, loop)
    for part in (_memory, _calibration, _back_end_share):
        if part.__name__[1:] in only or not only:
            part()


if __name__ == "__main__":
    main(*sys.argv[1:])
