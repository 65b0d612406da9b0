"""Counts the failed samples of every case, in slices between which a run can be saved or stopped."""

import copy
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Ints
from gpu_reliability._util.frozen import FrozenMap
from gpu_reliability.engine.backends.black_box import TRIAL_CALLS, BlackBox
from gpu_reliability.engine.backends.protocol import Backend, Counter, Given, Job, Tally
from gpu_reliability.engine.backends.scheduling import Pace
from gpu_reliability.engine.registry import reference_backend
from gpu_reliability.engine.runs.run import Run
from gpu_reliability.engine.runs.shards import shard_range
from gpu_reliability.graph.node import Node
from gpu_reliability.methods.sampling.binomial import binomial_cov
from gpu_reliability.methods.sampling.shares import Shares, counted_shares, shares_of_rows
from gpu_reliability.methods.sampling.verdicts import FEWEST_EVENTS, counted_as_failed, verdicts
from gpu_reliability.model.model import Model
from gpu_reliability.options import Sampling
from gpu_reliability.results.result import Finding, History, Shard
from gpu_reliability.results.status import Status

DEFAULT_MOST_SAMPLES = 10**9
_FIRST_SLICE, _LEAST_SLICE = 2**16, 4096
_MOST_TRACED = 1000


@dataclass(frozen=True)
class Counts:
    """The whole state of a count. It is replaced in one step, so that Ctrl-C cannot catch it half updated."""

    samples: Ints
    tally: Tally
    seconds: float = 0.0

    def with_more(self, found: Tally, cases: Ints, samples: int, seconds: float) -> "Counts":
        new = copy.deepcopy(self)
        new.tally.add(found, cases)
        new.samples[cases] = samples
        return replace(new, seconds=seconds)


def pauses(most: int, often: bool) -> Iterator[int]:
    """The sample counts at which a run may stop. They depend on nothing else, so all back ends agree."""
    count = 256 if often else 2**20
    while count < most:
        yield count
        count += 1 << (count.bit_length() - 3) if often else 3 * count
    yield most


def named_sample(variables: Mapping[str, Node], seed: int, index: int, case: int = 0) -> Mapping[str, float]:
    reference = reference_backend()
    values = reference.sampler(list(variables.values()))(seed, index, index + 1, Given(case))
    return FrozenMap(zip(variables, values[:, 0].tolist(), strict=True))


class Counting:
    """One run over all the cases. `hopeless(failures, samples)` may end some of them early."""

    def __init__(
        self,
        model: Model,
        sampling: Sampling,
        run: Run,
        backend: Backend,
        black_box: BlackBox | None,
        hopeless: Callable[[Ints, int], AnyArray] | None = None,
    ) -> None:
        began, self.model, self._run, self._sampling = time.perf_counter(), model, run, sampling
        whole = range(sampling.samples or DEFAULT_MOST_SAMPLES)
        self._range = shard_range(sampling) if sampling.shard else whole
        self._most = len(self._range)
        self._target = sampling.target
        self._seed, self._on_nan = run.seed, sampling.on_nan
        self._backend, self._black_box, self._hopeless = backend, black_box, hopeless
        if black_box and run.checkpoint:
            run.check_black_box(black_box.probe())
        self.counts = run.recall("counts", Counts) or Counts(
            np.zeros(model.cases, np.int64), Tally.empty(model.cases)
        )
        run.check_samples(int(self.counts.samples.max()), self._most)
        self._counter: Counter = black_box or backend.counter(model.g(model.sampled), model.cases)
        self._began = began - self.counts.seconds
        self._trace: list[Counts] = []
        self._unfinished = np.ones(model.cases, bool)
        self._done, self._total = sum(self.counts.samples.tolist()), self._most * model.cases

    def _advance(self, work: int) -> None:
        self._done += work
        self._run.report(self._done, self._total)
        self._run.check_within_slice()

    def _may_end(self, failures: Ints, pause: int) -> AnyArray:
        ended = (self.counts.tally.nans > 0) & (self._on_nan == "stop")
        if self._target:
            events = np.minimum(failures, pause - failures)
            enough = (events >= FEWEST_EVENTS) | (pause >= min(self._most, 2**20))
            ended |= enough & (binomial_cov(np.minimum(failures, pause), pause) <= self._target)
        return ended | (self._hopeless(failures, pause) if self._hopeless else False) | (pause == self._most)

    def _count_up_to(self, pause: int, pace: Pace) -> None:
        """After a resumption the cases may stand at different samples. The hindmost go first."""
        first, least = self._range.start, self._black_box.least_slice if self._black_box else _LEAST_SLICE
        while len(behind := np.flatnonzero(self._unfinished & (self.counts.samples < pause))):
            places = self.counts.samples[behind]
            start = int(places.min())
            cases, stop = behind[places == start], int(places[places > start].min(initial=pause))
            for part in self._run.slices(range(start, stop), pace, len(cases), least):
                outlook = (pause if self._target else self._most) - part.stop
                job = Job(self._seed, first + part.start, first + part.stop, cases, self._advance, outlook)
                found = self._counter.tally(job)
                self.counts = self.counts.with_more(
                    found, cases, part.stop, time.perf_counter() - self._began
                )
                self._run.keep("counts", self.counts)
                if self.model.cases <= _MOST_TRACED and (
                    not self._trace or part.stop > 1.05 * self._trace[-1].samples.max()
                ):
                    self._trace.append(self.counts)

    def _sample(self) -> None:
        pace = Pace(1 if self._black_box else _FIRST_SLICE, 1.0)
        for pause in pauses(self._most, bool(self._target or self._hopeless)):
            self._count_up_to(pause, pace)
            samples, failures = self.counts.samples, counted_as_failed(self.counts.tally, self._on_nan)
            self._unfinished &= ~(self._may_end(failures, pause) & (samples == pause))
            if not self._unfinished.any():
                break
            samples, failures = samples[self._unfinished], failures[self._unfinished]
            needed = np.full(len(samples), float(self._most))
            if self._target:
                needed = np.clip(
                    samples * (binomial_cov(failures, samples) / self._target) ** 2, samples, needed
                )
            self._total = self._done + int(np.sum(needed - samples))
        self._run.report(self._done, self._done)

    def _nan_sample(self, case: int) -> Mapping[str, float] | None:
        if not self.counts.tally.nans[case]:
            return None
        return named_sample(self.model.only(case).sampled, self._seed, int(self.counts.tally.first_nan[case]))

    def mode_shares(self, cases: Ints) -> dict[int, Shares]:
        if self._black_box and len(cases):
            return shares_of_rows(self.model, self._black_box)
        failures, samples = self.counts.tally.failures, self.counts.samples
        return counted_shares(
            self.model, self._backend, self._seed, self._range.start, cases, failures, samples
        )

    def _shard(self, case: int, notes: Sequence[str]) -> Shard | None:
        if not (self._sampling.shard and self._sampling.samples):
            return None
        (index, count), tally = self._sampling.shard, self.counts.tally
        first_nan = int(tally.first_nan[case]) if tally.nans[case] else None
        return Shard(index, count, self._sampling.samples, self._on_nan, first_nan, tuple(notes))

    def _history(self) -> AnyArray:
        """By case, point and (samples, failures)."""
        points = [
            (one.samples, counted_as_failed(one.tally, self._on_nan)) for one in (*self._trace, self.counts)
        ]
        return np.array(points, float).transpose(2, 0, 1)

    def results(self, notes: Sequence[str], with_shares: bool = True) -> list[Finding]:
        with self._run.stoppable():
            self._sample()
        model, samples, stopped = self.model, self.counts.samples, self._run.stopped
        modes = self.mode_shares(np.arange(model.cases if with_shares and not stopped else 0))
        seconds = (time.perf_counter() - self._began) * samples / max(samples.sum(dtype=float), 1)
        nan_samples = [self._nan_sample(case) for case in range(model.cases)]
        history, results = self._history(), []
        for case, fields in enumerate(
            verdicts(self.counts.tally, samples, self._on_nan, self._target, nan_samples)
        ):
            if stopped and self._unfinished[case] and fields["status"] != Status.NAN:
                own = fields["warnings"][-1:] if fields["nan_count"] else ()
                fields |= {"status": stopped, "warnings": (self._run.why_stopped, *own)}
            if shard := self._shard(case, notes):
                fields["warnings"] += (
                    f"this is only shard {shard.index}/{shard.count}: merge it with the others",
                )
            fields["warnings"] += tuple(notes)
            results.append(
                Finding(
                    **fields,
                    case=model.label(case),
                    method="monte-carlo",
                    estimator="monte-carlo",
                    calls=fields["samples"] + (TRIAL_CALLS if self._black_box else 0),
                    seed=self._seed,
                    backend=self._backend.name,
                    seconds=float(seconds[case]),
                    precision=self._counter.precision(case),
                    evaluation=self._black_box.evaluation if self._black_box else "graph",
                    shard=shard,
                    _history=History(history[case]),
                    **modes.get(case, {}),
                )
            )
        return results
