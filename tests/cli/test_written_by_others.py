"""Files of rows as pandas and Dask write them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import tv2dpath as tv
from tv2dpath._cli.main import main

RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame({"a": RANDOM.normal(size=300), "h": RANDOM.choice([0.5, 1.0, 2.5], 300)})
ROWS["y"] = RANDOM.normal((ROWS.a > 0) + ROWS.h, 0.3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model_of(source):
    assert main(f"model {source} --target y --lam 0.01 --save model.npz".split()) == 0
    return tv.load("model.npz")


def test_a_folder_from_dask_has_no_index_among_its_features_and_keeps_decimal_keys():
    dd.from_pandas(ROWS, npartitions=2).to_parquet("rows", partition_on=["h"])
    model = model_of("rows")
    assert list(model.feature_names_in_) == ["a", "h"] and model.terms_["shape"]["h"] == "steps"


def test_predictions_keep_the_types_that_pandas_noted():
    rows = ROWS.assign(id=pd.array([2**60 + 1, None] * 150, "Int64"))
    rows.to_parquet("rows.parquet")
    model_of("rows.parquet --exclude id")
    assert main(["predict", "model.npz", "rows.parquet", "-o", "out.parquet"]) == 0
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet")[list(rows)], rows)


def test_a_quoted_cell_may_hold_line_breaks_and_commas():
    ROWS.assign(note=np.where(ROWS.index == 200, "1 High St\nLeeds, UK", "")).to_csv(
        "rows.csv", index=False
    )
    assert list(model_of("rows.csv --exclude note").feature_names_in_) == ["a", "h"]
