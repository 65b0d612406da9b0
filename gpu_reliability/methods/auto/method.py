"""The default method: it chooses an estimator, and checks it by another route."""

import math
import time
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Ints
from gpu_reliability.engine.backends.black_box import FAILURES_KEPT
from gpu_reliability.engine.runs.run import Run
from gpu_reliability.methods.auto.bounds_check import checked
from gpu_reliability.methods.entry import Method
from gpu_reliability.methods.form.first_order import Answer
from gpu_reliability.methods.limit_state import OutOfCallsError
from gpu_reliability.methods.monte_carlo.counting import Counting
from gpu_reliability.methods.sampling.cases import each_case
from gpu_reliability.methods.sampling.session import FLIP_ABOVE, CaseRun, Session
from gpu_reliability.model.model import Model
from gpu_reliability.model.problem import Found, ProblemOrStudy
from gpu_reliability.options import (
    DEFAULT_TARGET_COV,
    BackendName,
    Devices,
    FilePath,
    OnNan,
    Options,
    Precision,
    Progress,
    Scheduler,
)
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

# Counting assumes nothing, so it is used whenever it takes under this share of a run's usual effort.
_SHARE_FOR_COUNTING = 0.2
_SHARE_OF_CALLS_FOR_COUNTING = 0.8
_NOTABLE_ERROR_OF_INDEX = 0.05


def _is_final(counted: Finding, target: float) -> bool:
    """Near-certain failure needs as many survivors, or its index would be rough."""
    odds = counted.pf / (1 - counted.pf) if FLIP_ABOVE < counted.pf < 1 else 1
    return counted.status == Status.OK and counted.cov * odds <= target


def _counted(session: Session) -> list[Finding]:
    """Crude Monte Carlo, which gives up on a case once it is clear that the target is out of reach."""
    limit_state, target = session.limit_state, session.target or DEFAULT_TARGET_COV
    affordable = _SHARE_FOR_COUNTING * session.most_calls / (10 if limit_state.black_box else 1)
    most = max(
        1,
        int(
            min(
                session.samples or math.inf,
                math.inf if not session.target else affordable,
                _SHARE_OF_CALLS_FOR_COUNTING * limit_state.calls_left,
            )
        ),
    )

    def hopeless(failures: Ints, samples: int) -> AnyArray:
        likely = np.minimum((failures + np.sqrt(failures) + 1) / samples, 1)
        return (samples >= most / 32) & (1 - likely > most * likely * target**2)

    # With a budget, a hopeless count must leave calls for the other methods.
    may_give_up = bool(session.target) or limit_state.budget < math.inf
    given = replace(session.options.sampling, samples=most, target_cov=session.target)
    counting = Counting(
        session.model,
        given,
        session.run,
        session.backend,
        limit_state.black_box,
        hopeless if may_give_up else None,
    )
    results = counting.results(session.notes, with_shares=False)
    limit_state.calls += counting.counts.samples
    final = [case for case, result in enumerate(results) if _is_final(result, target)]
    if (
        final
        and not session.run.stopped
        and session.model.system
        and limit_state.calls_left
        >= min(FAILURES_KEPT, results[0].failures) * len(limit_state.space.functions)
    ):
        for case, shares in counting.mode_shares(np.array(final)).items():
            results[case] = replace(results[case], **shares)
    return results


def _on_form(result: Finding, answer: Answer) -> tuple[str, list[str]]:
    """(A step that says how FORM did, and a warning if it is clearly off.)"""
    if answer.status != Status.OK:
        return f"FORM gave no index ({answer.status})", []
    step = f"FORM gave beta = {answer.beta:.3f}"
    if result.status != Status.OK or not result.beta_interval:
        return step, []
    error, (low, high) = answer.beta - result.beta, result.beta_interval
    if low - (high - low) / 4 <= answer.beta <= high + (high - low) / 4:
        return f"{step}, which the sampling bears out", []
    size = f"{abs(error):.3f} too {'high' if error > 0 else 'low'}"
    ratio = answer.pf / result.pf
    warning = f"FORM is off here: its index, {answer.beta:.3f}, is {size}"
    if not 0.9 < ratio < 1.1:
        warning += f", and its pf is {ratio:.3g} times this one"
    return f"{step}, which is {size}", [warning] if abs(error) > _NOTABLE_ERROR_OF_INDEX else []


def _rare(case_run: CaseRun) -> Finding:
    counted = case_run.counted
    assert counted
    try:
        found = checked(case_run, counted)
    except OutOfCallsError:
        return replace(
            counted, status=Status.BUDGET_EXHAUSTED, warnings=("max_calls ran out", *case_run.session.notes)
        )
    return replace(found, seconds=found.seconds + counted.seconds)


def _compute(model: Model, options: Options, run: Run) -> list[Finding]:
    session = Session(model, options, run)
    first, target = session.first_order, session.target or DEFAULT_TARGET_COV
    points, shared = first.design_points(), (time.perf_counter() - session.began) / model.cases
    counted = _counted(session)
    rare = {
        case: one
        for case, one in enumerate(counted)
        if one.status != Status.NAN and not _is_final(one, target)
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
                form_beta=answer.beta if answer.status == Status.OK else None,
                design_points=points[case],
                calls=int(session.limit_state.calls[case]),
                seconds=result.seconds + shared,
            )
        )
    return results


METHOD = Method("auto", _compute)


@METHOD.public
def analyze(
    problem: ProblemOrStudy[Found],
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    seed: int | None = None,
    on_nan: OnNan | None = None,
    target_beta: float | None = None,
    backend: BackendName | None = None,
    threads: int | None = None,
    devices: Devices | None = None,
    precision: Precision | None = None,
    batch_size: float | None = None,
    scheduler: Scheduler | None = None,
    checkpoint: FilePath | None = None,
    time_limit: float | str | None = None,
    max_calls: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Found:
    """Estimate pf by a method that suits, and check it by another.

    It counts plain samples where that is cheap. Otherwise it uses importance sampling, checked by proven
    bounds where those are cheap, and else by subset simulation and line sampling. `estimator` names the
    method behind `pf`, `steps` says what was done, and `form_beta` and `design_points` are FORM's.

    Parameters
    ----------
    problem : Problem or Study
        Give a study whole: it then compiles once, and its cases share their random numbers.
    samples : int, optional
        The most for the estimate, or with no target its exact number.
    target_cov : float, optional
        Stop when the standard error over pf is down to this. With neither this nor `samples`, it is 0.05.
    max_calls : int, optional
        The most calls of a limit state that could not be compiled.
    executor : concurrent.futures.Executor, optional
        Makes those calls in parallel.
    seed, on_nan, target_beta, backend, threads, devices, precision, batch_size : optional
        As for `monte_carlo`.
    scheduler, checkpoint, time_limit, progress : optional
        As for `monte_carlo`.

    Returns
    -------
    Result or Results
        A `Result` for a problem, and `Results` for a study.

    References
    ----------
    .. [1] Melchers (1989). Importance sampling in structural systems. Structural Safety 6, 3-10.
    .. [2] Au and Beck (2001). Estimation of small failure probabilities in high dimensions by subset
       simulation. Probabilistic Engineering Mechanics 16, 263-277.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> tie = gr.Problem("R - S", {"R": gr.Normal(mean=6, std=0.6), "S": gr.Normal(mean=3, std=0.8)})
    >>> result = gr.analyze(tie, target_cov=0.02, seed=1)
    >>> result.status, round(result.beta, 1)
    ('ok', 3.0)
    """
    return METHOD(**locals())
