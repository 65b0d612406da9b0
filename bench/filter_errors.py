"""Checks the filter's stated errors on every float32 input, with the CPU's polynomials. Takes minutes."""

from collections.abc import Callable, Iterator

import numpy as np

from cpu_fallback.assembly import Module
from cpu_fallback.lanes import Lanes
from cpu_fallback.octaves import BY_OCTAVE
from cpu_fallback.target import host, jit
from cpu_fallback.vectors import VectorWriter
from gpu_reliability._util.arrays import AnyArray
from gpu_reliability.engine.kernels import approximations as fast
from gpu_reliability.engine.kernels.program import Program
from gpu_reliability.graph import float32
from gpu_reliability.graph.node import Node, node
from gpu_reliability.graph.operations.trigonometry import sine_of_turns
from gpu_reliability.graph.variates import VARIATES

CHUNK = 2**14


def compiled(formula: Callable[[Node], Node]) -> Callable[[AnyArray], AnyArray]:
    module, lanes = Module(), Lanes(Program([], 32, {}, 1), host())
    with module.function("kernel", "i64 %a, i64 %b, i64 %c, i64 %d, ptr %in, ptr %out", "i64") as body:
        with body.loop(CHUNK, lanes.count) as lane:
            x = body.let(f"load {lanes.floats}, ptr {body.address('float', '%in', lane)}, align 4")
            y = VectorWriter(body, lanes, str).inline(formula, x)
            body.do(f"store {lanes.floats} {y}, ptr {body.address('float', '%out', lane)}, align 4")
        body.do("ret i64 0")
    kernel = jit(module.text(), host())

    def run(x: AnyArray) -> AnyArray:
        y = np.empty_like(x)
        kernel(0, 0, 0, 0, x.ctypes.data, y.ctypes.data, 0, 0, 0)
        return y.astype(float)

    return run


def every_float(low: float, high: float, signs: tuple[int, ...] = (1, -1)) -> Iterator[AnyArray]:
    """Those in (low, high]."""
    first, last = np.array([low, high], np.float32).view(np.int32)
    for start in range(first + 1, last + 1, CHUNK):
        for sign in signs:
            yield sign * np.arange(start, start + CHUNK, dtype=np.int32).view(np.float32)


def variate_error(formulas: fast.Formulas, kind: str) -> float:
    variate, worst = fast.FAST_VARIATES[kind], 0.0
    run = compiled(formulas.of_kind[kind])
    for t in every_float(formulas.tail_cut, 0.5):
        found, rounding = run(t), np.abs(np.spacing(t)).astype(float) / 2
        assert variate.low <= found.min() <= found.max() <= variate.high
        # The ends of the range of true tails that are read as t.
        for true in (t - rounding, t + rounding + 2.0**-32):
            worst = max(worst, np.abs(found - VARIATES[kind](np.clip(true, -0.5, 0.5)) / variate.scale).max())
    return worst


def main() -> None:
    log2, exp2, sine = map(compiled, (lambda x: node("log2", x), lambda x: node("exp2", x), sine_of_turns))
    found = {
        "log2": (
            max(np.abs(log2(x) - np.log2(x, dtype=float)).max() for x in every_float(0.5, 2, (1,))),
            float32.LOG2_ABSOLUTE,
        ),
        "exp2": (
            max(np.abs(exp2(x) / np.exp2(x, dtype=float) - 1).max() for x in every_float(2.0**-30, 1)),
            float32.EXP2_RELATIVE,
        ),
        "sine": (
            max(
                np.abs(sine(x) - np.sin(2 * np.pi * x.astype(float))).max() for x in every_float(2.0**-30, 1)
            ),
            float32.SINE_ABSOLUTE,
        ),
    }
    ways = {"": fast.PORTABLE} | ({", by octave": BY_OCTAVE} if host().register_bits == 512 else {})
    for way, formulas in ways.items():
        for kind, variate in fast.FAST_VARIATES.items():
            found[kind + way] = variate_error(formulas, kind), variate.error
    for name, (worst, stated) in found.items():
        print(f"{name:27} worst {worst:.3e}, stated {stated:.3e}")
    if any(not worst <= stated for worst, stated in found.values()):
        raise SystemExit("a stated error is too small")


if __name__ == "__main__":
    main()
