"""The first-order reliability method."""

import time

from gpu_reliability.backends.at_points import AtPoints
from gpu_reliability.backends.registry import open_backend
from gpu_reliability.design_points.first_order import FirstOrder
from gpu_reliability.methods.entry import Options, method
from gpu_reliability.model.model import Model
from gpu_reliability.model.space import Space
from gpu_reliability.results import Result
from gpu_reliability.runs.run import Run


def on_numpy(model: Model, options: Options) -> AtPoints:
    return AtPoints(Space(model), open_backend({"backend": "numpy"})[0], options)


def approximations(name: str, at: AtPoints, first: FirstOrder, began: float) -> list[Result]:
    """The results of FORM, or of a method that has corrected its answers."""
    model, points = at.space.model, first.design_points()
    shares = [first.mode_shares(case) for case in range(model.cases)]
    calls, seconds = at.calls.tolist(), (time.perf_counter() - began) / model.cases
    return [
        Result(
            case=model.label(case),
            method=name,
            estimator=name,
            status=answer.status,
            warnings=(*answer.warnings, *answer.doubts, *at.notes),
            pf=answer.pf,
            beta=answer.beta,
            backend=at.backend.name,
            seconds=seconds,
            evaluation=at.evaluation,
            calls=calls[case],
            nan_sample=answer.nan_sample,
            design_points=points[case],
            mode_shares=shares[case],
        )
        for case, answer in enumerate(first.answers)
    ]


@method("form")
def form(model: Model, options: Options, run: Run) -> list[Result]:
    """Find every design point that matters, and replace the limit state by its tangent planes there.

    `beta` is the signed distance to the nearest design point, and `pf` the probability past all the
    planes. For a system of named modes, `beta` is the index of that pf. It is an approximation with no
    interval. `max_calls` limits the calls of a function that could not be traced.
    """
    began, at = time.perf_counter(), on_numpy(model, options)
    return approximations("form", at, FirstOrder(at), began)
