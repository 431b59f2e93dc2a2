import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import active_atoms, interactions, noisy_blocks

import tv2dpath as tv
from tv2dpath._input.checking import checked_data
from tv2dpath._input.data import Settings
from tv2dpath._model.penalty import Penalty
from tv2dpath._path.driver import Driver
from tv2dpath._selection import folds
from tv2dpath.datasets import add_noise, portrait, square

Y = noisy_blocks((18, 22))
LABELS = np.random.default_rng(0).integers(0, 4, Y.shape)


def test_the_curve_is_the_error_on_held_out_cells():
    weights = np.random.default_rng(1).uniform(0.5, 2, Y.shape)
    mains = {"lam_rows": 0.01, "lam_cols": 0.02}
    chosen = tv.select(Y, "cv", folds=LABELS, weights=weights, lambdas=[0.01, 0.003, 1e-4], **mains)
    shares = np.bincount(LABELS.ravel(), weights.ravel())
    for row in chosen.scores[:2].itertuples():
        errors = []
        for fold in range(4):
            fit = tv.fit(np.where(fold == LABELS, np.nan, Y), row.lam, weights=weights, **mains)
            errors.append(np.average((Y - fit.image) ** 2, weights=weights * (fold == LABELS)))
        mean = np.average(errors, weights=shares)
        spread = np.sqrt(np.average((errors - mean) ** 2, weights=shares) / 3)
        assert (row.cv, row.cv_se) == pytest.approx((mean, spread), rel=2e-3)


@pytest.mark.filterwarnings("ignore::tv2dpath.GridWarning")
@pytest.mark.parametrize("solver", ["working_set", "row_split"])
@pytest.mark.may_warn("Single cells stand out")
def test_a_held_out_value_never_reaches_its_folds_fit(solver, monkeypatch):
    def fold_images(y):
        images, fit_fold = [], folds._fit_fold

        def spy(*arguments):
            fits = fit_fold(*arguments)
            images.append([fit.point.linear(y.shape) for fit in fits])
            return fits

        with monkeypatch.context() as patch:
            patch.setattr(folds, "_fit_fold", spy)
            options = {"lambdas": [0.02, 0.004, 0.001], "lam_rows": 0.01, "lam_cols": 0.01}
            tv.select(y, "cv", folds=LABELS, n_jobs=1, solver=solver, **options)
        return np.array(images)

    changed = Y.copy()
    changed[tuple(np.argwhere(LABELS == 2)[17])] += 100
    before, after = fold_images(Y), fold_images(changed)
    assert_array_equal(before[2], after[2])
    assert abs(before[1] - after[1]).max() > 1


@pytest.mark.slow
@pytest.mark.parametrize("size", [40, 150])
def test_the_one_standard_error_rule(size):
    y = add_noise(square(size))
    least, sparse = tv.select(y, "cv"), tv.select(y, "cv_1se")
    scores = sparse.scores
    best = scores.loc[scores.cv.idxmin()]
    assert least.lam == best.lam
    assert sparse.lam == scores.lam[scores.cv <= best.cv + best.cv_se].max() > least.lam


@pytest.mark.slow
def test_accuracy_on_the_square():
    truth, errors = square(128), []
    for seed in range(6):
        y = add_noise(truth, random_state=seed)
        fits = [tv.select(y, "cv", relax=relax).fit for relax in (False, True)]
        fits += tv.fit_path(y, n_lambdas=30, lambda_min_ratio=0.02)
        losses = [np.mean((fit.interactions - interactions(truth)) ** 2) for fit in fits]
        errors.append([*losses[:2], min(losses[2:])])
    plain, relaxed, best = np.mean(errors, axis=0)
    assert plain <= 1.25 * best and relaxed <= 0.7 * best


@pytest.mark.parametrize("solver", ["working_set", "row_split"])
@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(
    "penalty", [Penalty(0.01, 0.02, 0.01), Penalty(0.0006), Penalty(9.0, 0.02)]
)
def test_the_refit_is_least_squares_on_the_active_atoms(solver, holes, penalty):
    y = np.where((LABELS == 0) & holes, np.nan, Y)
    data, settings = checked_data(y), Settings(tol=1e-12, solver=solver)
    driver = Driver(data, settings)
    point, seen = driver.solve(penalty), ~np.isnan(y)
    atoms = active_atoms(tv.Fit(data, settings, point))[seen.ravel()]
    expected = atoms @ np.linalg.lstsq(atoms, y[seen], rcond=1e-10)[0]
    refit = driver.refit(point)
    assert refit.converged
    assert_allclose(refit.linear(y.shape)[seen], expected, atol=1e-4)


def test_a_relaxed_fit_is_the_blend_that_it_says():
    y = add_noise(square(40), 0.5)
    chosen = tv.select(y, "cv", relax=True)
    lasso = chosen.path.at(chosen.lam)
    atoms = active_atoms(lasso)
    refit = (atoms @ np.linalg.lstsq(atoms, y.ravel())[0]).reshape(y.shape)
    assert chosen.gamma < 1 and chosen.gamma == chosen.scores.gamma[chosen.scores.cv.idxmin()]
    assert_allclose(
        chosen.fit.image, chosen.gamma * lasso.image + (1 - chosen.gamma) * refit, atol=1e-7
    )


@pytest.mark.slow
@pytest.mark.may_warn("times as strong", "Single cells stand out")
def test_relaxing_with_many_knots():
    y = add_noise(portrait(96), 0.05)
    plain, relaxed = (
        tv.select(y, "cv", relax=r, lam_rows=1e-4, lam_cols=1e-4) for r in (False, True)
    )
    assert relaxed.fit.converged and relaxed.fit.n_knots > 1000
    assert relaxed.scores.cv.min() <= plain.scores.cv.min() * (1 + 1e-4)
    assert (relaxed.scores.gamma[relaxed.scores.n_knots > 500] < 1).any()


def test_random_folds_are_balanced_and_seeded():
    y = np.where(LABELS == 0, np.nan, Y)
    first, again, other = (
        tv.select(y, "cv", folds=3, random_state=seed).folds for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert (first != other).any() and (first[LABELS == 0] == -1).all()
    assert np.ptp(np.bincount(first[first >= 0])) <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sure", "relax": True}, "understates a refit's degrees of freedom"),
        ({"method": "bic", "relax": True}, "understates"),
        ({"method": "universal", "relax": True}, "needs method 'cv'"),
        ({"method": "aic"}, "unknown method"),
        ({"folds": 1}, "at least 2"),
        ({"folds": 10_000}, "observed cells"),
        ({"folds": np.zeros(Y.shape)}, "two different labels"),
        ({"folds": LABELS.T}, "shape"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"sigma": -1}, "sigma"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tv.select(Y, **{"method": "cv", **options})


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "seed"), [(0, 0), (0.02, 0), (0.02, 1), (0.02, 2)])
@pytest.mark.may_warn("The fit runs from")
def test_relaxing_does_not_flatten_a_trend(sigma, seed):
    truth = np.add.outer(np.arange(3) / 3, np.arange(20) / 20)
    y = truth + sigma * np.random.default_rng(seed).standard_normal(truth.shape)
    assert np.std(tv.denoise(y, method="cv", relax=True) - truth) < 0.02


@pytest.mark.slow
@pytest.mark.may_warn("times as strong", "show a sigma of", "Single cells stand out")
def test_the_folds_look_far_above_the_choice_of_sure_where_that_could_win():
    truth = tv.datasets.camera(140)
    y = truth + 0.05 * np.random.default_rng(0).standard_t(2, truth.shape)
    chosen = tv.select(y, "cv")
    assert chosen.fit.lam > 20 * tv.select(y).fit.lam
    assert np.mean((chosen.fit.image - truth) ** 2) < 0.012
