"""Tuning with covariates and factors, and the check that calls for one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import amounts
from scipy import special

import tv2dpath as tv
from tv2dpath._model.options import Options
from tv2dpath._selection.model_checks import run_checks
from tv2dpath.datasets import add_noise, blocks


def trial(seed, shape=(16, 15), spread=0.4):
    """A field's trend, four plots of each variety, and their effects."""
    rng = np.random.default_rng(seed)
    varieties = rng.permutation(np.arange(shape[0] * shape[1]) // 4).reshape(shape)
    effects = spread * rng.standard_normal(varieties.max() + 1)
    return (
        np.sin(np.add.outer(np.arange(shape[0]) / 5, np.arange(shape[1]) / 7)),
        varieties,
        effects,
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sure", "bic", "cv"])
@pytest.mark.parametrize("penalty", ["mixed", "smooth"])
def test_planted_effects_are_found_about_as_well_as_with_the_trend_known(penalty, method):
    trend, varieties, effects = trial(0)
    y = add_noise(trend + effects[varieties], 0.3)
    chosen = tv.select(y, method, penalty=penalty, factors={"variety": varieties})
    known = np.bincount(varieties.ravel(), (y - trend).ravel()) / (4 + 0.09 / 0.16)
    errors = [np.std(found - effects) for found in (chosen.fit.terms().estimate, known)]
    assert (
        errors[0] < 1.3 * errors[1]
        and 0.5 < y.size * chosen.lam_factors["variety"] / (0.09 / 0.16) < 2
    )
    names = "lam_rows", "lam_cols", "lam_smooth", "lam_factors"
    again = tv.fit(
        y, chosen.lam, factors={"variety": varieties}, **{n: getattr(chosen, n) for n in names}
    )
    assert_allclose(again.image, chosen.fit.image, atol=1e-6)


def test_a_given_ridge_stays_and_a_needless_factor_is_shrunk_away():
    y = add_noise(trial(0)[0], 0.3)
    chosen = tv.select(
        y, penalty="smooth", factors=["rows", "diagonals"], lam_factors={"rows": 0.7}
    )
    assert chosen.lam_factors["rows"] == 0.7 and set(chosen.scores.lam_factor_rows) == {0.7}
    assert chosen.fit.terms().estimate["diagonals"].std() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "huber", "poisson", "binomial", "gamma"])
def test_sigma_allows_for_the_terms(family):
    trend, varieties, effects = trial(1, (44, 40))
    x, rng = np.random.default_rng(2).normal(size=trend.shape), np.random.default_rng(3)
    f, options, sigma = trend + effects[varieties] + 0.3 * x, {"family": family}, 1
    if family == "poisson":
        y = rng.poisson(60 * np.exp(f))
    elif family == "binomial":
        y, options["trials"] = rng.binomial(200, special.expit(f)), 200
    else:
        y, sigma = amounts(np.exp(f), 0.01, 2, rng) if family == "gamma" else add_noise(f, 0.1), 0.1
    found = tv.estimate_sigma(y, covariates={"x": x}, factors={"variety": varieties}, **options)
    assert found == pytest.approx(sigma, rel=0.1) and tv.estimate_sigma(y, **options) > 2.5 * sigma


def test_compare_denoise_and_what_they_refuse():
    trend, varieties, effects = trial(2, (10, 8))
    y, terms = add_noise(truth := trend + effects[varieties], 0.2), {"factors": {"v": varieties}}
    table = tv.compare(y, truth, folds=3, **terms)
    assert list(table.index) == ["sure", "bic", "cv", "edges", "smooth", "oracle"]
    assert table.mse["smooth"] == pytest.approx(
        np.mean((tv.denoise(y, penalty="smooth", **terms) - truth) ** 2)
    )
    assert (table.lam_factor_v > 0).all()
    for options in ({"method": "cv_1se"}, {"method": "cv", "relax": True}, {"noise": "correlated"}):
        with pytest.raises(ValueError, match="not supported with covariates or factors"):
            tv.select(y, **options, **terms)


@pytest.mark.slow
@pytest.mark.parametrize("position", ["diagonals", "antidiagonals"])
def test_the_check_names_the_factor_that_clears_it(position):
    age, year = np.ogrid[:30, :24]
    cohorts = 0.04 * np.random.default_rng(0).standard_normal(53)
    f = age / 12 - year / 50 + cohorts[year - age if position == "diagonals" else year + age]
    y, options = (
        np.random.default_rng(1).poisson(900 * np.exp(f)),
        {"family": "poisson", "sigma": "auto"},
    )
    with pytest.warns(tv.ModelWarning, match=rf'factors=\["{position}"\]'):
        tv.select(y, "quantile", **options)
    assert not tv.select(y, penalty="smooth", factors=[position], **options).checks.failed.any()


@pytest.mark.slow
def test_the_check_seldom_fires_without_a_pattern():
    fired = []
    for seed in range(400):
        rng, shape = (
            np.random.default_rng(seed),
            [(10, 10), (20, 24), (50, 40), (100, 12)][seed % 4],
        )
        down, across = np.indices(shape) / np.reshape(shape, (2, 1, 1))
        truth = [0 * down, blocks(shape), np.sin(5 * down * across)][seed % 3]
        if seed % 5 < 2:
            y, family = rng.poisson([0.5, 5000][seed % 5] * np.exp(truth)) * 1.0, "poisson"
        else:
            y, family = (
                truth + [0.01, 0.2, 1][seed % 5 - 2] * rng.standard_normal(shape),
                "gaussian",
            )
        y[rng.random(shape) < 0.1 * (seed % 7 == 0)] = np.nan
        fit = tv.fit(y, 1e9, family=family)
        fired.append(run_checks(fit, fit._data.noise(Options()))[-1].failed)
    assert np.mean(fired) <= 0.03
