"""Finding the table among a file's rows: titles, comments, the header and footnotes."""

import itertools
from collections import Counter

from ..options import ReadOptions
from . import labels, tidy
from .body import Body, sample_rows
from .cells import is_failed_formula, is_missing, is_number
from .text_rows import Row, Sheet


def find_body(sheet: Sheet, options: ReadOptions) -> Body:
    """Split the rows into header and body. What is left out is said in the sheet's notes."""
    for rule in tidy.RULES:
        rule(sheet)
    rows = _without_comments([row for row in sheet.rows if any(row.cells)])
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        raise ValueError("it holds no row of numbers" if rows else "it is empty")
    widths = Counter(len(row.cells) for row in numeric)
    width = max(widths, key=lambda size: (widths[size] * min(size, 3), size))
    full = [row for row in numeric if len(row.cells) == width]
    left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in full)
    right = max(_extent(row) for row in full)

    start = _first_row(rows, width, right - left, options)
    stop = len(rows)
    while stop > start + 1 and _is_footnote(rows[stop - 1], rows[start:stop], width, left, options):
        stop -= 1
    first, *rest = rows[start:stop]
    skipped = rows[:start] + rows[stop:]
    short = len(first.cells) == width - 1 and right == width and bool(rest)
    if short and options.header is not False:  # R and pandas omit the labels' heading
        first = Row(first.line, ["", *first.cells])
    right = max(right, min(_extent(first), width))
    left = min(left, next(i for i, cell in enumerate(first.cells) if cell))

    has_header = False if sheet.labelled else options.header
    if has_header is None:
        fitted = [row.cells[left:right] for row in rest if len(row.cells) >= right]
        fitted = fitted[: sample_rows(right - left)]
        has_header = short or labels.is_header(first.line, first.cells[left:right], fitted, options)
        if (
            short
            and all(map(is_number, first.cells[1:]))
            and not labels.is_ordered(first.cells[1:])
        ):
            raise _uneven(rows[start], width)
    if has_header:
        while (
            len(rest) > 1
            and _is_subheading(
                rest[0], next(filter(_has_number, rest[1:4]), rest[1]), left, width, options
            )
            and not _recurs(rest[0], rest[1:])
        ):
            skipped.append(rest.pop(0))
        for row, below in itertools.pairwise(rest):
            if row.cells == rows[start].cells and _starts_again(below, rest):
                raise _two_tables(row.line)
        body = [row for row in rest if row.cells != rows[start].cells or is_number(row.cells[-1])]
    else:
        body = [first, *rest]
    if not body:
        raise ValueError("it has a header and no data; if that line is data, pass --no-header")
    for row in [first, *body]:
        if len(row.cells) < right or _extent(row) > width:
            raise _uneven(row, width)
    right = max(right, *map(_extent, body))

    def padded(row: Row) -> list[str]:
        return row.cells + [""] * (right - len(row.cells))

    # A column with no heading and no cell is only spacing.
    grid = [padded(row) for row in body]
    header = padded(first) if has_header else None
    keep = [i for i in range(left, right) if header is None or header[i] or any(r[i] for r in grid)]
    _note_skipped(sheet, skipped, body)
    body = [Row(row.line, [cells[i] for i in keep]) for row, cells in zip(body, grid, strict=True)]
    return Body(sheet, header and [header[i] for i in keep], body, keep)


def second_table(sheet: Sheet) -> ValueError | None:
    """An error that reports a second table, if headings lie between runs of data; else None."""
    runs = [list(run) for _, run in itertools.groupby(sheet.rows, _is_data)]
    tables = [i for i, run in enumerate(runs) if len(run) > 1 and _is_data(run[0])]
    for index in tables[1:]:
        between = [
            row for row in runs[index - 1] if any(row.cells) and not row.cells[0].startswith("#")
        ]
        titled = len(between) > 1 or (between and len(between) < len(runs[index - 1]))
        if titled or (len(runs[index][-1].cells) != len(runs[tables[0]][-1].cells) and not between):
            return _two_tables((between or runs[index])[0].line)
    return None


def _is_data(row: Row) -> bool:
    return _has_number(row) and 2 * sum(is_number(c) or is_missing(c) for c in row.cells) >= len(
        row.cells
    )


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _starts_again(row: Row, rows: list[Row]) -> bool:
    """Whether the labels restart under a repeated header: a new table, not a page break."""
    if row.cells[0] != rows[0].cells[0]:
        return False
    before = [other.cells[0] for other in rows if other.line < row.line]
    return len(set(before)) == len(before) > 2


def _two_tables(line: int) -> ValueError:
    return ValueError(
        f"it holds two tables, and the second starts at line {line}: put each in a file of its own"
    )


def _uneven(row: Row, width: int) -> ValueError:
    return ValueError(
        f"line {row.line} has {len(row.cells)} cells where the table has {width}: "
        "mend it, or set --sep or --skip"
    )


def _extent(row: Row) -> int:
    """The number of cells up to the last one that is not empty."""
    return next(i for i in range(len(row.cells), 0, -1) if row.cells[i - 1])


def _without_comments(rows: list[Row]) -> list[Row]:
    """Drop lines that start with # or //, unless they look like the table's own rows."""

    def marked(row: Row) -> bool:
        first = row.cells[0]
        failed_formula = is_failed_formula(first) and any(map(is_number, row.cells))
        return first.startswith(("#", "//")) and not is_missing(first) and not failed_formula

    plain = [row for row in rows if not marked(row)]
    numeric = [row for row in plain if any(map(is_number, row.cells))]
    text_labels = len(numeric) < 2 or not is_number(numeric[-1].cells[0])

    def belongs(row: Row) -> bool:
        name, *rest = row.cells
        if name == "#":  # a heading over row numbers, if no other header follows
            heads = bool(numeric) and plain[0] is numeric[0] and row.line == plain[0].line - 1
            return (
                heads
                and len(row.cells) == len(plain[0].cells)
                and labels.is_ordered([r.cells[0] for r in numeric])
            )
        return (
            text_labels
            and name[1] not in " /"
            and bool(rest)
            and is_number(rest[-1] or "0")
            and any(map(is_number, rest))
        )

    return [row for row in rows if not marked(row) or belongs(row)]


def _is_words(row: Row, options: ReadOptions) -> bool:
    cells = [cell for cell in row.cells if not is_missing(cell, options.missing)]
    return bool(cells) and not any(is_number(cell) or is_failed_formula(cell) for cell in cells)


def _first_row(rows: list[Row], width: int, used: int, options: ReadOptions) -> int:
    """The index of the header, or else of the first row of data. Titles come before it."""

    def wide(row: Row) -> bool:
        filled = sum(map(bool, row.cells))
        fits = len(row.cells) >= min(width, used) - 1 and _extent(row) <= width
        return fits and (2 * filled > used or (filled == 1 and used == 2 and not row.cells[0]))

    def dense(row: Row) -> bool:
        return wide(row) and len(row.cells) >= used and not _is_words(row, options)

    def names(index: int) -> int:
        return sum(not is_missing(cell, options.missing) for cell in set(rows[index].cells))

    data = next((i for i, row in enumerate(rows) if dense(row)), 0)
    headings = [i for i in range(data) if wide(rows[i]) and not _recurs(rows[i], rows[data:])]
    if not headings:  # a title can hold a number, and so pass for a row of a narrow table
        early = range(data + 1, min(data + 4, len(rows) // 2))
        headings = [i for i in early if names(i) == used and _is_words(rows[i], options)]
    if headings:
        # Of several, a line of units repeats itself and a title has gaps; the header does neither.
        return max(headings, key=lambda i: (names(i), i))
    while data > 0 and _is_sparse_data(rows[data - 1], rows[data], width, options):
        data -= 1
    return data


def _recurs(row: Row, below: list[Row]) -> bool:
    """Whether a row's label recurs beside a number, so that it is data with a bad value."""
    others = (other for other in below[: sample_rows(len(row.cells))] if is_number(other.cells[-1]))
    return bool(row.cells[0]) and any(other.cells[0] == row.cells[0] for other in others)


def _is_sparse_data(row: Row, below: Row, width: int, options: ReadOptions) -> bool:
    """Whether a row above the first full one is data with many holes, or cut short."""
    values = [is_number(cell) or is_missing(cell, options.missing) for cell in row.cells]
    if all(values):
        return len(row.cells) > 1 or width <= 2
    text_labels = not is_number(below.cells[0]) and not labels.is_ordered(below.cells[1:])
    return len(row.cells) == width and text_labels and all(values[1:]) and any(row.cells[1:])


def _is_subheading(row: Row, below: Row, left: int, width: int, options: ReadOptions) -> bool:
    """Whether a row under the header is units, a ruled line, or pandas' name for its index."""
    rest = [cell for cell in row.cells[left + 1 :] if not is_missing(cell, options.missing)]
    rule = all(not cell.strip("-=+:") for cell in row.cells)
    alone = width > 1 and _extent(row) == 1 and (len(row.cells) == 1 or is_number(below.cells[0]))
    units = 2 * len(rest) >= width - left and not is_missing(row.cells[-1])
    few = 1 < len(row.cells) < width and all(
        map(is_number, below.cells)
    )  # units, aligned by spaces
    return rule or (_is_words(row, options) and (alone or units or few))


def _is_footnote(row: Row, table: list[Row], width: int, left: int, options: ReadOptions) -> bool:
    """Whether the last row is a remark, rather than a row of the table."""
    values = [is_number(cell) or is_missing(cell, options.missing) for cell in row.cells]
    if all(values):
        return all(len(cell) > 2 and not cell.strip("-") for cell in row.cells)
    numbers = sum(map(is_number, row.cells))
    if len(row.cells) != width:
        return 2 * numbers < len(row.cells) or (numbers == 1 and not values[0] and width > 3)
    if numbers or (row.cells[-1] and width > 1):
        return not numbers and row.cells[0].endswith(":")
    # Padded to the table's width: a remark, or a labelled row whose values are all missing.
    label, others = row.cells[left], [r.cells[left] for r in table[1:-1] if len(r.cells) == width]
    if width > 1 and label in others:
        return False
    if all(map(is_number, others[:5])):
        return not values[left]
    longest = max(map(len, others), default=0)
    return len(label) > 2 * longest + 4 or (":" in label and not any(":" in o for o in others))


def _note_skipped(sheet: Sheet, skipped: list[Row], body: list[Row]) -> None:
    if skipped:
        lines = sorted(row.line for row in skipped)
        shown = ", ".join(map(str, lines[:8])) + ", ..." * (len(lines) > 8)
        sheet.notes.append(f"left out as titles or remarks: line{'s' * (len(lines) > 1)} {shown}")
    for line, cells in skipped:
        if line > body[-1].line and any(map(is_number, cells)):
            sheet.notes.append(f"line {line} holds a number, but is too short for the table")
    inside = range(body[0].line, body[-1].line)
    kept = {row.line for row in body}
    comments = [
        r.line for r in sheet.rows if r.line in inside and r.line not in kept and any(r.cells)
    ]
    if comments:
        sheet.notes.append(
            f"left out {len(comments)} comment(s) or repeated header(s) from line {comments[0]}"
        )
    blank = [
        r.line for r in sheet.rows if r.line in inside and len(r.cells) > 1 and not any(r.cells)
    ]
    if blank:
        sheet.notes.append(
            f"left out {len(blank)} empty row(s) from line {blank[0]}; write NA in a missing row"
        )
