"""The report of a published study."""

from collections.abc import Iterator

from gpu_reliability import plots
from gpu_reliability.published.outcome import Outcome, Recomputed
from gpu_reliability.reporting.html import sections
from gpu_reliability.reporting.html.blocks import Block, Page, Verdict
from gpu_reliability.reporting.text import of_cases

_FEWEST_PLOTTED = 6


def _of_table(outcome: Outcome) -> Iterator[Block]:
    if curves := outcome._curves:
        yield from sections.plot(
            f"{curves.y} against {curves.x}.", plots.curves, curves.lines, curves.x, curves.y
        )
    for entries in of_cases.by_quantity(outcome):
        published, recomputed, verdicts = zip(
            *((e.published, e.recomputed, e.verdict) for e in entries), strict=True
        )
        if len(entries) >= _FEWEST_PLOTTED and len(set(published)) > 2:
            caption = f"Recomputed against published {entries[0].quantity}."
            yield from sections.plot(
                caption, plots.comparison, published, recomputed, verdicts, entries[0].quantity
            )
    for grid, line in of_cases.tables(outcome):
        yield from (grid, line)
    yield from of_cases.notes(outcome)


def case_page(case: Recomputed) -> Page:
    stands = all(outcome.stands for outcome in case.tables)
    verdicts = [entry.verdict for outcome in case.tables for entry in outcome.entries]
    tone = "bad" if not stands else "open" if "explained" in verdicts else "good"
    headline = f"{verdicts.count('agrees'):,} of {len(verdicts):,} published values are reproduced"
    method = (
        "Each table is recomputed from the study's inputs. A value agrees if it is within the table's "
        "tolerance, plus three standard errors where it is sampled. A number in brackets points to the "
        "reason for a difference."
    )
    return Page(
        "Published study, recomputed",
        case.title,
        Verdict(tone, headline, [f"{of_cases.tally(case.tables)}."]),
        [
            ("Inputs", [case.source]),
            ("Method", [method]),
            *((outcome.title or outcome.name, list(_of_table(outcome))) for outcome in case.tables),
            ("Warnings", sections.warnings([text for outcome in case.tables for text in outcome.failures])),
            ("Provenance", sections.provenance(more=case._provenance)),
        ],
    )
