import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from tv2dpath.estimators import SurfaceRegressor
from tv2dpath.estimators.tabulating import medians

EXEMPT = {
    "check_sample_weight_equivalence_on_dense_data": "a weight is an inverse variance, but a "
    "repeated row adds no precision, so the two are tuned differently"
}


def rows(count=3000, seed=0):
    random = np.random.default_rng(seed)
    X = random.uniform(0, 1, (count, 2))
    return X, 1.0 + (X.min(axis=1) > 0.5), random


@pytest.mark.slow
@pytest.mark.may_warn("cannot tell signal", "The fit runs from", "show a sigma of")
def test_it_passes_the_checks_of_scikit_learn():
    check_estimator(SurfaceRegressor(bins=3), expected_failed_checks=EXEMPT, on_skip=None)


def test_it_works_in_a_pipeline_and_a_search_and_pickles():
    X, mean, random = rows(900)
    pipeline = make_pipeline(StandardScaler(), SurfaceRegressor(penalty="mixed"))
    search = GridSearchCV(pipeline, {"surfaceregressor__bins": [1, 10]}, cv=2)
    search.fit(X, random.normal(mean, 0.2))
    assert search.best_params_ == {"surfaceregressor__bins": 10} and search.best_score_ > 0.6
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "gamma", "huber"])
def test_each_family_finds_the_mean_and_covers_it(family):
    X, mean, random = rows()
    X, mean, sizes = np.floor(8 * X), mean / 3, random.integers(1, 9, len(X))
    y = {
        "gaussian": random.normal(mean, sizes**-0.5),
        "poisson": random.poisson(mean * sizes) / sizes,
        "binomial": random.binomial(sizes, mean) / sizes,
        "gamma": random.gamma(sizes, mean / sizes),
        "huber": random.normal(mean, 0.5 * sizes**-0.5) + 1000 * (random.random(len(X)) < 0.02),
    }[family]
    model = SurfaceRegressor(family=family).fit(X, y, sizes)
    low, high = model.predict_interval(X).T
    assert np.abs(model.predict(X) - mean).mean() < 0.04
    assert ((low <= mean) & (mean <= high)).mean() > 0.8 and (high - low).mean() < 0.3
    if family in ("gaussian", "gamma"):
        assert model.selection_.sigma == pytest.approx(1, rel=0.06)


@pytest.mark.may_warn("show a sigma of")
def test_counts_follow_the_convention_of_the_poisson_regressor():
    X, mean, random = rows(300)
    exposure = random.uniform(0.1, 3, len(X))
    rate = random.poisson(mean * exposure) / exposure
    ours = SurfaceRegressor(bins=1, family="poisson").fit(X, rate, exposure)
    theirs = PoissonRegressor(tol=1e-9).fit(0 * X, rate, exposure)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(0 * X), rtol=1e-5)


def test_few_values_and_ordered_categories_are_kept_and_others_cut_at_quantiles():
    X, mean, random = rows(600)
    grades = pd.Categorical(np.where(X[:, 1] > 0.5, "high", "low"), ["low", "high"], ordered=True)
    frame = pd.DataFrame(
        {"note": "x", "size": X[:, 0] ** 3, "grade": grades, "few": X[:, 1] // 0.4}
    )
    model = SurfaceRegressor(("size", "grade"), 6).fit(frame, y := random.normal(mean, 0.1))
    assert np.histogram(frame["size"], model.bin_edges_[0])[0].tolist() == [100] * 6
    assert list(model.selection_.fit.to_frame().columns) == ["low", "high"]
    far = model.predict(frame[:2].assign(size=99.0, grade=["low", "high"]))
    np.testing.assert_allclose(far, [1, 2], atol=0.1)
    ax = model.plot().axes[0]
    assert ax.get_xlabel() == "size" and ax.get_xlim() == (frame["size"].min(), frame["size"].max())
    with pytest.raises(ValueError, match="'top', which is not a level"):
        model.predict(frame.assign(grade="top"))
    few = SurfaceRegressor(("few", "grade")).fit(frame, y)
    assert few.bin_edges_[0].tolist() == [0, 0.5, 1.5, 2]
    for feature, message in [("note", "holds text"), ("nope", "no column 'nope'"), (7, "no col")]:
        with pytest.raises(ValueError, match=message):
            SurfaceRegressor((feature, 1)).fit(frame, y)
    with pytest.raises(ValueError, match=r"from 0 to 1, but row \d+ has"):
        SurfaceRegressor((1, 2), family="binomial").fit(frame, y)


def test_cells_without_rows_are_filled():
    X, mean, random = rows(150)
    model = SurfaceRegressor(bins=12, family="poisson").fit(X, random.poisson(20 * mean))
    assert np.isnan(model.selection_.fit.data).sum() > 20
    np.testing.assert_allclose(model.predict([[0.2, 0.2], [0.8, 0.8]]), [20, 40], rtol=0.2)


def test_weighted_medians_are_those_of_repeated_rows():
    random = np.random.default_rng(0)
    cells, y, weights = random.integers(1, 9, 90), random.normal(size=90), random.integers(0, 4, 90)
    expected = [np.median(np.repeat(y, weights * (cells == cell))) for cell in range(1, 9)]
    np.testing.assert_allclose(medians(cells, y, 1.0 * weights, 10), [0, *expected, 0])


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("count", [50, 200])
def test_few_rows_get_few_bins_and_are_not_memorised(count):
    X, mean, random = rows(count)
    model = SurfaceRegressor().fit(X, random.normal(mean, 0.3))
    new, truth, _ = rows(2000, 1)
    assert model.selection_.fit.image.size <= 5 * count and 0.18 < model.selection_.sigma < 0.5
    assert rms(model.predict(new) - truth) < 0.75 * truth.std()
    assert np.isfinite(model.predict_interval(new)).all()


def test_bins_get_finer_where_the_noise_is_small():
    X, _, random = rows(300)
    wave = np.sin(6 * X[:, 0] + 4 * X[:, 1])
    fits = (SurfaceRegressor(penalty="mixed").fit(X, random.normal(wave, s)) for s in (2, 0.01))
    noisy, clean = (len(model.bin_edges_[0]) - 1 for model in fits)
    assert noisy == 17 < clean


def test_levels_that_repeat_are_kept_though_cells_are_empty():
    X = np.argwhere(np.random.default_rng(0).random((20, 20)) < 0.5)
    model = SurfaceRegressor(penalty="mixed").fit(X, np.random.default_rng(1).normal(size=len(X)))
    assert model.selection_.fit.shape == (20, 20)


def test_the_spread_within_cells_is_the_pooled_variance():
    X, mean, random = rows(500)
    X, weights = np.floor(6 * X), random.uniform(0.5, 2, 500)
    frame = pd.DataFrame({"y": random.normal(mean, weights**-0.5), "w": weights})
    cells = frame.assign(wy=frame.w * frame.y).groupby(list(X.T)).transform("sum")
    squares = (frame.w * (frame.y - cells.wy / cells.w) ** 2).sum()
    chosen = SurfaceRegressor(penalty="mixed").fit(X, frame.y, weights).selection_
    assert chosen.sigma == pytest.approx((squares / (500 - 36)) ** 0.5)
    assert "spread within cells" in chosen.summary()
    assert SurfaceRegressor(penalty="mixed", sigma=0.7).fit(X, frame.y).selection_.sigma == 0.7


def test_rare_claims_are_not_taken_for_signal():
    X, _, random = rows(4000)
    y = random.gamma(random.poisson(0.05, 4000) + 1e-300, 10000)
    model = SurfaceRegressor(family="tweedie", bins=12, penalty="mixed").fit(X, y)
    assert model.selection_.sigma == pytest.approx((500**0.5 / 0.5 / 0.05) ** 0.5, rel=0.15)
    assert rms(model.predict(X) - 500) < 150


def test_huber_on_whole_ratings():
    X, _, random = rows(2000)
    mean = 2 + (X := np.floor(6 * X)) @ [0.2, 0.1]
    model = SurfaceRegressor(family="huber").fit(X, np.round(random.normal(mean, 0.7)))
    low, high = model.predict_interval(X).T
    assert model.selection_.sigma == pytest.approx((0.49 + 1 / 12) ** 0.5, rel=0.1)
    assert ((low < mean) & (mean < high)).mean() > 0.8 and np.median(high - low) < 0.5


def test_counts_keep_a_sigma_of_1_unless_they_are_overdispersed():
    X, _, random = rows()
    options = {"family": "poisson", "bins": 8, "penalty": "mixed"}
    model = SurfaceRegressor(**options).fit(X, random.poisson(random.gamma(1, 100, len(X))))
    assert model.selection_.sigma == pytest.approx(101**0.5, rel=0.1)
    assert rms(model.predict(X) - 100) < 6
    y = random.poisson(3, len(X))
    plain, auto = (SurfaceRegressor(**options, sigma=s).fit(X, y) for s in (None, "auto"))
    assert plain.selection_.sigma == 1 != auto.selection_.sigma == pytest.approx(1, rel=0.05)


def test_copies_of_rows_are_no_evidence_of_little_noise():
    X, mean, random = rows(400)
    y, twice = random.normal(mean), np.tile(np.arange(400), 2)
    plain, copied = (
        SurfaceRegressor(penalty="mixed").fit(X[i], y[i]) for i in (twice[:400], twice)
    )
    assert copied.selection_.sigma == pytest.approx(1, rel=0.25)
    np.testing.assert_allclose(copied.predict(X), plain.predict(X))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.may_warn("times as strong")
def test_huber_follows_no_outlier_in_a_cell_of_few_rows(seed):
    X, mean, random = rows(400, seed)
    y = random.normal(mean, 0.3) + 100 * (random.random(400) < 0.1)
    assert (
        abs(SurfaceRegressor(family="huber", penalty="mixed").fit(X, y).predict(X) - mean).max() < 2
    )
