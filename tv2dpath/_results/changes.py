"""Where a fit changes: its knots, its jumps and its changes of slope."""

from typing import Any, NamedTuple

import numpy as np

from .._input.data import Data
from .._maths.compiled import EPS, Floats, Ints, Mask, Shape
from .._model.penalty import MAIN_EFFECTS, MEAN, TERMS, Penalty, PenaltyTerm, terms_of
from .._path.onset import NEGLIGIBLE
from .._path.point import Point

_ROUNDING = 64 * EPS  # a difference below this share of the largest value is rounding error


class Knots(NamedTuple):
    """The entries of `Fit.coef` that are not 0."""

    shape: Shape
    flat: Ints
    values: Floats

    def cells(self, flat: Ints, table: Shape) -> tuple[Ints, Ints]:
        """The cells whose top left corners these entries are. A seam lies before the first line."""
        rows, cols = np.divmod(flat, max(self.shape[1], 1))
        return (rows + 1) % table[0], (cols + 1) % table[1]


def knots_of(data: Data, point: Point, of_slopes: bool = False) -> Knots:
    """A fit's knots.

    For a series these are its jumps, or its changes of slope if only those are penalised.
    """
    (n1, n2), penalty = data.shape, point.penalty
    if data.is_series:
        of_slopes |= bool(penalty.smooth_down) and not (penalty.rows or penalty.edges_down)
        dense = _changes(data, point, TERMS["smooth_down" if of_slopes else "rows"])
    elif any(data.structure.wrap):
        dense = np.array(point.knots.dense(data.shape)[1:, 1:])
        for axis in np.flatnonzero(data.structure.wrap).tolist():  # a ring's differences sum to 0
            dense = np.concatenate([dense, -dense.sum(axis, keepdims=True)], axis)
        dense[np.abs(dense) <= NEGLIGIBLE * data.linear_range] = 0.0
    else:
        rows, cols = np.divmod(point.knots.flat, n2)
        return Knots((n1 - 1, n2 - 1), (rows - 1) * (n2 - 1) + cols - 1, point.knots.values)
    return Knots((len(dense), len(dense.T)), np.flatnonzero(dense), dense[dense != 0])


def count_knots(data: Data, point: Point) -> int:
    if data.is_series or any(data.structure.wrap):
        return len(knots_of(data, point).flat)
    return len(point.knots.flat)


def changes_table(data: Data, point: Point) -> Any:
    import pandas as pd

    labels = data.labels or [pd.RangeIndex(length) for length in data.shape]
    parts = []
    for term in _listed_terms(point.penalty, data.shape):
        axis, sizes = int(np.argmax(term.orders)), _changes(data, point, term)
        found = np.nonzero(sizes)
        places = (found[axis] + 1) % data.shape[axis]
        is_within_lines = MEAN not in term.orders and min(data.shape) > 1
        part = {
            "axis": ("row", "col")[axis],
            "place": places,
            "label": labels[axis].to_flat_index()[places],
            "size": sizes[found],
            "kind": "slope" if 2 in term.orders else "jump",
            "line": labels[1 - axis].to_flat_index()[found[1 - axis]] if is_within_lines else None,
        }
        parts.append(pd.DataFrame(part))
    table = pd.concat([part for part in parts if len(part)] or parts[:1])
    table = table.sort_values(["axis", "place"], ascending=[False, True], kind="stable")
    return (table.drop(columns="line") if data.is_series else table).reset_index(drop=True)


def _listed_terms(penalty: Penalty, shape: Shape) -> list[PenaltyTerm]:
    """The penalised terms of each axis, or its main effect if it has none."""
    found = []
    for effect, edges, smooth in zip(
        MAIN_EFFECTS, terms_of("lam_edges"), terms_of("lam_smooth"), strict=True
    ):
        names = [name for name in (effect, edges, smooth) if penalty.lambdas[name]] or [effect]
        if min(shape) == 1 and names[:2] == [effect, edges]:  # on a single line they are the same
            names.remove(edges)
        found += [TERMS[name] for name in names]
    return found


def _changes(data: Data, point: Point, term: PenaltyTerm) -> Floats:
    """A term's differences, in their own shape.

    On a single line, a change within a hole could lie anywhere. It is placed at the hole's end.
    """
    surface, wrap = point.surface(data.shape), data.structure.wrap
    if min(data.shape) == 1 and data.has_holes and 2 not in term.orders:
        seen = np.flatnonzero(~np.isnan(data.y))
        latest = np.searchsorted(seen, np.arange(data.y.size), side="right") - 1
        surface = surface.ravel()[seen[latest if any(wrap) else latest.clip(0)]]
    steps = data.operator(term) @ surface.ravel()
    if min(data.shape) == 1 and data.has_holes and 2 in term.orders and len(steps):
        steps = _moved_out_of_holes(steps, np.isnan(data.y).ravel())
    least = _ROUNDING * max(np.abs(surface).max(), data.linear_range)
    if point.engine == "interior" or not point.penalty.is_lasso:
        least = max(least, NEGLIGIBLE * data.linear_range)
    return np.where(np.abs(steps) > least, steps, 0.0).reshape(term.shape(data.shape, wrap))


def _moved_out_of_holes(bends: Floats, is_missing: Mask) -> Floats:
    """The changes of slope, with each one in a hole added to the next one at an observed cell."""
    kept = np.flatnonzero(~np.roll(is_missing, -1)[: len(bends)])
    following = np.append(kept, len(bends) - 1)[np.searchsorted(kept, np.arange(len(bends)))]
    return np.asarray(np.bincount(following, bends, len(bends)), float)
