"""Every kind of CUDA kernel that a problem can lead to. A new kind belongs here."""

from gpu_reliability.engine.cuda import kernels
from gpu_reliability.engine.kernels.exact import exact_sums, exact_values, exact_verdict
from gpu_reliability.engine.kernels.filter import filtered_verdict
from gpu_reliability.engine.runs.run import Run
from gpu_reliability.methods.bounded.drawing import point_in
from gpu_reliability.methods.bounded.within_bounds import partition_of
from gpu_reliability.methods.importance.weighing import weight_terms
from gpu_reliability.methods.sampling.session import Session
from gpu_reliability.options import Hardware, Options

ARCHITECTURES = ["sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120"]


def box_kernel(problem):
    """The count within undecided boxes. It is apart, as not every problem can be bounded."""
    session = Session(problem._model, Options(hardware=Hardware("numpy")), Run())
    g = session.model.g(session.space.physical(point_in(partition_of(session, 0).boxes)[0]))
    return kernels.count_kernel(exact_verdict(g, session.model.cases))


def kernels_of(problem):
    model = problem._model
    g, first = model.g(model.sampled), model.only(0)
    exact = exact_verdict(g, model.cases)
    session = Session(model, Options(hardware=Hardware("numpy")), Run())
    return {
        "values at points": kernels.values_kernel(exact_values([session.space.on_axes(session.space.whole)])),
        "weights": kernels.sums_kernel(exact_sums(weight_terms(session, (0, 1), False))),
        "filter, fixed margin": kernels.filter_kernel(filtered_verdict(g, model.cases, use_ranges=True)),
        "filter, margin per sample": kernels.filter_kernel(
            filtered_verdict(g, model.cases, use_ranges=False)
        ),
        "float64 second pass": kernels.recheck_kernel(exact),
        "float64 count": kernels.count_kernel(exact),
        "values": kernels.values_kernel(exact_values([*first.sampled.values(), first.g(first.sampled)])),
    }
