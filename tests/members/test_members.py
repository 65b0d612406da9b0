import math

import numpy as np
import pytest

import gpu_reliability as gr
from gpu_reliability import members
from tests.helpers import NUMPY, problem_file

RECTANGLE = {"b": 400, "h": 400, "As": 942, "a": 40}
I_SECTION = {"b": 80, "h": 700, "As": 2945, "a": 40, "bf": 400, "hf": 110}
DEEP_FLANGES = {"b": 100, "h": 400, "As": 500, "a": 60, "bf": 300, "hf": 195}
STEEL = {"A": 12680, "W": 2318990, "phi": 0.807, "slenderness": 60}


def by_fibres(x, b, h, As, a, bf=None, hf=0):
    """(N, M) by adding up thin strips of the stress block."""
    y = (np.arange(200_000) + 0.5) / 200_000 * x
    forces = 14.3 * np.where((y < hf) | (y > h - hf), bf or b, b) * x / len(y)
    far = np.clip(300 * (x / (h - a) - 0.8) / (0.55 - 0.8), -300, 300)
    return forces.sum() + (300 - far) * As, forces @ (h / 2 - y) + (300 + far) * As * (h / 2 - a)


@pytest.mark.parametrize("section", [RECTANGLE, I_SECTION, DEEP_FLANGES])
def test_concrete_against_fibres(section):
    N, M = np.array([by_fibres(x, **section) for x in np.linspace(0.02, 0.98, 25) * section["h"]]).T
    np.testing.assert_allclose(members.rc_moment(N, 14.3, 300, **section), M, atol=1e-4 * M.max())
    np.testing.assert_allclose(members.rc_axial(M / N, 14.3, 300, **section), N, rtol=1e-4)
    assert np.all(members.rc_moment(np.array([-601 * section["As"], 1e8]), 14.3, 300, **section) < 0)


def test_steel_forms_agree():
    N = members.steel_in_plane_axial(300, 215, **STEEL)
    assert members.steel_in_plane_stress(N, 300 * N, **STEEL) == pytest.approx(215)
    assert members.steel_in_plane_moment(N, 215, **STEEL) == pytest.approx(300 * N)
    assert members.steel_in_plane_moment(1e8, 215, **STEEL) < 0
    lateral = {"A": 12680, "W": 2318990, "phi": 0.7, "phi_b": members.steel_lateral_factor(80, 235)}
    N = members.steel_out_of_plane_axial(300, 215, **lateral)
    assert pytest.approx(12680 * 215 / (1 / 0.7 + 300 * 12680 / 2318990 / (1.07 - 6400 / 44000))) == N
    assert members.steel_out_of_plane_moment(N, 215, **lateral) == pytest.approx(300 * N)


def test_tubes():
    assert members.cold_formed_area(depth=100, width=100, t=10, r=50) == pytest.approx(
        math.pi * (50**2 - 40**2)
    )
    assert members.cold_formed_axial(300, 300, depth=200, width=100, t=5, r=5, phi=0.5) == pytest.approx(
        150 * (2800 + 25 * math.pi)
    )
    core = math.pi / 4 * 290**2
    assert members.cfst_hollow_axial(
        23.1, 215, math.pi / 4 * 300**2 - core, 0.7 * core, steel_ratio=0.1
    ) == pytest.approx(2272.2e3, abs=50)
    assert members.cfst_solid_axial(14.4, 213, 1000, 14_791.667) == pytest.approx(
        (1.212 + 1.15 - 0.073) * 14.4 * 15_791.667
    )


def test_curves():
    def moment(N):
        return members.rc_moment(N, 14.3, 300, **I_SECTION)

    curve = members.interaction_curve(moment, points=401)
    assert curve["N"][curve["M"].idxmax()] / curve["N"].max() == pytest.approx(0.25, abs=0.005)
    loads = members.load_curve(moment, M=(0, 6.4e6), N=(36.93e3, 0), points=401)
    assert (loads["q"][0], loads["q"].max(), loads["g"].max()) == pytest.approx((85.6, 119.7, 96.8), abs=0.05)


def test_a_model_compiles_from_python_and_from_text(compiled):
    laws = {
        "N": gr.Normal(mean=1.5e6, cov=0.5),
        "fc": gr.Normal(mean=20, cov=0.2),
        "M": gr.Gumbel(mean=1.5e8, cov=0.2),
    }
    traced = gr.Problem(lambda N, fc, M: members.rc_moment(N, fc, 300, **RECTANGLE) - M, laws)
    text = gr.Problem("rc_moment(N, fc, 300, b = 400, h = 400, As = 942, a = 40) - M", laws)
    found, reference = (
        gr.monte_carlo(traced, samples=20_000, seed=1, **compiled),
        gr.monte_carlo(text, samples=20_000, seed=1, **NUMPY),
    )
    assert (found.evaluation, found.failures) == ("graph", reference.failures)
    drawn = gr.sample(text, 20_000, seed=1)
    assert (
        found.failures
        == np.sum(members.rc_moment(drawn["N"], drawn["fc"], 300, **RECTANGLE) < drawn["M"])
        > 100
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rc_moment(x, 14, 300, b = 400, h = 400, As = 942, a = 250)", "a must be below h / 2, not 250"),
        ("rc_moment(x, 14, 300, b = 400, h = 400, AS = 942, a = 40)", "did you mean 'As'"),
        ("rc_moment(x, 14, 300, b = 400, h = 400, As = 942, a = 40, bf = 500)", "both bf and hf"),
        ("x - cold_formed_area(depth = 100, width = 100, t = 10, r = 5)", "at least the wall"),
        ("x - steel_lateral_factor(150, 235)", "at most 120"),
    ],
)
def test_outside_the_range(text, message):
    with pytest.raises(gr.InputError, match=message):
        gr.Problem(text, {"x": gr.Normal(mean=1, std=1)})


def test_a_steel_moment_on_a_grid_that_passes_the_euler_load(tmp_path):
    """Its conditions are then columns of numbers, true in some cases and false in others."""
    section = {"A": 12680, "W": 2318990, "phi": 0.807, "slenderness": 60}
    call = (
        f"steel_in_plane_moment(N, 215, {', '.join(f'{name} = {value}' for name, value in section.items())})"
    )
    study = gr.load(problem_file(tmp_path, f"{call} + 0 * R", "[grid]\nN = [1e6, 3e6, 9e6]"))
    expected = gr.members.steel_in_plane_moment(np.array([1e6, 3e6, 9e6]), 215, **section)
    assert [gr.sample(case, 1, seed=1).g[0] for case in study] == pytest.approx(expected)
