"""Renders machine operations as LLVM vector instructions."""

import struct
from collections.abc import Callable

from cpu_fallback.assembly import Function
from cpu_fallback.elementary import EXPANSIONS
from cpu_fallback.target import Target
from gpu_reliability.graph.node import Node, node, ordered
from gpu_reliability.kernels.machine import PREDICATES
from gpu_reliability.kernels.program import Program

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq", "unordered": "uno"}
_INTRINSICS = {"abs": "fabs", "round": "rint", "fma": "fmuladd"} | {
    name: name for name in ("sqrt", "floor", "ceil", "copysign", "log10", "sin", "cos", "tan", "pow")
}
_ARGUMENT = node("variable", value="argument")


class Lanes:
    """The vector types of one program on one target."""

    def __init__(self, program: Program, target: Target) -> None:
        self.program, self.target, self.bits = program, target, program.bits
        # Several registers a value: independent chains hide each instruction's latency.
        self.count = 4 * target.register_bits // self.bits
        self.element = "float" if self.bits == 32 else "double"
        self.floats, self.masks = self.of(self.element), self.of("i1")
        self.integers = self.of(f"i{self.bits}")
        self.fraction_bits, self.bias = (23, 127) if self.bits == 32 else (52, 1023)

    def of(self, element: str) -> str:
        return f"<{self.count} x {element}>"

    def number(self, value: float) -> str:
        return f"splat ({self.element} 0x{struct.pack('>d', value).hex()})"

    def integer(self, value: int) -> str:
        return f"splat (i{self.bits} {value})"

    def type_of(self, item: Node) -> str:
        return self.masks if item.op in PREDICATES else self.floats


class VectorWriter:
    """Writes nodes into one function. `fetch` supplies the values that are not computed there."""

    def __init__(self, body: Function, lanes: Lanes, fetch: Callable[[Node], str]) -> None:
        self._body, self._lanes, self._fetch = body, lanes, fetch
        self.values: dict[Node, str] = {}

    def value(self, item: Node) -> str:
        if item.is_constant and not item.is_column:
            return self._lanes.number(self._lanes.program.rounded(item))
        if item not in self.values:
            self.values[item] = self._fetch(item)
        return self.values[item]

    def compute(self, item: Node) -> str:
        self.values[item] = self._instruction(item, [self.value(arg) for arg in item.args])
        return self.values[item]

    def inline(self, formula: Callable[[Node], Node], argument: str) -> str:
        inner = VectorWriter(self._body, self._lanes, lambda _: argument)
        result = formula(_ARGUMENT)
        for item in ordered([result]):
            if item.args:
                inner.compute(item)
        return inner.value(result)

    def _intrinsic(self, name: str, *args: str) -> str:
        lanes = self._lanes
        name = f"llvm.{name}.v{lanes.count}f{lanes.bits}"
        return self._body.call(lanes.floats, name, *((lanes.floats, arg) for arg in args))

    def _instruction(self, item: Node, args: list[str]) -> str:
        let, lanes, op = self._body.let, self._lanes, item.op
        floats, masks, listed = lanes.floats, lanes.masks, ", ".join(args)
        if op in EXPANSIONS:
            return self.inline(EXPANSIONS[op], args[0])
        if op in _ARITHMETIC:
            # Fusing only lowers the filter's error, but float64 must round as the reference does.
            return let(f"{_ARITHMETIC[op]} {'contract' if lanes.bits == 32 else ''} {floats} {listed}")
        if op in _COMPARISONS:
            return let(f"fcmp {_COMPARISONS[op]} {floats} {listed}")
        if op in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[op], *args)
        match op:
            case "neg":
                return let(f"fneg {floats} {listed}")
            case "both" | "either":
                return let(f"{'and' if op == 'both' else 'or'} {masks} {listed}")
            case "negate":
                return let(f"xor {masks} {listed}, splat (i1 true)")
            case "select":
                return let(f"select {masks} {args[0]}, {floats} {args[1]}, {floats} {args[2]}")
            case "fmin" | "fmax":
                first = let(f"fcmp {'olt' if op == 'fmin' else 'ogt'} {floats} {listed}")
                return let(f"select {masks} {first}, {floats} {args[0]}, {floats} {args[1]}")
            case "gather":
                return self._gather(item, args[0])
        return self._on_avx512(op, args) if lanes.target.register_bits == 512 else self._on_bits(op, args)

    def smaller_size(self, value: str, size: str) -> str:
        """min(|value|, size), on the bits: as floats, LLVM would make a slow masked store of it."""
        let, floats, integers = self._body.let, self._lanes.floats, self._lanes.integers
        pair = [
            (integers, let(f"bitcast {floats} {x} to {integers}"))
            for x in (self._intrinsic("fabs", value), size)
        ]
        least = self._body.call(integers, f"llvm.smin.v{self._lanes.count}i{self._lanes.bits}", *pair)
        return let(f"bitcast {integers} {least} to {floats}")

    def _gather(self, item: Node, index: str) -> str:
        let, lanes = self._body.let, self._lanes
        stride, offset = lanes.program.gather_address(item)
        words, pointers = lanes.of("i32"), lanes.of("ptr")
        places = let(
            f"mul nsw {words} {let(f'fptosi {lanes.floats} {index} to {words}')}, splat (i32 {stride})"
        )
        base = self._body.address(lanes.element, "%tables", offset)
        return self._body.call(
            lanes.floats,
            f"llvm.masked.gather.v{lanes.count}f{lanes.bits}.v{lanes.count}p0",
            (pointers, let(f"getelementptr {lanes.element}, ptr {base}, {words} {places}")),
            ("i32", str(lanes.bits // 8)),
            (lanes.masks, "splat (i1 true)"),
            (lanes.floats, "poison"),
        )

    def _on_avx512(self, op: str, args: list[str]) -> str:
        """AVX-512 has an instruction for each bit-level operation, but only a register at a time."""
        body, lanes = self._body, self._lanes
        width = 512 // lanes.bits
        register = f"<{width} x {lanes.element}>"
        name = {"exponent": "getexp", "mantissa": "getmant", "scale": "scalef"}[op]
        name = f"llvm.x86.avx512.mask.{name}.{'ps' if lanes.bits == 32 else 'pd'}.512"
        interval = [("i32", "0")] if op == "mantissa" else []
        unmasked = [(register, "poison"), (f"i{width}", "-1"), ("i32", "4")]
        shape = f"v{lanes.count}f{lanes.bits}", f"v{width}f{lanes.bits}"
        result = "poison"
        for first in range(0, lanes.count, width):
            place = ("i64", str(first))
            extract = f"llvm.vector.extract.{shape[1]}.{shape[0]}"
            parts = [(register, body.call(register, extract, (lanes.floats, arg), place)) for arg in args]
            part = register, body.call(register, name, *parts, *interval, *unmasked)
            insert = f"llvm.vector.insert.{shape[0]}.{shape[1]}"
            result = body.call(lanes.floats, insert, (lanes.floats, result), part, place)
        return result

    def _on_bits(self, op: str, args: list[str]) -> str:
        let, lanes = self._body.let, self._lanes
        floats, integers, shift = lanes.floats, lanes.integers, lanes.integer(lanes.fraction_bits)
        # Adding this leaves a small whole number, plus the exponent bias, in the low bits.
        magic = lanes.number(2.0**lanes.fraction_bits + lanes.bias)
        if op == "scale":
            biased = let(f"bitcast {floats} {let(f'fadd {floats} {args[1]}, {magic}')} to {integers}")
            power = let(f"bitcast {integers} {let(f'shl {integers} {biased}, {shift}')} to {floats}")
            return let(f"fmul {floats} {args[0]}, {power}")
        bits = let(f"bitcast {floats} {args[0]} to {integers}")
        if op == "mantissa":
            fraction = let(f"and {integers} {bits}, {lanes.integer(2**lanes.fraction_bits - 1)}")
            whole = let(f"or {integers} {fraction}, {lanes.integer(lanes.bias << lanes.fraction_bits)}")
            return let(f"bitcast {integers} {whole} to {floats}")
        if op == "exponent":
            big = lanes.integer((lanes.bias + lanes.fraction_bits) << lanes.fraction_bits)
            biased = let(f"or {integers} {let(f'lshr {integers} {bits}, {shift}')}, {big}")
            return let(f"fsub {floats} {let(f'bitcast {integers} {biased} to {floats}')}, {magic}")
        raise NotImplementedError(f"no vector instruction for {op}")
