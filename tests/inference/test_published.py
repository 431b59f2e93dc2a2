"""Totals, covariates of a line, separation, the tails of predictions, and tables of terms."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from reference import amounts, example
from scipy import optimize, stats

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath._model.losses.tweedie import Tweedie
from tv2dpath.datasets import add_noise, square
from tv2dpath.estimators import SurfaceRegressor

SHAPE = 9, 8
X = np.random.default_rng(5).normal(size=SHAPE)
KINDS = np.random.default_rng(6).integers(0, 4, SHAPE)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_with_no_knot_the_tables_are_the_generalised_linear_models(family):
    y, options = example(family, SHAPE, awkward=True, size=50)
    size = np.broadcast_to(options.get("exposure", options.get("trials", 1)), SHAPE)
    fit = tv.fit(y, 1e6, covariates={"x": 3 * X}, factors={"kind": KINDS}, **options)
    band, (rows, cols) = tv.intervals(fit, sigma=0.7), np.indices(SHAPE).reshape(2, -1)
    coding, seen = np.r_[np.eye(3), -np.ones((1, 3))], ~np.isnan(y).ravel()
    design = np.c_[3 * X.ravel(), coding[KINDS.ravel()], np.eye(9)[rows], np.eye(8)[cols, 1:]]
    kind, prior = getattr(sm.families, family.title())(), (options["weights"] * size).ravel()[seen]
    glm = sm.GLM((y / size).ravel()[seen], design[seen], kind, var_weights=prior).fit(scale=0.49)
    terms = np.zeros((5, design.shape[1]))
    terms[0, 0], terms[1:, 1:4] = 1, coding
    expected = terms @ glm.cov_params() @ terms.T
    assert_allclose(band.covariance(), expected, rtol=2e-3, atol=1e-3 * expected.max())
    assert_allclose(band.covariance("kind"), band.covariance().iloc[1:, 1:], rtol=1e-6)

    test, found = glm.t_test(terms[[1, 2, 4]] - terms[3]), band.differences("kind", reference=2)
    assert_allclose(found, np.c_[test.effect, test.sd, test.conf_int()], atol=1e-3)
    assert_allclose(band.differences("kind").loc[1, 2], found.loc[1, 2])

    design[:, 1:4] = coding[3]
    slopes = kind.link.inverse_deriv(design @ glm.params) @ design / y.size
    mean = [glm.predict(design).mean(), np.sqrt(slopes @ glm.cov_params() @ slopes)]
    assert_allclose(band.means("kind").loc[3, ["estimate", "se"]], mean, rtol=2e-3)


def test_a_balanced_trial_has_the_textbooks_heritability():
    rng = np.random.default_rng(0)
    sown = rng.permutation(240).reshape(16, 15) // 4
    y = rng.normal(0, 0.5, 60)[sown] + rng.normal(size=sown.shape)
    flat = {"lambdas": [1e3], "lam_rows": 1e3, "lam_cols": 1e3}
    found = tv.select(y, factors={"variety": sown}, sigma=1, **flat).factors().loc["variety"]
    between = np.var(np.bincount(sown.ravel(), y.ravel()) / 4, ddof=1)
    assert found.reliability == pytest.approx(1 - 0.25 / between, abs=0.04)
    assert found.sd == pytest.approx((between - 0.25) ** 0.5, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_totals_interval_reaches_towards_what_the_fit_shrank_away(family):
    truth, covered = 10 + 4 * square(20), np.zeros(2)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        y = rng.poisson(truth) if family == "poisson" else rng.normal(truth, 3)
        total = tv.intervals(tv.select(y, family=family)).total(square(20))
        assert total.high - total.value > total.value - total.low
        covered += [total.low < 1400 < total.high, abs(total.value - 1400) < 1.96 * total.se]
    assert covered[0] >= 16 > covered[1]


@pytest.mark.slow
@pytest.mark.parametrize("factors", [None, ["cols"]])
def test_a_covariate_of_the_column_is_as_sure_as_a_regression_on_the_columns_means(factors):
    ratios = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = 1e3 * rng.normal(size=(1, 16))
        y = 2e-3 * x + rng.normal(size=(1, 16)) + rng.normal(0, 0.3, (7, 16))
        term = tv.intervals(tv.select(y, covariates={"x": x}, factors=factors)).terms().iloc[0]
        ratios.append(term.se / stats.linregress(x[0], y.mean(axis=0)).stderr)
    assert min(ratios) > 0.8 and np.median(ratios) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("term", ["covariates", "factors"])
@pytest.mark.parametrize("family", ["poisson", "tweedie", "binomial"])
def test_a_term_that_separates_the_zeros_has_a_one_sided_interval(family, term):
    rng = np.random.default_rng(0)
    dead = 1 * (rng.random((12, 10)) < 0.25)
    y = rng.poisson(20, dead.shape) * (1 - dead)
    options = {"family": family, term: {"d": dead}, "trials": 60 if family == "binomial" else None}
    with pytest.warns(tv.ModelWarning, match="separated by (the covariate 'd'|d 1)"):
        band = tv.intervals(tv.select(y, **options))
    row = band.terms().iloc[-1] if term == "covariates" else band.differences("d", 0).iloc[0]
    assert (row.low, row.se) == (-np.inf, np.inf) and -15 < row.high < -4
    assert band.high[dead == 1].max() < (1 / 60 if family == "binomial" else 1)
    if family == "poisson":  # no event has a chance of exp(-z^2 / 2) at the bound
        assert 20 * dead.sum() * np.exp(row.high) == pytest.approx(1.96**2 / 2, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tv2dpath.ConvergenceWarning")  # it has no minimum
def test_a_number_that_parts_failures_from_successes_and_one_that_does_not():
    y, flat = 1.0 * (X > 0.2), {"lam": 9, "lam_rows": 9, "lam_cols": 9, "family": "binomial"}
    with pytest.warns(tv.ModelWarning, match="separated by the covariate 'x'"):
        row = tv.intervals(tv.fit(y, covariates={"x": X}, **flat)).terms().iloc[0]

    def deviance(slope):
        sides = 2 * y - 1
        return optimize.minimize_scalar(
            lambda c: 2 * np.logaddexp(0, -sides * slope * (X - c)).sum()
        ).fun

    assert row.high == np.inf and deviance(row.low) - deviance(row.estimate) == pytest.approx(
        1.96**2, rel=0.2
    )
    y.flat[X.argmax()] = 0
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(tv.intervals(tv.fit(y, covariates={"x": X}, **flat)).terms().se).all()


@pytest.mark.slow
@pytest.mark.parametrize(("power", "dispersion"), [(2, 1), (2, 0.3), (1.5, 1)])
def test_each_tail_of_a_prediction_interval_for_amounts_has_its_share(power, dispersion):
    rng, mean, tails = np.random.default_rng(0), 10 + 20 * square(24), []
    for _ in range(10):
        y, *fresh = amounts(np.tile(mean, (11, 1, 1)), dispersion, power, rng)
        band = tv.intervals(tv.select(y, family="tweedie", power=power), prediction=True)
        tails.append([np.mean(fresh < band.low), np.mean(fresh > band.high)])
    assert_allclose(np.mean(tails, axis=0), 0.025, atol=0.01)


@pytest.mark.parametrize("level", [0.025, 0.975])
@pytest.mark.parametrize("power", [1.1, 1.5, 1.9])
def test_tweedies_quantiles_are_those_of_its_draws(power, level):
    means = np.array([5.0, 50, 5000])
    draws = amounts(np.tile(means, (100_000, 1)), 0.6, power, np.random.default_rng(0))
    found = Tweedie(power).quantile(level, means, np.full(3, 0.6))
    assert_allclose(np.mean(draws < found, axis=0), level, atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "gamma", "poisson"])
def test_the_estimator_covers_new_rows(family):
    rng = np.random.default_rng(0)
    X, weights = rng.integers(0, 6, (6000, 2)), rng.choice([1.0, 9.0], 6000)
    mean = 30 + 20.0 * (X.min(axis=1) > 2)
    y = {
        "gaussian": rng.normal(mean, 4 / weights**0.5),
        "gamma": amounts(mean, 1 / weights, 2, rng),
        "poisson": rng.poisson(mean * weights) / weights,
    }[family]
    model = SurfaceRegressor(family=family, penalty="mixed").fit(X[:2000], y[:2000], weights[:2000])
    low, high = model.predict_interval(X[2000:], prediction=True, sample_weight=weights[2000:]).T
    assert_allclose([np.mean(y[2000:] < low), np.mean(y[2000:] > high)], 0.025, atol=0.01)


def test_the_command_writes_the_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = np.array(["Ash", "Birch", "Cedar", "Elm"])[KINDS]
    y = add_noise(square(SHAPE) + KINDS, 0.2)
    plots = pd.DataFrame(np.ndindex(SHAPE), columns=["row", "col"])
    plots.assign(y=y.ravel(), kind=names.ravel()).to_csv("t.csv", index=False)
    tables = "--term-tables means,differences,covariance,factors --reference Elm"
    command = (
        "denoise t.csv -o o.csv --long row,col,y --factor kind --intervals --write-terms k.csv"
    )
    assert main(f"{command} {tables}".split()) == 0
    band = tv.intervals(chosen := tv.select(y, factors={"kind": names}))
    expected = {
        "means": band.means("kind"),
        "differences": band.differences("kind", "Elm"),
        "covariance": band.covariance(),
        "factors": chosen.factors(),
    }
    for name, table in expected.items():
        assert_allclose(pd.read_csv(f"k_{name}.csv").select_dtypes(float), table)
    assert_allclose(expected["differences"].estimate, [-3, -2, -1], atol=0.3)
    with pytest.raises(ValueError, match="unknown level of kind 'Oak'"):
        band.differences("kind", "Oak")
    with pytest.raises(ValueError, match="unknown factor 'soil'"):
        band.means("soil")


@pytest.mark.slow
@pytest.mark.may_warn("times as strong")
def test_differences_hold_where_the_spread_of_few_levels_is_hard_to_tell():
    merits, covered = np.linspace(-0.4, 0.4, 8), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        sown = rng.permutation(80).reshape(10, 8) // 10
        chosen = tv.select(rng.normal(merits[sown]), factors={"v": sown})
        found = (band := tv.intervals(chosen)).differences("v")
        truth = np.subtract(*(merits[found.index.get_level_values(i)] for i in (0, 1)))
        covered.append(np.mean((found.low <= truth) & (truth <= found.high)))
    assert 0.92 <= np.mean(covered) <= 0.99
    assert_allclose(np.diag(band.covariance("v")), band.terms().se ** 2)


@pytest.mark.slow
def test_treatments_of_whole_rows():
    rng = np.random.default_rng(0)
    treated = (rng.permutation(16) % 2)[:, None] + np.zeros((1, 10))
    y = rng.normal(0.5 * treated[:, :1], 0.5) + rng.normal(0, 0.3, treated.shape)
    exact, rough = (
        tv.intervals(tv.select(y, covariates={"t": treated + jitter})).terms().se.iloc[0]
        for jitter in (0, rng.normal(0, 0.01, y.shape))
    )
    assert rough == pytest.approx(exact, rel=0.15)
    with pytest.warns(tv.ModelWarning, match='add the factor "rows"'):
        tv.intervals(tv.select(y, factors={"t": treated}))
    chosen = tv.select(y, factors={"t": treated, "rows": "rows"})
    with warnings.catch_warnings(action="error"):
        tv.intervals(chosen)


def test_aliased_levels_have_no_finite_difference():
    fit = tv.fit(add_noise(KINDS * 1.0), 1.0, factors={"kind": KINDS, "family": KINDS // 2})
    se = tv.intervals(fit, sigma=1).differences("kind").se
    assert list(np.isfinite(se)) == [a // 2 == b // 2 for a, b in se.index]


@pytest.mark.may_warn("are separated by")
def test_all_failures_against_all_successes_is_bounded_on_one_side():
    y = np.choose(KINDS, [0, 5, 2, 3])
    fit = tv.fit(y, 9, family="binomial", trials=5, factors={"kind": KINDS})
    row = tv.intervals(fit).differences("kind").loc[0, 1]
    assert row.low == -np.inf and -12 < row.high < -4
