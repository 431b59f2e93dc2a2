"""Lines, hinges and free terms, against other solvers and a known truth."""

import tracemalloc
import warnings

import clarabel
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from planted import drawn, explicit_design, glmnet_path, planted, small_rows
from scipy import sparse
from sklearn.linear_model import LassoCV
from sklearn.utils.estimator_checks import check_estimator

import tv2dpath as tv
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor

slow = pytest.mark.slow


def linear_rows(family, seed, n=300, p=8):
    """Correlated features in different units, with weights and an offset."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    offset, weights = rng.normal(0, 0.3, n), rng.integers(1, 4, n) * 1.0
    linear = Z[:, :3] @ [0.5, -0.4, 0.2] + offset
    y = drawn(family, linear, rng, 1.0 if family == "binomial" else weights)[0]
    return Z * np.geomspace(0.01, 100, p) + np.arange(p), y, weights, offset


@pytest.mark.parametrize("standardize", [True, pytest.param(False, marks=slow)])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_lines_agree_with_glmnet_along_the_path(family, standardize):
    X, y, weights, offset = linear_rows(family, 0)
    factors = np.array([1, 0, 2, 1, 0.5, 1, 1, 3.0])
    options = {
        "penalty_factors": dict(enumerate(factors)),
        "standardize": standardize,
        "tol": 1e-10,
    }
    model = AdditiveRegressor(family, 0, shapes="line", lam=1e-3, **options)
    lams = model.fit(X, y, weights, offset=offset).path_.lam
    intercepts, values = glmnet_path(family, X, y, weights, lams, factors, offset, standardize)
    fits = [model.at(lam) for lam in lams]
    spreads = X.std(axis=0)
    np.testing.assert_allclose([fit.coef_ * spreads for fit in fits], values * spreads, atol=2e-5)
    np.testing.assert_allclose([fit.intercept_ for fit in fits], intercepts, atol=1e-3)
    assert np.count_nonzero(fits[0].coef_) == 1 < np.count_nonzero(fits[1].coef_)


def test_levels_and_missing_values_are_glmnets_dummies():
    X, y, weights = small_rows("gaussian", 0)
    model = AdditiveRegressor(pairs=0, shapes="line", lam=0.01, tol=1e-10).fit(X, y, weights)
    seen = X.b.notna()
    filled = X.fillna({"b": np.average(X.b[seen], weights=weights[seen])}).assign(gone=~seen)
    design = pd.get_dummies(filled).to_numpy(float)
    lams, factors = model.path_.lam, np.ones(design.shape[1])
    intercepts, values = glmnet_path("gaussian", design, y, weights, lams, factors, None, True)
    np.testing.assert_allclose(model.predict(X), intercepts[-1] + design @ values[-1], atol=1e-5)
    np.testing.assert_allclose(
        model.coef_, [values[-1][0], values[-1][1], np.nan, values[-1][2]], atol=1e-5
    )


def trend_filter(x, y, lam, rising=False):
    """Least squares with the total variation of the slope as its penalty, by Clarabel.

    A rising fit also pays for its least slope, as in the model.
    """
    n = len(x)
    slopes = sparse.diags(1 / np.diff(x)) @ sparse.diags([-1, 1], [0, 1], (n - 1, n), dtype=float)
    bends = sparse.diags([-1, 1], [0, 1], (n - 2, n - 1), dtype=float) @ slopes
    eye = sparse.identity(n - 2)
    bounds = sparse.bmat([[bends, -eye], [-bends, -eye], *[[-slopes, None]] * rising]).tocsc()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-12, 1e-12
    solution = clarabel.DefaultSolver(
        sparse.diags(np.append(np.ones(n), np.zeros(n - 2)) / n).tocsc(),
        np.append(-y / n, np.full(n - 2, lam)),
        bounds,
        np.zeros(bounds.shape[0]),
        [clarabel.NonnegativeConeT(bounds.shape[0])],
        settings,
    ).solve()
    return np.array(solution.x[:n])


@pytest.mark.parametrize("lam", [3e-3, 1e-4])
def test_bends_at_every_value_are_trend_filtering(lam):
    x = np.sort((rng := np.random.default_rng(0)).uniform(0, 6, 120))
    y = rng.normal(np.sin(1.5 * x), 0.3)
    model = AdditiveRegressor(bins=120, shapes="bends", standardize=False, lam=lam, tol=1e-10)
    np.testing.assert_allclose(
        model.fit(x[:, None], y).predict(x[:, None]), trend_filter(x, y, lam), atol=1e-5
    )
    assert model.predict([[-5], [50]]) == pytest.approx(model.predict([[x[0]], [x[-1]]]))


def test_a_monotone_curve_may_be_steepest_in_the_middle():
    x = np.linspace(-3, 3, 60)
    y = np.random.default_rng(0).normal(np.tanh(3 * x) - 0.2 * x * (np.abs(x) > 1), 0.1)
    options = {"standardize": False, "lam": 1e-3, "tol": 1e-10, "monotone": {0: 1}}
    model = AdditiveRegressor(bins=60, shapes="bends", **options).fit(x[:, None], y)
    np.testing.assert_allclose(model.predict(x[:, None]), trend_filter(x, y, 1e-3, True), atol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "gamma", "tweedie"])
def test_no_step_line_or_hinge_correlates_beyond_its_penalty(family):
    X, y, weights = small_rows(family, 1)
    options = {"lam": 0.002, "tol": 1e-10, "standardize": False, "penalty_factors": {"d": 0.5}}
    model = AdditiveRegressor(family, pairs=0, shapes="auto", **options).fit(X, y, weights)
    power, mean = {"gamma": 2, "tweedie": 1.5}.get(family, 1), model.predict(X)
    slopes, ratios = weights * (y - mean) * mean ** (1 - power) / weights.sum(), []
    for name, price in (("a", 1), ("b", 1), ("d", 0.5)):
        x, seen = X[name].to_numpy(), X[name].notna().to_numpy()
        columns = [f(x, cut) for cut in np.unique(x[seen]) for f in (np.fmax, np.fmin)]
        centred = [(c - np.average(c[seen], weights=weights[seen])) * seen for c in columns]
        steps = explicit_design(X[[name]], weights)[0]
        ratios += [*np.abs(np.array([*centred, *steps.T]) @ slopes) / (0.002 * price)]
    assert max(ratios) == pytest.approx(1, abs=1e-4) and {"line", "hinge"} & set(
        model.knots()["shape"]
    )


@pytest.mark.parametrize("shapes", ["line", "bends", "auto"])
def test_monotone_features_hold_exactly(shapes):
    X, linear = planted(800, rng := np.random.default_rng(0), smooth=True)
    X.loc[::9, "c"], ways = np.nan, {"a": -1, "b": 1, "c": 1}
    model = AdditiveRegressor("poisson", monotone=ways, shapes=shapes, lam=2e-3, bins=12)
    model.fit(X, drawn("poisson", linear, rng)[0])
    for name, way in ways.items():
        grid = X.iloc[np.arange(50).repeat(200)].assign(
            **{name: np.tile(np.linspace(-1, 2, 200), 50)}
        )
        moves = way * np.diff(model.predict(grid).reshape(50, 200))
        assert moves.min() >= 0 and (name == "c" or moves.max() > 0)


def test_tables_knots_and_the_figure_carry_the_slopes():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 11, (2000, 4)) * 1.0, columns=["line", "bend", "both", "none"])
    X.loc[::20, "bend"] = np.nan
    y = 0.1 * X.line + 0.3 * (X.bend - 6).clip(0).fillna(1) + 0.2 * X.both + 2 * (X.both > 4)
    model = AdditiveRegressor(pairs=0, shapes="auto", lam=2e-3).fit(X, y)
    assert model.terms_["shape"].to_dict() == {
        "both": "mixed",
        "bend": "bends",
        "line": "line",
        "none": "flat",
    }
    knots, values = model.knots().query("shape != 'level'"), np.arange(11.0)
    assert knots.cuts[knots.coefficient.idxmax()] == (4.5,) and (knots.lam >= model.lam_).all()
    for name, own in knots.groupby("term"):
        summed = sum(
            knot.coefficient
            * (values > knot.cuts[0] if kind == "step" else values.clip(*knot.cuts or (0, 10)))
            for kind, knot in zip(own["shape"], own.itertuples(), strict=True)
        )
        effects = model.explain(X.iloc[[1] * 11].assign(**{name: values}))[name]
        np.testing.assert_allclose(np.diff(summed), np.diff(effects), atol=1e-9)
    new, total = pd.DataFrame(rng.uniform(-2, 12, (50, 4)), columns=X.columns), model.base_
    for name, table in model.tables().items():
        rows = table.iloc[table[f"{name}_up_to"].dropna().searchsorted(new[name])]
        total += rows.effect.to_numpy()
        if "slope" in table:
            start, end = rows[[f"{name}_start", f"{name}_end"]].to_numpy().T
            total += rows.slope.to_numpy() * (new[name].to_numpy().clip(start, end) - start)
            widths = (table[f"{name}_end"] - table[f"{name}_start"]).fillna(0)
            np.testing.assert_allclose(table.effect_end, table.effect + table.slope * widths)
        assert table.share.sum() == pytest.approx(1)
    np.testing.assert_allclose(total, model.predict(new))
    x, shown = model.plot("both").axes[0].lines[0].get_data()
    np.testing.assert_allclose(shown, model.explain(new.iloc[[0] * len(x)].assign(both=x)).both)


def test_coef_and_the_intercept_give_the_predictor_as_in_scikit_learn():
    X, y, *_ = linear_rows("binomial", 0)
    model = AdditiveClassifier(pairs=0, shapes="line", lam=0.01).fit(X, y)
    linear = model.decision_function(X := 3 * X)
    np.testing.assert_allclose(X @ model.coef_[0] + model.intercept_, linear)
    np.testing.assert_allclose(model.explain(X).sum(axis=1) + model.intercept_, linear)
    assert not hasattr(AdditiveClassifier(lam=0.01).fit(X, y), "coef_")


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_free_terms_alone_are_the_glm_of_statsmodels(family):
    X, y, weights = small_rows(family, 0)
    X, free = X.drop(columns="b"), {"a": 0, "c": 0, "d": 0, ("c", "d"): 0}
    model = AdditiveRegressor(family, 0, {"d": [0]}, penalty_factors=free, sigma=1).fit(
        X, y, weights
    )
    levels, high = pd.get_dummies(X.c).to_numpy(float)[:, 1:], (X[["d"]] > 0).to_numpy(float)
    levels, high = (part - np.average(part, 0, weights) for part in (levels, high))
    design = sm.add_constant(np.column_stack([X.a, levels, high, levels * high]))
    kind = getattr(sm.families, family.title())()
    peer = sm.GLM(y, design, kind, var_weights=weights).fit(scale=1.0)
    knots = model.knots().sort_values(
        "term", key=lambda names: names.str.len().astype(str) + names, kind="stable"
    )
    np.testing.assert_allclose(model.predict(X), peer.fittedvalues, atol=1e-6)
    np.testing.assert_allclose(knots.estimate, peer.params[1:], atol=1e-5)
    np.testing.assert_allclose(knots.se, peer.bse[1:], rtol=0.04)


@slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_free_treatment_is_not_shrunk_and_its_interval_covers(family):
    found = []
    for seed in range(150):
        X = (rng := np.random.default_rng(seed)).normal(size=(500, 11))
        X[:, 0] = rng.random(500) < 0.5
        y = drawn(family, 0.5 * X[:, 0] + X[:, 1] + (X[:, 2] > 0), rng)[0]
        options = {
            "shapes": "auto",
            "penalty_factors": {0: 0},
            "lam": 0.04 if family == "gaussian" else 0.02,
        }
        knots = AdditiveRegressor(family, 0, **options).fit(X, y).knots().dropna()
        found.append(knots[["estimate", "low", "high"]].to_numpy()[0])
    estimate, low, high = np.transpose(found)
    assert (
        estimate.mean() == pytest.approx(0.5, abs=0.06)
        and 0.9 < np.mean((low < 0.5) & (high > 0.5)) < 0.99
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_sparse_matrix_gives_the_dense_fit_and_is_saved(family, tmp_path):
    X = sparse.random(400, 30, 0.2, "csr", random_state=0)
    y = drawn(family, X @ np.linspace(-1, 1, 30), np.random.default_rng(0))[0]
    weights = 1.0 + np.arange(400) % 3
    options = {"shapes": "line", "penalty_factors": {3: 0}, "lam": 0.01, "tol": 1e-9}
    lean, dense = (
        AdditiveRegressor(family, 0, **options).fit(x, y, weights) for x in (X, X.toarray())
    )
    np.testing.assert_allclose(lean.coef_, dense.coef_, atol=1e-6)
    for model, rows in ((lean, X), (dense, X.tocsc()), (lean, X.toarray())):
        tv.save(model, tmp_path / "model.npz")
        found = tv.load(tmp_path / "model.npz").at(0.005).predict_interval(rows)
        np.testing.assert_allclose(
            found, dense.at(0.005).predict_interval(X.toarray()), rtol=1e-4, atol=1e-5
        )


@slow
def test_a_sparse_matrix_is_never_made_dense():
    rng, (n, p) = np.random.default_rng(0), (40_000, 5000)
    X = sparse.csr_array(
        (rng.normal(size=4 * n), (np.arange(n).repeat(4), rng.integers(0, p, 4 * n)))
    )
    y = rng.normal(3 * X[:, :20].sum(axis=1))
    AdditiveRegressor(pairs=0, shapes="line", lam=0.1).fit(X[:50], y[:50])
    tracemalloc.start()
    model = AdditiveRegressor(pairs=0, shapes="line", cv=3).fit(X, y)
    model.predict_interval(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * p and np.median(model.coef_[:20]) > 2


@slow
@pytest.mark.parametrize("estimator", [AdditiveRegressor, AdditiveClassifier])
def test_lines_pass_the_checks_of_scikit_learn(estimator):
    check_estimator(estimator(pairs=0, shapes="line", lam=0.01), on_skip=None)


@slow
def test_auto_takes_lines_for_a_wide_linear_truth_and_steps_for_steps():
    X = (rng := np.random.default_rng(0)).normal(size=(1150, 100))
    truth = X[:, :6].sum(axis=1) / 1.5
    y = rng.normal(truth)[:150]
    models = AdditiveRegressor(pairs=0, shapes="auto"), LassoCV()
    errors = [np.mean((m.fit(X[:150], y).predict(X[150:]) - truth[150:]) ** 2) for m in models]
    assert errors[0] < 1.25 * errors[1]
    y = rng.normal(2.0 * (X[:, 0] > 0.3) - (X[:, 1] > -1), 0.5)
    shapes = AdditiveRegressor(shapes="auto").fit(X[:, :3], y).terms_["shape"]
    assert shapes["x0"] == shapes["x1"] == "steps"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shapes": "curves"}, "unknown shapes 'curves'"),
        ({"shapes": {"c": "line"}}, "'c' is a category, and so cannot take the shape 'line'"),
        ({"shapes": "line", "monotone": {"a": 1}, "pairs": [("a", "b")]}, "listed pair needs"),
        ({"penalty_factors": {"a": -1}}, "factor of 'a', unless it is infinity, must be"),
        ({"penalty_factors": {("a", "a"): 1}}, "a feature or a pair of two"),
        ({"penalty_factors": {"a": 0}, "monotone": {"a": 1}}, "both free and monotone"),
        ({"penalty_factors": {"a:c": 0}}, "needs bins to list the cuts of 'a'"),
        ({"penalty_factors": {"a": 0, "twice": 0}}, "'twice' is constant, .* or follows from"),
        ({"penalty_factors": {"c": 0}, "family": "poisson"}, "y is always 0"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(options, message):
    X, y, _ = small_rows("poisson", 0)
    with pytest.raises(ValueError, match=message):
        AdditiveRegressor(**options).fit(X.assign(twice=2 * X.a), y * (X.c != "u"))


def test_a_sparse_matrix_needs_lines_and_no_pairs():
    with pytest.raises(ValueError, match='needs shapes="line" and pairs=0'):
        AdditiveRegressor(shapes="line").fit(sparse.identity(5, format="csr"), np.arange(5))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_path_goes_on_past_the_free_terms(family):
    X, y, weights, _ = linear_rows(family, 0)
    model = AdditiveRegressor(family, 0, shapes="line", penalty_factors={7: 0}, cv=3)
    assert model.fit(X, y, weights).coef_[[0, 1, 7]].all()


def test_nearly_collinear_free_terms_have_the_errors_of_least_squares():
    year = (rng := np.random.default_rng(0)).uniform(2015, 2020, 300)
    X, y = np.column_stack([year, year**2]), rng.normal(size=300)
    model = AdditiveRegressor(pairs=0, shapes="line", penalty_factors={0: 0, 1: 0}).fit(X, y)
    peer = sm.OLS(y, sm.add_constant(X)).fit()
    np.testing.assert_allclose(model.knots().sort_values("term").se, peer.bse[1:], rtol=0.01)


@pytest.mark.parametrize("options", [{"penalty_factors": {0: 1e-4}}, {"standardize": False}])
def test_the_path_waits_for_terms_with_far_larger_penalties(options):
    X = (rng := np.random.default_rng(0)).normal(size=(400, 3))
    y = rng.normal(X @ [1, 0.5, 0.5])
    X[:, 0] *= 1e4
    model = AdditiveRegressor(pairs=0, shapes="line", cv=3, **options).fit(X, y)
    assert model.coef_[1:] == pytest.approx([0.5, 0.5], abs=0.2)


@slow
@pytest.mark.parametrize("shapes", ["line", "bends"])
def test_one_miscoded_value_spares_the_other_features_and_is_named(shapes):
    X = (rng := np.random.default_rng(0)).normal(size=(500, 3))
    y, X[0, 0] = rng.normal(X @ [1, 0.5, 0.5]), 999
    with pytest.warns(tv.ModelWarning, match="one value of 'x0', 999"):
        model = AdditiveRegressor(pairs=0, shapes=shapes).fit(X, y)
    assert (model.terms_.importance[["x1", "x2"]] > 0.3).all()


def test_free_terms_that_bend_or_separate_are_warned_of():
    X = np.column_stack([np.arange(300) % 2, np.linspace(-2, 2, 300)])
    noise = np.random.default_rng(0).normal(size=300)
    with pytest.warns(tv.ModelWarning, match="'x1' is fitted as a line"):
        AdditiveRegressor(penalty_factors={1: 0}, lam=1).fit(X, X[:, 1] ** 2 + noise)
    with warnings.catch_warnings(record=True, action="always") as caught:
        AdditiveClassifier(penalty_factors={0: 0}, lam=1).fit(X, X[:, 0] * noise > 0)
    assert any("free terms separate" in str(each.message) for each in caught)


def test_a_sparse_column_that_would_lose_its_digits_is_refused():
    X = np.random.default_rng(0).normal(size=(50, 2))
    with pytest.raises(ValueError, match="column 0 of a sparse X varies too little"):
        AdditiveRegressor(pairs=0, shapes="line").fit(sparse.csr_array(X + 1e6), X[:, 0])
