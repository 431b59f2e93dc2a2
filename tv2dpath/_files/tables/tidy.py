"""Rules that turn the ways in which tables are presented into plain rows.

Each acts only on the evidence that its docstring gives. They run in the order of `RULES`, before
the table is looked for, and change the sheet in place.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from functools import cache

from ..._maths.codes import looks_like_code
from .cells import is_missing, is_number, unflagged
from .labels import filled_on
from .order import LEVELS
from .text_rows import Row, Sheet

_DECLARATION = re.compile(
    r"(?:(no_?data_value|_fillvalue|missing_value)|missing|no[ -]?data|fill value)\D{0,30}?"
    r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)",
    re.IGNORECASE,
)
_LEGEND = re.compile(
    r"(legend|key|(foot)?notes?|symbols?|(available )?flags|special values?)\b.{0,20}", re.I
)
_HEAD = 40  # the number of rows at either end that are searched for headers and remarks


def _filled(sheet: Sheet) -> list[Row]:
    return [row for row in sheet.rows if any(row.cells) and not row.cells[0].startswith("# ")]


def _numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _remove(sheet: Sheet, rows: list[Row]) -> None:
    lines = {row.line for row in rows}
    sheet.rows[:] = [row for row in sheet.rows if row.line not in lines]


def declared_marks(sheet: Sheet) -> None:
    """Record a missing-value code that a remark at the top or the bottom declares.

    Examples are ``NODATA_value 0`` and ``missing: -999``.
    """
    for row in (*sheet.rows[:_HEAD], *sheet.rows[_HEAD:][-_HEAD:]):
        found = _DECLARATION.search(" ".join(row.cells[:_HEAD]))
        if (
            found
            and _numbers(row.cells[:_HEAD]) <= 2
            and (found[1] or looks_like_code(float(found[2])))
        ):
            sheet.marks.append(found[2])
            sheet.notes.append(f"line {row.line} declares that {found[2]} is missing")
            _remove(sheet, [row] if found[1] else [])


def year_range(sheet: Sheet) -> None:
    """Drop a first line of just the first and last rows' labels, as in NOAA's climate indices.

    A lone number after that last row is then the mark for a missing value.
    """
    rows = _filled(sheet)
    if (
        len(rows) < 3
        or len(rows[0].cells) != 2
        or len(rows[1].cells) < 4
        or _numbers(rows[0].cells) < 2
    ):
        return
    last = next((i for i in range(len(rows) - 1, 0, -1) if rows[i].cells[0] == rows[0].cells[1]), 0)
    if last and rows[1].cells[0] == rows[0].cells[0]:
        trailer = rows[last + 1 :]
        if trailer and len(trailer[0].cells) == _numbers(trailer[0].cells) == 1:
            sheet.marks.append(trailer[0].cells[0])
        _remove(sheet, [rows[0], *trailer])
        sheet.labelled = True


def legend(sheet: Sheet) -> None:
    """Drop a legend below the numbers: a lone heading such as ``Legend:`` over rows of words."""
    rows = _filled(sheet)
    tail = list(
        itertools.takewhile(lambda row: not any(map(is_number, row.cells[1:])), reversed(rows))
    )[::-1]
    for index, row in enumerate(tail if len(tail) < len(rows) else ()):
        if (
            sum(map(bool, row.cells)) == 1
            and _LEGEND.fullmatch("".join(row.cells))
            and any(r.cells[1:] for r in tail[index + 1 :])
        ):
            sheet.notes.append(f"left out as titles or remarks: the legend from line {row.line}")
            _remove(sheet, tail[index:])
            return


def flags(sheet: Sheet) -> None:
    """Strip flags, as in ``8.5*``, ``5.3 b`` or ``: c``, in a column of mostly numbers."""
    distinct = set(itertools.chain.from_iterable(row.cells[1:] for row in sheet.rows))
    plain = {c: found for c in distinct if not c[-1:].isdigit() and (found := unflagged(c))}
    rows = [row for row in sheet.rows if plain and plain.keys() & row.cells[1:]]
    every = [row.cells for row in _filled(sheet)[1:]] if rows else []

    @cache
    def numeric(column: int) -> bool:
        cells = [c[column] for c in every if len(c) > column and not is_missing(c[column])]
        return 2 * sum(cell in plain or is_number(cell) for cell in cells) >= len(cells)

    places = [
        (r, i) for r in rows for i, c in enumerate(r.cells) if i and c in plain and numeric(i)
    ]
    if places and any(is_number(cell) for cell in distinct):
        seen = sorted({row.cells[i].removeprefix(plain[row.cells[i]]).strip() for row, i in places})
        where = f"{len(places):,} cell(s) from line {places[0][0].line}"
        sheet.notes.append(f"{where} are read without their flags: {', '.join(seen[:8])}")
        for row, i in places:
            row.cells[i] = plain[row.cells[i]]


def trailing_words(sheet: Sheet) -> None:
    """Drop words, such as ``Provisional``, that follow a row of numbers past the usual width."""
    rows = [row for row in sheet.rows if 2 * _numbers(row.cells[:8]) >= min(len(row.cells), 8) > 0]
    width = max(
        widths := Counter(len(row.cells) for row in rows), key=widths.__getitem__, default=0
    )
    longer = [row for row in rows if len(row.cells) > width > 1 and is_number(row.cells[width - 1])]
    longer = [row for row in longer if _is_remark(row.cells[width:])]
    if rows and rows[0].line == _filled(sheet)[0].line:  # it may be a header
        longer = [row for row in longer if row.line > rows[0].line]
    if longer and all(len(row.cells) <= width or _is_remark(row.cells[width:]) for row in rows):
        remark = " ".join(longer[0].cells[width:])
        sheet.notes.append(
            f"left out {len(longer)} remark(s) such as {remark!r}, from line {longer[0].line}"
        )
        for row in longer:
            del row.cells[width:]


def _is_remark(cells: list[str]) -> bool:
    return cells[0].isalpha() and not is_missing(cells[0])


def triangle(sheet: Sheet) -> None:
    """Pad rows of numbers that get steadily shorter, or longer, over at least three lengths."""
    runs = itertools.groupby(
        _filled(sheet),
        lambda row: (
            all(is_number(c) or is_missing(c) for c in row.cells[1:][-3:])
            and any(map(is_number, row.cells))
        ),
    )
    rows = max((list(run) for numeric, run in runs if numeric), key=len, default=[])
    lengths = [len(row.cells) for row in rows]
    body = lengths[1:]  # the first may be a header
    steady = body in (sorted(body), sorted(body, reverse=True))
    if steady and len(set(body)) >= 3:
        first = int(lengths[0] < lengths[1] > lengths[2])  # a header with no corner
        for row in rows[first:]:
            row.cells.extend([""] * (max(lengths) - len(row.cells)))


def split_header(sheet: Sheet) -> None:
    """Merge a header of two rows: one over the numbers, and the next over the labels alone."""
    rows = _filled(sheet)[:_HEAD]
    for upper, lower, data in zip(rows, rows[1:], rows[2:], strict=False):
        values = [i for i, cell in enumerate(data.cells) if is_number(cell) and i > 0]
        if (
            values
            and len(upper.cells) == len(lower.cells) == len(data.cells)
            and not _numbers(lower.cells)
        ):
            named = [i for i, cell in enumerate(lower.cells) if cell]
            if len(named) > 1 and named[-1] < values[0] and all(upper.cells[i] for i in values):
                upper.cells[: values[0]] = lower.cells[: values[0]]
                _remove(sheet, [lower])
        if values and _numbers(lower.cells):
            return


def header_levels(sheet: Sheet) -> None:
    """Join repeated headings to the group names in the row above, which tell them apart."""
    rows = _filled(sheet)[:_HEAD]
    for index, (upper, lower) in enumerate(itertools.pairwise(rows[:-1])):
        if (merged := _nested(upper.cells, lower.cells)) is not None:
            lower.cells[:] = merged
            _remove(sheet, [upper])
            following = rows[index + 2].cells
            if len(following) == len(merged) and following[0] and not any(following[1:]):
                lower.cells[0] = following[0]  # where pandas puts the name of its index
                _remove(sheet, [rows[index + 2]])
                return
        elif 2 * _numbers(upper.cells) > len(upper.cells) > 2:
            return


def _nested(upper: list[str], lower: list[str]) -> list[str] | None:
    if len(lower) < 5 or len(upper) > len(lower) or any(map(is_number, (upper[0], lower[0]))):
        return None
    counts = Counter(lower)
    first = next((i for i, name in enumerate(lower) if i and name and counts[name] > 1), 0)
    groups = filled_on((upper + [""] * (len(lower) - len(upper)))[first:])
    names = lower[first:]
    runs = [
        [name for _, name in run]
        for _, run in itertools.groupby(zip(groups, names, strict=True), lambda pair: pair[0])
    ]
    regular = all(run == runs[0][: len(run)] for run in runs) or not _numbers(names)
    if not (
        first
        and all(groups)
        and all(names)
        and regular
        and 1 < len(runs) == len(set(groups)) < len(names)
    ):
        return None
    if max(len(set(run)) for run in runs) < 2:
        return None
    corner = [below or above for above, below in zip(upper[:first], lower, strict=False)]
    return corner + [group + LEVELS + name for group, name in zip(groups, names, strict=True)]


RULES: tuple[Callable[[Sheet], None], ...] = (
    declared_marks,
    year_range,
    legend,
    flags,
    trailing_words,
    triangle,
    split_header,
    header_levels,
)
