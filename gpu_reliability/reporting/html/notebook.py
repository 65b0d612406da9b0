"""What Jupyter shows for a result."""

from typing import Any

from gpu_reliability.io.saved.saving import as_results, kind_of
from gpu_reliability.reporting.html.blocks import Block, Bullets, rendered
from gpu_reliability.reporting.text import of_calibrations, of_fits, of_results


def as_html(found: Any) -> str:
    blocks: list[Block]
    if found == ():
        return ""
    if kind_of(found) == "fit":
        blocks, warnings = (
            [of_fits.sample(found), of_fits.laws(found), *of_fits.remarks(found)],
            found.warnings,
        )
    elif kind_of(found) == "calibration":
        blocks = [
            of_calibrations.factors(found),
            *of_calibrations.remarks(found),
            of_calibrations.effort(found),
        ]
        warnings = of_calibrations.warnings_of(found)
    else:
        results = as_results(found)
        details = of_results.details(results[0]) if len(results) == 1 else ()
        blocks, warnings = (
            [of_results.by_case(results), *details, of_results.effort(results)],
            of_results.warnings_of(results),
        )
    return rendered("notebook.html", blocks=[*blocks, Bullets([f"Warning: {text}" for text in warnings])])
