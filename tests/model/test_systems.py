import numpy as np
import pytest
from scipy.stats import binom, norm

import gpu_reliability as gr
from tests.helpers import assert_near, normals

METHODS = [
    gr.form,
    gr.monte_carlo,
    gr.importance_sampling,
    gr.subset_simulation,
    gr.line_sampling,
    gr.analyze,
]
BETAS = np.array([1.5, 1.8, 2.2])


def exact(needed):
    """(pf, each mode's share), by listing the outcomes of three independent modes."""
    failed = np.array([[n >> bit & 1 for bit in range(3)] for n in range(8)])
    chances = np.where(failed, norm.sf(BETAS), norm.cdf(BETAS)).prod(axis=1) * (failed.sum(axis=1) >= needed)
    return chances.sum(), chances @ failed / chances.sum()


def check(method, problem, needed):
    result, (pf, shares) = method(problem, **({} if method is gr.form else {"seed": 1})), exact(needed)
    assert list(result.mode_shares) == ["shear", "bending", "buckling"]
    if method is gr.form:
        assert (result.pf, result.beta) == pytest.approx((pf, norm.isf(pf)), rel=3e-3)
    else:
        assert_near(result, pf)
        np.testing.assert_allclose(
            list(result.mode_shares.values()), shares, atol=4 * result.mode_share_error
        )
    return result, shares


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
@pytest.mark.parametrize(("system", "needed"), [("series", 1), (2, 2), ("parallel", 3)])
def test_every_method_takes_every_kind(method, system, needed):
    modes = {"shear": "1.5 - x1", "bending": lambda x2: 100 * (1.8 - x2), "buckling": "2.2 - x3"}
    result, shares = check(method, gr.Problem(modes, normals(3), system=system), needed)
    if method is gr.form:
        np.testing.assert_allclose(list(result.mode_shares.values()), shares, atol=0.03)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_a_mode_that_cannot_be_traced(method):
    modes = {"shear": "1.5 - x1", "bending": lambda x2: 1.8 - np.asarray(x2, float), "buckling": "2.2 - x3"}
    assert check(method, gr.Problem(modes, normals(3), system=2), 2)[0].evaluation == "arrays"


def test_sorm_corrects_each_mode_of_a_series():
    modes = {"a": "3 - x1 + 0.1 * x2^2", "b": "3 + x1 + 0.1 * x2^2"}
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    pf = 2 * weights @ norm.sf(3 + 0.1 * x * x) / weights.sum()
    assert gr.sorm(gr.Problem(modes, normals(2))).pf == pytest.approx(pf, rel=0.01)


def test_a_study_of_systems_from_a_file(tmp_path):
    path = tmp_path / "frame.toml"
    variables = "\n".join(f'x{i} = {{ dist = "normal", mean = 0, std = 1 }}' for i in range(4))
    modes = "\n".join(f'"bay {i}" = "b - x{i}"' for i in range(4))
    path.write_text(f"system = 3\n[modes]\n{modes}\n[variables]\n{variables}\n[grid]\nb = [0.5, 1]")
    for result in gr.monte_carlo(gr.load(path), seed=1, target_cov=0.02):
        p = norm.sf(result.case["b"])
        assert_near(result, binom.sf(2, 4, p))
        share = p * binom.sf(1, 3, p) / binom.sf(2, 4, p)
        assert list(result.mode_shares.values()) == pytest.approx(
            [share] * 4, abs=4 * result.mode_share_error
        )


@pytest.mark.parametrize(
    ("limit_state", "system", "message"),
    [
        ({"a": "x1"}, "serial", "did you mean 'series'"),
        ({"a": "x1"}, 2, r"how many modes must fail \(1 to 1\)"),
        ({}, None, "at least one failure mode"),
        ({"a": "y"}, None, "modes.a: "),
        ("x1", "series", "mapping from names to failure modes"),
    ],
)
def test_bad_systems(limit_state, system, message):
    with pytest.raises(gr.InputError, match=message):
        gr.Problem(limit_state, normals(1), system=system)
