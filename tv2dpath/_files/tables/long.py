"""Long tables: telling one, and laying it out."""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..._maths.compiled import Floats, Ints
from ..content import Table
from ..options import ReadOptions
from .body import Body, Cells
from .cells import is_missing, is_number
from .columns import beside_columns, is_named, position
from .labels import is_sibling
from .order import folded, natural_order, typed

_LOOKED_AT = 6  # columns
_ENOUGH = 12  # rows, for a pattern not to be chance


def long_columns(body: Body, options: ReadOptions) -> list[int] | None:
    """The row, column and value columns, if the table is a long one."""
    header, count = body.header, len(body)
    indexed = header is not None and header[0] in ("", "Unnamed: 0")
    taken = [*beside_columns(body, options), *(position(body, name) for name, _ in options.where)]
    places = [i for i in range(indexed, body.width) if i not in taken]
    if len(places) < 3 or (body.sheet.outlined and len(places) > 3):
        return None
    named = [i for i in places[:_LOOKED_AT] if is_named(body, i) or body.is_text(i, options)]
    series, three = header is None or all(is_sibling(header, i) for i in places), len(places) == 3
    codes = cache(body.codes)

    def distinct(*columns: int) -> int:
        key = np.zeros(count, dtype=np.int64)
        for column in columns:
            key = key * (int(codes(column).max()) + 1) + codes(column)
        key.sort()
        return 1 + int(np.count_nonzero(np.diff(key)))

    for a, b in itertools.combinations(places[:_LOOKED_AT], 2):
        both = a in named and b in named
        if not (both or b <= places[2]):
            continue
        sizes, pairs = (int(codes(a).max()) + 1, int(codes(b).max()) + 1), distinct(a, b)
        # Each column repeats itself, and the pairs hardly do.
        crossed = min(sizes) > 1 and max(sizes) < pairs and pairs >= (0.8 if both else 0.9) * count
        # The pairs fill most of their grid.
        share = pairs / (sizes[0] * sizes[1])
        full = crossed and (share >= 0.7 if count >= _ENOUGH else share == 1 and not series)
        # They fill less, as a triangle does. Beside further columns, the first must come in runs.
        runs = pairs == count and 1 + np.count_nonzero(np.diff(codes(a))) == sizes[0] and not series
        sparse = crossed and (three or runs) and count >= _ENOUGH and 2 * max(sizes) <= count
        if three and (both or (full and not series) or (sparse and runs and share > 0.5)):
            ends = [b, a] if body.name(b).lower().startswith("row") else [a, b]
            return [*ends, next(i for i in places if i not in ends)]
        if full or sparse or (both and crossed):
            raise ValueError(
                f"columns {a + 1} and {b + 1} look like the row and column labels of a long "
                "table: settle it with --long ROW,COL,VALUE or --wide"
            )
    for triple in itertools.combinations(
        places[:-1] if len(places) < _LOOKED_AT and not series else (), 3
    ):
        levels = [int(codes(i).max()) + 1 for i in triple]
        if (
            min(levels) > 1
            and count >= max(_ENOUGH, np.prod(levels, dtype=float) / 2)
            and distinct(*triple) == count
        ):
            raise ValueError(
                "columns {}, {} and {} look like the labels of a long table with several groups: "
                "settle it with --long ROW,COL,VALUE and --where COLUMN=GROUP, or --wide".format(
                    *(i + 1 for i in triple)
                )
            )
    return None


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
    ordered, places = natural_order(cells.distinct, options.dates)
    return ordered, np.array([places[cell] for cell in cells.distinct])[cells.codes]


def _strays(cells: Cells, options: ReadOptions) -> Iterator[str]:
    """An empty label, or a mark or a lone word among numbers, which would upset their order."""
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
    """`used` are the columns of the labels, and last that of the values."""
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
        text += f": take one group, as with --where {body.name(group) or group + 1}={label}"
    return ValueError(text)
