"""Describes design points in the user's own variables."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Ints
from gpu_reliability._util.frozen import FrozenMap
from gpu_reliability.distributions.base import Distribution
from gpu_reliability.errors import InputError
from gpu_reliability.methods.form.points import Points
from gpu_reliability.methods.form.search import length
from gpu_reliability.methods.limit_state import LimitState
from gpu_reliability.model.correlation import hermite_series, pearson
from gpu_reliability.model.model import Model
from gpu_reliability.results.result import DesignPoint

_NUDGE = 1e-5


def _by_point(value: AnyArray, cases: Ints) -> AnyArray:
    return value[..., cases] if np.ndim(value) and np.shape(value)[-1] > 1 else value


def _score_gradient(model: Model, names: Sequence[str], alpha: Floats, cases: Ints) -> Floats:
    """The index's gradient over the variables' normal scores, by variable and point."""
    rows = {name: row for row, name in enumerate(model.variables)}
    slopes = np.zeros((len(rows), len(cases)))
    slopes[[rows[name] for name in names]] = alpha[: len(names)]
    if joint := model.correlation:
        tied = [rows[name] for name in joint.names]
        inverses = np.linalg.pinv(joint.factor)[cases if len(joint.factor) > 1 else np.zeros_like(cases)]
        slopes[tied] = np.einsum("nji,jn->in", inverses, slopes[tied])
    return slopes


def _nudged(law: Distribution, moment: str) -> tuple[Distribution, Distribution, AnyArray] | None:
    """The law with a moment a little lower and higher, if that changes its shape, and the difference."""
    if not law._reshapes or not np.all(np.isfinite(law.std)):
        return None
    step = _NUDGE * np.asarray(law.std)
    along_mean, along_std = (step, 0) if moment == "mean" else (0, step)
    try:
        low, high = (law._with_moments(law.mean + s * along_mean, law.std + s * along_std) for s in (-1, 1))
    except InputError:  # at the very edge of what the family allows, so it is shifted or stretched instead
        return None
    return low, high, 2 * step


def _through_correlation(
    model: Model, name: str, low: Distribution, high: Distribution, slopes: Floats, cases: Ints
) -> AnyArray:
    """Another shape needs other score correlations for the same Pearson ones: w' dR w / 2."""
    total, rows = 0.0, list(model.variables)
    for pair, rho in model.correlation.normal.items() if model.correlation else ():
        if name in pair:
            other = pair[pair[0] == name]
            before, after = (
                hermite_series(law) * hermite_series(model.variables[other]) for law in (low, high)
            )
            rate = (pearson(before, rho + _NUDGE) - pearson(before, rho - _NUDGE)) / (2 * _NUDGE)
            change = np.nan_to_num((pearson(before, rho) - pearson(after, rho)) / rate)
            total = total + _by_point(change, cases) * slopes[rows.index(name)] * slopes[rows.index(other)]
    return total


def _sensitivities(
    model: Model, moment: str, x: Floats, z: Floats, slopes: Floats, beta: Floats, cases: Ints
) -> Floats:
    """The design point stays put to first order, so only its scores move."""
    found = np.zeros_like(x)
    for row, (name, law) in enumerate(model.variables.items()):
        std = _by_point(law.std, cases)
        if slopes[row].any():
            stretch = (law._at(z[row] + _NUDGE, cases) - law._at(z[row] - _NUDGE, cases)) / (2 * _NUDGE)
            moved = 1.0 if moment == "mean" else (x[row] - _by_point(law.mean, cases)) / std
            if nudged := _nudged(law, moment):
                low, high, step = nudged
                moved = (high._at(z[row], cases) - low._at(z[row], cases)) / _by_point(step, cases)
                found[row] = (
                    -beta
                    * _through_correlation(model, name, low, high, slopes, cases)
                    / _by_point(step, cases)
                )
            found[row] -= slopes[row] * moved / stretch
        found[row] = np.where(std == 0, np.nan, found[row])
    return found


def described(limit_state: LimitState, points: Points, signs: Ints, shares: Floats) -> list[DesignPoint]:
    model, cases = limit_state.space.model, points.case
    beta, names = signs * points.distance + 0.0, list(model.variables)
    x = limit_state.physical(points.u, cases)
    z = limit_state.on_host(list(limit_state.space.scores(limit_state.space.u).values()), counted=False)(
        points.u, cases
    )
    slopes = _score_gradient(model, limit_state.space.names, signs * points.direction, cases)
    with np.errstate(all="ignore"):
        alpha = slopes / length(slopes) + 0.0
        references = [law.mean if law.nominal is None else law.nominal for law in model.variables.values()]
        ratios = x / np.array([_by_point(value, cases) + np.zeros(len(cases)) for value in references])
        # A load grows in size towards failure, whatever its sign.
        factors = np.where(alpha == 0, np.nan, np.where(alpha * x > 0, ratios, 1 / ratios))
        factors[~np.isfinite(ratios) | (ratios <= 0)] = np.nan
        by_mean, by_std = (_sensitivities(model, m, x, z, slopes, beta, cases) for m in ("mean", "std"))
    places = {name: place for place, name in enumerate(names)}
    flat = np.array([x, alpha, alpha**2, factors, by_mean, by_std]).transpose(0, 2, 1).reshape(6, -1).tolist()
    firsts = range(0, x.size, len(names))
    columns = (map(partial(FrozenMap.over, places, values), firsts) for values in flat)
    return list(map(DesignPoint, beta.tolist(), shares.tolist(), *columns))
