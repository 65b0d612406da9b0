"""Crude Monte Carlo, which gives up on a case once it is clear that the target is out of reach."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Ints
from gpu_reliability.engine.backends.black_box import FAILURES_KEPT
from gpu_reliability.graph.node import ordered
from gpu_reliability.methods.bounded.within_bounds import float64_backend
from gpu_reliability.methods.monte_carlo.counting import Counting
from gpu_reliability.methods.sampling.setup import FLIP_ABOVE, Setup
from gpu_reliability.options import DEFAULT_TARGET_COV
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

# Counting assumes nothing, so it is used whenever it takes under this share of a run's usual effort.
_SHARE_FOR_COUNTING = 0.2
_SHARE_OF_CALLS_FOR_COUNTING = 0.8
_LARGE_GRAPH, _FEW_COUNTS = 500, 4


def is_final(counted: Finding, target: float) -> bool:
    """Near-certain failure needs as many survivors, or its index would be rough."""
    odds = counted.pf / (1 - counted.pf) if FLIP_ABOVE < counted.pf < 1 else 1
    return counted.status == Status.OK and counted.cov * odds <= target


def counted(setup: Setup, cases: Sequence[int]) -> dict[int, Finding]:
    limit_state, effort, target = setup.limit_state, setup.effort, setup.effort.target or DEFAULT_TARGET_COV
    affordable = _SHARE_FOR_COUNTING * effort.most_calls / (10 if limit_state.black_box else 1)
    limits = (
        effort.samples or math.inf,
        affordable if effort.target else math.inf,
        _SHARE_OF_CALLS_FOR_COUNTING * limit_state.calls_left,
    )
    most = max(1, int(min(limits)))

    def hopeless(failures: Ints, samples: Ints) -> AnyArray:
        likely = np.minimum((failures + np.sqrt(failures) + 1) / samples, 1)
        return (samples >= most / 32) & (1 - likely > most * likely * target**2)

    # With a budget, a hopeless count must leave calls for the other methods.
    may_give_up = bool(effort.target) or limit_state.budget < math.inf
    sampling = replace(setup.options.sampling, samples=most, target_cov=effort.target, shard=None)
    # A second's counting cannot repay compiling the float32 filter of a large graph.
    is_brief = bool(effort.target) and len(cases) <= _FEW_COUNTS
    is_large = not limit_state.black_box and len(ordered([setup.space.structure])) > _LARGE_GRAPH
    backend = float64_backend(setup) if is_brief and is_large else limit_state.backend
    counting = Counting(
        setup.model,
        sampling,
        setup.run,
        backend,
        limit_state.black_box,
        hopeless if may_give_up else None,
        np.array(cases),
        bears_rare_nan=True,
    )
    findings = dict(zip(cases, counting.results(setup.notes, with_shares=False), strict=True))
    limit_state.calls += counting.counts.samples
    final = [case for case, finding in findings.items() if is_final(finding, target)]
    if final and setup.model.system and not setup.run.stopped:
        calls = min(FAILURES_KEPT, findings[final[0]].failures) * len(setup.space.functions)
        for case, shares in (
            counting.mode_shares(np.array(final)).items() if calls <= limit_state.calls_left else ()
        ):
            findings[case] = replace(findings[case], **shares)
    return findings
