"""Reading a user's file, whatever its kind."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._maths import checks
from .atomic import FileName
from .content import Picture, Table
from .images.read import image_reader
from .options import MAX_CELLS, ReadOptions
from .tables.build import build_table
from .tables.text_rows import read_rows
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
) -> Any:
    """Read a table as a labelled DataFrame, or an image or NPY file as an array.

    An image keeps its type and units and is turned upright. Its axes are (page, row, column,
    channel), less those of a lone page or channel. The layout of a table is detected; where it
    is ambiguous, a ValueError names the option that settles it, in its command-line spelling.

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
        A larger image or table is refused before it is loaded. Channels count once.
    """
    options = ReadOptions(
        long=listed(long),
        wide=wide,
        header=header,
        labels=() if labels == "none" else listed(labels),
        columns=listed(columns),
        missing=listed(missing),
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        dates=dates,
        skip=checks.whole(skip, "skip", least=0),
        sheet=sheet,
        page=None if page is None else checks.whole(page, "page", least=0),
        max_cells=checks.whole(max_cells, "max_cells"),
    )
    content = read_content(file, options)
    if isinstance(content, Table):
        for note in content.notes:
            if not note.startswith("left out as titles"):
                warnings.warn(f"{file}: {note}", ReadWarning, stacklevel=2)
        return content.to_frame()
    if content.nodata is not None:
        return content.squeezed(content.with_planes(content.planes()))
    return content.squeezed(content.pixels)


def listed(names: _Names | None) -> tuple[str, ...] | None:
    if names is None:
        return None
    items: Any = str(names).split(",") if np.ndim(names) == 0 else names
    return tuple(str(item).strip() for item in items)


def read_content(file: FileName, options: ReadOptions) -> Picture | Table:
    path = Path(file)
    with path.open("rb") as stream:
        start = stream.read(4096)
    with _naming(path):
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
            if path.suffix.lower() not in (".xlsx", ".xlsm"):
                raise ValueError("it is a zip archive: unpack it, or open a saved result with load")
            return build_table(read_sheet(path, options), options)
        return build_table(read_rows(path.read_bytes(), options), options)


class _Raise(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            raise ValueError(f"it is damaged ({record.getMessage()})")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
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
