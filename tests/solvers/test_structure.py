"""Penalty factors, uneven spacing and monotone fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import amounts, centred_atoms, example, interior_point, noisy_blocks, objective
from sklearn.isotonic import IsotonicRegression

import tv2dpath as tv
from tv2dpath.datasets import add_noise

FAMILIES = ["gaussian", "poisson", "binomial", "huber"]
AGES = np.array([0, 1, 5, 10, 15, 20, 30, 40, 50, 65.0])


def factors_of(kind, shape, seed=0):
    rng, (n1, n2) = np.random.default_rng(seed), np.subtract(shape, 1)
    if kind == "by line":
        return np.outer(rng.uniform(0.2, 5, n1), rng.uniform(0.2, 5, n2))
    return rng.uniform(0.2, 5, (n1, n2)) * (rng.random((n1, n2)) > 0.05 * (kind == "some free"))


def assert_optimal(y, fit, lam, monotone=(0, 0), **options):
    best = objective(
        y, interior_point(y, lam, tol=1e-10, monotone=monotone, **options), lam, **options
    )
    assert fit.converged and objective(y, fit.linear, lam, **options) == pytest.approx(best, 3e-6)


@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize("kind", ["by line", "any", "some free"])
@pytest.mark.parametrize("family", FAMILIES)
def test_factors_reach_clarabels_objective(family, kind, awkward):
    y, options = example(family, (8, 9), awkward=awkward)
    options |= {"penalty_factors": factors_of(kind, y.shape), "standardize": awkward}
    fit = tv.fit(y, 0.01, lam_rows=0.003, **options)
    assert_optimal(y, fit, 0.01, lam_rows=0.003, **options)
    assert (fit.engine == "interior") == (kind != "by line") or awkward


@pytest.mark.parametrize("kind", ["by line", "some free"])
def test_factors_are_glmnets(kind):
    from glmnet.paths.fastnet import FastNetControl
    from glmnet.paths.gaussnet import GaussNet

    y, factors = noisy_blocks((8, 9)), factors_of(kind, (8, 9))
    path = tv.fit_path(y, n_lambdas=12, lambda_min_ratio=0.1, penalty_factors=factors)
    model = GaussNet(
        lambda_values=path.lambdas * factors.mean(),
        penalty_factor=factors.ravel() / factors.mean(),
        standardize=False,
        control=FastNetControl(thresh=1e-18, fdev=0.0, devmax=1.0, maxit=10**7),
    ).fit(centred_atoms(y.shape), y.ravel())
    assert_allclose(path.coef.toarray(), model.coefs_, atol=1e-4)


@pytest.mark.parametrize("monotone", [None, (1, 0)])
@pytest.mark.parametrize("kind", ["by line", "some free"])
def test_lambda_max_is_where_the_first_penalised_knot_enters(kind, monotone):
    y, factors = noisy_blocks((8, 9)), factors_of(kind, (8, 9))
    options = {"penalty_factors": factors, "monotone": monotone}
    lam = tv.lambda_max(y, **options)
    above, below = tv.fit_path(y, [lam, 0.99 * lam], **options).coef.toarray()[
        :, factors.ravel() > 0
    ]
    assert not above.any() and below.any()


def test_standardize_is_one_choice_of_factors():
    y, (p, q) = noisy_blocks((9, 7)), (np.arange(1, m) / m for m in (9, 7))
    fit = tv.fit(y, 0.05, penalty_factors=np.sqrt(np.outer(p * (1 - p), q * (1 - q))))
    assert_allclose(fit.image, tv.fit(y, 0.05, standardize=True).image, atol=1e-9)


@pytest.mark.slow
def test_the_adaptive_lasso_keeps_to_the_first_fits_knots_and_lessens_the_error():
    truth = tv.datasets.square(32)
    first = tv.select(y := add_noise(truth, 0.4)).fit
    with np.errstate(divide="ignore"):
        second = tv.select(y, penalty_factors=1 / abs(first.coef.toarray())).fit
    assert not second.coef.toarray()[first.coef.toarray() == 0].any()
    errors = [np.mean((fit.image - truth) ** 2) for fit in (first, second)]
    assert errors[1] < errors[0] and second.n_knots < first.n_knots


@pytest.mark.parametrize("family", FAMILIES)
def test_uneven_trends_reach_clarabels_objective(family):
    y, options = example(family, (10, 7), awkward=True)
    options |= {"lam_smooth": (0.004, 0.002), "spacing": (AGES, -(AGES[:7] ** 0.5))}
    assert_optimal(y, tv.fit(y, 0.002, **options), 0.002, **options)


@pytest.mark.parametrize(
    ("labels", "positions"),
    [
        (AGES[:6], AGES[:6]),
        (["0", "1-4", "5-9", "10-14", "15-24", "25+"], [0.5, 3, 7.5, 12.5, 20, 30]),
        (["<1", "1-4", "5-9", "10-14", "15-24", "25 and over"], [0.5, 3, 7.5, 12.5, 20, 30]),
        (
            ["[0,1)", "[1,5)", "[5,10)", "[10,15)", "[15,25)", "[25,35)"],
            [0.5, 3, 7.5, 12.5, 20, 30],
        ),
        (pd.IntervalIndex.from_breaks([0, 1, 5, 10, 15, 25, 35]), [0.5, 3, 7.5, 12.5, 20, 30]),
        (pd.Timestamp("2020") + pd.to_timedelta(AGES[:6], "D"), AGES[:6]),
        ([f"2020-01-{1 + age:02.0f}" for age in AGES[5::-1]], AGES[5::-1]),
    ],
)
@pytest.mark.may_warn("unevenly spaced")
def test_a_plane_on_uneven_labels_is_left_unchanged(labels, positions):
    y = pd.DataFrame(np.add.outer(positions, [0, 1, 3, 7.0]), labels, [2000, 2001, 2003, 2007])
    options = {"lam": 1.0, "lam_smooth": 1.0}
    with warnings.catch_warnings(action="error"):
        assert_allclose(tv.denoise(y, spacing="labels", **options), y, atol=1e-6)
        even = tv.denoise(y, spacing="even", **options)
    with pytest.warns(tv.ModelWarning, match='rows from.*give spacing="labels"'):
        assert tv.denoise(y, **options).equals(even) and abs(even - y).max(axis=None) > 1


def test_even_positions_and_knots_take_no_notice_of_spacing():
    y = noisy_blocks((10, 6))
    even = tv.fit(y, 0.01, lam_smooth=0.01, spacing=(5 * np.arange(10), None))
    assert_array_equal(even.image, tv.fit(y, 0.01, lam_smooth=0.01).image)
    uneven = tv.fit(y, 0.01, lam_edges=0.01, spacing=(AGES, None))
    assert_allclose(uneven.image, tv.fit(y, 0.01, lam_edges=0.01).image, atol=1e-9)


@pytest.mark.parametrize("monotone", [(1, 0), (-1, 1)])
@pytest.mark.parametrize(
    "others", [{}, {"lam_edges": 0.003}, {"lam_smooth": 0.003, "lam_cols": 0.01}], ids=str
)
@pytest.mark.parametrize("awkward", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize("family", FAMILIES)
def test_monotone_fits_reach_clarabels_objective(family, awkward, others, monotone):
    y, options = example(family, (8, 9), awkward=awkward)
    fit = tv.fit(y, 0.005, monotone=monotone, **options, **others)
    assert all(
        (sign * np.diff(fit.image, axis=axis) >= 0).all() for axis, sign in enumerate(monotone)
    )
    assert_optimal(y, fit, 0.005, monotone, **options, **others)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_monotone_column_is_isotonic_regression_and_its_df_counts_the_levels(sign):
    rng = np.random.default_rng(0)
    y, weights = sign * np.arange(60) / 20 + rng.normal(0, 0.5, 60), rng.uniform(0.5, 2, 60)
    expected = IsotonicRegression(increasing=sign > 0).fit_transform(
        range(60), y, sample_weight=weights
    )
    fit = tv.fit(y[:, None], 0, monotone=(sign, 0), weights=weights[:, None])
    assert_allclose(fit.image[:, 0], expected, atol=1e-5)
    assert fit.df == len(np.unique(expected))


@pytest.mark.parametrize("others", [{}, {"lam_cols": 0.01}, {"standardize": True}], ids=str)
@pytest.mark.may_warn("is an extrapolation")
def test_lines_of_zeros_and_empty_lines_keep_the_order(others):
    y = np.random.default_rng(0).poisson(np.arange(1, 11)[:, None] * np.ones(6)) * 1.0
    y[1], y[4], y[[0, 6, 9]] = 0, 0, np.nan
    fit = tv.fit(y, 0.01, family="poisson", monotone=(1, 0), **others)
    assert fit.converged and fit.image[1].max() < 1e-3 and fit.image[4].min() > 0.5
    assert fit.image[9].max() < 2 * fit.image[8].max()
    assert fit.deviance == pytest.approx(np.nansum(fit.deviance_residuals**2), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sure", "bic", "cv"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_a_monotone_selection_with_holes_and_terms_finds_the_truth(family, method):
    rng = np.random.default_rng(1)
    x, rise = rng.normal(size=(14, 9)), np.add.outer(np.linspace(0, 1.5, 14) ** 2, np.arange(9) > 4)
    mean = rise + 0.3 * x if family == "gaussian" else 5 * np.exp(rise + 0.3 * x)
    draws = {"gaussian": rng.normal(mean, 0.3), "poisson": rng.poisson(abs(mean))}
    y = draws[family] if family in draws else amounts(mean, 0.09, 2, rng)
    y = np.where(rng.random(y.shape) < 0.1, np.nan, y)
    chosen = tv.select(y, method, family=family, monotone=(1, 0), covariates={"x": x})
    band = tv.intervals(chosen)
    assert (np.diff(chosen.fit.surface, axis=0) >= 0).all()
    assert np.mean(abs(chosen.fit.image - mean)) < 0.6 * np.nanmean(abs(y - mean))
    assert np.mean((band.low <= mean) & (mean <= band.high)) > 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"monotone": 1}, "monotone must be a pair"),
        ({"monotone": (2, 0)}, "monotone must be a pair"),
        ({"monotone": (1, 0), "solver": "row_split"}, "does not support monotone"),
        ({"monotone": (1, 0), "method": "quantile"}, "not supported with monotone"),
        ({"monotone": (1, 0), "method": "cv", "relax": True}, "not supported with monotone"),
        ({"penalty_factors": np.ones((10, 6))}, r"knots have shape \(9, 5\)"),
        ({"penalty_factors": -np.ones((9, 5))}, "must not be negative"),
        ({"penalty_factors": np.full((9, 5), 2), "method": "universal"}, "with penalty_factors"),
        ({"spacing": "labels"}, "needs a table whose labels"),
        ({"spacing": (AGES[1:], None)}, "9 positions for y's 10 rows"),
        ({"spacing": (AGES % 20, None)}, "only rise or only fall"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tv.select(noisy_blocks((10, 6)), **options)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_constraint_that_the_data_contradict_fails_its_check(family):
    y, options = example(family, truth=np.linspace(0, 2, 12)[:, None] * np.ones(10))
    assert not tv.select(y, monotone=(1, 0), **options).checks.failed["monotone"]
    with pytest.warns(tv.ModelWarning, match=r"contradict monotone=\(-1, 0\)"):
        tv.select(y, monotone=(-1, 0), **options)


@pytest.mark.may_warn("show a sigma of")
def test_an_infinite_factor_forbids_its_knot_at_any_lambda():
    y, factors = noisy_blocks((9, 8)), np.full((8, 7), np.inf)
    factors[3, 4], y[2, 2] = 0, np.nan
    along = tv.fit_path(y, along="lam_edges", n_lambdas=3, penalty_factors=factors)[-1]
    plain = tv.fit(y, 0, penalty_factors=factors)
    for fit in (plain, along, tv.select(y, penalty_factors=factors).fit):
        assert fit.knots()[["row", "col"]].to_numpy().tolist() == [[4, 5]]
    assert plain.df == 9 + 8 and tv.intervals(plain, sigma=1).se.max() < 0.7
    assert_allclose(tv.fit(y[3:], 1, penalty_factors=np.zeros((5, 7))).image, y[3:], atol=1e-6)


@pytest.mark.parametrize(
    ("labels", "positions"),
    [
        (pd.IntervalIndex.from_breaks([-np.inf, 1, 5, 20, np.inf]), [-1, 3, 12.5, 27.5]),
        (["[0,1)", "[1,5)", "[5,20)", "[20,inf)"], [0.5, 3, 12.5, 27.5]),
        (["1990-94", "1995-99", "2000-09", "2010-14"], [1992, 1997, 2004.5, 2012]),
        (["0,5", "1,5", "2,9", "5,9"], None),
    ],
)
def test_open_bands_short_years_and_commas_that_are_no_bands(labels, positions):
    y = pd.DataFrame(noisy_blocks((4, 3)), labels)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = tv.fit(y, 0, lam_smooth=1, spacing="labels").spacing[0]
    assert (
        (found is None and "cannot place" in str(caught[0].message))
        if positions is None
        else list(found) == positions
    )


@pytest.mark.slow
def test_outliers_do_not_contradict_a_constraint_but_a_factor_of_the_rows_may_undo_it():
    y = add_noise(np.add.outer(np.arange(14.0), np.arange(12.0)) / 10, 0.3)
    with pytest.warns(tv.ModelWarning, match="with the factor 'rows' the fit goes the other way"):
        tv.fit(-y, 0.01, monotone=(1, 0), factors=["rows"], lam_factors=0.01)
    y[[3, 9, 6], [4, 9, 10]] += 20
    assert not tv.select(y, family="huber", monotone=(1, 0)).checks.failed["monotone"]


def test_counts_with_every_knot_free_are_their_own_fit():
    y = np.random.default_rng(0).poisson(5, (6, 7)) + 1
    fit = tv.fit(y, 0.1, penalty_factors=np.zeros((5, 6)), family="poisson")
    np.testing.assert_allclose(fit.image, y, rtol=1e-4)
