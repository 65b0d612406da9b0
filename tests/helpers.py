import csv
import subprocess
import sys
from pathlib import Path

import numpy as np

import gpu_reliability as gr
from gpu_reliability.engine.backends.protocol import Job, to_host
from gpu_reliability.engine.registry import open_backend
from gpu_reliability.graph.evaluation import Evaluator
from gpu_reliability.io.problems.documents import read_document
from gpu_reliability.options import Hardware

ROOT = Path(__file__).parent.parent
CASES = ROOT / "cases"
FIXTURES = ROOT / "tests" / "fixtures"
TABLE5 = CASES / "hollow_cfst" / "table5.toml"
SHIPPED = [path for path in sorted(CASES.glob("*/*.toml")) if "limit_state" in read_document(path)]
NUMPY = {"backend": "numpy"}
STANDARD = gr.Normal(mean=0, std=1)
R_AND_S = {"R": gr.Normal(mean=4, std=1), "S": gr.Normal(mean=2, std=1)}
EVERY_LAW = {
    "a": gr.Normal(mean=0.5, std=1),
    "b": gr.Lognormal(mean=2, cov=0.3),
    "c": gr.Gumbel(mean=1, cov=0.4),
    "d": gr.Weibull(mean=1.5, cov=0.25),
    "e": gr.Gamma(mean=1, cov=0.5),
    "f": gr.Exponential(mean=1),
    "h": gr.Uniform(lower=-1, upper=2),
}


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def graph_of(problem):
    return problem._model.g(problem._model.sampled)


def engine(options):
    """A back end from its options; a back end itself passes through."""
    return open_backend(Hardware(**options))[0] if isinstance(options, dict) else options


def tally(options, g, samples=range(20_001), cases=1, seed=7):
    return engine(options).counter(g, cases).tally(Job(seed, samples.start, samples.stop, np.arange(cases)))


def counts(*args, **kwargs):
    found = tally(*args, **kwargs)
    return found.failures.tolist(), found.nans.tolist(), found.first_nan.tolist()


def run_program(options, program, samples, seed=7):
    backend = engine(options)
    with backend.on_device():
        return to_host(backend.program_sampler(program)(seed, samples.start, samples.stop))


def values(options, outputs, samples=range(2_001), seed=7):
    backend = engine(options)
    with backend.on_device():
        return to_host(backend.sampler(outputs)(seed, samples.start, samples.stop))


def standard_errors(result, exact):
    return abs(result.pf - exact) / np.sqrt(exact * (1 - exact) / result.samples)


def command(*arguments, module="gpu_reliability", **options):
    return subprocess.run(
        [sys.executable, "-m", module, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=ROOT,
        **options,
    )


def problem_file(folder, limit_state="R - S", extra="", variables=None):
    variables = (
        variables or 'R = { dist = "normal", mean = 4, std = 1 }\nS = { dist = "normal", mean = 2, std = 1 }'
    )
    path = folder / "problem.toml"
    path.write_text(f'limit_state = "{limit_state}"\n[variables]\n{variables}\n{extra}\n', encoding="utf-8")
    return path


def normals(count):
    return {f"x{i}": STANDARD for i in range(1, count + 1)}


def benchmark(name):
    """(The problem, its reference pf.)"""
    row = next(row for row in BENCHMARKS if row["file"] == f"{name}.toml")
    return gr.load(CASES / "benchmarks" / row["file"]), float(row["pf"])


def assert_near(result, exact):
    assert result.status == "ok", result
    assert abs(result.pf - exact) <= 4 * result.cov * result.pf, result


class Hidden:
    """An expression behind a function that cannot be traced, which counts the samples it is given."""

    def __init__(self, text, variables, scalar=False, **keywords):
        self._evaluate = Evaluator([gr.Problem(text, variables)._model.limit_state])
        self._convert, self.calls = float if scalar else np.asarray, 0
        self.problem = gr.Problem(self, variables, **keywords)
        self.calls = 0

    def __call__(self, **values):
        values = {name: self._convert(value) for name, value in values.items()}
        first = np.asarray(next(iter(values.values())), float)
        self.calls += first.size
        return self._evaluate(lambda leaf: np.asarray(values[leaf.value], float))[0] + np.zeros_like(first)


BENCHMARKS = rows_of(CASES / "benchmarks" / "references.csv")


def essence(found):
    """Results without what depends on the machine."""
    results = found if isinstance(found, tuple) else [found]
    return [{**one.to_dict(), "seconds": 0, "backend": "", "precision": ""} for one in results]


def stopping_after(reports):
    """A progress callback that presses Ctrl-C."""
    left = iter(range(reports))

    def progress(done, total):
        if next(left, None) is None and done < total:
            raise KeyboardInterrupt

    return progress


def complaints(done):
    """Standard error, without the progress lines of a slow run."""
    return [line for line in done.stderr.splitlines() if not line.endswith(" left")]
