"""A table of records: a row for each observation, and columns of any type under a header."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..._additive.on_disk import DiskFrame
from ..._additive.rows import check_memory
from ..._solvers import progress
from ..options import ReadOptions
from .body import Body
from .cells import Stored, is_number, proven_mark
from .column import Column, read_column
from .columns import position
from .slips import check_second_header, slips
from .text_rows import SEPARATORS, Sheet, lines_of, split_line

_HEADER_LINES = 100  # the number of first lines that are searched for known headings


class Wanted(NamedTuple):
    """The columns to read."""

    columns: Mapping[str, Column | None]
    """What is known of each column, by heading or by number. None leaves a column out."""
    has_others: bool = False
    """Whether all others that have a heading are wanted too."""
    names: Sequence[str] = ()
    """Headings that a model knows, by which the header is found."""
    encoding: str | None = None
    """The encoding of the file that the model was fitted to."""
    is_copied: bool = False
    """Whether to keep the text of every column, for an output that repeats them."""


class Records(NamedTuple):
    """The columns read from a file of records, and how they were read."""

    frame: Any
    """The columns that were asked for."""
    body: Body
    columns: dict[str, Column]
    """How each column was read."""
    decimal: str | None
    """The file's decimal mark, if the user gave it or a cell shows it."""


def text_options(start: bytes, options: ReadOptions, wanted: Wanted) -> ReadOptions:
    """The options, with the separator and header line found from a model's headings."""
    start = start[: start.rfind(b"\n") + 1] or start
    if wanted.encoding and not options.encoding and "\ufffd" in start.decode(errors="replace"):
        options = replace(options, encoding=wanted.encoding)
    if not wanted.names or options.sep or options.skip or b"\0" in start:
        return options
    for skip, line in enumerate(lines_of(start, options, [])[:_HEADER_LINES]):
        for separator in SEPARATORS:
            if _has_names(split_line(line, separator), wanted.names):
                return replace(options, sep=separator, skip=skip)
    return options


def _has_names(cells: list[str], names: Sequence[str]) -> bool:
    return {name.casefold() for name in names} <= {cell.casefold() for cell in cells}


def records_body(sheet: Sheet, names: Sequence[str]) -> Body:
    """Split a sheet into header and body.

    The header is the row with these names, or else the first full one.
    No cell is moved or filled: an empty one is missing.
    """
    rows = [row for row in sheet.rows if any(row.cells) and not row.cells[0].startswith("# ")]
    if not rows:
        raise ValueError("it is empty")
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    used = max(sum(map(bool, row.cells)) for row in rows[:200])

    def is_remark(cells: list[str]) -> bool:
        return used > 2 and sum(map(bool, cells)) == 1 and bool(cells[0])

    start = next(i for i, row in enumerate(rows) if 2 * sum(map(bool, row.cells)) > used)
    named = (
        i for i, row in enumerate(rows[:_HEADER_LINES]) if names and _has_names(row.cells, names)
    )
    start, stop = next(named, start), len(rows)
    # A row to predict may have only its first cell filled, and is then not a remark.
    has_remarks = not names or _has_names(list(names), rows[start].cells[:1])
    while stop > start + 1 and is_remark(last := rows[stop - 1].cells) and " " in last[0]:
        if not has_remarks and len(last) == len(rows[start].cells):
            break
        stop -= 1
    header, body = rows[start].cells, rows[start + 1 : stop]
    if width == 1:  # an empty line is a missing value
        inside = range(rows[start].line + 1, rows[stop - 1].line + 1)
        body = [row._replace(cells=row.cells or [""]) for row in sheet.rows if row.line in inside]
    if body and all(row.cells[len(header) :] == [""] for row in body):  # a separator ends each row
        body = [row._replace(cells=row.cells[:-1]) for row in body]
    elif len(header) == width - 1:  # R omits the heading of the row names
        header = ["", *header]
    if not body:
        raise ValueError("it has a header and no data")
    for line, cells in body:
        if len(cells) != len(header):
            raise ValueError(
                f"line {line} has {len(cells)} cells where the header has {len(header)}: "
                "mend it, or set --sep or --skip"
            )
        if cells == header:
            raise ValueError(f"line {line} repeats the header: remove it")
    if left_out := [str(row.line) for row in (*rows[:start], *rows[stop:])]:
        sheet.notes.append(f"left out as titles or remarks: line {', '.join(left_out[:8])}")
    return Body(sheet, header, body, list(range(len(header))))


def records_of(body: Body, options: ReadOptions, wanted: Wanted) -> Records:
    import pandas as pd

    asked = {position(body, name): column for name, column in wanted.columns.items()}
    if wanted.has_others:
        asked = dict.fromkeys(filter(body.name, range(body.width)), Column()) | asked
    known = {place: column for place, column in asked.items() if column is not None}
    check_second_header(body, [place for place, own in known.items() if not own.kind], options)
    cells = (cell for place in range(body.width) for cell in body.top[place])
    proven = proven_mark(
        [cell for cell in cells if is_number(cell) and not isinstance(cell, Stored)]
    )
    if body.is_large:
        check_memory((len(body), len(known)), 2 * len(known), 0, 0)
    values: Any = DiskFrame(len(body)) if body.is_large else {}
    columns = {}
    for place, column in known.items():
        position(body, name := body.name(place))  # it refuses a heading that two columns share
        # Use the decimal mark that any column shows, unless the fit settled this column's.
        is_settled = column.keeps_its_mark(body)
        own = replace(options, decimal=options.decimal or (None if is_settled else proven))
        values[name], columns[name] = read_column(body, place, column, own)
        if body.is_large:
            body.forget()
            progress.advance()
    frame = values if body.is_large else pd.DataFrame(values)
    if not wanted.names:
        body.sheet.notes += slips(
            body, frame, [body.name(p) for p, c in known.items() if not c.kind]
        )
    return Records(frame, body, columns, options.decimal or proven)
