"""Unusual input gives the right answer, and bad input a clear error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import interior_point, noisy_blocks

import tv2dpath as tv
from tv2dpath.datasets import blocks

Y = noisy_blocks((12, 15))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (2, 2)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.may_warn("cannot tell signal")
def test_tiny_shapes(shape, weighted):
    y = noisy_blocks(shape)
    weights = np.arange(1.0, y.size + 1).reshape(shape) if weighted else None
    options = {"lam_rows": 0.05, "lam_cols": 0.05, "weights": weights}
    fit = tv.fit(y, 0.01, **options)
    assert_allclose(fit.image, y if y.size == 1 else interior_point(y, 0.01, **options), atol=1e-6)
    assert fit.coef.shape == (shape[0] - 1, shape[1] - 1) and len(fit.rectangles()) >= 1
    assert tv.fit_path(y, weights=weights).converged.all()
    for method in ("sure", "bic", "sqrt", "universal", "scaled", "slow_rate"):
        image = tv.denoise(y, method=method, weights=weights)
        assert np.average(image, weights=weights) == pytest.approx(np.average(y, weights=weights))


@pytest.mark.parametrize(
    "y", [np.full((6, 5), 0.1), np.add.outer(np.sin(range(6)), np.arange(5) / 7)]
)
def test_no_interactions(y):
    assert tv.lambda_max(y) == 0 and tv.fit(y, 1e-30).n_knots == 0
    assert_allclose(tv.fit(y, 0.1).image, y, atol=1e-14)
    assert_array_equal(tv.denoise(y), y)
    holed = y.copy()
    holed[2, 3] = np.nan
    assert_allclose(tv.denoise(holed), y, atol=1e-12)
    assert_allclose(tv.denoise(holed, method="cv"), y, atol=1e-9)


def test_noiseless_data_come_back():
    clean = blocks(40)
    assert_array_equal(tv.denoise(clean), clean)
    assert tv.select(clean).fit.n_knots == 20
    holed = clean.copy()
    holed[::7, 2::9] = np.nan
    assert_allclose(tv.denoise(holed), clean, atol=1e-4)


def test_lambda_zero_is_the_data():
    assert_array_equal(tv.fit(Y, 0).image, Y)
    assert_allclose(tv.fit(Y, 0).coef.toarray(), np.diff(np.diff(Y, axis=0), axis=1), atol=1e-12)


@pytest.mark.parametrize(
    "y",
    [
        np.random.default_rng(0).choice([0, 255], (9, 8)).astype(np.uint8),
        Y > 0.8,
        Y.astype(np.float32),
        Y.astype(">f8"),
        noisy_blocks((24, 45))[::2, ::-3],
        np.asfortranarray(Y),
        np.broadcast_to(Y, Y.shape),
        Y.tolist(),
        pd.DataFrame(Y).astype("Float64"),
    ],
)
@pytest.mark.may_warn("The fit runs from", "show a sigma of")
def test_types_and_layouts(y):
    plain = np.array(y, dtype=float, order="C")
    assert_array_equal(tv.denoise(y), tv.denoise(plain))
    assert_array_equal(np.asarray(y, dtype=float), plain)


def test_transposing():
    options = {"tol": 1e-12, "weights": 1 + (Y > 1)}
    fit = tv.fit(Y, 0.003, lam_rows=0.02, **options)
    options["weights"] = options["weights"].T
    assert_allclose(tv.fit(Y.T, 0.003, lam_cols=0.02, **options).image.T, fit.image, atol=1e-8)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e6), (-1, 0)])
def test_units(scale, shift, holes):
    y = noisy_blocks((30, 34))
    y[3, 4] = np.nan if holes else 0
    base, moved = tv.select(y), tv.select(scale * y + shift)
    for name in ("lam", "lam_rows", "lam_cols", "sigma"):
        assert getattr(moved, name) == pytest.approx(abs(scale) * getattr(base, name), rel=1e-6)
    assert_allclose((moved.fit.image - shift) / scale, base.fit.image, atol=1e-6)


def test_ways_to_mark_a_hole_agree():
    missing = np.random.default_rng(0).random(Y.shape) < 0.2
    expected = tv.fit(np.where(missing, np.nan, Y), 0.005).image
    assert_array_equal(
        tv.fit(np.ma.array(np.where(missing, np.inf, Y), mask=missing), 0.005).image, expected
    )
    assert_array_equal(tv.fit(np.where(missing, 1e9, Y), 0.005, weights=~missing).image, expected)
    assert_array_equal(
        tv.fit(pd.DataFrame(Y).astype("Float64").mask(missing), 0.005).image, expected
    )


@pytest.mark.parametrize("weight", [1, 7])
def test_equal_weights_are_no_weights(weight):
    expected = tv.fit(Y, 0.005, lam_rows=0.01).image
    assert_array_equal(
        tv.fit(Y, 0.005, lam_rows=0.01, weights=np.full(Y.shape, weight)).image, expected
    )
    nearly = weight + 1e-9 * np.random.default_rng(0).random(Y.shape)
    assert_allclose(tv.fit(Y, 0.005, lam_rows=0.01, weights=nearly).image, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([[1, np.inf]], {}, "infinite at row 0, column 1"),
        (Y + 1j, {}, "complex"),
        (np.zeros((0, 3)), {}, "empty"),
        (np.zeros((2, 3, 4)), {}, "3-D.*channel_axis"),
        (3.0, {}, "2-D"),
        ([[1, 2], [3]], {}, "not rectangular"),
        ([["1", "2"]], {}, "numeric"),
        (pd.DataFrame({"a": ["x"], "b": [1]}), {}, "numeric.*'x'"),
        (np.full((2, 2), np.nan), {}, "no observed cell"),
        (Y * 1e200, {}, "rescale"),
        (Y, {"lam": -1}, "lam must be finite and non-negative"),
        (Y, {"lam": np.nan}, "lam is NaN"),
        (Y, {"lam": "0.1"}, "lam must be a number"),
        (Y, {"lam_cols": -1}, "lam_cols"),
        (Y, {"weights": -np.ones(Y.shape)}, "weights must not be negative"),
        (Y, {"weights": np.ones((2, 2))}, "weights has shape"),
        (Y, {"weights": np.zeros(Y.shape)}, "no observed cell"),
        (pd.DataFrame(Y), {"weights": pd.DataFrame(abs(Y))[::-1]}, "another order"),
        (Y, {"tol": 0}, "tol must be positive"),
        (Y, {"solver": "lars"}, "unknown solver"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tv.fit(y, **{"lam": 0.1, **options})


@pytest.mark.parametrize(
    "options",
    [
        {"lambdas": []},
        {"lambdas": [1, -1]},
        {"lambdas": [np.nan]},
        {"n_lambdas": 0},
        {"lambda_min_ratio": 2},
    ],
)
def test_bad_grids(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        tv.fit_path(Y, **options)
