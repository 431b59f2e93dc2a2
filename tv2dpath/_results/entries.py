"""The order in which a path's coefficients enter."""

from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints


class Entries(NamedTuple):
    """For each coefficient that is ever nonzero, in order of entry."""

    columns: Ints
    lambdas: Floats
    """The largest on the grid at which it is nonzero."""
    values: Floats
    """There."""


def entries_of(coef: Any, lambdas: Floats) -> Entries:
    """`coef` is sparse, with a row for each lambda. A tie goes to the larger value."""
    found = coef.tocoo()
    order = np.lexsort((found.col, -np.abs(found.data), -lambdas[found.row]))
    firsts = order[np.sort(np.unique(found.col[order], return_index=True)[1])]
    return Entries(
        found.col[firsts].astype(np.int64), lambdas[found.row[firsts]], found.data[firsts]
    )
