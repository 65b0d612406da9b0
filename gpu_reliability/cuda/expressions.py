"""Renders machine operations as CUDA C. No text of the user's ever enters the source."""

import math
import struct
from collections.abc import Iterable

from gpu_reliability.graph.node import Node, node, ordered
from gpu_reliability.kernels.machine import PREDICATES
from gpu_reliability.kernels.program import Program
from gpu_reliability.stream import KEY_STEPS, MULTIPLIERS, ROUNDS, SLOTS_PER_BLOCK

# With more variates than this, they are calls: inlining them all would take minutes to compile.
_MOST_INLINED = 32

_COMMON = {
    "neg": "-{0}",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "equal": "{0} == {1}",
    "unordered": "({0} != {0}) | ({1} != {1})",
    "both": "{0} & {1}",
    "either": "{0} | {1}",
    "negate": "!{0}",
    "select": "{0} ? {1} : {2}",
}
_CALLS = {"abs": "fabs({0})", "round": "rint({0})", "floor": "floor({0})", "ceil": "ceil({0})"}
_CALLS |= {name: name + "({0}, {1})" for name in ("fmin", "fmax", "copysign")} | {"fma": "fma({0}, {1}, {2})"}
_APPROXIMATE = {"recip": "rcp", "sqrt": "sqrt", "log2": "lg2", "exp2": "ex2"}
_FORMS = {
    32: _COMMON
    | {op: form.replace("(", "f(") for op, form in _CALLS.items()}
    | {op: f"fast_{op}({{0}})" for op in _APPROXIMATE}
    | {"add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}"},
    # The _rn forms are never fused, so float64 rounds as the reference does.
    64: _COMMON
    | _CALLS
    | {op: f"__d{op}_rn({{0}}, {{1}})" for op in ("add", "sub", "mul", "div")}
    | {op: op + "({0})" for op in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")}
    | {"pow": "pow({0}, {1})", "normal_depth": "-normcdfinv({0})"},
}

_FAST_FUNCTIONS = "".join(
    f"__device__ __forceinline__ float fast_{op}(float x) "
    f'{{ float y; asm("{instruction}.approx.ftz.f32 %0, %1;" : "=f"(y) : "f"(x)); return y; }}\n'
    for op, instruction in _APPROXIMATE.items()
)

_PHILOX = f"""
struct Words {{ u32 w0, w1, w2, w3; }};

DRAW Words philox(u32 c0, u32 c1, u32 c2, u32 c3, u32 k0, u32 k1) {{
    #pragma unroll
    for (int round = 0; round < {ROUNDS}; ++round) {{
        u32 low0, high0, low1, high1;
        multiply(c0, {MULTIPLIERS[0]:#x}u, low0, high0);
        multiply(c2, {MULTIPLIERS[1]:#x}u, low1, high1);
        c0 = high1 ^ c1 ^ k0;
        c2 = high0 ^ c3 ^ k1;
        c1 = low1;
        c3 = low0;
        k0 += {KEY_STEPS[0]:#x}u;
        k1 += {KEY_STEPS[1]:#x}u;
    }}
    return Words{{c0, c1, c2, c3}};
}}
"""

_TYPES = """typedef unsigned int u32;
typedef unsigned long long u64;

__device__ __forceinline__ void multiply(u32 a, u32 b, u32& low, u32& high) {
    u64 product;
    asm("mul.wide.u32 %0, %1, %2;" : "=l"(product) : "r"(a), "r"(b));
    asm("mov.b64 {%0, %1}, %2;" : "=r"(low), "=r"(high) : "l"(product));
}
"""


class Statements:
    """Writes one program's nodes, in a scope with `index`, `index_high`, the keys, `row` and `tables`."""

    def __init__(self, program: Program) -> None:
        self._program, self._single = program, program.bits == 32
        self.real = "float" if self._single else "double"
        self._names: dict[Node, str] = {}
        self._declared: set[str] = set()

    def prelude(self) -> str:
        inlined = len(self._program.variates) <= _MOST_INLINED
        parts = [
            f"#define DRAW __device__ {'__forceinline__' if inlined else '__noinline__'}\n",
            _TYPES,
            _PHILOX,
        ]
        parts.append(_FAST_FUNCTIONS if self._single else "")
        for kind in dict.fromkeys(item.value[0] for item in self._program.variates):
            inner, tail = Statements(self._program), node("variable", value="tail")
            inner._names[tail] = "tail"
            result = self._program.formulas[kind](tail)
            body = inner.write(item for item in ordered([result]) if item.args)
            parts.append(
                f"DRAW {self.real} {kind}_of({self.real} tail) {{\n{body}\nreturn {inner.name(result)};\n}}\n"
            )
        return "".join(parts)

    def name(self, item: Node) -> str:
        if item.is_column:
            place = self._program.columns[item]
            return f"row[{place // 4}].{'xyzw'[place % 4]}" if self._single else f"row[{place}]"
        if not item.is_constant:
            return self._names[item]
        value = self._program.rounded(item)
        if math.isfinite(value):
            return f"({value.hex()}{'f' if self._single else ''})"
        if self._single:
            return f"__uint_as_float(0x{struct.pack('>f', value).hex()}u)"
        return f"__longlong_as_double(0x{struct.pack('>d', value).hex()}ull)"

    def write(self, nodes: Iterable[Node]) -> str:
        lines = []
        for item in nodes:
            args = [self.name(arg) for arg in item.args]
            if item.op == "store":
                lines.append(f"output[{item.value}ull * width + first_column + offset] = {args[0]};")
                continue
            if item.op == "nearest_tail":
                self._names[item] = "nearest_tail"
                continue
            if item.op == "variate":
                lines += self._draw(item.value[1])
                value = f"{item.value[0]}_of(tail{item.value[1]})"
            elif item.op == "gather":
                stride, offset = self._program.gather_address(item)
                value = f"tables[{stride} * (int){args[0]} + {offset}]"
            else:
                value = _FORMS[self._program.bits][item.op].format(*args)
            self._names[item] = f"v{len(self._names)}"
            lines.append(
                f"const {'bool' if item.op in PREDICATES else self.real} {self._names[item]} = {value};"
            )
        return "\n".join(lines)

    def _draw(self, slot: int) -> list[str]:
        block, word = divmod(slot, SLOTS_PER_BLOCK)
        halves = ("high",) if self._single else ("high", "low")
        lines = [
            f"const Words {half}{block} = philox(index, index_high, {block}u, {number}u, key0, key1);"
            for number, half in enumerate(halves)
        ]
        high = f"({self.real})(int)high{block}.w{word}"
        if self._single:
            lines.append(f"const float tail{slot} = {high} * 0x1p-32f;")
            lines.append(f"nearest_tail = fminf(nearest_tail, fabsf(tail{slot}));")
        else:
            lines.append(
                f"const double tail{slot} = {high} * 0x1p-32 + ((double)low{block}.w{word} + 0.5) * 0x1p-64;"
            )
        new = [line for line in lines if line not in self._declared]
        self._declared.update(new)
        return new
