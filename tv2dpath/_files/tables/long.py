"""Pivoting a long table into a matrix."""

import shlex
from collections.abc import Iterator

import numpy as np

from ..._maths.compiled import Floats, Ints
from ..content import Table
from ..options import ReadOptions
from .body import Body, ColumnCells
from .cells import is_missing, is_number
from .columns import beside_columns
from .order import folded, natural_order, typed


def long_table(body: Body, places: list[int], options: ReadOptions) -> Table:
    sides = [_side(body, place, options) for place in places[:2]]
    names = [body.name(place) for place in places]
    return _laid_out(body, sides, places, names, options)


def folded_table(body: Body, time: int, value: int, options: ReadOptions) -> Table:
    """A dated series, with each time split into a row's label and a column's."""
    assert options.fold is not None
    distinct, codes = body.cells(time)
    sides = []
    for keys in zip(*folded(distinct, options.fold, options.dates), strict=True):
        ordered = sorted(set(keys))
        places = {key: place for place, key in enumerate(ordered)}
        sides.append(
            ([label for _, label in ordered], np.array([places[key] for key in keys])[codes])
        )
    return _laid_out(body, sides, [time, value], [*options.fold, body.name(value)], options)


def _side(body: Body, column: int, options: ReadOptions) -> tuple[list[str], Ints]:
    """The labels in order, and each row's place among them."""
    cells = body.cells(column)
    if (stray := next(_strays(cells, options), None)) is not None:
        raise ValueError(
            f"{stray!r} ({body.where(cells.first(stray), column)}) is not a label like the others"
        )
    if (ordered := body.order(column, options.dates)) is not None:
        places = {label: place for place, label in enumerate(ordered)}
    else:
        ordered, places = natural_order(cells.distinct, options.dates)
    return ordered, np.array([places[cell] for cell in cells.distinct])[cells.codes]


def _strays(cells: ColumnCells, options: ReadOptions) -> Iterator[str]:
    """Labels that would upset the order: empty, or a missing mark or lone word among numbers."""
    counts = cells.counts()
    words = [cell for cell in counts if not is_number(cell)]
    if 4 * sum(counts[word] for word in words) > len(cells.codes):  # among text, NA may be a name
        return iter([""] * ("" in counts))
    repeated = len(cells.codes) > len(counts)
    return (w for w in words if is_missing(w, options.missing) or (repeated and counts[w] == 1))


def _laid_out(
    body: Body,
    sides: list[tuple[list[str], Ints]],
    used: list[int],
    names: list[str],
    options: ReadOptions,
) -> Table:
    """Pivot the rows into a Table. `used` lists the label columns, and then the value column."""
    ((rows, flat), (cols, across)), value = sides, used[-1]
    options.check_size(len(rows), len(cols))
    flat *= len(cols)
    flat += across
    present = np.zeros((len(rows), len(cols)), dtype=bool)
    present.ravel()[flat] = True
    if np.count_nonzero(present) < len(flat):
        raise _repeated(body, flat, rows, cols, value)

    def spread(column: int) -> Floats:
        values = np.full(present.shape, np.nan)
        values.ravel()[flat] = body.values([column], options)[:, 0]
        return values

    table = Table(spread(value), [(label,) for label in typed(rows)], typed(cols), (names[0],))
    table.long_names, table.present = (names[1], names[2]), present
    asked = beside_columns(body, options)
    table.beside = dict(zip(options.beside, map(spread, asked), strict=False))
    kept = dict(zip(asked[len(options.beside) :], options.naming, strict=True))
    for column in range(body.width) if options.keep_others else kept:
        if column in kept or (column not in used and body.name(column) not in ("", "Unnamed: 0")):
            (distinct, codes), text = body.cells(column), np.full(present.shape, "", dtype=object)
            text.ravel()[flat] = np.array(distinct, dtype=object)[codes]
            table.others[kept.get(column, body.name(column))] = text
    return table


def _repeated(body: Body, flat: Ints, rows: list[str], cols: list[str], value: int) -> ValueError:
    firsts = np.unique(flat, return_index=True)[1]
    second = int(np.setdiff1d(np.arange(len(flat)), firsts)[0])
    first, (row, col) = int(np.argmax(flat == flat[second])), divmod(int(flat[second]), len(cols))
    lines = f"lines {body.line(first)} and {body.line(second)}"
    text = f"the pair ({rows[row]}, {cols[col]}) is repeated, on {lines}"
    differing = (
        i for i in range(body.width) if i != value and len(set(body.codes(i)[[first, second]])) > 1
    )
    if (group := min(differing, key=lambda i: body.codes(i).max(), default=None)) is not None:
        label = body.cells(group).listed()[first]
        condition = shlex.quote(f"{body.name(group) or group + 1}={label}")
        text += f": take one group, as with --where {condition}"
    return ValueError(text)
