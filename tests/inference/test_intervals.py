"""Intervals against the GLM that they become, against their own draws, and by their coverage."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from reference import amounts, example, terms
from scipy import special, stats

import tv2dpath as tv
from tv2dpath.datasets import add_noise, blocks

SHAPE = 9, 8
X = np.random.default_rng(5).normal(size=SHAPE)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "gamma"])
def test_with_no_knot_they_are_the_generalised_linear_models(family):
    y, options = example("poisson" if family == "gamma" else family, SHAPE, awkward=True, size=50)
    size = np.broadcast_to(options.get("exposure", options.get("trials", 1)), SHAPE)
    if family == "gamma":
        y, size, options = y + 1, size**0, {"family": family, "weights": options["weights"]}
    band = tv.intervals(tv.fit(y, 1e6, covariates={"x": 3 * X}, **options), 0.9, sigma=0.7)
    (rows, cols), seen = np.indices(SHAPE).reshape(2, -1), ~np.isnan(y).ravel()
    design = np.c_[3 * X.ravel(), np.eye(9)[rows], np.eye(8)[cols, 1:]]
    kind = (
        sm.families.Gamma(sm.families.links.Log())
        if family == "gamma"
        else getattr(sm.families, family.title())()
    )
    prior = (options["weights"] * size).ravel()[seen]
    glm = sm.GLM((y / size).ravel()[seen], design[seen], kind, var_weights=prior).fit(scale=0.49)
    ends = glm.get_prediction(design).conf_int(alpha=0.1)
    assert_allclose(np.c_[band.low.ravel(), band.high.ravel()], ends, rtol=2e-3, atol=2e-3)
    assert_allclose(band.terms()[["low", "high"]], glm.conf_int(0.1)[:1], rtol=2e-3, atol=1e-4)
    slopes = (X * size).ravel() * kind.link.inverse_deriv(design @ glm.params) @ design
    assert band.total(X).se == pytest.approx(np.sqrt(slopes @ glm.cov_params() @ slopes), rel=2e-3)
    assert band.total(X).value == pytest.approx((X * band.fit.expected).sum())


def test_an_estimated_sigma_takes_students_quantile():
    chosen = tv.select(np.random.default_rng(0).normal(size=16))
    estimated, known = (tv.intervals(chosen, sigma=sigma) for sigma in (None, chosen.sigma))
    assert_allclose(known.high - known.low, 2 * stats.norm.ppf(0.975) * known.se)
    quantiles = (estimated.high - estimated.low) / (2 * known.se)
    assert stats.t.ppf(0.975, 15) <= quantiles.min() <= quantiles.max() < stats.t.ppf(0.975, 8)


def test_the_variances_against_a_dense_inverse():
    y, options = example("gaussian", SHAPE, awkward=True)
    penalty = {"lam_smooth": 0.004, "lam_rows": 0.02, "standardize": True}
    fit, weights = (
        tv.fit(y, 0.02, **options, **penalty),
        np.where(np.isnan(y), 0, options["weights"]),
    )
    analysis, cost = terms(SHAPE, 0.02, **penalty)
    a, bounds = analysis.toarray(), cost * weights.sum() / 0.09
    theta = bounds**2
    for _ in range(6):
        covariance = np.linalg.inv(np.diag(weights.ravel() / 0.09) + a.T @ (theta[:, None] * a))
        theta = bounds / np.sqrt((a @ fit.linear.ravel()) ** 2 + np.diag(a @ covariance @ a.T))
    assert_allclose(
        tv.intervals(fit, sigma=0.3).se.ravel(), np.sqrt(covariance.diagonal()), rtol=1e-5
    )


def test_a_reserves_prediction_error_is_that_of_the_overdispersed_poisson_model():
    paid = np.random.default_rng(0).gamma(8, 1e5 * 0.7 ** np.arange(8), (8, 8))
    future, (rows, cols) = np.add.outer(range(8), range(8)) > 7, np.indices((8, 8))
    design = np.concatenate([np.eye(8)[rows], np.eye(8)[cols][..., 1:]], axis=2)
    glm = sm.GLM(paid[~future], design[~future], sm.families.Poisson()).fit(scale="X2")
    slopes = (means := glm.predict(design[future])) @ design[future]
    fit = tv.fit(np.where(future, np.nan, paid), 1e12, family="poisson")
    total = tv.intervals(fit, prediction=True, sigma=glm.scale**0.5).total(future)
    error = np.sqrt(glm.scale * means.sum() + slopes @ glm.cov_params() @ slopes)
    assert (total.value, total.se) == pytest.approx((means.sum(), error), rel=2e-3)


@pytest.mark.parametrize("prediction", [False, True])
def test_draws_agree_with_the_intervals(prediction):
    y, options = example("gaussian", SHAPE, awkward=True)
    fit = tv.fit(y, 0.01, lam_cols=0.02, factors=["diagonals"], lam_factors=0.1, **options)
    band = tv.intervals(fit, prediction=prediction, sigma=0.3)
    draws = band.sample(2000)
    assert_allclose(draws.std(axis=0), (band.high - band.low) / 3.92, rtol=0.08)
    assert (draws * X).sum(axis=(1, 2)).std() == pytest.approx(band.total(X).se, rel=0.06)
    assert_array_equal(band.sample(2), draws[:2])


@pytest.mark.parametrize("penalty", ["mixed", "edges", "smooth"])
@pytest.mark.may_warn("is an extrapolation")
def test_they_widen_into_holes_and_beyond_the_data(penalty):
    y = add_noise(blocks(20), 0.2)
    y[6:13, 4:11] = y[:, 16:] = np.nan
    se = tv.intervals(tv.select(y, penalty=penalty)).se
    assert se[9, 7] > se[6, 4] > np.median(se[~np.isnan(y)]) and se.max() < 5
    assert (np.diff(se[:, 15:].mean(axis=0)) > 0).all()


@pytest.mark.may_warn("do not determine the fit")
def test_where_the_data_say_nothing_they_say_so():
    y = np.kron([[1, np.nan], [np.nan, 1]], add_noise(np.zeros((4, 4))))
    band = tv.intervals(tv.fit(y, 0.1), sigma=1)
    assert_array_equal(np.isinf(band.high), np.isnan(y))
    assert band.total(np.isnan(y)).se == np.inf > band.total(~np.isnan(y)).se


@pytest.mark.parametrize(
    ("family", "law"), [("poisson", stats.poisson(4.0)), ("binomial", stats.binom(10, 0.4))]
)
def test_prediction_intervals_for_counts_are_whole_and_in_range(family, law):
    sizes = {"exposure" if family == "poisson" else "trials": 10}
    fit = tv.fit(np.full((30, 30), 4), 1e3, lam_rows=1e3, lam_cols=1e3, family=family, **sizes)
    band = tv.intervals(fit, prediction=True)
    assert_allclose([10 * band.low[3, 3], 10 * band.high[3, 3]], law.interval(0.95))
    y = np.random.default_rng(0).binomial(10, 0.05, (10, 12))
    y[3] = 0
    band = tv.intervals(tv.fit(y, 0.01, family=family, **sizes), prediction=True)
    draws = 10 * band.sample(5)
    assert (
        band.low.min() == 0 and np.isfinite(band.high).all() and np.allclose(draws, np.rint(draws))
    )
    confidence = tv.intervals(band.fit)
    assert (confidence.low[3] == 0).all() and 1 < 10 * confidence.high[3].sum() < 60


def test_the_long_form_and_an_unpenalised_factor():
    y = pd.DataFrame(add_noise(np.zeros((6, 4))), pd.Index(range(60, 66), name="age"), list("abcd"))
    fit = tv.fit(y, 1e6, lam_rows=1e6, lam_cols=1e6, factors=["cols"])
    band = tv.intervals(fit, sigma=2)
    assert band.to_frame().loc[62, "c"].high == band.high[2, 2] and band.to_frame().index.names == [
        "age",
        "col",
    ]
    assert_allclose(band.terms().se, 2 * np.sqrt(1 / 6 - 1 / 24), rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "huber", "tweedie"])
def test_coverage_of_cells_holes_terms_and_new_observations(family):
    shares = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        kinds, effects = rng.integers(0, 80, (24, 20)), 0.3 * rng.standard_normal(80)
        f = np.sin(np.add.outer(np.arange(24) / 6, np.arange(20) / 8)) + effects[kinds]
        truth, size, options = np.exp(f), 1, {"family": family, "factors": {"kind": kinds}}
        if family == "poisson":
            y, options["exposure"] = rng.poisson(truth * (size := 30), (2, 24, 20)), 30
        elif family == "binomial":
            y, options["trials"] = (
                rng.binomial(size := 60, truth := special.expit(f), (2, 24, 20)),
                60,
            )
        elif family == "tweedie":
            y = amounts(np.stack([truth, truth]), 0.1, 1.5, rng)
        else:
            y = (truth := f) + 0.3 * rng.standard_normal((2, 24, 20))
        holes = rng.random(f.shape) < 0.15
        chosen = tv.select(np.where(holes, np.nan, y[0]), penalty="smooth", **options)
        band, new = tv.intervals(chosen), tv.intervals(chosen, prediction=True)
        inside, table = (band.low <= truth) & (truth <= band.high), band.terms()
        planted = (table.low <= effects[table.index.get_level_values(1).astype(int)]) & (
            effects[table.index.get_level_values(1).astype(int)] <= table.high
        )
        fresh = (new.low <= y[1] / size) & (y[1] / size <= new.high)
        shares.append([inside.mean(), inside[holes].mean(), planted.mean(), fresh.mean()])
    cells, holes, planted, fresh = np.mean(shares, axis=0)
    assert holes >= 0.9 and all(0.9 <= share <= 0.99 for share in (cells, planted, fresh))


def test_what_is_refused():
    y = add_noise(blocks(20), 0.2)
    fit = tv.fit(y, 0.01)
    for result, options, message in (
        (fit, {"level": 95}, "between 0 and 1"),
        (tv.fit(blocks(20), 0.01), {}, "positive sigma"),
        (tv.select(y, noise="correlated"), {}, "not supported with noise='correlated'"),
        (tv.fit(np.zeros((700, 700)), 1), {}, "too large"),
    ):
        with pytest.raises(ValueError, match=message):
            tv.intervals(result, **options)
    with pytest.raises(TypeError, match="not Path"):
        tv.intervals(tv.fit_path(y, n_lambdas=2))
    exposure = np.where(np.eye(20), np.nan, 1)
    with pytest.raises(ValueError, match="no exposure for row 0, column 0"):
        tv.intervals(tv.fit(exposure, 1, family="poisson", exposure=exposure)).total()


def test_a_rule_that_smooths_too_much_for_intervals_says_so():
    truth = 0.6 * np.sin(np.add.outer(np.arange(20) / 5, np.arange(20) / 7))
    y = tv.datasets.add_noise(truth, 0.3)
    with pytest.warns(tv.ModelWarning, match='smoothed for intervals.*method="sure"'):
        band = tv.intervals(tv.select(y, "universal"))
    assert ((band.low < truth) & (truth < band.high)).mean() < 0.6
    with warnings.catch_warnings(action="error"):
        band = tv.intervals(tv.select(y))
        tv.intervals(tv.select(tv.datasets.add_noise(tv.datasets.square(20), 0.1), "bic"))
    assert ((band.low < truth) & (truth < band.high)).mean() > 0.85


def test_the_draws_of_two_fits_are_independent_and_each_can_be_repeated():
    rng = np.random.default_rng(0)
    a, b = (tv.intervals(tv.select(rng.poisson(50, (12, 12)), family="poisson")) for _ in "ab")
    assert (a.sample(3) == a.sample(3)).all()
    assert abs(np.corrcoef(a.sample(300)[:, 5, 5], b.sample(300)[:, 5, 5])[0, 1]) < 0.25


@pytest.mark.parametrize("rule", ["bic", "cv_1se", "quantile"])
@pytest.mark.may_warn("standard errors from")
def test_the_intervals_of_a_sparse_rule_allow_for_its_bias(rule):
    truth = 0.6 * np.sin(np.add.outer(np.arange(20) / 5, np.arange(20) / 7))
    chosen = tv.select(tv.datasets.add_noise(truth, 0.5), rule)
    band, plain = tv.intervals(chosen), tv.intervals(chosen.fit, sigma=chosen.sigma)
    covered = [((each.low < truth) & (truth < each.high)).mean() for each in (band, plain)]
    assert covered[0] > max(0.9, covered[1])
    total = band.total(truth > 0.4)
    assert total.low < truth[truth > 0.4].sum() < total.high
