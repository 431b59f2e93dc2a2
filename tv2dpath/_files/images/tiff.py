"""Reading TIFF files, with their stacks, masks, colour spaces and metadata."""

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from ..content import Picture
from ..options import ReadOptions
from ..tables.cells import any_number

NODATA, _GDAL = 42113, 42112
_PLACE = (33550, 33922, 34264, 34735, 34736, 34737, 50844)  # GeoTIFF's tags, and RPC coefficients
_STALE = re.compile(r'\s*<Item [^>]*(?:IMAGE_STRUCTURE|name="STATISTICS_)[^>]*>[^<]*</Item>')
_FAX, _JPEG, _LERC = (2, 3, 4), (6, 7), 34887
INCH, _CENTIMETRE, _PALETTE = 2, 3, 3
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames")
_OME_FACTS = re.compile(r"(PhysicalSize[XYZ]|TimeIncrement)(Unit)?")
_OTHER = {270: "the description", 700: "XMP", 34665: "EXIF", 34853: "GPS", 330: "the overviews"}


def read_tiff(path: Path, options: ReadOptions) -> tuple[Picture, int]:
    """The picture as it is stored, and its orientation."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        _check_whole(tiff)
        series: list[Any] = [
            s for s in tiff.series if not (s.keyframe.is_reduced or s.keyframe.is_mask)
        ]
        if not series:
            raise ValueError("this TIFF holds no image")
        counts = [math.prod(s.shape) // math.prod(s.keyframe.shape) for s in series]
        chosen = [
            (s, index)
            for s, count in zip(series, counts, strict=True)
            for index in range(min(count, options.max_cells))
        ]
        chosen = [chosen[index] for index in options.pages(len(chosen))]
        used = list({id(s): s for s, _ in chosen}.values())
        first = used[0].keyframe
        if len({(s.keyframe.shape, s.dtype, s.keyframe.photometric) for s in used}) > 1:
            raise ValueError(
                f"its {len(chosen)} pages differ in size or type: pick one with --page"
            )
        one = options.page is not None and not used[0].is_truncated
        pages = 1 if one else sum(math.prod(s.shape) // math.prod(first.shape) for s in used)
        options.check_image(
            pages * first.imagedepth, first.imagelength, first.imagewidth, first.samplesperpixel
        )
        stacks = (
            [_page(path, chosen[0][0][chosen[0][1]].aspage())]
            if one
            else [_series(path, s) for s in used]
        )
        # `shaped` is (separate samples, depth, rows, columns, interleaved samples).
        stack = np.concatenate([each.reshape(-1, *first.shaped) for each in stacks])
        stack = stack[[chosen[0][1]]] if options.page is not None and not one else stack
        pixels = stack.transpose(0, 2, 3, 4, 1, 5).reshape(
            -1, *first.shaped[2:4], first.samplesperpixel
        )
        picture = Picture(
            pixels, profile=first.iccprofile, missing=_masked(tiff, first, len(pixels))
        )
        _read_nodata(picture, first)
        picture = _coloured(picture, first)
        _keep_metadata(
            picture, tiff, used[0] if len(series) == 1 and options.page is None else None, first
        )
        return picture, int(first.tags.valueof(274, 1))


def _check_whole(tiff: Any) -> None:
    """Refuse a TIFF whose chain of pages is broken.

    tifffile only logs this, and its logger may be silenced.
    """
    count, place, size = len(tiff.pages), tiff.pages.next_page_offset, tiff.tiff.offsetsize
    tiff.filehandle.seek(place or 0)
    if place is not None and struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(size))[0]:
        raise ValueError(f"it is damaged or cut short: its pages break off after {count}")


def _series(path: Path, series: Any) -> npt.NDArray[Any]:
    if any(page is None for page in series):
        raise ValueError("some of its pages are in other files, or are lost")
    if _is_awkward(series.keyframe):
        return np.stack([_page(path, page.aspage()) for page in series])
    return np.asarray(series.asarray())


def _is_awkward(page: Any) -> bool:
    return page.compression in _FAX or (page.compression in _JPEG and page.shaped[0] > 1)


def _page(path: Path, page: Any) -> npt.NDArray[Any]:
    if not _is_awkward(page):
        return np.asarray(page.asarray())
    # Some releases of tifffile and its codecs cannot decode these, and Pillow's libtiff can.
    from PIL import TiffImagePlugin

    with TiffImagePlugin.TiffImageFile(path) as image:
        image.seek(page.index)
        image.tag_v2.pop(274, None)
        pixels = np.array(image)
    if pixels.dtype == bool:
        return np.asarray((pixels.view(np.uint8) > 0) ^ (page.photometric == 0))
    return np.moveaxis(pixels, -1, 0)


def _read_nodata(picture: Picture, page: Any) -> None:
    """Apply the no-data tag. Like GDAL, ignore a value that the pixels' type cannot hold."""
    if NODATA not in page.tags:
        return
    text, dtype = str(page.tags[NODATA].value), picture.pixels.dtype
    mark = np.nan if "nan" in text.lower() else any_number(text.strip())
    mark = float(text) if mark is None and "inf" in text.lower() else mark
    if dtype.kind != "f":
        limits = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        mark = (
            mark if mark is not None and mark % 1 == 0 and limits[0] <= mark <= limits[1] else None
        )
    if mark is None:
        picture.notes.append(
            f"no {dtype} pixel can have the no-data value {text}, so none is missing"
        )
    elif page.photometric == _PALETTE:  # the value is an index into the palette, not a colour
        marked = picture.pixels[..., 0] == mark
        picture.missing = marked if picture.missing is None else picture.missing | marked
    else:
        picture.nodata = mark


def _copied(tag: Any) -> tuple[Any, ...]:
    """A tag in the form of tifffile's `extratags`, where non-ASCII text must be bytes."""
    if isinstance(tag.value, str):
        return tag.code, "s", 0, tag.value.encode()
    return tag.code, tag.dtype, tag.count, tag.value


def _coloured(picture: Picture, page: Any) -> Picture:
    name = getattr(page.photometric, "name", str(page.photometric or "MINISBLACK"))  # if no tag
    picture.alpha = any(sample in (1, 2) for sample in page.extrasamples[-1:])
    picture.premultiplied = tuple(page.extrasamples[-1:]) == (1,)
    picture.white_is_zero = "PhotometricInterpretation" in page.tags and name == "MINISWHITE"
    if name == "PALETTE":
        colours = page.colormap.T
        colours = colours >> 8 if colours.max() > 255 else colours
        picture.pixels = colours.astype(np.uint8)[picture.pixels[..., 0].astype(np.intp)]
        picture.alpha = picture.premultiplied = False
        picture.notes.append("palette colours are read as RGB")
    elif name not in ("MINISWHITE", "MINISBLACK", "RGB") and (name, page.compression in _JPEG) != (
        "YCBCR",
        True,
    ):
        name = {"SEPARATED": "CMYK", "YCBCR": "YCbCr"}.get(name, name)
        raise ValueError(f"a {name} TIFF is not supported: convert it to RGB or grey")
    elif 1 < page.bitspersample < 8 * picture.pixels.itemsize and picture.pixels.dtype.kind == "u":
        picture.maxval, picture.packed = 2**page.bitspersample - 1, True
    picture.rgb = name not in ("MINISWHITE", "MINISBLACK")
    return picture


def _masked(tiff: Any, page: Any, pages: int) -> npt.NDArray[np.bool_] | None:
    """The cells that a mask page marks as missing, or the masks inside LERC's blocks."""
    shape = page.imagelength, page.imagewidth
    masks = [
        s
        for s in tiff.series
        if s.keyframe.is_mask and s.keyframe.shape[-2:] == shape and s.keyframe is not page
    ]
    if masks:
        valid = masks[0].asarray().reshape(-1, *shape)
        if len(valid) not in (1, pages):
            raise ValueError("its masks do not match its pages: pick one page in another program")
        return np.broadcast_to(valid == 0, (pages, *shape))
    if page.compression != _LERC or pages > 1:
        return None
    import imagecodecs

    missing, (rows, cols) = (
        np.zeros(shape, dtype=bool),
        (page.tilelength or page.rowsperstrip, page.tilewidth or shape[1]),
    )
    across, down = -(-shape[1] // cols), -(-shape[0] // rows)
    for block, index in tiff.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        if block and (valid := imagecodecs.lerc_decode(block, masks=True)[1]) is not None:
            top, left = rows * (index // across % down), cols * (index % across)
            part = missing[top : top + rows, left : left + cols]
            part |= ~valid.reshape(-1, cols)[: len(part), : part.shape[1]]
    return missing[None] if missing.any() else None


def _keep_metadata(picture: Picture, tiff: Any, series: Any, page: Any) -> None:
    """Store the TIFF's metadata on the picture.

    `series` is None unless the picture is one whole series.
    """
    tags, kept = page.tags, picture.tiff
    if place := [_copied(tag) for tag in tags if tag.code in _PLACE]:
        kept["georeferencing"] = {"extratags": place}
    if "<Item" in (items := _STALE.sub("", tags.valueof(_GDAL, ""))):
        name = (
            "the scale and offset"
            if re.search('role="(scale|offset)"', items)
            else "GDAL's metadata"
        )
        kept[name] = {"extratags": [(_GDAL, "s", 0, items.encode())]}
    if kept or picture.nodata is not None:  # the values are measurements, and not shades of grey
        picture.maxval, picture.packed = None, False
    if "XResolution" in tags and "YResolution" in tags and min(page.resolution) > 0:
        per_inch = {INCH: 1.0, _CENTIMETRE: 2.54}.get(page.resolutionunit)
        if per_inch:
            picture.dpi = page.resolution[0] * per_inch, page.resolution[1] * per_inch
        elif page.resolution != (1, 1):
            kept["the resolution"] = {"resolution": page.resolution, "resolutionunit": 1}
    if series is not None and series.kind in ("imagej", "ome", "shaped") and page.imagedepth == 1:
        axes = series.axes.replace("S", "")[:-2]
        picture.stack = tuple(
            n for n, axis in zip(series.shape, series.axes, strict=True) if axis not in "YXS"
        )
        facts = {"axes": axes + "YX" + "S" * (picture.pixels.shape[3] > 1)}
        if series.kind == "imagej":
            own = {k: v for k, v in tiff.imagej_metadata.items() if k not in _IMAGEJ_LAYOUT}
            kept["ImageJ's axes and units"] = {"imagej": True, "metadata": own | facts}
        elif series.kind == "ome":
            kept["OME's axes and units"] = {
                "ome": True,
                "metadata": _ome_facts(tiff.ome_metadata) | facts,
            }
            picture.dropped.append("OME's other metadata")
        elif len(picture.stack) > 1:
            kept["the stack's axes"] = {"metadata": facts}
    elif tiff.is_imagej or tiff.is_ome:
        picture.dropped.append("the stack's axes and units")
    plain = not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped)
    picture.dropped += [
        name for code, name in _OTHER.items() if code in tags and (plain or code != 270)
    ]


def _ome_facts(text: str) -> dict[str, Any]:
    from xml.etree import ElementTree

    pixels = next(ElementTree.fromstring(text).iterfind(".//{*}Pixels"))
    facts: dict[str, Any] = {k: v for k, v in pixels.attrib.items() if _OME_FACTS.fullmatch(k)}
    names = [channel.get("Name") for channel in pixels.iterfind("{*}Channel")]
    return facts | ({"Channel": {"Name": names}} if names and all(names) else {})
