"""The table and lines that show fitted distributions."""

from gpu_reliability.reporting.text.cells import Grid, number
from gpu_reliability.results.fits import Fits


def sample(fits: Fits) -> str:
    return f"{fits.n} values: mean {fits.mean:.5g}, std {fits.std:.4g}, cov {fits.cov:.4f}"


def laws(fits: Fits) -> Grid:
    columns = {"mean": "#.5g", "std": "#.4g", "cov": ".4f", "characteristic": "#.5g", "aic": ".1f"}
    columns |= dict.fromkeys(("ks_p", "ad_p", "tail_p"), ".3f")
    fractile = f"{100 * fits.fractile:g} % value"
    rows = [
        [one.dist, one.method, *(number(getattr(one, name), spec) for name, spec in columns.items())]
        for one in (*fits.fits, *fits.moment_fits)
    ]
    return Grid(
        ["dist", "method", "mean", "std", "cov", fractile, "AIC", "K-S p", "A-D p", "lower tail p"], rows
    )


def remarks(fits: Fits) -> list[str]:
    own, normal, lognormal = (number(value, ".5g") for value in fits.characteristic.values())
    line = f'X = {{ dist = "{fits.best.dist}", mean = {fits.best.mean:.6g}, std = {fits.best.std:.6g} }}'
    return [
        f"The sample's own {100 * fits.fractile:g} % value: {own}",
        f"Allowing for its size: {normal} if it is normal, {lognormal} if it is lognormal",
        f"The lowest AIC, for a problem file: {line}",
    ]
