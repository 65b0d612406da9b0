"""Takes a study's cases one at a time: here or on a cluster, and past those already saved."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from gpu_reliability.backends.at_points import OutOfCallsError
from gpu_reliability.model.model import Model
from gpu_reliability.results import Result
from gpu_reliability.runs.run import Run
from gpu_reliability.simulation.estimate import Estimate
from gpu_reliability.simulation.reporting import result_of
from gpu_reliability.simulation.session import Session, Trial

Analysis = Callable[[Trial], Result]
# By case: the count of plain samples that came first, if there was one.
Cases = Mapping[int, Result | None]


def _analysed(analyse: Analysis, trial: Trial) -> Result:
    result = analyse(trial)
    return replace(result, calls=int(trial.session.at.calls[trial.case]))


def _worker_session(model: Model, options: Mapping[str, Any], hardware: Mapping[str, Any]) -> Session:
    from gpu_reliability.cluster.worker import own_hardware

    return Session(model, {**options, **own_hardware(hardware)}, Run())


def _on_worker(recipe: Any, analyse: Analysis, task: tuple[int, Result | None, int]) -> Result:
    (case, counted, calls), session = task, recipe.built()
    if counted:  # the client has charged FORM's calls already
        session.first_order.answers[case]
        session.at.calls[case] = calls
    return _analysed(analyse, Trial(session, case, counted))


def _on_cluster(session: Session, analyse: Analysis, cases: Cases) -> Iterator[tuple[int, Result]]:
    from gpu_reliability.cluster.worker import Recipe

    cluster, order = session.options["scheduler"], list(cases)
    shared = {
        k: v for k, v in session.options.items() if k not in ("scheduler", "checkpoint", *cluster.hardware)
    }
    recipe = Recipe.of(_worker_session, replace(session.model, source=None), shared, cluster.hardware)
    tasks = ((case, counted, int(session.at.calls[case])) for case, counted in cases.items())
    for place, result in cluster.each(partial(_on_worker, recipe, analyse), tasks):
        cluster.backends.add(result.backend)
        yield order[place], result


def _unfinished(
    session: Session, name: str, case: int, counted: Result | None, trial: Trial | None
) -> Result:
    verdict = session.run.stopped, session.run.why_stopped
    if trial and trial.case == case and trial.so_far and trial.so_far.total:
        return result_of(trial, trial.so_far, name, verdict)
    blank = counted or Result(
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
        calls=int(session.at.calls[case]),
        evaluation=session.at.evaluation,
    )
    return replace(blank, status=verdict[0], warnings=(verdict[1], *session.notes))


def each_case(session: Session, name: str, analyse: Analysis, cases: Cases, sums: bool) -> dict[int, Result]:
    """With `sums`, a long case can be spread over a cluster. Otherwise workers take whole cases."""
    run, trial = session.run, None
    results = {
        case: held for case in cases if (held := run.recall(f"{case} result {session.effort}", Result))
    }
    left = {case: counted for case, counted in cases.items() if case not in results}

    def finish(case: int, result: Result) -> None:
        results[case], session.at.calls[case] = result, result.calls
        # With more time, a case that time cut short could end otherwise.
        if not run.stopped and (
            result.status == "ok" or name != "bounded" or "time_limit" not in session.options
        ):
            run.keep(f"{case} result {session.effort}", result)
        session.report(case, 0, may_stop=False)

    for case, result in results.items():
        session.at.calls[case] = result.calls
    with run.stoppable():
        are_short = session.target is not None and len(cases) > 1
        if "scheduler" in session.options and not session.at.box and (are_short or not sums):
            for case, result in _on_cluster(session, analyse, left):
                finish(case, result)
        else:
            for case, counted in left.items():
                run.check()
                finish(case, _analysed(analyse, trial := Trial(session, case, counted)))
    return {case: results.get(case) or _unfinished(session, name, case, cases[case], trial) for case in cases}


Estimator = Callable[[Trial], Estimate | tuple[str, str]]


def _by_estimator(name: str, estimator: Estimator, trial: Trial) -> Result:
    trial.draw_pilot()
    try:
        with trial.session.at.allowance(0.9 if trial.session.space.modes else 1):
            found = estimator(trial)
    except OutOfCallsError:
        found = Estimate(out_of_calls=True)
    return (
        result_of(trial, found, name)
        if isinstance(found, Estimate)
        else result_of(trial, Estimate(), name, found)
    )


def case_by_case(session: Session, name: str, estimator: Estimator, sums: bool = False) -> list[Result]:
    """The estimator may return a status and its reason instead."""
    cases = dict.fromkeys(range(session.model.cases))
    return list(each_case(session, name, partial(_by_estimator, name, estimator), cases, sums).values())
