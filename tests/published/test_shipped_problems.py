"""The shipped problems against their published or independently computed answers."""

import pytest

import gpu_reliability as gr
from tests.helpers import BENCHMARKS, CASES, TABLE5, rows_of


def test_table_5_at_full_size():
    results = gr.monte_carlo(gr.load(TABLE5))
    published = rows_of(TABLE5.parent / "published" / "beta.csv")
    published = [row for row in published if (row["table"], row["formula"]) == ("5", "code")]
    assert len(results) == 14
    for result, row in zip(results, published, strict=True):
        assert (result.case["alpha"], result.samples, result.status) == (float(row["steel_ratio"]), 5e7, "ok")
        assert result.beta == pytest.approx(float(row["beta"]), abs=0.035)


@pytest.mark.parametrize("row", BENCHMARKS, ids=lambda row: row["file"])
def test_benchmarks_by_monte_carlo(row):
    exact = float(row["pf"])
    result = gr.monte_carlo(
        gr.load(CASES / "benchmarks" / row["file"]), samples=int(min(2000 / exact, 5e7)), seed=1
    )
    assert abs(result.pf - exact) < 4 * (exact * (1 - exact) / result.samples) ** 0.5
