"""The vector types of one program on one target."""

import struct

from cpu_fallback.target import Target
from gpu_reliability.engine.kernels.program import Program
from gpu_reliability.graph.machine import PREDICATES
from gpu_reliability.graph.node import Node


class Lanes:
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

    def scalar(self, value: float) -> str:
        return f"{self.element} 0x{struct.pack('>d', self.program.rounded(value)).hex()}"

    def number(self, value: float) -> str:
        return f"splat ({self.scalar(value)})"

    def integer(self, value: int) -> str:
        return f"splat (i{self.bits} {value})"

    def type_of(self, item: Node) -> str:
        return self.masks if item.op in PREDICATES else self.floats
