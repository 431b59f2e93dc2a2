"""Writing pixels in the units, depth and alpha that they came with."""

from typing import Any, BinaryIO

import numpy as np
import numpy.typing as npt

from ..._maths.compiled import Floats
from ..content import Picture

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
    """Write `pixels`, which replace the picture's own. Returns what was lost on the way."""
    dtype = stored_type(picture, suffix)
    stored, notes = _quantised(pixels, dtype, picture.maxval)
    if suffix in TIFF:
        _write_tiff(stream, picture, stored)
        return notes
    page = stored[0]
    white = picture.maxval or (1 if dtype.kind == "b" else np.iinfo(dtype).max)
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

        stream.write(imagecodecs.png_encode(page))
        return notes
    from PIL import Image

    settings: dict[str, Any] = {"format": "PNG"}
    if suffix in JPEG:
        settings = {"format": "JPEG", "quality": 95, "subsampling": 0}
        notes.append("JPEG compression changes the values: write .png or .tif to keep them")
    Image.fromarray(page).save(stream, icc_profile=picture.profile, **settings)
    return notes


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


def _write_tiff(stream: BinaryIO, picture: Picture, stored: npt.NDArray[Any]) -> None:
    import tifffile

    colour = picture.n_colours == 3
    extra = ["unspecified"] * (picture.n_colours - (3 if colour else 1)) + [
        "unassalpha"
    ] * picture.alpha
    tifffile.imwrite(
        stream,
        picture.squeezed(stored),
        photometric="rgb" if colour else "miniswhite" if picture.white_is_zero else "minisblack",
        planarconfig="contig" if stored.shape[3] > 1 else None,
        extrasamples=extra or None,
        iccprofile=picture.profile,
        metadata=None,
    )
