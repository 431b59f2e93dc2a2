"""A sample of the sweep over families, penalties, rules, holes, weights and sizes of count."""

import warnings

import numpy as np
import pytest
import sweep

import tv2dpath as tv


@pytest.mark.parametrize("seed", range(12))
def test_a_quick_sample(seed):
    sweep.check(*sweep.case(seed, (4, 9)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 200))
def test_a_larger_sample(seed):
    sweep.check(*sweep.case(seed, (30, 45) if seed % 25 < 2 else (4, 14)))


def test_estimates_that_were_moved_keep_a_possible_df():
    sweep.check(*sweep.case(1185, (4, 14)))


def test_a_clean_product_has_no_diagonal_pattern():
    sweep.check(*sweep.case(1518, (4, 14)))


@pytest.mark.parametrize("seed", [1176, 1906, 2325])
def test_a_search_does_not_chase_a_vanishing_gain_down_its_path(seed):
    y, options = sweep.case(seed)
    assert sweep.check(y, options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tv.ModelWarning)
        fit = tv.select(y, **options).fit
    assert fit.lam > 1e-8 * max(*fit.lam_edges, *fit.lam_smooth)


@pytest.mark.parametrize("seed", [2481, 2495])
def test_a_fill_under_a_penalty_near_rounding(seed):
    assert sweep.check(*sweep.case(seed))


@pytest.mark.parametrize("seed", [2102, 2623])
def test_counts_that_a_plane_separates_are_certified(seed):
    assert sweep.check(*sweep.case(seed))


@pytest.mark.parametrize(
    "seed",
    [4503, 693, 1089, 3735, 5463, 6987],
    ids=["rounding", "cv", "in a corner", "three in a row", "of great weight", "half of a row"],
)
def test_huber_drops_a_fill_value(seed):
    y, options = sweep.case(seed)
    assert np.nanmax(y) > 1e19 and sweep.check(y, options)


def test_amounts_that_span_many_powers_of_ten_do_not_overflow():
    sweep.check(*sweep.case(7037))


@pytest.mark.parametrize("value", [1e12, 1e20])
def test_a_fit_that_follows_a_fill_value_says_so(value):
    y = tv.datasets.add_noise(tv.datasets.blocks(12), 0.1)
    y[0, 0] = value
    with pytest.warns(tv.ModelWarning, match="too weak to leave out 1e"):
        weak = tv.fit(y, 1e-5, family="huber")
    if value < 1e15:  # beyond that, the cutoff is lost in rounding
        assert weak.image[0, 0] == pytest.approx(value)
    with warnings.catch_warnings(action="error"):
        assert tv.fit(y, 0.01, family="huber").image.max() < 2


def test_a_fill_value_neither_loosens_the_range_check_nor_hides_a_warning():
    y = tv.datasets.add_noise(tv.datasets.blocks(12), 0.1)
    y[5, 5], y[:, -1] = 1e20, np.nan
    with pytest.warns(tv.ModelWarning):
        checks = tv.select(y, family="huber")._checks
    assert next(check for check in checks if check.name == "range").limit < 0.1
    with pytest.warns(tv.ModelWarning) as caught:
        tv.fit_path(y, [0.01, 1e-5], family="huber")
    texts = " ".join(str(warning.message) for warning in caught)
    assert "too weak" in texts and "extrapolation" in texts
