"""Writing records back with further columns. Each column keeps its values, and has one type."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from ..options import ReadOptions
from . import parquet
from .body import Body
from .cells import Percent, Stored, Typed, is_missing, shortest
from .column import Column, read_column
from .order import typed
from .records import Records
from .write import SEPARATORS, frame_rows, write_rows

_SAYS_MORE = re.compile(
    r"^\+\d+$|^\d+E\d+$"  # a plus sign, or a code with an E
    r"|^-?[1-9]\d{14,}[.,]\d+$|:\d\d\.\d{7}"  # over 15 digits, or nanoseconds
    r"|^(\d+|[A-Za-z]+)[-/ ]\d+$"  # a month without its day, or a season
)


def check_room(body: Body, suffix: str) -> None:
    if suffix == ".xlsx" and len(body) >= 2**20:
        raise ValueError(f"{len(body):,} rows do not fit an .xlsx sheet: write .csv")


def write_records(
    stream: BinaryIO, suffix: str, records: Records, added: Mapping[str, Any]
) -> None:
    import pandas as pd

    body = records.body
    names = [body.name(place) for place in range(body.width)]
    columns = [_copied(records, place, suffix) for place in range(body.width)]
    for name, values in added.items():
        while name in names:
            name = f"fit_{name}"
        names.append(name)
        columns.append(pd.Series(np.asarray(values)))
    frame = pd.concat(columns, axis=1).set_axis(names, axis=1)
    if suffix == parquet.SUFFIX:
        parquet.write_parquet(stream, frame, kept=list(map(body.whole, range(body.width))))
    else:
        write_rows(stream, suffix, frame_rows(frame))


def _copied(records: Records, place: int, suffix: str) -> Any:
    import pandas as pd

    body = records.body
    if suffix == parquet.SUFFIX and body.whole(place):  # Arrow's own column takes its place
        return pd.Series(np.zeros(len(body), bool))
    if (stored := body.stored(place)) is not None:
        if suffix != parquet.SUFFIX and str(stored.dtype).lower() == "float32":
            stored = stored.map(shortest, na_action="ignore")
        if suffix == ".xlsx" and stored.dtype.kind == "f":  # it has no infinity
            stored = stored.astype(object).replace({np.inf: "inf", -np.inf: "-inf"})
        return stored.reset_index(drop=True)
    if body.sheet.separator is None:
        cells = pd.Series(
            [_of_workbook(row.cells[place], suffix) for row in body.rows], dtype=object
        )
        kinds = set(map(type, cells.dropna()))  # a time at midnight is read as a date
        return pd.to_datetime(cells) if kinds == {datetime.date, datetime.datetime} else cells
    distinct, codes = body.cells(place)
    if suffix not in SEPARATORS:
        with suppress(ValueError):  # a column of several kinds stays text
            if (values := _of_text(records, place)) is not None:
                return pd.Series(values)
    return pd.Series(
        np.array([text or None for text in distinct], dtype=object)[codes], dtype=object
    )


def _of_workbook(cell: str, suffix: str) -> Any:
    if isinstance(cell, Percent) and suffix != parquet.SUFFIX:
        return f"{shortest(100 * float(cell)):.15g}%" if suffix in SEPARATORS else cell
    if isinstance(cell, Stored):
        return int(cell) if cell.lstrip("-").isdigit() else float(cell)
    return cell.value if isinstance(cell, Typed) else cell or None


def _of_text(records: Records, place: int) -> Any:
    """As numbers, dates or truth values. None if the text says more, as a unit or a zero does."""
    import pandas as pd

    body, (distinct, codes) = records.body, records.body.cells(place)
    present = [text for text in distinct if not is_missing(text)]
    if present and all(isinstance(value, int) for value in typed(present)):
        return pd.array([None if is_missing(t) else int(t) for t in distinct], "Int64").take(codes)
    known = records.columns.get(body.name(place), Column())
    if known.kind == "levels" or any(map(_SAYS_MORE.search, present)):
        return None
    marks = (
        own.decimal for own in records.columns.values() if own.separator == body.sheet.separator
    )
    options = ReadOptions(decimal=records.decimal or next(filter(None, marks), None), missing=())
    given = Column(dates=known.dates, first_year=known.first_year)
    values, found = read_column(body, place, given, options)
    is_guessed = found.first_year != known.first_year
    if not present or found.kind == "levels" or found.unit or found.zone or is_guessed:
        return None
    if (
        found.kind == "numbers"
        and not known.kind
        and np.isfinite(np.unique(values)).sum() < len(present)
    ):
        return None  # such as the versions 1.1 and 1.10
    if found.kind == "dates" and not any(":" in text or "T" in text[8:9] for text in present):
        return pd.Series(values).dt.date
    return pd.array(values, "boolean") if found.kind == "truths" else values
