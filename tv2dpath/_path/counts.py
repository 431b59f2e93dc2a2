"""Checks of counts, and of the exposure or the trials that they are out of."""

from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats
from .._model.losses import LOSSES, Binomial, Loss
from .._model.noise import ModelWarning
from .labels import Labels, aligned, first_cell, refuse_cells


def checked_sizes(
    y: Floats, loss: type[Loss], given: dict[str, Any], labels: Labels | None
) -> tuple[Floats | None, tuple[Warning, ...]]:
    """The exposure or the trials, and any warning. Cells of y that have none become NaN."""
    for other in LOSSES.values():
        if other is not loss and given.get(other.size_name or "") is not None:
            raise ValueError(f"{other.size_name} needs family={other.name!r}, not {loss.name!r}")
    if (name := loss.size_name) is None:
        return None, ()
    refuse_cells(y < 0, y, labels, "a count must not be negative")
    if (sizes := given[name]) is None:
        if loss is Binomial:
            refuse_cells(y > 1, y, labels, "without trials, a count of successes is at most 1")
        return None, ()
    if np.ndim(sizes) == 0:
        sizes = np.full(y.shape, checks.positive(sizes, name))
    sizes = checks.spread(aligned(sizes, labels, name), name, y.shape)
    refuse_cells(sizes < 0, sizes, labels, f"{name} must not be negative")
    none = ~(sizes > 0)
    lost = none & (y > 0)
    y[none] = np.nan
    if loss is Binomial:
        refuse_cells(y > sizes, y, labels, "there must not be more successes than trials")
    if not lost.any():
        return sizes, ()
    cells = "1 cell has" if lost.sum() == 1 else f"{lost.sum():,} cells have"
    first = first_cell(lost, labels)
    text = f"{cells} a count but no {name}, first at {first}: each is treated as missing"
    return sizes, (ModelWarning(text),)
