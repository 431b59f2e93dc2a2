"""Parquet files, through pandas. Their columns then have the same roles as a text table's."""

from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._maths.compiled import Floats, Ints
from ..formats import needs
from ..options import ReadOptions
from .body import Body, Cells, sample_rows
from .cells import parse_values, without_marks
from .text_rows import Row, Sheet
from .workbook import cell_text

SUFFIX = ".parquet"


def read_parquet(path: Path, options: ReadOptions) -> Body:
    import pandas as pd

    facts = needs("pyarrow", "parquet") and needs("pyarrow.parquet", "parquet").read_metadata(path)
    narrow = options.long or options.where
    options.check_size(facts.num_rows, 1 if narrow else max(facts.num_columns - 2, 1))
    frame = pd.read_parquet(path)
    if frame.empty:
        raise ValueError("it is empty")
    labelled = any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame)))
    if labelled:
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    return _Frame(frame, Sheet([], None, [], labelled=labelled))


def write_parquet(stream: BinaryIO, frame: Any) -> None:
    """Parquet wants names as text, and one type in a column."""
    from pandas.api.types import infer_dtype

    needs("pyarrow", "parquet")
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame]
    frame = frame.set_axis(names, axis=1).infer_objects()
    mixed = [
        name for name, cells in frame.items() if infer_dtype(cells) in ("mixed", "mixed-integer")
    ]
    frame.astype(dict.fromkeys(mixed, "string")).to_parquet(stream)


class _Frame(Body):
    def __init__(self, frame: Any, sheet: Sheet) -> None:
        self._frame, top = frame, frame.iloc[: sample_rows(frame.shape[1])].astype(object)
        rows = [Row(line, list(map(_text, cells))) for line, cells in enumerate(top.to_numpy(), 1)]
        super().__init__(sheet, [str(name) for name in frame], rows, list(range(frame.shape[1])))

    def __len__(self) -> int:
        return len(self._frame)

    def line(self, row: int) -> int:
        return int(self._frame.index[row]) + 1

    def is_text(self, column: int, options: ReadOptions) -> bool:
        return not self._is_numeric(column) and super().is_text(column, options)

    def values(self, columns: list[int], options: ReadOptions) -> Floats:
        values = np.empty((len(self), len(columns)))
        for place, column in enumerate(columns):
            if self._is_numeric(column):
                values[:, place] = self._frame.iloc[:, column].to_numpy(float, na_value=np.nan)
            else:
                texts, where = self.cells(column).listed(), partial(self.where, column=column)
                values[:, place] = parse_values(texts, where, None, [], options)
        return without_marks(values, options)

    def only(self, rows: Ints) -> Body:
        return _Frame(self._frame.iloc[rows], self.sheet)

    def _is_numeric(self, column: int) -> bool:
        return self._frame.dtypes.iloc[column].kind in "biuf"

    def _read(self, column: int) -> Cells:
        codes, found = self._frame.iloc[:, column].factorize(use_na_sentinel=False)
        distinct, merged = Cells.of(list(map(_text, found.tolist())))
        return Cells(distinct, merged[codes])


def _text(value: Any) -> str:
    import pandas as pd

    return "" if pd.isna(value) is True else cell_text(value)
