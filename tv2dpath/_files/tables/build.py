"""From a file's body to a table: one group of it, folded, long or wide."""

import re
from dataclasses import replace

import numpy as np

from ..content import Table
from ..options import ReadOptions
from .body import Body
from .cells import any_number
from .columns import beside_columns, position, wide_columns
from .labels import filled_on
from .long import folded_table, long_table
from .long_signs import long_columns
from .order import month_number, typed
from .review import review

_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|avg|all|annual", re.IGNORECASE)
# The least count, and share of all cells, of both absent pairs and ones that suggests omitted
# zeros.
_FEW, _RARE = 3, 0.002


def build_table(body: Body, options: ReadOptions) -> Table:
    body, options = one_group(body, options)
    table = _table(body, options)
    table.notes = [*body.sheet.notes, *table.notes]
    review(table, options)
    written_as_text = {*table.row_names, *(table.long_names or ())[:1], *table.others}
    table.originals = body.originals(written_as_text)
    _fill_absent(table, options.absent)
    return table


def one_group(body: Body, options: ReadOptions) -> tuple[Body, ReadOptions]:
    """The rows that `where` picks, and the options with its conditions as they were meant."""
    options = replace(options, where=_conditions(body, options))
    for name, wanted in options.where:
        body = _group(body, position(body, name), wanted)
    return body, options


def _conditions(body: Body, options: ReadOptions) -> tuple[tuple[str, str], ...]:
    """The conditions of `where`, with any label that was wrongly split at a comma rejoined.

    A condition that names no column is the rest of the label before it, as in ``band=[0,>=5)``.
    """
    found = list(options.where[:1])
    for name, label in options.where[1:]:
        whole = f"{found[-1][1]},{name}={label}"
        if (
            name not in (body.header or ())
            and whole in body.cells(position(body, found[-1][0])).distinct
        ):
            found[-1] = found[-1][0], whole
        else:
            found.append((name, label))
    return tuple(found)


def _fill_absent(table: Table, value: float | None) -> None:
    """Give a long table's absent pairs this value, or note that they may be zero counts.

    Counts are usually exported without their zeros. Then 1 occurs, and 0 does not.
    """
    if table.present is None:
        if value is not None:
            raise ValueError(
                "--absent is for the pairs that a long table lacks, and this one is wide"
            )
    elif value is not None:
        table.values[~table.present] = value
        if table.beside and not table.present.all():
            table.notes.append(
                f"the {np.count_nonzero(~table.present):,} absent pairs have no "
                f"{' or '.join(table.beside)}, and cannot be fitted without: give that in a "
                "second file, with all pairs"
            )
    elif (
        not table.present.all() and np.nanmin(table.values) == 1 and not np.nanmax(table.values % 1)
    ):
        absent, ones = np.count_nonzero(~table.present), np.count_nonzero(table.values == 1)
        if min(absent, ones) >= max(_FEW, _RARE * table.values.size):
            table.notes.append(
                f"these look like counts without their zeros: {absent:,} pairs are absent, and are "
                "read as missing. If they had no event, pass --absent 0"
            )


def _table(body: Body, options: ReadOptions) -> Table:
    if options.fold is not None:
        return folded_table(body, *_series_columns(body, options), options)
    if options.long is not None:
        places = [position(body, name) for name in options.long]
        if len(set(places)) < 3:
            raise ValueError("--long needs three different columns")
        return long_table(body, places, options)
    undecided = not options.wide and options.labels is None and options.columns is None
    if undecided and (found := long_columns(body, options)) is not None:
        return long_table(body, found, options)
    return _one_column(body, options) if options.beside or options.naming else _wide(body, options)


def _one_column(body: Body, options: ReadOptions) -> Table:
    """A series, beside further columns such as its exposure."""
    further = *options.beside, *options.naming
    if options.columns is not None and set(further) <= set(body.header or ()):
        table = _wide(body, options)
        if table.values.shape[1] == 1:
            for name in options.beside:
                table.beside[name] = body.values([position(body, name)], options)
            for name in options.naming:
                table.others[name] = np.array(body.cells(position(body, name)).listed(), object)[
                    :, None
                ]
            return table
    raise ValueError(
        f"{further[0]!r} is not a file, and only a long table can hold it as a column, or a series "
        "whose own column is named by --columns"
    )


def _group(body: Body, column: int, wanted: str) -> Body:
    distinct, codes = body.cells(column)
    value = any_number(wanted)
    chosen = [
        cell == wanted or (value is not None and any_number(cell) == value) for cell in distinct
    ]
    if not any(chosen):
        known = ", ".join(distinct[:10]) + ", ..." * (len(distinct) > 10)
        raise ValueError(
            f"no row has {wanted!r} in column {body.name(column) or column + 1}: it has {known}"
        )
    return body.only(np.flatnonzero(np.array(chosen)[codes]))


def _series_columns(body: Body, options: ReadOptions) -> tuple[int, int]:
    taken = [*beside_columns(body, options), *(position(body, name) for name, _ in options.where)]
    places = [i for i in range(body.width) if i not in taken]
    times = [position(body, name) for name in options.labels or ()] or places[:1]
    values = [position(body, name) for name in options.columns or ()] or [
        i for i in places if i not in times
    ]
    if len(times) != 1 or len(values) != 1:
        raise ValueError(
            "--fold takes a column of times and one of values: give --labels and --columns"
        )
    return times[0], values[0]


def _wide(body: Body, options: ReadOptions) -> Table:
    notes: list[str] = []
    naming, columns = wide_columns(body, options, notes)
    options.check_size(len(body), len(columns))
    table = Table(body.values(columns, options), notes=notes)
    if naming:
        levels = [body.cells(i).listed() for i in naming]
        levels[:-1] = map(filled_on, levels[:-1])
        table.rows = list(zip(*map(typed, levels), strict=True))
        table.row_names = tuple(re.sub(r"^Unnamed: 0$", "", body.name(i)) for i in naming)
        if _SUMMARY.fullmatch(last := str(table.rows[-1][0])):
            notes.append(f"the row {last!r} looks like a summary, but is read as data")
    if body.header is not None:
        names = [body.header[i] for i in columns]
        table.cols = typed(names)
        months = [name for name in names if month_number(name)]
        extra = [
            n for n in names if (n not in months if len(months) == 12 else _SUMMARY.fullmatch(n))
        ]
        if extra and options.columns is None:
            kept = [name for name in names if name not in extra] or names
            notes.append(
                f"the columns {', '.join(extra)} look like summaries, but are read as data: "
                f"leave them out with --columns {kept[0]}:{kept[-1]}"
            )
    return table
