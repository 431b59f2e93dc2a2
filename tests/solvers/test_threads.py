import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tv2dpath as tv
from tv2dpath.datasets import add_noise, blocks


def solve(threads, holes="none"):
    y, main = add_noise(blocks((331, 400)), 0.2), 0 if holes == "block" else 1e-5
    if holes == "scattered":
        y[np.random.default_rng(0).random(y.shape) < 0.1] = np.nan
    if holes == "block":
        y[140:190, 100:160] = np.nan
    with tv.limit_threads(threads):
        fit = tv.fit(y, 0.5 / y.size, lam_rows=main, lam_cols=main)
    return fit.image, fit.gap


@pytest.mark.parametrize("holes", ["none", "scattered", "block"])
def test_any_thread_count_gives_the_same_bits(holes):
    (one, gap), (two, other_gap) = solve(1, holes), solve(2, holes)
    assert any(thread.name == "tv2dpath" for thread in threading.enumerate())
    assert_array_equal(one, two)
    assert gap == other_gap


def test_calls_from_users_threads():
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(solve, [2, 2, 2]))
    for image, _ in results:
        assert_array_equal(image, solve(1)[0])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_a_forked_child_of_a_threaded_parent():
    expected, _ = solve(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(solve, [2]).get(timeout=120)[0], expected)


@pytest.mark.slow
def test_a_path_with_trends_is_the_same_two_fits_at_a_time_as_one_by_one():
    y, lambdas = tv.datasets.add_noise(tv.datasets.blocks(34), 0.2), np.geomspace(1e-2, 1e-4, 6)
    paths = []
    for count in (1, 2):
        with tv.limit_threads(count):
            paths.append(tv.fit_path(y, lambdas, lam_smooth=1e-4))
    for alone, beside in zip(*paths, strict=True):
        np.testing.assert_array_equal(alone.image, beside.image)
        np.testing.assert_allclose(
            beside.image, tv.fit(y, beside.lam, lam_smooth=1e-4).image, atol=1e-4
        )
