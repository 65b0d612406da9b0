"""Fit the kernels' polynomials, and write the two files of coefficients."""

from collections.abc import Callable, Sequence
from pathlib import Path

import mpmath
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from numpy.typing import NDArray
from scipy.special import ndtri

Array = NDArray[np.float64]

PACKAGE = Path(__file__).parent.parent / "gpu_reliability"
TAIL_CUT = 2.0**-18


def minimax(x: Array, y: Array, degree: int, weight: Array | float = 1.0) -> tuple[list[float], float]:
    """Minimise the largest weighted error by Lawson's reweighted least squares."""
    domain = (x.min(), x.max())
    basis = chebyshev.chebvander((2 * x - sum(domain)) / (domain[1] - domain[0]), degree)
    emphasis = np.ones_like(x)
    for _ in range(400):
        rows = weight * np.sqrt(emphasis)
        series = np.linalg.lstsq(basis * rows[:, None], y * rows, rcond=None)[0]
        error = np.abs(weight * (basis @ series - y))
        if error.max() < 1e-9:  # far below float32, and reweighting mere rounding would ruin the fit
            break
        emphasis *= error / (emphasis @ error)
    return Chebyshev(series, domain).convert(kind=Polynomial).coef.tolist(), float(error.max())


def float64_normal_quantile(w_of: Callable[[mpmath.mpf], mpmath.mpf]) -> tuple[list[float], float]:
    def ratio(v: mpmath.mpf) -> mpmath.mpf:
        x = mpmath.sqrt(1 - mpmath.exp(-w_of(v)))
        return mpmath.sqrt(2) * mpmath.erfinv(x) / x

    with mpmath.workdps(60):
        series, error = mpmath.chebyfit(ratio, [-1, 1], 28, error=True, asc=True)
    return [float(c) for c in series], float(error)


def block(name: str, meaning: str, fit: tuple[Sequence[float], float]) -> str:
    coefficients, error = fit
    rows = "".join(f"    {c!r},\n" for c in coefficients)
    return f"\n# {meaning}; largest error {error:.1e}\n{name} = (\n{rows})\n"


def sampled(low: float, high: float, function: Callable[[Array], Array]) -> tuple[Array, Array]:
    x = np.linspace(low, high, 4000)
    return x, function(x)


def by_octave(name: str, meaning: str, function: Callable[[Array], Array], degree: int, signs: str) -> str:
    """A polynomial in the mantissa for each value of a float32 exponent's low four bits."""
    rows, worst = "", 0.0
    for sign in signs:
        for bits in range(16):
            scale = float(f"{sign}1") * 2.0 ** -((14 - bits) % 16 + 1)
            x = np.linspace(1, 2, 500)
            # Only the mantissa 1 occurs in the octave of 1/2.
            y = function(x * scale if abs(scale) < 0.5 else np.full_like(x, scale))
            fit, error = minimax(x, y, degree) if np.ptp(y) else ([y[0] + 0.0] + [0.0] * degree, 0.0)
            rows, worst = rows + f"    ({', '.join(f'{c:.9g}' for c in fit)}),\n", max(worst, error)
    return f"\n# {meaning}; largest error {worst:.1e}\n{name} = (\n{rows})\n"


def write_octaves() -> None:
    def exponential(t: Array) -> Array:
        return -np.where(t > 0, np.log1p(-np.abs(t)), np.log(np.abs(t)))

    text = '"""Polynomials in the mantissa of t, by octave. Written by bench/fit_coefficients.py."""\n'
    text += by_octave("NORMAL", "|z|", lambda t: -ndtri(t), 3, "+")
    text += by_octave("EXPONENTIAL", "-log2(1 - u)", lambda t: exponential(t) / np.log(2), 4, "+-")
    text += by_octave("LOG_EXPONENTIAL", "log2(-log(1 - u))", lambda t: np.log2(exponential(t)), 4, "+-")
    (PACKAGE / "engine" / "kernels" / "octave_coefficients.py").write_text(text)


def main() -> None:
    write_octaves()
    text = '"""Polynomial coefficients, constant term first. Written by bench/fit_coefficients.py."""\n'
    text += block("LOG2", "log2(m) on [1, 2]", minimax(*sampled(1, 2, np.log2), 5))

    x, y = sampled(-0.5, 0.5, np.exp2)
    text += block("EXP2", "2**f on [-1/2, 1/2], relative", minimax(x, y, 4, 1 / y))

    x, y = sampled(1e-9, 0.5, lambda p: -np.log2(1 - p) / p)
    text += block("LOG2_COMPLEMENT", "-log2(1 - p) / p on [0, 1/2], relative", minimax(x, y, 5, 1 / y))

    r = np.linspace(1e-6, 0.25, 4000)
    fit = minimax(r * r, np.sin(2 * np.pi * r) / r, 3, r)
    text += block("SINE", "sin(2 pi r) / r in r**2, for |r| <= 1/4", fit)

    p = np.geomspace(TAIL_CUT * 0.99, 0.4999, 4000)
    fit = minimax(np.log2(p * (1 - p)), -ndtri(p) / (0.5 - p), 6, 0.5 - p)
    text += block("NORMAL", "|z| / (1/2 - p) in log2(p (1 - p)), for p >= 2**-18", fit)

    meaning = "|z| / (1 - 2p) in w / 4.5 - 1, for w = -log(4p (1 - p)) up to 9"
    text += block("NORMAL64_BODY", meaning, float64_normal_quantile(lambda v: 4.5 * (v + 1)))
    meaning = "The same in sqrt(w) / 2 - 2.5, for w from 9 to 49"
    text += block("NORMAL64_TAIL", meaning, float64_normal_quantile(lambda v: (2 * v + 5) ** 2))
    (PACKAGE / "graph" / "coefficients.py").write_text(text)


if __name__ == "__main__":
    main()
