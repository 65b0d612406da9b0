"""Prints fitted distributions."""

from gpu_reliability.cli.printing import number, print_warnings, table, terminal
from gpu_reliability.stats.fit import Fits


def print_fits(fits: Fits) -> None:
    console, fractile = terminal(), f"{100 * fits.fractile:g} % value"
    console.print(f"{fits.n} values: mean {fits.mean:.5g}, std {fits.std:.4g}, cov {fits.cov:.4f}\n")
    columns = {"mean": "#.5g", "std": "#.4g", "cov": ".4f", "characteristic": "#.5g", "aic": ".1f"}
    columns |= dict.fromkeys(("ks_p", "ad_p", "tail_p"), ".3f")
    headers = ["dist", "method", "mean", "std", "cov", fractile, "AIC", "K-S p", "A-D p", "lower tail p"]
    rows = (
        [one.dist, one.method, *(number(getattr(one, name), spec) for name, spec in columns.items())]
        for one in (*fits.fits, *fits.moment_fits)
    )
    console.print(table(headers, rows))
    sample, normal, lognormal = (number(value, ".5g") for value in fits.characteristic.values())
    console.print(f"\nThe sample's own {fractile}: {sample}")
    console.print(f"Allowing for its size: {normal} if it is normal, {lognormal} if it is lognormal")
    best = fits.best
    line = f'X = {{ dist = "{best.dist}", mean = {best.mean:.6g}, std = {best.std:.6g} }}'
    console.print(f"The lowest AIC, for a problem file: {line}")
    print_warnings(console, fits.warnings)
