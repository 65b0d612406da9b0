"""The random stream. Its definition is a released contract: a seed keeps its samples for ever.

Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) is keyed by the seed (low half, high half). For
sample i and variable slot j, the counter is (i low, i high, j // 4, half) and the output word is
j % 4. Half 0 gives the high 32 bits of a 64-bit word w, and half 1 the low ones. The uniform is
u = (w + 1/2) / 2**64.

Code never holds u, which would round to 1. It holds the *signed tail* t, the same formula with w read
as a signed integer: t = u in the lower half and t = u - 1 in the upper, so |t| is the probability
beyond the sample on its own side.
"""

from collections.abc import Sequence

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats, Words

STREAM_VERSION = 1
MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
ROUNDS = 10
WORD = 0xFFFFFFFF
SLOTS_PER_BLOCK = 4

_CACHED_COUNTERS = 16384


def philox(counter: Sequence[AnyArray], seed: int) -> tuple[Words, ...]:
    """Four 32-bit words, held as uint64, for each counter of four words."""
    state = np.empty((4, *np.broadcast(*counter, [0]).shape), "<u8")
    for row, word in zip(state, counter, strict=True):
        row[...] = word
    c0, c1, c2, c3 = state
    k0, k1 = seed & WORD, seed >> 32
    for _ in range(ROUNDS):
        for word, other, multiplier, key in ((c2, c1, MULTIPLIERS[1], k0), (c0, c3, MULTIPLIERS[0], k1)):
            word *= multiplier
            # other ^= word >> 32, in one pass: each half is xored with the next one along.
            other.view("<u4")[..., :-1] ^= word.view("<u4")[..., 1:]
            other ^= key
            other &= WORD
        c0, c1, c2, c3 = c1, c2, c3, c0
        k0, k1 = (k0 + KEY_STEPS[0]) & WORD, (k1 + KEY_STEPS[1]) & WORD
    state &= WORD
    return c0, c1, c2, c3


def signed_tails(seed: int, indices: Words, slots: Sequence[int]) -> dict[int, Floats]:
    """The signed tail of each slot at the given sample indices."""
    blocks = sorted({slot // SLOTS_PER_BLOCK for slot in slots})
    wanted, halves = set(slots), np.arange(2)[:, None]
    tails = {}
    together = max(1, _CACHED_COUNTERS // max(1, 2 * len(indices)))
    for first in range(0, len(blocks), together):
        group = blocks[first : first + together]
        words = philox((indices & WORD, indices >> 32, np.array(group)[:, None, None], halves), seed)
        for row, block in enumerate(group):
            for word in range(SLOTS_PER_BLOCK):
                if (slot := block * SLOTS_PER_BLOCK + word) in wanted:
                    high, low = words[word][row]
                    tails[slot] = high.astype(np.int32) * 2.0**-32 + (low.view("<i8") + 0.5) * 2.0**-64
    return tails
