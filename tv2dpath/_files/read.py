"""Reading a user's file, whatever its kind."""

import logging
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .atomic import FileName
from .content import Picture, Table
from .formats import check_text_size, refuse_known, unpacked
from .images.read import image_reader
from .netcdf.read import is_netcdf, read_netcdf
from .options import MAX_CELLS, PASSED_OVER, ReadOptions, TooLarge
from .sidecars import read_sidecars
from .source import readable
from .tables import esri
from .tables.build import build_table
from .tables.cells import any_number
from .tables.fast import fast_body
from .tables.labels import transposed
from .tables.layout import find_body, second_table
from .tables.names import tables_of_names
from .tables.parquet import read_parquet
from .tables.text_rows import Sheet, decode, read_rows
from .tables.workbook import read_sheet

_BINARY_SUFFIXES = (
    ".nc",
    ".parquet",
    ".png",
    ".jpg",
    ".jpeg",
    ".tif",
    ".tiff",
    ".pgm",
    ".ppm",
    ".npy",
)
_PARQUET, _ZIP = b"PAR1\x15", b"PK\3\4"
_Names = str | int | Sequence[str | int | float]


class ReadWarning(UserWarning):
    """A warning about how a file was read, which the user should check."""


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
    absent: float | None = None,
    variable: str | None = None,
    valid_range: bool = True,
) -> Any:
    r"""Read a table as a labelled DataFrame, or an image or NPY file as an array.

    `file` may be a pipe, or ``"-"`` for standard input. An image keeps its type and units
    and is turned upright. Its axes are (page, row, column, channel), less those of a lone page or
    channel. The layout of a table is detected; where it is ambiguous,
    a ValueError names the option that settles it, in its command-line spelling.

    Columns are given by heading or by number from 1, in a list or with commas between them.

    Parameters
    ----------
    file
        The file's path.
    long, wide
        The ROW, COL and VALUE columns of a long table; or that the table is wide.
    header
        Whether the first row holds column labels.
    labels, columns
        A wide table's label columns (``"none"`` for none) and value columns, with ranges such as
        ``"Jan:Dec"``.
    missing
        Texts or numbers that stand for a missing value, beyond the usual ones.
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
        Keep one group of rows, or one label of a NetCDF dimension:
        ``{"sex": "male"}``, or ``"sex=male"``.
    fold
        Lay a dated series out as ``"day,hour"``, ``"week,day"``, ``"year,month"``, ``"year,week"``
        or ``"year,day"``. `labels` and `columns` name its times and its values, if need be.
    gaps
        Where regular labels skip some: ``"fill"`` inserts those as missing, and ``"keep"`` accepts
        the gap without a warning.
    absent
        The value of the pairs that a long table lacks, such as 0 for counts. By default, missing.
    variable
        The variable to read from a NetCDF file, by name, or as ``"group/name"``.
    valid_range
        With False, values outside a NetCDF variable's valid range are kept.

    Returns
    -------
    DataFrame or ndarray
        A table has NaN in its missing cells. A 1-D variable of a NetCDF file is a Series.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "t.csv")).write_text("Year,Jan,Feb\n2001,1,2\n2002,3,4")
    ...     print(read(file).loc[2002, "Jan"])
    3.0
    """
    content = read_content(file, ReadOptions.checked(locals()))
    for note in content.notes:
        matters = isinstance(content, Table) or content.origin or note.endswith(PASSED_OVER)
        if matters and not (note.startswith("left out as titles") or note.endswith("as a page")):
            warnings.warn(f"{file}: {note}", ReadWarning, stacklevel=2)
    if isinstance(content, Table):
        return content.to_frame().iloc[:, 0] if content.is_series else content.to_frame()
    if content.nodata is not None or content.missing is not None:
        return content.squeezed(content.with_planes(content.planes()))
    return content.squeezed(content.pixels)


def read_content(file: FileName, options: ReadOptions) -> Picture | Table:
    if Path(file).suffix.lower() == ".parquet" and Path(file).is_dir():
        raise ValueError(f"{file}: a folder of Parquet files is not supported: save them as one")
    with readable(file) as packed, naming(file), unpacked(packed, options) as path:
        with path.open("rb") as stream:
            start = stream.read(4096)
        kind = kind_of(path, start)
        passed_over = options.check_for(kind)
        content = _READERS[kind](path, start, options)
    content.notes += passed_over
    if isinstance(content, Picture) or content.grid is not None:
        content.sidecars = read_sidecars(file)
    if isinstance(content, Picture) and content.turned:
        content.dropped += content.sidecars
        content.sidecars = {}
    return content


def kind_of(path: Path, start: bytes) -> str:
    if image_reader(start):
        return "an image"
    if not start:
        raise ValueError("it is empty")
    if is_netcdf(start, path):
        return "a NetCDF file"
    if start.startswith(_PARQUET):
        return "a Parquet file"
    refuse_known(start)
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise ValueError(f"it is not a valid {path.suffix[1:].upper()} file")
    if start.startswith(_ZIP):
        return "a workbook"
    return "an ESRI grid" if esri.is_grid(start) else "a text table"


def _image(path: Path, start: bytes, options: ReadOptions) -> Picture:
    reader = image_reader(start)
    assert reader is not None
    picture = reader(path, options)
    if picture.pixels.dtype.kind not in "biuf" or picture.pixels.size == 0:
        raise ValueError(f"it holds no real numbers, but {picture.pixels.dtype} values")
    if options.missing:
        picture.mark_missing([n for m in options.missing if (n := any_number(m)) is not None])
    return picture


def _parquet(path: Path, start: bytes, options: ReadOptions) -> Table:
    return build_table(read_parquet(path, options), options)


def _workbook(path: Path, start: bytes, options: ReadOptions) -> Table:
    return _from_rows(read_sheet(path, options), options)


def _grid(path: Path, start: bytes, options: ReadOptions) -> Table:
    esri.check_size(start, options)
    return esri.read_grid(decode(path.read_bytes(), options, []), options)


def _text(path: Path, start: bytes, options: ReadOptions) -> Table:
    if path.stat().st_size > 2 * options.max_cells:
        with path.open("rb") as stream:
            check_text_size(iter(lambda: stream.read(2**20), b""), options)
    try:
        return build_table(fast_body(path, options), options)
    except TooLarge:
        raise
    except ValueError:  # fall back on the general reader, for a result or a clear error
        pass
    return _from_rows(read_rows(path.read_bytes(), options), options)


_READERS: dict[str, Callable[[Path, bytes, ReadOptions], Picture | Table]] = {
    "an image": _image,
    "a NetCDF file": read_netcdf,
    "a Parquet file": _parquet,
    "a workbook": _workbook,
    "an ESRI grid": _grid,
    "a text table": _text,
}


def _from_rows(sheet: Sheet, options: ReadOptions) -> Table:
    try:
        return build_table(find_body(sheet, options), options)
    except ValueError as error:
        if cause := second_table(sheet):
            raise cause from error
        raise


def read_names(file: FileName, like: Table, options: ReadOptions) -> list[Table]:
    """The possible readings of a file as a table of text with the shape of `like`."""
    with readable(file) as path, naming(file):
        raw = path.read_bytes()
        if raw.startswith(_PARQUET):
            body = read_parquet(path, options)
            columns = ([body.name(i), *body.cells(i).listed()] for i in range(body.width))
            return tables_of_names(transposed(list(columns)), like.values.shape)
        is_workbook = raw.startswith(_ZIP)
        sheet = (
            read_sheet(path, options) if is_workbook else read_rows(raw, options, has_words=True)
        )
        return tables_of_names([row.cells for row in sheet.rows], like.values.shape)


class _Raise(logging.Handler):
    """A logging handler that turns a logged error into a ValueError."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            raise ValueError(f"it is damaged ({record.getMessage()})")


@contextmanager
def naming(path: FileName) -> Iterator[None]:
    """Prefix any error with the file's name.

    All exception types are caught, since decoders fail on damaged files in many ways.
    """
    # tifffile only logs some damage, such as a lost page, and carries on.
    logger, handler = logging.getLogger("tifffile"), _Raise()
    logger.addHandler(handler)
    try:
        yield
    except MemoryError:
        raise
    except ImportError as error:
        raise ImportError(f"{path}: {error}") from error
    except Exception as error:
        # Our own messages name the cause. Those of a library do not, whatever their class.
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        ours = isinstance(error, ValueError) and frame.f_globals["__name__"].startswith("tv2dpath")
        text = str(error) if ours else f"it is damaged or cut short ({error})"
        raise ValueError(f"{path}: {text}") from error
    finally:
        logger.removeHandler(handler)
