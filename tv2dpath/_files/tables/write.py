"""Writing tables, with every label kept as text."""

import codecs
import csv
import datetime
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np

from ..._maths.compiled import Floats
from ..content import Table
from . import parquet
from .cells import Percent, is_number
from .order import typed

SEPARATORS = {".csv": ",", ".tsv": "\t", ".tab": "\t", ".txt": "\t", ".dat": "\t"}
_DIGITS = 15
_MOVED_BYTES = 2**22
SUFFIXES = (*SEPARATORS, ".xlsx", parquet.SUFFIX)


def check_fits(table: Table, suffix: str) -> None:
    rows, cols = table.values.shape
    rows, cols = (
        (rows * cols, 3 + len(table.others))
        if table.long_names
        else (rows, cols + len(table.row_names))
    )
    if suffix == ".xlsx" and (rows >= 2**20 or cols > 2**14):
        raise ValueError(f"{rows:,} x {cols:,} cells do not fit an .xlsx sheet: write .csv")


def table_rows(
    table: Table, values: Floats, further: Mapping[str, Floats] = {}
) -> Iterator[list[Any]]:
    """New values in the table's layout. A long table gains the absent pairs that have a value.

    It also gets a column for each of `further`, and keeps its own other columns.
    """
    labels = table.rows or [()] * len(values)
    lines = ([x if x == x else None for x in line.tolist()] for line in values)
    if table.long_names is not None and table.present is not None:
        names = [*table.row_names, *table.long_names]
        names = [name or usual for name, usual in zip(names, ("row", "col", "value"), strict=True)]
        added = (f"fit_{name}" if name in (*names, *table.others) else name for name in further)
        yield [*names, *added, *table.others]
        for row, (label, line) in enumerate(zip(labels, lines, strict=True)):
            rest = [
                [x if x == x else None for x in cells[row].tolist()] for cells in further.values()
            ]
            rest += [list(map(_as_written, text[row])) for text in table.others.values()]
            cells = zip(table.present[row], table.cols or (), line, *rest, strict=True)
            yield from ([*label, *each] for had, *each in cells if had or each[1] is not None)
        return
    if table.cols is not None:
        *outer, last = zip(*(c if isinstance(c, tuple) else (c,) for c in table.cols), strict=True)
        yield from ([*[None] * len(table.row_names), *level] for level in outer)
        yield [*table.row_names, *last]
    for label, line in zip(labels, lines, strict=True):
        # A row of empty cells would be read back as no row.
        yield [*label, *line] if label or any(x is not None for x in line) else ["NA"] * len(line)


def _as_written(text: str) -> Any:
    """A number where that gives the same text, so that a workbook can compute with it."""
    value = typed([text])[0] if text else None
    return value if text == str(value) or value is None else text


def frame_rows(frame: Any) -> Iterator[list[Any]]:
    yield list(frame.columns)
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
        yield [" ".join(map(str, cell)) if isinstance(cell, tuple) else cell for cell in row]


def write_rows(
    stream: BinaryIO, suffix: str, rows: Iterable[list[Any]], originals: Mapping[str, Any] = {}
) -> None:
    """Write rows in the format of `suffix`. `originals` are as in `Table.originals`."""
    if suffix == ".xlsx":
        write_workbook(stream, {None: rows})
        return
    if suffix == parquet.SUFFIX:
        import pandas as pd

        header, *body = rows
        parquet.write_parquet(stream, pd.DataFrame(body, columns=header, dtype=object), originals)
        return
    write_text(stream, SEPARATORS[suffix], [rows])


def write_text(stream: BinaryIO, separator: str, batches: Iterable[Iterable[list[Any]]]) -> None:
    """Write delimited UTF-8 text, with the byte order mark that Excel needs if it is not ASCII."""
    is_marked = False
    for rows in batches:
        text = io.StringIO()
        writer = csv.writer(text, delimiter=separator, lineterminator="\n")
        writer.writerows(
            [_guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )
        if not ((content := text.getvalue()).isascii() or is_marked):
            _prepend(stream, codecs.BOM_UTF8)
            is_marked = True
        stream.write(content.encode())


def _prepend(stream: BinaryIO, start: bytes) -> None:
    """Insert bytes at the start of the stream, and leave the position at its new end."""
    size = stream.tell()
    for place in reversed(range(0, size, _MOVED_BYTES)):
        stream.seek(place)
        moved = stream.read(min(_MOVED_BYTES, size - place))
        stream.seek(place + len(start))
        stream.write(moved)
    stream.seek(0)
    stream.write(start)
    stream.seek(size + len(start))


def _guarded(label: str) -> str:
    """The label, after an apostrophe if a spreadsheet would run it as a formula.

    `read` removes the apostrophe.
    """
    risky = label.startswith(("=", "+", "-", "@")) and not (
        is_number(label) or re.fullmatch(r"[-+]([\d.,]*|[Ii]nf)", label)
    )
    return "'" + label if risky else label


def _is_lost(value: Any) -> bool:
    """Whether a spreadsheet cannot hold this value exactly.

    It has 15 digits, no time zones, and no dates before March 1900.
    """
    if isinstance(value, datetime.date) and (value.year, value.month) < (1900, 3):
        return True
    if isinstance(value, int | np.integer | Decimal):
        return sum(map(str.isdigit, str(value).lstrip("-0."))) > _DIGITS
    return getattr(value, "tzinfo", None) is not None


def write_workbook(stream: BinaryIO, sheets: Mapping[str | None, Iterable[list[Any]]]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, KNOWN_TYPES, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)

    def cell_of(value: Any) -> Any:
        """A value as a cell. Infinity is left empty, and text is never taken for a formula."""
        if isinstance(value, float) and math.isinf(value):
            return None
        if isinstance(value, Percent):
            (cell := WriteOnlyCell(sheet, float(value))).number_format = "0.0#%"
            return cell
        if isinstance(value, KNOWN_TYPES) and not (
            isinstance(value, str | bytes) or _is_lost(value)
        ):
            return value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        cell.data_type = "s"
        return cell

    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(map(cell_of, row)))
    book.save(
        whole := io.BytesIO()
    )  # a zip file that fails half-way complains again when collected
    stream.write(whole.getbuffer())
