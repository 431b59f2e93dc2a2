"""The checks that tables from every source pass."""

import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sources import VALUES, run, stored, write

import tv2dpath as tv


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("file", ["in.nc", "in.parquet"])
def test_a_code_that_nothing_declares_is_asked_about_in_single_precision_too(file):
    stored(values := np.where(VALUES > 28, -999.9, VALUES).astype("f4"))
    pd.DataFrame(values, columns=list("abcdef")).to_parquet("in.parquet")
    with pytest.raises(ValueError, match=r"--missing=-999\.9 "):
        tv.read(file)
    assert_array_equal(tv.read(file, missing="-999.9").isna(), VALUES > 28)


def test_a_total_is_found_by_its_arithmetic_wherever_it_stands():
    frame = pd.DataFrame(VALUES.round(1), pd.Index(list("abcdefgh"), name="name"), list("uvwxyz"))
    frame.to_csv("plain.csv")
    frame.loc["c"] = frame.drop("c").sum().round(1)
    frame.to_csv("total.csv")
    with pytest.warns(tv.ReadWarning, match="row 'c' is the sum of the others"):
        tv.read("total.csv")
    with warnings.catch_warnings(action="error"):
        tv.read("plain.csv")


@pytest.mark.parametrize("groups", [2, 3, 4])
def test_a_long_table_is_asked_about_however_many_columns_group_it(groups):
    names = ["firm", "line", "region", "sex"][:groups]
    index = pd.MultiIndex.from_product([["A", "B"]] * groups + [range(2001, 2006), range(1, 5)])
    frame = index.to_frame(False, [*names, "origin", "lag"])
    frame.assign(paid=np.random.default_rng(0).uniform(size=len(frame))).to_csv(
        "t.csv", index=False
    )
    where = ",".join(f"{name}=A" for name in names)
    with pytest.raises(ValueError, match=f"--long origin,lag,paid --where {where} "):
        tv.read("t.csv")
    assert tv.read("t.csv", long="origin,lag,paid", where=where).shape == (5, 4)


def test_a_decimal_date_is_not_offered_as_the_values():
    months = [(year, month) for year in range(2001, 2006) for month in range(1, 13)]
    levels = np.random.default_rng(0).normal(300, 1, 60).round(1)
    lines = (f"{y} {m} {y + m / 12:.4f} {x}" for (y, m), x in zip(months, levels, strict=True))
    Path("t.txt").write_text("\n".join(lines))
    with pytest.raises(ValueError, match="--long 1,2,4"):
        tv.read("t.txt")


def test_levels_that_differ_only_in_spelling(capsys):
    names = ["Müller", unicodedata.normalize("NFD", "Müller"), "Ash", "ASH"]
    frame = pd.DataFrame(np.ndindex(8, 6), columns=["row", "col"])
    frame.assign(v=VALUES.ravel(), kind=names * 12).to_csv("t.csv", index=False)
    run("denoise t.csv -o o.csv --long row,col,v --factor kind --lam 50 --write-terms terms.csv")
    assert "'Ash' and 'ASH' differ only in case" in capsys.readouterr().out
    assert sorted(pd.read_csv("terms.csv").level) == ["ASH", "Ash", "Müller"]


def test_a_footnote_may_run_over_many_lines_but_may_not_swallow_rows():
    table = ";2001;2002;2003\na;1;5;3\nb;4;5;6\nc;7;1;9\n"
    Path("t.csv").write_text(table + '____\n"One;\ntwo\nthree\nfour\nfive"\n')
    assert tv.read("t.csv").shape == (3, 3)
    Path("t.csv").write_text(table + '"d;1;2;3\ne;4;5;6\n')
    with pytest.raises(ValueError, match="quotation mark"):
        tv.read("t.csv")


def test_an_image_takes_missing_value_codes_and_refuses_a_group():
    np.save("a.npy", np.where(VALUES > 28, -999.9, VALUES).astype("f4"))
    assert_array_equal(np.isnan(tv.read("a.npy", missing="-999.9")), VALUES > 28)
    with pytest.raises(ValueError, match="--where is not supported for an image"):
        tv.read("a.npy", where="a=1")


def test_a_total_of_rounded_parts_with_one_missing_is_found():
    frame = pd.DataFrame(VALUES, pd.Index(list("abcdefgh"), name="name"), list("uvwxyz"))
    frame.loc["z"] = frame.sum()
    frame.iloc[2, 3] = np.nan
    frame.round().to_csv("t.csv")
    with pytest.warns(tv.ReadWarning, match="row 'z' is the sum"):
        tv.read("t.csv")


def test_levels_that_differ_in_a_full_stop_are_pointed_out():
    pd.DataFrame(VALUES, ["St", "St.", *"cdefgh"], list("uvwxyz")).to_csv("t.csv")
    with pytest.warns(tv.ReadWarning, match="differ only in a full stop"):
        tv.read("t.csv")


@pytest.mark.slow
@pytest.mark.parametrize("step", ["h", "15min", "D", "7D", "MS", "ME", "QS", "YS", "YE"])
@pytest.mark.parametrize("file", ["t.csv", "t.parquet", "t.nc"])
def test_a_gap_in_times_of_any_step_is_found_and_filled(step, file):
    times = pd.date_range("2019-12-31 21:00" if step[-1] in "hn" else "2019-11-01", None, 10, step)
    frame = pd.DataFrame(VALUES, times.delete([3, 4]).rename("time"), list("uvwxyz"))
    write(frame, file)
    with pytest.warns(tv.ReadWarning, match="rows skip from"):
        tv.read(file)
    run(f"denoise {file} -o out_{file} --lam 0 --gaps fill --holes keep")
    found = tv.read(f"out_{file}")
    assert list(pd.to_datetime(found.index, format="ISO8601")) == list(times)
    assert_allclose(found, frame.reindex(times))


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
@pytest.mark.parametrize("step", ["D", "MS", "6h"])
def test_gaps_go_by_the_files_own_calendar(calendar, step):
    start = "2000-02-27" if step != "MS" else "2000-01-01"
    times = xr.date_range(start, periods=9, freq=step, calendar=calendar, use_cftime=True)
    xr.DataArray(VALUES, {"time": times[:8]}, ("time", "x"), "v").to_netcdf("whole.nc")
    with warnings.catch_warnings(action="error", category=tv.ReadWarning):
        tv.read("whole.nc")
    xr.DataArray(VALUES, {"time": times.delete(5)}, ("time", "x"), "v").to_netcdf("gap.nc")
    run("denoise gap.nc -o out.nc --lam 0 --gaps fill --holes keep")
    found = xr.load_dataarray("out.nc", decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    assert list(found.time.values) == list(times)
    assert_allclose(found, np.insert(VALUES, 5, np.nan, axis=0))


def test_a_stack_passes_the_checks_of_a_table():
    values = np.stack([VALUES, VALUES[::-1]])
    values[..., -1] = values[..., :-1].sum(axis=2)
    coords = {"y": np.array([0, 1, 2, 3, 5, 6, 7, 8]) / 4, "x": list("uvwxyz")}
    xr.DataArray(values, coords, ("t", "y", "x"), "v").to_netcdf("a.nc")
    with pytest.warns(tv.ReadWarning) as caught:
        tv.read("a.nc")
    gap, total = (str(note.message) for note in caught)
    assert "skip from 0.75 to 1.25" in gap and "'z' is the sum of the others" in total
    run("denoise a.nc -o out.nc --lam 0 --gaps fill --holes keep")
    found = xr.load_dataarray("out.nc")
    assert_array_equal(found.y, np.arange(9) / 4)
    assert_allclose(found, np.insert(values, 4, np.nan, axis=1))


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["below", "above"])
def test_subtotals_are_found_with_their_total(order):
    frame = pd.DataFrame(VALUES.round(1), pd.Index(list("abcdefgh"), name="name"), list("uvwxyz"))
    frame.loc["d"], frame.loc["g"] = frame["a":"c"].sum(), frame["e":"f"].sum()
    frame.loc["h"] = frame.loc["d"] + frame.loc["g"]
    frame[order].round(1).to_csv("t.csv")
    with pytest.warns(tv.ReadWarning) as caught:
        tv.read("t.csv")
    assert sorted(str(note.message).split("'")[1] for note in caught) == ["d", "g", "h"]


@pytest.mark.parametrize("mean", [0.3, 2, 50])
def test_counts_have_no_totals_by_chance(mean):
    rng = np.random.default_rng(0)
    for _ in range(30):
        counts = rng.poisson(mean * rng.uniform(0.3, 2, (40, 1)), (40, 6))
        pd.DataFrame(counts, [f"r{i}" for i in range(40)], list("uvwxyz")).to_csv("t.csv")
        with warnings.catch_warnings(action="error"):
            tv.read("t.csv")


def test_an_option_for_another_format_gets_a_note():
    write(pd.DataFrame(VALUES, columns=list("uvwxyz")), "t.parquet")
    np.save("t.npy", VALUES)
    for file in ("t.parquet", "t.npy"):
        with pytest.warns(tv.ReadWarning, match="--skip does not apply to an? (Parquet|image)"):
            assert_array_equal(tv.read(file, skip=2), VALUES)


def test_months_as_numbers_have_no_gap_and_a_fill_that_finds_none_says_so():
    months = pd.Index([*range(202009, 202013), *range(202101, 202105)], name="month")
    write(pd.DataFrame(VALUES, months, list("uvwxyz")), "t.csv")
    with pytest.warns(tv.ReadWarning, match="inserted nothing"):
        assert_allclose(tv.read("t.csv", gaps="fill"), VALUES)


def test_a_gap_in_times_with_an_offset():
    times = pd.date_range("2024-01-30 20:00", periods=9, freq="h", tz="Etc/GMT-1", name="time")
    write(pd.DataFrame(VALUES, times.delete(4), list("uvwxyz")), "t.csv")
    assert list(tv.read("t.csv", gaps="fill").index) == list(map(str, times))
