import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import interactions, noisy_blocks

import tv2dpath as tv
from tv2dpath.datasets import add_noise, blocks, camera, checkerboard, square


def error(fit, truth):
    return np.mean((fit.interactions - interactions(truth)) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.may_warn("Single cells stand out", "noise looks correlated")
def test_sure_is_unbiased(weighted):
    rng, truth = np.random.default_rng(0), 2 * blocks((12, 15))
    weights = rng.choice([0, 0.5, 2, 6], truth.shape) if weighted else np.ones(truth.shape)
    misses, risks = [], []
    for _ in range(600):
        y = truth + 0.7 * rng.standard_normal(truth.shape) / np.sqrt(np.maximum(weights, 0.5))
        chosen = tv.select(
            y, sigma=0.7, lambdas=[0.004], lam_rows=0.02, lam_cols=0.01, weights=weights
        )
        risks.append(np.average((chosen.fit.image - truth) ** 2, weights=weights))
        misses.append(chosen.scores.sure[0] - risks[-1])
    spread = np.std(misses) / np.sqrt(len(misses))
    assert abs(np.mean(misses)) < 3 * spread < 0.1 * np.mean(risks)


def test_near_the_best_on_the_square():
    truth, ours, best = square(200), [], []
    for seed in range(20):
        y = add_noise(truth, random_state=seed)
        ours.append(error(tv.select(y).fit, truth))
        grid = tv.lambda_max(y) * np.geomspace(1, 0.02, 30)
        best.append(min(error(fit, truth) for fit in tv.fit_path(y, grid)))
    assert np.mean(ours) <= 1.3 * np.mean(best)


def test_near_the_best_on_a_photo():
    truth = camera(256)
    chosen = tv.select(y := add_noise(truth, 25 / 255))
    path = tv.fit_path(y, lam_rows=chosen.lam_rows, lam_cols=chosen.lam_cols)
    errors = [np.mean((fit.image - truth) ** 2) for fit in (chosen.fit, *path)]
    assert 10 * np.log10(errors[0] / min(errors[1:])) <= 0.15


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sure", "bic"])
@pytest.mark.parametrize("truth", [blocks((40, 50)), checkerboard(140, tiles=70), camera(320)])
@pytest.mark.may_warn("times as strong", "show a sigma of", "along the diagonals")
def test_the_search_finds_what_the_whole_grid_would(truth, method):
    y = add_noise(truth, 0.1)
    chosen = tv.select(y, method, sigma=0.1)
    grid = np.geomspace(tv.lambda_max(y), 0.1 / 2 / y.size, 50)[::2]
    whole = tv.select(y, method, sigma=0.1, lambdas=grid)
    assert chosen.scores[method].min() <= whole.scores[method].min() + 1e-3 * 0.1**2
    assert chosen.lam == chosen.scores.lam[chosen.scores[method].idxmin()]


def test_the_scores_follow_their_formulas():
    y = noisy_blocks((20, 24))
    chosen = tv.select(y, sigma=0.5)
    for fit, row in zip(chosen.path, chosen.scores.itertuples(), strict=True):
        excess, spent = np.mean(fit.residuals**2) - 0.25, 0.25 * fit.df / y.size
        assert (row.sure, row.bic) == pytest.approx(
            (excess + 2 * spent, excess + np.log(y.size) * spent)
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sure", "bic", "cv", "scaled", "simulation", "slow_rate"])
@pytest.mark.parametrize("holes", [False, True])
def test_the_main_effects_are_tuned(method, holes):
    truth = square(60)
    y = add_noise(truth)
    if holes:
        y[np.random.default_rng(1).random(y.shape) < 0.2] = np.nan
    tuned = tv.select(y, method)
    untuned, parts = tv.fit(y, tuned.lam), tv.anova(truth)
    for name in ("row_effects", "col_effects"):
        errors = [
            np.mean((getattr(f, name) - getattr(parts, name)) ** 2) for f in (tuned.fit, untuned)
        ]
        assert errors[0] < 0.75 * errors[1]
    assert tv.select(y, method, lam_rows=0.125).lam_rows == 0.125


@pytest.mark.parametrize("method", ["sure", "bic"])
def test_each_criterion_tunes_the_main_effects_at_its_own_price(method):
    y = add_noise(np.add.outer(np.sin(np.arange(60) / 5), np.arange(50) / 20))
    chosen = tv.select(y, method, sigma=1)

    def score(**change):
        lambdas = {"lam_rows": chosen.lam_rows, "lam_cols": chosen.lam_cols} | change
        fit = tv.fit(y, chosen.lam, **lambdas)
        return (fit.residuals**2).sum() + fit.df * (2 if method == "sure" else np.log(y.size))

    for name in ("lam_rows", "lam_cols"):
        others = getattr(chosen, name) * 1e-5 ** (np.arange(-12, 13) / 51)
        assert score() <= min(score(**{name: lam}) for lam in others) + 1e-9


@pytest.mark.may_warn("Single cells stand out")
def test_long_holes_in_a_photo_are_filled_sensibly():
    truth = camera(128)
    y = add_noise(truth, 0.05)
    y[40:42] = y[:, 70] = np.nan
    assert np.sqrt(np.mean((tv.denoise(y) - truth)[np.isnan(y)] ** 2)) < 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tv2dpath.ModelWarning")
@pytest.mark.parametrize(
    ("seed", "options"), [(3, {}), (10, {}), (10, {"factors": ["diagonals"]})], ids=str
)
def test_the_main_effects_do_not_pull_scattered_holes_astray(seed, options):
    down, across = np.indices((54, 44)) / 44 - 0.5
    hill = np.round(100 + 90 * np.exp(-5 * (down**2 + across**2)))
    y = np.where(np.random.default_rng(seed).random(hill.shape) < 0.2, np.nan, hill)
    assert abs(tv.denoise(y, **options) - hill).max() < 5


def test_scattered_holes_keep_the_gain_from_tuned_main_effects():
    truth = checkerboard(64)
    y = np.where(np.random.default_rng(0).random(truth.shape) < 0.2, np.nan, add_noise(truth, 0.3))
    tuned, free = tv.denoise(y), tv.denoise(y, lam_rows=0, lam_cols=0)
    assert np.mean((tuned - truth) ** 2) < 0.9 * np.mean((free - truth) ** 2)


@pytest.mark.may_warn("show a sigma of")
def test_goes_below_the_floor_when_the_score_has_not_turned():
    y = add_noise(add_noise(np.zeros((30, 30)), 10.0), 1.0, random_state=1)
    assert 0 < y.size * tv.select(y, sigma=1.0).lam < 0.5


def test_only_the_small_end_of_a_users_grid_warns():
    y = noisy_blocks((30, 30))
    for options in ({"lambdas": [0.05, 0.1]}, {"lambda_min_ratio": 0.5}):
        with pytest.warns(tv.GridWarning, match="smallest lambda"):
            tv.select(y, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        noise = add_noise(np.zeros((30, 30)), random_state=3)
        chosen = tv.select(noise, "bic")
    assert chosen.lam == tv.lambda_max(noise) and chosen.fit.n_knots == 0


def test_the_formula_rules():
    y, n = add_noise(square(200), 2.0), 40000
    log = np.log(2 * n)

    def lam(method, **options):
        return tv.select(y, method, sigma=2.0, **options).lam

    assert lam("universal") == pytest.approx(2 * np.sqrt(4 * log / n))
    assert lam("scaled", n_jumps=4) == pytest.approx(8 * np.sqrt(log / (2 * n)))
    assert lam("simulation", n_jumps=4) == pytest.approx(2 * np.sqrt(log / (2 * n)))
    assert lam("scaled") == lam("scaled", n_jumps=tv.select(y, sigma=2.0).fit.n_knots)
    corners = [(50, 50), (50, 150), (150, 50), (150, 150)]
    assert lam("scaled", knots=corners) == pytest.approx(np.sqrt(2) * lam("universal"))
    assert lam("slow_rate") == pytest.approx(2 * 2.1516 * log**0.375 / n**0.625, rel=1e-4)
    assert lam("slow_rate", total_variation=32) == pytest.approx(lam("slow_rate") / 2)


@pytest.mark.parametrize("holes", [False, True])
def test_the_square_root_lasso_is_a_fixed_point(holes):
    y = add_noise(8 * square(300), 0.5)
    y[::5, ::3] = np.nan if holes else y[::5, ::3]
    chosen = tv.select(y, "sqrt")
    rms = np.sqrt(np.nanmean(chosen.fit.residuals**2))
    assert chosen.fit.n_knots > 0 and chosen.sigma == pytest.approx(rms)
    assert chosen.lam == pytest.approx(tv.theory.universal(np.isfinite(y).sum(), rms), rel=1e-5)


def test_channels_are_denoised_one_by_one():
    stack = np.stack([noisy_blocks((12, 14), seed, sigma=seed + 1) for seed in range(3)])
    expected = np.stack([tv.denoise(plane) for plane in stack])
    assert_array_equal(tv.denoise(stack, channel_axis=0, n_jobs=2), expected)
    assert_allclose(
        tv.denoise(stack.transpose(1, 2, 0), channel_axis=-1), expected.transpose(1, 2, 0)
    )
    with pytest.raises(ValueError, match="3-D"):
        tv.denoise(stack[0], channel_axis=0)
