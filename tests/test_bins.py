"""The estimator's bins, for each type of feature."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.utils import get_tags

from tv2dpath.estimators import SurfaceRegressor

RANDOM = np.random.default_rng(0)
DAYS = RANDOM.integers(0, 360, 800)
WHEN = pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "D")
Y = 5.0 * (DAYS > 181) + RANDOM.normal(0, 0.3, 800)
FORMS = {
    "seconds": lambda times: times.as_unit("s"),
    "nanoseconds": lambda times: times.as_unit("ns"),
    "dates": lambda times: times.date,
    "periods": lambda times: times.to_period("D"),
}


def frame(column):
    return pd.DataFrame({"a": np.arange(len(column)) % 3, "d": column})


def fitted(column, y=Y, bins=8, **options):
    return SurfaceRegressor(bins=bins, penalty="mixed", **options).fit(frame(column), y)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.may_warn("show a sigma of", "Single cells stand out")
def test_dates_in_any_form_predict_alike(form):
    model, new = fitted(FORMS[form](WHEN)), pd.to_datetime(["2020-02-01", "2020-11-01"])
    for other in FORMS.values():
        np.testing.assert_allclose(model.predict(frame(other(new))), [0, 5], atol=0.2)
    assert model.bin_ranges_[1].left[0] == WHEN.min() < model.selection_.fit.to_frame().columns[0]
    assert model.plot().axes[0].get_ylabel() == "d"


@pytest.mark.may_warn("show a sigma of", "Single cells stand out")
def test_zones_and_durations():
    zoned = WHEN.tz_localize("Asia/Tokyo")
    model = fitted(zoned)
    assert (model.predict(frame(zoned.tz_convert("UTC"))) == model.predict(frame(zoned))).all()
    with pytest.raises(ValueError, match="with and without a time zone"):
        model.predict(frame(WHEN))
    model = fitted(pd.to_timedelta(DAYS, "D").as_unit("s"))
    new = pd.to_timedelta([30, 300], "D").as_unit("ns")
    np.testing.assert_allclose(model.predict(frame(new)), [0, 5], atol=0.2)


@pytest.mark.may_warn("show a sigma of", "Single cells stand out")
def test_a_missing_date_or_a_number_in_its_place_is_refused():
    with pytest.raises(ValueError, match=r"'d' is missing \(NaT\) in row 2"):
        fitted(WHEN.where(np.arange(800) != 2))
    with pytest.raises(ValueError, match="'d' should hold dates"):
        fitted(WHEN).predict(frame(DAYS))


def test_a_frequent_value_takes_one_bin_and_leaves_the_rest():
    z = np.where(np.arange(800) < 640, 0, np.arange(800))
    edges = fitted(z, bins=9).bin_edges_[1]
    assert np.histogram(z, edges)[0].tolist() == [640] + [20] * 8


def test_cuts_that_are_given():
    model = fitted(DAYS, bins=(3, [-np.inf, 100, 181, 999]))
    assert model.bin_edges_[1].tolist() == [0, 100, 181, 359]
    np.testing.assert_allclose(model.predict(frame([181, 182])), [0, 5], atol=0.2)
    by_date = fitted(WHEN, bins=(3, ["2020-06-30"]))
    assert by_date.bin_ranges_[1].right[0] == pd.Timestamp("2020-06-30")
    with pytest.raises(ValueError, match="must rise"):
        fitted(DAYS, bins=(3, [9, 3]))


def test_too_many_cells_are_refused_before_the_table_is_made():
    levels = pd.Categorical(DAYS, range(10**6), ordered=True)
    with pytest.raises(ValueError, match="1,000,000,000,000 cells"):
        SurfaceRegressor().fit(pd.DataFrame({"a": levels, "b": levels}), Y)


def test_a_polars_enum_is_an_ordered_category():
    levels = ["low", "mid", "high"]
    grades = pl.Series(np.array(levels)[DAYS // 120], dtype=pl.Enum(levels))
    model = SurfaceRegressor(penalty="mixed").fit(pl.DataFrame({"a": DAYS % 2, "g": grades}), Y)
    assert list(model.bin_ranges_[1]) == levels


def test_the_conventions_of_scikit_learn():
    X = np.column_stack([DAYS % 3, DAYS, np.full(800, np.nan)])
    model = SurfaceRegressor(bins=4, method="cv", penalty="mixed")
    assert model.set_params(random_state=np.random.RandomState(0)).fit(X, Y).score(X, Y) > 0.8
    assert get_tags(SurfaceRegressor(family="poisson")).target_tags.positive_only
    assert not get_tags(model).target_tags.positive_only
