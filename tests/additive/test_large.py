"""What makes many rows and many features fast must not change the answer."""

import itertools
import pickle
import re
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tv2dpath as tv
from tv2dpath._additive import bins, gram, path, screening
from tv2dpath._additive.design import RowDesign
from tv2dpath._additive.steps import Atoms
from tv2dpath._solvers.threads import on_threads
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor


def planted(n, p, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p)).round(1)
    mean = np.tanh(2 * X[:, 0]) + 2.0 * np.sign(X[:, -1]) * np.sign(X[:, -2])
    return X, mean + random.normal(size=n), mean


def worst_ratio(model, X, y):
    """The largest correlation of any atom over its penalty, from the explicit columns."""
    own = model._model.training
    steps, slopes = own.steps, (y - model.predict(X)) / len(y)
    (used,) = np.isfinite(steps.penalty_factor[1:]).nonzero()
    used, owners = used + 1, steps.owner[used + 1]
    columns = steps.values(used, model._model.binned(X).codes[owners])
    paired = columns / steps.pair_factor[used, None]
    products = np.abs((paired * slopes) @ paired.T) * (owners[:, None] != owners)
    return (
        max(products.max(), np.abs(columns @ slopes / steps.penalty_factor[used]).max())
        / model.lam_
    )


def test_the_standard_errors_of_least_squares_need_no_new_gram_matrix(monkeypatch):
    X, y, _ = planted(12_000, 4)
    model = AdditiveRegressor().fit(X, y)
    afresh = pickle.loads(pickle.dumps(model)).predict_interval(X[:50])
    monkeypatch.delattr(gram.Gram, "__init__")
    assert_allclose(model.predict_interval(X[:50]), afresh)


@pytest.mark.parametrize("n", [70, 2500, 5000])
def test_the_gram_matrix_is_that_of_the_explicit_columns(n, monkeypatch):
    monkeypatch.setattr(gram, "_SLAB", 2100)
    random = np.random.default_rng(n)
    X = pd.DataFrame(random.integers(0, 9, (n, 3)).astype(float)).add_prefix("x")
    X["level"], X.loc[: n // 9, "x0"] = random.choice(list("abcde"), n), np.nan
    own = AdditiveRegressor(lam=9).fit(X, random.normal(size=n))._model.training
    (used,) = np.isfinite(own.steps.penalty_factor).nonzero()
    pairs = [
        (a, b) for a, b in itertools.combinations(used[1:], 2) if np.ptp(own.steps.owner[[a, b]])
    ]
    listed = random.permutation([*((a, 0) for a in used), *pairs])
    weights = random.choice([1.0, 2.0, 16.0], n, p=[0.6, 0.39, 0.01])
    counter = RowDesign(own.basis, own.rows, own.pairs, {}).gram(weights)
    for some, count in ((listed[:90], 90), (listed[20:200], 70), (listed[:120:2], 5)):
        atoms = Atoms(*some.T.copy(), np.ones(len(some)))
        columns = own.basis.columns(atoms, own.rows)
        assert_allclose(
            counter.products(atoms, count), columns[-count:] * weights @ columns.T, atol=1e-8
        )


@pytest.mark.parametrize("n", [600, 12_000])
def test_screened_pairs_find_a_pure_interaction_and_keep_the_certificate(n, monkeypatch):
    monkeypatch.setattr(screening, "MOST_PAIRS", 3)
    monkeypatch.setattr(screening, "_MOST_WORK", 0)
    X, y, mean = planted(n, 12)
    model = AdditiveRegressor(bins=8).fit(X, y)
    assert model.terms_.index[0] == "x10:x11"
    assert np.mean((model.predict(X) - mean) ** 2) < 0.3 * mean.var()
    assert len(model._model.training.pairs) == 66
    assert model.gap_ <= 1e-6 and worst_ratio(model, X, y) < 1.002
    for lam in model.path_.lam.iloc[[1, -1]]:
        assert worst_ratio(model.at(lam), X, y) < 1.002


def test_a_pair_that_the_screen_left_out_enters_the_returned_fit(monkeypatch):
    X, y, _ = planted(500, 9)
    whole = AdditiveRegressor(lam=0.015, bins=8).fit(X, y)
    monkeypatch.setattr(screening, "MOST_PAIRS", 2)
    screened = AdditiveRegressor(lam=0.015, bins=8).fit(X, y)
    assert screened.path_.n_pairs.iloc[-1] > 2
    assert_allclose(screened.predict(X), whole.predict(X), atol=0.01)


def test_screening_noise_does_not_look_like_signal(monkeypatch):
    monkeypatch.setattr(screening, "MOST_PAIRS", 10)
    random = np.random.default_rng(0)
    X, y = random.normal(size=(700, 40)), random.normal(size=700)
    model = AdditiveRegressor(
        bins=4, shapes="steps", cv=4, penalty_factors=dict.fromkeys(range(40), 9)
    )
    assert model.fit(X, y).path_.score.min() > 0.99 * y.var()


@pytest.mark.parametrize("options", [{}, {"method": "bic"}, {"cv": 3}, {"lam": 0.004}])
def test_a_rough_search_returns_a_certified_fit(options, monkeypatch):
    X, y, _ = planted(11_000, 5)
    exact = AdditiveRegressor(bins=12, **options).fit(X, y)
    monkeypatch.setattr(path, "_MANY_ROWS", 1000)
    rough = AdditiveRegressor(bins=12, **options).fit(X, y)
    assert rough.gap_ <= 1e-6 and worst_ratio(rough, X, y) < 1.002
    assert 0.69 < rough.lam_ / exact.lam_ < 1.44
    assert worst_ratio(rough.at(rough.path_.lam[3]), X, y) < 1.002


def test_the_fit_is_the_same_for_any_number_of_threads():
    X, y, _ = planted(140_000, 5)
    found = []
    for count in (1, 5):
        with tv.limit_threads(count):
            found.append(AdditiveClassifier(lam=0.002, bins=8).fit(X, y > 0).decision_function(X))
    assert_array_equal(*found)


def test_threads_return_results_in_order_and_raise_the_first_error():
    assert on_threads(4, lambda x: x * x, range(50)) == [x * x for x in range(50)]

    def failing(x):
        if x >= 7:
            raise ValueError(x)

    with pytest.raises(ValueError, match=r"^7$"):
        on_threads(4, failing, range(50))


def test_very_many_values_are_cut_at_their_quantiles(monkeypatch):
    monkeypatch.setattr(bins, "_MOST_VALUES", 2000)
    random = np.random.default_rng(0)
    x = np.where(random.random(50_000) < 0.3, 0.0, random.lognormal(size=50_000))
    axis = bins.FeatureBins.of("x", pd.Series(x), np.ones(len(x)), 8)
    assert (axis.edges[0], axis.edges[-1], axis.is_exact) == (0, x.max(), False)
    assert_array_equal(found := axis.bins_of(x), np.searchsorted(axis.edges[1:-1], x))
    assert_allclose(np.bincount(found) / len(x), [0.3, *[0.1] * 7], atol=0.005)


@pytest.mark.system
@pytest.mark.skipif(not hasattr(resource, "RLIMIT_AS"), reason="there is no ulimit")
def test_a_fit_beyond_the_ulimit_is_refused_before_the_work():
    code = """
import resource, psutil, numpy as np
from tv2dpath.estimators import AdditiveRegressor
X = np.zeros((3, 3000))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 300_000_000, -1))
AdditiveRegressor().fit(X, np.arange(3))
"""
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert re.search(r"4,498,500 pairs, need about 0.7 GB, and there are 0.[0-3]: list the", error)


@pytest.mark.slow
def test_on_very_many_rows_the_path_ends_where_more_knots_would_hardly_matter(monkeypatch):
    random = np.random.default_rng(0)
    X = random.normal(size=(1_000_000, 4))
    y = random.normal(np.sin(2 * X).sum(axis=1))
    short = AdditiveRegressor(pairs=0).fit(X, y).path_
    monkeypatch.setattr("tv2dpath._additive.path._SLIGHT_GAIN", 0.0)
    whole = AdditiveRegressor(pairs=0).fit(X, y).path_
    assert len(short) < len(whole) and short.score.min() < 1.001 * whole.score.min()
