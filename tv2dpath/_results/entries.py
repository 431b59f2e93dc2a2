"""The order in which a path's coefficients enter."""

from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints


class Entries(NamedTuple):
    """The coefficients that are nonzero somewhere on a path, in order of entry."""

    columns: Ints
    lambdas: Floats
    """The largest lambda on the grid at which each coefficient is nonzero."""
    values: Floats
    """Each coefficient's value at that lambda."""


def entries_of(coef: Any, lambdas: Floats) -> Entries:
    """The order of entry, from a sparse `coef` with a row for each lambda.

    Of the coefficients that enter together, the largest in absolute value comes first.
    """
    found = coef.tocoo()
    order = np.lexsort((found.col, -np.abs(found.data), -lambdas[found.row]))
    firsts = order[np.sort(np.unique(found.col[order], return_index=True)[1])]
    return Entries(
        found.col[firsts].astype(np.int64), lambdas[found.row[firsts]], found.data[firsts]
    )
