"""The source of each kind of CUDA kernel.

A launch covers `count` samples from (index_high, index_low), and never crosses a multiple of 2**32, so
its loop runs in 32 bits. `tallies` holds TALLY_FIELDS for each case. Blocks count in shared memory and
add to it once, at their end.
"""

from collections.abc import Mapping

from gpu_reliability.engine.backends.precision import CASES_PER_PASS
from gpu_reliability.engine.cuda.expressions import Statements
from gpu_reliability.engine.cuda.signature import KernelSource, declaration
from gpu_reliability.engine.kernels.program import Program

BLOCK = 256
TALLY_FIELDS = ("failures", "nans", "first_nan", "rechecked")

_RANGE = dict.fromkeys(("key0", "key1", "index_high", "index_low"), "u32")
_QUEUE = {"queue": "u64*", "lengths": "u64*", "launch": "u32", "capacity": "u32"}
_EACH_ITEM = (
    "for (u32 {0} = blockIdx.x * blockDim.x + threadIdx.x; {0} < count; {0} += gridDim.x * blockDim.x)"
)
_EACH_SAMPLE = _EACH_ITEM.format("offset")
_EACH_COUNTER = "for (u32 c = threadIdx.x; c < cases; c += blockDim.x)"


def _cell(field: str) -> str:
    return f"&tallies[{len(TALLY_FIELDS)} * c + {TALLY_FIELDS.index(field)}]"


def _source(name: str, code: Statements, own: Mapping[str, str], body: str) -> KernelSource:
    parameters = {**_RANGE, "parameters": f"const {code.real}*", "tables": f"const {code.real}*", **own}
    # Asking for only one resident block lets ptxas take more registers rather than spill.
    header = f'extern "C" __global__ void __launch_bounds__({BLOCK}, 1) {name}({declaration(parameters)})'
    return KernelSource(name, parameters, f"{code.prelude()}\n{header} {{{body}}}\n")


def _row(program: Program) -> str:
    width = program.parameters.shape[1]
    if program.bits == 32:
        return f"const float4* row = (const float4*)parameters + c * {width // 4};"
    return f"const double* row = parameters + c * {width};"


def _each_case(program: Program) -> str:
    return "#pragma unroll 1\nfor (u32 c = 0; c < cases; ++c)" if program.cases > 1 else "const u32 c = 0;"


def filter_kernel(program: Program) -> KernelSource:
    """Counts sure failures in float32, and queues (case, offset) for what it cannot call.

    lengths[launch] goes on counting past `capacity`, so a full queue is always seen.
    """
    code = Statements(program)
    shared, per_case = code.write(program.shared), code.write(program.per_case)
    safe, failed = map(code.name, program.outputs)
    body = f"""
__shared__ u32 failures[{CASES_PER_PASS}];
{_EACH_COUNTER} failures[c] = 0;
__syncthreads();
{_EACH_SAMPLE} {{
const u32 index = index_low + offset;
float nearest_tail = 1.0f;
{shared}
{_each_case(program)} {{
{_row(program)}
{per_case}
if (__builtin_expect(!{safe}, 0)) {{
    if ({failed}) {{
        atomicAdd(&failures[c], 1u);
    }} else {{
        const u64 place = atomicAdd(&lengths[launch], 1ull);
        if (place < capacity) queue[place] = (u64)c << 32 | offset;
    }}
}}
}}
}}
__syncthreads();
{_EACH_COUNTER} if (failures[c]) atomicAdd({_cell("failures")}, (u64)failures[c]);
"""
    return _source("filter", code, {"count": "u32", "cases": "u32", "tallies": "u64*", **_QUEUE}, body)


def recheck_kernel(program: Program) -> KernelSource:
    """Settles the filter's queue in float64. It leaves an overfull queue, as the host redoes that launch."""
    code = Statements(program)
    statements = code.write(program.shared + program.per_case)
    safe, failed = map(code.name, program.outputs)
    body = f"""
const u32 count = lengths[launch] <= capacity ? (u32)lengths[launch] : 0u;
{_EACH_ITEM.format("place")} {{
const u32 c = (u32)(queue[place] >> 32), index = index_low + (u32)queue[place];
{_row(program)}
{statements}
atomicAdd({_cell("rechecked")}, 1ull);
if ({failed}) {{
    atomicAdd({_cell("failures")}, 1ull);
}} else if (!{safe}) {{
    atomicAdd({_cell("nans")}, 1ull);
    atomicMin({_cell("first_nan")}, (u64)index_high << 32 | index);
}}
}}
"""
    return _source("recheck", code, {"tallies": "u64*", **_QUEUE}, body)


def count_kernel(program: Program) -> KernelSource:
    """Counts a whole range in float64."""
    code = Statements(program)
    shared, per_case = code.write(program.shared), code.write(program.per_case)
    safe, failed = map(code.name, program.outputs)
    body = f"""
__shared__ u32 failures[{CASES_PER_PASS}], nans[{CASES_PER_PASS}], first_nan[{CASES_PER_PASS}];
{_EACH_COUNTER} {{ failures[c] = nans[c] = 0; first_nan[c] = ~0u; }}
__syncthreads();
{_EACH_SAMPLE} {{
const u32 index = index_low + offset;
{shared}
{_each_case(program)} {{
{_row(program)}
{per_case}
if ({failed}) {{
    atomicAdd(&failures[c], 1u);
}} else if (!{safe}) {{
    atomicAdd(&nans[c], 1u);
    atomicMin(&first_nan[c], index);
}}
}}
}}
__syncthreads();
{_EACH_COUNTER} {{
    if (failures[c]) atomicAdd({_cell("failures")}, (u64)failures[c]);
    if (nans[c]) {{
        atomicAdd({_cell("nans")}, (u64)nans[c]);
        atomicMin({_cell("first_nan")}, (u64)index_high << 32 | first_nan[c]);
    }}
}}
"""
    return _source("count_all", code, {"count": "u32", "cases": "u32", "tallies": "u64*"}, body)


def _one_case(program: Program, code: Statements) -> str:
    return f"""
{_EACH_SAMPLE} {{
const u32 index = index_low + offset, c = 0;
float nearest_tail = 1.0f;
{_row(program)}
{code.write(program.shared + program.per_case)}
}}
"""


def values_kernel(program: Program) -> KernelSource:
    """Writes each output into its row of `output`, from `first_column` on. `inputs` is laid out alike."""
    code = Statements(program)
    arrays = {"output": f"{code.real}*", "inputs": f"const {code.real}*"}
    own = {"count": "u32", **arrays, "width": "u64", "first_column": "u64"}
    return _source("values", code, own, _one_case(program, code))


def sums_kernel(program: Program) -> KernelSource:
    """Adds each output to its place in `tallies`: first in registers, then in shared memory."""
    code, rows = Statements(program), range(len(program.outputs))
    body = f"""
__shared__ u64 sums[{len(rows)}];
if (threadIdx.x < {len(rows)}) sums[threadIdx.x] = 0;
__syncthreads();
u64 {", ".join(f"sum{row} = 0" for row in rows)};
{_one_case(program, code)}
{" ".join(f"if (sum{row}) atomicAdd(&sums[{row}], sum{row});" for row in rows)}
__syncthreads();
if (threadIdx.x < {len(rows)}) atomicAdd(&tallies[threadIdx.x], sums[threadIdx.x]);
"""
    return _source("sums", code, {"count": "u32", "tallies": "u64*"}, body)
