"""Labelled data from other libraries."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tv2dpath as tv

RANDOM = np.random.default_rng(0)
COORDS = {"age": np.arange(60, 68), "year": np.arange(2001, 2009)}
EXPOSURE = xr.DataArray(RANDOM.uniform(20, 400, (8, 8)), COORDS)
DEATHS = xr.DataArray(RANDOM.poisson(0.1 * EXPOSURE), COORDS, name="deaths", attrs={"sex": "f"})


def rates(y, exposure, **options):
    return tv.denoise(y, family="poisson", exposure=exposure, lam=0.01, **options)


@pytest.mark.may_warn("is for the year")
def test_a_data_array_keeps_its_labels_and_its_companions_go_by_name():
    expected = rates(DEATHS.values, EXPOSURE.values)
    for exposure in (EXPOSURE, EXPOSURE.T, EXPOSURE[::-1].T, EXPOSURE.drop_vars("age").T):
        xr.testing.assert_identical(rates(DEATHS, exposure), DEATHS.copy(data=expected))
    np.testing.assert_array_equal(rates(DEATHS.to_pandas(), EXPOSURE.T), expected)
    np.testing.assert_array_equal(rates(DEATHS.drop_vars("year"), EXPOSURE.T), expected)
    by_age = rates(DEATHS, EXPOSURE.isel(year=0))
    np.testing.assert_array_equal(by_age, rates(DEATHS.values, EXPOSURE.values[:, :1]))
    part = DEATHS[2:]
    xr.testing.assert_equal(rates(part, EXPOSURE), rates(part, EXPOSURE[2:]))


def test_results_and_terms_have_the_coordinates():
    cohorts = DEATHS.year - DEATHS.age
    fit = tv.fit(DEATHS, 0.1, factors={"born": cohorts}, lam_factors=0.1)
    built_in = tv.fit(DEATHS, 0.1, factors={"born": "diagonals"}, lam_factors=0.1)
    assert fit.terms().equals(built_in.terms())
    band = tv.intervals(fit)
    assert band.to_frame().to_xarray().low.dims == ("age", "year")
    assert band.total(DEATHS.age > 65).value == pytest.approx(fit.image[-2:].sum())


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (EXPOSURE.rename(age="band"), "has the dimension 'band'"),
        (EXPOSURE[1:], "lacks y's age 60"),
        (EXPOSURE[1:].drop_vars("age"), "'age' is 7 long"),
        (EXPOSURE.to_dataset(name="e"), "Dataset"),
    ],
)
def test_a_companion_that_cannot_be_matched_is_refused(exposure, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rates(DEATHS, exposure)


def test_a_third_dimension_is_a_stack():
    stack = xr.concat([DEATHS, 2 * DEATHS.copy(data=DEATHS.T)], "sex")
    exposure = xr.concat([EXPOSURE, 3 * EXPOSURE], "sex")
    found = rates(stack, exposure.T)
    xr.testing.assert_equal(found[1], rates(stack[1], exposure[1]))
    last = rates(stack.transpose("age", "year", "sex"), exposure, channel_axis="sex")
    xr.testing.assert_equal(last.transpose(*stack.dims), found)
    xr.testing.assert_equal(rates(stack, EXPOSURE.T)[0], found[0])


def test_a_polars_frame_keeps_its_column_names():
    frame = pl.DataFrame({"a": [1.0, None, 2.0], "b": [3, 5, 4], "c": [0, 1, None]})
    found = tv.denoise(frame, lam=0.1, fill=False)
    assert found.columns == ["a", "b", "c"] and found.null_count().row(0) == (1, 0, 1)
    np.testing.assert_array_equal(found, tv.denoise(frame.to_numpy(), lam=0.1, fill=False))
    assert list(tv.fit(frame, 0.1).to_frame().columns) == frame.columns


@pytest.mark.system
def test_neither_is_imported_unless_it_is_used():
    code = (
        "import sys, tv2dpath as tv; tv.denoise(tv.datasets.square(8), lam=1);"
        "assert not {'xarray', 'polars', 'sklearn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_data_array_that_shares_no_name_goes_by_position():
    expected = rates(DEATHS.values, EXPOSURE.values)
    for y in (DEATHS, DEATHS.to_pandas()):
        np.testing.assert_array_equal(rates(y, xr.DataArray(EXPOSURE.values)), expected)
    stack = xr.concat([DEATHS, DEATHS], "sex")
    for exposure in (EXPOSURE.values, np.stack([EXPOSURE.values] * 2)):
        np.testing.assert_array_equal(rates(stack, xr.DataArray(exposure))[1], expected)


def test_coordinates_match_to_the_precision_of_float32():
    tenths = {"age": np.arange(8) * 0.1, "year": np.arange(8) * 0.1}
    y, exposure = DEATHS.assign_coords(tenths), EXPOSURE.assign_coords(tenths)
    single = exposure.assign_coords({name: side.astype("f4") for name, side in tenths.items()})
    xr.testing.assert_equal(rates(y, single[::-1]), rates(y, exposure))
    np.testing.assert_array_equal(rates(y.to_pandas(), single.to_pandas()), rates(y, exposure))
    with pytest.raises(ValueError, match="lacks y's age"):
        rates(y, exposure.assign_coords(age=tenths["age"] + 1e-4))


def test_a_coordinate_that_counts_from_zero_is_a_coordinate():
    y, exposure = (table.assign_coords(age=pd.RangeIndex(8)) for table in (DEATHS, EXPOSURE))
    xr.testing.assert_equal(rates(y, exposure[::-1]), rates(y, exposure))


def test_going_by_position_against_the_labels_gets_a_warning():
    renamed = EXPOSURE.rename(age="a", year="b")
    for y in (DEATHS, xr.concat([DEATHS, DEATHS], "sex")):
        with pytest.warns(tv.ModelWarning, match="'a' has y's labels in another order"):
            rates(y, renamed[::-1])
        with warnings.catch_warnings(action="error"):
            rates(y, renamed)


def test_a_result_drops_the_range_of_the_stored_values_and_keeps_the_mapping():
    y = DEATHS.assign_attrs(valid_range=[0, 2])
    y.encoding = {"grid_mapping": "crs", "scale_factor": 0.1}
    found = tv.denoise(y, lam=0.1)
    assert found.attrs == {"sex": "f"} and found.encoding == {"grid_mapping": "crs"}


@pytest.mark.parametrize("ages", [range(60, 68), [*map(str, range(60, 67)), "67+"]], ids=str)
def test_cohorts_are_the_year_less_the_age_whichever_way_the_table_lies(ages):
    y, options = DEATHS.to_pandas().set_axis(ages), {"lam": 0.1, "lam_factors": 0.1}
    expected = tv.fit(DEATHS, factors={"diagonals": DEATHS.year - DEATHS.age}, **options).terms()
    for table in (y, y.T):
        found = tv.fit(table, factors=["diagonals"], **options).terms()
        assert found.estimate.to_dict() == pytest.approx(expected.estimate.to_dict(), abs=1e-3)


@pytest.mark.parametrize(
    ("ages", "message"),
    [
        (range(40, 80, 5), "same steps"),
        (["<1", "1-4", *(f"{age}-{age + 4}" for age in range(5, 35, 5))], "same steps"),
        (pd.interval_range(40, 80, 8), "same steps"),
        ([f"Age {age}" for age in range(67, 59, -1)], "antidiagonals"),
    ],
)
@pytest.mark.parametrize("years", [COORDS["year"], pd.date_range("2001", periods=8, freq="YS")])
def test_diagonals_that_are_no_cohorts_say_so(ages, message, years):
    with pytest.warns(tv.ModelWarning, match=message):
        tv.fit(
            pd.DataFrame(DEATHS.values, ages, years), 0.1, factors=["diagonals"], lam_factors=0.1
        )


@pytest.mark.parametrize("seed", range(5))
def test_a_frame_is_aligned_however_it_is_shuffled_turned_or_enlarged(seed):
    rng, y, exposure = np.random.default_rng(seed), DEATHS.to_pandas()[1:], EXPOSURE.to_pandas()
    other = exposure.iloc[rng.permutation(8), rng.permutation(8)].rename(columns=str)
    for table in (other, other.T, other.T.rename_axis(index=None, columns=None)):
        assert rates(y, table).equals(rates(y, exposure.to_numpy()[1:]))
    with pytest.raises(ValueError, match="exposure lacks y's row 62"):
        rates(y, other.drop([60, 62]))


def test_a_series_runs_along_the_axis_that_has_its_labels():
    y, exposure = DEATHS.to_pandas(), EXPOSURE.to_pandas()
    assert rates(y, exposure[2001][::-1]).equals(rates(y, EXPOSURE.values[:, :1]))
    assert rates(y, exposure.loc[60][::-1]).equals(rates(y, EXPOSURE.values[:1]))
    with pytest.raises(ValueError, match="rows or its columns"):
        rates(y, pd.Series(np.ones(8)))


def test_dates_match_their_text():
    days = pd.date_range("2020-01-01", periods=8)
    y, exposure = DEATHS.to_pandas().set_axis(days), EXPOSURE.to_pandas()
    as_text = exposure.set_axis(days.strftime("%Y-%m-%d"))[::-1]
    assert rates(y, as_text).equals(rates(y, EXPOSURE.values))


def test_labels_that_are_no_index_are_compared_too():
    names = ("age", list("abcdefgh"))
    y, exposure = (t.drop_vars("age").assign_coords(name=names) for t in (DEATHS, EXPOSURE))
    with pytest.warns(tv.ModelWarning, match="'name' has y's labels in another order"):
        rates(y, exposure[::-1])


def test_ages_from_zero_are_labels_where_both_axes_are_named_so():
    y, exposure = (t.assign_coords(age=range(8)).to_pandas() for t in (DEATHS, EXPOSURE))
    assert rates(y[1:], exposure[::-1]).equals(rates(y[1:], EXPOSURE.values[1:]))
    with pytest.raises(ValueError, match="row label 7 where y has 8"):
        rates(y.set_axis(y.index + 1), exposure)


def test_a_column_of_labels_and_a_single_column_are_understood():
    y, exposure = DEATHS.to_pandas(), EXPOSURE.to_pandas()
    assert rates(y, exposure[::-1].reset_index()).equals(rates(y, exposure))
    assert rates(y, exposure[2001][::-1].to_frame("pop")).equals(rates(y, EXPOSURE.values[:, :1]))


def test_labels_that_fit_either_way_go_by_the_names_or_warn():
    def square(table, *names):
        return pd.DataFrame(table.values, *(pd.Index(list("abcdefgh"), name=n) for n in names))

    y = square(DEATHS, "origin", "dest")
    assert rates(y, square(EXPOSURE.T, "Dest", "Origin")).equals(rates(y, EXPOSURE.values))
    with pytest.warns(tv.ModelWarning, match="its 'to' is taken for y's 'origin'"):
        rates(y, square(EXPOSURE.T, "to", "from"))


def test_a_stack_of_doubtful_direction_names_the_dimension_taken():
    y = xr.concat([DEATHS, DEATHS], "sex").transpose("age", "year", "sex")
    with pytest.warns(tv.ModelWarning, match="a stack along 'age'"):
        tv.denoise(y, lam=0.1)
    with warnings.catch_warnings(action="error"):
        tv.denoise(y, lam=0.1, channel_axis="sex")
