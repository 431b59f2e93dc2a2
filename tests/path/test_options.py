"""Options and the tables that go with y are checked at the boundary."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from reference import noisy_blocks

import tv2dpath as tv
from tv2dpath._cli.main import main

Y = noisy_blocks((20, 6))
TABLE = pd.DataFrame(Y, range(2000, 2020), list("abcdef"))
OTHER = pd.DataFrame(1.0 + (Y > 1), range(2000, 2020), list("abcdef"))


@pytest.mark.parametrize("function", [tv.select, tv.denoise, tv.compare])
@pytest.mark.parametrize(
    "option",
    [
        {"folds": -3},
        {"folds": 2.5},
        {"folds": np.ones((2, 2))},
        {"random_state": "seven"},
        {"random_state": -1},
        {"n_jumps": 0},
        {"total_variation": -1},
        {"n_lambdas": 1},
        {"relax": "yes"},
    ],
)
def test_an_option_is_checked_even_if_the_rule_has_no_use_for_it(function, option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        function(Y, **option)


@pytest.mark.parametrize("flag", ["--sigma -1", "--folds 1", "--jobs 0", "--seed -2"])
def test_so_is_a_flag(flag, tmp_path, capsys):
    np.save(file := tmp_path / "y.npy", Y)
    assert main(f"denoise {file} -o {tmp_path}/out.npy --lam 0.1 {flag}".split()) == 1
    assert "must" in capsys.readouterr().err


@pytest.mark.parametrize("function", [tv.denoise, tv.compare])
def test_an_unknown_option_is_named(function):
    with pytest.raises(TypeError, match="unexpected keyword argument 'sigm'"):
        function(Y, sigm=1)


def test_denoise_at_a_given_lambda():
    expected = tv.fit(TABLE, 0.01, lam_rows=0.02).to_frame()
    pd.testing.assert_frame_equal(tv.denoise(TABLE, lam=0.01, lam_rows=0.02), expected)
    stack = tv.denoise(np.stack([Y, 2 * Y]), channel_axis=0, lam=0.01)
    assert_array_equal(stack[1], tv.fit(2 * Y, 0.01).image)
    with pytest.raises(ValueError, match="excludes method"):
        tv.denoise(Y, lam=0.01, method="cv")


@pytest.mark.parametrize("name", ["weights", "truth", "folds"])
def test_a_table_that_goes_with_y_has_its_labels(name):
    with pytest.raises(ValueError, match=f"{name} has the row label 2001 where y has 2000"):
        tv.compare(TABLE, **{name: OTHER.set_axis(range(2001, 2021))})
    with pytest.raises(ValueError, match=f"{name} has the column label x where y has c"):
        tv.compare(TABLE, **{name: OTHER.rename(columns={"c": "x"})})


@pytest.mark.parametrize(
    "weights", [OTHER, pd.DataFrame(OTHER.to_numpy()), OTHER.rename(index=str)]
)
def test_its_own_labels_and_default_ones_are_taken(weights):
    expected = tv.fit(Y, 0.01, weights=OTHER.to_numpy()).image
    assert_array_equal(tv.fit(TABLE, 0.01, weights=weights).image, expected)
    assert_array_equal(tv.fit(pd.DataFrame(Y), 0.01, weights=weights).image, expected)
