"""The role of each column: labels or values. Where the evidence is split, the user is asked."""

import itertools
import re

from ..options import ReadOptions
from .cells import is_number
from .labels import is_label_name, is_ordered, is_sibling, is_text_column, stands_out, transposed
from .layout import Layout


def position(layout: Layout, name: str) -> int:
    """A column by its heading, or else by its number from 1."""
    header = layout.header or []
    for fold in (str, str.casefold):
        found = [i for i, heading in enumerate(header) if fold(heading) == fold(name)]
        if len(found) > 1:
            raise ValueError(f"several columns are headed {name!r}: give a number instead")
        if found:
            return found[0]
    if re.fullmatch(r"\d+", name) and 1 <= int(name) <= layout.width:
        return int(name) - 1
    known = ", ".join(header[:20]) + ", ..." * (len(header) > 20) or f"1 to {layout.width}"
    raise ValueError(f"there is no column {name!r}: the columns are {known}")


def wide_columns(
    layout: Layout, options: ReadOptions, notes: list[str]
) -> tuple[list[int], list[int]]:
    """The label columns and the value columns of a wide table."""
    columns = transposed([row.cells for row in layout.body])
    picked = None if options.columns is None else _positions(layout, options.columns)
    if options.labels is not None:
        naming = _positions(layout, options.labels)
    elif picked is not None:
        marked = _marked_labels(layout, columns, options)
        ordered = is_ordered(columns[0]) and not is_sibling(layout.header or [""], 0)
        naming = [i for i in marked or [0] * ordered if i not in picked]
    else:
        naming = _marked_labels(layout, columns, options) or _numeric_labels(layout.header, columns)
    values = [i for i in picked or range(layout.width) if i not in naming]
    if picked is None and layout.header is not None:
        for i in [i for i in values if _is_remarks(layout.header, i, columns[i], options)]:
            values.remove(i)
            if not naming and options.labels is None and len(set(columns[i])) == len(columns[i]):
                naming = [i]
            else:
                notes.append(f"left out the text column {layout.name(i) or i + 1}")
    if not values:
        raise ValueError("no column is left for the values: check --labels and --columns")
    return naming, values


def long_columns(layout: Layout, options: ReadOptions) -> list[int] | None:
    """The row, column and value columns, if the table is a long one."""
    header, count = layout.header, len(layout.body)
    indexed = header is not None and header[0] in ("", "Unnamed: 0")
    taken = beside_columns(layout, options)
    places = [i for i in range(indexed, layout.width) if i not in taken]
    columns = {i: layout.column(i) for i in places[:6]}
    named = [i for i in columns if _is_named(layout, i) or is_text_column(columns[i], options)]
    series = header is None or all(is_sibling(header, i) for i in places)
    for a, b in itertools.combinations(columns if len(places) > 2 else (), 2):
        sizes = len(set(columns[a])), len(set(columns[b]))
        pairs = len(set(zip(columns[a], columns[b], strict=True)))
        crossed = min(sizes) > 1 and max(sizes) < pairs and pairs >= 0.8 * count
        share = pairs / (sizes[0] * sizes[1])
        if a in named and b in named:
            suspect = certain = crossed or len(places) == 3
        else:  # numbers that repeat, in pairs that do not
            unique = crossed and pairs >= 0.9 * count and b <= places[2]
            full = unique and (share >= 0.7 if count >= 12 else share == 1 and not series)
            sparse = unique and len(places) == 3 and count >= 12 and 2 * max(sizes) <= count
            suspect, certain = full or sparse, full and not series
        if certain and len(places) == 3:
            ends = [b, a] if layout.name(b).lower().startswith("row") else [a, b]
            return [*ends, next(i for i in places if i not in ends)]
        if suspect:
            raise ValueError(
                f"columns {a + 1} and {b + 1} look like the row and column labels of a long "
                "table: settle it with --long ROW,COL,VALUE or --wide"
            )
    return None


def beside_columns(layout: Layout, options: ReadOptions) -> list[int]:
    try:
        return [position(layout, name) for name in options.beside]
    except ValueError as error:
        raise ValueError(f"{error}; nor is there a file of that name") from None


def _positions(layout: Layout, names: tuple[str, ...]) -> list[int]:
    """Columns by name or number, and ranges FIRST:LAST."""
    places: list[int] = []
    for name in names:
        if name.count(":") == 1 and name not in (layout.header or ()):
            first, last = (position(layout, end) for end in name.split(":"))
            if last < first:
                raise ValueError(f"the range {name!r} runs backwards")
            places += range(first, last + 1)
        else:
            places.append(position(layout, name))
    return list(dict.fromkeys(places))


def _is_named(layout: Layout, index: int) -> bool:
    """Whether a heading announces labels. An empty one does so only in the corner."""
    name = layout.name(index)
    return layout.header is not None and is_label_name(name) and (bool(name) or index == 0)


def _marked_labels(layout: Layout, columns: list[list[str]], options: ReadOptions) -> list[int]:
    """Leading text columns, and those whose heading says so, as long as one column is left."""
    places = range(layout.width)
    text = itertools.takewhile(lambda i: is_text_column(columns[i], options), places)
    return sorted({*text, *(i for i in places if _is_named(layout, i))})[: layout.width - 1]


def _numeric_labels(header: list[str] | None, columns: list[list[str]]) -> list[int]:
    """The first column, if its numbers or its heading set it apart from the rest."""
    first, evidence = columns[0], stands_out(columns[0], columns[1:])
    if header is not None and is_sibling(header, 0):
        evidence -= 1
    elif header is not None:
        apart = len(header) > 2 and all(is_sibling(header, i) for i in (1, len(header) // 2))
        numbered = all(map(is_number, header[1:])) and len(set(first)) == len(first)
        if evidence == 2 or (apart and (numbered or is_ordered(first))):
            return [0]
        evidence += apart
    if evidence > 0:
        raise ValueError(
            f"the first column ({', '.join(first[:3])}, ...) could be row labels or data: "
            "settle it with --labels 1 or --labels none"
        )
    return []


def _is_remarks(header: list[str], index: int, cells: list[str], options: ReadOptions) -> bool:
    words = is_text_column(cells, options) and not any(map(is_number, cells))
    return words and not (header[index] and is_sibling(header, index))
