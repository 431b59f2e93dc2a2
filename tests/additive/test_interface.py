"""What goes in, and what a person takes away."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from planted import small_rows
from sklearn.utils.estimator_checks import check_estimator

import tv2dpath as tv
from tv2dpath._additive import rows
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor

SIZES = ["small", "medium", "large", "unused"]


def mixed_rows(n=1500):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(18, 40, n) * 1.0, "region": rng.choice(list("nsew"), n)})
    X["day"] = pd.Timestamp("2020-01-01", tz="Europe/Zurich") + pd.to_timedelta(
        rng.integers(0, 30, n), "D"
    )
    X["size"] = pd.Categorical(rng.choice(SIZES[:3], n), SIZES, ordered=True)
    X["new"] = rng.random(n) < 0.5
    X.loc[::7, "age"], X.loc[::11, "region"], X.loc[::13, "day"] = np.nan, None, pd.NaT
    linear = 0.7 * X.age.isna() + 0.5 * (X.day.dt.day > 20) + 0.4 * (X["size"] == "large")
    rate = 3 * np.exp(linear - 0.8 * (X.age > 30) * (X.region == "n") + 0.3 * X.new).to_numpy()
    return X, rng.poisson(rate), rate


@pytest.fixture(scope="module")
def fitted():
    X, y, rate = mixed_rows()
    return AdditiveRegressor("poisson", monotone={"size": 1}).fit(X, y), X, rate


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [AdditiveRegressor(), AdditiveClassifier()], ids=repr)
@pytest.mark.may_warn("too few to tell effects", "each row is taken for one", "score still falls")
def test_it_passes_the_checks_of_scikit_learn(estimator):
    check_estimator(estimator, on_skip=None)


def test_every_kind_of_feature_gets_its_effect(fitted):
    model, X, rate = fitted
    assert np.std(np.log(model.predict(X) / rate)) < 0.1
    age = model.tables()["age"].relativity
    assert age["(missing)"] / age.iloc[0] == pytest.approx(np.exp(0.7), rel=0.15)
    assert model.terms_.importance.is_monotonic_decreasing and "age:region" in model.terms_.index


def test_the_tables_and_the_explanations_give_the_prediction(fitted):
    model, X, _ = fitted
    X = X[:60]

    def lines(table, name, value):
        labels = table.index.get_level_values(name)
        if pd.isna(value):
            return labels == "(missing)"
        if f"{name}_above" in table:
            outside = (table[f"{name}_above"] >= value) | (table[f"{name}_up_to"] < value)
            return ~outside & (labels != "(missing)")
        if f"{name}_from" in table:
            place = (SIZES if name == "size" else [False, True]).index
            ends = zip(table[f"{name}_from"], table[f"{name}_to"], strict=True)
            return np.array([place(low) <= place(value) <= place(high) for low, high in ends])
        return labels == value

    product = np.full(len(X), model.base_)
    for table in model.tables().values():
        assert table.share.sum() == pytest.approx(1)
        for row in range(len(X)):
            picks = [lines(table, name, X[name][row]) for name in table.index.names]
            product[row] *= table.relativity[np.all(picks, axis=0)].item()
    np.testing.assert_allclose(product, model.predict(X), rtol=1e-12)
    linear = model.intercept_ + model.explain(X).sum(axis=1)
    np.testing.assert_allclose(np.exp(linear), model.predict(X), rtol=1e-12)
    assert np.diff(model.tables()["age"].relativity).all()


@pytest.mark.may_warn("a level or a missing value")
def test_an_unseen_level_gets_the_mean_effect_and_a_wider_interval():
    X, y, weights = small_rows("gaussian", 0)
    model, row = AdditiveRegressor().fit(X, y, weights), X[:1]
    means = [model.predict(row.assign(c=level))[0] for level in "uvw"]
    shares = [weights[X.c == level].sum() for level in "uvw"]
    assert np.ptp(means) > 0.2
    for level in ("other", None):
        assert model.predict(row.assign(c=level)) == pytest.approx(
            np.average(means, weights=shares)
        )
    widths = [np.ptp(model.predict_interval(row.assign(c=level))) for level in ("u", "other")]
    assert widths[1] > 1.5 * widths[0]


def test_polars_and_arrays_give_the_same_model():
    X, y, weights = small_rows("gaussian", 0)
    expected = AdditiveRegressor().fit(X, y, weights).predict(X)
    for other in (pl.from_pandas(X), X.to_numpy(), X.to_numpy().tolist(), X.convert_dtypes()):
        found = AdditiveRegressor().fit(other, y, weights).predict(other)
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_cuts_are_kept_and_a_value_on_one_goes_below():
    x = np.arange(400) % 20
    model = AdditiveRegressor(bins={0: [4, 9]}).fit(x[:, None], 1.0 * x)
    assert model.tables()["x0"].index.tolist() == ["up to 4", "4 to 9", "above 9"]
    assert model.predict([[-50], [4], [4.1], [99]]) == pytest.approx([2, 2, 7, 14.5], abs=0.5)


def test_at_is_the_fit_at_that_lambda(fitted):
    model, X, _ = fitted
    before, lam = model.predict(X), 0.4 * model.path_.lam.min()
    fresh = AdditiveRegressor(**model.get_params() | {"lam": lam}).fit(X, mixed_rows()[1])
    np.testing.assert_allclose(model.at(lam).predict(X), fresh.predict(X), rtol=2e-3)
    assert model.at(lam).lam_ == lam and np.ptp(model.at(1e9).predict(X)) == 0
    np.testing.assert_array_equal(model.predict(X), before)


def test_a_saved_model_comes_back_whole(fitted, tmp_path):
    model, X, _ = fitted
    tv.save(model, tmp_path / "model.npz")
    for back in (tv.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert back.get_params() == model.get_params() and list(back.feature_names_in_) == list(X)
        np.testing.assert_array_equal(back.predict_interval(X), model.predict_interval(X))
        np.testing.assert_array_equal(back.at(1e-3).predict(X), model.at(1e-3).predict(X))
        pd.testing.assert_frame_equal(back.path_, model.path_)
        pd.testing.assert_frame_equal(back.tables()["day"], model.tables()["day"])


def test_a_model_of_format_version_1_opens():
    model, (X, y, rate) = tv.load(Path(__file__).parents[1] / "fixtures/model-v1.npz"), mixed_rows()
    assert isinstance(model, AdditiveClassifier) and model.classes_.tolist() == ["few", "many"]
    deviance = -2 * np.log(model.predict_proba(X[:400])[np.arange(400), 1 * (y[:400] > 4)]).mean()
    assert deviance == pytest.approx(model.path_.set_index("lam").deviance[model.lam_])
    assert np.corrcoef(model.at(model.lam_ / 2).decision_function(X), rate)[0, 1] > 0.7


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("codes", lambda a: a + np.uint16(40), "rows do not fit"),
        ("atoms", lambda a: a * 1000, "damaged"),
        ("pairs", lambda a: a[:1], "knots do not fit"),
        ("header", lambda a: np.array(json.dumps(json.loads(str(a)) | {"version": 2})), "upgrade"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(fitted, tmp_path, name, spoil, message):
    tv.save(fitted[0], file := tmp_path / "model.npz")
    arrays = dict(np.load(file))
    np.savez(file, **arrays | {name: spoil(arrays[name])})
    with pytest.raises(ValueError, match=message):
        tv.load(file)


@pytest.mark.system
def test_a_model_needs_no_scikit_learn(fitted, tmp_path):
    tv.save(fitted[0], file := tmp_path / "model.npz")
    code = "import sys; sys.modules['sklearn'] = None; import tv2dpath as tv; "
    code += "m = tv.load(sys.argv[1]); tv.plot.model(m); print(m.at(m.lam_ / 2).lam_)"
    said = subprocess.check_output([sys.executable, "-c", code, file])
    assert float(said) == fitted[0].lam_ / 2


def test_the_figure_shows_the_tables_values(fitted):
    model = fitted[0]
    curve, surface, _ = model.plot(["day", "age:region"]).axes
    assert (curve.get_xlabel(), surface.get_ylabel()) == ("day", "region")
    for name, shown in (
        ("day", curve.patches[1].get_data()[0]),
        ("age:region", surface.images[0].get_array()),
    ):
        assert np.isin(shown, model.tables()[name].relativity).all() and np.ptp(shown) > 0.1


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"monotone": {"c": 1}}, {}, "'c' is a category with no order"),
        ({"monotone": {"z": 1}}, {}, "monotone names 'z'"),
        ({"monotone": {"a": 2}}, {}, "1 or -1 for 'a'"),
        ({"pairs": [("a", "a")]}, {}, "paired with itself"),
        ({"pairs": "all"}, {}, "pairs must be"),
        ({"bins": {"c": [1, 2]}}, {}, "'c' is a category, and so takes no cuts"),
        ({"bins": {"a": [2, 1]}}, {}, "'a' must rise"),
        ({"family": "poisson"}, {}, "y must lie from 0"),
        ({"method": "bic", "cv": 3}, {}, "give one"),
        ({}, {"a": 10**18 + np.arange(400)}, "'a' has whole numbers too long"),
        ({}, {"a": np.inf}, "a contains infinity"),
        ({}, {"a": [1.5, "n/a"] * 200}, "'a' mixes text, such as 'n/a'"),
    ],
)
def test_bad_input_names_the_cause(options, change, message):
    X, y, _ = small_rows("gaussian", 0)
    with pytest.raises(ValueError, match=message):
        AdditiveRegressor(**options).fit(X.assign(**change), y)


@pytest.mark.may_warn("too few to tell effects")
def test_a_column_of_another_kind_is_refused_and_numbers_as_text_are_doubted(fitted):
    model, X, rate = fitted
    for name, value in (("region", 3), ("age", "old"), ("day", 1.0)):
        with pytest.raises(ValueError, match=f"'{name}'"):
            model.predict(X.assign(**{name: value}))
    with pytest.warns(tv.ModelWarning, match="look like numbers"):
        AdditiveRegressor().fit(pd.DataFrame({"x": np.linspace(0, 1, 99).astype(str)}), rate[:99])


def test_a_target_in_another_order_is_pointed_out():
    X, y, _ = small_rows("gaussian", 0)
    with pytest.warns(UserWarning, match="y has the index of X in another order"):
        AdditiveRegressor().fit(X, pd.Series(y)[::-1])


def test_what_memory_cannot_hold_is_refused(monkeypatch):
    monkeypatch.setattr(rows, "_memory", lambda: 1e9)
    with pytest.raises(MemoryError, match="12,497,500 pairs"):
        AdditiveRegressor().fit(np.zeros((3, 5000)), [1, 2, 3])


def stepped(column, is_high, **options):
    y = np.random.default_rng(0).normal(is_high, 0.01)
    return AdditiveRegressor(**options).fit(pd.DataFrame(column), y)


def test_columns_that_are_named_by_numbers_are_found_by_their_names():
    X = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (100, 2)))
    np.testing.assert_allclose(stepped(X, X[0]).predict(X[[1, 0]]), X[0], atol=0.02)


@pytest.mark.parametrize("kind", ["float32", "Float32", "category"])
def test_single_precision_stands_for_its_decimals(kind):
    exact = pd.DataFrame({"x": np.arange(200) % 10 / 10})
    single, cuts = exact.astype("float32").astype(kind), {"x": [0.1, 0.3, 0.6]}
    model = stepped(single, exact.x > 0.3, bins="auto" if kind == "category" else cuts)
    for X in (exact, single):
        np.testing.assert_allclose(model.predict(X), exact.x > 0.3, atol=0.02)


def test_a_number_finds_its_band_and_times_of_day_are_in_order():
    ages = np.arange(18, 80).repeat(3)
    model = stepped({"age": pd.cut(ages, [17, 25, 40, 80])}, ages <= 25)
    assert model.predict(pd.DataFrame({"age": [25, 26]})) == pytest.approx([1, 0], abs=0.02)
    times = pd.date_range("2020-01-01", periods=144, freq="10min")
    model, between = stepped({"t": times.time}, times.hour > 11), times + pd.Timedelta("1min")
    found = model.predict(pd.DataFrame({"t": between.time}))
    np.testing.assert_allclose(found, times.hour > 11, atol=0.05)


def test_a_column_with_no_known_level_is_warned_of():
    model = stepped({"side": ["north", "south"] * 50}, np.arange(100) % 2)
    with pytest.warns(tv.ModelWarning, match="no value of the feature 'side' was seen"):
        model.predict(pd.DataFrame({"side": ["North", "South"]}))
