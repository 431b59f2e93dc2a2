"""Tables to file, checks on held-out rows, and scorecards."""

import json

import apply_json
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from planted import policies
from sklearn import metrics

import tv2dpath as tv
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor


@pytest.fixture(scope="module")
def claims():
    X, linear, rng = policies(6000, 5)
    years = rng.uniform(0.2, 2, len(X))
    y, base = rng.poisson(np.exp(linear) * years) / years, {"power": 90, "size": "M", "score": None}
    model = AdditiveRegressor("poisson", shapes="auto", max_knots=12, base=base, cv=2)
    return model.fit(X[:4000], y[:4000], years[:4000]), X[4000:], y[4000:], years[4000:]


@pytest.fixture(scope="module")
def loans():
    X, linear, rng = policies(3000, 6)
    y = np.where(rng.logistic(2 * linear) > 0, "bad", "good")
    model = AdditiveClassifier(max_knots=12, max_bands=4, positive="bad", cv=2)
    return model.fit(X[:2000], y[:2000]), X[2000:].copy(), y[2000:]


def test_the_base_row_has_the_base_and_predictions_stay(claims):
    X, linear, rng = policies(800, 7)
    y, options = rng.normal(linear), {"lam": 0.03, "shapes": {"power": "bends"}}
    row = {"age": 22, "power": 95.0, "zone": "b", "size": "L", "score": np.nan}
    plain, based = (AdditiveRegressor(base=b, **options).fit(X, y) for b in (None, row))
    np.testing.assert_array_equal(plain.predict(X), based.predict(X))
    assert based.predict(pd.DataFrame([row])) == pytest.approx(based.base_) != plain.base_
    np.testing.assert_allclose(based.explain(pd.DataFrame([row])), 0, atol=1e-12)
    np.testing.assert_allclose(based.explain(X).sum(axis=1) + based.intercept_, plain.predict(X))
    zones = claims[0].tables(details=True)["zone"]
    assert zones.loc[zones.share.idxmax(), ["relativity", "se"]].tolist() == [1, 0]


def test_a_short_model_is_handed_over_whole(claims, tmp_path):
    model, X, y, years = claims
    tables, rows = json.loads(model.to_json()), X.astype(object).where(X.notna(), None)
    applied = [apply_json.predict(tables, row) for row in rows.to_dict("records")]
    np.testing.assert_allclose(applied, model.predict(X), rtol=1e-9)
    for rows in (True, False):
        tv.save(model, file := tmp_path / "model.npz", rows=rows)
        back = tv.load(file)
        np.testing.assert_array_equal(back.predict_interval(X), model.predict_interval(X))
        for name in X:
            pd.testing.assert_frame_equal(*(m.tables(details=True)[name] for m in (back, model)))
        assert back.assess(X, y, years).figures() == model.assess(X, y, years).figures()
        assert (back.lam_, back.refit_lam_, back.base_) == (
            model.lam_,
            model.refit_lam_,
            model.base_,
        )
        rings = [m.plot("zone").axes[0].collections[-1].get_offsets() for m in (back, model)]
        np.testing.assert_array_equal(*rings)
    with pytest.raises(ValueError, match="no limit on its size"):
        model.at(0.1)


def test_without_its_rows_a_model_withholds_its_smallest_cells():
    X, linear, rng = policies(200, 0)
    model = AdditiveRegressor(pairs=[("age", "power")], lam=0.003).fit(X, rng.normal(linear))
    whole, bare = (m.tables(details=True)["age:power"] for m in (model, model.without_rows()))
    is_small = whole.weight.between(1, 4)
    assert is_small.any() and bare.observed.isna().equals(is_small) and whole.observed.notna().all()


def test_the_figures_of_a_tariff_are_scikit_learns_and_statsmodels(claims):
    model, X, y, years = claims
    check, rates = model.assess(X, y, years), model.predict(X)
    given = {"y_true": y, "y_pred": rates, "sample_weight": years}
    assert check.deviance == pytest.approx(metrics.mean_poisson_deviance(**given))
    assert check.explained == pytest.approx(metrics.d2_tweedie_score(**given, power=1))
    glm = sm.GLM(y * years, sm.add_constant(np.log(rates)), sm.families.Poisson(), exposure=years)
    assert check.slope == pytest.approx(glm.fit().params[1])

    def area(order):
        sums = pd.DataFrame({"w": years, "y": y * years}).groupby(order).sum().cumsum()
        return 0.5 - np.trapezoid(
            np.append(0, sums.y / sums.y.max()), np.append(0, sums.w / sums.w.max())
        )

    assert check.gini == pytest.approx(area(rates) / area(y)) and np.isnan(check.auc)
    top = rates > np.quantile(rates, 0.9, weights=years, method="inverted_cdf")
    assert check.lift == pytest.approx(
        np.average(y[top], weights=years[top]) / np.average(y, weights=years), 0.02
    )
    for band, levels in model.tables(details=True)["zone"].levels.items():
        own = X.zone.isin(levels)
        totals = [(x * years)[own].sum() for x in (1, y, rates)]
        np.testing.assert_allclose(check.by_band["zone"].loc[band][:3], totals)
    assert check.calibration.z.abs().max() < 4 and len(check.plot().axes) == 3


def test_a_classifier_is_assessed_on_its_labels_with_unseen_levels_apart(loans):
    model, X, y = loans
    X = X.assign(zone=X.zone.replace("a", "new"))
    with pytest.warns(tv.ModelWarning, match="never saw"):
        check, chance = model.assess(X, y), model.predict_proba(X)[:, 0]
    assert check.auc == pytest.approx(metrics.roc_auc_score(y == "bad", chance))
    assert check.by_band["zone"].weight["(unseen)"] == (X.zone == "new").sum()
    assert {round(table.weight.sum()) for table in check.by_band.values()} == {len(X)}
    assert "auc" not in model.assess(*(each[y == "good"] for each in loans[1:])).figures()
    with pytest.raises(ValueError, match="y holds 1, but the labels are"):
        model.assess(loans[1], np.ones(len(X), int))


def test_a_scorecards_points_give_its_odds_and_its_reasons(loans):
    X, linear, rng = policies(3000, 6)
    y = np.where(rng.logistic(2 * linear) > 0, "bad", "good")
    model = AdditiveClassifier(0, max_bands=4, positive="bad", cv=2).fit(X, y)
    card, scale = model.scorecard(500, 20, 40), 40 / np.log(2)
    parts = {}
    for name, bands in card[1:].groupby("term"):
        own = pd.Series(bands.points[bands.band == "(missing)"].max(), X.index)
        for band in bands.itertuples():
            if isinstance(band.levels, tuple):
                own[X[name].isin(band.levels)] = band.points
            elif pd.notna(band.up_to):
                own[X[name].between(band.above, band.up_to, "right")] = band.points
        parts[name] = own
    total = card.points[0] + sum(parts.values())
    np.testing.assert_array_equal(total, model.points(X, 500, 20, 40))
    bad, good = model.predict_proba(X).T
    assert np.abs(500 + scale * np.log(good / bad / 20) - total).max() <= (len(parts) + 1) / 2
    lost, reasons = pd.DataFrame({k: v.max() - v for k, v in parts.items()}), model.reasons(X, 9)
    np.testing.assert_allclose(scale * reasons.cost_1, lost.max(axis=1), atol=1)
    is_clear = np.diff(np.sort(lost))[:, -1] > 2
    assert (reasons.reason_1 == lost.idxmax(axis=1))[
        is_clear
    ].all() and reasons.reason_9.isna().all()
    with pytest.raises(ValueError, match="has a slope"):
        AdditiveClassifier(0, shapes="line", lam=0.01, positive="bad").fit(X, y).scorecard()
    with pytest.warns(tv.ModelWarning, match="take 'good' for the outcome to avoid"):
        AdditiveClassifier(0, lam=0.01).fit(X, y).scorecard()


def test_with_a_pair_a_reason_is_what_the_best_value_would_gain():
    X, linear, rng = policies(2000, 9)
    model = AdditiveClassifier(lam=0.004, shapes={"power": "bends"}).fit(
        X, rng.logistic(2 * linear) > 0
    )
    rows, odds = X[:40], model.decision_function(X[:40])
    reasons = model.reasons(rows, 5).to_numpy().reshape(-1, 5, 2)
    assert (model.terms_["shape"] == "corners").sum() > 2
    for name in ("age", "zone", "size", "score"):
        values = X[name].unique()
        best = np.min([model.decision_function(rows.assign(**{name: x})) for x in values], axis=0)
        costs = (reasons[:, :, 1] * (reasons[:, :, 0] == name)).sum(axis=1).astype(float)
        np.testing.assert_allclose(costs, odds - best, atol=1e-8)


def test_missing_values_without_a_knot_get_limits_from_their_own_rows():
    rng = np.random.default_rng(0)
    x = np.where(rng.random(8000) < 0.03, np.nan, rng.integers(0, 10, 8000))
    y = rng.poisson(np.where(np.isnan(x), 0.5, np.where(x > 5, 3, 1)))
    model = AdditiveRegressor("poisson", max_knots=1, base="largest", cv=2).fit(x[:, None], y)
    missing = model.tables(details=True)["x0"].loc["(missing)"]
    assert missing.low < 0.8 and missing.relativity > 1


def test_the_curves_share_a_scale_and_say_how_they_are_spaced():
    X, linear, rng = policies(2000, 8)
    X["score"] = X.score**2
    model = AdditiveRegressor(pairs=[("age", "zone"), ("power", "size")], lam=0.005).fit(
        X, rng.normal(linear)
    )
    axes = model.plot([*X, "age:zone", "power:size"]).axes
    assert len({ax.get_ylim() for ax in axes[:5]}) == 1
    assert len({ax.images[0].get_clim() for ax in axes if ax.images}) == 1
    assert [ax.get_title("right") for ax in axes[:5]] == [
        "to scale", "by quantiles", "levels by effect", "levels in order", "not to scale",
    ]  # fmt: skip
    heights = [bar.get_height() for bar in axes[3].patches[2:]]
    np.testing.assert_allclose(heights / np.sum(heights), X["size"].value_counts(True, sort=False))
