"""Missing-value codes under Huber's loss."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tv2dpath as tv
from tv2dpath._input.data import Data
from tv2dpath.datasets import add_noise, blocks

Y = add_noise(blocks(12), 0.1)
PLACES = {
    "a corner": np.s_[0, 0],
    "three in a row": np.s_[11, 3:6],
    "a whole row": np.s_[5],
    "a region": np.s_[2:8, 3:9],
}
CALLS = {
    "fit": lambda y: tv.fit(y, 1e-4, family="huber"),
    "path": lambda y: tv.fit_path(y, [0.01, 1e-3], family="huber")[1],
    "select": lambda y: tv.select(y, family="huber").fit,
}


@pytest.mark.slow
@pytest.mark.parametrize("code", [-9999, 1e20, -3.4e38])
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("call", CALLS)
def test_a_code_is_a_hole_with_one_warning(call, place, code):
    fits, notes = [], []
    for value in (np.nan, code):
        y = Y.copy()
        y[PLACES[place]] = value
        with warnings.catch_warnings(record=True, action="always") as caught:
            fits.append(CALLS[call](y))
        notes.append([str(note.message) for note in caught])
    assert_array_equal(fits[1].image, fits[0].image)
    assert fits[1].deviance == fits[0].deviance
    assert "looks like a missing-value code" in notes[1][0] and notes[1][1:] == notes[0]


def test_far_values_with_a_reason_are_data():
    tall = np.random.default_rng(0).random(Y.shape) < 0.1
    with warnings.catch_warnings(action="error"):
        fit = tv.fit(Y + 1e4 * tall, 0.01, family="huber", covariates={"tall": tall})
        assert fit.terms().estimate.iloc[0] == pytest.approx(1e4, abs=1)
        rain = tv.fit(500 * tall * Y, 0.01, family="huber", sigma=10)
        assert not np.isnan(rain.data).any()


def test_a_result_that_was_fitted_to_a_code_opens_whole(tmp_path, monkeypatch):
    y = Y.copy()
    y[4, 4] = 1e6
    with monkeypatch.context() as patch:  # as in earlier releases
        patch.setattr(Data, "without_codes", lambda self: self)
        tv.save(old := tv.fit_path(y, [0.01], family="huber", sigma=0.1), tmp_path / "old.npz")
    path = tv.load(tmp_path / "old.npz")
    assert path.data[4, 4] == 1e6 and path[0].deviance == old[0].deviance
    y[4, 4] = np.nan
    assert_allclose(
        path.at(0.005).image, tv.fit(y, 0.005, family="huber", sigma=0.1).image, atol=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "others", [-999, 9999, 1e20, 65535, -1234567, 150], ids=lambda value: f"beside {value:g}"
)
def test_no_far_value_hides_a_region_of_codes(others):
    y = add_noise(blocks(20), 0.1)
    y[2:5, 2:5], y[12, 3] = -9999, others
    y[12:16, 2:6] = others if others != 150 else y[12:16, 2:6]
    with pytest.warns(tv.ModelWarning, match="missing-value code"):
        fit = tv.fit(y, 0.003, family="huber")
    assert abs(fit.image).max() < 2


def test_a_far_row_is_fitted():
    y = Y + 1000 * (np.arange(12) == 7)[:, None]
    assert_allclose(tv.denoise(y, family="huber"), y, atol=0.5)


def test_the_estimator_leaves_coded_rows_out():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 6, (600, 2))
    y, codes = rng.normal(X.min(axis=1) > 2, 0.3), rng.choice([0, 0, 0, -999, 1e20], 600)
    model = tv.estimators.SurfaceRegressor(family="huber", penalty="mixed")
    expected = model.fit(X[codes == 0], y[codes == 0]).predict(X)
    with pytest.warns(tv.ModelWarning, match=r"-999, 1e\+20 look like missing-value codes"):
        assert_allclose(model.fit(X, np.where(codes, codes, y)).predict(X), expected)
