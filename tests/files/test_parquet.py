"""Parquet: its columns' types and order, in and out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sources import VALUES, run

import tv2dpath as tv


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_parquet_keeps_the_order_and_the_types_of_its_columns():
    grades = pd.CategoricalDtype(["none", "mild", "severe"], ordered=True)
    index = pd.MultiIndex.from_product([pd.to_timedelta([0, 45, 100], "D"), grades.categories])
    frame = index.to_frame(False, ["lag", "grade"]).astype({"grade": grades})
    frame = frame.assign(v=np.arange(9.0), flag=True, when=pd.Timestamp("2020-01-02"))
    frame = frame.assign(z=np.float32(0.1), tags=[[n] for n in range(9)])
    frame.sample(frac=1, random_state=1).to_parquet("in.parquet", index=False)
    table = tv.read("in.parquet", long="lag,grade,v", where="z=0.1")
    assert_array_equal(table, np.arange(9).reshape(3, 3))
    run("denoise in.parquet -o out.parquet --long lag,grade,v --lam 0")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), frame)


def test_an_empty_parquet_column_is_missing_and_a_folder_is_refused():
    pd.DataFrame(VALUES, columns=list("abcdef")).assign(c=None).to_parquet("a.parquet")
    assert tv.read("a.parquet").isna().all().tolist() == [0, 0, 1, 0, 0, 0]
    Path("b.parquet").mkdir()
    with pytest.raises(ValueError, match="folder of Parquet files"):
        tv.read("b.parquet")


def test_long_whole_numbers_with_a_null_stay_as_they_are():
    import pyarrow as pa
    import pyarrow.parquet as pq

    rows, cols = np.indices((4, 5)).reshape(2, -1)
    ids = [None, *range(2**60, 2**60 + 19)]
    pq.write_table(
        pa.table({"r": rows, "c": cols, "v": VALUES.ravel()[:20], "id": ids}), "a.parquet"
    )
    run("denoise a.parquet -o b.parquet --lam 0 --long r,c,v")
    assert pq.read_table("b.parquet")["id"].to_pylist() == ids


def test_parquet_labels_stay_apart_and_an_enum_stays_one():
    import polars as pl

    grades = pl.Series(["low", "mid", "high"] * 3, dtype=pl.Enum(["low", "mid", "high", "top"]))
    versions = np.repeat(["1.1", "1.10", "1.2"], 3)
    frame = pl.DataFrame({"version": versions, "grade": grades, "v": np.arange(9.0)})
    frame.write_parquet("a.parquet")
    run("denoise a.parquet -o b.parquet --lam 0 --long version,grade,v")
    found = pl.read_parquet("b.parquet")
    assert found.schema == frame.schema and found.equals(frame)


def test_an_unnamed_index_of_dates_stays_one():
    frame = pd.DataFrame(VALUES, pd.date_range("2020", periods=8), list("uvwxyz"))
    frame.to_parquet("a.parquet")
    run("denoise a.parquet -o b.parquet --lam 0")
    pd.testing.assert_frame_equal(pd.read_parquet("b.parquet"), frame, check_freq=False)
