"""Tables of 0 and 1, and rare events, on which the deviance plus 2 df fails."""

import itertools
import warnings

import numpy as np
import pytest

import tv2dpath as tv
from tv2dpath.datasets import square


def draw(family, truth, seed):
    rng = np.random.default_rng(seed)
    return rng.binomial(1, truth) if family == "binomial" else rng.poisson(truth)


def least_error(y, truth, family):
    """Over a grid of all three lambdas."""
    lambdas, errors = np.sqrt(y.sum()) / y.size * np.geomspace(2, 0.02, 14), []
    for rows, cols in itertools.product(lambdas[:10:3], repeat=2):
        path = tv.fit_path(y, lambdas[2:], family=family, lam_rows=rows, lam_cols=cols, tol=1e-3)
        errors += [np.mean((fit.image - truth) ** 2) for fit in path]
    return min(errors)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "ground", "block", "side"),
    [
        ("binomial", 0.2, 0.8, 16),
        ("binomial", 0.05, 0.3, 24),
        ("poisson", 0.02, 0.3, 24),
        ("poisson", 0.01, 0.1, 32),
    ],
)
def test_the_default_is_near_the_best_lambdas(family, ground, block, side):
    truth, errors = ground + (block - ground) * square(side), []
    for seed in range(16):
        y = draw(family, truth, seed)
        ours = np.mean((tv.denoise(y, family=family) - truth) ** 2)
        errors.append([ours, least_error(y, truth, family)])
    ours, best = np.mean(errors, axis=0)
    assert ours <= 1.5 * best


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "shape"), [(0.01, (20, 16)), (0.03, (20, 16)), (0.1, (24, 24))])
@pytest.mark.may_warn("show a sigma of")
def test_flat_rare_events_are_nearly_constant(rate, shape):
    tables = [draw("poisson", np.full(shape, rate), seed) for seed in range(20)]
    ours = np.mean([(tv.denoise(y, family="poisson") - rate) ** 2 for y in tables])
    assert ours <= 5 * np.mean([(y.mean() - rate) ** 2 for y in tables])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"penalty": "auto"}, {"method": "bic"}, {"method": "cv"}])
def test_no_rate_is_zero_and_no_event_is_fitted_alone(options):
    y = draw("poisson", np.full((14, 12), 0.04), 0)
    image = tv.denoise(y, family="poisson", **options)
    assert y.mean() / 10 < image.min() and image.max() < 0.25


@pytest.mark.may_warn("show a sigma of")
def test_the_score_is_cross_validated_and_the_summary_says_so():
    y = draw("binomial", truth := 0.2 + 0.6 * square(16), 0)
    with warnings.catch_warnings(action="error"):
        chosen = tv.select(y, family="binomial", folds=4)
    assert np.mean((chosen.fit.image - truth) ** 2) < 0.035 and chosen.folds.max() == 3
    assert "estimated by cross-validation" in chosen.summary()
    fixed = {"lambdas": [chosen.lam], "lam_rows": chosen.lam_rows, "lam_cols": chosen.lam_cols}
    again = tv.select(y, "cv", family="binomial", folds=chosen.folds, **fixed)
    assert chosen.scores.sure.min() == pytest.approx(again.scores.cv[0] + 4 / y.size, rel=0.003)
    assert "estimated by AIC" in tv.select(y + 3, family="poisson").summary()


@pytest.mark.slow
@pytest.mark.parametrize(("trials", "p"), [(1, 0.5), (2, 0.5), (5, 0.1), (1000, 0.0005), (20, 0.4)])
def test_binomial_dispersion_has_no_bias(trials, p):
    tables = np.random.default_rng(0).binomial(trials, p, (6, 40, 40))
    found = [tv.estimate_sigma(y, family="binomial", trials=trials) for y in tables]
    assert np.mean(found) == pytest.approx(1, abs=0.03)
    shares = tv.estimate_sigma(
        tables[0] / trials, family="binomial", weights=np.full((40, 1), trials)
    )
    assert shares == pytest.approx(found[0])
