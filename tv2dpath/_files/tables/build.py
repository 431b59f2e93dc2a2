"""From rows of cells to a wide or a long table."""

import re
from collections import Counter

import numpy as np

from ..._maths.compiled import Floats
from ..content import Table
from ..options import ReadOptions
from .cells import is_missing, is_number, parse_values
from .columns import beside_columns, long_columns, position, wide_columns
from .layout import Layout, find_layout
from .order import month_number, natural_order, typed
from .text_rows import Sheet

_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|avg|all|annual", re.IGNORECASE)


def build_table(sheet: Sheet, options: ReadOptions) -> Table:
    layout = find_layout(sheet, options)
    if options.long is not None:
        places = [position(layout, name) for name in options.long]
        if len(set(places)) < 3:
            raise ValueError("--long needs three different columns")
        return _long(sheet, layout, places, options)
    if not options.wide and options.labels is None and options.columns is None:
        found = long_columns(layout, options)
        if found is not None:
            return _long(sheet, layout, found, options)
    if options.beside:
        name = options.beside[0]
        raise ValueError(f"{name!r} is not a file, and only a long table can hold it as a column")
    return _wide(sheet, layout, options)


def _values(sheet: Sheet, layout: Layout, columns: list[int], options: ReadOptions) -> Floats:
    def where(index: int) -> str:
        row, place = divmod(index, len(columns))
        return layout.where(row, columns[place])

    texts = [row.cells[i] for row in layout.body for i in columns]
    return parse_values(texts, where, sheet.separator, options).reshape(-1, len(columns))


def _wide(sheet: Sheet, layout: Layout, options: ReadOptions) -> Table:
    naming, columns = wide_columns(layout, options, sheet.notes)
    options.check_size(len(layout.body), len(columns))
    table = Table(_values(sheet, layout, columns, options), notes=sheet.notes)
    if naming:
        table.rows = list(zip(*(typed(layout.column(i)) for i in naming), strict=True))
        table.row_names = tuple(re.sub(r"^Unnamed: 0$", "", layout.name(i)) for i in naming)
        if _SUMMARY.fullmatch(last := str(table.rows[-1][0])):
            table.notes.append(f"the row {last!r} looks like a summary, but is read as data")
    if layout.header is not None:
        names = [layout.header[i] for i in columns]
        table.cols = typed(names)
        months = [name for name in names if month_number(name)]
        extra = [
            n for n in names if (n not in months if len(months) == 12 else _SUMMARY.fullmatch(n))
        ]
        if extra and options.columns is None:
            kept = [name for name in names if name not in extra] or names
            table.notes.append(
                f"the columns {', '.join(extra)} look like summaries, but are read as data: "
                f"leave them out with --columns {kept[0]}:{kept[-1]}"
            )
    return table


def _stray_label(cells: list[str], options: ReadOptions) -> str | None:
    """An empty label, or a mark or a lone word among numbers, which would upset their order."""
    counts = Counter(cells)
    words = [cell for cell in counts if not is_number(cell)]
    if 4 * sum(counts[word] for word in words) > len(cells):  # among text, NA may be a name
        return "" if "" in counts else None
    repeated = len(cells) > len(counts)
    strays = (w for w in words if is_missing(w, options.missing) or (repeated and counts[w] == 1))
    return next(strays, None)


def _long(sheet: Sheet, layout: Layout, places: list[int], options: ReadOptions) -> Table:
    sides, indices = [], []
    for place in places[:2]:
        cells = layout.column(place)
        if (stray := _stray_label(cells, options)) is not None:
            where = layout.where(cells.index(stray), place)
            raise ValueError(f"{stray!r} ({where}) is not a label like the others")
        ordered, positions = natural_order(cells, options.dates)
        sides.append(ordered)
        indices.append(np.array([positions[cell] for cell in cells]))
    rows, cols = sides
    options.check_size(len(rows), len(cols))
    flat = indices[0] * len(cols) + indices[1]
    first_lines: dict[int, int] = {}
    for cell, (line, _) in zip(flat.tolist(), layout.body, strict=True):
        if first_lines.setdefault(cell, line) != line:
            pair = f"({rows[cell // len(cols)]}, {cols[cell % len(cols)]})"
            raise ValueError(
                f"the pair {pair} is repeated, on lines {first_lines[cell]} and {line}"
            )

    def spread(place: int) -> Floats:
        values = np.full((len(rows), len(cols)), np.nan)
        values.ravel()[flat] = _values(sheet, layout, [place], options)[:, 0]
        return values

    values = spread(places[2])
    beside = dict(zip(options.beside, map(spread, beside_columns(layout, options)), strict=True))
    names = [layout.name(place) for place in places]
    labelled = [(label,) for label in typed(rows)]
    return Table(
        values, labelled, typed(cols), (names[0],), (names[1], names[2]), sheet.notes, beside
    )
