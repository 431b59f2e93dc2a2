"""NetCDF and Parquet: their own conventions, and the same table from every format."""

import json
import unicodedata
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tv2dpath as tv
from tv2dpath._cli.main import main

VALUES = np.random.default_rng(0).uniform(10, 30, (8, 6))
DAYS = {"units": "days since 1990-01-01"}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    assert main(command.split()) == 0


def stored(raw, times=range(8), time_attributes=DAYS, kind="NETCDF4", **attributes):
    """A file with exactly these numbers and attributes, by the reference library."""
    with netCDF4.Dataset("in.nc", "w", format=kind) as file:
        for name, length in zip(("time", "x"), raw.shape, strict=True):
            file.createDimension(name, length)
        time = file.createVariable("time", "f8", "time")
        time[:] = list(times)
        time.setncatts(time_attributes)
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable("v", raw.dtype, ("time", "x"), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable[:] = raw
        with warnings.catch_warnings(action="ignore"):
            variable.setncatts(attributes)


@pytest.mark.filterwarnings("ignore::tv2dpath.ReadWarning")
@pytest.mark.parametrize("seed", range(40))
def test_the_cells_that_are_masked_are_those_that_netcdf4_masks(seed):
    rng = np.random.default_rng(seed)
    kind = rng.choice(["NETCDF4", "NETCDF3_CLASSIC"])
    dtype = np.dtype(rng.choice(["f4", "f8", "i2", "i4"] + ["u2", "i8"] * int(kind == "NETCDF4")))
    raw, number = rng.integers(10, 90, (8, 6)).astype(dtype), dtype.type
    choices = {
        "_FillValue": number(1),
        "missing_value": np.array([2, 3], dtype)[: rng.integers(1, 3)],
        "valid_range": np.array([15, 80], dtype),
        "valid_min": number(20),
        "valid_max": number(70),
        "scale_factor": np.float32(0.5),
        "add_offset": np.float32(7),
    }
    attributes = {name: value for name, value in choices.items() if rng.random() < 0.4}
    raw[0, :3] = 1, 2, 3
    raw[1, 0] = attributes.get("_FillValue", netCDF4.default_fillvals[dtype.str[1:]])
    stored(raw, kind=kind, **attributes)
    with netCDF4.Dataset("in.nc") as file:
        expected = file["v"][:].astype(float).filled(np.nan)
    assert_allclose(tv.read("in.nc"), expected, rtol=1e-6)


@pytest.mark.parametrize("code", [np.float64(-99.9), "-99.9"])
def test_a_missing_value_of_another_type(code):
    stored(np.where(VALUES > 28, -99.9, VALUES).astype("f4"), missing_value=code)
    assert_array_equal(tv.read("in.nc").isna(), VALUES > 28)


def test_a_valid_range_is_noted_and_can_be_ignored():
    stored(VALUES, valid_max=25.0)
    with pytest.warns(tv.ReadWarning, match="outside its valid range.*--no-valid-range"):
        assert_array_equal(tv.read("in.nc").isna(), VALUES > 25)
    run("denoise in.nc -o out.nc --lam 0 --no-valid-range")
    assert_allclose(tv.read("out.nc"), VALUES)
    stored((100 * VALUES).astype("i2"), scale_factor=0.01, valid_range=np.float32([0, 40]))
    assert tv.read("in.nc").notna().all(axis=None)


@pytest.mark.parametrize("file", ["in.nc", "in.parquet"])
def test_a_code_that_nothing_declares_is_asked_about_in_single_precision_too(file):
    stored(values := np.where(VALUES > 28, -999.9, VALUES).astype("f4"))
    pd.DataFrame(values, columns=list("abcdef")).to_parquet("in.parquet")
    with pytest.raises(ValueError, match=r"--missing=-999\.9 "):
        tv.read(file)
    assert_array_equal(tv.read(file, missing="-999.9").isna(), VALUES > 28)


def test_times_are_put_in_order_and_their_gaps_filled():
    stored(VALUES, times := [0, 1, 3, 2, 4, 5, 6, 9])
    with pytest.warns(tv.ReadWarning) as caught:
        assert_array_equal(tv.read("in.nc"), VALUES[np.argsort(times)])
    assert ["out of order" in str(caught[0].message), "skip" in str(caught[1].message)] == [1, 1]
    run("denoise in.nc -o out.nc --lam 0 --gaps fill --holes keep")
    with netCDF4.Dataset("out.nc") as file:
        assert file["time"].units == DAYS["units"] and list(file["time"][:]) == list(range(10))
        assert_allclose(file["v"][:].filled(0)[[*times, 7]], [*VALUES, np.zeros(6)])


def test_longitudes_may_wrap_around():
    xr.DataArray(VALUES, {"y": range(8), "lon": [330, 340, 350, 0, 10, 20]}, name="v").to_netcdf(
        "a.nc"
    )
    assert_array_equal(tv.read("a.nc", gaps="keep"), VALUES)


@pytest.mark.parametrize(
    "attributes",
    [DAYS | {"calendar": "noleap"}, DAYS | {"calendar": "none"}, {"units": "months since 1990-01"}],
    ids=str,
)
def test_any_time_axis_is_read_and_written_as_it_was(attributes):
    stored(VALUES, time_attributes=attributes)
    run("denoise in.nc -o out.nc --lam 0")
    with netCDF4.Dataset("out.nc") as file:
        assert file["time"].__dict__ == attributes and list(file["time"][:]) == list(range(8))
        assert_allclose(file["v"][:], VALUES)


def test_output_keeps_what_the_variable_names():
    variables = {
        "v": (("y", "x"), VALUES, {"cell_measures": "area: area", "grid_mapping": "crs"}),
        "area": (("y", "x"), np.ones((8, 6))),
        "crs": ((), 0),
        "ends": (("y", "side"), np.arange(8.0)[:, None] + [-0.5, 0.5]),
    }
    data = xr.Dataset(variables, {"y": ("y", np.arange(8.0), {"bounds": "ends"})})
    data.to_netcdf("in.nc", encoding={"y": {"_FillValue": None}})
    run("denoise in.nc -o out.nc --lam 0")
    found = xr.load_dataset("out.nc", decode_cf=False)
    assert set(found.variables) == set(data.variables) and found.y.attrs == {"bounds": "ends"}
    assert data.v.attrs.items() <= found.v.attrs.items()


def test_groups_characters_and_further_dimensions():
    coords = {"z": [5, 10], "y": np.array(list("abcdefgh"), "S1")}
    array = xr.DataArray([[VALUES], [2 * VALUES]], coords, ("z", "one", "y", "x"), "v")
    array.transpose("z", "y", "one", "x").to_netcdf("a.nc", engine="h5netcdf", group="inner")
    with pytest.raises(ValueError, match="groups inner: use --variable GROUP/NAME"):
        tv.read("a.nc")
    table = tv.read("a.nc", variable="inner/v", where="z=10")
    assert list(table.index) == list("abcdefgh") and (table == 2 * VALUES).all(axis=None)
    with pytest.raises(ValueError, match="--fold is not supported for a NetCDF file"):
        tv.read("a.nc", fold="day,hour")


@pytest.mark.parametrize("heading", ["Age/Year", "col"])
def test_any_heading_gives_a_legal_name(heading):
    Path("t.csv").write_text(f"{heading},a,b\nx,1,2\ny,3,4\nz,4,4\n")
    run("denoise t.csv -o t.nc --lam 0")
    assert_array_equal(tv.read("t.nc"), [[1, 2], [3, 4], [4, 4]])


@pytest.mark.parametrize("source", ["people", "flat.nc", "deep.nc"])
def test_a_stacks_companion_is_matched_by_its_coordinates(source):
    people = xr.DataArray(
        100 * VALUES.round(), {"y": np.arange(8) / 10, "x": range(6)}, name="people"
    )
    deep = xr.concat([people, 3 * people], pd.Index([1, 2], name="t"))
    exposure = people if source == "flat.nc" else deep
    xr.Dataset({"k": 0.01 * exposure.broadcast_like(deep), "people": deep}).to_netcdf("k.nc")
    single = exposure.assign_coords(y=exposure.y.astype("f4"))
    single[::-1, ::-1].T.to_netcdf(source if "." in source else "unused.nc")
    run(f"denoise k.nc -o r.nc --variable k --family poisson --exposure {source} --lam 0.001")
    assert_allclose(xr.load_dataarray("r.nc"), 0.01)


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


def write(frame, file):
    if file.endswith(".nc"):
        xr.DataArray(frame, name="v").to_netcdf(file)
    elif file.endswith(".parquet"):
        frame.rename(columns=str).to_parquet(file)
    else:
        getattr(frame, "to_csv" if file.endswith(".csv") else "to_excel")(file)


@pytest.mark.parametrize("seed", range(6))
def test_every_format_gives_the_same_fit_and_the_same_notes(seed, capsys):
    rng = np.random.default_rng(seed)
    n1, n2 = rng.integers(8, 11, 2) if seed % 2 else (9, 9)
    ages = pd.Index(40 + np.arange(n1) + (np.arange(n1) > 4) * (seed % 3), name="age")
    years = pd.Index(2001 + np.arange(n2), name="year")
    people = pd.DataFrame(rng.uniform(100, 2000, (n1, n2)).round(1), ages, years)
    deaths = (0 * people + rng.poisson(0.05 * people)).mask(rng.random((n1, n2)) < 0.05)
    if seed > 2:
        deaths.iloc[:, -1] = deaths.iloc[:, :-1].sum(axis=1)
    expected, notes = tv.denoise(deaths, family="poisson", exposure=people, lam=0.05), []
    for suffix in (".csv", ".xlsx", ".parquet", ".nc"):
        write(deaths, f"deaths{suffix}")
        write(people.iloc[rng.permutation(n1), rng.permutation(n2)].T, f"people{suffix}")
        model = f"--family poisson --exposure people{suffix} --lam 0.05"
        run(f"denoise deaths{suffix} -o out.npy {model} --json")
        notes.append([n for n in json.loads(capsys.readouterr().out)["notes"] if "npy" not in n])
        assert_allclose(np.load("out.npy"), expected, rtol=1e-9)
    assert notes[1:] == notes[:-1] and len(notes[0]) == (seed % 3 > 0) + (seed > 2)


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


RATES = "-o out.npy --lam 0 --family poisson"


@pytest.mark.parametrize("companion", ["e.npy", "e.nc"])
def test_a_companion_without_labels_is_sorted_with_the_input(companion):
    counts = xr.DataArray(VALUES.round(), {"y": [1, 3, 2, 5, 4, 6, 7, 8]}, ("y", "x"), "v")
    counts.to_netcdf("a.nc")
    counts.drop_vars("y").to_netcdf("e.nc")
    np.save("e.npy", counts)
    for first, second in (("a.nc", companion), (companion, "a.nc")):
        run(f"denoise {first} {RATES} --exposure {second}")
        assert_allclose(np.load("out.npy"), 1)


def test_the_names_of_the_axes_tell_origins_from_destinations():
    pairs = pd.MultiIndex.from_product([list("ABCDE")] * 2, names=["origin", "dest"])
    trips = pd.Series(VALUES.ravel()[:25].round(), pairs, name="n")
    trips.to_csv("a.csv")
    trips.swaplevel().rename("pop").to_csv("e.csv")
    run(f"denoise a.csv {RATES} --long origin,dest,n --exposure e.csv")
    assert_allclose(np.load("out.npy"), 1)
    table = trips.unstack()
    assert_allclose(tv.denoise(table, lam=0, family="poisson", exposure=table.T), 1)


def test_a_companion_takes_the_inputs_group_or_says_that_it_has_another(capsys):
    both = xr.DataArray(
        [VALUES.round(), 2 * VALUES.round()], {"sex": ["m", "f"]}, ("sex", "y", "x"), "v"
    )
    both.to_netcdf("a.nc")
    both.rename("people").T.to_netcdf("e.nc")
    run(f"denoise a.nc {RATES} --variable v --where sex=f --exposure e.nc")
    assert (np.load("out.npy") == 1).all() and not capsys.readouterr().err
    both[1:].to_netcdf("f.nc")
    with warnings.catch_warnings(action="always"):
        run(f"denoise a.nc {RATES} --where sex=m --exposure f.nc")
    assert "is for the sex f, but y is for m" in capsys.readouterr().err
    with pytest.warns(tv.ModelWarning, match="is for the sex f"):
        tv.fit(both[0], 0, family="poisson", exposure=both[1])


def test_packed_codes_and_whole_scales():
    raw = np.where(VALUES > 28, -9999, 100 * VALUES).astype("i2")
    stored(raw, scale_factor=0.1)
    with pytest.raises(ValueError, match=r"--missing=-999\.9 "):
        tv.read("in.nc")
    for code in ("-999.9", "-9999"):
        assert_array_equal(tv.read("in.nc", missing=code).isna(), VALUES > 28)
    stored(abs(raw), scale_factor=np.int16(100))
    assert_array_equal(tv.read("in.nc", missing=""), 100.0 * abs(raw))


def test_a_group_inherits_its_coordinates_and_a_wrong_mapping_is_no_damage():
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("y", 8), file.createDimension("x", 6)
        file.createVariable("y", "f8", "y")[:] = [1990, 1991, 1992, 1993, 1994, 1995, 1996, 1999]
        variable = file.createGroup("inner").createVariable("v", "f8", ("y", "x"))
        variable[:], variable.grid_mapping = VALUES, "a rotated pole"
    table = tv.read("a.nc", variable="inner/v", gaps="fill")
    assert list(table.index) == list(range(1990, 2000)) and (table.dropna() == VALUES).all(
        axis=None
    )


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


@pytest.mark.parametrize("file", ["kind.csv", "kind.xlsx", "kind.parquet"])
def test_a_file_of_names_is_aligned_like_any_other(file):
    rows, cols = pd.Index(range(1, 9), name="row"), list("uvwxyz")
    kinds = pd.DataFrame(np.where(VALUES > 20, "tall", "short"), rows, cols)
    pd.DataFrame(5.0 * (VALUES > 20), rows, cols).to_csv("y.csv")
    write(kinds.T, file)
    run(f"denoise y.csv -o o.csv --factor {file} --lam 9 --lam-factors 1e-9 --write-terms t.csv")
    assert np.ptp(pd.read_csv("t.csv").estimate) == pytest.approx(5, abs=1e-3)


def test_an_option_for_another_format_gets_a_note():
    write(pd.DataFrame(VALUES, columns=list("uvwxyz")), "t.parquet")
    np.save("t.npy", VALUES)
    for file in ("t.parquet", "t.npy"):
        with pytest.warns(tv.ReadWarning, match="--skip does not apply to an? (Parquet|image)"):
            assert_array_equal(tv.read(file, skip=2), VALUES)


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


def test_absent_pairs_are_zeros_only_in_the_input(capsys):
    frame = pd.DataFrame(np.ndindex(8, 6), columns=["row", "col"]).assign(v=VALUES.ravel().round())
    frame.to_csv("y.csv", index=False)
    frame[1:].to_csv("x.csv", index=False)
    command = "denoise y.csv -o o.csv --absent 0 --lam 1 --covariate x.csv"
    assert main(command.split()) == 1 and "is missing at" in capsys.readouterr().err
    frame[1:].assign(pop=9).to_csv("y.csv", index=False)
    run(f"denoise y.csv {RATES} --long row,col,v --absent 0 --exposure pop")
    assert "1 absent pairs have no pop" in capsys.readouterr().out


def test_months_as_numbers_have_no_gap_and_a_fill_that_finds_none_says_so():
    months = pd.Index([*range(202009, 202013), *range(202101, 202105)], name="month")
    write(pd.DataFrame(VALUES, months, list("uvwxyz")), "t.csv")
    with pytest.warns(tv.ReadWarning, match="inserted nothing"):
        assert_allclose(tv.read("t.csv", gaps="fill"), VALUES)


def test_a_gap_in_times_with_an_offset():
    times = pd.date_range("2024-01-30 20:00", periods=9, freq="h", tz="Etc/GMT-1", name="time")
    write(pd.DataFrame(VALUES, times.delete(4), list("uvwxyz")), "t.csv")
    assert list(tv.read("t.csv", gaps="fill").index) == list(map(str, times))
