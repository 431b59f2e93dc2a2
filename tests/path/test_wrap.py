"""Axes whose last line is next to the first, and axes that are monotone in part."""

import numpy as np
import pandas as pd
import pytest
from reference import example, interior_point, objective

import tv2dpath as tv

WRAPS = [(True, False), (False, True), (True, True)]
PENALTIES = [{}, {"lam_rows": 0.01, "lam_cols": 0.01}, {"lam_edges": 0.001}, {"lam_smooth": 0.001}]


@pytest.mark.parametrize("wrap", WRAPS, ids=str)
@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize(("family", "awkward"), [("gaussian", False), ("poisson", True)])
def test_a_wrapped_fit_agrees_with_another_solver(wrap, penalty, family, awkward):
    y, options = example(family, awkward=awkward)
    options |= penalty | {"wrap": wrap}
    fit = tv.fit(y, 0.002, tol=1e-9, **options)
    best = interior_point(y, 0.002, tol=1e-10, **options)
    reached = objective(y, fit.linear, 0.002, **options)
    assert reached == pytest.approx(objective(y, best, 0.002, **options), rel=1e-6)


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_it_commutes_with_rolling(penalty):
    y, options = example("gaussian")[0], {"wrap": (True, True), "tol": 1e-10, **penalty}
    fit, rolled = tv.fit(y, 0.002, **options), tv.fit(np.roll(y, (3, 5), (0, 1)), 0.002, **options)
    assert np.allclose(np.roll(fit.image, (3, 5), (0, 1)), rolled.image, atol=1e-5)
    errors = [tv.intervals(each, sigma=0.3).se for each in (fit, rolled)]
    assert np.allclose(np.roll(errors[0], (3, 5), (0, 1)), errors[1], rtol=1e-3)


def test_a_shift_across_midnight_has_four_knots_and_two_changes():
    y = np.zeros((7, 24))
    y[2:5, 22:] = y[2:5, :6] = 1
    knots = tv.fit(y, 1e-4, wrap=(False, True), tol=1e-10).knots()
    assert knots[["row", "col"]].to_numpy().tolist() == [[2, 6], [2, 22], [5, 6], [5, 22]]
    assert tv.fit(y[3], 1e-4, wrap=True).changes().place.tolist() == [6, 22]
    assert tv.fit(np.roll(y[3], 2), 1e-4, wrap=True).changes().place.tolist() == [0, 8]


def test_empty_lines_at_the_seam_lead_from_one_side_to_the_other():
    y = np.tile([np.nan, 3, 3, 3, 0, 0, 0, np.nan], (4, 1))
    assert np.allclose(tv.fit(y, 0.1, wrap=(False, True)).image[0, [7, 0]], [1, 2], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"standardize": True}, "standardize"),
        ({"spacing": (None, np.arange(14) ** 2)}, "uneven spacing"),
        ({"penalty_factors": np.full((11, 13), 2.0)}, "penalty_factors"),
    ],
)
def test_what_would_need_to_know_more_of_the_seam_is_refused(options, cause):
    with pytest.raises(ValueError, match=f"wrap is not supported with {cause}"):
        tv.fit(example("gaussian")[0], 0.01, wrap=(False, True), **options)


def test_find_blocks_refuses_it():
    with pytest.raises(ValueError, match="does not support wrap"):
        tv.find_blocks(example("gaussian")[0], wrap=(False, True))


SIGNS = [-1] * 3 + [0] * 2 + [1] * 6


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_a_partly_monotone_fit_agrees_with_another_solver(family, penalty):
    y, options = example(family, awkward=True)
    options |= penalty
    fit = tv.fit(y, 0.001, monotone=(SIGNS, 0), tol=1e-9, **options)
    best = interior_point(y, 0.001, monotone=(SIGNS, 0), tol=1e-10, **options)
    assert (np.diff(fit.linear, axis=0) * np.c_[SIGNS] >= 0).all()
    reached = objective(y, fit.linear, 0.001, **options)
    assert reached == pytest.approx(objective(y, best, 0.001, **options), rel=1e-6)


def test_ranges_of_labels_give_the_signs_and_are_saved(tmp_path):
    y = pd.DataFrame(example("gaussian")[0], np.arange(12) * 5)
    ranges = {(None, 15): -1, (25, None): 1}
    fit = tv.fit(y, 0.001, monotone=(ranges, 0), wrap=(False, True))
    assert fit.monotone == (tuple(SIGNS), 0)
    assert "never falls down the columns from 25 to 55" in str(fit.summary())
    tv.save(fit, tmp_path / "a.npz")
    again = tv.load(tmp_path / "a.npz")
    assert (again.monotone, again.wrap) == (fit.monotone, (False, True))
    assert (again.image == fit.image).all()


@pytest.mark.parametrize(
    ("signs", "cause"),
    [
        ([1] * 12, "11 gaps"),
        ({(3, 40): 1}, "40, which is no label"),
        ({(6, 2): 1}, "must run forwards"),
        ({(0, 5): 1, (4, 9): -1}, "overlaps"),
    ],
)
def test_bad_signs_are_refused(signs, cause):
    with pytest.raises(ValueError, match=cause):
        tv.fit(example("gaussian")[0], 0.01, monotone=(signs, 0))


def test_a_range_may_end_between_bands():
    y = pd.DataFrame(example("gaussian")[0], [f"{5 * k}-{5 * k + 4}" for k in range(12)])
    assert tv.fit(y, 0.001, monotone=({(None, 20): -1, (25, None): 1}, 0)).monotone[0] == tuple(
        SIGNS
    )


def test_the_error_of_an_empty_column_does_not_depend_on_where_the_table_starts():
    y = np.where(np.arange(14) == 13, np.nan, example("gaussian")[0])
    fits = (tv.fit(np.roll(y, k, 1), 0.01, lam_cols=0.003, wrap=(False, True)) for k in (0, 1, 7))
    errors = [tv.intervals(fit, sigma=0.3).se.max() for fit in fits]
    assert errors == pytest.approx([errors[0]] * 3, rel=0.01) and errors[0] < 1
