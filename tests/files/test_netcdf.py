"""NetCDF and the CF conventions, in and out."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sources import DAYS, VALUES, run, stored

import tv2dpath as tv


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
