"""Detecting a long table, in which two columns index the rest. If unsure, an error asks."""

import itertools
import math
import shlex
from functools import cache

import numpy as np

from ..options import ReadOptions
from .body import Body
from .columns import beside_columns, is_named, position
from .labels import is_ordered, is_sibling, is_whole

_ENOUGH = 12  # the fewest rows in which a pattern is not put down to chance
_MOST_CANDIDATES = {2: 30, 3: 10}  # the most columns among which pairs and triples are tried
# A collision is a pair of rows that agree in a set of columns. A set with few collisions is taken
# for labels if independent columns would have more than this, plus the log of the number of sets
# tried. Headings in a series, such as V1 and V2, suggest a wide table, so the threshold is higher.
_COLLISIONS, _COLLISIONS_IN_SERIES = 0.5, 7.0
_DUPLICATES = 0.1  # the share of the expected collisions that a long table may still have


class _Columns:
    """How the rows fall into groups by the cells of some columns."""

    def __init__(self, body: Body) -> None:
        self._count, self.codes = len(body), cache(body.codes)
        self.sizes = cache(self._sizes)

    def _sizes(self, *columns: int) -> np.ndarray:
        key = self.codes(columns[0])
        if len(columns) == 1:
            return np.bincount(key)
        for column in columns[1:]:
            if key.max() > 2**31:  # renumbered, lest it overflow
                key = np.unique(key, return_inverse=True)[1]
            key = key.astype(np.int64) * len(self.sizes(column)) + self.codes(column)
        key.sort()
        return np.diff(np.flatnonzero(np.diff(key)), prepend=-1, append=self._count - 1)

    def collisions(self, *columns: int) -> float:
        """The number of pairs of rows that agree in all these columns."""
        sizes = self.sizes(*columns)
        return float((sizes * (sizes - 1.0)).sum() / 2)

    def expected(self, *columns: int) -> float:
        """The expected collisions if one column were shuffled, minimised over that column."""
        rests = ((one, [c for c in columns if c != one]) for one in columns)
        products = (self.collisions(one) * self.collisions(*rest) for one, rest in rests)
        return min(products) / math.comb(self._count, 2)


def long_columns(body: Body, options: ReadOptions) -> list[int] | None:
    """The row, column and value columns, if the table is surely a long one."""
    header = body.header
    indexed = header is not None and header[0] in ("", "Unnamed: 0")
    taken = [*beside_columns(body, options), *(position(body, name) for name, _ in options.where)]
    places = [i for i in range(indexed, body.width) if i not in taken]
    if len(places) < 3 or len(body) < 2 or (body.sheet.outlined and len(places) > 3):
        return None
    columns = _Columns(body)
    labelled = len(places) > 3 and len(columns.sizes(places[0])) == len(body)
    series = header is None or all(is_sibling(header, i) for i in places[labelled:])
    looked_at = places[:3] if series and len(places) > _MOST_CANDIDATES[3] else places
    named = [
        i for i in looked_at[: _MOST_CANDIDATES[2]] if is_named(body, i) or body.is_text(i, options)
    ]
    if len(places) == 3 and (ends := _sure_labels(body, places, named, series, columns)):
        ends = ends[::-1] if body.name(ends[1]).lower().startswith("row") else ends
        return [*ends, next(i for i in places if i not in ends)]
    candidates = [i for i in looked_at if i in named or _may_be_labels(body.top[i])]
    candidates = [
        i for i in candidates[: _MOST_CANDIDATES[2]] if 1 < len(columns.sizes(i)) < len(body)
    ]
    for size, most in _MOST_CANDIDATES.items():
        sets = list(itertools.combinations(candidates[:most], size)) if len(places) > size else []
        least = (_COLLISIONS_IN_SERIES if series else _COLLISIONS) + math.log(len(sets) or 1)
        grids = {labels: math.prod(len(columns.sizes(i)) for i in labels) for labels in sets}
        for labels in sorted(sets, key=lambda s: (not _are_axes(body, s), grids[s])):
            grid = grids[labels]
            if grid < (1 - _DUPLICATES) * len(body):
                continue
            expected, announced = columns.expected(*labels), size == 2 and set(labels) <= set(named)
            telling = expected > least or announced or grid == len(body) >= _ENOUGH
            if telling and columns.collisions(*labels) <= _DUPLICATES * expected:
                raise _question(body, labels, places, named, columns, options)
    key = () if series else _smallest_key(candidates, columns, len(body))
    if 3 < len(key) < len(places) and columns.expected(*key) > _COLLISIONS + math.log(
        len(candidates)
    ):
        raise _question(body, key, places, named, columns, options)
    return None


def _smallest_key(candidates: list[int], columns: _Columns, count: int) -> tuple[int, ...]:
    """A minimal set of columns that tells all rows apart, or () if there is none."""
    key = [i for i in candidates if 2 * len(columns.sizes(i)) <= count]
    if len(key) < 2 or columns.collisions(*key):
        return ()
    for column in sorted(key, key=lambda i: -len(columns.sizes(i))):
        if len(key) > 2 and not columns.collisions(*(rest := [i for i in key if i != column])):
            key = rest
    return tuple(key)


def _are_axes(body: Body, labels: tuple[int, ...]) -> bool:
    """Whether all these headings start with "row" or "col".

    Such columns are preferred: a field trial is also indexed by variety and replicate.
    """
    return all(body.name(i).lower().startswith(("row", "col")) for i in labels)


def _may_be_labels(cells: list[str]) -> bool:
    return is_whole(cells) or len(set(cells)) < 0.9 * len(cells)


def _sure_labels(
    body: Body, places: list[int], named: list[int], series: bool, columns: _Columns
) -> list[int]:
    """The two label columns among three, or [] if that is uncertain.

    They are recognised by their headings or text, or because their pairs fill most of a grid.
    """
    if len(named) > 1:
        return named[:2]
    found, count = [], len(body)
    for pair in itertools.combinations(places, 2) if not series else ():
        sizes, pairs = [len(columns.sizes(i)) for i in pair], len(columns.sizes(*pair))
        share = pairs / math.prod(sizes)
        runs = pairs == count and 1 + np.count_nonzero(np.diff(columns.codes(pair[0]))) == sizes[0]
        triangle = runs and share > 0.5 and 2 * max(sizes) <= count
        full = share == 1 if count < _ENOUGH else share >= 0.7 or triangle
        if (
            full
            and min(sizes) > 1
            and max(sizes) < pairs >= 0.9 * count
            and set(named) <= set(pair)
        ):
            found.append(list(pair))
    return found[0] if found and (len(found) == 1 or found[0] == places[:2]) else []


def _question(
    body: Body,
    labels: tuple[int, ...],
    places: list[int],
    named: list[int],
    columns: _Columns,
    options: ReadOptions,
) -> ValueError:
    def name(column: int) -> str:
        heading = body.name(column)
        plain = heading and "," not in heading and (body.header or []).count(heading) == 1
        return heading if plain else str(column + 1)

    others = (i for i in places if i not in labels)

    def likeness_to_values(i: int) -> tuple[bool, bool, bool, int]:
        """A sort key for the value column. A monotone column is likely a date or an index."""
        steady = len(body) >= _ENOUGH and is_ordered(body.top[i])
        return not body.is_text(i, options), i not in named, not steady, len(columns.sizes(i))

    value = max(others, key=likeness_to_values)
    groups = sorted(labels, key=lambda i: len(columns.sizes(i)))[:-2]
    flags = ["--long", ",".join(name(i) for i in (*labels, value) if i not in groups)]
    if groups:
        flags += ["--where", ",".join(f"{name(i)}={body.cells(i).distinct[0]}" for i in groups)]
    listed = ", ".join(map(name, labels[:-1])) + f" and {name(labels[-1])}"
    return ValueError(
        f"the columns {listed} index the rest, as in a long table: if it is one, add "
        f"{shlex.join(flags)} or the like, and otherwise --wide"
    )
