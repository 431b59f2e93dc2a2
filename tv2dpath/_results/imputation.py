"""Warnings about imputed values that are extrapolated, undetermined or implausible."""

from collections.abc import Sequence

import numpy as np

from .._input.data import Data
from .._input.labels import first_cell
from .._input.remedies import Remedies
from .._maths.compiled import Mask
from .._model.noise import ModelWarning
from .._model.options import Options
from .._path.point import Point


class ImputationWarning(ModelWarning):
    """A warning about imputed values, which a caller who leaves the holes empty can ignore."""


def imputation_warnings(
    data: Data, points: Sequence[Point], options: Options, tuned: bool = False
) -> list[Warning]:
    """Warnings about the imputed values of the points of one path.

    If the points were `tuned`, their range is not checked here, since a later check does that.
    """
    if not data.has_holes:
        return []

    def with_edges(effect: str) -> str:
        remedies = Remedies(data, options)
        if tuned:
            way = remedies.way(penalty="edges")
        else:
            size = "larger" if any(options.lam_edges or ()) else "positive"
            way = remedies.way(f"a {size} lam_edges", lam_edges=(1.0, 1.0))
        return f": {way} {effect}" if way else ""

    missing, texts = np.isnan(data.y), []
    if lines := _empty_edges(data):
        texts.append(f"there are no data in {lines}, so the fit there is an extrapolation")
    if all(points[0].penalty.free_effects) and (cells := _undetermined(data)).any():
        texts.append(
            f"the data do not determine the fit in {cells.sum():,} of the missing cells, first at "
            f"{first_cell(cells, data.labels)}{with_edges('ties them to their neighbours')}"
        )
    elif not tuned:
        (floor, ceiling), imputed = data.plausible, [point.image(data)[missing] for point in points]
        least, most = min(map(np.min, imputed)), max(map(np.max, imputed))
        if least < floor or most > ceiling:
            texts.append(
                f"the fill runs from {least:.3g} to {most:.3g}, for data from "
                f"{np.nanmin(data.observed):.3g} to {np.nanmax(data.observed):.3g}"
                f"{with_edges('keeps imputed values closer to their surroundings')}"
            )
    return [ImputationWarning(text) for text in texts]


def _empty_edges(data: Data) -> str:
    """The empty lines before the first observed one and after the last, in words."""
    found = []
    for axis, name in enumerate(("row", "column")):
        if data.structure.wrap[axis]:
            continue
        seen = np.flatnonzero(~np.isnan(data.y).all(axis=1 - axis))
        labels = range(data.shape[axis]) if data.labels is None else data.labels[axis]
        for lines in (labels[: seen[0]], labels[seen[-1] + 1 :]):
            if len(lines) == 1:
                found.append(f"{name} {lines[0]}")
            elif len(lines) > 1:
                found.append(f"{name}s {lines[0]} to {lines[-1]}")
    return " and ".join(found)


def _undetermined(data: Data) -> Mask:
    """The holes whose row and column can move apart at no cost, when both effects are free.

    An observed cell ties its row to its column. A cell at a limit, such as a count of 0,
    constrains them in one direction only. So a hole is determined if its row and column are
    strongly connected in the directed graph of these ties.

    Empty lines and lines wholly at a limit are imputed in their own way.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    seen, (lowest, highest) = ~np.isnan(data.y), data.loss.limits
    up, down = seen & (data.target < highest), seen & (data.target > lowest)
    ties = sparse.block_array([[None, sparse.csr_array(up)], [sparse.csr_array(down.T), None]])
    groups = connected_components(ties, connection="strong")[1]
    rows, cols = (np.asarray(up.any(axis=axis) & down.any(axis=axis)) for axis in (1, 0))
    apart = groups[: len(seen), None] != groups[len(seen) :]
    return np.asarray(~seen & apart & rows[:, None] & cols)
