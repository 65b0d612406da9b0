"""Interaction curves of any section, from its moment capacity as a function of the axial force."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability._util.checks import whole_number
from gpu_reliability._util.roots import bisect
from gpu_reliability.errors import InputError, located

if TYPE_CHECKING:
    import pandas as pd

_SIZES = 2.0 ** np.arange(-20, 60)


def _limit(spare: Callable[[Floats], AnyArray], count: int, what: str) -> Floats:
    """The first value above zero at which each of `count` margins runs out."""
    with np.errstate(all="ignore"):
        failed = spare(np.repeat(_SIZES[:, None], count, axis=1)) < 0
    if not failed.any(axis=0).all():
        raise InputError(f"the section never fails, however large {what} is")
    high = _SIZES[failed.argmax(axis=0)]
    return np.where(failed[0], 0, bisect(lambda x: -spare(x), 0, high / 2, high))


def _steps(points: int) -> Floats:
    with located("points"):
        return np.linspace(0, 1, whole_number(2, 10**5)(points))


def interaction_curve(moment: Callable[[Floats], AnyArray], *, points: int = 101) -> pd.DataFrame:
    """The M-N curve from no axial force to the axial capacity.

    Parameters
    ----------
    moment : callable
        The moment capacity as a function of N, such as `lambda N: rc_moment(N, 14.3, 300, b=400, h=400,
        As=942, a=40)`.
    points : int, optional
        How many rows.

    Returns
    -------
    DataFrame
        With the columns N and M.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> gr.members.interaction_curve(lambda N: 8 - 2 * N, points=3)["M"].round(6).tolist()
    [8.0, 4.0, 0.0]
    """
    import pandas as pd

    forces = _steps(points) * _limit(moment, 1, "N") * (1 - 1e-12)
    return pd.DataFrame({"N": forces, "M": moment(forces)})


def load_curve(
    moment: Callable[[Floats], AnyArray], *, M: tuple[float, float], N: tuple[float, float], points: int = 101
) -> pd.DataFrame:
    """The largest load q that each load g allows. Where it rises, g helps.

    Parameters
    ----------
    moment : callable
        The moment capacity as a function of N, such as `lambda N: rc_moment(N, 14.3, 300, b=400, h=400,
        As=942, a=40)`.
    M, N : (float, float)
        The effects of a unit of g and of q, in the units of `moment`.
    points : int, optional
        How many rows.

    Returns
    -------
    DataFrame
        With the columns g and q.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> gr.members.load_curve(lambda N: 8 - N, M=(1, 2), N=(1, 0), points=3)["q"].round(6).tolist()
    [4.0, 2.0, 0.0]
    """
    import pandas as pd

    def spare(g: AnyArray, q: AnyArray) -> AnyArray:
        return moment(N[0] * g + N[1] * q) - np.abs(M[0] * g + M[1] * q)

    loads = _steps(points) * _limit(lambda g: spare(g, 0), 1, "g") * (1 - 1e-12)
    return pd.DataFrame({"g": loads, "q": _limit(lambda q: spare(loads, q), len(loads), "q")})
