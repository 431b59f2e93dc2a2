"""A text file that is too large to load. Each piece of it is read as a file of its own."""

import copy
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..._additive.on_disk import DiskStore
from ..._maths.compiled import Floats, Ints
from ..._solvers import progress
from ..options import ReadOptions
from ..source import temporary_folder
from .body import Body, ColumnCells
from .cells import is_missing, is_plain, parse_values, proven_mark, without_marks

Reader = Callable[[Path, ReadOptions], tuple[Body, Any]]
"""A function that returns a file's body, and a result computed from that body."""


def pieces_of(
    path: Path, options: ReadOptions, read: Reader, size: int
) -> Iterator[tuple[Body, Any]]:
    """Pieces of about `size` bytes. Each repeats the lines above the first row of data."""
    head, before = b"", 0
    with temporary_folder() as folder, path.open("rb") as stream:
        while text := _next_piece(stream, size):
            (file := folder / "piece").write_bytes(head + text)
            try:
                body, found = read(file, options)
            except ValueError as error:
                error.args = (_renumbered(str(error), head, before),)
                raise
            body.lines_before = before
            body.sheet.notes[:] = [_renumbered(note, head, before) for note in body.sheet.notes]
            if not head:
                head = b"".join(text.splitlines(keepends=True)[: body.line(0) - 1])
                options = replace(options, sep=body.sheet.separator)
                before -= head.count(b"\n")
            before += text.count(b"\n")
            yield body, found


def _next_piece(stream: BinaryIO, size: int) -> bytes:
    """The next piece, which ends outside quotes, after a row that is clearly data.

    A short remainder of the file is included, since alone it might hold only remarks.
    """
    lines = [stream.read(size) + stream.readline()]
    is_quoted = lines[0].count(b'"') % 2 == 1
    usual = max(map(_filled_cells, lines[0][-(2**16) :].splitlines()[1:]), default=1)
    for line in stream:
        lines.append(line)
        is_quoted ^= line.count(b'"') % 2 == 1
        if not is_quoted and _filled_cells(line) >= min(usual, 2):
            break
    start, rest = stream.tell(), list(islice(stream, 100))
    if len(rest) < 100:
        return b"".join([*lines, *rest])
    stream.seek(start)
    return b"".join(lines)


def _filled_cells(line: bytes) -> int:
    return len(re.findall(rb"[^,;|\t\r\n]+", line))


def _renumbered(text: str, head: bytes, before: int) -> str:
    """The message, with a piece's line numbers changed to those of the whole file."""

    def in_file(number: re.Match[str]) -> str:
        return str(int(number[0]) + before * (int(number[0]) > head.count(b"\n")))

    return re.sub(r"line \d+(, \d+)*", lambda lines: re.sub(r"\d+", in_file, lines[0]), text)


def merged_notes(earlier: list[str], later: list[str]) -> list[str]:
    """Each note once. One that lists more lines replaces the one that it extends."""
    notes = list(dict.fromkeys([*earlier, *later]))
    return [note for note in notes if not any(other.startswith(f"{note}, ") for other in later)]


class _Kept(NamedTuple):
    """One column of one piece."""

    place: int
    """Its key in the `DiskStore`."""
    is_parsed: bool
    """Whether the store has its numbers, and not its cells."""
    is_plain: bool
    """Whether every cell is a plain number, or is missing."""
    example: str = ""
    """A cell with a decimal mark, if the numbers were parsed here."""


class JoinedPieces(Body):
    """A body whose columns are kept on disk, with plain decimals stored only as numbers."""

    is_large = True

    def __init__(self, pieces: Callable[[], Iterator[Body]], options: ReadOptions) -> None:
        self._pieces, self._store = pieces, DiskStore()
        self._columns, lines = list[list[_Kept]](), list[Any]()
        self._kept: Ints | None = None
        for piece in pieces():
            if not lines:
                super().__init__(piece.sheet, piece.header, piece.rows[:200], piece.places)
            _check_header(piece, self)
            self.sheet.notes[:] = merged_notes(self.sheet.notes, piece.sheet.notes)
            self._columns.append([self._keep(piece, i, options) for i in range(self.width)])
            first, last = piece.line(0), piece.line(len(piece) - 1)
            is_unbroken = last - first == len(piece) - 1
            lines.append(
                range(first, last + 1)
                if is_unbroken
                else np.array(list(map(piece.line, range(len(piece)))))
            )
            progress.advance()
        self._lines, self._ends = lines, np.cumsum([0, *map(len, lines)])

    def __len__(self) -> int:
        return int(self._ends[-1]) if self._kept is None else len(self._kept)

    def line(self, row: int) -> int:
        row = row if self._kept is None else int(self._kept[row])
        piece = int(self._ends.searchsorted(row, "right")) - 1
        return int(self._lines[piece][row - self._ends[piece]])

    def is_parsed(self, column: int) -> bool:
        kept = [piece[column] for piece in self._columns]
        return any(own.is_parsed for own in kept) and all(own.is_plain for own in kept)

    def examples(self, column: int) -> list[str]:
        return [*self.top[column], *(piece[column].example for piece in self._columns)]

    def is_text(self, column: int, options: ReadOptions) -> bool:
        return not self.is_parsed(column) and super().is_text(column, options)

    def values(self, columns: list[int], options: ReadOptions) -> Floats:
        (column,) = columns
        if self.is_parsed(column):
            parts = (self._store.get(piece[column].place) for piece in self._columns)
            found = np.concatenate(
                [_numbers(p, ".") if isinstance(p, ColumnCells) else p for p in parts]
            )
            return without_marks(found if self._kept is None else found[self._kept], options)[
                :, None
            ]
        cells = self.cells(column)

        def where(place: int) -> str:
            return self.where(cells.first(cells.distinct[place]), column)

        found = parse_values(cells.distinct, where, self.sheet.separator, self.sheet.marks, options)
        return np.asarray(found[cells.codes, None])

    def only(self, rows: Ints) -> Body:
        other = copy.copy(self)
        other._kept, other._cells = rows if self._kept is None else self._kept[rows], {}
        return other

    def _keep(self, piece: Body, column: int, options: ReadOptions) -> _Kept:
        if piece.is_parsed(column):
            try:
                values = piece.values([column], replace(options, missing=()))[:, 0]
                return _Kept(self._store.put(values), True, True)
            except ValueError:  # decide from the column's text instead
                pass
        cells = piece.cells(column)
        present = [text for text in cells.distinct if not is_missing(text)]
        mark = options.decimal or proven_mark(present[:100])
        other = {None: "[.,]", ".": ",", ",": r"\."}[mark]
        if not all(is_plain(t.replace(",", ".")) and not re.search(other, t) for t in present):
            return _Kept(self._store.put(cells), False, False)
        if mark and (example := next((text for text in present if mark in text), "")):
            return _Kept(self._store.put(_numbers(cells, mark)), True, True, example)
        return _Kept(self._store.put(cells), False, True)

    def _read(self, column: int) -> ColumnCells:
        import pandas as pd

        if any(piece[column].is_parsed for piece in self._columns):
            parts = (piece.cells(column) for piece in self._pieces())
        else:
            parts = (self._store.get(piece[column].place) for piece in self._columns)
        places: dict[str, int] = {}
        codes = np.concatenate(
            [
                np.array([places.setdefault(t, len(places)) for t in own.distinct])[own.codes]
                for own in parts
            ]
        )
        if self._kept is None:
            return ColumnCells(list(places), codes)
        (codes, seen), distinct = pd.factorize(codes[self._kept]), list(places)
        return ColumnCells([distinct[code] for code in seen.tolist()], codes)


def _check_header(piece: Body, first: Body) -> None:
    if piece.header != first.header:
        raise ValueError(f"from line {piece.line(0)} on, its rows have other columns than before")


def _numbers(cells: ColumnCells, mark: str) -> Floats:
    texts = ["nan" if is_missing(text) else text.replace(mark, ".") for text in cells.distinct]
    return np.array(texts, np.float64)[cells.codes]
