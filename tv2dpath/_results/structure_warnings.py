"""Warnings that a fit goes against its monotone constraint, or ignores uneven spacing."""

import numpy as np

from .._input.data import Data
from .._input.labels import Labels
from .._input.positions import is_ordered, is_uneven, positions_of
from .._model.noise import ModelWarning
from .._model.options import POSITIONS, Options
from .._model.penalty import Penalty
from .._path.point import Point


def structure_warnings(data: Data, point: Point, options: Options) -> list[Warning]:
    notes = spacing_warnings(data.labels, point.penalty, options)
    by_position = [f.name for f in data.terms.factors if f.name in POSITIONS] if data.terms else []
    for axis, signs in enumerate(point.monotone if by_position else ()):
        steps = np.diff(data.less_offset(point.linear(data.shape)), axis=axis)
        if (wrong := np.moveaxis(steps, axis, 1) * signs < -1e-9).any():
            notes.append(
                ModelWarning(
                    f"the surface is monotone, but with the factor {by_position[0]!r} the fit goes "
                    f"the other way in {wrong.mean():.1%} of its steps"
                )
            )
    return notes


def spacing_warnings(labels: Labels | None, penalty: Penalty, options: Options) -> list[Warning]:
    """Warnings that a penalty on trends treats unevenly spaced labels as even, by default."""
    notes: list[Warning] = []
    if labels is None or options.spacing is not None:
        return notes
    for side, index, lam in zip(("rows", "columns"), labels, penalty.smooth, strict=True):
        positions = positions_of(index) if lam else None
        if positions is not None and is_ordered(positions) and is_uneven(positions):
            notes.append(
                ModelWarning(
                    f"the {side} from {index[0]} to {index[-1]} are unevenly spaced, but the "
                    'penalty on trends takes them as even: give spacing="labels", or spacing="even"'
                )
            )
    return notes
