"""What images say beside their pixels: masks, colour spaces, stacks and places."""

import logging

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import tv2dpath as tv
from tv2dpath._cli.main import main

GREY = np.random.default_rng(0).integers(1, 250, (16, 32), dtype=np.uint8)
HOLES = np.zeros(GREY.shape, dtype=bool)
HOLES[3:6, 18:25] = True
SCALE = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.01</Item></GDALMetadata>'


@pytest.fixture
def copy(tmp_path, monkeypatch, capsys):
    """Run a file through the command unchanged, and return what it said."""
    monkeypatch.chdir(tmp_path)

    def copy(source, output, *flags, code=0):
        assert main(["denoise", source, "-o", output, "--lam", "0", *flags]) == code
        return "".join(capsys.readouterr())

    return copy


@pytest.mark.parametrize("kind", ["page", "lerc", "value"])
def test_masked_cells_are_missing_and_can_stay_so(copy, kind):
    if kind == "page":
        with tifffile.TiffWriter("in.tif") as writer:
            writer.write(GREY, metadata=None)
            writer.write(~HOLES, photometric="mask", subfiletype=4, metadata=None)
    elif kind == "lerc":
        tiles = zip(np.hsplit(GREY, 2), np.hsplit(~HOLES, 2), strict=True)
        blocks = (imagecodecs.lerc_encode(t.copy(), masks=m.copy()) for t, m in tiles)
        tifffile.imwrite(
            "in.tif", blocks, shape=GREY.shape, dtype="u1", tile=(16, 16), compression="lerc"
        )
    else:
        tifffile.imwrite("in.tif", GREY * ~HOLES, extratags=[(42113, "s", 0, "0")])
    copy("in.tif", "kept.tif", "--holes", "keep")
    copy("in.tif", "filled.tif")
    for file in ("in.tif", "kept.tif"):
        assert_array_equal(tv.read(file), np.where(HOLES, np.nan, GREY))
    assert not np.isnan(tv.read("filled.tif")).any()
    assert "cannot mark missing cells" in copy("in.tif", "out.png", "--holes", "keep", code=1)


def test_georeferencing_and_scale_are_kept_or_named(copy):
    tags = [
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (34735, "H", 4, (1, 1, 0, 0)),
        (34737, "s", 0, "WGS 84|"),
        (42112, "s", 0, SCALE),
    ]
    tifffile.imwrite("in.tif", GREY, extratags=tags)
    assert "not kept" not in copy("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert [tiff.pages[0].tags[tag[0]].value for tag in tags] == [tag[3] for tag in tags]
    assert "not kept in a .png file: georeferencing, the scale and offset" in copy(
        "in.tif", "out.png"
    )


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_stack_keeps_its_axes_and_units(copy, kind):
    stack = np.resize(GREY, (2, 3, 2, 6, 7))
    units = {"unit": "um", "spacing": 0.5} if kind == "imagej" else {"PhysicalSizeZ": 0.5}
    tifffile.imwrite(
        "in.tif", stack, resolution=(10, 10), metadata={"axes": "TZCYX", **units}, **{kind: True}
    )
    copy("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.series[0].axes == "TZCYX" and tiff.pages[0].resolution == (10, 10)
        assert_array_equal(tiff.asarray(), stack)
        assert (
            'PhysicalSizeZ="0.5"' in tiff.ome_metadata
            if kind == "ome"
            else units.items() <= tiff.imagej_metadata.items()
        )
    assert_array_equal(tv.read("in.tif", page=7), stack[1, 0, 1])


def test_resolution_and_profile_cross_formats(copy):
    Image.fromarray(GREY).save("in.png", dpi=(300, 150))
    for output in ("out.png", "out.tif", "out.jpg"):
        copy("in.png", output)
        with Image.open(output) as image:
            assert_allclose(np.array(image.info["dpi"], float), (300, 150), atol=0.02)
    assert "the resolution" in copy("in.png", "out.pgm")
    tifffile.imwrite("in.tif", np.dstack([GREY] * 3).astype("u2"), iccprofile=b"a profile")
    copy("in.tif", "out.png")
    with Image.open("out.png") as image:
        assert image.info["icc_profile"] == b"a profile"


def test_premultiplied_alpha_and_few_bits_look_the_same(copy):
    pixels = np.dstack([GREY // 5] * 3 + [np.full_like(GREY, 51)])
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    copy("in.tif", "out.tif")
    copy("in.tif", "out.png")
    for output in ("out.tif", "out.png"):
        with Image.open(output) as image:
            assert_allclose(np.array(image)[..., 0], GREY // 5 * 5, atol=1)
    tifffile.imwrite("in.tif", GREY // 16, bitspersample=4)
    assert "stretched" in copy("in.tif", "out.png")
    assert_array_equal(tv.read("out.png"), GREY // 16 * 17)


@pytest.mark.parametrize("name", ["YCbCr", "CIELAB"])
def test_other_colour_spaces_are_refused_by_name(copy, name):
    tifffile.imwrite("in.tif", np.dstack([GREY] * 3), photometric=name.lower())
    assert f"a {name} TIFF is not supported" in copy("in.tif", "out.png", code=1)


def test_a_tiff_that_names_no_colour_space_is_grey(copy):
    tifffile.imwrite("in.tif", GREY)
    with tifffile.TiffFile("in.tif") as tiff, open("in.tif", "r+b") as stream:
        stream.seek(tiff.pages[0].tags[262].offset)
        stream.write((263).to_bytes(2, "little"))
    copy("in.tif", "out.png")
    assert_array_equal(tv.read("out.png"), GREY)


def test_stacks_that_list_one_page_or_lose_some(copy, monkeypatch):
    stack = np.resize(GREY, (6, 5, 9))
    tifffile.imwrite("in.tif", stack, truncate=True)
    assert_array_equal(tv.read("in.tif"), stack)
    assert_array_equal(tv.read("in.tif", page=4), stack[4])
    with tifffile.TiffWriter("in.tif") as writer:
        for page in stack:
            writer.write(page, metadata=None)
    with tifffile.TiffFile("in.tif") as tiff, open("in.tif", "r+b") as stream:
        stream.truncate(tiff.pages[3].offset)
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    with pytest.raises(ValueError, match="break off after 3"):
        tv.read("in.tif")


def test_fax_planar_jpeg_and_many_bands(copy):
    Image.fromarray(HOLES).save("fax.tif", compression="group4")
    assert_array_equal(tv.read("fax.tif"), HOLES)
    planes = np.stack([np.full((16, 32), level, np.uint8) for level in (40, 120, 200)])
    tifffile.imwrite(
        "in.tif", planes, photometric="rgb", planarconfig="separate", compression="jpeg"
    )
    assert_allclose(tv.read("in.tif"), planes.transpose(1, 2, 0), atol=1)
    tifffile.imwrite(
        "in.tif", np.resize(GREY, (9, 16, 32)), photometric="minisblack", planarconfig="separate"
    )
    with pytest.raises(ValueError, match="16 x 32 x 9 cells"):
        tv.read("in.tif", max_cells=4000)
