"""Writing pixels in the units, depth and alpha that they came with."""

import struct
import zlib
from typing import Any, BinaryIO

import numpy as np
import numpy.typing as npt

from ..._maths.compiled import Floats
from ..content import Picture
from .tiff_write import write_tiff

TIFF, JPEG, NETPBM = (".tif", ".tiff"), (".jpg", ".jpeg"), (".pgm", ".ppm", ".pnm")
SUFFIXES = (".png", *TIFF, *JPEG, *NETPBM)


def stored_type(picture: Picture, suffix: str) -> np.dtype[Any]:
    """The type in which a format will hold this picture. Raises if it cannot hold it."""
    dtype, (pages, _, _, channels) = picture.pixels.dtype.newbyteorder("="), picture.pixels.shape
    if suffix in TIFF:
        return dtype
    cannot = None
    if dtype.kind != "b" and dtype not in (np.uint8, np.uint16):
        low, high = np.nanmin(picture.pixels).item(), np.nanmax(picture.pixels).item()
        if high - low < 8 or low < -high or high > 1.5 * 65535:
            cannot = f"values from {low:.3g} to {high:.3g}"
        dtype = np.dtype(np.uint8 if high < 1.5 * 255 else np.uint16)  # noise overshoots 255
    if pages > 1:
        cannot = f"{pages} pages"
    elif picture.alpha and suffix != ".png":
        cannot = "an alpha channel"
    elif picture.n_colours not in {".pgm": (1,), ".ppm": (3,)}.get(suffix, (1, 3)):
        cannot = f"{channels} channel{'s' * (channels > 1)}"
    elif suffix in JPEG and dtype == np.uint16:
        cannot = "16 bits"
    if cannot:
        raise ValueError(f"a {suffix} file cannot hold {cannot}: write .tif or .npy")
    return dtype


def write_image(stream: BinaryIO, suffix: str, picture: Picture, pixels: Floats) -> list[str]:
    """Write `pixels` in place of the picture's own, and return notes on what was lost."""
    dtype, holes, maxval, notes = stored_type(picture, suffix), np.isnan(pixels), picture.maxval, []
    colours = pixels[..., : picture.n_colours]
    if picture.premultiplied and suffix not in TIFF:
        alpha = pixels[..., -1:]
        colours *= np.divide(
            maxval or np.iinfo(dtype).max, alpha, np.zeros_like(alpha), where=alpha > 0
        )
    if maxval and picture.packed and suffix not in NETPBM:
        pixels *= np.iinfo(dtype).max / maxval
        notes, maxval = [f"stretched from 0 to {maxval} to the range of {dtype}"], None
    marked = dtype.kind == "f" or picture.nodata is not None
    mark = np.nan if picture.nodata is None and marked else picture.nodata or 0
    stored, rounded = _quantised(np.where(holes, 0, pixels), dtype, maxval)
    if picture.nodata is not None and dtype.kind in "iu" and suffix in TIFF:
        taken = stored[..., : picture.n_colours] == mark  # a fitted value must not read as missing
        stored[..., : picture.n_colours][taken] = mark + (1 if mark < np.iinfo(dtype).max else -1)
    if holes.any():
        stored[holes] = mark
    notes += rounded
    if suffix in TIFF:
        masked = None if marked or not holes.any() else holes.any(axis=3)
        return notes + write_tiff(stream, picture, stored, masked)
    page = stored[0]
    white = maxval or (1 if dtype.kind == "b" else np.iinfo(dtype).max)
    if picture.white_is_zero:
        page[..., : picture.n_colours] = (white - page[..., : picture.n_colours]).astype(dtype)
        notes.append("inverted, since this format has no white-is-zero setting")
    if suffix in NETPBM:
        rows, cols, channels = page.shape
        stream.write(f"P{5 if channels == 1 else 6}\n{cols} {rows}\n{white}\n".encode())
        stream.write(page.astype(">u2" if white > 255 else "u1").tobytes())
        return notes
    page = np.ascontiguousarray(page[..., 0] if page.shape[2] == 1 else page)
    if dtype == np.uint16 and page.ndim == 3:  # which Pillow cannot write
        import imagecodecs

        stream.write(_with_chunks(bytes(imagecodecs.png_encode(page)), picture))
        return notes
    from PIL import Image

    settings: dict[str, Any] = {"format": "PNG"}
    if suffix in JPEG:
        settings = {"format": "JPEG", "quality": 95, "subsampling": 0}
        notes.append("JPEG compression changes the values: write .png or .tif to keep them")
    settings |= {"dpi": picture.dpi} if picture.dpi else {}
    Image.fromarray(page).save(stream, icc_profile=picture.profile, **settings)
    return notes


def lost(picture: Picture, suffix: str) -> list[str]:
    """The names of the metadata that an output in this format does not keep."""
    names = [*picture.dropped, *(() if suffix in TIFF else picture.tiff)]
    names += ["the no-data value"] * (picture.nodata is not None and suffix not in TIFF)
    if suffix not in (".png", *TIFF, *JPEG):
        names += ["the resolution"] * bool(picture.dpi) + ["the colour profile"] * bool(
            picture.profile
        )
    return names


def _with_chunks(png: bytes, picture: Picture) -> bytes:
    """The PNG with its colour profile and resolution inserted after the 33-byte header."""
    chunks = []
    if picture.profile:
        chunks.append(b"iCCPprofile\0\0" + zlib.compress(picture.profile))
    if picture.dpi:
        chunks.append(b"pHYs" + struct.pack(">IIB", *(round(d / 0.0254) for d in picture.dpi), 1))
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return png[:33] + b"".join(framed) + png[33:]


def _quantised(
    pixels: Floats, dtype: np.dtype[Any], maxval: int | None
) -> tuple[npt.NDArray[Any], list[str]]:
    if dtype.kind == "f":
        return pixels.astype(dtype), []
    low, high = (
        (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, maxval or np.iinfo(dtype).max)
    )
    whole, notes = np.rint(pixels), []
    if np.abs(whole - pixels).max() > 1e-6:
        kind = "1 bit" if dtype.kind == "b" else dtype
        notes.append(f"rounded to {kind}: write .npy to keep the fractions")
    if clipped := np.count_nonzero((whole < low) | (whole > high)):
        notes.append(f"clipped {clipped:,} values to the range {low} to {high}")
    return np.clip(whole, low, high).astype(dtype), notes
