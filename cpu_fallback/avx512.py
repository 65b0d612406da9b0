"""What AVX-512 does in one instruction. Its intrinsics take only a register at a time."""

from collections.abc import Sequence

from cpu_fallback.assembly import Function
from cpu_fallback.lanes import Lanes

_BIT_LEVEL = {"exponent": "getexp", "mantissa": "getmant", "scale": "scalef"}
_WITHOUT_SIGN, _SMALLER_SIZE, _CURRENT_ROUNDING = 4, 10, 4


class Avx512Writer:
    def __init__(self, body: Function, lanes: Lanes) -> None:
        self._body, self._lanes, self._width = body, lanes, 512 // lanes.bits
        self._register = f"<{self._width} x {lanes.element}>"

    def _registers(self, value: str, element: str) -> list[tuple[str, str]]:
        whole, width = self._lanes.of(element), self._width
        return [
            (f"<{width} x {element}>", self._body.shuffle(whole, value, range(first, first + width)))
            for first in range(0, self._lanes.count, width)
        ]

    def _joined(self, parts: Sequence[str]) -> str:
        width = self._width
        while len(parts) > 1:
            kind = f"<{width} x {self._lanes.element}>"
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts, width = [self._body.shuffle(kind, a, range(2 * width), b) for a, b in pairs], 2 * width
        return parts[0]

    def _unmasked(self, name: str, args: Sequence[str], *control: int) -> str:
        name = f"llvm.x86.avx512.mask.{name}.{'ps' if self._lanes.bits == 32 else 'pd'}.512"
        rest = [("i32", str(number)) for number in control]
        rest += [(self._register, "poison"), (f"i{self._width}", "-1"), ("i32", str(_CURRENT_ROUNDING))]
        by_register = zip(*(self._registers(arg, self._lanes.element) for arg in args), strict=True)
        return self._joined([self._body.call(self._register, name, *parts, *rest) for parts in by_register])

    def bit_level(self, op: str, args: Sequence[str]) -> str:
        control = [_WITHOUT_SIGN] if op == "mantissa" else []
        return self._unmasked(_BIT_LEVEL[op], args, *control)

    def smaller_size(self, a: str, b: str) -> str:
        return self._unmasked("range", (a, b), _SMALLER_SIZE)

    def by_octave(self, x: str, table: Sequence[float]) -> str:
        """The entry for the exponent's low four bits. A table of 32 has its second half for x < 0."""
        let, lanes = self._body.let, self._lanes
        bits = let(f"bitcast {lanes.floats} {x} to {lanes.integers}")

        def field(shift: int, mask: int) -> str:
            shifted = let(f"lshr {lanes.integers} {bits}, {lanes.integer(shift)}")
            return (
                shifted if len(table) == 16 else let(f"and {lanes.integers} {shifted}, {lanes.integer(mask)}")
            )

        index = field(23, 15)
        if len(table) > 16:
            index = let(f"or {lanes.integers} {index}, {field(27, -16)}")
        first, *second = (
            (self._register, f"<{', '.join(map(lanes.scalar, table[start : start + 16]))}>")
            for start in range(0, len(table), 16)
        )
        name = "llvm.x86.avx512." + ("vpermi2var.ps.512" if second else "permvar.sf.512")
        return self._joined(
            [
                self._body.call(self._register, name, first, part, *second)
                for part in self._registers(index, "i32")
            ]
        )
