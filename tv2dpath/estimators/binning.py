"""From rows of observations to the cells of a table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints


class Axis(NamedTuple):
    """The bins of one feature. Those of an ordered category count its levels."""

    name: str
    edges: Floats
    """One more than the bins, from the least value to the greatest."""
    centres: Floats
    """The mean value in each bin."""
    categories: Any = None
    is_exact: bool = True
    """Whether each bin holds one value."""

    @classmethod
    def of(cls, name: str, column: Any, weights: Floats, bins: int) -> "Axis":
        """A bin for each value if there are few, and otherwise cuts at weighted quantiles."""
        if (categories := getattr(column.dtype, "categories", None)) is not None:
            if not column.dtype.ordered:
                raise ValueError(f"the feature {name!r} is a category with no order: give it one")
            places = np.arange(len(categories) + 1.0)
            return cls(name, places - 0.5, places[:-1], categories)
        values, which = np.unique(_numbers(column, name), return_inverse=True)
        totals = np.bincount(which, weights)
        values, totals = values[totals > 0], totals[totals > 0]
        starts = np.arange(len(values))
        if len(values) > bins:
            shares = (np.cumsum(totals) - totals / 2) / totals.sum()
            starts = np.unique(np.floor(shares * bins + 1e-9), return_index=True)[1]
        cuts = (values[starts[1:] - 1] + values[starts[1:]]) / 2
        centres = np.add.reduceat(values * totals, starts) / np.add.reduceat(totals, starts)
        return cls(
            name,
            np.concatenate([values[:1], cuts, values[-1:]]),
            centres,
            None,
            len(values) <= bins,
        )

    def bins_of(self, column: Any) -> Ints:
        """A value beyond the edges goes to the nearest bin."""
        if self.categories is None:
            return np.searchsorted(self.edges[1:-1], _numbers(column, self.name))
        if ((places := self.categories.get_indexer(np.asarray(column))) < 0).any():
            stranger = np.asarray(column)[places.argmin()]
            raise ValueError(f"the feature {self.name!r} has {stranger!r}, which is not a level")
        return np.asarray(places)

    @property
    def labels(self) -> Any:
        import pandas as pd

        names = self.centres if self.categories is None else self.categories
        return pd.Index(names, name=self.name)


def cells_of(axes: Sequence[Axis], columns: Sequence[tuple[str, Any]]) -> Ints:
    """Each row's cell, in C order."""
    rows, cols = (axis.bins_of(column) for axis, (_, column) in zip(axes, columns, strict=True))
    return rows * len(axes[1].centres) + cols


def medians(cells: Ints, y: Floats, weights: Floats, size: int) -> Floats:
    """The weighted median of each cell, and 0 for an empty one."""
    order = np.lexsort((y, cells))
    totals = np.bincount(cells, weights, size)
    middles, running = np.cumsum(totals) - totals / 2, np.cumsum(weights[order])
    sides = (np.searchsorted(running, middles + 1e-9 * sign * totals) for sign in (-1, 1))
    return np.mean([y[order][np.minimum(side, len(y) - 1)] for side in sides], 0) * (totals > 0)


def _numbers(column: Any, name: str) -> Floats:
    from sklearn.utils import check_array

    try:
        return check_array(np.asarray(column), ensure_2d=False, dtype=np.float64, input_name=name)
    except ValueError as error:
        if "convert string" not in str(error):
            raise
        raise ValueError(f"the feature {name!r} holds text: make it an ordered category") from None
