"""Compressed text, Parquet and NetCDF; formats that are refused; and where an image lies."""

import bz2
import gzip
import lzma
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath._files.images import tiff_write

VALUES = np.random.default_rng(0).uniform(10, 90, (6, 5)).round(2)
TABLE = pd.DataFrame(VALUES, pd.Index(range(1990, 1996), name="year"), list("abcde"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copied(source, target, *flags):
    """Through the command, with no smoothing."""
    assert main(["denoise", source, "-o", target, "--lam", "0", "--holes", "keep", *flags]) == 0


def packed(kind, text):
    if kind is zipfile:
        with zipfile.ZipFile("t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("folder/t.csv", text)
        return "t.zip"
    Path("t.csv.z").write_bytes(kind.compress(text.encode()))
    return "t.csv.z"


@pytest.mark.parametrize("kind", [gzip, bz2, lzma, zipfile])
def test_compressed_text_is_read_under_the_same_limit(kind):
    pd.testing.assert_frame_equal(tv.read(file := packed(kind, TABLE.to_csv())), TABLE)
    Path(file).write_bytes(Path(file).read_bytes()[:-30])
    with pytest.raises(ValueError, match="damaged or cut short"):
        tv.read(file)
    for text in ("1,2,3,4,5,6\n" * 200_000, "1" * 3_000_000):
        with pytest.raises(ValueError, match="limit of 1,000 cells"):
            tv.read(packed(kind, text), max_cells=1000)


@pytest.mark.parametrize("end", ["\n", "\r"])
def test_a_huge_table_is_refused_before_it_is_held(end):
    Path("t.csv").write_text(f"1.5,2,3,4,5,6,7,8{end}" * 1_000_000)
    tracemalloc.start()
    with pytest.raises(ValueError, match="--max-cells"):
        tv.read("t.csv", max_cells=10**6)
    assert tracemalloc.get_traced_memory()[1] < 8e6
    tracemalloc.stop()


def test_parquet_wide_and_long():
    pytest.importorskip("pyarrow")
    TABLE.to_parquet("wide.parquet")
    copied("wide.parquet", "out.parquet", "--write-effects", "effects.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), TABLE)
    assert len(pd.read_parquet("effects.parquet")) == 11
    long = TABLE.rename_axis(columns="kind").stack().rename("v").reset_index().assign(n=7)
    long.sample(frac=1, random_state=0).to_parquet("long.parquet", index=False)
    with pytest.raises(ValueError, match="--long year,kind,v"):
        tv.read("long.parquet")
    copied("long.parquet", "out.parquet", "--long", "year,kind,v")
    found = pd.read_parquet("out.parquet").sort_values(["year", "kind"], ignore_index=True)
    pd.testing.assert_frame_equal(found, long)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_keeps_its_coordinates_and_attributes(engine):
    xr = pytest.importorskip("xarray")
    places = {"time": pd.date_range("2020-01-01", periods=6), "lon": np.linspace(0, 2, 5)}
    array = xr.DataArray(np.where(VALUES > 80, np.nan, VALUES), places, attrs={"units": "K"})
    data = xr.Dataset(
        {"sst": array, "area": 1 + array.lon, "deep": xr.concat([array, array + 1], "z")},
        attrs={"title": "sea"},
    )
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}
    data.to_netcdf("in.nc", engine=engine, encoding={"sst": packing})
    with pytest.raises(ValueError, match="sst, deep: pick one with --variable"):
        tv.read("in.nc")
    assert tv.read("in.nc", variable="sst").index[0] == "2020-01-01"
    for name, flags in (("sst", ["--weights", "area"]), ("deep", [])):
        copied("in.nc", "out.nc", "--variable", name, *flags)
        found = xr.load_dataset("out.nc")
        xr.testing.assert_allclose(found[name], data[name])
        assert found.attrs == {"title": "sea"} and found[name].attrs == {"units": "K"}
    TABLE.to_csv("t.csv")
    copied("t.csv", "t.nc")
    pd.testing.assert_frame_equal(tv.read("t.nc"), TABLE)


def test_a_missing_extra_is_named(monkeypatch, capsys):
    Path("t.parquet").write_bytes(b"PAR1\x15....")
    TABLE.to_csv("t.csv")
    for module in ("pyarrow", "xarray"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="'parquet' extra"):
        tv.read("t.parquet")
    assert (
        main(["denoise", "t.csv", "-o", "t.nc"]) == 1
        and "'netcdf' extra" in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (gzip.compress(b"RDX3\nX\n", mtime=0), "R data"),
        (b'[{"a": 1}]', "JSON"),
        (b"GIF89a", "GIF"),
        (b"%PDF-1.7", "PDF"),
    ],
)
def test_known_formats_are_refused_by_name(start, name):
    Path("file").write_bytes(start + bytes(0 if name == "R data" else 300))
    with pytest.raises(ValueError, match=f"it is an? {name}"):
        tv.read("file")


def test_and_so_are_other_zip_files():
    for names, text in (
        (["mimetype", "META-INF/manifest.xml"], "OpenDocument"),
        (["a", "b"], "2 files"),
    ):
        with zipfile.ZipFile("file", "w") as archive:
            for name in names:
                archive.writestr(name, "1,2")
        with pytest.raises(ValueError, match=text):
            tv.read("file")


def test_a_grids_no_data_value_in_single_precision_and_its_projection():
    cells = " ".join(f"{x:.20g}" for x in np.float32([1.5, -99.99, 2.5, 3.5]))
    Path("in.asc").write_text(f"ncols 2\nnrows 2\ncellsize 1\nNODATA_value -99.99\n{cells}")
    Path("in.prj").write_text("PROJCS[]")
    copied("in.asc", "out.asc")
    assert_array_equal(tv.read("out.asc"), [[1.5, np.nan], [2.5, 3.5]])
    assert Path("out.prj").read_text() == "PROJCS[]"


def test_a_world_file_follows_its_image_or_is_said_to_be_lost(capsys):
    tifffile.imwrite("in.tif", VALUES.astype(np.uint8))
    Path("in.tfw").write_text("30\n0\n0\n-30\n5\n4\n")
    for output in ("out.tif", "out.png", "out.npy"):
        copied("in.tif", output)
    assert Path("out.tfw").read_text() == Path("out.pgw").read_text() == Path("in.tfw").read_text()
    assert "not kept in a .npy file: the world file" in capsys.readouterr().out


def test_no_data_values_mark_the_cells_that_gdal_masks():
    pixels = np.uint8([[0, 1, 241], [2, 1, 0]])
    tifffile.imwrite("wide.tif", pixels, extratags=[(42113, "s", 0, "-9999")])
    copied("wide.tif", "out.tif")
    assert_array_equal(tv.read("out.tif"), pixels)
    palette = np.zeros((3, 256), np.uint16)
    palette[0, 1:] = 65535
    tifffile.imwrite("palette.tif", pixels, colormap=palette, extratags=[(42113, "s", 0, "0")])
    copied("palette.tif", "out.tif")
    assert_array_equal(np.isnan(tv.read("out.tif")), np.dstack([pixels == 0] * 3))


def test_packed_measurements_keep_their_scale():
    items = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.1</Item></GDALMetadata>'
    pixels = (30 * VALUES).astype(np.uint16)
    tifffile.imwrite("in.tif", pixels, extratags=[(42112, "s", 0, items)])
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        page, bits = (
            tiff.pages.first,
            np.unpackbits(pixels.astype(">u2").view(np.uint8)).reshape(6, 5, 16),
        )
        tiff.filehandle.seek(page.dataoffsets[0])
        tiff.filehandle.write((rows := np.packbits(bits[..., 4:].reshape(6, -1), axis=1)).tobytes())
        page.tags["BitsPerSample"].overwrite(12)
        page.tags["StripByteCounts"].overwrite(rows.size)
    copied("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), pixels)


def test_text_that_is_not_ascii_is_kept_and_metadata_never_cost_the_fit(monkeypatch, capsys):
    text = "ImageJ=1.11a\nimages=1\nunit=µm\n".encode()
    tags = [(34737, "s", 0, "Système local|".encode())]
    tifffile.imwrite(
        "in.tif", VALUES.astype(np.float32), description=text, metadata=None, extratags=tags
    )
    copied("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert (
            tiff.imagej_metadata["unit"] == "µm"
            and tiff.pages.first.tags[34737].value == "Système local|"
        )
    write = tiff_write._write
    monkeypatch.setattr(
        tiff_write,
        "_write",
        lambda s, p, *a: 1 / ("georeferencing" not in p.tiff) and write(s, p, *a),
    )
    copied("in.tif", "out.tif")
    assert "georeferencing could not be written" in capsys.readouterr().out
    assert_allclose(tv.read("out.tif"), VALUES, rtol=1e-6)


@pytest.mark.parametrize("name", ["fits", "block_edges"])
def test_saved_arrays_that_do_not_fit_are_refused(name):
    tv.save(tv.find_blocks(tv.datasets.square(8)), "saved.npz")
    arrays = dict(np.load("saved.npz"))
    arrays[name] = arrays[name][:, :-2] if name == "fits" else arrays[name] + 7
    np.savez("saved.npz", **arrays)
    with pytest.raises(ValueError, match=r"damaged.*its (fits have|blocks do not fit)"):
        tv.load("saved.npz")
