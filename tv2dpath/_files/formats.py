"""Refusing unsupported formats, unpacking compressed files, and importing optional libraries."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from .options import ReadOptions, TooLarge
from .source import temporary_folder

_CHUNK = 2**20
_BYTES_A_CELL = 64  # the most bytes that a table within the size limit is taken to need for a cell
_SPARE_LINES = 1000  # lines allowed beyond the size limit, for titles and remarks
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_AS_CSV, _AS_TIFF, _UNPACK = "save the table as CSV", "convert it to PNG or TIFF", "unpack it first"
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "save it as xlsx or CSV"),
    rb"\x89HDF\r\n": ("an HDF5 file", "save the array as NPY, or if it is NetCDF name it .nc"),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "convert it to NetCDF or TIFF"),
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": (
        "an OpenDocument (.ods) file",
        "save it as xlsx or CSV",
    ),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "save it as Parquet or CSV"),
    rb"SQLite format 3": ("an SQLite database", _AS_CSV),
    rb"MATLAB \d": ("a MATLAB file", _AS_CSV),
    rb"RD[AX][23]\n|X\n\0\0\0": ("an R data file", _AS_CSV),
    rb"<stata_dta>": ("a Stata file", _AS_CSV),
    rb"\$FL[23]": ("an SPSS file", _AS_CSV),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _AS_CSV),
    rb"\x80[\x02-\x05]": ("a Python pickle", _AS_CSV),
    rb"%PDF-": ("a PDF document", _AS_CSV),
    rb"\s*(\[\s*)*\{\s*\"|\s*\[\s*\[": ("a JSON file", _AS_CSV),
    rb"(?i:\s*<(\?xml|!doctype|html))": ("an XML or HTML file", _AS_CSV),
    rb"\0\0\x27\x0a": ("a shapefile", "make a raster of it first"),
    rb"GRIB.{3}[\x01\x02]": ("a GRIB file", "convert it to NetCDF or TIFF"),
    rb"SIMPLE  = ": ("a FITS image", _AS_TIFF),
    rb".{128}DICM": ("a DICOM image", _AS_TIFF),
    rb"GIF8[79]a": ("a GIF image", _AS_TIFF),
    rb"BM.{4}\0{4}": ("a BMP image", _AS_TIFF),
    rb"RIFF.{4}WEBP": ("a WebP image", _AS_TIFF),
    rb"\0\0\0\x0cjP  ": ("a JPEG 2000 image", _AS_TIFF),
    rb"\0.{3}ftyp": ("a HEIF, AVIF or video file", _AS_TIFF),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar": ("a tar archive", _UNPACK),
}
_REFUSED_ZIPS = {
    "xl/workbook.bin": "an xlsb workbook: save it as xlsx or CSV",
    "word/document.xml": f"a Word document: {_AS_CSV}",
    "META-INF/manifest.xml": "an OpenDocument (.ods) file: save it as xlsx or CSV",
    "header.npy": "a saved result: open it with tv2dpath.load",
}


def refuse_known(start: bytes) -> None:
    for pattern, (name, advice) in _REFUSED.items():
        if re.match(pattern, start, re.DOTALL):
            raise ValueError(f"it is {name}, which is not supported: {advice}")


def needs(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        text = (
            f"this format needs {module}: install the {extra!r} extra, or run: pip install {module}"
        )
        raise ImportError(text) from error


@contextmanager
def unpacked(path: Path, options: ReadOptions) -> Iterator[Path]:
    """The file itself, or a temporary copy of the one file that it holds compressed."""
    with path.open("rb") as stream:
        start = stream.read(8)
    opener = next((o for pattern, o in _OPENERS.items() if re.match(pattern, start)), None)
    name = path.stem
    if start.startswith(b"PK\3\4") and (member := _lone_member(path)):
        opener, name = partial(_open_member, member), Path(member).name
    if opener is None:
        yield path
        return
    with temporary_folder() as folder:
        with opener(path) as source, (copy := folder / (name or "table")).open("wb") as target:
            check_text_size(_copied(source, target, options), options)
        yield copy


def check_text_size(chunks: Iterable[bytes], options: ReadOptions) -> None:
    """Refuse text as soon as it is clearly past the size limit, without keeping it in memory."""
    lines = breaks = 0
    separator = None
    narrow = options.long or options.columns or options.labels or options.where
    for chunk in chunks:
        if separator is None:
            binary = chunk.count(0) < len(chunk) / 4 and b"\1" in chunk
            separator = (
                b""
                if binary
                else next((s for s in (b"\t", b";", b"|", b",") if s in chunk[-4096:]), b" ")
            )
        if separator:
            lines += chunk.count(b"\n") or chunk.count(b"\r")
            breaks += len(chunk.split()) if separator == b" " else chunk.count(separator)
        # Two columns may hold labels, and a comma may be part of a number.
        if (
            max(lines - _SPARE_LINES, 0 if narrow else (breaks - 2 * lines) // 2 - _SPARE_LINES)
            > options.max_cells
        ):
            raise _past_the_limit(options)


def _copied(source: IO[bytes], target: IO[bytes], options: ReadOptions) -> Iterator[bytes]:
    while chunk := source.read(_CHUNK):
        if target.tell() > _BYTES_A_CELL * options.max_cells + _CHUNK:
            raise _past_the_limit(options)
        target.write(chunk)
        yield chunk


def _past_the_limit(options: ReadOptions) -> TooLarge:
    return TooLarge(
        f"it holds more than the limit of {options.max_cells:,} cells: raise it with --max-cells"
    )


def _lone_member(path: Path) -> str | None:
    """The name of the only file in a zip archive, or None if the archive is a workbook."""
    with zipfile.ZipFile(path) as archive:
        files = [
            m for m in archive.infolist() if not (m.is_dir() or m.filename.startswith("__MACOSX/"))
        ]
    names = [member.filename for member in files]
    for name in _REFUSED_ZIPS.keys() & names:
        raise ValueError(f"it is {_REFUSED_ZIPS[name]}")
    if "xl/workbook.xml" in names or path.suffix.lower() in (".xlsx", ".xlsm", ".ods"):
        return None
    if len(names) != 1:
        raise ValueError(f"it is a zip archive of {len(names)} files: unpack it, and name one")
    if files[0].flag_bits & 1:
        raise ValueError("it is an encrypted zip archive: unpack it first")
    return names[0]


@contextmanager
def _open_member(name: str, path: Path) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        yield stream
