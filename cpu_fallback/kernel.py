"""Writes one program as a CPU kernel.

The kernel works on a *tile* of samples small enough for the first-level cache. Short loops draw the
tile's signed tails and turn them into variates, in rows of a scratch buffer. Then *stages* evaluate the
graph: first the part that all cases share, then the rest for each case. Short loops keep their values
in registers, and keep the compile time linear in the size of the problem.

    samples_done = kernel(seed, start, count, cases, parameters, tables, scratch, output, queue)

For a verdict, `output` is laid out as counting.py says. The filter puts the offsets of what it cannot call
in each case's row of `queue`, and returns early rather than overfill one. A float64 kernel that is written
`from_queue` settles those samples and no others. For values, `output` has a row of `count` rounded up to
whole tiles for each, and `queue` holds the inputs in the same way. For sums, `output` has a row of
int64 for each task.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from cpu_fallback import counting, philox
from cpu_fallback.assembly import Function, Module
from cpu_fallback.lanes import Lanes
from cpu_fallback.octaves import TAKE_WORDS
from cpu_fallback.target import Target
from cpu_fallback.vectors import VectorWriter
from gpu_reliability.engine.kernels.program import Program
from gpu_reliability.engine.stream import SLOTS_PER_BLOCK
from gpu_reliability.graph.node import Node, node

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
    def __init__(self, program: Program, target: Target, from_queue: bool = False) -> None:
        self.program, self.lanes, self._from_queue = program, Lanes(program, target), from_queue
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
        fitting = 64 * max(1, _TILE_BYTES * 8 // (64 * rows * self.lanes.bits))
        # A queue is short, and so is a replicate of quasi-random inputs.
        is_short = self._from_queue or (self.program.outputs[0].op == "accumulate" and not self._blocks)
        self.tile = min(fitting, 64 if is_short else counting.LARGEST_TILE)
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
        value = body.let(
            f"load {lanes.type_of(item)}, ptr {self._cell(body, self._rows[item], lane)}, align 16"
        )
        return self._as_tail(body, value) if item is _NEAREST_TAIL else value

    def _as_tail(self, body: Function, word: str) -> str:
        return body.let(f"fmul {self.lanes.floats} {word}, {self.lanes.number(2.0**-32)}")

    def _store(self, body: Function, lane: str, item: Node, value: str) -> None:
        cell = self._cell(body, self._rows[item], lane)
        body.do(f"store {self.lanes.type_of(item)} {value}, ptr {cell}, align 16")

    @contextmanager
    def _over_tile(self, body: Function) -> Iterator[tuple[str, VectorWriter]]:
        with body.loop(self.tile, self.lanes.count) as lane:
            yield lane, VectorWriter(body, self.lanes, partial(self._load, body, lane))

    def _write_draw(self) -> None:
        """Fills a row for each slot: with signed tails in float64, and with the high words in float32."""
        parameters = "ptr %prepared, i64 %first, ptr %offsets, ptr noalias %scratch"
        with self._module.function("draw", parameters) as body:
            if self.lanes.bits == 32:
                with self._over_tile(body) as (lane, _):
                    self._store(body, lane, _NEAREST_TAIL, self.lanes.number(2.0**32))
            if not self._blocks:
                return
            stream = philox.PhiloxWriter(body, self.lanes.target)
            with body.loop(self.tile, stream.count) as lane:
                if self._from_queue:
                    index = stream.listed("%first", body.address("i32", "%offsets", lane))
                else:
                    index = stream.consecutive(body.let(f"add i64 %first, {lane}"))
                halves = [stream.shared(index, half) for half in range(self.lanes.bits // 32)]
                with body.loop(len(self._blocks)) as place:
                    first_row = body.let(f"mul i64 {place}, {SLOTS_PER_BLOCK}")
                    words = zip(*(stream.block(shared, place) for shared in halves), strict=True)
                    for slot, parts in enumerate(words):
                        cell = self._cell(body, body.let(f"add i64 {first_row}, {slot}"), lane)
                        body.do(f"store {self._drawn(body, stream, *parts)}, ptr {cell}, align 16")

    def _drawn(self, body: Function, stream: philox.PhiloxWriter, high: str, low: str | None = None) -> str:
        let, floats, number = body.let, stream.of(self.lanes.element), self.lanes.number
        drawn = let(f"sitofp {stream.words} {high} to {floats}")
        if low:
            rest = let(f"fadd {floats} {let(f'uitofp {stream.words} {low} to {floats}')}, {number(0.5)}")
            parts = (let(f"fmul {floats} {x}, {number(2.0**-n)}") for x, n in ((drawn, 32), (rest, 64)))
            drawn = let(f"fadd {floats} {', '.join(parts)}")
        return f"{floats} {drawn}"

    def _write_variates(self, kind: str) -> None:
        floats, formula = self.lanes.floats, self.program.formulas[kind]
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
                    nearest = self._cell(body, self._rows[_NEAREST_TAIL], lane)
                    least = writer.smaller_size(tail, body.let(f"load {floats}, ptr {nearest}, align 16"))
                    self._store(body, lane, _NEAREST_TAIL, least)
                    tail = tail if formula is TAKE_WORDS.get(kind) else self._as_tail(body, tail)
                variate = writer.inline(formula, tail)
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
                    counting.write_sum(body, self.lanes, offset, item.value, writer.value(item.args[0]))
                    continue
                value = writer.compute(item)
                if item in self._rows:
                    self._store(body, lane, item, value)
            if counts:
                safe, failed = map(writer.value, self.program.outputs)
                counting.write_count(body, self.lanes, offset, safe, failed, self._from_queue)

    def _in_rows(self, body: Function, rows: str, row: int, lane: str) -> str:
        tiles = body.let(f"udiv i64 {body.let(f'add i64 %count, {self.tile - 1}')}, {self.tile}")
        start = body.let(f"add i64 {body.let(f'mul i64 {tiles}, {row * self.tile}')}, %offset")
        return body.address(self.lanes.element, rows, body.let(f"add i64 {start}, {lane}"))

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
            prepared, shared, width = (
                philox.prepare(body, self._blocks),
                len(self._shared),
                self.program.parameters.shape[1],
            )

            def draw(first: str, offsets: str) -> None:
                body.do(f"call void @draw(ptr {prepared}, i64 {first}, ptr {offsets}, ptr %scratch)")
                for kind in kinds:
                    body.do(f"call void @{kind}(ptr %scratch)")

            def run_stages(numbers: range, offset: str, count: str, case: str) -> None:
                row = body.address(f"[{width} x {self.lanes.element}]", "%parameters", case)
                place = f"i64 %start, i64 {offset}, i64 {count}, i64 {case}"
                buffers = f"ptr {row}, ptr %tables, ptr %scratch, ptr %output, ptr %queue"
                for number in numbers:
                    body.do(f"call void @stage{number}({place}, {buffers})")

            if self._from_queue:
                with body.loop("%cases") as case:
                    count = body.let(f"load i64, ptr {counting.cell(body, case, 'queued')}")
                    with (
                        body.rarely(body.let(f"icmp ne i64 {count}, 0")),
                        body.loop(count, self.tile) as offset,
                    ):
                        draw("%start", counting.queued_at(body, case, offset))
                        run_stages(range(len(stages)), offset, count, case)
            else:
                with body.loop("%count", self.tile) as offset:
                    if self._is_verdict:
                        with body.rarely(body.let(f"icmp ne i64 {body.let('load i64, ptr %output')}, 0")):
                            body.do(f"ret i64 {offset}")
                    draw(body.let(f"add i64 %start, {offset}"), "null")
                    run_stages(range(shared), offset, "%count", "0")
                    with body.loop("%cases") as case:
                        run_stages(range(shared, len(stages)), offset, "%count", case)
            body.do("ret i64 %count")
