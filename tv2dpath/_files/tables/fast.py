"""Large text tables: the layout from the first and last lines, and the body by pandas' parser.

pandas is used only if every line has the same number of cells, and every value is a plain number
or a usual missing-value mark. Otherwise this raises a ValueError, and the caller falls back on
the general reader in `text_rows`, which gives its own result or error.
"""

import copy
import itertools
import re
import warnings
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Ints
from ..options import ReadOptions
from .body import Body, ColumnCells, sample_rows
from .cells import is_missing, is_number, is_plain, proven_mark, without_marks
from .labels import is_label_name, is_whole
from .layout import find_body
from .text_rows import SPACE, Row, clean, split_line, split_lines

LEAST_BYTES = 50_000
_CHUNK = 2**20
# Extra lines allowed for remarks at the top and the bottom, and the fewest data rows sampled at the
# end.
_HEAD_LINES, _TAIL_LINES, _TAIL_ROWS = 100, 40, 3
_USUAL_MARKS = ("", "NA", "NaN", "nan", "N/A", "#N/A", "null", "NULL", "None", ".", "-")
_WORD, _MANY_COLUMNS = np.dtype("S8"), 100
_LABEL_COLUMNS = 7  # the first ones, among which a long table's labels are looked for


class _Tally(NamedTuple):
    """Counts from the raw bytes, against which pandas' result is checked."""

    lines: int
    breaks: int
    """The number of separators, or of cells if the separator is a space."""
    points: int
    truths: int
    """The count of the words true and false, which pandas would read as numbers."""


def fast_body(path: Path, options: ReadOptions) -> Body:
    size = path.stat().st_size
    if size < LEAST_BYTES or options.encoding not in (None, "utf-8", "utf8", "utf-8-sig"):
        raise ValueError("small, or not UTF-8")
    head, tail = _ends(path, size, options.skip)
    texts = [line.decode().rstrip("\r\n") for line in (*head, *tail)]
    texts[0] = texts[0].lstrip("\ufeff")
    sheet = split_lines(texts, options, [])
    separator, before = sheet.separator or "", {row.line: list(row.cells) for row in sheet.rows}
    middle = _tally(path, sum(map(len, head)), size - sum(map(len, tail)), separator)
    shift = {n: n + middle.lines * (n > len(head)) for n in range(1, len(texts) + 1)}
    sheet.rows[:] = [Row(shift[line], cells) for line, cells in sheet.rows]
    sample = find_body(sheet, options)
    first, last = sample.rows[0].line, sample.rows[-1].line - middle.lines
    if not first + sample_rows(sample.width) <= len(head) < last:
        raise ValueError("the table does not run through the middle of the file")
    width = len(before[first])
    kept = {row.line: row.cells for row in sheet.rows}
    for line in range(first, last + 1):
        cells = (
            split_line(texts[line - 1], separator) if separator == SPACE else before.get(line, [])
        )
        if len(cells) != width or kept.get(shift[line]) != cells or width <= sample.places[-1]:
            raise ValueError("a row is not as it stands in the file")
    if len(sample) != last - first + 1:
        raise ValueError("a row was left out")
    offsets = np.cumsum([0, *map(len, head)]), size - np.cumsum([0, *map(len, tail[::-1])])
    start, stop = int(offsets[0][first - 1]), int(offsets[1][len(texts) - last])
    edges = (
        _tally(path, start, int(offsets[0][-1]), separator),
        _tally(path, int(offsets[1][-1]), stop, separator),
    )
    tally = _Tally(*map(sum, zip(middle, *edges, strict=True)))
    return _Parsed(
        sample, path, start, width, tally._replace(lines=len(sample) + middle.lines), options
    )


def _ends(path: Path, size: int, skip: int) -> tuple[list[bytes], list[bytes]]:
    """Enough of the first and the last lines to find the layout in."""

    def enough(lines: Iterator[bytes], rows: int, most: int) -> Iterator[bytes]:
        for line in itertools.islice(lines, rows + most):
            yield line
            if (rows := rows - (len(line) > usual / 2 and line[:1] != b"#")) <= 0:
                return

    with path.open("rb") as stream:
        stream.seek(size // 2)
        probe = stream.readline(_CHUNK) and stream.readline(_CHUNK)
        usual, width = len(probe), len(re.findall(rb"[,;|\t]|\s+", probe))
        stream.seek(max(size - _TAIL_LINES * max(usual, 200), size // 2))
        tail = list(
            enough(
                reversed(stream.readlines()[1:]),
                max(_TAIL_ROWS, sample_rows(width) // 6),
                _TAIL_LINES,
            )
        )
        stream.seek(0)
        lines = iter(lambda: stream.readline(_CHUNK), b"")
        rows = sample_rows(max(width // 2, 1))
        head = [*itertools.islice(lines, skip), *enough(lines, rows + 4 + rows // 4, _HEAD_LINES)]
    if (
        not probe.endswith(b"\n")
        or sum(map(len, (*head, *tail))) >= size
        or any(b"\r" in line.rstrip(b"\r\n") or len(line) == _CHUNK for line in (*head, *tail))
    ):
        raise ValueError("too few lines, or lines that do not end in a line feed")
    return head, tail[::-1]


def _tally(path: Path, start: int, stop: int, separator: str) -> _Tally:
    lines = breaks = points = truths = 0
    with path.open("rb") as stream:
        stream.seek(start)
        while (left := stop - stream.tell()) > 0:
            chunk = stream.read(min(left, _CHUNK))
            chunk += stream.readline() if left > _CHUNK and not chunk.endswith(b"\n") else b""
            codes = np.frombuffer(chunk, np.uint8)
            if separator == SPACE:
                inside = codes > ord(" ")
                breaks += int(inside[0] + np.count_nonzero(inside[1:] > inside[:-1]))
            else:
                breaks += int(np.count_nonzero(codes == ord(separator)))
            lines += int(np.count_nonzero(codes == ord("\n")))
            points += int(np.count_nonzero(codes == ord(".")))
            if any(letter in chunk for letter in (b"u", b"U", b"l", b"L")):
                truths += _truths(chunk.decode("latin-1"))
            if b"\0" in chunk or (b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n")):
                raise ValueError("a control character")
    return _Tally(lines, breaks, points, truths)


def _truths(text: str) -> int:
    return (lower := text.lower()).count("true") + lower.count("false")


class _Parsed(Body):
    """A body parsed by pandas: possible label columns as text, and the others as numbers."""

    def __init__(
        self, sample: Body, path: Path, start: int, width: int, tally: _Tally, options: ReadOptions
    ) -> None:
        super().__init__(sample.sheet, sample.header, sample.rows, sample.places)
        self._path, self._start, self._tally, self._width = path, start, tally, width
        self._kept: Ints | None = None
        chosen = options.long or options.columns or options.labels or options.where
        options.check_size(tally.lines, 1 if chosen else max(width - 2, 1))
        numeric = {i for i in range(self.width) if not self._may_be_labels(i, options)}
        texts = [
            cell
            for i in range(self.width)
            if i in numeric or all(map(is_number, self.top[i][:3]))
            for cell in self.top[i]
        ]
        self._proven = options.decimal or proven_mark(texts)
        self._marks = sorted(
            {
                *_USUAL_MARKS,
                *(t for t in texts if is_missing(t)),
                *(m for m in options.missing or () if not is_number(m)),
            }
        )
        short = {p for p, cells in zip(self.places, self.top, strict=True) if len(cells[0]) < 6}
        self._columns = self._parse({self.places[i] for i in numeric}, list(range(width)), short)
        self._check_rows()

    def __len__(self) -> int:
        return self._tally.lines if self._kept is None else len(self._kept)

    def line(self, row: int) -> int:
        return super().line(0) + int(row if self._kept is None else self._kept[row])

    def codes(self, column: int) -> Ints:
        import pandas as pd

        if not self.is_parsed(column):
            return super().codes(column)
        return np.asarray(pd.factorize(self._column(column), use_na_sentinel=False)[0])

    def is_text(self, column: int, options: ReadOptions) -> bool:
        return not self.is_parsed(column) and super().is_text(column, options)

    def values(self, columns: list[int], options: ReadOptions) -> Floats:
        values, decimal = np.empty((len(columns), len(self))), self._proven or "."
        for out, column in zip(values, columns, strict=True):
            if self.is_parsed(column):
                out[:] = self._column(column)
                continue
            distinct, codes = self.cells(column)
            texts = [
                "nan" if cell in self._marks else cell.replace(decimal, ".") for cell in distinct
            ]
            if not all(t == "nan" or is_plain(t) for t in texts) or (
                decimal == "," and "." in "".join(set(distinct) - {"."})
            ):
                raise ValueError("a value is not a plain number")
            out[:] = np.array(texts, dtype=np.float64)[codes]
        if (
            np.isinf(values).any()
            or np.isnan(values).all()
            or not (self._proven or self._has_points(values))
        ):
            raise ValueError("the values need a closer look")
        return without_marks(values.T, options, self.sheet.marks)

    def only(self, rows: Ints) -> Body:
        other = copy.copy(self)
        other._kept, other._cells = rows if self._kept is None else self._kept[rows], {}
        return other

    def _may_be_labels(self, column: int, options: ReadOptions) -> bool:
        cells = [c for c in self.top[column] if is_plain(c) or not is_missing(c, options.missing)]
        if not all(is_plain(cell.replace(",", ".")) for cell in cells):
            return True
        if column < _LABEL_COLUMNS and (is_whole(cells) or 2 * len(set(cells)) < len(cells)):
            return True
        return bool(self.header and is_label_name(self.name(column)))

    def is_parsed(self, column: int) -> bool:
        return isinstance(self._columns[self.places[column]], np.ndarray)

    def _column(self, column: int) -> Any:
        whole = self._columns[self.places[column]]
        return whole if self._kept is None else whole[self._kept]

    def _read(self, column: int) -> ColumnCells:
        import pandas as pd

        place = self.places[column]
        text = (
            self._parse(set(), [place])[place] if self.is_parsed(column) else self._columns[place]
        )
        distinct, codes = ColumnCells.of([clean(cell) for cell in text.distinct])
        if self._kept is None:
            return ColumnCells(
                distinct, text.codes if len(distinct) == len(codes) else codes[text.codes]
            )
        codes, seen = pd.factorize(codes[text.codes[self._kept]])
        return ColumnCells([distinct[code] for code in seen.tolist()], codes)

    def _parse(
        self, numeric: set[int], wanted: list[int], short: Container[int] = ()
    ) -> dict[int, Any]:
        import pandas as pd

        # Before 3.1, pandas' default conversion can be off in the last digit.
        exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
        text = [place for place in wanted if place not in numeric]
        # Bytes are far quicker to tell apart than strings, if they fit in a word.
        kinds: dict[str, Any] = {
            "dtype": {
                p: np.float64 if p in numeric else _WORD if p in short else object for p in wanted
            },
            "na_values": dict.fromkeys(numeric, self._marks),
        }
        if len(numeric) > _MANY_COLUMNS:  # pandas is slow to set options for each
            kinds = {
                "dtype": np.float64,
                "na_values": self._marks,
                "converters": dict.fromkeys(text, str),
            }
        with self._path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            stream.seek(self._start)
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if self.sheet.separator == SPACE else self.sheet.separator,
                header=None,
                nrows=self._tally.lines,
                usecols=None if len(wanted) == self._width else wanted,
                **kinds,
                keep_default_na=False,
                decimal=self._proven or ".",
                skipinitialspace=True,
                skip_blank_lines=False,
                **({} if exact else {"float_precision": "round_trip"}),
            )
        if len(frame) != self._tally.lines or list(frame) != wanted:
            raise ValueError("a cell runs over several lines")
        columns: dict[int, Any] = {place: column.to_numpy() for place, column in frame.items()}
        del frame
        for place in text:
            packed = columns[place].dtype == _WORD
            codes, found = pd.factorize(
                columns[place].view(np.uint64) if packed else columns[place]
            )
            distinct = (found.view(_WORD) if packed else found).tolist()
            if place in short and max(map(len, distinct)) >= _WORD.itemsize:  # perhaps cut off
                columns[place] = self._parse(set(), [place])[place]
            else:
                names = [name.decode() if isinstance(name, bytes) else name for name in distinct]
                columns[place] = ColumnCells(names, codes.astype(np.int32))
        return columns

    def _check_rows(self) -> None:
        """Raise on short rows, comments and repeated headers, which pandas accepts silently."""
        separator, (lines, breaks, _, truths) = self.sheet.separator or "", self._tally
        empty, heading = np.ones(lines, dtype=bool), set(self.header or ()) - {""}
        for place, column in self._columns.items():
            if isinstance(column, np.ndarray):
                empty &= empty.any() and np.isnan(column)
                continue
            names = column.distinct
            cleaned = [clean(name) for name in names]
            comment = place == 0 and any(name.startswith(("#", "//")) for name in cleaned)
            repeated = place in self.places and {
                self.name(self.places.index(place))
            } & heading & set(cleaned)
            if (
                column.codes.min() < 0
                or comment
                or (repeated and not is_number(*repeated))
                or (place not in self.places and any(cleaned))
            ):
                raise ValueError("a row is not like the others")
            inner = [
                len(name.split()) - 1 if separator == SPACE and name else name.count(separator)
                for name in names
            ]
            breaks -= (
                int(np.bincount(column.codes, minlength=len(names)) @ inner) if any(inner) else 0
            )
            if truths:
                truths -= int(
                    np.bincount(column.codes, minlength=len(names)) @ list(map(_truths, names))
                )
            empty &= np.array([not name for name in cleaned])[column.codes]
        if truths or empty.any() or breaks != lines * (self._width - (separator != SPACE)):
            raise ValueError("a row is empty or too short, or a value is a word")

    def _has_points(self, values: Floats) -> bool:
        """Whether any points can be read as decimal points, when the first rows did not show it."""
        if self._tally.points == 0:
            return True
        sizes = np.abs(values[values != np.rint(values)])
        sizes = sizes[~np.isnan(sizes)]
        proven = (sizes < 1) | (sizes >= 1000) | (np.round(sizes, 3) != sizes)
        whole = self._tally.points < np.count_nonzero(~np.isnan(values))
        return bool(proven.any()) or (self.sheet.separator != ";" and not whole and len(sizes) > 0)
