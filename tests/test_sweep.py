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
    "seed", [4503, 693, 1089, 3735], ids=["rounding", "cv", "in a corner", "three in a row"]
)
def test_huber_drops_a_fill_value(seed):
    y, options = sweep.case(seed)
    assert np.nanmax(y) > 1e19 and sweep.check(y, options)
