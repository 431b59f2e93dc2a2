"""The two features of a surface. Each must have an order, and none may be missing."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._additive.bins import FeatureBins
from .._additive.features import Feature
from .._maths.compiled import Floats, Ints


class Side(NamedTuple):
    """One axis of a surface: the bins of a numeric feature, or of an ordered category."""

    axis: FeatureBins
    """For an ordered category, there is one bin for each level's position."""
    category: Feature | None = None

    @classmethod
    def of(cls, name: str, column: Any, weights: Floats, bins: Any) -> "Side":
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return cls(FeatureBins.of(name, column, weights, bins))
        if not column.dtype.ordered:
            raise ValueError(f"the feature {name!r} is a category with no order: give it one")
        category = Feature.of(name, column, weights, bins)
        places = np.arange(category.n_values + 1.0)
        return cls(FeatureBins(name, places - 0.5, places[:-1]), category)

    def bins_of(self, column: Any) -> Ints:
        if self.category is None:
            return self.axis.bins_of(column)
        if (bad := (places := self.category.places(column)) >= self.category.n_values).any():
            unknown, name = np.asarray(column, object)[bad.argmax()], self.axis.name
            raise ValueError(f"the feature {name!r} has {unknown!r}, which is not a level")
        return np.asarray(places, np.int64)

    @property
    def n_bins(self) -> int:
        return len(self.axis.centres)

    @property
    def labels(self) -> Any:
        own = self.category.levels if self.category else self.axis.scale.values(self.axis.centres)
        return pd.Index(own, name=self.axis.name)

    @property
    def ranges(self) -> Any:
        """The bins as right-closed intervals, or the levels of a category."""
        if self.category:
            return self.labels
        edges = self.axis.scale.values(self.axis.edges)
        return pd.IntervalIndex.from_breaks(edges, name=self.axis.name)
