"""What a result says of its own weak points."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import tv2dpath as tv
from tv2dpath.datasets import add_noise, blocks

nan = np.nan
Y = add_noise(blocks((12, 10)), 0.2)


@pytest.mark.parametrize("size", [20, 2000])
@pytest.mark.parametrize(("family", "name"), [("poisson", "exposure"), ("binomial", "trials")])
def test_shares_and_rates_that_come_with_their_sizes(family, name, size):
    counts = np.random.default_rng(0).binomial(size, 0.3, (12, 10))
    with pytest.warns(tv.ModelWarning, match=f"looks like.*{name} as weights"):
        tv.fit((counts / size).round(4), 1, family=family, **{name: size})
    with warnings.catch_warnings(action="error"):
        tv.fit(0.93 * counts, 1, family=family, **{name: size})
        right = tv.denoise(counts / size, family=family, weights=np.full(counts.shape, size))
    assert right.mean() == pytest.approx(0.3, abs=0.02)


def test_a_row_or_a_column_of_sizes_is_spread_over_the_table():
    y = np.random.default_rng(0).poisson(30, (6, 5))
    for exposure in (np.arange(1.0, 7)[:, None], np.arange(1.0, 6)[None]):
        fit = tv.fit(y, 0.1, family="poisson", exposure=exposure)
        assert_array_equal(fit.exposure, exposure + 0 * y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "family"),
    [
        ([[0, 60, 20, 3], [0, 66, 24, nan], [0, 70, nan, nan], [5, nan, nan, nan]], "poisson"),
        (np.kron([[1, nan], [nan, 1]], Y[:3, :3]), "gaussian"),
    ],
)
def test_a_fill_that_the_data_do_not_determine(y, family):
    for function in (tv.fit, tv.fit_path):
        with pytest.warns(tv.ModelWarning, match="do not determine"):
            function(y, 1e9, family=family)
    with warnings.catch_warnings(action="error"):
        tv.fit(y, 1e9, lam_edges=100, family=family)


@pytest.mark.may_warn("The fit runs from")
def test_a_fill_far_above_the_counts():
    y = np.array([[1, 30, 28], [30, nan, nan], [32, nan, nan]])
    with pytest.warns(tv.ModelWarning, match="fill runs from 840 to 960"):
        tv.fit(y, 1e9, family="poisson")
    assert tv.select(y, "quantile", family="poisson").checks.failed["range"]


def test_empty_lines_at_an_edge_are_an_extrapolation():
    y = pd.DataFrame(Y, columns=range(1990, 2000))
    y[1993] = nan
    with warnings.catch_warnings(action="error"):
        tv.fit(y, 0.01)
    y[[1998, 1999]] = y.loc[0] = nan
    for function in (tv.select, tv.find_blocks, tv.fit_path):
        with pytest.warns(tv.ModelWarning, match="row 0 and columns 1998 to 1999.*extrapolation"):
            function(y)
    with warnings.catch_warnings(action="error"):
        tv.denoise(y, lam=0.01, fill=False)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"folds": 10, "repeats": 3}, "folds and repeats have"),
        ({"method": "cv", "n_jumps": 4}, "n_jumps has"),
        ({"method": "scaled", "total_variation": 4}, "total_variation has"),
        ({"lambdas": [0.01], "n_lambdas": 9}, "n_lambdas has"),
        ({"penalty": "edges", "lambda_min_ratio": 0.1}, "lambda_min_ratio has"),
        ({"lam": 0.01, "noise": "correlated"}, "noise has"),
    ],
)
def test_options_with_no_effect(options, names):
    with pytest.warns(UserWarning, match=f"{names} no effect"):
        tv.denoise(Y, **options)


def test_options_with_an_effect_pass_in_silence():
    with warnings.catch_warnings(action="error"):
        tv.select(Y, "cv", folds=3, repeats=2, n_lambdas=9)
        tv.select(Y, "scaled", n_jumps=4)
