import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import centred_atoms, interior_point, noisy_blocks, objective

import tv2dpath as tv
from tv2dpath._solvers import fused_lasso
from tv2dpath._solvers.row_split import engine as row_split
from tv2dpath.datasets import add_noise, camera


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-4])
def test_a_loose_gap_still_bounds_the_true_one(holes, tol):
    y = noisy_blocks((20, 26))
    y[5:9, 4:20:2] = np.nan if holes else 1.0
    lams = (0.004, 0.02, 0.01)
    fit = tv.fit(y, lams[0], lam_rows=lams[1], lam_cols=lams[2], tol=tol, solver="row_split")
    excess = 1 - objective(y, interior_point(y, *lams), *lams) / objective(y, fit.image, *lams)
    assert 1e-9 < excess <= fit.gap <= tol


def test_a_fit_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(row_split, "MOST_ITERATIONS", 5)
    y = noisy_blocks((30, 30))
    with pytest.warns(tv.ConvergenceWarning, match="did not converge") as caught:
        fit = tv.fit(y, 1e-3, solver="row_split")
    assert caught[0].filename == __file__
    assert not fit.converged and fit.gap > 1e-6 and "converged=False" in repr(fit)
    with pytest.warns(tv.ConvergenceWarning):
        assert tv.fit_path(y, [1.0, 1e-3], solver="row_split").converged.tolist() == [True, False]
    with pytest.warns(tv.ConvergenceWarning) as caught:
        tv.denoise(np.dstack([y, y]), channel_axis=2, method="cv", solver="row_split", n_lambdas=5)
    assert any("cross-validation" in str(warning.message) for warning in caught)


def test_optimality_conditions_along_a_path_through_both_engines():
    y = noisy_blocks((36, 44))
    atoms, path = (
        centred_atoms(y.shape),
        tv.fit_path(y, n_lambdas=12, lambda_min_ratio=1e-4, tol=1e-13),
    )
    assert path.n_knots[1] < 50 and path.n_knots[-1] > 1000
    for fit in path:
        pull, coef = atoms.T @ fit.residuals.ravel() / y.size / fit.lam, fit.coef.toarray().ravel()
        assert abs(pull).max() <= 1 + 1e-3
        assert_allclose(pull[coef != 0], np.sign(coef[coef != 0]), atol=1e-3)


def test_a_photo_with_three_cells_in_ten_missing():
    y = add_noise(camera(256), 25 / 255)
    missing = np.random.default_rng(1).random(y.shape) < 0.3
    chosen = tv.select(np.where(missing, np.nan, y))
    assert chosen.path.converged.all() and chosen.lam_rows > 0
    assert np.mean((chosen.fit.image - camera(256))[missing] ** 2) < 0.6 * (25 / 255) ** 2


@pytest.mark.parametrize("main", [0, 0.002])
@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_the_gap_around_a_large_hole(main, tol):
    y = add_noise(camera((40, 48)), 0.1)
    y[8:24, 10:30] = y[33] = y[::9, 3::7] = np.nan
    fit = tv.fit(y, 1e-4, lam_rows=main, lam_cols=main, tol=tol, solver="row_split")
    best = objective(y, interior_point(y, 1e-4, main, main), 1e-4, main, main)
    assert 1 - best / objective(y, fit.image, 1e-4, main, main) <= fit.gap <= tol


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.may_warn("times as strong", "The fit runs from")
def test_a_selection_with_a_long_hole_certifies_its_path_when_asked(family):
    truth = 20 + 100 * camera((120, 140))
    y = np.random.default_rng(0).poisson(truth) * 1.0
    y[40:70, 50:80] = np.nan
    chosen = tv.select(y, family=family, n_lambdas=16)
    assert chosen.fit.gap <= 1e-6 and len(chosen.path._points._certified) == 1
    assert chosen.lam == chosen.scores.lam[chosen.scores.sure.idxmin()]
    again = pickle.loads(pickle.dumps(chosen)).path
    for index in (-1, -2):
        fit, row = again[index], chosen.scores.iloc[index]
        assert fit.gap <= 1e-6 and fit.lam == row.lam and fit.df == pytest.approx(row.df, rel=0.03)


@pytest.mark.parametrize("mains", [(0.02, 0.01), (0.02, 0), (0, 0)])
def test_free_knots_with_holes(mains):
    y = noisy_blocks((9, 11))
    y[[2, 2, 7], [3, 4, 9]] = np.nan
    fit = tv.fit(y, 0, lam_rows=mains[0], lam_cols=mains[1])
    best = objective(y, interior_point(y, 0, *mains), 0, *mains) if any(mains) else 0
    assert objective(y, fit.image, 0, *mains) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("penalty", [0.01, 0.7, 30])
def test_the_one_dimensional_solve(penalty):
    rng = np.random.default_rng(0)
    series, weights = rng.standard_normal(40).cumsum(), rng.uniform(0.1, 4, 40)
    expected = interior_point(series[None], 0, 0, penalty / weights.sum(), weights[None])[0]
    assert_allclose(fused_lasso.smooth(series, weights, penalty), expected, atol=1e-5)


def test_rows_that_defeat_the_repair_of_the_taut_string():
    """Equal violations all along a long row send it to the linear-time solve."""
    y = np.outer([0, 1], np.arange(1500) % 2).astype(float)
    fit = tv.fit(y, 1e-5, solver="row_split")
    best = objective(y, interior_point(y, 1e-5), 1e-5)
    assert objective(y, fit.image, 1e-5) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("lam", "options", "engine"),
    [
        (0, {}, "data"),
        (1, {}, "additive"),
        (1e-2, {}, "working_set"),
        (1e-6, {}, "row_split"),
        (1e-2, {"family": "huber"}, "working_set"),
        (1e-4, {"lam_edges": 1e-4}, "interior"),
        (1e-4, {"lam_edges": 1e-4, "solver": "row_split"}, "edges"),
        (1e-4, {"lam_smooth": 1e-4}, "interior"),
    ],
)
def test_a_fit_names_its_engine(lam, options, engine, tmp_path):
    tv.save(fit := tv.fit(noisy_blocks((30, 30)), lam, **options), tmp_path / "fit.npz")
    assert fit.engine == tv.load(tmp_path / "fit.npz").engine == engine
