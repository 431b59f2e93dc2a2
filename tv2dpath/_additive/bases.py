"""The base: the row of features at which every term's effect is 0."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .basis import Binned
from .features import Feature
from .recipe import Recipe
from .tables import Lines
from .terms import FittedTerm
from .training import Training


def named_bases(recipe: Recipe, features: Sequence[Feature]) -> dict[int, Binned]:
    """For each feature that `base` names, its level or value as one binned row of that feature."""
    found = {}
    for owner, value in recipe.bases(features).items():
        feature = features[owner - 1]
        try:
            is_typed = feature.axis and not pd.isna(value)
            column = pd.Series(
                feature.axis.scale.typed([value]) if feature.axis and is_typed else [value]
            )
            found[owner] = Binned.of([feature], [column])
        except (TypeError, ValueError):
            raise ValueError(f"base gives {value!r}, which {feature.name!r} cannot hold") from None
        if found[owner].codes[1, 0] == feature.n_bins:
            raise ValueError(f"base gives {value!r} for {feature.name!r}, but no row has that")
    return found


def base_row(training: Training, terms: Sequence[FittedTerm]) -> Binned:
    """The base row. A feature that `base` does not name takes its main effect's heaviest band."""
    features, named = training.features, named_bases(training.recipe, training.features)
    codes = np.zeros((len(features) + 1, 1), np.int64)
    values = np.full((len(training.basis.ramps.starts) - 1, 1), np.nan)
    used = {owner for term in terms if term.n_knots for owner in term.owners}
    for term in (term for term in terms if len(term.owners) == 1 and term.owners[0] in used):
        if (owner := term.owners[0]) in named:
            codes[owner], value = named[owner].codes[1], named[owner].values.sum()
        else:
            codes[owner], value = _largest(training, term)
        if term.curve:
            values[term.curve.slot] = value
    return Binned(codes, values)


def _largest(training: Training, term: FittedTerm) -> tuple[int, float]:
    """The bin and the value that represent the band with the most weight.

    If the term has a curve, they are the band's start. Otherwise the bin is the band's weighted
    median, or its most common level for an unordered feature, and the value is NaN.
    """
    (owner,), feature = term.owners, training.features[term.owners[0] - 1]
    side = Lines.of(feature, term.bands[0], term.curve)
    lines = side.of_rows(training.rows, owner, term.curve)
    line = np.bincount(lines, training.weights).argmax()
    if term.curve:
        return int(side.first_bins[line]), side.spans(feature)[0][line]
    totals = np.bincount(training.codes[owner], training.weights * (lines == line))
    middle = totals.cumsum().searchsorted(totals.sum() / 2)
    return int(middle if feature.is_ordered else totals.argmax()), np.nan
