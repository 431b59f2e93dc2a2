"""Writing records back with further columns. Each column keeps its values, and has one type."""

import datetime
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from ..._additive.on_disk import DiskStore
from ..formats import needs
from ..options import ReadOptions
from . import parquet
from .body import Body, ColumnCells
from .cells import Percent, Stored, Typed, is_missing, shortest
from .column import Column, read_column
from .order import typed
from .records import Records
from .write import SEPARATORS, frame_rows, write_rows, write_text

_SAYS_MORE = re.compile(
    r"^\+\d+$|^\d+E\d+$"  # a plus sign, or a code with an E
    r"|^-?[1-9]\d{14,}[.,]\d+$|:\d\d\.\d{7}"  # over 15 digits, or nanoseconds
    r"|^(\d+|[A-Za-z]+)[-/ ]\d+$"  # a month without its day, or a season
)


def check_room(body: Body, suffix: str) -> None:
    if suffix == ".xlsx" and len(body) >= 2**20:
        raise ValueError(f"{len(body):,} rows do not fit an .xlsx sheet: write .csv")


Batch = tuple[Records, Mapping[str, Any]]
"""Some rows, and the columns to add to them."""


def write_records(stream: BinaryIO, suffix: str, batches: Iterable[Batch]) -> None:
    if suffix == parquet.SUFFIX:
        _write_parquet(stream, batches)
        return
    frames = (_frame(*batch, suffix) for batch in batches)
    rows = (islice(frame_rows(frame), count > 0, None) for count, frame in enumerate(frames))
    if suffix in SEPARATORS:
        write_text(stream, SEPARATORS[suffix], rows)
    else:  # all is read first, so that a fault in the input leaves no workbook half written
        write_rows(stream, suffix, list(chain.from_iterable(rows)))


def _frame(records: Records, added: Mapping[str, Any], suffix: str) -> Any:
    import pandas as pd

    body = records.body
    names = [body.name(place) for place in range(body.width)]
    columns = [_copied(records, place, suffix) for place in range(body.width)]
    for name, values in added.items():
        while name in names:
            name = f"fit_{name}"
        names.append(name)
        columns.append(pd.Series(np.asarray(values)))
    return pd.concat(columns, axis=1).set_axis(names, axis=1)


def _write_parquet(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    """Write the batches as Parquet.

    A column's type is known only after the last batch, so they are kept on disk until then.
    """
    store, kept, kinds = DiskStore(), [], defaultdict[int, set[Any]](set)
    for records, added in batches:
        body, texts = records.body, {}
        whole = list(map(body.whole, range(body.width)))
        table = parquet.arrow_table(_frame(records, added, parquet.SUFFIX), kept=whole)
        for place, column in enumerate(table.columns):
            is_blank = column.null_count == len(column)
            if place < body.width and body.sheet.separator:
                texts[place] = body.cells(place)
                is_blank = all(map(is_missing, texts[place].distinct))
            kinds[place] |= set() if is_blank else {column.type}
        kept.append(store.put((table, texts)))
    arrow, schema = needs("pyarrow", "parquet"), table.schema
    for place, own in kinds.items():
        if (kind := _shared_type(own) if own else None) not in (None, schema.field(place).type):
            schema = _with_type(schema, place, kind)
    if isinstance(body, parquet.FrameBody) and (noted := body.schema.pandas_metadata):
        # pandas needs these notes to restore types such as Int64. Its index is a column by now.
        present = [own for own in noted["columns"] if own["name"] in schema.names]
        noted |= {"columns": present, "index_columns": []}
        schema = schema.with_metadata({"pandas": json.dumps(noted)})
    with needs("pyarrow.parquet", "parquet").ParquetWriter(stream, schema) as writer:
        for table, texts in map(store.get, kept):
            columns = map(_retyped, table.columns, schema.types, map(texts.get, kinds))
            writer.write_table(arrow.Table.from_arrays(list(columns), schema=schema))


def _with_type(schema: Any, place: int, kind: Any) -> Any:
    """The schema with one column's type changed, and its stale pandas metadata removed."""
    field, noted = schema.field(place), schema.pandas_metadata
    schema = schema.set(place, field.with_type(kind))
    if noted is None:
        return schema
    noted["columns"] = [own for own in noted["columns"] if own["field_name"] != field.name]
    return schema.with_metadata({"pandas": json.dumps(noted)})


def _shared_type(kinds: set[Any]) -> Any:
    """An Arrow type that can hold the values of all these types, with text as the fallback."""
    arrow = needs("pyarrow", "parquet")
    if len(kinds) == 1:
        return next(iter(kinds))
    if kinds == {arrow.int64(), arrow.float64()}:
        return arrow.float64()
    are_dates = (kind == arrow.date32() or arrow.types.is_timestamp(kind) for kind in kinds)
    return arrow.timestamp("us") if all(are_dates) else arrow.string()


def _retyped(column: Any, kind: Any, cells: ColumnCells | None) -> Any:
    arrow = needs("pyarrow", "parquet")
    if column.type == kind:
        return column
    if cells and kind in (arrow.string(), arrow.large_string()):
        return arrow.array([text or None for text in cells.distinct], kind).take(cells.codes)
    if column.null_count == len(column) or (cells and all(map(is_missing, cells.distinct))):
        return arrow.nulls(len(column), kind)
    return column.cast(kind)


def _copied(records: Records, place: int, suffix: str) -> Any:
    import pandas as pd

    body = records.body
    if suffix == parquet.SUFFIX and body.whole(place):  # Arrow's own column takes its place
        return pd.Series(np.zeros(len(body), bool))
    if (stored := body.stored(place)) is not None:
        if suffix != parquet.SUFFIX and str(stored.dtype).lower() == "float32":
            stored = stored.map(shortest, na_action="ignore")
        if suffix == ".xlsx" and stored.dtype.kind == "f":  # Excel has no infinity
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
    """A text column as numbers, dates or truth values.

    Returns None if that would lose information, such as a unit or a leading zero.
    """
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
