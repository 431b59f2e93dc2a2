"""Each engine against independent solvers and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import centred_atoms, interactions, interior_point, noisy_blocks, objective
from sklearn.linear_model import lars_path

import tv2dpath as tv
from tv2dpath._solvers.engines import Stalls
from tv2dpath.datasets import add_noise, checkerboard, portrait, square

pytestmark = pytest.mark.parametrize("solver", ["working_set", "row_split"])
# The working set is exact, but its gap is of first order in the rounding error.
TIGHT = {"working_set": 1e-9, "row_split": 1e-13}


@pytest.fixture(autouse=True)
def only_that_engine(solver, monkeypatch):
    """The driver would otherwise cover for a failing working set with the other engine."""
    if solver == "working_set":
        monkeypatch.delattr("tv2dpath._solvers.row_split.engine.RowSplit.solve")


def assert_optimal(y, lam, solver, **options):
    fit = tv.fit(y, lam, solver=solver, **options)
    ours = objective(y, fit.image, lam, **options)
    best = objective(y, interior_point(y, lam, **options), lam, **options)
    assert fit.converged and fit.gap <= 1e-6
    assert ours == pytest.approx(best, rel=1e-6)
    assert ours - best <= (fit.gap + 1e-10) * ours  # the certificate tells the truth
    return fit


@pytest.mark.parametrize("shape", [(13, 22), (24, 9), (2, 15), (15, 2)])
@pytest.mark.parametrize("ratio", [0.7, 0.1, 0.01, 1e-4])
def test_matches_clarabel_from_few_knots_to_nearly_all(solver, shape, ratio):
    y = noisy_blocks(shape)
    lam, mains = ratio * tv.lambda_max(y), {"lam_rows": 0.01, "lam_cols": 0.003}
    assert assert_optimal(y, lam, solver, **mains).n_knots > 0
    tight = tv.fit(y, lam, solver=solver, tol=TIGHT[solver], **mains)
    assert_allclose(tight.image, interior_point(y, lam, **mains), atol=2e-5)
    if ratio == 1e-4:
        assert tight.n_knots > 0.9 * np.prod(tight.coef.shape)


def test_matches_lars_between_its_breakpoints(solver):
    y = noisy_blocks((7, 10))
    lams, _, coefs = lars_path(centred_atoms(y.shape), interactions(y).ravel(), method="lasso")
    lams, coefs = (lams[1:30] + lams[:29]) / 2, (coefs[:, 1:30] + coefs[:, :29]) / 2
    for fit, coef in zip(tv.fit_path(y, lams, solver=solver, tol=1e-12), coefs.T, strict=True):
        assert_allclose(fit.coef.toarray().ravel(), coef, atol=1e-4)
        assert fit.n_knots == np.count_nonzero(abs(coef) > 1e-12) > 0


@pytest.mark.parametrize("lam", [1 / 70, 1 / 200, 1e-5])
def test_the_noiseless_square(solver, lam):
    truth = square((16, 24))
    fit = tv.fit(truth, lam, solver=solver, tol=TIGHT[solver])
    assert tv.lambda_max(truth) == pytest.approx(1 / 64)
    assert_allclose(fit.interactions, (1 - 64 * lam) * interactions(truth), atol=1e-6)
    assert fit.n_knots == 4


@pytest.mark.parametrize("lam", [0.05, 0.3, 0.5])
def test_two_by_two_is_soft_thresholding(solver, lam):
    fit = tv.fit([[1, 4], [5, 2]], lam, solver=solver, tol=1e-14)
    assert fit.coef.toarray()[0, 0] == pytest.approx(-max(6 - 16 * lam, 0), abs=1e-6)


@pytest.mark.parametrize("ratio", [0.9, 0.3, 0.02])
@pytest.mark.parametrize(
    "y",
    [
        checkerboard((12, 18), tiles=6),
        checkerboard(10, tiles=10),
        np.random.default_rng(0).integers(0, 3, (11, 14)).astype(float),
    ],
)
def test_ties(solver, y, ratio):
    assert assert_optimal(y, ratio * tv.lambda_max(y), solver, lam_rows=0.004).n_knots > 0


def test_cold_and_warm_starts_agree(solver):
    y = add_noise(portrait((30, 41)), 0.1)
    path = tv.fit_path(y, n_lambdas=15, solver=solver, tol=1e-11)
    for warm in path[3::4]:
        cold = tv.fit(y, warm.lam, solver=solver, tol=1e-11)
        assert_allclose(cold.image, warm.image, atol=1e-5)
        assert cold.n_knots == pytest.approx(warm.n_knots, abs=1)


def incomplete(pattern, shape=(17, 12)):
    rng, y, weights = np.random.default_rng(1), noisy_blocks(shape), None
    if "weights" in pattern:
        weights = np.exp(rng.standard_normal(shape))
    if "faint" in pattern:
        weights = np.where(rng.random(shape) < 0.2, 1e-9, 1.0)
    if "scattered" in pattern:
        y[rng.random(shape) < 0.3] = np.nan
    if "lines" in pattern:
        y[[0, 6, 7]] = y[:, [4, -1]] = np.nan
    if "block" in pattern:
        y[3:11, 2:9] = np.nan
    if "islands" in pattern:
        y[:8, :6] = y[8:, 6:] = np.nan
    return y, weights


@pytest.mark.slow
@pytest.mark.parametrize("mains", [(0, 0), (0.01, 0.02), (0.03, 0)])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    "pattern", ["weights", "faint", "scattered", "scattered weights", "lines", "block", "islands"]
)
@pytest.mark.may_warn("do not determine the fit", "is an extrapolation", "the fill runs from")
def test_weights_and_holes(solver, pattern, standardize, mains):
    y, weights = incomplete(pattern)
    options = {"lam_rows": mains[0], "lam_cols": mains[1], "weights": weights}
    options["standardize"] = standardize
    top = tv.lambda_max(y, **options)
    assert assert_optimal(y, top, solver, **options).n_knots == 0
    for ratio in (0.97, 0.2, 0.02):
        fit = assert_optimal(y, ratio * top, solver, **options)
        assert fit.n_knots > 0 and np.isfinite(fit.image).all()


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.may_warn("the fill runs from")
def test_random_problems(solver, seed):
    rng = np.random.default_rng(seed)
    y = noisy_blocks(tuple(rng.integers(3, 16, 2)), seed).round(rng.integers(0, 3))
    y[rng.random(y.shape) < rng.choice([0, 0.1, 0.4])] = np.nan
    options = {
        "lam_rows": rng.choice([0, 1e-3, 0.05]),
        "lam_cols": rng.choice([0, 1e-3, 5.0]),
        "weights": rng.uniform(0.1, 3, y.shape) if rng.random() < 0.5 else None,
        "standardize": bool(rng.random() < 0.3),
    }
    assert_optimal(y, tv.lambda_max(y, **options) * 10 ** rng.uniform(-3, 0), solver, **options)


def test_an_engine_that_keeps_stalling_is_tried_less_and_less_often():
    stalls, tried = Stalls(), []
    for fit in range(20):
        if not stalls.sits_out("edges"):
            tried.append(fit)
            stalls.record("edges", certified=fit >= 14)
    assert tried == [0, 2, 6, 14, 15, 16, 17, 18, 19]


@pytest.mark.parametrize(
    "options", [{}, {"lam_rows": 1e-4, "lam_cols": 1e-4}, {"standardize": True}]
)
def test_a_faint_cutoff_gives_the_same_path_as_newtons_steps(options):
    rng = np.random.default_rng(0)
    y = tv.datasets.blocks(16) + rng.normal(0, 0.002, (16, 16)) + 5 * (rng.random((16, 16)) < 0.03)
    options = options | {"family": "huber"}
    top = tv.lambda_max(y, **options)
    above, below = (tv.fit(y, share * top, **options) for share in (1.001, 0.9))
    assert above.n_knots == 0 < below.n_knots and below.engine == "interior"
    other = tv.fit(y, 0.9 * top, solver="working_set", **options)
    assert below.deviance == pytest.approx(other.deviance, rel=1e-3)
