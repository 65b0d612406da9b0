"""Crude Monte Carlo."""

import math
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_reliability.arrays import AnyArray, Ints
from gpu_reliability.backends.black_box import TRIAL_CALLS, BlackBox
from gpu_reliability.backends.protocol import Backend, Counter, Job, Tally
from gpu_reliability.backends.registry import open_backend
from gpu_reliability.frozen import FrozenMap
from gpu_reliability.graph.node import Node
from gpu_reliability.methods.entry import Options, Progress, method
from gpu_reliability.model.model import Model
from gpu_reliability.options import DEFAULT_TARGET_COV
from gpu_reliability.results import Result, reliability_index
from gpu_reliability.simulation.binomial import binomial_cov, lower_bound, upper_bound
from gpu_reliability.simulation.shares import Shares, counted_shares, shares_of_rows
from gpu_reliability.tables.table import describe

DEFAULT_MOST_SAMPLES = 10**9
# With fewer failures or survivors than this, the estimated cov is itself too rough to stop on.
_FEWEST_EVENTS = 10


@method("monte-carlo")
def monte_carlo(model: Model, options: Options, progress: Progress | None) -> list[Result]:
    """Estimate the failure probability by counting failed samples.

    Draws `samples`, or stops when the estimate's cov is down to `target_cov`; given both, `samples` is
    the most it draws. Given neither, the target is 0.05. A missing `seed` is drawn and reported.
    `on_nan` is "stop", "failed" or "safe". Options left out come from the problem file's [analysis].

    `backend` ("auto", "cuda", "cpu", "numpy"), `precision` ("auto", "float64"), `threads`, `devices`
    and `batch_size` change the speed, never the count. `progress(done, total)` is called as the run
    goes, from any thread.
    """
    backend, notes = open_backend(options)
    box = None
    if not isinstance(model.limit_state, Node):
        box = BlackBox(model, backend, options.get("threads"), options.get("batch_size"))
    return Counting(model, options, progress, backend, box).results(
        [*notes, *(box.notes if box else ()), *model.notes]
    )


def _pauses(most: int, has_target: bool) -> Iterator[int]:
    """The sample counts at which a run may stop. They depend on nothing else, so all back ends agree."""
    count = 256 if has_target else 2**20
    while count < most:
        yield count
        count += 1 << (count.bit_length() - 3) if has_target else 3 * count
    yield most


class Counting:
    """One run over all the cases. `hopeless(failures, samples)` may end some of them early."""

    def __init__(
        self,
        model: Model,
        options: Options,
        progress: Progress | None,
        backend: Backend,
        box: BlackBox | None,
        hopeless: Callable[[Ints, int], AnyArray] | None = None,
    ) -> None:
        self._began = time.perf_counter()
        self.model, self._progress = model, progress
        self.most: int = options.get("samples", DEFAULT_MOST_SAMPLES)
        self.target: float | None = options.get(
            "target_cov", None if "samples" in options else DEFAULT_TARGET_COV
        )
        self.seed: int = options.get("seed", secrets.randbits(48))
        self.on_nan: str = options.get("on_nan", "stop")
        self.backend, self._box, self._hopeless = backend, box, hopeless
        self.counter: Counter = box or backend.counter(model.g(model.sampled), model.cases)
        self.tally, self.samples = Tally.empty(model.cases), np.zeros(model.cases, np.int64)
        self._done, self._total = 0, self.most * model.cases

    @property
    def failures(self) -> Ints:
        return self.tally.failures + self.tally.nans * (self.on_nan == "failed")

    def _advance(self, work: int) -> None:
        self._done += work
        if self._progress:
            self._progress(self._done, max(self._done, self._total))

    def _reached_target(self) -> Any:
        events = np.minimum(self.failures, self.samples - self.failures)
        enough = (events >= _FEWEST_EVENTS) | (self.samples >= min(self.most, 2**20))
        return enough & (binomial_cov(self.failures, self.samples) <= (self.target or 0))

    def _sample(self) -> None:
        active, start = np.arange(self.model.cases), 0
        for stop in _pauses(self.most, self.target is not None):
            self.tally.add(self.counter.tally(Job(self.seed, start, stop, active, self._advance)), active)
            self.samples[active], start = stop, stop
            ended = (self.tally.nans > 0) & (self.on_nan == "stop")
            if self.target:
                ended |= self._reached_target()
            if self._hopeless:
                ended |= self._hopeless(self.failures, stop)
            active = active[~ended[active]]
            needed = np.full(len(active), float(self.most))
            if self.target:
                expected = stop * (binomial_cov(self.failures[active], stop) / self.target) ** 2
                needed = np.clip(expected, stop, needed)
            self._total = self._done + int(np.sum(needed - stop))
            if not len(active):
                break
        self._total = self._done
        self._advance(0)

    def _nan_sample(self, case: int) -> Mapping[str, float]:
        single, index = self.model.only(case), int(self.tally.first_nan[case])
        reference, _ = open_backend({"backend": "numpy"})
        values = reference.sampler(list(single.sampled.values()))(self.seed, index, index + 1)
        return FrozenMap(zip(single.variables, values[:, 0].tolist(), strict=True))

    def _verdict(self, failures: int, samples: int, cov: float, high: float) -> tuple[str, list[str]]:
        if failures == 0:
            bound = f"pf is below {high:.3g} and the index above {reliability_index(high):.3f}"
            return "no-failures", [
                f"no sample failed: {bound}, with 97.5 % confidence; draw more for an estimate"
            ]
        if failures == samples:
            return "all-failed", [
                "every sample failed: check that the limit state is below zero only on failure"
            ]
        if self.target and cov > self.target:
            needed = samples * (cov / self.target) ** 2
            return "target-not-reached", [
                f"the cov is {cov:.3g}, not {self.target:g}: allow about {needed:.1e} samples"
            ]
        if failures < _FEWEST_EVENTS:
            return "ok", [f"only {failures} of the samples failed: rely on the interval, not on pf"]
        return "ok", []

    def mode_shares(self, cases: Ints) -> dict[int, Shares]:
        if self._box and len(cases):
            return shares_of_rows(self.model, self._box)
        return counted_shares(self.model, self.backend, self.seed, cases, self.tally.failures, self.samples)

    def results(self, notes: Sequence[str], with_shares: bool = True) -> list[Result]:
        self._sample()
        modes = self.mode_shares(np.arange(self.model.cases * with_shares))
        failed, unsure = self.failures, self.tally.nans * (self.on_nan == "stop")
        lows, highs = lower_bound(failed, self.samples), upper_bound(failed + unsure, self.samples)
        covs = binomial_cov(failed, self.samples)
        shares = (time.perf_counter() - self._began) * self.samples / self.samples.sum(dtype=float)
        results = []
        for case in range(self.model.cases):
            failures, samples, nans = int(failed[case]), int(self.samples[case]), int(self.tally.nans[case])
            pf, cov, high = failures / samples, float(covs[case]), float(highs[case])
            status, warnings = self._verdict(failures, samples, cov, high)
            nan_sample = self._nan_sample(case) if nans else None
            if nan_sample:
                found = (
                    f"g is NaN for {nans:,} of {samples:,} samples, first at sample "
                    f"{self.tally.first_nan[case]} ({describe(nan_sample)})"
                )
                if self.on_nan == "stop":
                    status, pf, cov = "nan", math.nan, math.nan
                    warnings = [f'{found}; mend the limit state, or set on_nan to "failed" or "safe"']
                else:
                    warnings.append(f"{found}; they are counted as {self.on_nan}")
            results.append(
                Result(
                    case=self.model.label(case),
                    method="monte-carlo",
                    estimator="monte-carlo",
                    calls=samples + TRIAL_CALLS * bool(self._box),
                    status=status,
                    warnings=(*warnings, *notes),
                    pf=pf,
                    beta=reliability_index(pf),
                    cov=cov,
                    pf_interval=(float(lows[case]), high),
                    beta_interval=(reliability_index(high), reliability_index(float(lows[case]))),
                    samples=samples,
                    failures=failures,
                    seed=self.seed,
                    backend=self.backend.name,
                    seconds=float(shares[case]),
                    precision=self.counter.precision(case),
                    evaluation=self._box.evaluation if self._box else "graph",
                    nan_count=nans,
                    nan_sample=nan_sample,
                    **modes.get(case, {}),
                )
            )
        return results
