"""A table's header and body, as the rules for its columns see them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Ints
from ..options import ReadOptions
from .cells import is_missing, is_number, parse_values
from .text_rows import Row, Sheet


def sample_rows(width: int) -> int:
    """How many of a table's first rows are used to detect its layout."""
    return min(max(4000 // max(width, 1), 8), 200)


class ColumnCells(NamedTuple):
    """A column of text, as its distinct cells and each row's index into them."""

    distinct: list[str]
    """The distinct cells, in order of first appearance."""
    codes: Ints

    @classmethod
    def of(cls, cells: list[str]) -> "ColumnCells":
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(cell, len(places)) for cell in cells], dtype=np.int64)
        return cls(list(places), codes)

    def listed(self) -> list[str]:
        return [self.distinct[code] for code in self.codes.tolist()]

    def counts(self) -> dict[str, int]:
        return dict(zip(self.distinct, np.bincount(self.codes).tolist(), strict=True))

    def first(self, cell: str) -> int:
        return int(np.argmax(self.codes == self.distinct.index(cell)))


class Body:
    """A table's header and data rows, read column by column."""

    is_large = False
    """Whether columns are read only on demand, and can be released with `forget`."""
    lines_before = 0
    """For a piece of a file, the number of earlier lines that it does not repeat."""

    def __init__(
        self, sheet: Sheet, header: list[str] | None, rows: list[Row], places: list[int]
    ) -> None:
        """`rows` hold the columns that are at `places` in the file."""
        self.sheet, self.header, self.rows, self.places = sheet, header, rows, places
        self.width, self._cells = len(places), dict[int, ColumnCells]()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def top(self) -> list[list[str]]:
        """The first cells of each column."""
        rows = (row.cells for row in self.rows[: sample_rows(self.width)])
        return [list(column) for column in zip(*rows, strict=True)]

    def name(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def line(self, row: int) -> int:
        return self.rows[row].line + self.lines_before

    def where(self, row: int, column: int) -> str:
        return f"line {self.line(row)}, column {self.name(column) or column + 1}"

    def cells(self, column: int) -> ColumnCells:
        if column not in self._cells:
            self._cells[column] = self._read(column)
        return self._cells[column]

    def forget(self) -> None:
        self._cells.clear()

    def codes(self, column: int) -> Ints:
        """An integer code from 0 for each row. Equal cells have equal codes."""
        return self.cells(column).codes

    def is_text(self, column: int, options: ReadOptions) -> bool:
        """Whether most of the cells that are not missing are not numbers."""
        counts = self.cells(column).counts()
        votes = (
            n * (-1 if is_number(c) else not is_missing(c, options.missing))
            for c, n in counts.items()
        )
        return sum(votes) > 0

    def values(self, columns: list[int], options: ReadOptions) -> Floats:
        def where(index: int) -> str:
            row, place = divmod(index, len(columns))
            return self.where(row, columns[place])

        texts = [row.cells[i] for row in self.rows for i in columns]
        return parse_values(texts, where, self.sheet.separator, self.sheet.marks, options).reshape(
            -1, len(columns)
        )

    def order(self, column: int, dates: str | None) -> list[str] | None:
        """The distinct cells in order, if the column's type has one that their text hides."""
        return None

    def stored(self, column: int) -> Any:
        """The column as a typed Series, or None if the file does not store types."""
        return None

    def is_parsed(self, column: int) -> bool:
        """Whether all its cells are known to be plain numbers, so that their text is not needed."""
        return False

    def examples(self, column: int) -> list[str]:
        """Some cells of a parsed column, which show how its numbers are written."""
        return self.top[column]

    def whole(self, column: int) -> Any:
        """Read all that a copy of the column needs. Parquet gives Arrow's field and array."""
        self.cells(column)

    def originals(self, names: set[str]) -> dict[str, Any]:
        """The typed values of these columns, as in `Table.originals`."""
        return {}

    def only(self, rows: Ints) -> "Body":
        return Body(self.sheet, self.header, [self.rows[i] for i in rows.tolist()], self.places)

    def _read(self, column: int) -> ColumnCells:
        return ColumnCells.of([row.cells[column] for row in self.rows])
