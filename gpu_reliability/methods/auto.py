"""The default method: it chooses an estimator, and checks it by another route."""

import math
import time
from dataclasses import replace

import numpy as np

from gpu_reliability.arrays import AnyArray, Ints
from gpu_reliability.backends.at_points import OutOfCallsError
from gpu_reliability.backends.black_box import FAILURES_KEPT
from gpu_reliability.design_points.first_order import Answer
from gpu_reliability.methods.bounds_check import checked
from gpu_reliability.methods.entry import Options, method
from gpu_reliability.model.model import Model
from gpu_reliability.options import DEFAULT_TARGET_COV
from gpu_reliability.results import Result
from gpu_reliability.runs.run import Run
from gpu_reliability.simulation.casework import each_case
from gpu_reliability.simulation.counting import Counting
from gpu_reliability.simulation.session import FLIP_ABOVE, Session, Trial

# Counting assumes nothing, so it is used whenever it takes under this share of a run's usual effort.
_SHARE_FOR_COUNTING = 0.2
_SHARE_OF_CALLS_FOR_COUNTING = 0.8
_NOTABLE_ERROR_OF_INDEX = 0.05


def _is_final(counted: Result, target: float) -> bool:
    """Near-certain failure needs as many survivors, or its index would be rough."""
    odds = counted.pf / (1 - counted.pf) if FLIP_ABOVE < counted.pf < 1 else 1
    return counted.status == "ok" and counted.cov * odds <= target


def _counted(session: Session) -> list[Result]:
    """Crude Monte Carlo, which gives up on a case once it is clear that the target is out of reach."""
    at, target = session.at, session.target or DEFAULT_TARGET_COV
    affordable = _SHARE_FOR_COUNTING * session.most_calls / (10 if at.box else 1)
    most = max(
        1,
        int(
            min(
                session.samples or math.inf,
                math.inf if not session.target else affordable,
                _SHARE_OF_CALLS_FOR_COUNTING * at.calls_left,
            )
        ),
    )

    def hopeless(failures: Ints, samples: int) -> AnyArray:
        likely = np.minimum((failures + np.sqrt(failures) + 1) / samples, 1)
        return (samples >= most / 32) & (1 - likely > most * likely * target**2)

    # With a budget, a hopeless count must leave calls for the other methods.
    may_give_up = bool(session.target) or at.budget < math.inf
    given = {**session.options, "samples": most} | ({"target_cov": target} if session.target else {})
    counting = Counting(
        session.model, given, session.run, session.backend, at.box, hopeless if may_give_up else None
    )
    results = counting.results(session.notes, with_shares=False)
    at.calls += counting.counts.samples
    final = [case for case, result in enumerate(results) if _is_final(result, target)]
    if (
        final
        and not session.run.stopped
        and session.model.system
        and at.calls_left >= min(FAILURES_KEPT, results[0].failures) * len(at.space.functions)
    ):
        for case, shares in counting.mode_shares(np.array(final)).items():
            results[case] = replace(results[case], **shares)
    return results


def _on_form(result: Result, answer: Answer) -> tuple[str, list[str]]:
    """(A step that says how FORM did, and a warning if it is clearly off.)"""
    if answer.status != "ok":
        return f"FORM gave no index ({answer.status})", []
    step = f"FORM gave beta = {answer.beta:.3f}"
    if result.status != "ok" or not result.beta_interval:
        return step, []
    error, (low, high) = answer.beta - result.beta, result.beta_interval
    if low - (high - low) / 4 <= answer.beta <= high + (high - low) / 4:
        return f"{step}, which the sampling bears out", []
    size = f"{abs(error):.3f} too {'high' if error > 0 else 'low'}"
    ratio = answer.pf / result.pf
    warning = f"FORM is off here: its index, {answer.beta:.3f}, is {size}"
    warning += f", and its pf is {ratio:.3g} times this one" * (not 0.9 < ratio < 1.1)
    return f"{step}, which is {size}", [warning] * (abs(error) > _NOTABLE_ERROR_OF_INDEX)


def _rare(trial: Trial) -> Result:
    counted = trial.counted
    assert counted
    try:
        found = checked(trial, counted)
    except OutOfCallsError:
        return replace(
            counted, status="budget-exhausted", warnings=("max_calls ran out", *trial.session.notes)
        )
    return replace(found, seconds=found.seconds + counted.seconds)


@method("auto")
def analyze(model: Model, options: Options, run: Run) -> list[Result]:
    """Estimate pf to `target_cov` (0.05 by default) by a method that suits, and check it by another.

    It counts plain samples where that is cheap. Otherwise it uses importance sampling, checked by proven
    bounds where those are cheap, and else by subset simulation and line sampling. `estimator` names the
    method behind `pf`, `steps` says what was done, and `form_beta` and `design_points` are FORM's.

    `samples` is the most for the estimate, or with no target its exact number. `max_calls` limits all
    calls of a function that could not be traced. The other options are those of `monte_carlo`.
    """
    session = Session(model, options, run)
    first, target = session.first_order, session.target or DEFAULT_TARGET_COV
    points, shared = first.design_points(), (time.perf_counter() - session.began) / model.cases
    counted = _counted(session)
    rare = {
        case: one for case, one in enumerate(counted) if one.status != "nan" and not _is_final(one, target)
    }
    found, results = each_case(session, "auto", _rare, rare, sums=True), []
    for case, count in enumerate(counted):
        steps = [f"crude Monte Carlo: {count.failures:,} of {count.samples:,} samples failed"]
        result = found.get(case, count)
        answer = first.answers[case]
        step, warnings = _on_form(result, answer)
        results.append(
            replace(
                result,
                method="auto",
                steps=(*steps, *result.steps, step),
                warnings=(*result.warnings, *warnings),
                form_beta=answer.beta if answer.status == "ok" else None,
                design_points=points[case],
                calls=int(session.at.calls[case]),
                seconds=result.seconds + shared,
            )
        )
    return results
