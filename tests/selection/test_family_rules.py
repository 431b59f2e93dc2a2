"""The rules for lambda under the other losses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import deviances, example
from scipy import stats

import tv2dpath as tv
from tv2dpath.datasets import add_noise, blocks


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.5, 5, 500])
def test_poisson_sure_is_near_the_best_lambda(level):
    truth, errors = np.exp(blocks(40)), []
    truth *= level / truth.mean()
    for seed in range(6):
        y = np.random.default_rng(seed).poisson(truth)
        chosen = tv.select(y, family="poisson")
        mains = {"lam_rows": chosen.lam_rows, "lam_cols": chosen.lam_cols}
        grid = chosen.lam * np.geomspace(8, 1 / 8, 13)
        path = tv.fit_path(y, grid, family="poisson", **mains)
        losses = [np.mean((fit.image - truth) ** 2) for fit in (chosen.fit, *path)]
        errors.append([losses[0], min(losses)])
    ours, best = np.mean(errors, axis=0)
    assert ours <= 1.3 * best


@pytest.mark.may_warn("Single cells stand out")
def test_huber_shrugs_off_outliers():
    truth, errors = blocks(48), []
    for seed in range(4):
        clean = add_noise(truth, 0.2, random_state=seed)
        signs = np.random.default_rng(seed).choice(
            [-1, 0, 1], truth.shape, p=[0.0025, 0.995, 0.0025]
        )
        dirty = clean + 10 * signs
        images = tv.denoise(clean), tv.denoise(dirty, family="huber"), tv.denoise(dirty)
        errors.append([np.mean((image - truth) ** 2) for image in images])
    clean, robust, plain = np.mean(errors, axis=0)
    assert robust <= 1.5 * clean < plain / 10


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("sigma", [None, 2.0])
@pytest.mark.may_warn("The counts vary", "show a sigma of")
def test_the_criteria_follow_their_formulas(family, sigma):
    y, options = example(family, awkward=True)
    chosen, n = tv.select(y, sigma=sigma, **options), np.isfinite(y).sum()
    total = options["weights"][np.isfinite(y)].sum()
    assert chosen.sigma == (sigma or 1)
    for fit, row in zip(chosen.path, chosen.scores.itertuples(), strict=True):
        spent = chosen.sigma**2 * fit.df * np.array([2, np.log(n)])
        assert [row.sure, row.bic] == pytest.approx((fit.deviance + spent) / total)


@pytest.mark.parametrize("family", ["poisson", "binomial", "huber"])
def test_cross_validation_scores_the_held_out_deviance(family):
    y, options = example(family, size=40)
    labels = np.random.default_rng(0).integers(0, 3, y.shape)
    fixed = {"lam_rows": 0.0, "lam_cols": 0.0, "solver": "interior", **options}
    chosen = tv.select(y, "cv", folds=labels, lambdas=[1, 0.01, 1e-4], **fixed)
    cells = np.zeros(y.shape)
    for fold in range(3):
        fit = tv.fit(np.where(labels == fold, np.nan, y), 0.01, **fixed)
        cells += (labels == fold) * deviances(y, fit.linear, **options)
    if family == "huber":
        cells = np.minimum(cells, deviances(1.5, 0, **options))  # as at 5 sigma
    assert chosen.scores.cv[1] == pytest.approx(cells.mean(), rel=1e-4)


@pytest.mark.parametrize(("level", "dispersion"), [(0.7, 1), (5, 1), (60, 1), (60, 6), (3e4, 50)])
def test_the_dispersion_of_counts(level, dispersion):
    rng = np.random.default_rng(0)
    exposure = rng.uniform(0.5, 2, (90, 90))
    mean = level * exposure * np.exp(blocks(90) - 0.3)
    if dispersion > 1:
        mean = rng.gamma(mean / (dispersion - 1), dispersion - 1)
    found = tv.estimate_sigma(rng.poisson(mean), family="poisson", exposure=exposure)
    assert found == pytest.approx(dispersion**0.5, rel=0.06)


@pytest.mark.slow
@pytest.mark.may_warn("The counts vary", "show a sigma of")
def test_overdispersed_counts_are_smoothed_more_once_that_is_estimated():
    y, options = example("binomial", (80, 80), size=60)
    assert tv.estimate_sigma(y, **options) == pytest.approx(1, rel=0.06)
    options["trials"] *= 9
    plain, scaled = (tv.select(9 * y, sigma=sigma, **options) for sigma in (None, "auto"))
    assert scaled.sigma == pytest.approx(3, rel=0.06)
    assert scaled.fit.n_knots < plain.fit.n_knots / 5


@pytest.mark.slow
@pytest.mark.may_warn("times as strong")
def test_compare_leaves_out_the_rules_with_no_meaning():
    y, options = example("poisson", truth=blocks(20))
    table = tv.compare(y, np.exp(blocks(20)), **options)
    assert list(table.index) == [
        "sure",
        "bic",
        "cv",
        "cv_1se",
        "quantile",
        "edges",
        "smooth",
        "oracle",
    ]
    error = np.mean((tv.denoise(y, **options) - np.exp(blocks(20))) ** 2)
    assert_allclose(table.mse["sure"], error, rtol=1e-4)
    assert "sqrt" not in tv.compare(y, family="huber").index


def test_each_channel_has_its_own_exposure():
    counts, options = zip(*(example("poisson", seed=seed) for seed in (1, 2)), strict=True)
    exposure = np.stack([each["exposure"] for each in options])
    stack = tv.denoise(np.stack(counts), channel_axis=0, family="poisson", exposure=exposure)
    assert_array_equal(stack[1], tv.denoise(counts[1], **options[1]))


def test_hubers_cutoff_follows_the_weights():
    y = add_noise(blocks(16), 0.2)
    y[3, 4], y[11, 9] = 10, -10
    plain, heavy = (tv.denoise(y, family="huber", weights=np.full(y.shape, c)) for c in (1, 25))
    assert_allclose(heavy, plain, atol=1e-4)
    assert np.mean((heavy - blocks(16)) ** 2) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["mixed", "auto"])
@pytest.mark.parametrize("value", [3, 1000, -1e20])
@pytest.mark.parametrize("truth", [np.full((14, 12), 5.0), np.zeros((14, 12)), blocks(24)])
@pytest.mark.may_warn("The fit runs from", "missing-value code")
def test_huber_removes_lone_outliers_from_clean_data(truth, value, penalty):
    y = truth.copy()
    y[4, 5] = y[12, 0] = value
    if penalty == "auto" or not np.ptp(
        truth
    ):  # to `mixed`, a corner is one knot: less than a block
        y[-1, -1] = value
    assert_allclose(tv.denoise(y, family="huber", penalty=penalty), truth, atol=2e-3)


@pytest.mark.may_warn("missing-value code")
def test_a_missing_value_code_does_not_reach_the_probes_of_a_padded_image():
    y, chosen = add_noise(blocks(20), 0.2), []
    y[:, :6] = 0
    for y[12, 14] in (np.nan, 1e20):
        chosen.append(tv.select(y, family="huber"))
    assert chosen[1].scores.sure.min() == pytest.approx(chosen[0].scores.sure.min(), rel=0.1)
    assert_allclose(chosen[1].fit.image, chosen[0].fit.image, atol=0.02)


def test_a_far_value_is_still_followed_where_lambda_allows():
    y = add_noise(np.zeros((12, 12)), 0.1)
    y[5] += 1e5
    assert_allclose(tv.fit(y, 0.01, family="huber").image[5], 1e5, atol=1)


def test_hubers_price_and_null_follow_from_its_cutoff():
    inside, c = stats.chi2.cdf(1.345**2, 1), 1.345
    slope_variance = stats.chi2.cdf(c**2, 3) + c**2 * (1 - inside)
    y, fixed = add_noise(np.zeros((12, 14))), {"sigma": 1, "lam_rows": 0, "lam_cols": 0}
    row = tv.select(y, family="huber", lambdas=[1], **fixed).scores.iloc[0]
    price = (row.sure + 1 - row.deviance / y.size) * y.size / row.df
    assert price == pytest.approx(2 * slope_variance / inside, rel=1e-3)
    holed = np.where(np.eye(12, 14), np.nan, y)
    robust, plain = (tv.select(holed, "quantile", family=f, **fixed) for f in ("huber", "gaussian"))
    assert robust.lam / plain.lam == pytest.approx(slope_variance**0.5, rel=1e-3)
