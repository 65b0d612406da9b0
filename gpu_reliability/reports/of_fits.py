"""The report of a fit."""

import numpy as np

from gpu_reliability import plots
from gpu_reliability.presentation import of_fits
from gpu_reliability.reports import sections
from gpu_reliability.reports.html import Facts, Page, Verdict
from gpu_reliability.runs.fingerprint import digest
from gpu_reliability.stats.fit import Fits


def fit_page(fits: Fits) -> Page:
    best, is_rejected = fits.best, fits.best.ad_p < 0.05
    finding = "rejects" if is_rejected else "does not reject"
    test = f"The Anderson-Darling test {finding} this law at 5 % (p = {best.ad_p:.3f})."
    verdict = Verdict(
        "open" if is_rejected else "plain",
        f"The best fit is {best.dist}, with mean {best.mean:.4g} and cov {best.cov:.3f}",
        [f"Its {100 * fits.fractile:g} % value is {best.characteristic:.4g}. {test}"],
    )
    method = (
        "Five families are fitted by maximum likelihood and by moments, and ranked by AIC. The p-values come "
        "from refitting simulated samples. A small one rejects the fit."
    )
    drawn = sections.plot("The values and the fitted densities.", plots.histogram, fits)
    drawn += sections.plot("On normal probability paper.", plots.probability, fits)
    return Page(
        "Fit to test results",
        fits._source.get("Column", "Test results") + " against its formula" * ("Divided by" in fits._source),
        verdict,
        [
            (
                "Inputs",
                [
                    Facts(fits._source),
                    of_fits.sample(fits) + f"; {fits.skipped} rows skipped" * bool(fits.skipped),
                ],
            ),
            ("Method", [method]),
            ("Results", [*drawn, of_fits.laws(fits), *of_fits.remarks(fits)]),
            ("Warnings", sections.warnings([*[test] * is_rejected, *fits.warnings])),
            ("Provenance", sections.provenance(more={"Values' fingerprint": digest(np.array(fits.values))})),
        ],
    )
