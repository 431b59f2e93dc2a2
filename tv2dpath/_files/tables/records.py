"""A table of records: a row for each observation, and columns of any type under a header."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..options import ReadOptions
from .body import Body
from .cells import is_missing, is_number, proven_mark
from .columns import position
from .order import moments, typed
from .text_rows import Sheet, decode, read_rows

_CODE = re.compile(r"0\d+|\d{16,}")  # as a number it would lose its zeros, or its last digits
_TRUTHS = {"false": False, "true": True}


class Records(NamedTuple):
    frame: Any
    """The columns that were asked for."""
    body: Body


def text_sheet(raw: bytes, options: ReadOptions) -> Sheet:
    """A header says more of the separator than the numbers do, of which there may be none."""
    lines = decode(raw, options, [])[:100_000].splitlines()
    lines = [line for line in lines[options.skip :][:50] if line.strip() and line[0] != "#"]
    shared = {s: sum(s in line for line in lines) for s in "\t;|,"}
    separator = next((s for s, count in shared.items() if count >= 0.8 * len(lines) > 0), None)
    if separator is None and not all(len(line.split()) > 1 for line in lines):
        separator = max(shared, key=shared.__getitem__)
    return read_rows(raw, replace(options, sep=options.sep or separator))


def records_body(sheet: Sheet) -> Body:
    """The header is the first full row. No cell is moved or filled: an empty one is missing."""
    rows = [row for row in sheet.rows if any(row.cells) and not row.cells[0].startswith("# ")]
    if not rows:
        raise ValueError("it is empty")
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    used = max(sum(map(bool, row.cells)) for row in rows[:200])

    def is_remark(cells: list[str]) -> bool:
        return used > 2 and sum(map(bool, cells)) == 1 and bool(cells[0])

    start = next(i for i, row in enumerate(rows) if 2 * sum(map(bool, row.cells)) > used)
    stop = len(rows)
    while stop > start and is_remark(last := rows[stop - 1].cells) and " " in last[0]:
        stop -= 1
    header, body = rows[start].cells, rows[start + 1 : stop]
    if width == 1:  # an empty line is a missing value
        inside = range(rows[start].line + 1, rows[stop - 1].line + 1)
        body = [row._replace(cells=row.cells or [""]) for row in sheet.rows if row.line in inside]
    header = ["", *header] if len(header) == width - 1 else header  # R leaves out the corner
    if not body:
        raise ValueError("it has a header and no data")
    for line, cells in body:
        if len(cells) != len(header):
            raise ValueError(
                f"line {line} has {len(cells)} cells where the header has {len(header)}: "
                "mend it, or set --sep or --skip"
            )
        if cells == header:
            raise ValueError(f"line {line} repeats the header: remove it")
    if left_out := [str(row.line) for row in (*rows[:start], *rows[stop:])]:
        sheet.notes.append(f"left out as titles or remarks: line {', '.join(left_out[:8])}")
    return Body(sheet, header, body, list(range(len(header))))


def records_of(
    body: Body,
    options: ReadOptions,
    kinds: Mapping[str, str | None],
    others: bool,
    coded: Sequence[str],
) -> Records:
    """The columns in `kinds`, and with `others` all that have a heading.

    A kind is "numbers", "dates", "durations", "levels" or "skip". With None the cells tell it.
    The `coded` columns have special codes, which may look like marks for missing values.
    """
    import pandas as pd

    asked = {position(body, name): kind for name, kind in kinds.items()}
    if others:
        asked = dict.fromkeys(filter(body.name, range(body.width))) | asked
    asked = {place: kind or _kind(body, place, options) for place, kind in asked.items()}
    numbers = [cell for place in range(body.width) for cell in body.top[place] if is_number(cell)]
    options = replace(options, decimal=options.decimal or proven_mark(numbers))
    columns = {}
    for place, kind in asked.items():
        if kind != "skip":
            position(body, body.name(place))  # it refuses a heading that two columns share
            own = (
                replace(options, missing=options.missing or ())
                if body.name(place) in coded
                else options
            )
            columns[body.name(place)] = _column(body, place, kind, own)
    return Records(pd.DataFrame(columns), body)


def _kind(body: Body, place: int, options: ReadOptions) -> str:
    import pandas as pd

    if (stored := body.stored(place)) is not None and pd.api.types.infer_dtype(stored) != "string":
        return "stored"
    if stored is None and not body.is_text(place, options):
        return "levels" if any(map(_CODE.fullmatch, body.top[place])) else "numbers"
    texts = [text for text in body.cells(place).distinct if not is_missing(text, options.missing)]
    return "dates" if 2 * sum(map(_is_date, texts[:50])) > len(texts[:50]) else "levels"


def _is_date(text: str) -> bool:
    return any(moments([text], order) for order in ("dmy", "mdy"))


def _column(body: Body, place: int, kind: str | None, options: ReadOptions) -> Any:
    import pandas as pd

    stored = body.stored(place)
    if stored is not None and (
        kind == "stored" or (kind != "levels" and stored.dtype.kind in "mM")
    ):
        has_numbers = stored.dtype.kind in "iuf" and stored.count()
        return _numbers(body, place, options) if has_numbers else stored.array
    if kind == "numbers" and not all(is_missing(text, options.missing) for text in body.top[place]):
        return _numbers(body, place, options)
    distinct, codes = body.cells(place)
    if kind == "levels":  # among words, "None" and "NA" may well be levels
        absent = np.array([text in ("", *(options.missing or ())) for text in distinct])
    else:
        absent = np.array([is_missing(text, options.missing) for text in distinct])
    if absent.all():
        return np.full(len(codes), np.nan)
    if kind == "numbers":
        return _numbers(body, place, options)
    texts = [text for text, gone in zip(distinct, absent, strict=True) if not gone]
    if kind == "levels":
        truths = [_TRUTHS.get(text.lower()) for text in texts]
        values = pd.Categorical(typed(texts) if None in truths else truths)
    elif kind == "durations":
        values = pd.to_timedelta(texts).array
    elif (times := moments(texts, options.dates)) is not None:
        values = pd.to_datetime(times, utc=any(time.tzinfo for time in times)).array
    else:
        bad = next((text for text in texts if not _is_date(text)), texts[0])
        where = body.where(body.cells(place).first(bad), place)
        raise ValueError(
            f"{bad!r} ({where}) is not a date like the others: list it with --missing, or the "
            "column with --categories"
        )
    return values.take(np.where(absent, -1, np.cumsum(~absent) - 1)[codes], allow_fill=True)


def _numbers(body: Body, place: int, options: ReadOptions) -> Any:
    try:
        return body.values([place], options)[:, 0]
    except ValueError as error:
        text = re.sub(r"or set the value columns.*", "or the column with --categories", str(error))
        name = body.name(place)
        raise ValueError(text if f"column {name}" in text else f"column {name}: {text}") from None
