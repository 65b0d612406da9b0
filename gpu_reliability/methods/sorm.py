"""The second-order reliability method."""

import math
import time
from dataclasses import replace

import numpy as np

from gpu_reliability.arrays import AnyArray, Floats
from gpu_reliability.backends.at_points import OutOfCallsError
from gpu_reliability.design_points.curvature import MOST_DIMENSIONS, Paraboloids, paraboloids
from gpu_reliability.design_points.first_order import FirstOrder
from gpu_reliability.frozen import FrozenMap
from gpu_reliability.methods.entry import Options, method
from gpu_reliability.methods.form import approximations, on_numpy
from gpu_reliability.model.model import Model
from gpu_reliability.results import Result, reliability_index
from gpu_reliability.runs.run import Run

FORMULAS = ("breitung", "hohenbichler", "tvedt")
_LEAST_STIFFNESS = 0.05
_MOST_DISAGREEMENT = 1.25
# A point with less of the probability than this keeps its first-order part if it cannot be corrected.
_MINOR = 0.02


def _factors(beta: Floats, curvatures: Floats) -> Floats:
    """The paraboloid's probability over the plane's, by formula and point."""
    from scipy.special import erfcx

    hazard = math.sqrt(2 / math.pi) / erfcx(beta / math.sqrt(2))

    def product(at: AnyArray) -> Floats:
        return np.real(np.prod((1 + at * curvatures) ** -0.5, axis=0))

    breitung = product(beta)
    further = breitung - product(beta + 1) + (beta + 1) * (breitung - product(beta + 1j))
    return np.array([breitung, product(hazard), breitung + (beta - hazard) * further])


def _objections(first: FirstOrder, fitted: Paraboloids, factors: Floats) -> list[str]:
    """By point: why the formulas cannot be trusted there, or nothing."""
    points, limit = first.points, math.log(_MOST_DISAGREEMENT)
    stiffness = 1 + points.distance * fitted.curvatures.min(axis=0, initial=0)
    tests = {
        "a design point is on a kink or a corner, which has no curvature": points.corner | points.on_border,
        "the region past a design point is too thin for one paraboloid": points.thin,
        "the limit state curves around the origin, so no one point stands out": ~(
            stiffness > _LEAST_STIFFNESS
        ),
        "the limit state is too far from a paraboloid": ~(np.abs(np.log(fitted.misfit)) < limit),
        "the curvature is too strong, as the formulas disagree": ~(
            np.abs(np.log(factors[2] / factors[1])) < limit
        ),
    }
    failed, reasons = np.array([*tests.values(), np.ones(len(points), bool)]), [*tests, ""]
    return [reasons[place] for place in failed.argmax(axis=0)]


def _corrected(
    result: Result, first: FirstOrder, case: int, factors: Floats, objections: list[str]
) -> Result:
    answer = first.answers[case]
    masses, reasons = first.masses[answer.rows], objections[answer.rows]
    if reason := next(
        (r for r, mass in zip(reasons, masses, strict=True) if r and mass >= _MINOR * answer.mass), ""
    ):
        return _refused(result, "not-applicable", f"SORM does not apply: {reason}; use the auto method")
    estimates = np.where([bool(reason) for reason in reasons], 1, factors[:, answer.rows]) @ masses
    if not 0 < estimates[2] < 1:
        return _refused(result, "not-applicable", "SORM does not apply: Tvedt's formula gives no probability")
    pfs = (estimates if answer.sign > 0 else 1 - estimates).tolist()
    return replace(
        result,
        warnings=tuple(text for text in result.warnings if text not in answer.doubts),
        pf=pfs[2],
        beta=answer.sign * reliability_index(float(estimates[2])),
        form_beta=result.beta,
        sorm_estimates=FrozenMap(zip(FORMULAS, pfs, strict=True)),
    )


def _refused(result: Result, status: str, reason: str) -> Result:
    return replace(
        result,
        status=status,
        warnings=(reason, *result.warnings),
        pf=math.nan,
        beta=math.nan,
        form_beta=result.beta,
    )


@method("sorm")
def sorm(model: Model, options: Options, run: Run) -> list[Result]:
    """Correct FORM for the curvature at each design point.

    `pf` is by Tvedt's formula; `sorm_estimates` has Breitung's and Hohenbichler's too. Where a paraboloid
    does not describe the limit state, the status is "not-applicable". There is no interval.
    """
    began, at = time.perf_counter(), on_numpy(model, options)
    first, fitted = FirstOrder(at), None
    refusal = "not-applicable", f"SORM takes at most {MOST_DIMENSIONS:,} random variables"
    with np.errstate(all="ignore"):
        try:
            if at.space.dimension <= MOST_DIMENSIONS:
                fitted = paraboloids(first.points, first.found.constraints)
                factors = _factors(first.points.distance, fitted.curvatures)
                objections = _objections(first, fitted, factors)
        except OutOfCallsError:
            refusal = "budget-exhausted", "max_calls ran out before the curvatures were known"
    return [
        result
        if result.status != "ok"
        else _corrected(result, first, case, factors, objections)
        if fitted
        else _refused(result, *refusal)
        for case, result in enumerate(approximations("sorm", at, first, began))
    ]
