"""Reading PNG, JPEG, TIFF, PGM and NPY files, in their own units. Sizes are checked first."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..content import Picture
from ..options import ReadOptions
from .tiff import read_tiff

_ORIENTATION_TAG = 274
_NETPBM_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" * 3 + rb"(?:\r\n|\s)")

Reader = Callable[[Path, ReadOptions], Picture]


def image_reader(start: bytes) -> Reader | None:
    """The reader for a file that begins with these bytes, whatever its name says."""
    if start.startswith((b"\x89PNG", b"\xff\xd8\xff")) or re.match(rb"P[14]\s+[\d#]", start):
        return _read_with_pillow
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return _read_tiff
    if start.startswith(b"\x93NUMPY"):
        return _read_npy
    return _read_netpbm if _NETPBM_HEADER.match(start) else None


def _upright(picture: Picture, orientation: int) -> Picture:
    if 2 <= orientation <= 8:
        down = -1 if orientation in (3, 4, 7, 8) else 1
        across = -1 if orientation in (2, 3, 6, 7) else 1

        def turned(cells: Any) -> Any:
            cells = cells.swapaxes(1, 2) if orientation >= 5 else cells
            return np.ascontiguousarray(cells[:, ::down, ::across])

        picture.pixels = turned(picture.pixels)
        picture.missing = None if picture.missing is None else turned(picture.missing)
        if picture.dpi and orientation >= 5:
            picture.dpi = picture.dpi[::-1]
        picture.dropped += [
            n for n in ("georeferencing", "the resolution") if picture.tiff.pop(n, None)
        ]
        picture.turned = True
        picture.notes.append(f"turned upright from orientation {orientation}")
    return picture


def _read_with_pillow(path: Path, options: ReadOptions) -> Picture:
    from PIL import JpegImagePlugin, PngImagePlugin, PpmImagePlugin

    with path.open("rb") as stream:
        start = stream.read(26)
        stream.seek(0)
        # These classes, unlike Image.open, do not apply Pillow's own size limit.
        opener = {0x89: PngImagePlugin.PngImageFile, 0xFF: JpegImagePlugin.JpegImageFile}
        image: Any = opener.get(start[0], PpmImagePlugin.PpmImageFile)(stream)
        pages = options.pages(getattr(image, "n_frames", 1))
        options.check_image(len(pages), image.height, image.width)
        mode, notes = image.mode, []
        if mode in ("P", "CMYK"):
            notes.append(f"{'palette' if mode == 'P' else mode} colours are read as RGB")
            mode = "RGB"
        if "transparency" in image.info and mode in ("1", "L", "RGB"):
            mode = "RGBA" if mode == "RGB" else "LA"
        if image.format == "PNG" and start[24] == 16:  # Pillow would cut colour to 8 bits
            import imagecodecs

            if getattr(image, "n_frames", 1) > 1:
                raise ValueError("an animated 16-bit PNG is not supported: save it as TIFF")
            frames = [imagecodecs.png_decode(path.read_bytes())]
        else:
            frames = []
            for page in pages:
                image.seek(page)
                frames.append(np.array(image if mode == image.mode else image.convert(mode)))
            if image.format == "PNG" and image.mode == "L" and start[24] < 8:
                notes.append(f"{start[24]}-bit grey is read on a scale of 0 to 255")
        pixels = np.stack([np.atleast_3d(frame) for frame in frames])
        profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
        picture = Picture(pixels, alpha=pixels.shape[3] in (2, 4), profile=profile, notes=notes)
        if min(dpi := image.info.get("dpi", (0, 0))) > 0:
            picture.dpi = float(dpi[0]), float(dpi[1])
        others = {
            "EXIF": image.getexif().keys() - {_ORIENTATION_TAG},
            "XMP": image.info.get("xmp"),
            "gamma": image.info.get("gamma"),
        }
        picture.dropped = [name for name, present in others.items() if present]
        if picture.pixels.dtype == bool:  # Pillow stores True as 255
            picture.pixels = picture.pixels.view(np.uint8) > 0
        return _upright(picture, int(image.getexif().get(_ORIENTATION_TAG, 1)))


def _read_tiff(path: Path, options: ReadOptions) -> Picture:
    return _upright(*read_tiff(path, options))


def _read_netpbm(path: Path, options: ReadOptions) -> Picture:
    """Read a PGM or PPM file. Pillow would rescale it unless its maxval is 255 or 65535."""
    with path.open("rb") as stream:
        header = _NETPBM_HEADER.match(stream.read(4096))
        assert header is not None
        kind, cols, rows, maxval = map(int, header.groups())
        options.check_size(rows, cols)
        if not 0 < maxval < 65536:
            raise ValueError(f"its largest value, {maxval}, is outside 1 to 65535")
        shape, dtype = (1, rows, cols, 3 if kind in (3, 6) else 1), np.min_scalar_type(maxval)
        count, stored = rows * cols * shape[3], dtype.newbyteorder(">")
        start = header.end()
        if header[0].endswith(b"\r\n") and path.stat().st_size - start < count * dtype.itemsize:
            start -= kind > 3  # the line feed is already a pixel
        stream.seek(start)
        if kind > 3:
            values = np.fromfile(stream, stored, count)
        else:
            values = np.array(re.sub(rb"#[^\r\n]*", b"", stream.read()).split(), dtype=np.int64)
    if values.size != count or values.min(initial=0) < 0 or values.max(initial=0) > maxval:
        raise ValueError(f"it should hold {count} values from 0 to {maxval}: is it cut short?")
    options.pages(1)
    return Picture(values.astype(dtype).reshape(shape), maxval=maxval)


def _read_npy(path: Path, options: ReadOptions) -> Picture:
    with path.open("rb") as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
    if dtype.kind not in "biuf":
        raise ValueError(f"it holds {dtype} values, not real numbers")
    if len(shape) not in (1, 2, 3) or 0 in shape:
        raise ValueError(
            f"it holds an array of shape {shape}, not a 1-D, 2-D or 3-D one with cells"
        )
    colour = len(shape) == 3 and shape[2] <= 4 < min(shape[:2])
    options.check_size(*(shape[:2] if colour else shape))
    array = np.load(path, allow_pickle=False)
    if len(shape) == 1:
        return Picture(array[None, :, None, None], is_series=True)
    if colour:
        return Picture(array[None], notes=["the last axis is read as channels"])
    pages = array.reshape(-1, *shape[-2:], 1)
    notes = ["the first axis is read as pages"] * (len(shape) == 3)
    return Picture(pages[options.pages(len(pages))], notes=notes)
