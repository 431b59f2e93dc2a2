"""The choice and the intervals where rows are few, copied, grouped or nearly separated."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from planted import drawn, small_rows
from scipy.special import expit
from sklearn.model_selection import GroupKFold, KFold, cross_validate

import tv2dpath as tv
from tv2dpath._additive import folds
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor, SurfaceRegressor

slow = pytest.mark.slow


def quietly(model, *data, **more):
    with warnings.catch_warnings(action="error"):
        return model.fit(*data, **more)


def one_step(rng, n, width=2):
    X = rng.random((n, width))
    return X, 2.0 * (X[:, 0] > 0.5)


def covered(model, X, truth):
    low, high = model.predict_interval(X).T
    return np.mean((low <= truth) & (truth <= high))


@slow
@pytest.mark.parametrize("seed", range(5))
def test_a_hundred_binary_rows_are_not_separated(seed):
    X = (rng := np.random.default_rng(seed)).normal(size=(3100, 1))
    y = rng.random(3100) < expit(3 * X[:, 0])
    chances = AdditiveClassifier().fit(X[:100], y[:100]).predict_proba(X[100:])
    assert -np.log(chances[np.arange(3000), 1 * y[100:]]).mean() < 0.45


@pytest.mark.parametrize("options", [{}, {"sigma": 1}, {"method": "cv"}])
def test_a_level_with_no_event_keeps_a_chance_and_its_interval_reaches_zero(options):
    x = np.arange(300) % 3
    y = 1.0 * (np.arange(300) // 3 < np.array([0, 40, 80])[x])
    model = quietly(AdditiveRegressor("binomial", **options), x[:, None], y)
    low, high = model.predict_interval([[0]])[0]
    assert 0.001 < model.predict([[0]])[0] < 0.04 and low < 1e-3 and high > 0.03


def test_a_feature_that_gives_the_label_away_is_warned_of():
    x = np.arange(200) % 4
    with pytest.warns(tv.ModelWarning, match="score still falls.*separate"):
        model = AdditiveClassifier().fit(x[:, None], x > 1)
    assert 1e-4 < model.predict_proba([[0]])[0, 1] < 0.03


@pytest.mark.parametrize(
    ("copies", "changed", "width"),
    [(6, 0, 2), *(pytest.param(*each, marks=slow) for each in [(2, 1, 2), (40, 60, 2), (8, 5, 1)])],
)
def test_copies_do_not_overfit_or_change_sigma(copies, changed, width):
    X, truth = one_step(rng := np.random.default_rng(0), 2300, width)
    y = rng.normal(truth[:300], 0.4).repeat(copies)
    y[rng.choice(len(y), changed)] += 0.2
    model = AdditiveRegressor().fit(X[:300].repeat(copies, axis=0), y)
    assert np.mean((model.predict(X[300:]) - truth[300:]) ** 2) < 0.04
    assert model.sigma_ == pytest.approx(0.4, rel=0.15) and covered(model, X, truth) > 0.9


@slow
def test_an_oversampled_label_is_not_memorised():
    X = (rng := np.random.default_rng(0)).random((600, 3))
    y = rng.random(600) < 0.1
    rows = np.arange(600).repeat(np.where(y, 9, 1))
    assert AdditiveClassifier().fit(X[rows], y[rows]).predict_proba(X)[:, 1].std() < 0.08


@slow
def test_copies_are_found_among_rows_of_a_few_categories():
    X = (rng := np.random.default_rng(0)).integers(0, 5, (200, 2))
    y = rng.normal(X[:, 0] > 2)
    once, often = (AdditiveRegressor().fit(X.repeat(k, axis=0), y.repeat(k)) for k in (1, 7))
    np.testing.assert_allclose(often.predict_interval(X), once.predict_interval(X), atol=0.1)


@pytest.mark.parametrize("kind", ["labels", "rare counts", "rounded"])
def test_rows_that_share_their_features_by_chance_stay_apart(kind):
    X = (rng := np.random.default_rng(0)).integers(0, 3, (900, 2))
    family, y = {
        "labels": ("binomial", rng.random(900) < np.where(X[:, 0] > 0, 0.98, 0.02)),
        "rare counts": ("poisson", rng.poisson(0.05, 900)),
        "rounded": ("gaussian", rng.normal(10 * X[:, 0] + 30 * X[:, 1]).round()),
    }[kind]
    assert AdditiveRegressor(family, lam=0.01).fit(X, 1.0 * y)._model.facts()["rows"] == 900


def visits(seed, patients=150, each=8):
    rng, patient = np.random.default_rng(seed), np.arange(patients * each) // each
    X = pd.DataFrame(
        rng.integers((30, 0), (80, 4), (patients, 2))[patient], columns=["age", "dose"]
    )
    X["visit"] = np.arange(len(X)) % each
    truth = (1.0 * (X.age > 55) + 0.5 * (X.dose > 1)).to_numpy()
    return X, rng.normal(truth + rng.normal(size=patients)[patient], 0.3), patient, truth


@slow
def test_groups_govern_the_choice_and_the_intervals():
    found = []
    for seed in range(12):
        X, y, patient, truth = visits(seed)
        models = [AdditiveRegressor().fit(X, y, groups=groups) for groups in (patient, None)]
        found.append([(covered(m, X, truth), np.mean((m.predict(X) - truth) ** 2)) for m in models])
    (coverage, error), (blind_coverage, blind_error) = np.mean(found, axis=0)
    assert 0.9 <= coverage <= 0.995 and blind_coverage < 0.8 and error < 0.3 * blind_error


@slow
def test_the_formula_treats_groups_as_the_folds_do(monkeypatch):
    X, y, patient, truth = visits(0, patients=1500, each=4)
    by_folds = AdditiveRegressor().fit(X, y, groups=patient)
    monkeypatch.setattr(folds, "MANY_UNITS", 1000)
    by_formula = AdditiveRegressor().fit(X, y, groups=patient)
    errors = [np.mean((model.predict(X) - truth) ** 2) for model in (by_formula, by_folds)]
    assert errors[0] < 2 * errors[1] and by_formula.lam_ > 1.9 * AdditiveRegressor().fit(X, y).lam_


def test_groups_are_checked_and_saved(tmp_path):
    X, y, patient, _ = visits(0, patients=30, each=3)
    model = AdditiveRegressor(cv=3).fit(X, y, groups=[f"p{number}" for number in patient])
    tv.save(model, tmp_path / "model.npz")
    back = tv.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(*(m.at(0.1).predict_interval(X) for m in (back, model)))
    for groups, message in [
        (patient[1:], "groups has shape"),
        (np.where(patient == 4, np.nan, patient), "row 12 has none"),
        (patient % 2, "cv=3 is more than the 2 groups"),
    ]:
        with pytest.raises(ValueError, match=message):
            AdditiveRegressor(cv=3).fit(X, y, groups=groups)


def test_routed_groups_reach_the_model():
    X, y, patient, _ = visits(0, patients=30, each=3)
    with sklearn.config_context(enable_metadata_routing=True):
        options = {"cv": GroupKFold(2), "params": {"groups": patient}, "return_estimator": True}
        model = cross_validate(AdditiveRegressor(cv=3), X, y, **options)["estimator"][0]
    assert model._model.training.n_units == 15


@slow
@pytest.mark.parametrize("what", ["pairs", "levels"])
def test_what_is_chosen_from_the_target_is_chosen_inside_each_fold(what):
    """With one split, the score must be that of a model which never saw the test rows."""
    X = pd.DataFrame((rng := np.random.default_rng(0)).integers(0, 3, (1200, 4))).add_prefix("x")
    X["zip"] = pd.Categorical(np.arange(1200) % (40 if what == "levels" else 2))
    y = rng.normal(rng.normal(size=40)[X.zip] + (X.x0 > 0) * (X.x1 > 0), 0.5).round(6)
    train, test = np.arange(600), np.arange(600, 1200)
    # The test rows have a strong pair of their own, or far larger differences between the levels.
    y[test] += (4 * (X.x2 - 1) * (X.x3 - 1) if what == "pairs" else 6 * np.sin(X.zip.cat.codes))[
        test
    ]
    options = {"pairs": 1 if what == "pairs" else 0, "tol": 1e-10}
    model = AdditiveRegressor(cv=[(train, test)], **options).fit(X, y)
    lam, score = model.path_[["lam", "score"]].iloc[-1]
    alone = AdditiveRegressor(lam=lam, **options).fit(X.iloc[train], y[train])
    assert score == pytest.approx(np.mean((alone.predict(X.iloc[test]) - y[test]) ** 2), rel=0.004)


def test_the_scores_and_the_one_standard_error_rule_are_those_of_folds_done_by_hand():
    X, y, _ = small_rows("gaussian", 0)
    splitter, options = KFold(4, shuffle=True, random_state=1), {"pairs": 0, "tol": 1e-10}
    model = AdditiveRegressor(method="cv_1se", cv=splitter, **options).fit(X, y)
    path, errors = model.path_, []
    for train, test in splitter.split(X):
        fold = AdditiveRegressor(lam=1e9, **options).fit(X.iloc[train], y[train])
        errors.append(
            [np.mean((fold.at(x).predict(X.iloc[test]) - y[test]) ** 2) for x in path.lam]
        )
    scores, errors = np.mean(errors, axis=0), np.std(errors, axis=0, ddof=1) / 2
    np.testing.assert_allclose(path[["score", "score_se"]].T, [scores, errors], rtol=1e-3)
    assert model.lam_ == path.lam[scores <= (scores + errors)[scores.argmin()]].max()
    assert model.lam_ > path.lam[scores.argmin()] and list(path)[-2:] == ["gap", "score_se"]
    marked = [line.get_xdata()[0] for line in tv.plot.scores(model).axes[0].lines[-2:]]
    assert marked == [path.lam[scores.argmin()], model.lam_]


def test_the_figure_of_the_path_shows_each_knot():
    x = np.arange(300) % 3
    model = AdditiveRegressor(lam=1e-4).fit(x[:, None], np.array([0.0, 3, 2])[x])
    panel = tv.plot.path(model).axes[0]
    assert sorted(line.get_ydata()[0] for line in panel.lines[1:3]) == pytest.approx([-1, 3], 0.01)
    assert "x0" in panel.get_legend().get_texts()[0].get_text()


@slow
@pytest.mark.parametrize("kind", ["level", "missing", "band"])
def test_a_few_rows_without_a_knot_are_covered(kind):
    found = []
    for seed in range(20):
        x = np.append((rng := np.random.default_rng(seed)).integers(0, 4, 1988), [4] * 12)
        column = {"level": x.astype(str), "missing": np.where(x == 4, np.nan, x), "band": x}[kind]
        X, truth = pd.DataFrame({"x": column, "z": rng.integers(0, 2, 2000)}), 0.7 * (x == 4)
        model = AdditiveRegressor(lam=0.06).fit(X, rng.normal(truth := truth + X.z))
        assert model.terms_.n_knots["x"] == 0 or seed
        found.append(covered(model, X[-12:], truth[-12:]))
    assert np.mean(found) >= 0.9


def test_unseen_values_are_counted_in_one_warning():
    X, y, _ = small_rows("gaussian", 0)
    model, new = AdditiveRegressor(lam=0.01).fit(X, y), X[:10].astype({"a": float})
    new.loc[:2, "c"], new.loc[2:3, "a"] = "U", np.nan
    for method in (model.predict, model.explain, model.predict_interval):
        with pytest.warns(tv.ModelWarning) as caught:
            method(new)
        (text,) = (str(each.message) for each in caught)
        assert (
            "4 of the 10 rows" in text and "'c' has 'U' in 3" in text and "'a' has a miss" in text
        )
        assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="4 of the 10 rows"):
        model.set_params(unseen="raise").predict(new)
    with warnings.catch_warnings(action="error"):
        model.predict(X)
        model.set_params(unseen="ignore").predict(new)


def test_positive_names_the_modelled_label_and_a_wrong_sign_is_warned_of(tmp_path):
    X = pd.DataFrame({"debt": (rng := np.random.default_rng(0)).integers(0, 6, 800)})
    y = np.where(rng.random(800) < expit(X.debt - 3), "bad", "good")
    with pytest.warns(tv.ModelWarning, match="odds of 'good' fall with 'debt'"):
        AdditiveClassifier(monotone={"debt": 1}, lam=0.01).fit(X, y)
    model = quietly(AdditiveClassifier(monotone={"debt": 1}, lam=0.01, positive="bad"), X, y)
    plain = AdditiveClassifier(monotone={"debt": -1}, lam=0.01).fit(X, y)
    tv.save(model, tmp_path / "model.npz")
    for each in (model, tv.load(tmp_path / "model.npz")):
        assert each.classes_.tolist() == ["bad", "good"] and each.positive == "bad"
        assert each.tables()["debt"].odds_ratio.is_monotonic_increasing
        np.testing.assert_allclose(each.predict_proba(X), plain.predict_proba(X), atol=1e-5)
        np.testing.assert_allclose(each.decision_function(X), plain.decision_function(X), atol=1e-4)
        assert covered(each, X, plain.predict_proba(X)[:, 0]) == 1
    with pytest.raises(ValueError, match="'Bad' is not a label: those are 'bad' and 'good'"):
        AdditiveClassifier(positive="Bad").fit(X, y)


@pytest.mark.parametrize(
    "model", [AdditiveRegressor(lam=0.01), SurfaceRegressor(penalty="mixed")], ids=repr
)
def test_a_fit_that_fails_leaves_the_old_model_whole(model):
    X = pd.DataFrame(np.random.default_rng(0).integers(0, 4, (100, 2)), columns=["a", "b"])
    before = model.fit(X, np.random.default_rng(0).normal(X.a)).predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(X.set_axis(["c", "d"], axis=1), X.a.mask(X.a > 1))
    np.testing.assert_array_equal(model.predict(X), before)


@slow
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_uneven_weights_that_are_right_give_no_warning(family):
    X, linear = one_step(rng := np.random.default_rng(0), 1500)
    weights = rng.lognormal(0, 2, 1500).clip(0.05)
    quietly(AdditiveRegressor(family), X, drawn(family, linear / 2, rng, weights)[0], weights)


@slow
@pytest.mark.parametrize("seed", [0, 1, 4])
def test_few_wide_rows_keep_their_noise_and_sane_intervals(seed):
    X = (rng := np.random.default_rng(seed)).normal(size=(350, 20))
    y = rng.normal(X[:, 0], 0.5)
    model = AdditiveRegressor().fit(X[:50], y[:50])
    low, high = model.predict_interval(X[50:], prediction=True).T
    assert 0.25 < model.sigma_ < 1 and np.mean((low <= y[50:]) & (y[50:] <= high)) > 0.85
    assert (high - low).max() < 10 * np.ptp(y)


@slow
@pytest.mark.parametrize(("values", "others"), [(5, 1), (10, 1), (4, 6)])
def test_exact_multiples_of_labels_on_few_values_are_copies(values, others):
    X = (rng := np.random.default_rng(2)).integers(0, values, (200, 3))
    y = rng.random(200) < 0.15
    rows = np.arange(200).repeat(np.where(y, 6, others))
    assert AdditiveClassifier().fit(X[rows], y[rows]).predict_proba(X)[:, 1].std() < 0.1


def test_folds_that_split_groups_and_very_few_groups_are_warned_of():
    X, y, patient, _ = visits(0, patients=30, each=3)
    with pytest.warns(tv.ModelWarning, match="split some groups"):
        AdditiveRegressor(cv=[(np.arange(0, 90, 2), np.arange(1, 90, 2))]).fit(X, y, groups=patient)
    with pytest.warns(tv.ModelWarning, match="3 groups are too few"):
        AdditiveRegressor().fit(X, y, groups=patient % 3)


def test_rows_with_no_value_and_one_label_are_no_copies():
    rng = np.random.default_rng(0)
    x = np.where(rng.random(1000) < 0.4, np.nan, rng.normal(size=1000))
    y = np.isnan(x) | (rng.logistic(8 * x) > 4)
    model = AdditiveClassifier().fit(x[:, None], y)
    assert model.predict_proba([[np.nan]])[0, 1] > 0.98 > 0.02 > model.predict_proba([[-1]])[0, 1]
