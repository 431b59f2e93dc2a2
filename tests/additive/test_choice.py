"""The automatic choices, against a known truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from planted import TRUE_PAIRS, drawn, planted
from sklearn.model_selection import GroupKFold, KFold

import tv2dpath as tv
from tv2dpath._additive import path
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor

slow = pytest.mark.slow


def error(model, X, mean):
    return np.sqrt(np.mean((model.predict(X) - mean) ** 2))


def least_error(model, X, mean):
    return min(error(model.at(lam), X, mean) for lam in model.path_.lam)


@slow
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "gamma", "tweedie"])
def test_the_true_pairs_lead_and_the_intervals_cover(family, smooth):
    covered = []
    for seed in range(2):
        X, linear = planted(7000, rng := np.random.default_rng(seed), smooth)
        y, mean = drawn(family, linear, rng)
        model = AdditiveRegressor(family).fit(X[:6000], y[:6000])
        assert set([term for term in model.terms_.index if ":" in term][:2]) == TRUE_PAIRS
        low, high = model.predict_interval(X[6000:]).T
        covered.append(np.mean((low <= mean[6000:]) & (mean[6000:] <= high)))
        low, high = model.predict_interval(X[6000:], 0.9, prediction=True).T
        most = 0.94 if family in ("gaussian", "gamma") else 1  # the others have ties at 0
        assert 0.87 < np.mean((low <= y[6000:]) & (y[6000:] <= high)) <= most
    assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_pure_noise_gives_a_nearly_constant_model(family):
    X, _ = planted(1500, rng := np.random.default_rng(0))
    y = drawn(family, np.zeros(1500), rng)[0]
    assert AdditiveRegressor(family).fit(X, y).predict(X).std() < 0.05 * y.std()


@slow
@pytest.mark.parametrize("method", ["sure", "bic", "cv"])
def test_each_method_is_near_the_best_on_its_path(method):
    X, linear = planted(3000, rng := np.random.default_rng(0))
    model = AdditiveRegressor(method=method).fit(X, rng.normal(linear))
    assert error(model, X, linear) < (1.4 if method == "bic" else 1.1) * least_error(
        model, X, linear
    )
    if method != "bic":
        new, truth = planted(20_000, rng)
        score = model.path_.set_index("lam").score[model.lam_]
        assert score == pytest.approx(1 + error(model, new, truth) ** 2, rel=0.07)


@slow
@pytest.mark.may_warn("times as large at some values")
def test_large_noise_in_one_corner_is_not_fitted():
    X, linear = planted(4000, rng := np.random.default_rng(0))
    model = AdditiveRegressor().fit(X, rng.normal(linear, np.where(X.f > 0.9, 5, 0.3)))
    assert error(model, X, linear) < 1.15 * least_error(model, X, linear)
    assert error(model, X, linear) < 0.45


@slow
@pytest.mark.parametrize("seed", range(3))
def test_few_binary_rows_are_not_separated(seed):
    X, linear = planted(300, rng := np.random.default_rng(seed))
    y, mean = drawn("binomial", 2 * linear, rng)
    assert np.std(AdditiveClassifier().fit(X, y).predict_proba(X)[:, 1] - mean) < 0.25


@slow
def test_a_bootstrap_sample_is_its_rows_with_weights():
    X, linear = planted(600, rng := np.random.default_rng(0))
    y, picks = rng.normal(linear), rng.integers(0, 600, 600)
    copied = AdditiveRegressor().fit(X.iloc[picks], y[picks])
    weighted = AdditiveRegressor().fit(X, y, np.bincount(picks, minlength=600))
    np.testing.assert_array_equal(copied.predict(X), weighted.predict(X))


def test_clean_data_are_fitted_and_constant_data_are_constant():
    X = np.random.default_rng(0).integers(0, 3, (200, 2))
    y = 1e9 + (X[:, 0] > 0) * (X[:, 1] > 1)
    np.testing.assert_allclose(AdditiveRegressor().fit(X, y).predict(X), y, rtol=0, atol=1e-3)
    flat = AdditiveRegressor("poisson").fit(X, np.full(200, 0.3))
    assert flat.predict(X) == pytest.approx(0.3) and not flat.terms_.n_knots.any()


@pytest.mark.parametrize("family", ["gaussian", pytest.param("poisson", marks=slow)])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 2))])
def test_hundreds_of_levels_of_noise_are_not_fitted(family, seed):
    X, linear = planted(3000, rng := np.random.default_rng(seed))
    X["zip"] = pd.Categorical(rng.zipf(1.2, 3000) % 500)
    terms = AdditiveRegressor(family).fit(X, drawn(family, linear, rng)[0]).terms_
    assert terms.n_knots["a"] > 0 and not terms.n_knots.filter(like="zip").any()


@slow
@pytest.mark.parametrize("spread", [0.25, 1.0, 5.0])
def test_hundreds_of_real_levels_are_nearly_as_good_as_in_a_mixed_model(spread):
    X, linear = planted(6000, rng := np.random.default_rng(0))
    levels, effects = np.arange(6000) % 300, rng.normal(0, spread, 300)
    X["zip"] = pd.Categorical(levels)
    model = AdditiveRegressor().fit(X, rng.normal(linear + effects[levels]))
    best = (spread**-2 + 20) ** -0.5
    assert np.std(model.tables()["zip"].effect - effects) < 1.25 * best


@slow
def test_one_level_that_stands_out_among_hundreds_is_found():
    rng, levels = np.random.default_rng(0), np.arange(6000) % 300
    X = pd.DataFrame({"zip": pd.Categorical(levels)})
    table = AdditiveRegressor().fit(X, rng.normal(2.0 * (levels == 7))).tables()["zip"]
    assert table.effect[7] > 1 and table.effect.drop(7).std() < 0.05


@slow
def test_pairs_are_limited_by_a_number_or_a_list():
    X, linear = planted(3000, rng := np.random.default_rng(0))
    y = rng.normal(linear, 0.5)
    for pairs, kept in [(0, set()), (2, TRUE_PAIRS), ([("d", 2)], {"c:d"})]:
        model = AdditiveRegressor(pairs=pairs).fit(X, y)
        assert set(model.terms_.index) - set(X) == kept and model.path_.n_pairs.max() == len(kept)


@slow
def test_a_splitter_gives_the_held_out_deviance_and_keeps_groups_together():
    rng, groups = np.random.default_rng(0), np.arange(1000) // 10
    X = rng.random((100, 3))[groups]
    y = rng.normal(rng.normal(size=100)[groups], 0.3)
    grouped = AdditiveRegressor(cv=GroupKFold(4), n_jobs=2).fit(X, y, groups=groups)
    plain = AdditiveRegressor(cv=KFold(4, shuffle=True, random_state=0)).fit(X, y)
    assert grouped.predict(X).std() < 0.4 and plain.predict(X).std() > 0.8
    first, rest = np.arange(300), np.arange(300, 1000)
    single = AdditiveRegressor(cv=[(rest, first)], pairs=0, standardize=False).fit(X, y)
    lam, score = single.path_[["lam", "score"]].iloc[3]
    cuts = {j: np.unique(X[:, j])[:-1] for j in range(3)}
    refit = AdditiveRegressor(lam=lam, pairs=0, standardize=False, bins=cuts).fit(X[rest], y[rest])
    assert score == pytest.approx(np.mean((refit.predict(X[first]) - y[first]) ** 2), rel=0.05)


@slow
def test_a_path_that_runs_out_of_knots_says_so(monkeypatch):
    monkeypatch.setattr(path, "MOST_KNOTS", 30)
    X, linear = planted(2000, np.random.default_rng(0), smooth=True)
    with pytest.warns(tv.ModelWarning, match="still falls"):
        model = AdditiveRegressor().fit(X, linear)
    with pytest.raises(ValueError, match="needs more than 30 knots"):
        model.at(1e-6)


def test_an_event_in_a_tiny_exposure_is_no_outlier():
    random = np.random.default_rng(0)
    X, exposure = random.normal(size=(3000, 2)), random.uniform(0.5, 1, 3000)
    rate = np.exp(0.5 * np.sign(X[:, 0]))
    events = random.poisson(rate * exposure)
    events[0], exposure[0] = 1, 1e-6
    model = AdditiveRegressor("poisson").fit(X, events / exposure, exposure)  # a warning fails
    assert np.mean(np.abs(model.predict(X) / rate - 1)) < 0.1


@slow
@pytest.mark.parametrize("method", ["sure", "bic"])
@pytest.mark.parametrize(("family", "events"), [("poisson", 1), ("poisson", 5), ("tweedie", 20)])
def test_a_few_events_are_not_singled_out(family, events, method):
    for seed in range(3):
        X, y = (rng := np.random.default_rng(seed)).normal(size=(3000, 5)), np.zeros(3000)
        y[:events] = rng.lognormal(7, 1, events) if family == "tweedie" else 1
        with pytest.warns(tv.ModelWarning, match="hold most of the variation"):
            model = AdditiveRegressor(family, method=method).fit(X, y)
        assert model.predict(X).max() < 5 * y.mean()


@slow
def test_a_few_rows_with_a_real_effect_are_still_fitted():
    X = np.column_stack([np.arange(2000) < 12, np.random.default_rng(0).random(2000)])
    y = np.random.default_rng(1).normal(50 * X[:, 0])
    assert AdditiveRegressor().fit(X, y).predict(X[:12]).mean() > 45


@slow
@pytest.mark.parametrize("count", [33, 100])
def test_many_levels_that_act_only_in_a_pair_are_found(count):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"zip": rng.integers(0, count, 6000), "side": rng.choice([-1, 1], 6000)})
    truth = rng.choice([-1, 1], count)[X.zip] * X.side.to_numpy()
    X["zip"] = X.zip.astype("category")
    assert error(AdditiveRegressor().fit(X, rng.normal(truth, 0.5)), X, truth) < 0.15


def test_summed_counts_ask_for_sigma_and_are_fitted_with_it():
    X, rates = np.array([*"abcdef"])[:, None], np.array([0.1, 0.2, 0.4, 0.1, 0.8, 0.05])
    with pytest.warns(tv.ModelWarning, match="give sigma=1"):
        AdditiveRegressor("poisson").fit(X, rates, 1e4)
    assert error(AdditiveRegressor("poisson", sigma=1).fit(X, rates, 1e4), X, rates) < 0.005


@pytest.mark.parametrize(("levels", "rows"), [(20, 2), pytest.param(200, 3, marks=slow)])
def test_levels_that_enter_together_do_not_end_the_path(levels, rows):
    for seed in range(3):
        rng, which = np.random.default_rng(seed), np.arange(levels * rows) % levels
        X, truth = which.astype(str)[:, None], rng.normal(size=levels)[which]
        assert error(AdditiveRegressor().fit(X, rng.normal(truth, 0.1)), X, truth) < 0.1


@pytest.mark.parametrize(
    ("x", "y"), [([*"abc"] * 5, [1, 2, 10] * 5), (np.arange(10), 100 + 10 * np.arange(10))]
)
def test_a_row_to_each_bin_asks_for_sigma_and_is_fitted_with_it(x, y):
    X = np.array(x)[:, None]
    with pytest.warns(tv.ModelWarning, match="too few to tell effects from noise"):
        AdditiveRegressor().fit(X, y)
    assert error(AdditiveRegressor(sigma=0.01).fit(X, y), X, y) < 0.02


@slow
@pytest.mark.parametrize("seed", range(4))
def test_very_uneven_weights_leave_sigma_and_the_intervals_right(seed):
    X = (rng := np.random.default_rng(seed)).random((3000, 3))
    truth, weights = (X[:, 0] > 0.5) + X[:, 1], rng.lognormal(0, 3, 3000)
    model = AdditiveRegressor().fit(X, rng.normal(truth, weights**-0.5), weights)
    low, high = model.predict_interval(X).T
    assert 0.8 < model.sigma_ < 1.25 and np.mean((low <= truth) & (truth <= high)) > 0.85


def test_small_effects_are_found_beside_one_a_million_times_as_large():
    X = (rng := np.random.default_rng(0)).integers(0, 5, (2000, 2))
    truth = 1e6 * (X[:, 0] > 2) + X[:, 1]
    assert error(AdditiveRegressor().fit(X, rng.normal(truth, 0.1)), X, truth) < 0.02


def test_a_range_of_light_rows_keeps_its_bins():
    X = (rng := np.random.default_rng(0)).random((3000, 1))
    years, rates = np.where(X[:, 0] > 0.5, 1e3, 1), np.where(X[:, 0] < 0.25, 5, 1)
    model = AdditiveRegressor("poisson").fit(X, rng.poisson(rates * years) / years, years)
    assert model.predict([[0.1], [0.4]]) == pytest.approx([5, 1], rel=0.15)


def test_very_uneven_noise_asks_for_weights_and_is_fitted_with_them():
    X = (rng := np.random.default_rng(0)).integers(0, 5, (3000, 2))
    noise, is_quiet = np.where(X[:, 0] == 4, 30, 0.1), X[:, 0] < 4
    y = rng.normal(truth := X[:, 1] * is_quiet, noise)
    with pytest.warns(tv.ModelWarning, match="as large at some values of 'x0'"):
        AdditiveRegressor().fit(X, y)
    with warnings.catch_warnings(action="error"):
        model = AdditiveRegressor().fit(X, y, noise**-2)
    assert error(model, X[is_quiet], truth[is_quiet]) < 0.03
