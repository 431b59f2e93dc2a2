"""A sample of the sweep over families, penalties, rules, holes, weights and sizes of count."""

import pytest
import sweep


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
