"""Takes a study's cases one at a time: here or on a cluster, and past those already saved."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from gpu_reliability.engine.runs.run import Run
from gpu_reliability.methods.limit_state import OutOfCallsError
from gpu_reliability.methods.sampling.estimate import Estimate
from gpu_reliability.methods.sampling.reporting import result_of
from gpu_reliability.methods.sampling.session import CaseRun, Session
from gpu_reliability.model.model import Model
from gpu_reliability.options import Execution, Options
from gpu_reliability.results.result import Finding
from gpu_reliability.results.status import Status

Analysis = Callable[[CaseRun], Finding]
# By case: the count of plain samples that came first, if there was one.
Cases = Mapping[int, Finding | None]


def _analysed(analyse: Analysis, case_run: CaseRun) -> Finding:
    result = analyse(case_run)
    return replace(result, calls=int(case_run.session.limit_state.calls[case_run.case]))


def _worker_session(model: Model, options: Options, seed: int, time_limit: float) -> Session:
    from gpu_reliability.engine.cluster.worker import own_hardware

    run = Run(seed)
    run.time_limit = time_limit
    return Session(model, options._replace(hardware=own_hardware(options.hardware)), run)


def _on_worker(recipe: Any, analyse: Analysis, task: tuple[int, Finding | None, int]) -> Finding:
    (case, counted, calls), session = task, recipe.built()
    if counted:  # the client has charged FORM's calls already
        session.first_order.answers[case]
        session.limit_state.calls[case] = calls
    return _analysed(analyse, CaseRun(session, case, counted))


def _on_cluster(session: Session, analyse: Analysis, cases: Cases) -> Iterator[tuple[int, Finding]]:
    from gpu_reliability.engine.cluster.worker import Recipe

    cluster, order, shared = session.run.cluster, list(cases), session.options._replace(execution=Execution())
    assert cluster
    recipe = Recipe.of(
        _worker_session, replace(session.model, source=None), shared, session.seed, session.run.time_limit
    )
    tasks = ((case, counted, int(session.limit_state.calls[case])) for case, counted in cases.items())
    for place, result in cluster.each(partial(_on_worker, recipe, analyse), tasks):
        cluster.backends.add(result.backend)
        yield order[place], result


def _unfinished(
    session: Session, name: str, case: int, counted: Finding | None, case_run: CaseRun | None
) -> Finding:
    verdict = session.run.stopped, session.run.why_stopped
    if case_run and case_run.case == case and case_run.so_far and case_run.so_far.total:
        return result_of(case_run, case_run.so_far, name, verdict)
    blank = counted or Finding(
        case=session.model.label(case),
        method=name,
        estimator=name,
        status="",
        warnings=(),
        pf=math.nan,
        beta=math.nan,
        pf_interval=(0.0, 1.0),
        beta_interval=(-math.inf, math.inf),
        seed=session.seed,
        backend=session.backend.name,
        seconds=0.0,
        calls=int(session.limit_state.calls[case]),
        evaluation=session.limit_state.evaluation,
    )
    return replace(blank, status=verdict[0], warnings=(verdict[1], *session.notes))


def each_case(session: Session, name: str, analyse: Analysis, cases: Cases, sums: bool) -> dict[int, Finding]:
    """With `sums`, a long case can be spread over a cluster. Otherwise workers take whole cases."""
    run, case_run = session.run, None
    results = {
        case: held for case in cases if (held := run.recall(f"{case} result {session.effort}", Finding))
    }
    left = {case: counted for case, counted in cases.items() if case not in results}

    def finish(case: int, result: Finding) -> None:
        results[case], session.limit_state.calls[case] = result, result.calls
        # With more time, a case that time cut short could end otherwise.
        if not run.stopped and (
            result.status == Status.OK or name != "bounded" or run.time_limit == math.inf
        ):
            run.keep(f"{case} result {session.effort}", result)
        session.report(case, 0, may_stop=False)

    for case, result in results.items():
        session.limit_state.calls[case] = result.calls
    with run.stoppable():
        are_short = session.target is not None and len(cases) > 1
        if run.cluster and not session.limit_state.black_box and (are_short or not sums):
            for case, result in _on_cluster(session, analyse, left):
                finish(case, result)
        else:
            for case, counted in left.items():
                run.check()
                finish(case, _analysed(analyse, case_run := CaseRun(session, case, counted)))
    return {
        case: results.get(case) or _unfinished(session, name, case, cases[case], case_run) for case in cases
    }


Estimator = Callable[[CaseRun], Estimate | tuple[str, str]]


def _by_estimator(name: str, estimator: Estimator, case_run: CaseRun) -> Finding:
    case_run.draw_pilot()
    try:
        with case_run.session.limit_state.allowance(0.9 if case_run.session.space.modes else 1):
            found = estimator(case_run)
    except OutOfCallsError:
        found = Estimate(out_of_calls=True)
    return (
        result_of(case_run, found, name)
        if isinstance(found, Estimate)
        else result_of(case_run, Estimate(), name, found)
    )


def case_by_case(session: Session, name: str, estimator: Estimator, sums: bool = False) -> list[Finding]:
    """The estimator may return a status and its reason instead."""
    cases = dict.fromkeys(range(session.model.cases))
    return list(each_case(session, name, partial(_by_estimator, name, estimator), cases, sums).values())
