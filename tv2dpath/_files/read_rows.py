"""Reading a file with a row for each observation: whole, by column, or in batches of rows."""

import os
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .._solvers import progress
from .atomic import FileName
from .formats import unpacked
from .options import MAX_CELLS, ReadOptions, TooLarge
from .read import kind_of, naming
from .source import readable
from .tables.body import Body
from .tables.build import one_group
from .tables.fast import fast_body
from .tables.parquet import read_parquet
from .tables.parquet_parts import ColumnBody, ParquetParts
from .tables.records import Records, Wanted, records_body, records_of, text_options
from .tables.text_pieces import JoinedPieces, pieces_of
from .tables.text_rows import read_rows
from .tables.workbook import read_sheet

# The most bytes of text, and cells of Parquet, that a fit loads at once. Larger text is read in
# pieces of PIECE bytes.
LARGEST_TEXT, LARGEST_PARQUET, PIECE = 2**26, 2**23, 2**24
# The size of a batch: bytes of text, and the most cells and rows of Parquet.
BATCH_TEXT, BATCH_CELLS, BATCH_ROWS = 2**22, 2**19, 2**16


def read_records(file: FileName, options: ReadOptions, wanted: Wanted) -> Records:
    """Read the wanted columns. For a large file they are kept on disk, as a `DiskFrame`."""
    with _opened(file, options, wanted) as source:
        if (body := source.by_column()) is None:
            found: Records = source.whole(source.records)
            return found
        source.check_size(len(body), body.width)
        with progress.shown("reading", "columns"):
            return source.records(body)


def read_batches(
    file: FileName, options: ReadOptions, wanted: Wanted, is_split: bool = True
) -> Generator[Records, None, None]:
    """Yield the rows in order: in batches if `is_split`, and otherwise all at once."""
    with _opened(file, options, wanted) as source:
        n_rows = 0
        for records in source.batches() if is_split else [source.whole(source.records)]:
            source.check_size(n_rows := n_rows + len(records.body), records.body.width)
            source.remember(records)
            yield records


@contextmanager
def _opened(file: FileName, options: ReadOptions, wanted: Wanted) -> Iterator["_File"]:
    if os.path.isdir(file):
        with naming(file):
            yield _File(Path(file), options, wanted)
        return
    with readable(file) as packed, naming(file), unpacked(packed, options) as path:
        yield _File(path, options, wanted)


class _File:
    """A file of records, or a folder of Parquet files, to read whole, by column or in batches."""

    def __init__(self, path: Path, options: ReadOptions, wanted: Wanted) -> None:
        self.path, self.wanted, self.kind, start = path, wanted, "a Parquet file", b""
        if not path.is_dir():
            with path.open("rb") as stream:
                self.kind = kind_of(path, (start := stream.read(2**20))[:4096])
        self.passed_over = options.check_for(self.kind)
        if self.kind not in ("a Parquet file", "a workbook", "a text table"):
            raise ValueError(f"it is {self.kind}, and not a table of records")
        is_text = self.kind == "a text table"
        self.options = text_options(start, options, wanted) if is_text else options
        self.parts = ParquetParts(path) if self.kind == "a Parquet file" else None
        # UTF-16, and lines that end in a carriage return alone, cannot be cut at a line feed.
        self.text_size = (
            path.stat().st_size if is_text and b"\0" not in start and b"\n" in start else 0
        )

    def whole(self, use: Callable[[Body], Any]) -> Any:
        """Load all rows into memory, and return the result of `use` on them."""
        if self.parts and self.path.is_dir():
            self.options.check_size(self.parts.n_rows, len(self.parts.names))
            return use(self.parts.joined())
        if self.parts:
            return use(read_parquet(self.path, self.options))
        if self.kind == "a workbook":
            return use(records_body(read_sheet(self.path, self.options), self.wanted.names))
        return self._text(self.path, self.options, use)[1]

    def by_column(self) -> Body | None:
        """A body that reads one column at a time, or None if the file is small enough to load."""
        if self.parts and self.parts.n_rows * len(self.parts.names) > LARGEST_PARQUET:
            return ColumnBody(self.parts)
        if self.text_size <= LARGEST_TEXT:
            return None

        def pieces() -> Iterator[Body]:
            read = partial(self._text, use=lambda body: None)
            return (body for body, _ in pieces_of(self.path, self.options, read, PIECE))

        with progress.shown("reading", "pieces", -(-self.text_size // PIECE)):
            return JoinedPieces(pieces, self.options)

    def batches(self) -> Iterator[Records]:
        """The records in batches.

        With ``--where`` the file is not split, since a batch might lack the selected group.
        """
        if self.parts and not self.options.where:
            size = min(max(BATCH_CELLS // len(self.parts.names), 1), BATCH_ROWS)
            if self.parts.n_rows > size:
                return map(self.records, self.parts.batches(size))
        if self.text_size > BATCH_TEXT and not self.options.where:
            read = partial(self._text, use=self.records)
            return (records for _, records in pieces_of(self.path, self.options, read, BATCH_TEXT))
        return iter([self.whole(self.records)])

    def records(self, body: Body) -> Records:
        body.sheet.notes += self.passed_over
        found = records_of(*one_group(body, self.options), self.wanted)
        for place in range(body.width * self.wanted.is_copied):  # while the file is still there
            found.body.whole(place)
        return found

    def remember(self, records: Records) -> None:
        """Keep the decimal mark and date order of a batch, since later ones may be ambiguous."""
        columns = dict(self.wanted.columns)
        for name, known in columns.items():
            if known and (found := records.columns.get(name)):
                known = known._replace(dates=known.dates or found.dates)
                mark = {"decimal": found.decimal, "separator": found.separator}
                columns[name] = known if known.decimal else known._replace(**mark)  # type: ignore[arg-type]
        self.wanted = self.wanted._replace(columns=columns)

    def check_size(self, n_rows: int, width: int) -> None:
        """Apply a size limit that the user set to the whole file.

        The default limit applies only to what is loaded at once.
        """
        if self.options.max_cells != MAX_CELLS:
            self.options.check_size(n_rows, max(width - 2, 1))

    def _text(
        self, path: Path, options: ReadOptions, use: Callable[[Body], Any]
    ) -> tuple[Body, Any]:
        try:
            if not (body := fast_body(path, replace(options, header=True))).sheet.notes:
                return body, use(body)
        except TooLarge:
            raise
        except ValueError:  # fall back on the general reader, for a result or a clear error
            pass
        body = records_body(
            read_rows(path.read_bytes(), options, has_words=True), self.wanted.names
        )
        return body, use(body)
