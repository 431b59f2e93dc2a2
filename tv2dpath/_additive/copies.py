"""Finding the rows that are copies of others, as after oversampling or a bootstrap.

A copy predicts its original, and so would hide overfitting. But rows can also share their features
by chance, and are then independent observations. A *cell* is a set of rows with the same features.
"""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._maths.compiled import Floats, Ints

# How often the targets of copies may differ, relative to those of unrelated rows.
_DISAGREEMENT = 0.25
_FEW_VALUES = 32  # the most distinct values that a non-categorical feature of a table may have
_FEWEST_CELLS = 2.5  # the least effective number of cells that the repeated rows must span
# With at most this many cells per level, leaving out a cell may leave out all of a level's data.
_CELLS_PER_LEVEL = 3
_CLEAN_REPLICATES = 5  # rows per cell of a small table, beyond which equal targets mean no noise
# The relative shortfall in the number of cells, against shuffled columns, that chance can explain.
_SHORTFALL = 0.2
# Targets are finely measured if their median gap exceeds this multiple of their smallest gap. For
# rounded numbers the ratio is 1.
_FINE = 2.5
# To infer that rows were copied k times: the fewest sets of identical rows, and the share of those
# sets whose size must be a multiple of k.
_FEWEST_SETS, _MOSTLY = 16, 0.9
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Likeness(NamedTuple):
    """The hashes and columns by which rows are compared, made on demand since they can be large."""

    keys: Callable[[], Any]
    """A hash of each row, as `keys_of` gives it."""
    columns: Callable[[], Iterable[Any]]
    """The features, as Series."""

    @classmethod
    def of(cls, frame: Any) -> "Likeness":
        return cls(lambda: keys_of(frame), lambda: (column for _, column in frame.items()))

    def only(self, rows: Ints) -> "Likeness":
        return Likeness(lambda: self.keys()[rows], lambda: (c.take(rows) for c in self.columns()))

    def beside(self, values: Floats) -> "Likeness":
        """A copy with `values` as one more column."""
        frame = pd.DataFrame({0: values})
        return Likeness(
            lambda: self.keys() * _MIXER + keys_of(frame), lambda: chain(self.columns(), [frame[0]])
        )


class Copies(NamedTuple):
    """Rows merged into sets of copies. Each field except `numbers` has one entry per set."""

    numbers: Ints
    """Each row's set."""
    firsts: Ints
    """One row of the set."""
    counts: Ints
    y: Floats
    """The mean target. With the total weight, it leaves the fit at each lambda as it is."""
    weights: Floats

    @classmethod
    def among(cls, rows: Likeness, y: Floats, weights: Floats) -> "Copies | None":
        """The sets of copies, or None if the rows that share their features are not copies."""
        if (numbers := _originals(rows, y)) is None:
            return None
        firsts = np.empty(numbers.max() + 1, np.int64)
        firsts[numbers] = np.arange(len(y))
        totals: Any = np.bincount(numbers, weights)
        means = y[firsts] + np.bincount(numbers, weights * (y - y[firsts][numbers])) / totals
        return cls(numbers, firsts, np.bincount(numbers), means.clip(y.min(), y.max()), totals)


def keys_of(frame: Any) -> Any:
    """A hash of each row, which is the same for rows with equal values."""
    keys = np.zeros(len(frame), np.uint64)
    for _, column in frame.items():
        keys += pd.util.hash_pandas_object(column, index=False).to_numpy()
        keys *= _MIXER
    return keys


def _originals(rows: Likeness, y: Floats) -> Ints | None:
    """For each row, a number that it shares only with its copies. None if no cell has copies.

    The numbers do not depend on the order of the rows.
    """
    keys, cells = np.unique(rows.keys(), return_inverse=True)
    firsts = np.empty(len(keys), np.int64)
    firsts[cells[::-1]] = np.arange(len(y))[::-1]
    if len(keys) == len(y) or _cells_are_copies(rows, y, cells, firsts):
        return np.asarray(cells)
    if (y == y[firsts][cells]).all():
        return None
    return _identical_rows(keys[cells], y) if _is_finely_measured(y) else _multiples(keys, cells, y)


def _cells_are_copies(rows: Likeness, y: Floats, cells: Ints, firsts: Ints) -> bool:
    """Whether the rows of a cell nearly always share their target, though the data are noisy."""
    repeats = np.bincount(cells) - 1.0
    # One large cell, such as the rows with no values, is a point mass and not a sign of copies.
    if repeats.sum() ** 2 < _FEWEST_CELLS * np.square(repeats).sum():
        return False
    values = pd.factorize(y)[0]
    leading, is_repeat = values[firsts], firsts[cells] != np.arange(len(y))
    differing = np.count_nonzero(values != leading[cells])
    shares = np.bincount(leading) / len(firsts)
    if differing > _DISAGREEMENT * (1 - shares[leading[cells[is_repeat]]]).sum():
        return False
    if not differing and len(y) <= _CLEAN_REPLICATES * len(firsts):
        return True
    return not _is_table(rows, len(firsts), _is_finely_measured(y))


def _is_table(rows: Likeness, n_cells: int, is_fine: bool) -> bool:
    """Whether the features have so few values that rows are bound to share them.

    Finely measured targets cannot agree by chance, so for those the table must also be small.
    """
    columns, is_category = [], []
    for column in rows.columns():
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        is_category.append(isinstance(column.dtype, pd.CategoricalDtype))
        if len(distinct) > _FEW_VALUES and not is_category[-1]:
            return False
        columns.append(codes.astype(np.min_scalar_type(len(distinct))))
    counts = np.array([int(codes.max()) + 1 for codes in columns])
    if n_cells <= _CELLS_PER_LEVEL * counts[is_category].max(initial=0):
        return True
    if is_fine and n_cells > _CELLS_PER_LEVEL * counts.sum():
        return False
    random, keys = np.random.default_rng(0), np.zeros(len(columns[0]), np.uint64)
    for codes in columns:
        keys = (keys + random.permutation(codes).astype(np.uint64)) * _MIXER
    return len(pd.unique(keys)) - n_cells <= _SHORTFALL * min(n_cells, len(keys) - n_cells)


def _is_finely_measured(y: Floats) -> bool:
    """Whether y looks continuous. Counts, labels and coarsely rounded numbers fill a lattice."""
    gaps = np.diff(np.unique(y))
    return len(gaps) > 1 and bool(np.median(gaps) > _FINE * gaps.min())


def _identical_rows(keys: Any, y: Floats) -> Ints | None:
    """Number the sets of rows with the same key and target. None if there are no such copies.

    A target that also occurs under another key may repeat by chance, so its rows stay separate.
    """
    values, distinct = pd.factorize(y)
    some_key = np.empty(len(distinct), keys.dtype)
    some_key[values] = keys
    is_common = np.bincount(values, keys != some_key[values], len(distinct)) > 0
    if (np.bincount(values)[~is_common] == 1).all():
        return None
    apart = np.where(is_common[values], np.arange(len(y)) + 1, 0)
    order = np.lexsort((apart, y, keys))
    is_new = (np.diff(values[order]) != 0) | (apart[order][1:] > 0)
    numbers = np.empty(len(y), np.int64)
    numbers[order] = np.append(0, is_new.cumsum())
    return numbers


def _multiples(keys: Any, cells: Ints, y: Floats) -> Ints | None:
    """Number the sets of copies among rows with a discrete target. None if there are no copies.

    Labels and counts also agree by chance, but not in sets whose sizes are all multiples of, say,
    six. If the sets of identical rows with some target have sizes that are multiples of k, every k
    rows of such a set are taken to be copies of one row.
    """
    values, distinct = pd.factorize(y, sort=True)
    sets, found = pd.factorize(cells * len(distinct) + values)
    sizes, owners, multiples = np.bincount(sets), found % len(distinct), np.ones(len(distinct), int)
    for value in np.flatnonzero(np.bincount(owners) >= _FEWEST_SETS):
        usual = np.bincount(own := sizes[owners == value]).argmax()
        divisors = np.flatnonzero(usual % np.arange(1, usual + 1) == 0) + 1
        multiples[value] = max(k for k in divisors if np.mean(own % k == 0) >= _MOSTLY)
    if (multiples == 1).all():
        return None
    if (told := multiples[np.bincount(owners) >= _FEWEST_SETS]).min() > 1:  # all rows were copied
        multiples[multiples == 1] = np.gcd.reduce(told)
    order = np.lexsort((values, keys[cells]))
    ranks = pd.Series(sets[order]).groupby(sets[order]).cumcount().to_numpy()
    numbers = np.empty(len(y), np.int64)
    numbers[order] = np.cumsum(ranks % multiples[values[order]] == 0) - 1
    return numbers
