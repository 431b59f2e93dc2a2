"""A sample of the sweep over families, penalties, rules, holes, weights and sizes of count."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import sweep

import tv2dpath as tv


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_quick_sample(seed):
    sweep.check(*sweep.case(seed, (4, 9)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 200))
def test_a_larger_sample(seed):
    sweep.check(*sweep.case(seed, (30, 45) if seed % 25 < 2 else (4, 14)))


def written_out(name):
    """A case that the sweep once drew. Its seed would give other data once a family is added."""
    lines = Path(__file__).with_name("regressions.jsonl").read_text("utf-8").splitlines()
    (case,) = (case for case in map(json.loads, lines) if case.pop("name") == name)
    options = {k: np.array(v, float) if isinstance(v, list) else v for k, v in case.items()}
    return options.pop("y"), options


@pytest.mark.slow
@pytest.mark.parametrize("name", ["df within range", "amounts over many powers of ten"])
def test_a_result_is_possible(name):
    sweep.check(*written_out(name))


@pytest.mark.may_warn(
    "along the diagonals", "is an extrapolation", "noise looks correlated", "times as strong"
)
def test_a_clean_product_has_no_diagonal_pattern_until_one_is_added():
    def fails(y, **options):
        return tv.select(y, **options).checks.failed["diagonal pattern"]

    y, options = written_out("clean product")
    assert sweep.check(y, options) and not fails(y, **options)
    (rows, cols), effects = np.indices((20, 20)), np.random.default_rng(0).normal(size=40)
    assert not fails(rows * cols / 400) and fails(rows * cols / 400 + effects[cols - rows])


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_search_does_not_chase_a_vanishing_gain_down_its_path(number):
    y, options = written_out(f"vanishing gain {number}")
    assert sweep.check(y, options)
    with warnings.catch_warnings(action="ignore", category=tv.ModelWarning):
        fit = tv.select(y, **options).fit
    assert fit.lam > 1e-8 * max(*fit.lam_edges, *fit.lam_smooth)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("name", ["penalty near rounding", "separated counts"])
def test_a_degenerate_fit_is_certified(name, number):
    assert sweep.check(*written_out(f"{name} {number}"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "code and rounding",
        "code under cv",
        "code in a corner",
        "three codes in a row",
        "code of great weight",
        "codes in half of a row",
    ],
)
def test_huber_drops_a_missing_value_code(name):
    y, options = written_out(name)
    assert np.nanmax(y) > 1e19 and sweep.check(y, options)
