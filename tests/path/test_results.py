import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import active_atoms, noisy_blocks

import tv2dpath as tv

Y = noisy_blocks((14, 18))


def test_the_parts_of_a_fit():
    fit = tv.fit(Y, 0.01, lam_rows=0.02, lam_cols=0.02)
    for ours, theirs in zip(
        (fit.mean, fit.row_effects, fit.col_effects, fit.interactions),
        tv.anova(fit.image),
        strict=True,
    ):
        assert_allclose(ours, theirs, atol=1e-12)
    assert_allclose(fit.coef.toarray(), np.diff(np.diff(fit.image, axis=0), axis=1), atol=1e-12)
    knots = fit.knots()
    assert_array_equal(fit.coef.toarray()[knots.row - 1, knots.col - 1], knots.value)
    assert len(knots) == fit.n_knots == fit.coef.nnz > 0
    painted = np.zeros(Y.shape)
    for top, bottom, left, right, value in fit.rectangles().itertuples(index=False):
        painted[top:bottom, left:right] += value
    assert_allclose(painted, fit.interactions, atol=1e-12)


@pytest.mark.parametrize("solver", ["working_set", "row_split"])
@pytest.mark.parametrize("lam_rows", [0, 0.01])
@pytest.mark.parametrize("seed", range(8))
def test_degrees_of_freedom_are_a_rank(seed, lam_rows, solver):
    rng, y = np.random.default_rng(seed), Y.copy()
    y[rng.random(y.shape) < 0.07 * seed] = np.nan
    if seed % 2:
        y[4:10, 3:11] = y[12] = np.nan
    fit = tv.fit(
        y, 10 ** rng.uniform(-3.5, -2), lam_rows=lam_rows, lam_cols=lam_rows, solver=solver
    )
    assert fit.df == np.linalg.matrix_rank(active_atoms(fit)[~np.isnan(y).ravel()])


def test_degrees_of_freedom_are_the_divergence():
    y, weights = noisy_blocks((7, 8)), np.random.default_rng(0).choice([0, 1, 2, 3.0], (7, 8))
    options = {"lam_rows": 0.01, "lam_cols": 0.02, "weights": weights}
    fit, divergence = tv.fit(y, 0.004, **options), 0
    for cell in map(tuple, np.argwhere(weights > 0)):
        moved = y.copy()
        moved[cell] += 1e-6
        divergence += (tv.fit(moved, 0.004, **options).image - fit.image)[cell] / 1e-6
    assert fit.df == pytest.approx(divergence, abs=1e-3)


@pytest.mark.may_warn("is an extrapolation")
def test_empty_lines_are_interpolated():
    y = Y.copy()
    y[[0, 5, 6]] = y[:, [9, -1]] = np.nan
    image = tv.fit(y, 0.002).image
    assert_allclose(image[0], image[1], atol=1e-12)
    assert_allclose(image[5], (2 * image[4] + image[7]) / 3, atol=1e-12)
    assert_allclose(image[:, 9], (image[:, 8] + image[:, 10]) / 2, atol=1e-12)
    assert_allclose(image[:, -1], image[:, -2], atol=1e-12)


def test_every_lambda_comes_back_in_order():
    lambdas = [0.001, 5.0, 0.0, 0.02, 0.001]
    path = tv.fit_path(Y, lambdas, tol=1e-12)
    assert path.lambdas.tolist() == path.to_frame().lam.tolist() == lambdas
    for fit, lam in zip(path, lambdas, strict=True):
        assert_allclose(fit.image, tv.fit(Y, lam, tol=1e-12).image, atol=1e-5)
    assert path.to_frame().rss[3] == pytest.approx(np.mean(path[3].residuals ** 2))


def test_the_default_grid_runs_from_lambda_max_to_the_noise_floor():
    y = noisy_blocks((40, 50))
    path = tv.fit_path(y)
    assert len(path) == 50 and path.lambdas[0] == tv.lambda_max(y)
    assert path.n_knots[0] == 0 < path.n_knots[1]
    assert y.size * path.lambdas[-1] == pytest.approx(tv.estimate_sigma(y) / 2)


@pytest.mark.parametrize("weights", [None, 1.0 + (Y > 1)])
def test_at_solves_rather_than_interpolates(weights):
    options = {"lam_rows": 0.01, "weights": weights, "standardize": True, "tol": 1e-12}
    path = tv.fit_path(Y, [0.2, 0.001], **options)
    for lam in (0.03, 3.0, 1e-4, 0.0):
        assert_allclose(path.at(lam).image, tv.fit(Y, lam, **options).image, atol=1e-5)


def test_results_are_immutable_and_pickle_without_their_images():
    y = Y.copy()
    selection = tv.select(y)
    fit, size = selection.fit, len(pickle.dumps(selection))
    expected = fit.image.copy()
    assert len(pickle.dumps(selection)) == size
    y[:] = 0
    fit.coef.data[:] = 0
    copy = pickle.loads(pickle.dumps(selection))
    for result in (fit, copy.fit):
        assert_array_equal(result.image, expected)
        assert_array_equal(result.data, Y)
        assert result.coef.data.all()
        with pytest.raises(ValueError, match="read-only"):
            result.image[0, 0] = 1
        with pytest.raises(AttributeError):
            result.lam = 1
    assert all(len(repr(result)) < 130 for result in (selection, fit, selection.path))


def test_labels_come_back():
    table = pd.DataFrame(Y, index=range(2000, 2014), columns=list("abcdefghijklmnopqr"))
    denoised = tv.denoise(table)
    assert denoised.index.equals(table.index) and denoised.columns.equals(table.columns)
    assert_array_equal(denoised, tv.denoise(Y))
    knots = tv.fit(table, 0.01).knots()
    assert (knots.row_label == 2000 + knots.row).all()


@pytest.mark.parametrize("lam_rows", [0.0, 1e-3])
def test_a_path_kept_as_arrays_has_the_fits_of_one_that_is_not(lam_rows):
    y = tv.datasets.add_noise(tv.datasets.blocks(40), 0.2)
    lazy = tv.fit_path(y, lam_rows=lam_rows)
    eager = tv.fit_path(y, lazy.lambdas[::-1], lam_rows=lam_rows)[::-1]
    assert {fit.engine for fit in lazy} == {"additive", "working_set", "row_split"}
    for path in (lazy, pickle.loads(pickle.dumps(lazy))):
        assert path.converged.all() and path[-3:].n_knots.tolist() == eager[-3:].n_knots.tolist()
        for ours, theirs in zip(path, eager, strict=True):
            np.testing.assert_allclose(ours.image, theirs.image, atol=1e-9)
            assert ours.deviance == pytest.approx(((y - ours.image) ** 2).sum())
