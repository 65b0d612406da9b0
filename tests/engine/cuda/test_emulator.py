"""The emulator is only evidence if it catches faults, so these plant some."""

import numpy as np
import pytest

import gpu_reliability as gr
from gpu_reliability.engine.cuda.kernels import count_kernel
from gpu_reliability.engine.kernels.exact import exact_verdict
from tests.emulator import ptx
from tests.helpers import NUMPY, R_AND_S, counts, graph_of

G = graph_of(gr.Problem("sqrt(S) - R / 4", R_AND_S))
PROGRAM = exact_verdict(G, 1)
SOURCE = count_kernel(PROGRAM).text
SAMPLES = range(2**33 + 5, 2**33 + 1206)
BARRIER = "__syncthreads();"


@pytest.fixture
def launch(emulator_tools, nvrtc):
    def run(source=SOURCE, grid=3, block=256, count_type=np.uint32, cells=4):
        tallies = np.array([0, 0, 2**63 - 1, 0][:cells], np.uint64)
        place = map(np.uint32, (7, 0, SAMPLES.start >> 32, SAMPLES.start % 2**32))
        data = PROGRAM.parameters, PROGRAM.tables, count_type(len(SAMPLES)), np.uint32(1), tallies
        ptx.load(nvrtc.build(source, "compute_89").ptx).run("count_all", grid, block, *place, *data)
        return tuple([int(count)] for count in tallies[:3])

    return run


@pytest.mark.parametrize(("grid", "block"), [(1, 32), (3, 256), (7, 96), (40, 256)])
def test_any_geometry_gives_the_reference_counts(launch, grid, block):
    assert launch(grid=grid, block=block) == counts(NUMPY, G, SAMPLES)


@pytest.mark.parametrize("which", [0, 1])
def test_a_missing_barrier_is_caught(launch, which):
    parts = SOURCE.split(BARRIER)
    parts[which : which + 2] = [parts[which] + parts[which + 1]]
    with pytest.raises(ptx.KernelFault, match="barrier is missing"):
        launch(BARRIER.join(parts))


def test_unset_shared_memory_is_caught(launch):
    with pytest.raises(ptx.KernelFault, match="before it was written"):
        launch(SOURCE.replace("failures[c] = nans[c] = 0;", "nans[c] = 0;"))


def test_a_write_past_a_buffer_is_caught(launch):
    with pytest.raises(ptx.KernelFault, match="outside"):
        launch(cells=2)


def test_an_argument_of_the_wrong_size_is_caught(launch):
    with pytest.raises(ptx.KernelFault, match="argument sizes"):
        launch(count_type=np.int64)


def test_a_missing_bounds_check_changes_the_counts(launch):
    assert launch(SOURCE.replace("offset < count", "offset - threadIdx.x < count")) != counts(
        NUMPY, G, SAMPLES
    )


def test_an_unknown_instruction_is_an_error(emulator_tools):
    with pytest.raises(NotImplementedError, match="wmma"):
        ptx.load(".entry k() { wmma.load.b32 %r1, %r2; }")


def test_a_wrong_argument_type_through_cupy_changes_the_counts(double, monkeypatch):
    from gpu_reliability.engine.cuda import signature

    options = {"backend": "cuda", "devices": (0,), "precision": "float64"}
    assert counts(options, G, SAMPLES) == counts(NUMPY, G, SAMPLES)
    checked = signature._checked
    monkeypatch.setattr(signature, "_checked", lambda *a: float(a[2]) if "key0" in a[0] else checked(*a))
    assert counts(options, G, SAMPLES) != counts(NUMPY, G, SAMPLES)
