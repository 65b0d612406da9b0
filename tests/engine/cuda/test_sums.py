"""Importance weights in float32 with a float64 second pass, and what stays on the device."""

import pytest

import gpu_reliability as gr
from tests.helpers import EVERY_LAW, benchmark

PROBLEMS = [benchmark("rp89")[0], gr.Problem("6 * b - c - d", EVERY_LAW)]


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("capacity", [None, 2])
def test_float32_changes_no_verdict_and_pf_within_its_bound(cuda, problem, capacity, monkeypatch):
    if capacity:
        monkeypatch.setattr("gpu_reliability.engine.cuda.counting.QUEUE_CAPACITY", capacity)
    mixed, exact = (
        gr.importance_sampling(problem, samples=200_000, seed=1, precision=precision, **cuda)
        for precision in ("auto", "float64")
    )
    assert (mixed.precision, exact.precision) == ("mixed", "float64")
    assert mixed.failures == exact.failures > 1000
    assert mixed.pf == pytest.approx(exact.pf, rel=2**-13)


def test_the_table_of_boxes_is_uploaded_once(double, monkeypatch):
    import cupy

    sizes, upload = [], cupy.asarray
    monkeypatch.setattr(
        cupy, "asarray", lambda array, *rest: sizes.append(array.nbytes) or upload(array, *rest)
    )
    gr.bounded(PROBLEMS[0], target_cov=1e-4, seed=1, backend="cuda", devices=[0], batch_size=5000)
    assert sum(entry[0] == "launch" for entry in double.log) > 3
    assert sizes.count(max(sizes)) == 1
