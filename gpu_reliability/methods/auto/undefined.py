"""Measures the probability that g is NaN or raises, so that no seed decides whether it matters."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from gpu_reliability._util.arrays import Floats
from gpu_reliability._util.table import describe
from gpu_reliability.methods.form.search import length
from gpu_reliability.methods.form.sign_search import Margin, boundary
from gpu_reliability.methods.form.verification import fixed_normals
from gpu_reliability.methods.limit_state import OutOfCallsError
from gpu_reliability.methods.sampling.mixture import Mixture
from gpu_reliability.methods.sampling.setup import Setup
from gpu_reliability.methods.sampling.status import NAN_ADVICE
from gpu_reliability.results.result import reliability_index
from gpu_reliability.results.status import NEGLIGIBLE_NAN, Status

_REACH, _MOST_AXES, _MOST_REGIONS = 7.5, 256, 8
# Of pf. A NaN that is rarer still, and that no sample met, is not worth a warning.
_WORTH_A_WARNING = 1e-5


def _nearest(margin: Margin, u: Floats) -> Floats:
    """A NaN comes from a few variables as a rule, so the others are set to their medians."""
    needed = margin(u[:, None] * (1 - np.eye(len(u)))) >= 0
    if needed.any() and margin((u * needed)[:, None])[0] < 0:
        u = u * needed
    return boundary(margin, u[:, None])[:, 0]


def _measured(margin: Margin, suspects: Floats, samples: int) -> tuple[float, Floats] | None:
    """(The probability, the nearest point), by importance sampling beside the suspects that are NaN."""
    suspects = suspects[:, margin(suspects) < 0]
    if not suspects.shape[1]:
        return None
    chosen = suspects.T[np.argsort(length(suspects))[:_MOST_REGIONS]]
    centres = np.array([_nearest(margin, u) for u in chosen])
    distances = length(centres.T)
    mixture = Mixture.around(centres, np.exp((distances.min() ** 2 - distances**2) / 2))
    u = mixture.drawn(fixed_normals(len(suspects) + 1, 0, samples))
    probability = float(np.exp(mixture.log_weights(u[:, margin(u) < 0])).sum()) / samples
    return probability, centres[np.argmin(distances)]


def allow_for_nan(setup: Setup, case: int, fields: dict[str, Any]) -> None:
    """Widen the interval in the fields of a finding, or refuse it."""
    limit_state, dimension = setup.limit_state, setup.space.dimension
    seen = [
        setup.first_order.found.undefined[:, case],
        *([setup.nans.points[case]] if case in setup.nans.points else []),
    ]
    suspects = np.array([u for u in seen if np.isfinite(u).all()]).reshape(-1, dimension).T
    if not limit_state.is_costly:
        axes = _REACH * np.eye(dimension, min(dimension, _MOST_AXES))
        suspects = np.hstack([suspects, axes, -axes, 2.5 * fixed_normals(dimension, 0, 128)])
    found = None
    with suppress(OutOfCallsError):
        found = _measured(
            lambda u: np.where(np.isnan(limit_state.evaluate(u, case)), -1.0, 1.0),
            suspects,
            256 if limit_state.is_costly else 2048,
        )
    if not found:
        return
    (probability, nearest), rarer = found, min(fields["pf"], 1 - fields["pf"])
    # The boundary itself may round to a number.
    sample = fields.get("nan_sample") or limit_state.named(1.001 * nearest, case)
    where = f"g is NaN with a probability of about {probability:.1e}, such as at {describe(sample)}"
    others = tuple(text for text in fields["warnings"] if not text.startswith("g is NaN"))
    low, high = fields["pf_interval"][0], min(1.0, fields["pf_interval"][1] + probability)
    widened = {
        "pf_interval": (low, high),
        "beta_interval": (
            min(reliability_index(high), fields["beta_interval"][0])
            if high < 1
            else fields["beta_interval"][0],
            fields["beta_interval"][1],
        ),
    }
    if probability > NEGLIGIBLE_NAN * rarer > 0:
        fields.update(widened, status=Status.NAN, pf=math.nan, beta=math.nan, cov=math.nan, nan_sample=sample)
        fields["warnings"] = (f"{where}; {NAN_ADVICE}", *others)
    elif fields.get("nan_count") or limit_state.black_box or probability > _WORTH_A_WARNING * rarer:
        fields.update(widened, nan_sample=sample)
        fields["warnings"] = (*others, f"{where}; the interval allows for it")
