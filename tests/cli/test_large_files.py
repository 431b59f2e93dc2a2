"""A file that is read by column, or in batches, gives what the whole file gives."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath._files import read_rows

N = 3000
FIT = ["--target=y", "--weights=w", "--exclude=remark,code,mixed,rare", "--lam=0.02", "--json"]


@pytest.fixture
def frame():
    random, late = np.random.default_rng(0), np.arange(N) >= 0.8 * N
    frame = pd.DataFrame(
        {
            "x": random.normal(size=N).round(6),
            "count": random.integers(0, 9, N),
            "late": np.where(late, random.random(N).round(4), np.nan),
            "town": np.where(
                late & (random.random(N) < 0.5), "Zürich", random.choice(["A", "B"], N)
            ),
            "day": pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(N) // 100, "D"),
            "remark": np.where(random.random(N) < 0.3, 'two\nlines, "quoted"', "none"),
            "code": np.where(late, "A1", "12"),
            "mixed": np.where(late, "1.5", "2"),
            "rare": np.where(late, "7", "NA"),
            "w": random.integers(0, 3, N),
        }
    )
    return frame.assign(
        y=((frame.x > 0) + 2 * (frame.town == "Zürich") + random.normal(size=N)).round(5)
    )


def in_small_parts(monkeypatch, piece=20_000):
    sizes = {
        "LARGEST_TEXT": 0,
        "LARGEST_PARQUET": 0,
        "BATCH_ROWS": 700,
        "PIECE": piece,
        "BATCH_TEXT": piece,
    }
    for name, size in sizes.items():
        monkeypatch.setattr(read_rows, name, size)


def run(capsys, *words):
    code = main(list(map(str, words)))
    out, error = capsys.readouterr()
    return json.loads(out) if code == 0 else error


def written(frame, form, folder):
    file = folder / ("rows.csv" if form.startswith("text") else "rows.parquet")
    if form == "folder":
        file.mkdir()
        (file / "_SUCCESS").touch()
        for k in range(12):
            frame[250 * k : 250 * (k + 1)].to_parquet(file / f"part.{k}.parquet", index=False)
    elif form == "parquet":
        frame.set_axis(range(5, N + 5)).to_parquet(file, row_group_size=1000)
    elif form == "text with a title":
        text = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
        file.write_bytes(f"Some rows\r\n{text}Made for a test\r\n".encode())
    else:
        frame.assign(remark="none").to_csv(file, index=False)
    return file


@pytest.mark.parametrize("form", ["parquet", "folder", "text", "text with a title"])
def test_the_model_and_its_predictions_do_not_depend_on_the_batches(
    form, frame, tmp_path, capsys, monkeypatch
):
    file, found = written(frame, form, tmp_path), []
    for name in ("whole", "parts"):
        model, text, table = (tmp_path / f"{name}.{end}" for end in ("npz", "csv", "parquet"))
        fit = run(capsys, "model", file, *FIT, "--holdout", 0.2, "--save", model)
        notes = [run(capsys, "predict", model, file, "-o", out, "--json") for out in (text, table)]
        found.append((fit, notes, text.read_bytes(), pq.read_table(table)))
        in_small_parts(monkeypatch, 60_000 if form == "text" else 20_000)
    for whole, parts in zip(found[0][:3], found[1][:3], strict=True):
        assert whole == parts
    assert found[0][3].schema.types == found[1][3].schema.types or form.startswith("text")
    assert_frame_equal(*(each[3].to_pandas() for each in found))
    assert_array_equal(found[1][3]["prediction"], tv.load(model).predict(frame))


def test_a_fault_far_down_names_its_own_line(frame, tmp_path, capsys, monkeypatch):
    in_small_parts(monkeypatch)
    file, model, out = written(frame, "text", tmp_path), tmp_path / "m.npz", tmp_path / "out.csv"
    run(capsys, "model", file, *FIT, "--save", model)
    lines = file.read_text("utf-8").splitlines()
    for fault, text in (
        ("oops" + lines[2499][lines[2499].index(",") :], "oops"),
        ("1,2", "2 cells"),
    ):
        file.write_text("\n".join([*lines[:2499], fault, *lines[2500:]]), "utf-8")
        for words in (("model", file, *FIT), ("predict", model, file, "-o", out)):
            error = run(capsys, *words)
            assert "line 2500" in error and text in error
    assert not out.exists()


def test_a_folder_names_a_column_in_its_subfolders(frame, tmp_path, capsys):
    frame.to_parquet(folder := tmp_path / "rows", partition_cols=["town", "count"], index=False)
    frame.to_parquet(file := tmp_path / "rows.parquet")
    ours, theirs = (run(capsys, "model", each, *FIT) for each in (folder, file))
    assert ours["features"] == theirs["features"]
    assert ours["deviance"] == pytest.approx(theirs["deviance"], rel=1e-5)
    assert "a part of the input" in run(capsys, "model", folder, *FIT, "--save", folder / "m.npz")
    frame[:5].drop(columns="x").to_parquet(folder / "more.parquet")
    assert "has the column 'x'" in run(capsys, "model", folder, *FIT)
    (folder / "more.parquet").write_text("notes")
    assert "more.parquet is not a Parquet file" in run(capsys, "model", folder, *FIT)
