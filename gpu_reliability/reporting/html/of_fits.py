"""The report of a fit."""

import numpy as np

from gpu_reliability import plots
from gpu_reliability.engine.runs.fingerprint import digest
from gpu_reliability.reporting.html import sections
from gpu_reliability.reporting.html.blocks import Facts, Page, Verdict
from gpu_reliability.reporting.text import of_fits
from gpu_reliability.results.fits import Fits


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
    column, sample = fits._source.get("Column", "Test results"), of_fits.sample(fits)
    return Page(
        "Fit to test results",
        f"{column} against its formula" if "Divided by" in fits._source else column,
        verdict,
        [
            (
                "Inputs",
                [
                    Facts(fits._source),
                    f"{sample}; {fits.skipped} rows skipped" if fits.skipped else sample,
                ],
            ),
            ("Method", [method]),
            ("Results", [*drawn, of_fits.laws(fits), *of_fits.remarks(fits)]),
            ("Warnings", sections.warnings([test, *fits.warnings] if is_rejected else fits.warnings)),
            ("Provenance", sections.provenance(more={"Values' fingerprint": digest(np.array(fits.values))})),
        ],
    )
