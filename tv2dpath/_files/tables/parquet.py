"""Parquet files, through pandas. Their columns then have the same roles as a text table's."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._maths.compiled import Floats, Ints
from ..formats import needs
from ..options import ReadOptions
from .body import Body, ColumnCells, sample_rows
from .cells import parse_values, shortest, without_marks
from .order import natural_order, typed
from .text_rows import Row, Sheet
from .workbook import cell_text

SUFFIX = ".parquet"
UNNAMED_INDEX = re.compile(r"^__(index_level_\d+|null_dask_index)__$")
"""What pandas and Dask call a stored index that has no name."""


def read_parquet(path: Path, options: ReadOptions) -> Body:
    import pandas as pd

    facts = needs("pyarrow", "parquet") and needs("pyarrow.parquet", "parquet").read_metadata(path)
    narrow = options.long or options.where
    options.check_size(facts.num_rows, 1 if narrow else max(facts.num_columns - 2, 1))
    frame = pd.read_parquet(path)
    for field in (schema := facts.schema.to_arrow_schema()):
        # pandas makes floats of whole numbers with a null among them, and so loses long ones.
        if "int" in str(field.type) and getattr(frame.get(field.name), "dtype", None) == "f8":
            column = pd.read_parquet(path, columns=[field.name], dtype_backend="numpy_nullable")
            frame[field.name] = column[field.name].array
    if frame.empty:
        raise ValueError("it is empty")
    labelled = any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame)))
    if labelled:
        frame = frame.reset_index(
            names=[UNNAMED_INDEX.sub("", name or "") for name in frame.index.names],
            allow_duplicates=True,
        )

    def read_column(name: str) -> Any:
        return needs("pyarrow.parquet", "parquet").ParquetFile(path).read([name]).column(0)

    return FrameBody(frame, Sheet([], None, [], labelled=labelled), schema, read_column)


def write_parquet(stream: BinaryIO, frame: Any, originals: Mapping[str, Any] = {}) -> None:
    needs("pyarrow.parquet", "parquet").write_table(arrow_table(frame, originals), stream)


def arrow_table(frame: Any, originals: Mapping[str, Any] = {}, kept: Sequence[Any] = ()) -> Any:
    """A frame as an Arrow table, with names as text and one type in each column.

    `originals` are as in `Table.originals`.
    `kept` has Arrow's field and array for the first columns, or None where the frame's will do.
    """
    import pandas as pd
    from pandas.api.types import infer_dtype

    arrow = needs("pyarrow", "parquet")
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame]
    frame = frame.set_axis(names, axis=1)
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"Parquet cannot hold two columns that are called {twice[0]!r}: rename one"
        )
    restored = originals.keys() & {name for name in names if names.count(name) == 1}
    for name in restored:
        frame[name] = _restored(frame[name], originals[name])
    if frame.index.nlevels == 1 and (own := originals.get(frame.index.name or "")) is not None:
        frame.index = pd.Index(_restored(frame.index, own), name=frame.index.name)
    frame = frame.infer_objects()
    mixed = [
        name
        for name, cells in frame.items()
        if name not in restored and infer_dtype(cells) in ("mixed", "mixed-integer")
    ]
    table = arrow.Table.from_pandas(frame.astype(dict.fromkeys(mixed, "string")))
    fields = [
        field.with_metadata(originals[field.name].attrs) if field.name in restored else field
        for field in table.schema
    ]
    table = table.cast(arrow.schema(fields, table.schema.metadata))
    for place, own in enumerate(kept):
        if own is not None:
            table = table.set_column(place, *own).replace_schema_metadata(None)
    return table


def _restored(cells: Any, originals: Any) -> Any:
    """The cells in their original type, including any label that `--gaps fill` inserted."""
    import pandas as pd

    if originals.dtype.kind == "f":  # a whole number may have lost its decimal point
        return cells.astype(originals.dtype)
    texts = pd.Index([_text(cell) for cell in cells])
    places = originals.index.get_indexer(texts)
    if (texts[places < 0] == "").all():  # the others are the empty cells of an absent pair
        return pd.array(
            originals, originals.convert_dtypes().dtype if places.min() < 0 else originals.dtype
        ).take(places, allow_fill=True)
    if originals.dtype.kind == "M":
        return pd.to_datetime(texts).tz_localize(originals.dt.tz).astype(originals.dtype)
    return cells if originals.dtype.kind in "iu" else texts


class FrameBody(Body):
    """The body of a Parquet file, held as a DataFrame."""

    def __init__(self, frame: Any, sheet: Sheet, schema: Any, source: Callable[[str], Any]) -> None:
        """Keep Arrow's `schema` for the output, since polars stores an Enum's levels there.

        `source` returns an Arrow column by name. The frame's index holds row positions in it.
        """
        self._fields = {field.name: field for field in schema}
        self.schema, self._source, self._whole = schema, source, dict[int, Any]()
        self._frame, top = frame, frame.iloc[: sample_rows(frame.shape[1])]
        columns = (_texts(column) for _, column in top.items())
        rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]
        super().__init__(sheet, [str(name) for name in frame], rows, list(range(frame.shape[1])))

    def __len__(self) -> int:
        return len(self._frame)

    def line(self, row: int) -> int:
        return int(self._frame.index[row]) + 1 + self.lines_before

    def is_text(self, column: int, options: ReadOptions) -> bool:
        return not self._is_numeric(column) and super().is_text(column, options)

    def values(self, columns: list[int], options: ReadOptions) -> Floats:
        values = np.empty((len(self), len(columns)))
        for place, column in enumerate(columns):
            if self._is_numeric(column):
                values[:, place] = self.stored(column).to_numpy(float, na_value=np.nan)
            else:
                texts, where = self.cells(column).listed(), partial(self.where, column=column)
                values[:, place] = parse_values(texts, where, None, [], options)
        return without_marks(values, options)

    def order(self, column: int, dates: str | None) -> list[str] | None:
        values = self.stored(column)
        if getattr(values.dtype, "ordered", False) or values.dtype.kind in "miu":
            return list(self._originals(column).sort_values().index)
        distinct = self.cells(column).distinct
        if self._is_numeric(column) or not isinstance(typed(distinct)[0], str):
            return None
        # As text, "1.1" and "1.10" are two labels.
        return sorted(distinct, key=natural_order(distinct, dates)[1].__getitem__)

    def stored(self, column: int) -> Any:
        return self._frame.iloc[:, column]

    def whole(self, column: int) -> Any:
        if (field := self._fields.get(self.name(column))) is not None and column not in self._whole:
            self._whole[column] = field, self._source(field.name).take(self._frame.index.to_numpy())
        return self._whole.get(column)

    def originals(self, names: set[str]) -> dict[str, Any]:
        return {
            self.name(i): self._originals(i) for i in range(self.width) if self.name(i) in names
        }

    def _originals(self, column: int) -> Any:
        distinct, codes = self.cells(column)
        firsts = np.empty(len(distinct), dtype=np.int64)
        firsts[codes] = np.arange(len(codes))
        found = self._frame.iloc[firsts, column].set_axis(distinct)
        found.attrs = getattr(self._fields.get(self.name(column)), "metadata", None) or {}
        return found

    def only(self, rows: Ints) -> Body:
        other = FrameBody(self._frame.iloc[rows], self.sheet, self.schema, self._source)
        other.lines_before = self.lines_before
        return other

    def _is_numeric(self, column: int) -> bool:
        values = self.stored(column)
        return values.dtype.kind in "biuf" or (values.dtype == object and values.isna().all())

    def _read(self, column: int) -> ColumnCells:
        values = self.stored(column)
        try:
            codes, found = values.factorize(use_na_sentinel=False)
        except TypeError:  # lists and records cannot be compared
            return ColumnCells.of(_texts(values))
        distinct, merged = ColumnCells.of(_texts(found))
        return ColumnCells(distinct, merged[codes])


def _texts(values: Any) -> list[str]:
    is_single = str(values.dtype).lower() == "float32"
    return [
        _text(shortest(x) if is_single and isinstance(x, float) else x) for x in values.tolist()
    ]


def _text(value: Any) -> str:
    import pandas as pd

    return "" if pd.isna(value) is True else cell_text(value)
