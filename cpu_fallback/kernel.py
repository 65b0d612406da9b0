"""Writes one program as a CPU kernel.

The kernel works on a *tile* of samples small enough for the first-level cache. Short loops draw the
tile's signed tails and turn them into variates, in rows of a scratch buffer. Then *stages* evaluate the
graph: first the part that all cases share, then the rest for each case. Short loops keep their values
in registers, and keep the compile time linear in the size of the problem.

    samples_done = kernel(seed, start, count, cases, parameters, tables, scratch, output, queue)

For a verdict, `output` is int64: the length of the queue, then (failures, NaNs, first NaN) for each
case. The filter puts (case, offset, mask of lanes) in `queue` for what it cannot call, and returns early
rather than overfill it. For values, `output` has a row of `count` rounded up to whole tiles for each,
and `queue` holds the inputs in the same way. For sums, `output` has one int64 for each.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from cpu_fallback.assembly import Function, Module
from cpu_fallback.philox import PhiloxWriter
from cpu_fallback.target import Target
from cpu_fallback.vectors import Lanes, VectorWriter
from gpu_reliability.graph.node import Node, node
from gpu_reliability.kernels.program import Program
from gpu_reliability.stream import SLOTS_PER_BLOCK

QUEUE_ENTRIES = 2**15
_TILE_BYTES = 20_000
_STAGE_NODES = 200
_NEAREST_TAIL = node("nearest_tail")
_BUFFERS = ", ".join(
    f"ptr noalias %{name}" for name in ("parameters", "tables", "scratch", "output", "queue")
)
_STAGE = f"i64 %start, i64 %offset, i64 %count, i64 %case, {_BUFFERS}"


def _split(nodes: Sequence[Node]) -> list[Sequence[Node]]:
    work = [item for item in nodes if item.args]
    return [work[first : first + _STAGE_NODES] for first in range(0, len(work), _STAGE_NODES)]


class KernelSource:
    def __init__(self, program: Program, target: Target) -> None:
        self.program, self.lanes = program, Lanes(program, target)
        self._is_verdict = program.outputs[0].op not in ("store", "accumulate")
        self._shared, self._per_case = _split(program.shared), _split(program.per_case)
        if not self._per_case:  # the last stage does the counting, which every case needs
            self._per_case.append(self._shared.pop())
        self._blocks = sorted({item.value[1] // SLOTS_PER_BLOCK for item in program.variates})
        self._lay_out_rows()
        self._module = Module()
        self._write_kernel()
        self.text = self._module.text()

    def _lay_out_rows(self) -> None:
        stages = self._shared + self._per_case
        stage_of = {item: number for number, stage in enumerate(stages) for item in stage}
        uses = [(arg, stage_of[item]) for item in stage_of for arg in item.args]
        uses += [(item, len(stages) - 1) for item in self.program.outputs if self._is_verdict]
        carried = [item for item, stage in uses if stage_of.get(item, stage) != stage]
        stored = dict.fromkeys([_NEAREST_TAIL, *self.program.variates, *carried])
        self._rows = {item: row for row, item in enumerate(stored, SLOTS_PER_BLOCK * len(self._blocks))}
        rows = SLOTS_PER_BLOCK * len(self._blocks) + len(stored)
        self.tile = 64 * min(4, max(1, _TILE_BYTES * 8 // (64 * rows * self.lanes.bits)))
        self.scratch_elements = rows * self.tile

    def _cell(self, body: Function, row: str | int, lane: str) -> str:
        start = body.let(f"mul i64 {row}, {self.tile}")
        return body.address(self.lanes.element, "%scratch", body.let(f"add i64 {start}, {lane}"))

    def _load(self, body: Function, lane: str, item: Node) -> str:
        lanes = self.lanes
        if item.op == "input":
            return body.let(
                f"load {lanes.floats}, ptr {self._in_rows(body, '%queue', item.value, lane)}, align 4"
            )
        if item in self.program.columns:
            return body.splat(
                lanes.count,
                lanes.element,
                body.load(lanes.element, "%parameters", self.program.columns[item]),
            )
        return body.let(
            f"load {lanes.type_of(item)}, ptr {self._cell(body, self._rows[item], lane)}, align 16"
        )

    def _store(self, body: Function, lane: str, item: Node, value: str) -> None:
        cell = self._cell(body, self._rows[item], lane)
        body.do(f"store {self.lanes.type_of(item)} {value}, ptr {cell}, align 16")

    @contextmanager
    def _over_tile(self, body: Function) -> Iterator[tuple[str, VectorWriter]]:
        with body.loop(self.tile, self.lanes.count) as lane:
            yield lane, VectorWriter(body, self.lanes, partial(self._load, body, lane))

    def _write_draw(self) -> None:
        with self._module.function("draw", "i64 %seed, i64 %start, ptr noalias %scratch") as body:
            if self.lanes.bits == 32:
                with self._over_tile(body) as (lane, _):
                    self._store(body, lane, _NEAREST_TAIL, self.lanes.number(1))
            if not self._blocks:
                return
            philox = PhiloxWriter(body, self.lanes)
            with body.loop(len(self._blocks)) as place:
                block = body.load("i64", self._module.integers(self._blocks), place)
                first_row = body.let(f"mul i64 {place}, {SLOTS_PER_BLOCK}")
                with body.loop(self.tile, philox.count) as lane:
                    for word, tail in enumerate(philox.tails(block, lane)):
                        cell = self._cell(body, body.let(f"add i64 {first_row}, {word}"), lane)
                        body.do(f"store {philox.floats} {tail}, ptr {cell}, align 16")

    def _write_variates(self, kind: str) -> None:
        floats = self.lanes.floats
        first_rows = {block: SLOTS_PER_BLOCK * place for place, block in enumerate(self._blocks)}
        variates = [item for item in self.program.variates if item.value[0] == kind]
        slots = [divmod(item.value[1], SLOTS_PER_BLOCK) for item in variates]
        sources = self._module.integers([first_rows[block] + word for block, word in slots])
        targets = self._module.integers([self._rows[item] for item in variates])
        with self._module.function(kind, "ptr noalias %scratch") as body, body.loop(len(variates)) as place:
            source, target = body.load("i64", sources, place), body.load("i64", targets, place)
            with self._over_tile(body) as (lane, writer):
                tail = body.let(f"load {floats}, ptr {self._cell(body, source, lane)}, align 16")
                if self.lanes.bits == 32:
                    nearest = writer.smaller_size(tail, writer.value(_NEAREST_TAIL))
                    self._store(body, lane, _NEAREST_TAIL, nearest)
                variate = writer.inline(self.program.formulas[kind], tail)
                body.do(f"store {floats} {variate}, ptr {self._cell(body, target, lane)}, align 16")

    def _write_stage(self, name: str, nodes: Sequence[Node], counts: bool) -> None:
        with self._module.function(name, _STAGE) as body, self._over_tile(body) as (lane, writer):
            offset = body.let(f"add i64 %offset, {lane}")
            for item in nodes:
                if item.op == "store":
                    cell = self._in_rows(body, "%output", item.value, lane)
                    body.do(f"store {self.lanes.floats} {writer.value(item.args[0])}, ptr {cell}, align 4")
                    continue
                if item.op == "accumulate":
                    self._write_sum(body, offset, item.value, writer.value(item.args[0]))
                    continue
                value = writer.compute(item)
                if item in self._rows:
                    self._store(body, lane, item, value)
            if counts:
                self._write_count(body, offset, *map(writer.value, self.program.outputs))

    def _in_rows(self, body: Function, rows: str, row: int, lane: str) -> str:
        tiles = body.let(f"udiv i64 {body.let(f'add i64 %count, {self.tile - 1}')}, {self.tile}")
        start = body.let(f"add i64 {body.let(f'mul i64 {tiles}, {row * self.tile}')}, %offset")
        return body.address(self.lanes.element, rows, body.let(f"add i64 {start}, {lane}"))

    def _write_sum(self, body: Function, offset: str, row: int, value: str) -> None:
        let, lanes = body.let, self.lanes
        left = body.splat(
            lanes.count, "double", let(f"sitofp i64 {let(f'sub i64 %count, {offset}')} to double")
        )
        places = ", ".join(f"double {lane}.0" for lane in range(lanes.count))
        wanted = let(f"fcmp olt {lanes.floats} <{places}>, {left}")
        terms = let(f"select {lanes.masks} {wanted}, {lanes.floats} {value}, {lanes.floats} zeroinitializer")
        # These are small whole numbers, so adding them in any order is exact.
        reduce = f"double @llvm.vector.reduce.fadd.v{lanes.count}f64"
        body.module.declare(f"declare {reduce}(double, {lanes.floats})")
        total = let(
            f"fptosi double {let(f'call reassoc {reduce}(double -0.0, {lanes.floats} {terms})')} to i64"
        )
        cell = body.address("i64", "%output", row)
        added = let(f"add i64 {let(f'load i64, ptr {cell}')}, {total}")
        body.do(f"store i64 {added}, ptr {cell}")

    def _write_count(self, body: Function, offset: str, safe: str, failed: str) -> None:
        let, lanes = body.let, self.lanes

        def bits(mask: str) -> str:
            packed = let(f"bitcast {lanes.masks} {mask} to i{lanes.count}")
            return packed if lanes.count == 64 else let(f"zext i{lanes.count} {packed} to i64")

        def update(field: int, operation: str, amount: str) -> None:
            cell = body.address("i64", "%output", let(f"add i64 {let('mul i64 %case, 3')}, {field}"))
            new = body.call(
                "i64", f"llvm.{operation}.i64", ("i64", let(f"load i64, ptr {cell}")), ("i64", amount)
            )
            body.do(f"store i64 {new}, ptr {cell}")

        unsafe = bits(let(f"xor {lanes.masks} {safe}, splat (i1 true)"))
        with body.rarely(let(f"icmp ne i64 {unsafe}, 0")):
            # The last tile runs past the end of the range.
            left = body.call("i64", "llvm.usub.sat.i64", ("i64", "%count"), ("i64", offset))
            some = let(f"xor i64 {let(f'shl i64 -1, {left}')}, -1")
            wanted = let(f"select i1 {let(f'icmp ult i64 {left}, 64')}, i64 {some}, i64 -1")
            unsafe = let(f"and i64 {unsafe}, {wanted}")
            failures = let(f"and i64 {unsafe}, {bits(failed)}")
            update(1, "uadd.sat", body.call("i64", "llvm.ctpop.i64", ("i64", failures)))
            rest = let(f"xor i64 {unsafe}, {failures}")
            with body.rarely(let(f"icmp ne i64 {rest}, 0")):
                if lanes.bits == 64:
                    update(2, "uadd.sat", body.call("i64", "llvm.ctpop.i64", ("i64", rest)))
                    lane = body.call("i64", "llvm.cttz.i64", ("i64", rest), ("i1", "true"))
                    update(3, "umin", let(f"add i64 {let(f'add i64 %start, {offset}')}, {lane}"))
                else:
                    length = let("load i64, ptr %output")
                    entry = body.address("[3 x i64]", "%queue", length)
                    for field, value in enumerate(("%case", offset, rest)):
                        body.do(f"store i64 {value}, ptr {body.address('i64', entry, field)}")
                    body.do(f"store i64 {let(f'add i64 {length}, 1')}, ptr %output")

    def _write_kernel(self) -> None:
        kinds = list(dict.fromkeys(item.value[0] for item in self.program.variates))
        stages = self._shared + self._per_case
        self._write_draw()
        for kind in kinds:
            self._write_variates(kind)
        for number, stage in enumerate(stages):
            self._write_stage(f"stage{number}", stage, self._is_verdict and number == len(stages) - 1)

        header = f"i64 %seed, i64 %start, i64 %count, i64 %cases, {_BUFFERS}"
        with self._module.function("kernel", header, "i64") as body:

            def run_stages(numbers: range, offset: str, case: str) -> None:
                row = body.address(
                    f"[{self.program.parameters.shape[1]} x {self.lanes.element}]", "%parameters", case
                )
                place = f"i64 %start, i64 {offset}, i64 %count, i64 {case}"
                buffers = f"ptr {row}, ptr %tables, ptr %scratch, ptr %output, ptr %queue"
                for number in numbers:
                    body.do(f"call void @stage{number}({place}, {buffers})")

            with body.loop("%count", self.tile) as offset:
                if self._is_verdict:
                    worst = body.let(f"mul i64 %cases, {self.tile // self.lanes.count}")
                    needed = body.let(f"add i64 {worst}, {body.let('load i64, ptr %output')}")
                    with body.rarely(body.let(f"icmp ugt i64 {needed}, {QUEUE_ENTRIES}")):
                        body.do(f"ret i64 {offset}")
                body.do(
                    f"call void @draw(i64 %seed, i64 {body.let(f'add i64 %start, {offset}')}, ptr %scratch)"
                )
                for kind in kinds:
                    body.do(f"call void @{kind}(ptr %scratch)")
                run_stages(range(len(self._shared)), offset, "0")
                with body.loop("%cases") as case:
                    run_stages(range(len(self._shared), len(stages)), offset, case)
            body.do("ret i64 %count")
