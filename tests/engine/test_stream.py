from fractions import Fraction

import numpy as np
import pytest

import gpu_reliability as gr
from gpu_reliability.engine.stream import philox, signed_tails
from gpu_reliability.graph.variates import on_stream
from tests.helpers import EVERY_LAW, STANDARD, values

# Philox4x32-10 vectors published with the Random123 library (D. E. Shaw Research).
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_known_answers(counter, key, expected):
    assert tuple(int(word[0]) for word in philox([[c] for c in counter], key[0] | key[1] << 32)) == expected


def documented_uniform(seed, index, slot):
    high, low = (
        int(philox([[index % 2**32], index >> 32, slot // 4, half], seed)[slot % 4][0]) for half in (0, 1)
    )
    return Fraction(2 * (high << 32 | low) + 1, 2**65)


@pytest.mark.parametrize("start", [0, 2**32 - 3, 2**63 - 8])
def test_every_back_end_draws_the_documented_bits(backend, start):
    seed, slots, indices = 0xFEDCBA9876543210, [0, 3, 4, 9, 4999], range(start, start + 6)
    uniforms = [[documented_uniform(seed, index, slot) for index in indices] for slot in slots]
    expected = [[float(u if u < 0.5 else u - 1) for u in row] for row in uniforms]
    assert values(backend, [on_stream(slot)("tail") for slot in slots], indices, seed).tolist() == expected


def test_seed_zero_starts_with_the_published_vector():
    uniform = gr.Uniform(lower=0, upper=1)
    drawn = gr.sample(gr.Problem("a", dict.fromkeys("abcd", uniform)), 1, seed=0)
    assert [int(drawn[name][0] * 2**32) for name in "abcd"] == list(KNOWN_ANSWERS[0][2])


def test_slots_are_uncorrelated():
    tails = signed_tails(5, np.arange(100_000, dtype=np.uint64), range(9))
    assert np.abs(np.corrcoef(list(tails.values())) - np.eye(9)).max() < 5 / np.sqrt(100_000)


def test_a_variable_keeps_its_samples_when_another_becomes_constant():
    both = gr.sample(gr.Problem("b", {"a": STANDARD, "b": STANDARD}), 5, seed=1)
    one = gr.sample(gr.Problem("b", {"a": 2.0, "b": STANDARD}), 5, seed=1)
    assert one["b"].tolist() == both["b"].tolist()
    assert one["a"].tolist() == [2.0] * 5


def test_any_range_gives_the_same_samples():
    problem = gr.Problem("a + b", EVERY_LAW)
    whole, part = gr.sample(problem, 20_000, seed=3), gr.sample(problem, 50, seed=3, start=12_345)
    np.testing.assert_array_equal(part.table(), whole.table().loc[12_345:12_394])
    np.testing.assert_array_equal(part.g, part["a"] + part["b"])
