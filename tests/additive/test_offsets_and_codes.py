"""Offsets, Huber's loss and special codes, against other solvers and a known truth."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from planted import drawn, explicit_design, glmnet_path, planted, small_rows

import tv2dpath as tv
from tv2dpath._additive import solver
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor

slow = pytest.mark.slow


def linear_of(model, X, offset=None):
    return model.intercept_ + model.explain(X, offset).sum(axis=1).to_numpy()


@slow
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_with_an_offset_it_agrees_with_glmnet(family):
    X, y, weights = small_rows(family, 0)
    y = 1.0 * (y > 0.5) if family == "binomial" else y
    offset = np.random.default_rng(1).normal(0.3 * X.d, 0.4)
    model = AdditiveRegressor(family, lam=0.004, tol=1e-10).fit(X, y, weights, offset=offset)
    design, factors = explicit_design(X, weights)
    intercepts, values = glmnet_path(family, design, y, weights, model.path_.lam, factors, offset)
    theirs = intercepts[-1] + design @ values[-1] + offset
    np.testing.assert_allclose(linear_of(model, X, offset), theirs, atol=1e-4)


@pytest.mark.parametrize("family", ["gamma", "tweedie", "huber"])
@pytest.mark.may_warn("the fitted total is")
def test_with_an_offset_the_optimality_conditions_hold(family):
    X, y, weights = small_rows(family.replace("huber", "gaussian"), 1)
    offset, options = np.random.default_rng(1).normal(0, 0.5, 400), {"lam": 0.004, "tol": 1e-10}
    model = AdditiveRegressor(family, sigma=0.5, **options).fit(X, y, weights, offset=offset)
    mean, (design, factors) = model.predict(X, offset), explicit_design(X, weights)
    if family == "huber":
        slopes = weights * np.clip(y - mean, *np.outer([-1, 1], 1.345 * 0.5 / np.sqrt(weights)))
    else:
        slopes = weights * (y - mean) * mean ** (-1 if family == "gamma" else -0.5)
    ratios = np.abs(slopes @ design) / weights.sum() / (0.004 * factors)
    assert abs(slopes.sum()) < 1e-5 and ratios.max() == pytest.approx(1, abs=1e-4)


@slow
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "gamma", "huber"])
def test_a_right_offset_leaves_only_the_change_to_fit(family):
    X, linear = planted(1500, rng := np.random.default_rng(0), smooth=True)
    y = drawn(family.replace("huber", "gaussian"), linear + (X.f.to_numpy() > 0.5), rng)[0]
    terms = AdditiveRegressor(family).fit(X, y, offset=linear).terms_.importance
    assert terms["f"] == pytest.approx(0.45, abs=0.15) and terms.drop("f").max() < 0.1


def test_every_method_takes_the_offset_and_its_absence_is_warned_of(tmp_path):
    X, y, _ = small_rows("binomial", 0)
    y, offset = y > 0.5, pd.Series(np.linspace(-1, 1, 400), name="current")
    model = AdditiveClassifier(lam=0.01).fit(X, y, offset=offset)
    with pytest.warns(tv.ModelWarning, match="fitted with an offset"):
        bare = model.decision_function(X)
    np.testing.assert_allclose(model.decision_function(X, offset), bare + offset)
    np.testing.assert_allclose(linear_of(model, X, offset), bare + offset)
    assert model.score(X, y, offset=offset) == np.mean((bare + offset > 0) == y)
    low, high = model.predict_interval(X, offset=3).T
    assert (low < (chances := model.predict_proba(X, 3)[:, 1])).all() and (chances < high).all()
    tv.save(model, tmp_path / "model.npz")
    both = (m.at(0.004).predict_proba(X, offset) for m in (model, tv.load(tmp_path / "model.npz")))
    np.testing.assert_array_equal(*both)
    for bad, message in [
        (offset[1:], "shape"),
        (offset.mask(y), "finite"),
        (offset + 500, "logit"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(X, y, offset=bad)


def test_an_offset_that_leaves_nothing_gives_a_constant():
    X = np.random.default_rng(0).random((200, 2))
    model = AdditiveRegressor("poisson").fit(X, 3 * np.exp(X[:, 0]), offset=X[:, 0])
    assert model.base_ == pytest.approx(3) and not model.terms_.n_knots.any()


@slow
@pytest.mark.parametrize("rows", [2000, 12_000])
def test_huber_withstands_cauchy_noise(rows):
    X, truth = planted(rows, rng := np.random.default_rng(rows))
    with warnings.catch_warnings(action="error"):
        robust = AdditiveRegressor("huber").fit(X, truth + 0.5 * rng.standard_cauchy(rows))
    plain = AdditiveRegressor().fit(X, rng.normal(truth, 0.5))
    errors = [np.std(model.predict(X) - truth) for model in (robust, plain)]
    low, high = robust.predict_interval(X).T
    assert errors[0] < 3**0.5 * errors[1] and np.mean((low <= truth) & (truth <= high)) > 0.88


@slow
def test_huber_finds_sigma_and_sees_through_outliers_in_clean_data():
    X = (rng := np.random.default_rng(0)).integers(0, 6, (600, 2))
    truth = 50.0 * (X[:, 0] > 2) + 10 * X[:, 1]
    noisy = AdditiveRegressor("huber").fit(X, rng.normal(truth, 0.5))
    assert noisy.sigma_ == pytest.approx(0.5, rel=0.15)
    with pytest.warns(tv.ModelWarning, match="6 of the rows are left out"):
        y = np.where(np.arange(600) % 100 == 7, -999999, truth + 300 * (np.arange(600) % 20 == 0))
        np.testing.assert_allclose(AdditiveRegressor("huber").fit(X, y).predict(X), truth, atol=0.1)


def coded(n=900):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"months": rng.choice([-9, -8, 99999, np.nan, *range(8)], n)})
    truth = X.months.map({-9: 3, -8: -2, 99999: -1} | {k: k / 4 for k in range(8)}).fillna(1)
    return X, rng.normal(truth, 0.05), truth


def test_special_codes_stand_outside_the_order_and_the_constraint(tmp_path):
    X, y, truth = coded()
    options = {"special": {"months": [-9, -8, 99999, -7]}, "monotone": {"months": 1}, "lam": 1e-4}
    tv.save(AdditiveRegressor(**options).fit(X, y), tmp_path / "model.npz")
    model, new = tv.load(tmp_path / "model.npz"), pd.DataFrame({"months": [-5, 500, -7]})
    np.testing.assert_allclose(model.predict(X), truth, atol=0.03)
    with pytest.warns(tv.ModelWarning, match="-7 in 1 row"):
        assert model.predict(new) == pytest.approx([0, 1.75, truth.mean()], abs=0.03)
    apart = ["(missing)", "(special -9)", "(special -8)", "(special 99999)"]
    assert model.tables()["months"].index[-4:].tolist() == apart
    assert [text.get_text() for text in model.plot().axes[0].get_xticklabels()][-4:] == apart


@pytest.mark.parametrize("kind", ["dates", "ordered"])
def test_dates_and_levels_can_be_special(kind):
    k = np.arange(300) % 5
    if kind == "dates":
        column, code = pd.Timestamp("1900-01-01") + pd.to_timedelta(k * 9000, "D"), "1900-01-01"
    else:
        column, code = pd.Categorical.from_codes(k, ["?", *"abcd"], ordered=True), "?"
    X, y = pd.DataFrame({"x": column}), np.where(k == 0, 9.0, k)
    model = AdditiveRegressor(special={"x": code}, monotone={"x": 1}, lam=1e-5).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-3)


@pytest.mark.parametrize(
    ("special", "message"),
    [
        ({"z": [1]}, "names 'z'"),
        ({"a": ["?"]}, "holds numbers"),
        ({"c": [1]}, "levels such as 'u'"),
    ],
)
def test_bad_special_codes_are_refused(special, message):
    with pytest.raises(ValueError, match=message):
        AdditiveRegressor(special=special).fit(*small_rows("gaussian", 0))


def test_a_gap_that_is_not_a_number_is_a_failure_to_converge(monkeypatch):
    monkeypatch.setattr(solver.RowLoss, "mismatch", lambda *_: np.nan)
    monkeypatch.setattr(solver, "_MOST_ROUNDS", 3)
    with pytest.warns(tv.ConvergenceWarning, match="duality gap is nan"):
        AdditiveRegressor(lam=0.05).fit(*small_rows("gaussian", 0))


def test_threads_may_share_a_model():
    X, y, weights = small_rows("poisson", 0)
    model = AdditiveRegressor("poisson", monotone={"a": 1}, lam=0.1).fit(X, y, weights)
    lams = np.geomspace(1e-3, 1e-2, 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda lam: model.at(lam).predict(X), lams))
    np.testing.assert_array_equal(together, [model.at(lam).predict(X) for lam in lams])


@slow
def test_an_unlogged_offset_and_huber_on_amounts_are_warned_of():
    X, current = (rng := np.random.default_rng(0)).random((500, 1)), rng.uniform(1, 30, 500)
    with pytest.warns(tv.ModelWarning, match="must be on the scale of the link, which is log"):
        AdditiveRegressor("poisson", cv=3).fit(X, rng.poisson(current), offset=current)
    with pytest.warns(tv.ModelWarning, match="mostly 0"):
        AdditiveRegressor("huber", cv=3).fit(X, current * (rng.random(500) < 0.2))
