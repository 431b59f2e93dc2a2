"""Dask frames give the model that pandas gives."""

import os

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from tv2dpath._additive import partitions
from tv2dpath.estimators import AdditiveClassifier, AdditiveRegressor, AdditiveSurvival

FEATURES = ["age", "region", "joined", "late", "size"]


def rows(n=1200):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": random.integers(18, 40, n),
            "region": np.sort(random.choice(list("abcd"), n)),
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 20, n), "D"),
            "late": np.where(np.arange(n) < n / 2, np.nan, random.integers(0, 5, n)),
            "size": pd.Categorical(random.choice(["S", "M", "L"], n), ["S", "M", "L"], True),
        }
    )
    effect = 1.0 * (frame.age > 30) + (frame.region == "c") + frame["size"].cat.codes / 2
    return frame.assign(y=effect + random.normal(size=n), w=random.integers(0, 4, n), o=effect / 9)


def assert_like_pandas(lazy, frame):
    fits = [
        AdditiveRegressor(lam=0.02, shapes="auto").fit(own[FEATURES], own.y, own.w, offset=own.o)
        for own in (lazy, frame)
    ]
    found = fits[0].predict(lazy[FEATURES], offset=lazy.o)
    assert isinstance(found, dd.Series) and list(fits[0].feature_names_in_) == FEATURES
    assert_array_equal((found := found.compute()).index, frame.index)
    assert_allclose(found, fits[1].predict(frame[FEATURES], offset=frame.o), atol=1e-4)


def test_a_frame_with_partitions_that_lack_levels_values_or_rows():
    frame = rows()
    frame["is_kept"] = frame.index // 200 != 1
    lazy = dd.from_pandas(frame, npartitions=6)
    assert_like_pandas(*(own[own.is_kept] for own in (lazy, frame)))


@pytest.mark.may_warn("hazards are not proportional")
def test_labels_and_survival():
    frame = rows().assign(label=lambda f: pd.cut(f.y, 3, labels=False), time=lambda f: np.exp(f.y))
    frame = frame.assign(event=frame.w > 0)
    lazy = dd.from_pandas(frame, npartitions=3)
    for kind, target, methods in (
        (AdditiveClassifier, "label", ("predict", "predict_proba", "decision_function")),
        (AdditiveClassifier, "event", ("predict", "predict_proba", "decision_function")),
        (AdditiveSurvival, ["time", "event"], ("predict",)),
    ):
        ours, theirs = (kind(lam=0.02).fit(own[FEATURES], own[target]) for own in (lazy, frame))
        for method in methods:
            found, expected = getattr(ours, method)(lazy), getattr(theirs, method)(frame)
            assert_allclose(found.compute().astype(float), expected.astype(float), atol=1e-4)
        assert ours.score(lazy, lazy[target]) == pytest.approx(theirs.score(frame, frame[target]))


@pytest.mark.may_warn("times as large at some values")
def test_many_values_are_summarised_with_their_ends_and_special_codes(monkeypatch):
    monkeypatch.setattr(partitions, "_SUMMARY_VALUES", 0)
    monkeypatch.setattr(partitions, "_FEWEST_VALUES", 200)
    x = np.random.default_rng(0).normal(size=6000)
    x[[5, 6, 4000]] = 0.123, np.nan, 999
    lazy = dd.from_pandas(pd.DataFrame({"x": x}), npartitions=4)
    model = AdditiveRegressor(lam=0.01, bins=4, special={"x": [0.123, 999]}).fit(
        lazy, 1.0 * (x > 0)
    )
    (feature,), usual = model._model.features, np.delete(x, [5, 6, 4000])
    assert list(feature.special) == [0.123, 999] and feature.has_missing
    assert_allclose(feature.axis.edges, np.quantile(usual, np.linspace(0, 1, 5)), atol=0.02)


def test_a_frame_that_changes_between_passes_is_refused():
    lazy = dd.from_pandas(rows(), npartitions=2)
    shuffled = lazy.map_partitions(lambda part: part.sample(frac=1), meta=lazy._meta)
    with pytest.raises(ValueError, match="persist"):
        AdditiveRegressor(lam=0.1).fit(shuffled[FEATURES], shuffled.y)


@pytest.mark.system
def test_the_partitions_stay_on_a_real_cluster(tmp_path):
    frame, here = rows(), os.getpid()

    def part(start):
        assert os.getpid() != here
        return frame[start : start + 300]

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", local_directory=tmp_path, **options) as cluster,
        Client(cluster),
    ):
        lazy = dd.from_delayed([dask.delayed(part)(k) for k in range(0, 1200, 300)], meta=frame[:0])
        assert_like_pandas(lazy, frame)


def test_columns_are_matched_by_place_where_each_partition_restarts_its_index(tmp_path):
    frame = rows()[["age", "y"]]
    for part in range(4):
        frame[300 * part : 300 * (part + 1)].to_parquet(tmp_path / f"{part}.parquet", index=False)
    lazy = dd.read_parquet(tmp_path)
    expected = AdditiveRegressor(lam=0.02).fit(frame[["age"]], frame.y).predict(frame)
    for y in (lazy.y.persist(), lazy.y.repartition(npartitions=2)):
        found = AdditiveRegressor(lam=0.02).fit(lazy[["age"]].persist(), y)
        assert_allclose(found.predict(frame), expected, atol=1e-4)


def test_a_column_in_another_order_is_refused():
    lazy = dd.from_pandas(frame := rows(), npartitions=4)
    shuffled = dd.from_pandas(frame.o.sample(frac=1, random_state=0), npartitions=4, sort=False)
    model = AdditiveRegressor(lam=0.1).fit(lazy[FEATURES], lazy.y, offset=lazy.o)
    with pytest.raises(ValueError, match="another order"):
        model.predict(lazy, offset=shuffled).compute()
    with pytest.raises(ValueError, match="another order"):
        model.fit(lazy[FEATURES], shuffled)


def test_a_category_of_numbers_stays_nominal():
    frame = pd.DataFrame({"zip": np.arange(1200) // 100}).assign(y=lambda f: f.zip % 2 + rows().o)
    lazy = dd.from_pandas(frame, npartitions=4).astype({"zip": "category"})
    assert AdditiveRegressor(lam=0.01).fit(lazy[["zip"]], lazy.y).terms_["shape"].tolist() == [
        "levels"
    ]
