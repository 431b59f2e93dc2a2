"""From an xlsx file to rows of cells."""

import datetime
import re
import warnings
from contextlib import closing
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..options import ReadOptions
from .cells import Percent, Stored, Typed, is_number
from .text_rows import Row, Sheet, clean

_RECALCULATE = "open and save the workbook in a spreadsheet program"
_PERCENT = re.compile(r'(?:"[^"]*"|\\.|[^%"\\])*%')  # a number format, with that sign unquoted
_LONGEST_GAP = 100  # the most consecutive empty rows that are kept, so that a note can report them


@dataclass
class _Markup:
    """What openpyxl leaves out when it reads a sheet row by row."""

    last_row: int = 0
    last_column: int = 0
    merged: list[str] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[int] = field(default_factory=list)
    results: dict[str | None, str] = field(default_factory=dict)
    """The first formula with each kind of stored result: None, "0" or "other"."""


def read_sheet(path: Path, options: ReadOptions) -> Sheet:
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            page = book[_sheet_name(book, options.sheet)]
            markup = _markup(page, options.skip)
            _refuse(markup, options)
            sheet = Sheet(_rows(page, options.skip), None, [])
    if markup.results.keys() == {"0"}:
        text = f"every formula, from {markup.results['0']}, holds 0, as if never calculated"
        sheet.notes.append(f"{text}: {_RECALCULATE}")
    _fill_merged(sheet, markup.merged)
    width = max((len(row.cells) for row in sheet.rows), default=0)
    for row in sheet.rows:
        row.cells.extend([""] * (width - len(row.cells)))
    rows = sorted(set(markup.hidden_rows) & {row.line for row in sheet.rows if any(row.cells)})
    columns = [i for i in markup.hidden_columns if i <= width]
    for what, hidden in (("row", rows), ("column", columns)):
        if hidden:
            sheet.notes.append(
                f"{len(hidden)} hidden {what}(s) are read too, from {what} {hidden[0]}"
            )
    return sheet


def _lines(page: Any) -> Any:
    """Yield each row of a worksheet as a list of text cells."""
    page.reset_dimensions()  # many programs write these wrongly
    for cells in page.iter_rows():
        yield [_as_shown(cell_text(cell.value), cell) for cell in cells]


def _as_shown(text: str, cell: Any) -> str:
    """The cell's text, with the percentage, currency or leading zeros of its number format."""
    if not isinstance(text, Stored) or (form := cell.number_format) == "General":
        return text
    if _PERCENT.match(form):
        return Percent(text)
    if set(form) == {"0"} and text.isdigit() and len(text) < len(form):
        return text.zfill(len(form))
    text.sign = "".join(re.findall("[$€£¥]", form.replace("[$", "["))[:1])
    return text


def _sheet_name(book: Any, wanted: str | None) -> str:
    names = [str(page.title) for page in book.worksheets]
    if wanted is not None:
        if wanted not in names:
            raise ValueError(f"there is no sheet {wanted!r}: it has {', '.join(map(repr, names))}")
        return wanted
    filled = [
        name
        for name in names
        if any(is_number(text) for line in _lines(book[name]) for text in line)
    ]
    if len(filled) > 1:
        raise ValueError(f"it has the sheets {', '.join(map(repr, filled))}: pick one with --sheet")
    return (filled or names)[0]


def _markup(page: Any, skip: int) -> _Markup:
    from openpyxl.utils.cell import coordinate_to_tuple

    found, line = _Markup(), 0
    with page._get_source() as source:
        for _, element in ElementTree.iterparse(source):
            tag, hidden = element.tag.rpartition("}")[2], element.get("hidden") in ("1", "true")
            if tag == "mergeCell":
                found.merged.append(element.attrib["ref"])
            elif tag == "col" and hidden:
                found.hidden_columns += range(
                    int(element.attrib["min"]), int(element.attrib["max"]) + 1
                )
            elif tag == "row":
                line = int(element.get("r", line + 1))
                found.hidden_rows += [line] * hidden
                filled = [
                    (i, cell) for i, cell in enumerate(element, 1) if len(cell) and line > skip
                ]
                if filled:
                    count, name = filled[-1][0], filled[-1][1].get("r")
                    column = coordinate_to_tuple(name)[1] if name else count
                    found.last_row, found.last_column = line, max(found.last_column, column)
                for _, cell in filled:
                    if cell[0].tag.endswith("}f"):
                        stored = cell.findtext("{*}v") or ("" if cell.get("t") == "str" else None)
                        kind = stored if stored in (None, "0") else "other"
                        found.results.setdefault(kind, cell.get("r", f"row {line}"))
                element.clear()
    return found


def _refuse(markup: _Markup, options: ReadOptions) -> None:
    """Refuse a sheet that is too large, or that has a formula with no stored value.

    Such a formula was never calculated, and must not be read as a missing value.
    """
    try:  # past any titles; two columns may hold labels
        options.check_size(max(markup.last_row - 200, 1), max(markup.last_column - 2, 1))
    except ValueError as error:
        reach = f"row {markup.last_row:,} and column {markup.last_column:,}"
        raise ValueError(
            f"the sheet reaches {reach}, perhaps by a stray cell, and {error}"
        ) from None
    if None in markup.results:
        raise ValueError(
            f"{markup.results[None]} is a formula with no stored value: {_RECALCULATE}"
        )


def _rows(page: Any, skip: int) -> list[Row]:
    rows, gap = [], 0
    for line, values in enumerate(_lines(page), 1):
        cells = values if line > skip else []
        while cells and not cells[-1]:
            cells.pop()
        if (gap := 0 if cells else gap + 1) <= _LONGEST_GAP:
            rows.append(Row(line, cells))
    return rows


def _fill_merged(sheet: Sheet, merged: list[str]) -> None:
    """Copy a vertically merged label to all its rows. Merged headings are handled later."""
    from openpyxl.utils.cell import range_boundaries

    by_line = {row.line: row.cells for row in sheet.rows}
    for left, top, _, bottom in map(range_boundaries, merged):
        if len(by_line.get(top, ())) >= left:
            for line in range(top + 1, min(bottom, sheet.rows[-1].line) + 1):
                # Values lie to the right of a label, and not below a heading or a merged value.
                cells = by_line.get(line, [])
                if any(map(is_number, cells[left:])) and not any(
                    map(is_number, cells[1 : left - 1])
                ):
                    cells[left - 1], sheet.outlined = by_line[top][left - 1], True


def cell_text(value: Any) -> str:
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return Stored(value)
    if value is None or isinstance(value, str):
        return clean(value or "")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    (text := Typed(clean(str(value)))).value = value
    return text
