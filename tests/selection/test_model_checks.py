"""The checks of the model, and the test for any interaction."""

import warnings

import numpy as np
import pytest
from reference import correlated_noise
from scipy import special, stats

import tv2dpath as tv
from tv2dpath.datasets import add_noise, blocks, camera, portrait, square

TRUTH = blocks(40)


def faulty(name, seed):
    rng = np.random.default_rng(seed)
    noise, y = rng.standard_normal(TRUTH.shape), add_noise(TRUTH, 0.2, random_state=seed)
    if name == "correlated noise":
        return TRUTH + 0.2 * correlated_noise(TRUTH.shape, 0.4, seed, seed % 2), {}
    if name == "uneven noise":
        return (TRUTH + noise * np.linspace(0.1, 0.3, 40), rng.poisson(5 + 50 * TRUTH))[
            seed % 2
        ], {}
    if name == "outliers":
        y[tuple(rng.integers(0, 40, 2))] -= 4
        return y, {}
    if name == "range":
        age, lag = np.ogrid[:12, :12]
        kept = np.exp(-lag * (0.1 + age / 12)) + 0.01 * abs(noise[:12, :12])
        return np.where(age + lag < 12, kept / kept.max(), np.nan), {}
    return 3 * rng.poisson(5 + 5 * TRUTH), {"family": "poisson"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("correlated noise", 'noise="correlated".*texture'),
        ("uneven noise", 'family="poisson".*weights'),
        ("outliers", 'family="huber"'),
        ("range", 'family="binomial"'),
        ("overdispersion", 'sigma="auto"'),
    ],
)
@pytest.mark.may_warn(
    "The counts vary",
    "times as strong",
    "The fit runs from",
    "show a sigma of",
    "Single cells stand out",
    "noise looks correlated",
)
def test_each_check_fires_on_its_fault_with_one_warning(name, advice):
    cases = [faulty(name, seed) for seed in range(10)]
    quick = {"n_lambdas": 8}
    assert sum(tv.select(y, **quick, **options).checks.failed[name] for y, options in cases) >= 9
    for function in (tv.select, tv.denoise):
        with pytest.warns(tv.ModelWarning, match=advice) as caught:
            function(cases[1][0], **quick, **cases[1][1])
        assert len(caught) == 1 and caught[0].filename == __file__


def test_channels_share_one_warning():
    stack = np.stack([faulty(name, 0)[0] for name in ("outliers", "outliers", "uneven noise")])
    with pytest.warns(tv.ModelWarning) as caught:
        tv.denoise(stack, channel_axis=0, n_lambdas=8)
    (text,) = (str(warning.message) for warning in caught)
    assert text.count("huber") == text.count("weights") == 1


def test_the_advice_clears_the_check():
    y, _ = faulty("uneven noise", 0)
    weights = np.broadcast_to(np.linspace(0.1, 0.3, 40) ** -2, y.shape)
    with warnings.catch_warnings(action="error"):
        tv.select(y, weights=weights)
        tv.select(faulty("outliers", 0)[0], family="huber", n_lambdas=8)
        tv.select(faulty("correlated noise", 0)[0], noise="correlated")
        tv.select(faulty("overdispersion", 0)[0], family="poisson", sigma="auto", n_lambdas=8)


@pytest.mark.slow
@pytest.mark.may_warn("times as strong", "noise looks correlated")
def test_they_seldom_fire_on_sound_data():
    fired = []
    for seed in range(160):
        shape = [(12, 15), (20, 24), (40, 40), (100, 12)][seed % 4]
        y = add_noise(blocks(shape), [0.1, 0.3, 1][seed % 3], random_state=seed)
        y[np.random.default_rng(seed + 1).random(shape) < 0.1 * (seed % 5 == 0)] = np.nan
        fired.append(tv.select(y, n_lambdas=6).checks.failed.any())
    assert np.mean(fired) <= 0.05
    for photo in (camera(256), portrait(256)):
        assert not tv.select(add_noise(photo, 25 / 255), "universal").checks.failed.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "kind"),
    [
        ((10, 10), ""),
        ((40, 40), ""),
        ((150, 90), ""),
        ((50, 60), "standardize"),
        ((40, 50), "holes"),
    ],
)
def test_the_quantile_rule_is_exceeded_once_in_twenty(shape, kind):
    rng, options = np.random.default_rng(5), {"standardize": kind == "standardize"}
    weights = np.ones(shape)
    if kind == "holes":
        weights = rng.uniform(0.2, 3, shape) * (np.add.outer(range(40), range(50)) < 55)
    draws = (rng.standard_normal(shape) / np.sqrt(weights + (weights == 0)) for _ in range(1500))
    chosen = tv.select(next(draws), "quantile", weights=weights, **options)
    ratios = [
        tv.lambda_max(y, weights=weights, **options) / tv.estimate_sigma(y, weights=weights)
        for y in draws
    ]
    assert 0.93 <= np.mean(np.array(ratios) <= chosen.lam / chosen.sigma) <= 0.97


@pytest.mark.slow
@pytest.mark.may_warn("times as strong", "The fit runs from", "show a sigma of")
def test_its_constant_and_its_p_values():
    assert 200 * tv.select(add_noise(square(200)), "quantile", sigma=1).lam == pytest.approx(
        0.8, abs=0.03
    )
    chosen = [
        tv.select(add_noise(np.zeros((20, 25)), random_state=s), "quantile") for s in range(200)
    ]
    assert stats.kstest([each.p_value for each in chosen], "uniform").pvalue > 0.05
    assert all((each.p_value <= 0.051) >= (each.fit.n_knots > 0) for each in chosen)
    assert "none beyond what noise would give" in max(chosen, key=lambda s: s.p_value).summary()
    assert "(p < 0.001)" in tv.select(add_noise(square(30), 0.3)).summary()
    runs = tv.simulate("quantile", sizes=[30], repeats=1).runs
    assert runs.lam[0] == tv.select(square(30), "quantile", sigma=1).lam


def sound(family, seed):
    """Data that suit their model, of every size of count."""
    rng, shape = np.random.default_rng(seed), [(12, 15), (20, 24), (40, 12)][seed % 3]
    truth, size = blocks(shape) - 0.3, [1, 2, 10, 400][seed % 4]
    if family == "poisson":
        exposure = size * rng.uniform(0.05, 0.5, shape)
        return rng.poisson(exposure * np.exp(truth)), {"exposure": exposure}
    if family == "binomial":
        return rng.binomial(size, special.expit(truth - seed % 5)), {"trials": size}
    weights = rng.uniform(0.2, 5, shape)
    return truth + 0.2 * rng.standard_normal(shape) / np.sqrt(weights), {"weights": weights}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "huber"])
def test_false_alarms_are_rare_in_every_family(family):
    alarms = []
    for seed in range(100):
        y, options = sound(family, seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            tv.denoise(y, family=family, method="quantile", **options)
        alarms.append(any(issubclass(w.category, tv.ModelWarning) for w in caught))
    assert np.mean(alarms) <= 0.05


@pytest.mark.may_warn("Single cells stand out")
def test_an_outlier_is_judged_by_its_own_weight():
    weights = np.where(np.arange(40) < 20, 100.0, 1.0) * np.ones((40, 1))
    y = TRUTH + add_noise(0 * TRUTH, 0.2) / np.sqrt(weights)
    for col, failed in ((10, True), (30, False)):
        spiked = y + 0.4 * np.outer(np.arange(40) == 17, np.arange(40) == col)
        assert tv.select(spiked, "universal", weights=weights).checks.failed["outliers"] == failed


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_p_value_of_additive_counts_is_uniform(family):
    rng, values = np.random.default_rng(3), []
    linear = np.add.outer(np.linspace(-1, 1, 9), np.linspace(0, 2, 8))
    options = {"family": family, "exposure" if family == "poisson" else "trials": 30}
    for _ in range(40):
        y = (
            rng.poisson(30 * np.exp(linear))
            if family == "poisson"
            else rng.binomial(30, special.expit(linear))
        )
        values.append(tv.select(y, "quantile", **options).p_value)
    assert stats.kstest(values, "uniform").pvalue > 0.01
