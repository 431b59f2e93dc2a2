"""Short models: their limits, their refit, and what they find."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from planted import drawn, policies
from sklearn.model_selection import KFold

import tv2dpath as tv
from tv2dpath._additive.scales import Scale
from tv2dpath._additive.short import shortening
from tv2dpath.estimators import AdditiveRegressor

GLMS = {"gaussian": sm.families.Gaussian, "poisson": sm.families.Poisson}
GLMS |= {"binomial": sm.families.Binomial}


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(s, marks=pytest.mark.slow) for s in range(10, 50))]
)
def test_all_limits_hold_together(seed):
    X, linear, rng = policies([120, 500, 1500][seed % 3], seed)
    family = ["gaussian", "poisson", "binomial", "gamma", "tweedie"][seed % 5]
    weights = np.ceil(rng.lognormal(0, 1, len(X)))
    limits = {"max_knots": rng.choice([3, 8, 20]), "max_terms": rng.choice([2, 4, 20])}
    limits |= {"max_bands": rng.choice([2, 3, 9]), "min_share": rng.choice([0, 0.05, 0.2])}
    model = AdditiveRegressor(
        family,
        shapes=rng.choice(["steps", "auto", "bends"]),
        monotone={"power": 1, "age": -1} if seed % 2 else None,
        penalty_factors={"score": 0} if seed % 4 == 0 else None,
        special={"score": [-1]} if seed % 4 == 1 else None,
        relax=["auto", True, False][rng.integers(3)],
        cv=2,
        **limits,
    )
    with warnings.catch_warnings(action="ignore", category=tv.ModelWarning):
        model.fit(X, drawn(family, linear, rng, weights)[0], weights, offset=0.1 * linear)
    assert len(model.knots()) or len(X) < 200
    assert len(model.knots()) == model.terms_.n_knots.sum() <= limits["max_knots"]
    assert np.count_nonzero(model.terms_.n_knots) <= limits["max_terms"] and model.gap_ <= model.tol
    for name in X:
        table = model.tables()[name]
        bands = table[~table.index.astype(str).str.startswith("(")]
        assert len(bands) <= limits["max_bands"] and bands.share.min() >= limits["min_share"] - 1e-9
    for name, way in (model.monotone or {}).items():
        values = np.sort(X[name])[::10]
        grid = [model.predict(X[:100].assign(**{name: x}), offset=0) for x in values]
        assert (way * np.diff(grid, axis=0) >= 0).all()


@pytest.mark.parametrize("family", GLMS)
def test_the_refit_and_its_errors_are_those_of_a_glm_on_the_bands(family):
    X, linear, rng = policies(4000, 0)
    X, offset = X[["age", "power", "zone"]], rng.normal(0, 0.3, len(X))
    y = drawn(family, linear + offset, rng)[0]
    options = {"max_knots": 7, "relax": True, "base": {"age": 40}, "cv": 2}
    model = AdditiveRegressor(family, 0, sigma=1, **options).fit(X, y, offset=offset)
    tables, effects = model.tables(details=True), model.explain(X, offset).round(9)
    columns = pd.concat([pd.get_dummies(effects[name]).drop(columns=0) for name in X], axis=1)
    glm = sm.GLM(y, sm.add_constant(columns.to_numpy(float)), GLMS[family](), offset=offset)
    glm = glm.fit(scale=1.0)
    assert len(glm.params) == 8
    np.testing.assert_allclose(glm.params, [model.intercept_, *columns], atol=0.01)
    errors = []
    for name in X:
        table = tables[name].sort_values(tables[name].columns[-9 if name == "zone" else -8])
        errors += [*table.se[table.se > 0]]
        np.testing.assert_allclose(table.observed, table.expected, atol=0.5)
        assert table.weight.sum() == len(X) and table.observed.sum() == pytest.approx(y.sum())
    np.testing.assert_allclose(errors, glm.bse[1:], rtol=0.02)


def test_planted_cuts_and_bands_of_levels_are_found_and_nothing_else():
    X, _, rng = policies(3000, 1)
    linear = 1.0 * (X.age <= 25) + X.zone.isin(list("beh")) - X.zone.isin(list("ci"))
    model = AdditiveRegressor(max_knots=20, cv=3).fit(X, rng.normal(linear, 0.5))
    tables = model.tables(details=True)
    assert tables["age"].index.tolist() == ["up to 25", "above 25"] and len(model.knots()) == 3
    assert sorted(map("".join, tables["zone"].levels)) == ["adfg", "beh", "ci"]
    assert "b, e, h" in tables["zone"].index and ("c", "i") in model.knots().cuts.tolist()


def test_the_search_finds_the_best_cuts_that_there_are():
    x = np.arange(14).repeat(np.random.default_rng(0).integers(5, 30, 14))
    y = np.sin(x / 2) + x / 5

    def left(cuts):
        return np.square(y - pd.Series(y).groupby(np.searchsorted(cuts, x)).transform("mean")).sum()

    for count in (1, 2, 3):
        model = AdditiveRegressor(max_knots=count, sigma=0.01).fit(x[:, None], y)
        best = min(map(left, itertools.combinations(range(13), count)))
        assert np.square(y - model.predict(x[:, None])).sum() == pytest.approx(best, rel=1e-3)


def test_a_fold_never_sees_the_targets_that_it_tests(monkeypatch):
    X, linear, rng = policies(300, 2)
    y, splits, seen = rng.normal(linear), list(KFold(3).split(X)), []
    refit = shortening.Shortener.refit

    def watched(self, size, tol):
        seen.append(self.search.pool.pulls)
        return refit(self, size, tol)

    monkeypatch.setattr(shortening.Shortener, "refit", watched)
    firsts = []
    for noise in (0, 3):
        y[splits[0][1]] += noise * rng.normal(size=100)
        seen.clear()
        AdditiveRegressor(max_knots=5, lam=0.05, cv=splits).fit(X, y)
        firsts.append(seen[:2])
    np.testing.assert_array_equal(firsts[0][0], firsts[1][0])
    assert not np.array_equal(firsts[0][1], firsts[1][1])


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_about_the_constant(seed):
    X, _, rng = policies(150, seed)
    model = AdditiveRegressor(max_knots=10, cv=5).fit(X, rng.normal(size=150))
    assert model.predict(X).var() < 0.05


def test_relax_undoes_the_shrinkage_of_a_full_model_and_keeps_it_monotone():
    X, linear, rng = policies(1000, 3)
    y, options = rng.normal(linear), {"lam": 0.1, "monotone": {"power": 1}}
    shrunk, refit = (AdditiveRegressor(relax=r, **options).fit(X, y) for r in ("auto", True))
    assert shrunk.refit_lam_ is None and refit.lam_ == 0.1 and refit.refit_lam_ < 1e-4
    assert shrunk.assess(X, y).slope > 1.2 and refit.assess(X, y).slope == pytest.approx(1, 1e-3)
    assert (np.diff(refit.tables()["power"].effect) > 0).all()
    other = AdditiveRegressor(relax=True, **options | {"lam": 0.2}).fit(X, y)
    np.testing.assert_allclose(refit.at(0.2).predict(X), other.predict(X), atol=0.01)


def test_sizes_fall_to_the_true_size_and_survive_saving(tmp_path):
    X, _, rng = policies(900, 4)
    y = rng.normal(1.0 * (X.age <= 25) + (X.age > 60) + X.zone.isin(list("beh")), 0.3)
    model = AdditiveRegressor(pairs=0, cv=list(KFold(3).split(X))).fit(X, y)
    sizes = model.sizes(6)
    assert sizes.n_knots[:4].tolist() == [0, 1, 2, 3] and sizes.n_terms[3] == 2
    assert sizes.score[0] == pytest.approx(y.var(), 0.02) and sizes.kept[3] > 0.99
    assert sizes.score[3] == pytest.approx(0.09, abs=3 * sizes.score_se[3])
    tv.save(model, file := tmp_path / "model.npz")
    pd.testing.assert_frame_equal(tv.load(file).sizes(6), sizes)
    np.testing.assert_array_equal(tv.plot.sizes(sizes).axes[0].lines[0].get_ydata(), sizes.score)
    with pytest.raises(ValueError, match="sizes needs the training rows"):
        model.without_rows().sizes()


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [
        (25, 26, 25),
        (0.21, 0.34, 0.3),
        (-3, 8, 0),
        (1234, 1560, 1500),
        (-7.3, -7.26, -7.3),
        (96, 140, 100),
    ],
)
def test_the_roundest_number_is_the_cut(low, high, cut):
    assert Scale().roundest(np.array([low], float), np.array([high], float)) == cut


def test_cuts_are_round_in_numbers_and_dates():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(0, 1000, 3000)})
    X["day"] = pd.Timestamp("2020", tz="CET") + pd.to_timedelta(rng.uniform(0, 900, 3000), "D")
    y = 1.0 * (X.x > 400) + (X.day > pd.Timestamp("2021", tz="CET"))
    cuts = AdditiveRegressor(max_knots=2, cv=2).fit(X, y).knots().cuts
    assert set(cuts) == {(400,), (pd.Timestamp("2021", tz="CET"),)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_knots": -1}, "max_knots"),
        ({"max_bands": 0}, "max_bands"),
        ({"min_share": 5}, "at most 0.5"),
        ({"relax": "yes"}, "relax must be"),
        ({"base": "first"}, "base must be"),
        ({"base": {"zone": "z"}}, "no row has that"),
        ({"base": {"age": "old"}}, "'age' cannot hold"),
        ({"max_knots": 3, "penalty_factors": {"zone": 0}}, "free terms alone need 8 knots"),
        ({"max_bands": 3, "penalty_factors": {"zone": 0}}, "'zone' has 9 bands"),
        ({"min_share": 0.1, "penalty_factors": {"zone": 0}}, "but min_share is 0.1"),
    ],
)
def test_bad_limits_are_named(options, message):
    X, linear, _ = policies(300, 0)
    with pytest.raises(ValueError, match=message):
        AdditiveRegressor(**options).fit(X, linear)


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_and_its_features_share_their_cuts(seed):
    X, _, rng = policies(6000, seed)
    y = rng.poisson(np.where((X.age <= 30) & (X.power > 100), 2.0, 0.4))
    model = AdditiveRegressor("poisson", max_knots=3, cv=2).fit(X[["age", "power"]], y)
    cuts = model.knots().set_index("term").cuts
    assert cuts["age"] + cuts["power"] == cuts["age:power"]


def test_intervals_allow_for_what_a_short_model_leaves_out():
    rng = np.random.default_rng(0)
    X = rng.random((4000, 4))
    mean = X[:, 0] + X[:, 1] ** 2 + np.sin(3 * X[:, 2]) / 2 + (X[:, 3] > 0.5) / 2
    model = AdditiveRegressor(pairs=0, max_knots=25, cv=3).fit(X, rng.normal(mean, 0.5))
    low, high = model.predict_interval(X).T
    assert 0.9 < np.mean((low < mean) & (mean < high)) < 0.999
