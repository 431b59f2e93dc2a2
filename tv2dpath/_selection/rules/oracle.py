"""The lambdas of least true error, for data whose truth is known."""

import numpy as np

from ..._maths.compiled import Floats
from ..._path.data import Data
from ..._path.point import Point
from .. import main_effects
from ..main_effects import Margin, partial_residuals
from ..store import Choice, Store
from .criteria import pilot, tunes_mains


def choose(store: Store, truth: Floats) -> Choice:
    data, others = store.data, store.options.fixed
    if tunes_mains(store):
        seen, true = (partial_residuals(source, pilot(store)) for source in (data, Data(truth)))

        def tune(side: int) -> float:
            pair = Margin.of(seen[side], data.weights, side), Margin.of(true[side], None, side)
            return main_effects.by_targets([pair])

        others = store.with_mains(tune)
    return store.least(others, lambda point: true_error(point, truth))


def true_error(point: Point, truth: Floats) -> float:
    return float(np.mean((point.linear(truth.shape) - truth) ** 2))
