"""Reading a user's file, whatever its kind."""

import logging
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from .atomic import FileName
from .content import Picture, Table
from .images.read import image_reader
from .options import MAX_CELLS, ReadOptions
from .source import readable
from .tables import esri
from .tables.build import build_table
from .tables.fast import fast_body
from .tables.layout import find_body
from .tables.names import names_like
from .tables.text_rows import decode, read_rows
from .tables.workbook import read_sheet

_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".pgm", ".ppm", ".npy")
_Names = str | int | Sequence[str | int | float]


class ReadWarning(UserWarning):
    """Something about how a file was read that its owner should check."""


def read(
    file: FileName,
    *,
    long: _Names | None = None,
    wide: bool = False,
    header: bool | None = None,
    labels: _Names | None = None,
    columns: _Names | None = None,
    missing: _Names | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dates: str | None = None,
    skip: int = 0,
    sheet: str | None = None,
    page: int | None = None,
    max_cells: int = MAX_CELLS,
    where: str | Mapping[str | int, Any] | None = None,
    fold: _Names | None = None,
    gaps: str | None = None,
) -> Any:
    """Read a table as a labelled DataFrame, or an image or NPY file as an array.

    `file` may be a pipe, or ``"-"`` for standard input. An image keeps its type and units
    and is turned upright. Its axes are (page, row, column, channel), less those of a lone page or
    channel. The layout of a table is detected; where it is ambiguous,
    a ValueError names the option that settles it, in its command-line spelling.

    Columns are given by heading or by number from 1, in a list or with commas between them.

    Parameters
    ----------
    long, wide
        The ROW, COL and VALUE columns of a long table; or that the table is wide.
    header
        Whether the first row holds column labels.
    labels, columns
        A wide table's label columns (``"none"`` for none) and value columns, with ranges such as
        ``"Jan:Dec"``.
    missing
        Marks for a missing value, beyond the usual ones.
    sep, decimal, encoding
        The separator, the decimal mark and the text encoding.
    dates
        ``"dmy"`` or ``"mdy"``, to order labels such as 01/02/2024.
    skip
        Lines to ignore at the top.
    sheet, page
        A workbook's sheet by name; an image's page by number from 0.
    max_cells
        A larger image or table is refused before it is loaded. Up to four channels count once.
    where
        Keep one group of rows: ``{"sex": "male"}``, or ``"sex=male"``.
    fold
        Lay a dated series out as ``"day,hour"``, ``"week,day"``, ``"year,month"``, ``"year,week"``
        or ``"year,day"``. `labels` and `columns` name its times and its values, if need be.
    gaps
        Where regular labels skip some: ``"fill"`` inserts those as missing, and ``"keep"`` accepts
        the gap without a warning.
    """
    content = read_content(file, ReadOptions.checked(locals()))
    if isinstance(content, Table):
        for note in content.notes:
            if not note.startswith("left out as titles"):
                warnings.warn(f"{file}: {note}", ReadWarning, stacklevel=2)
        return content.to_frame()
    if content.nodata is not None or content.missing is not None:
        return content.squeezed(content.with_planes(content.planes()))
    return content.squeezed(content.pixels)


def read_content(file: FileName, options: ReadOptions) -> Picture | Table:
    with readable(file) as path, _naming(file):
        with path.open("rb") as stream:
            start = stream.read(4096)
        if reader := image_reader(start):
            picture = reader(path, options)
            if picture.pixels.dtype.kind not in "biuf" or picture.pixels.size == 0:
                raise ValueError(f"it holds no real numbers, but {picture.pixels.dtype} values")
            return picture
        if not start:
            raise ValueError("it is empty")
        if path.suffix.lower() in _IMAGE_SUFFIXES:
            raise ValueError(f"it is not a valid {path.suffix[1:].upper()} file")
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or encrypted Excel file: save it as xlsx or CSV")
        if start.startswith(b"PK\3\4"):
            with zipfile.ZipFile(path) as archive:
                if "xl/workbook.xml" not in archive.namelist() and path.suffix.lower() not in (
                    ".xlsx",
                    ".xlsm",
                ):
                    raise ValueError(
                        "it is a zip archive: unpack it, or open a saved result with load"
                    )
            return build_table(find_body(read_sheet(path, options), options), options)
        if esri.is_grid(start):
            return esri.read_grid(decode(path.read_bytes(), options, []), options)
        with suppress(ValueError):
            return build_table(fast_body(path, options), options)
        return build_table(find_body(read_rows(path.read_bytes(), options), options), options)


def read_names(file: FileName, like: Table, options: ReadOptions) -> Any:
    """A table of text, in the layout of another."""
    with readable(file) as path, _naming(file):
        raw = path.read_bytes()
        if raw.startswith(b"PK\3\4"):
            return names_like(read_sheet(path, options), like)
        # With no number to go by, the separator is the commonest candidate.
        separator = options.sep or max("\t;,|", key=(text := decode(raw, options, [])).count)
        separator = separator if options.sep or separator in text else " "
        return names_like(read_rows(raw, replace(options, sep=separator)), like)


class _Raise(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            raise ValueError(f"it is damaged ({record.getMessage()})")


@contextmanager
def _naming(path: FileName) -> Iterator[None]:
    """Put the file's name on any failure. Decoders fail on damaged files in countless ways."""
    # tifffile only logs some damage, such as a lost page, and carries on.
    logger, handler = logging.getLogger("tifffile"), _Raise()
    logger.addHandler(handler)
    try:
        yield
    except MemoryError:
        raise
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:
        raise ValueError(f"{path}: it is damaged or cut short ({error!r})") from error
    finally:
        logger.removeHandler(handler)
