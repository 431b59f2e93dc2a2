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
        seen, working = partial_residuals(data, pilot(store), data.target)
        true, _ = partial_residuals(
            data if data.loss.has_link else Data(truth), pilot(store), truth
        )
        weights, total = working * data.prior_weights, data.n_observed

        def tune(side: int) -> float:
            target = Margin.of(true[side], working if data.loss.has_link else None, side, total)
            return main_effects.by_targets([(Margin.of(seen[side], weights, side, total), target)])

        others = store.with_mains(tune)
    return store.least(others, lambda point: true_error(data, point, truth))


def true_error(data: Data, point: Point, truth: Floats) -> float:
    return float(np.mean((point.image(data) - truth) ** 2))
