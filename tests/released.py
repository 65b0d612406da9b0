"""The runs whose checkpoints are in fixtures/format_1, as a user would call them."""

import math

import gpu_reliability as gr
from tests.helpers import FIXTURES

FORMAT_1 = FIXTURES / "format_1"


# A checkpoint knows a black box by its source text, so this function is never edited.
def black_box(R, S):
    return math.fsum([R, 3.5, -S])


def _study():
    return gr.load(FORMAT_1 / "rare.toml")


def _black_box():
    return gr.Problem(black_box, {"R": gr.Normal(mean=4, std=1), "S": gr.Normal(mean=2, std=1)})


RUNS = {
    "auto_finished": lambda **more: gr.analyze(_study(), target_cov=0.01, seed=1, **more),
    "auto_cut_short": lambda **more: gr.analyze(_study(), target_cov=0.002, seed=1, **more),
    "line_sampling": lambda **more: gr.line_sampling(_study(), samples=2000, seed=1, **more),
    "bounded": lambda **more: gr.bounded(_study(), max_boxes=3000, seed=1, **more),
    "calibration": lambda **more: gr.calibrate(_study(), method="monte-carlo", samples=10**5, seed=1, **more),
    "calibration_by_auto": lambda **more: gr.calibrate(_study(), target_cov=0.05, seed=1, **more),
    "black_box": lambda **more: gr.importance_sampling(_black_box(), samples=6000, seed=1, **more),
}
