"""From the user's `penalty_factors`, `spacing` and `monotone` to a checked structure."""

from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Shape
from .._model.noise import ModelWarning
from .._model.options import POSITIONS, Options
from .._model.penalty import Penalty
from .._model.structure import PLAIN, Structure
from .alignment import aligned
from .data import Data
from .labels import Labels
from .point import Point
from .positions import is_ordered, is_uneven, positions_of

_SIDES = "rows", "columns"


def checked_structure(
    factors: Any, options: Options, shape: Shape, labels: Labels | None, notes: list[Warning]
) -> Structure:
    """Any warnings are added to `notes`."""
    down, across = _positions(options.spacing, shape, labels, notes)
    # A single line has no differences across it.
    rises = [
        sign if n > 1 else 0 for sign, n in zip(options.monotone or (0, 0), shape, strict=True)
    ]
    structure = Structure(_factors(factors, shape, labels), (down, across), (rises[0], rises[1]))
    return PLAIN if structure.is_plain else structure


def _factors(factors: Any, shape: Shape, labels: Labels | None) -> Floats | None:
    if factors is None:
        return None
    name, wanted = "penalty_factors", (shape[0] - 1, shape[1] - 1)
    of_knots = labels and Labels(labels.rows[1:], labels.cols[1:])
    array = checks.real_array(aligned(factors, of_knots, name), name)
    if array.shape not in (wanted, (wanted[0], 1), (1, wanted[1])):
        raise ValueError(f"{name} has shape {array.shape}, but y's knots have shape {wanted}")
    if (bad := ~(array >= 0)).any():
        row, col = np.argwhere(bad)[0]
        found = f"{array[row, col]:g} at row {row}, column {col}"
        raise ValueError(f"{name} must not be negative or missing, but there is {found}")
    array = np.broadcast_to(array, wanted).copy()
    return array if (array != 1).any() else None


def _positions(
    spacing: Any, shape: Shape, labels: Labels | None, notes: list[Warning]
) -> list[Floats | None]:
    """None for an axis whose steps are all equal."""
    if spacing is None or (isinstance(spacing, str) and spacing == "even"):
        return [None, None]
    if isinstance(spacing, str):
        spacing = _of_labels(labels, notes)
    found: list[Floats | None] = []
    for side, length, given in zip(_SIDES, shape, spacing, strict=True):
        positions = (
            np.arange(length, dtype=np.float64) if given is None else _as_numbers(given, side)
        )
        if positions.shape != (length,):
            raise ValueError(f"spacing has {positions.size} positions for y's {length} {side}")
        if not is_ordered(positions):
            raise ValueError(
                f"spacing needs positions that only rise or only fall: the {side}' do not"
            )
        steps = np.diff(positions)
        found.append(None if np.allclose(steps, steps[:1], 1e-12, 0) else positions)
    return found


def _as_numbers(given: Any, side: str) -> Floats:
    import pandas as pd

    if np.ndim(given) != 1 or (positions := positions_of(pd.Index(given))) is None:
        raise ValueError(f"spacing needs numbers, dates or bands for the {side}, or None")
    return positions


def _of_labels(labels: Labels | None, notes: list[Warning]) -> list[Floats | None]:
    found = [positions_of(side) for side in labels or ()]
    if all(positions is None for positions in found):
        raise ValueError(
            'spacing="labels" needs a table whose labels are numbers, ISO dates or bands: '
            "otherwise give (row positions, column positions)"
        )
    for side, index, positions in zip(_SIDES, labels or (), found, strict=True):
        if positions is None and any(c.isdigit() for c in str(index[0])) and len(index) > 2:
            text = f"spacing cannot place the {side}' labels, {index[0]!r} to {index[-1]!r}"
            notes.append(ModelWarning(f"{text}, and takes them as evenly spaced"))
    return found


def structure_warnings(data: Data, point: Point, options: Options) -> list[Warning]:
    notes = spacing_warnings(data.labels, point.penalty, options)
    by_position = [f.name for f in data.terms.factors if f.name in POSITIONS] if data.terms else []
    for axis, sign in enumerate(point.monotone if by_position else ()):
        if (wrong := sign * np.diff(point.linear(data.shape), axis=axis) < -1e-9).any():
            notes.append(
                ModelWarning(
                    f"the surface is monotone, but with the factor {by_position[0]!r} the fit goes "
                    f"the other way in {wrong.mean():.1%} of its steps"
                )
            )
    return notes


def spacing_warnings(labels: Labels | None, penalty: Penalty, options: Options) -> list[Warning]:
    """For a penalty on trends that takes uneven labels as even, without having been told to."""
    notes: list[Warning] = []
    if labels is None or options.spacing is not None:
        return notes
    for side, index, lam in zip(_SIDES, labels, penalty.smooth, strict=True):
        positions = positions_of(index) if lam else None
        if positions is not None and is_ordered(positions) and is_uneven(positions):
            notes.append(
                ModelWarning(
                    f"the {side} from {index[0]} to {index[-1]} are unevenly spaced, but the "
                    'penalty on trends takes them as even: give spacing="labels", or spacing="even"'
                )
            )
    return notes
