"""The random stream in LLVM vectors. gpu_reliability/stream.py defines it."""

from cpu_fallback.assembly import Function
from cpu_fallback.vectors import Lanes
from gpu_reliability.stream import KEY_STEPS, MULTIPLIERS, ROUNDS, WORD


class PhiloxWriter:
    """Draws `count` samples at a time, in a function that has `%seed` and `%start`."""

    def __init__(self, body: Function, lanes: Lanes) -> None:
        self._body, self._lanes = body, lanes
        bits = lanes.target.register_bits
        # x86 multiplies only the low halves of 64-bit lanes, so there the words stay in such lanes,
        # with junk above them. ARM widens and narrows for free.
        self._wide = lanes.target.is_x86
        self.count = bits // 16
        self._element = "i64" if self._wide else "i32"
        self._state, self._longs, self._words = (self._of(e) for e in (self._element, "i64", "i32"))
        self.floats = self._of(lanes.element)

        halves = ["%seed", body.let("lshr i64 %seed, 32")]
        self._keys = [
            [
                self._splat(body.let(f"add i64 {half}, {step * n}"))
                for half, step in zip(halves, KEY_STEPS, strict=True)
            ]
            for n in range(ROUNDS)
        ]
        self._index_high = self._splat(body.let("lshr i64 %start, 32"))

    def _of(self, element: str) -> str:
        return f"<{self.count} x {element}>"

    def _splat(self, long: str) -> str:
        scalar = long if self._wide else self._body.let(f"trunc i64 {long} to i32")
        return self._body.splat(self.count, self._element, scalar)

    def _multiply(self, word: str, multiplier: int) -> tuple[str, str]:
        let, longs = self._body.let, self._longs
        clean = let(
            f"and {longs} {word}, splat (i64 {WORD})"
            if self._wide
            else f"zext {self._words} {word} to {longs}"
        )
        product = let(f"mul {longs} {clean}, splat (i64 {multiplier})")
        high = let(f"lshr {longs} {product}, splat (i64 32)")
        if self._wide:
            return high, product
        return let(f"trunc {longs} {high} to {self._words}"), let(f"trunc {longs} {product} to {self._words}")

    def _low_halves(self, longs: str) -> str:
        pairs = f"<{2 * self.count} x i32>"
        halves = self._body.let(f"bitcast {self._longs} {longs} to {pairs}")
        even = ", ".join(f"i32 {2 * lane}" for lane in range(self.count))
        return self._body.let(f"shufflevector {pairs} {halves}, {pairs} poison, {self._words} <{even}>")

    def _block(self, index_low: str, block: str, half: int) -> list[str]:
        let, state = self._body.let, self._state
        c0, c1, c2, c3 = index_low, self._index_high, block, f"splat ({self._element} {half})"
        for k0, k1 in self._keys:
            high0, low0 = self._multiply(c0, MULTIPLIERS[0])
            high1, low1 = self._multiply(c2, MULTIPLIERS[1])
            c0 = let(f"xor {state} {high1}, {let(f'xor {state} {c1}, {k0}')}")
            c2 = let(f"xor {state} {high0}, {let(f'xor {state} {c3}, {k1}')}")
            c1, c3 = low1, low0
        return [self._low_halves(word) if self._wide else word for word in (c0, c1, c2, c3)]

    def tails(self, block: str, offset: str) -> list[str]:
        """The four signed tails of a block, for the samples from %start + offset."""
        let, floats, number = self._body.let, self.floats, self._lanes.number
        steps = ", ".join(f"{self._element} {lane}" for lane in range(self.count))
        index_low = let(f"add {self._state} {self._splat(let(f'add i64 %start, {offset}'))}, <{steps}>")
        block = self._splat(block)
        tails = [
            let(f"fmul {floats} {let(f'sitofp {self._words} {word} to {floats}')}, {number(2.0**-32)}")
            for word in self._block(index_low, block, 0)
        ]
        if self._lanes.bits == 64:
            for place, word in enumerate(self._block(index_low, block, 1)):
                low = let(f"fadd {floats} {let(f'uitofp {self._words} {word} to {floats}')}, {number(0.5)}")
                tails[place] = let(
                    f"fadd {floats} {tails[place]}, {let(f'fmul {floats} {low}, {number(2.0**-64)}')}"
                )
        return tails
