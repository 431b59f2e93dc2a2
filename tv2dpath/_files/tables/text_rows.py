"""From a text file's bytes to rows of cells: the encoding, the line ends and the separator."""

import codecs
import csv
import itertools
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..options import ReadOptions
from .cells import is_missing, is_number

SPACE = " "
SEPARATORS = ("\t", ";", "|", ",", SPACE)  # those that are rarer inside cells come first
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|[^ \t]+')
_SAMPLE_LINES, _LONGEST_SAMPLE = 200, 600
_SAMPLE_CHARACTERS = 100_000


class Row(NamedTuple):
    """The cells of one row, with its line number in the file."""

    line: int
    cells: list[str]


@dataclass
class Sheet:
    """A file's rows of text cells, before the table is located among them."""

    rows: list[Row]
    separator: str | None
    notes: list[str]
    marks: list[str] = field(default_factory=list)
    """The missing-value codes that the file itself declares."""
    labelled: bool = False
    """Whether the file's form shows that its first column holds labels."""
    outlined: bool = False
    """Whether merged cells group its rows."""


def read_rows(raw: bytes, options: ReadOptions, has_words: bool = False) -> Sheet:
    """Split a text file into rows. With `has_words`, the table need not hold any numbers."""
    notes: list[str] = []
    return split_lines(lines_of(raw, options, notes), options, notes, has_words)


def lines_of(raw: bytes, options: ReadOptions, notes: list[str]) -> list[str]:
    return re.split(r"\r*\n|\r", decode(raw, options, notes))


def decode(raw: bytes, options: ReadOptions, notes: list[str]) -> str:
    return _decode(raw, options.encoding, notes).lstrip("\ufeff").rstrip("\x1a\0")


def split_lines(
    lines: list[str], options: ReadOptions, notes: list[str], has_words: bool = False
) -> Sheet:
    if re.search(r"[\0-\x08\x0e-\x19]", "".join(lines[:1000])[:_SAMPLE_CHARACTERS]):
        raise ValueError("it is not text, or a known kind of image; if it is text, set --encoding")
    lines = [""] * min(options.skip, len(lines)) + lines[options.skip :]
    separator = _NAMED.get(options.sep or "", options.sep)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    if separator is not None and len(separator) != 1:
        raise ValueError(f"--sep takes one character, 'tab' or 'space', not {options.sep!r}")
    sample = _sample(lines)
    separator = separator or _detect_separator(sample, has_words)
    # A cheap lower bound on the size: all but a few lines and two label columns hold data.
    width = _usual_width(
        [split_line(line, separator) for line in lines[:: len(lines) // 4 + 1][1:]]
    )
    per_line = (
        1
        if options.long or options.columns or options.labels or options.where
        else max(width - 2, 1)
    )
    count = sum(1 for line in lines if line.strip(" \t,;|")[:1] not in ("", "#"))
    if (count - _SAMPLE_LINES) * per_line > options.max_cells:
        options.check_size(count, width)
    rows = _split_spaces(lines) if separator == SPACE else _split_delimited(lines, separator)
    return Sheet(rows, separator, notes)


def clean(cell: str) -> str:
    """A cell without padding, or the escapes that stop a spreadsheet running it as a formula."""
    cell = cell.strip()
    if cell.isascii() and cell[:1] not in "='":
        return cell
    if not cell.isascii():
        cell = cell.strip("\u200b\ufeff")
        if is_number(narrow := unicodedata.normalize("NFKC", cell)) and re.search(
            "[\uff10-\uff19]", cell
        ):
            return narrow  # full-width digits
    if cell.startswith('="') and re.fullmatch(r'="[^"]*"', cell):
        return cell[2:-1]
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    start = raw[:4096]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"--encoding {encoding!r} is not a known encoding") from error
    except UnicodeError as error:
        if encoding is not None:
            raise ValueError(f"it is not valid {encoding} ({error}): set --encoding") from error
    text = raw.decode("utf-8", errors="replace")
    if 3 * text.count("\ufffd") < len(re.findall(r"[^\0-\x7f]", text)):
        notes.append("some bytes are not UTF-8, and are read as \ufffd")
        return text
    notes.append("not UTF-8, so read as Windows-1252; if labels look wrong, set --encoding")
    return raw.decode("cp1252", errors="backslashreplace")


def _sample(lines: list[str]) -> list[str]:
    """Sample lines from the whole file, so that a long preamble does not dominate."""
    filled = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    if len(filled) < 2:  # the rows themselves may start with #
        filled = [line for line in lines if line.strip()]
    longest = max(map(len, filled), default=1)
    wanted = min(_SAMPLE_LINES, max(8, _SAMPLE_CHARACTERS // longest))
    # The start of a very long line is evidence enough.
    return [line[:_LONGEST_SAMPLE] for line in filled[:: max(1, len(filled) // wanted)]]


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACE:
        words = _WORD.finditer(line)
        return [clean(word[0] if word[1] is None else word[1].replace('""', '"')) for word in words]
    try:
        return [
            clean(c)
            for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(cells) for cells in rows if any(map(is_number, cells)))
    return max(widths, key=lambda width: (widths[width] * min(width, 3), width), default=0)


def _detect_separator(sample: list[str], has_words: bool) -> str:
    """The separator that yields the most numeric text, or with `has_words` one in most lines."""
    if has_words:
        shared = {s: sum(s in line for line in sample) for s in SEPARATORS if s != SPACE}
        if usual := [s for s, count in shared.items() if count >= 0.8 * len(sample) > 0]:
            return usual[0]
        if not all(len(line.split()) > 1 for line in sample):
            return max(shared, key=shared.__getitem__)
    scores = {}
    for separator in SEPARATORS:
        rows = [split_line(line, separator) for line in sample]
        cells = (cell for row in rows if len(row) > 1 for cell in row)
        scores[separator] = sum(len(c) for c in cells if is_number(c) or is_missing(c))
        if _usual_width(rows) < 2:
            scores[separator] = 0
    best = max(scores.values())
    separator = next(s for s in SEPARATORS if scores[s] >= 0.6 * best)
    pairs = [re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in sample]
    if separator == "," and all(pairs[1:]) and not all("," in line for line in sample):
        raise ValueError(
            "this could be two columns, or one with decimal commas: "
            "settle it with --sep , or --sep ;"
        )
    return separator


def _split_delimited(lines: list[str], separator: str) -> list[Row]:
    # A lone quote in a comment must not swallow the lines after it.
    fed = (line.replace('"', "") + "\n" if line.startswith("# ") else line + "\n" for line in lines)
    reader = csv.reader(fed, delimiter=separator, skipinitialspace=True)
    rows, line = list[Row](), 1
    try:
        for cells in reader:
            width = len(rows[-1].cells) if rows else 0
            if reader.line_num > line and _has_swallowed_rows(cells, separator, width):
                raise csv.Error("a quotation mark opens and does not close")
            rows.append(Row(line, [clean(cell) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be split: {error}") from error
    return rows


def _has_swallowed_rows(cells: list[str], separator: str, width: int) -> bool:
    """Whether a cell of several lines looks like rows inside an unclosed quotation mark.

    A heading may run over a few lines, and a footnote that stands alone over many.
    So may a cell in a row as wide as the one before, unless it has the separators of a whole row.
    """
    if len(cells) == width > 1 and all(c.count(separator) < width - 1 for c in cells if "\n" in c):
        return False
    long = [c for c in cells if "\n" in c and (c.count("\n") > 3 or separator in c)]
    if long and sum(map(bool, cells)) == 1:
        return any(is_number(line.split(separator)[-1].strip('" ')) for line in long[0].split("\n"))
    return bool(long)


def _split_spaces(lines: list[str]) -> list[Row]:
    """Split at runs of spaces, or by position if blanks or spaced labels make rows uneven."""
    rows = [Row(number, split_line(line, SPACE)) for number, line in enumerate(lines, 1)]
    filled = [i for i, (_, cells) in enumerate(rows) if cells and cells[0][:1] != "#"]
    runs = itertools.groupby(filled, key=lambda i: _mostly_data(rows[i].cells))
    numeric = max((list(run) for data, run in runs if data), key=len, default=[])
    if not numeric:
        return rows
    above = next((i for i in range(numeric[0] - 1, -1, -1) if rows[i].cells), numeric[0])
    sizes = [len(rows[i].cells) for i in numeric]
    widths = set(sizes[1:] if len(sizes) > 2 and sizes[0] == sizes[1] - 1 else sizes)  # no corner
    if len(widths) == 1 and len(rows[above].cells) - min(widths) in (0, -1):
        return rows
    for first in (above, numeric[0]):
        block = [i for i in filled if first <= i <= numeric[-1]]
        if (aligned := _by_position([lines[i].expandtabs() for i in block])) is not None and (
            len(widths) > 1 or len(aligned[0]) in widths
        ):
            for i, cells in zip(block, aligned, strict=True):
                rows[i] = Row(i + 1, cells)
            break
    return rows


def _mostly_data(cells: list[str]) -> bool:
    data = [is_number(cell) or is_missing(cell) for cell in cells[-12:]]
    return data[-1] and 4 * sum(data) >= len(data)


def _by_position(lines: list[str]) -> list[list[str]] | None:
    """Cut where every line has a space, or None if the lines are not aligned in columns."""
    if any('"' in line for line in lines):
        return None
    used = np.zeros(max(map(len, lines)) + 2, dtype=bool)
    for line in lines:
        for word in re.finditer(r"\S+", line):
            used[word.start() + 1 : word.end() + 1] = True
    spans = np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist()
    rows = [[clean(line[start:stop]) for start, stop in spans] for line in lines]
    merged = any(
        " " in cell and is_number(cell.split()[-1]) for row in rows[1:] for cell in row[1:]
    )
    merged = merged or any(" " in row[0] and all(map(is_number, row[0].split())) for row in rows)
    sparse = any(3 * sum(map(bool, column)) < len(rows) for column in zip(*rows, strict=True))
    counts = [sum(map(bool, row)) for row in rows[1:]]
    triangle = len(set(counts)) > 2 and counts in (sorted(counts), sorted(counts, reverse=True))
    return None if merged or (sparse and not triangle) or len(spans) < 2 else rows
