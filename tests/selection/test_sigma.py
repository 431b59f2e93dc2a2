"""Sigma on any design, with terms, and the checks of it."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import amounts
from truths import DESIGNS

import tv2dpath as tv
from tv2dpath._input.noise_estimates import NoiseEstimates
from tv2dpath._maths.sampling import compact_part
from tv2dpath.datasets import add_noise, blocks, disk, square

STEPS = np.repeat([0.0, 1.0, 0.0], 60)[None]


def on_design(y, design, seed=0):
    return np.where(DESIGNS[design](*np.indices(y.shape), np.random.default_rng(seed)), y, np.nan)


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


@pytest.mark.slow
@pytest.mark.parametrize("design", ["checkerboard", "alternate rows", "lattice", "sparse", "row"])
@pytest.mark.parametrize("family", ["gaussian", "huber", "poisson", "binomial", "tweedie", "gamma"])
def test_sigma_is_found_without_complete_blocks(family, design):
    rng, options = np.random.default_rng(1), {"family": family}
    linear = np.tile(STEPS, 2) if design == "row" else blocks(36)
    if family == "poisson":
        y, sigma = 9 * rng.poisson(8 * np.exp(linear)), 3
    elif family == "binomial":
        y, sigma, options["trials"] = 4 * rng.binomial(30, 0.2 + 0.3 * linear), 2, 120
    elif family in ("tweedie", "gamma"):
        y, sigma = amounts(np.exp(linear), 0.04, 2 if family == "gamma" else 1.5, rng), 0.2
    else:
        y, sigma = linear + rng.normal(0, 0.2, linear.shape), 0.2
        y += 50 * (rng.random(y.shape) < 0.05) * (family == "huber")
    y = y if design == "row" else on_design(y, design)
    with warnings.catch_warnings(action="error"):
        assert tv.estimate_sigma(y, **options) == pytest.approx(sigma, rel=0.3)


@pytest.mark.parametrize(("family", "power"), [("gaussian", 0), ("tweedie", 1.5), ("gamma", 2)])
def test_the_fit_does_not_depend_on_the_units(family, power):
    y = np.random.default_rng(0).gamma(400, (100 + 50 * STEPS) / 400)
    plain = tv.select(y, family=family)
    assert rms(plain.fit.image - 100 - 50 * STEPS) < 0.5 * rms(y - 100 - 50 * STEPS)
    for unit in (1e-4, 1e4):
        scaled = tv.select(unit * y, family=family)
        assert scaled.sigma == pytest.approx(plain.sigma * unit ** (1 - power / 2), rel=1e-3)
        assert_allclose(scaled.fit.image / unit, plain.fit.image, rtol=0.01)


def test_beside_a_factor_it_is_the_analysis_of_variances_estimate():
    """With two plots to a level and no surface, REML is the spread within the levels."""
    rng = np.random.default_rng(0)
    levels = rng.permutation(np.arange(400) // 2).reshape(20, 20)
    y = rng.normal(0, 3, 200)[levels] + rng.normal(0, 0.5, levels.shape)
    within = y - (np.bincount(levels.ravel(), y.ravel()) / 2)[levels]
    expected = np.sqrt((within**2).sum() / 200)
    assert tv.estimate_sigma(y, factors={"v": levels}) == pytest.approx(expected, rel=0.03)


def test_a_partly_replicated_trial_does_as_well_as_with_sigma_known():
    rng = np.random.default_rng(3)
    levels, effects = rng.permutation(np.arange(240) % 160).reshape(20, 12), rng.normal(0, 2, 160)
    y = effects[levels] + 2 * square((20, 12)) + rng.normal(0, 0.5, levels.shape)
    found, told = (tv.select(y, factors={"v": levels}, sigma=sigma) for sigma in (None, 0.5))
    errors = [rms(chosen.fit.terms().estimate - effects) for chosen in (found, told)]
    assert found.sigma == pytest.approx(0.5, rel=0.3) and errors[0] < 1.15 * errors[1]


@pytest.mark.parametrize("size", [10, 1e5])
def test_a_strong_covariate_in_one_row_is_no_noise(size):
    x = np.random.default_rng(1).normal(size=STEPS.shape)
    chosen = tv.select(add_noise(size * x + STEPS, 0.2), covariates={"x": x})
    assert chosen.sigma == pytest.approx(0.2, rel=0.15) and rms(chosen.fit.surface - STEPS) < 0.08


@pytest.mark.parametrize("height", [1, 1000])
def test_a_sharp_edge_is_no_noise(height):
    assert tv.estimate_sigma(add_noise(height * STEPS, 0.2)) == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize("truth", [blocks(24), disk(24), np.add.outer(range(24), range(24)) / 7])
@pytest.mark.may_warn("do not determine the fit")
def test_clean_data_come_back_unchanged(truth):
    y = on_design(truth, "checkerboard")
    assert tv.estimate_sigma(y) == 0 and np.nanmax(abs(tv.denoise(y) - y)) < 1e-4


def test_rounding_is_noise_and_not_a_surface_of_terraces():
    down, across = np.indices((40, 40)) / 40 - 0.5
    hill = 8 * np.exp(-5 * (down**2 + across**2))
    hill = np.round(hill + np.random.default_rng(0).normal(0, 0.1, hill.shape))
    assert tv.estimate_sigma(hill, factors=["rows"]) == pytest.approx(12**-0.5, rel=0.3)
    flips = np.round(add_noise(0 * STEPS, 0.33))
    assert tv.estimate_sigma(flips + 3 * STEPS) == pytest.approx(flips.std(), rel=0.15)


def test_a_region_of_zero_counts_does_not_dilute_the_dispersion():
    y = 4 * np.random.default_rng(0).poisson(20 * square(30))
    found = tv.estimate_sigma(on_design(y, "checkerboard"), family="poisson")
    assert found == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_huber_removes_spikes_from_a_clean_plane_wherever_they_fall(seed):
    plane = np.add.outer(3.0 * np.arange(20), 2 * np.arange(20))
    spikes = np.pad(np.random.default_rng(seed).random((16, 16)) < 0.04, 2)
    spikes[9, 9:11] = spikes[10, 11] = True
    chosen = tv.select(plane + 100 * spikes, family="huber")
    assert chosen.sigma < 0.05 and abs(chosen.fit.image - plane).max() < 0.05


@pytest.mark.parametrize("design", ["row", "alternate rows"])
def test_huber_drops_outliers_but_keeps_a_high_block(design):
    truth = 20 * (STEPS if design == "row" else square(24))
    wild = np.random.default_rng(2).random(truth.shape) < 0.04
    y = add_noise(truth, 0.2) + 4 * wild
    y = y if design == "row" else on_design(y, design)
    assert rms(tv.denoise(y, family="huber", fill=False) - truth) < 0.25


def test_the_quantile_rule_smooths_a_single_line():
    y = np.random.default_rng(0).poisson(mean := 20 + 20 * STEPS)
    assert rms(tv.denoise(y, method="quantile", family="poisson") - mean) < 0.5 * rms(y - mean)


@pytest.mark.parametrize("code", [-99999, 1e20])
@pytest.mark.may_warn("cannot tell signal", "show a sigma of")
def test_a_covariates_missing_value_code_in_a_hole_changes_nothing(code):
    x = np.random.default_rng(0).normal(size=(12, 10))
    y = add_noise(0.4 * x + blocks(x.shape), 0.1)
    y[3, 3] = x[3, 3] = np.nan
    plain = tv.intervals(tv.select(y, covariates={"x": x})).terms()
    x[3, 3] = code
    with pytest.warns(tv.ModelWarning, match="missing-value code"):
        assert_allclose(tv.intervals(tv.select(y, covariates={"x": x})).terms(), plain)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, 1), {}),
        ((1, 4), {}),
        ((3, 3), {}),
        ((9, 9), {"factors": {"v": np.arange(81).reshape(9, 9)}}),
    ],
    ids=["one cell", "four cells", "four blocks", "a level for each cell"],
)
@pytest.mark.may_warn("show a sigma of")
def test_data_that_cannot_tell_signal_from_noise_ask_for_sigma(shape, options):
    y = add_noise(np.zeros(shape))
    for function in (tv.select, tv.denoise, tv.estimate_sigma):
        with pytest.warns(tv.ModelWarning, match="cannot tell signal from noise.*give sigma"):
            function(y, **options)
    assert not tv.select(y, sigma=1, **options).checks.failed["uncertain sigma"]


def test_every_use_of_a_doubtful_sigma_says_so():
    y = add_noise(np.zeros((1, 4)))
    for use in (
        lambda: tv.find_blocks(y),
        lambda: tv.fit(y, 1, family="huber"),
        lambda: tv.intervals(tv.fit(y, 1, lam_cols=1)),
    ):
        with pytest.warns(tv.ModelWarning, match="give sigma"):
            use()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "huber", "gamma"])
@pytest.mark.parametrize("design", ["complete", "checkerboard"])
@pytest.mark.may_warn("The counts vary", "do not determine the fit", "show a sigma of")
def test_the_residuals_show_a_sigma_that_is_wrong_either_way(design, family):
    y = on_design(np.exp(add_noise(blocks(24), 0.3) / 10), design)
    for factor, words in ((0.25, "too little"), (1, ""), (4, "too much")):
        checks = tv.select(y, family=family, sigma=0.03 * factor).checks
        assert checks.failed["residuals"] == bool(words) and words in checks.advice["residuals"]


def test_the_summary_says_where_sigma_came_from_and_a_file_keeps_it(tmp_path):
    y = np.random.default_rng(0).poisson(30 + 30 * blocks(16))
    for words, chosen in {
        "estimated from neighbouring cells": tv.select(y),
        "estimated from a mixed model's residuals": tv.select(on_design(y, "checkerboard")),
        "assumed, as given": tv.select(y, sigma=6),
        "assumed, as for counts": tv.select(y, family="poisson"),
        "data that show no noise": tv.select(blocks(16)),
    }.items():
        tv.save(chosen, tmp_path / "chosen.npz")
        assert words in chosen.summary() == tv.load(tmp_path / "chosen.npz").summary()


@pytest.mark.parametrize(
    "options",
    [{"factors": ["diagonals"]}, {"penalty": "smooth"}, {"family": "huber", "lam_smooth": 1}],
    ids=str,
)
def test_a_table_that_is_too_large_is_refused_before_any_work(options, monkeypatch):
    monkeypatch.delattr(NoiseEstimates, "local")
    with pytest.raises(ValueError, match="700 x 700 is too large"):
        tv.select(np.zeros((700, 700)), **options)


@pytest.mark.parametrize("share", [1, 0.3, 0.01])
@pytest.mark.parametrize("shape", [(1, 9000), (400, 300), (7, 2000)])
def test_a_sample_is_small_and_full_and_keeps_the_cells_order(shape, share):
    seen = np.random.default_rng(0).random(shape) < share
    rows, cols = cells = compact_part(seen, 200)
    assert rows.size <= 1000 and seen[cells].sum() >= 0.6 * min(200, seen.sum())
    assert (np.diff(rows, axis=0) > 0).all() and (np.diff(cols, axis=1) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("design", ["complete", "checkerboard"])
@pytest.mark.parametrize("seed", range(4))
def test_amounts_that_are_mostly_zero_keep_their_dispersion(seed, design):
    y = amounts(1 + 3 * square(24), 15, 1.5, np.random.default_rng(seed))
    assert tv.estimate_sigma(on_design(y, design), family="tweedie") == pytest.approx(
        15**0.5, rel=0.5
    )


def test_exposures_of_very_different_sizes_do_not_hide_overdispersion():
    rng = np.random.default_rng(2)
    exposure = np.exp(rng.normal(0, 3, (24, 24)))
    y = 4 * rng.poisson(exposure * (1 + square(24)) / 4)
    assert tv.estimate_sigma(y, family="poisson", exposure=exposure) == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("period", [3, 7])
def test_a_short_season_is_not_taken_for_noise_in_silence(period):
    place = np.arange(200)[None]
    y = add_noise(20 * np.sin(2 * np.pi * place / period))
    with pytest.warns(tv.ModelWarning, match="give sigma"):
        tv.select(y)
    assert tv.estimate_sigma(y, factors={"season": place % period}) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_row_and_column_effects_in_a_sparse_table_are_no_noise(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(0, 5, (24, 1)) + rng.normal(0, 5, 24) + rng.normal(size=(24, 24))
    y[rng.random(y.shape) > 0.15] = np.nan
    assert tv.estimate_sigma(y) == pytest.approx(1, rel=0.4)


def test_crossed_factors_with_more_levels_than_cells_ask_for_sigma():
    rng = np.random.default_rng(2)
    factors = {name: rng.integers(0, 20, (8, 8)) for name in "abcde"}
    y = sum(rng.normal(0, 3, 20)[levels] for levels in factors.values()) + rng.normal(size=(8, 8))
    with pytest.warns(tv.ModelWarning, match="give sigma"):
        tv.estimate_sigma(y, factors=factors)


@pytest.mark.parametrize("cell", [(4, 5), pytest.param((12, 20), marks=pytest.mark.slow)])
def test_huber_keeps_a_step_on_a_clean_slope_beside_one_outlier(cell):
    u, v = np.meshgrid(np.linspace(0, 1, 16), np.linspace(0, 1, 27), indexing="ij")
    y = (truth := np.sin(3 * u) + v**2 + (u > 0.5) * (v > 0.4)).copy()
    y[cell] += 5
    assert rms(tv.denoise(y, family="huber") - truth) < 1e-3


@pytest.mark.parametrize("family", ["gaussian", "huber"])
@pytest.mark.parametrize("height", [1e4, 1e7])
@pytest.mark.parametrize("design", ["line", "checkerboard", "covariate"])
def test_sigma_is_right_beside_one_huge_block(family, height, design):
    rng, (i, j) = np.random.default_rng(0), np.indices((16, 16))
    y = height * ((i > 4) & (i < 12) & (j > 6)) + rng.normal(size=i.shape)
    terms = {"covariates": {"x": rng.normal(size=i.shape)}} if design == "covariate" else {}
    if design == "line":
        y = height * (abs(np.arange(150) - 60) < 25) + rng.normal(size=150)
    if design == "checkerboard":
        y[(i + j) % 2 == 0] = np.nan
    assert 0.75 < tv.estimate_sigma(y, family=family, **terms) < 1.3


@pytest.mark.parametrize(("side", "height", "seed"), [(7, 100, 2), (12, 1000, 3), (24, 1000, 3)])
def test_huber_keeps_a_high_block(side, height, seed):
    truth = np.zeros((48, 48))
    truth[2 : 2 + side, 3 : 3 + side] = height
    y = truth + np.random.default_rng(seed).normal(size=truth.shape)
    assert abs(tv.denoise(y, family="huber") - truth).max() < 3
