"""From an xlsx file to rows of cells."""

import datetime
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

from ..options import ReadOptions
from .cells import Stored, is_number
from .text_rows import Row, Sheet, clean


def read_sheet(path: Path, options: ReadOptions) -> Sheet:
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            name = _sheet_name(book, options.sheet)
            rows = _rows(book[name], options)
        with closing(openpyxl.load_workbook(stream, read_only=True)) as book:
            _refuse_unevaluated(book[name], rows, options.skip)
    width = max((len(row.cells) for row in rows), default=0)
    return Sheet([Row(line, cells + [""] * (width - len(cells))) for line, cells in rows], None, [])


def _lines(sheet: Any) -> Any:
    sheet.reset_dimensions()  # many programs write these wrongly
    return sheet.iter_rows(values_only=True)


def _sheet_name(book: Any, wanted: str | None) -> str:
    names = [str(sheet.title) for sheet in book.worksheets]
    if wanted is not None:
        if wanted not in names:
            raise ValueError(f"there is no sheet {wanted!r}: it has {', '.join(map(repr, names))}")
        return wanted
    filled = [
        name
        for name in names
        if any(is_number(_text(value)) for line in _lines(book[name]) for value in line)
    ]
    if len(filled) > 1:
        raise ValueError(f"it has the sheets {', '.join(map(repr, filled))}: pick one with --sheet")
    return (filled or names)[0]


def _rows(sheet: Any, options: ReadOptions) -> list[Row]:
    rows, count = [], 0
    for line, values in enumerate(_lines(sheet), 1):
        cells = [_text(value) for value in values] if line > options.skip else []
        while cells and not cells[-1]:
            cells.pop()
        if cells and line > 200:  # past any titles; two columns may hold labels
            count += 1 if options.long or options.columns else max(len(cells) - 2, 1)
            options.check_size(count)
        rows.append(Row(line, cells))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else clean(str(value))


def _refuse_unevaluated(sheet: Any, rows: list[Row], skip: int) -> None:
    """A formula that no spreadsheet program has run has no value, and is not a missing one."""
    blank = []
    for (line, cells), formulas in zip(rows, _lines(sheet), strict=True):
        for column, formula in enumerate(formulas if line > skip else ()):
            if isinstance(formula, str) and formula.startswith("="):
                if column < len(cells) and cells[column] not in ("", formula):
                    return  # the workbook has been evaluated, so a blank is a formula's result
                if column >= len(cells) or not cells[column]:
                    blank.append((line, column + 1))
    if blank:
        raise ValueError(
            f"row {blank[0][0]}, column {blank[0][1]} is a formula with no stored value: "
            "open and save the workbook in a spreadsheet program"
        )
