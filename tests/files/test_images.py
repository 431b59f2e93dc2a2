import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

import tv2dpath as tv
from tv2dpath._cli.main import main


def pixels(dtype, *shape):
    top = 2 if dtype is bool else np.iinfo(dtype).max if np.dtype(dtype).kind != "f" else 1000
    return np.random.default_rng(0).integers(0, top, shape).astype(dtype)


def unchanged(source, output):
    assert main(["denoise", str(source), "-o", str(output), "--lam", "0"]) == 0
    return tv.read(output)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_png_keeps_depth_and_channels(tmp_path, dtype, channels, suffix):
    image = pixels(dtype, 6, 9, *channels)
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(image))
    assert_array_equal(tv.read(tmp_path / "in.png"), image, strict=True)
    assert_array_equal(
        unchanged(tmp_path / "in.png", tmp_path / f"out{suffix}"), image, strict=True
    )


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (pixels(np.float32, 6, 9) / 7, {}),
        (pixels(np.int16, 6, 9), {"byteorder": ">", "compression": "lzw"}),
        (pixels(bool, 6, 9), {}),
        (pixels(np.uint8, 3, 6, 4), {"photometric": "minisblack"}),
        (pixels(np.uint16, 2, 6, 9, 3), {"photometric": "rgb"}),
    ],
)
def test_tiff(tmp_path, image, options):
    tifffile.imwrite(tmp_path / "in.tif", image, **options)
    assert_array_equal(unchanged(tmp_path / "in.tif", tmp_path / "out.tif"), image, strict=True)
    with (
        tifffile.TiffFile(tmp_path / "in.tif") as before,
        tifffile.TiffFile(tmp_path / "out.tif") as after,
    ):
        assert [page.photometric for page in before.pages] == [
            page.photometric for page in after.pages
        ]


def test_tiff_planes_pages_and_no_data(tmp_path):
    file, image = tmp_path / "in.tif", pixels(np.uint8, 3, 6, 9)
    tifffile.imwrite(file, image, photometric="rgb", planarconfig="separate")
    assert_array_equal(tv.read(file), image.transpose(1, 2, 0))
    tifffile.imwrite(
        file,
        np.array([[1, -9999], [3, 4]], "i2"),
        extratags=[(42113, "s", 0, "-9999")],
        append=True,
    )
    with pytest.raises(ValueError, match="--page"):
        tv.read(file)
    assert_array_equal(tv.read(file, page=1), [[1, np.nan], [3, 4]])


def test_one_bit_and_palette(tmp_path):
    bits = pixels(bool, 6, 9)
    Image.fromarray(bits).save(tmp_path / "bits.png")
    assert_array_equal(unchanged(tmp_path / "bits.png", tmp_path / "out.png"), bits, strict=True)
    palette = Image.fromarray(pixels(np.uint8, 6, 9, 3)).quantize(5)
    for name in ("palette.png", "palette.tif"):
        palette.save(tmp_path / name)
        assert_array_equal(tv.read(tmp_path / name), palette.convert("RGB"))
    palette.save(tmp_path / "clear.png", transparency=0)
    assert_array_equal(tv.read(tmp_path / "clear.png")[..., 3] == 0, np.array(palette) == 0)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["in.jpg", "in.png", "in.tif"])
def test_orientation(tmp_path, orientation, name):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(pixels(np.uint8, 8, 16, 3)).save(tmp_path / name, exif=exif)
    with Image.open(tmp_path / name) as stored:
        assert_array_equal(tv.read(tmp_path / name), ImageOps.exif_transpose(stored))


@pytest.mark.parametrize(
    "raw",
    [b"P2\n# c\n2 2\n1023\n10 1000\n0 7\n", b"P5 2 2 1023\n" + struct.pack(">4H", 10, 1000, 0, 7)],
)
def test_pgm_keeps_its_units(tmp_path, raw):
    (tmp_path / "in.pgm").write_bytes(raw)
    assert unchanged(tmp_path / "in.pgm", tmp_path / "out.pgm").tolist() == [[10, 1000], [0, 7]]
    assert b"1023" in (tmp_path / "out.pgm").read_bytes()


def test_alpha_passes_through_and_rounding_is_said(tmp_path, capsys):
    image = pixels(np.uint8, 20, 20, 4)
    Image.fromarray(image).save(tmp_path / "in.png")
    assert main(["denoise", str(tmp_path / "in.png"), "-o", str(tmp_path / "out.png")]) == 0
    result = tv.read(tmp_path / "out.png")
    assert_array_equal(result[..., 3], image[..., 3])
    assert_array_equal(
        result[..., :3], np.rint(tv.denoise(image[..., :3], channel_axis=2)).clip(0, 255)
    )
    assert "rounded to uint8" in capsys.readouterr().out


def test_clipping_is_said(tmp_path, capsys):
    np.save(tmp_path / "in.npy", [[-3.0, 100], [200, 260]])
    assert unchanged(tmp_path / "in.npy", tmp_path / "out.png").tolist() == [[0, 100], [200, 255]]
    assert "clipped 2 values" in capsys.readouterr().out


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = chunk(b"IHDR", struct.pack(">2I5B", 10**5, 10**5, 8, 0, 0, 0, 0))
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b""))
    (tmp_path / "a.pgm").write_bytes(b"P5 100000 100000 255\n")
    with (tmp_path / "a.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        )
    for file in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"100,000 x 100,000 cells.*67,108,864"):
            tv.read(file)
    tifffile.imwrite(tmp_path / "a.tif", pixels(np.uint8, 5, 6, 9))
    with pytest.raises(ValueError, match="5 x 6 x 9 cells"):
        tv.read(tmp_path / "a.tif", max_cells=269)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.pgm", "a.npy", "pages.tif"])
@pytest.mark.parametrize("share", [0.01, 0.6])
def test_a_file_cut_short(tmp_path, name, share):
    file, image = tmp_path / name, Image.fromarray(pixels(np.uint8, 50, 50))
    if name == "a.npy":
        np.save(file, image)
    else:
        image.save(
            file, **({"save_all": True, "append_images": [image] * 2} if "pages" in name else {})
        )
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(ValueError, match=name):
        tv.read(file)
