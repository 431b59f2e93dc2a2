"""The lambdas of least true error, for data whose truth is known."""

import numpy as np

from ..._input.data import Data
from ..._maths.compiled import Floats
from ..._model.penalty import MAIN_EFFECTS
from ..._path.point import Point
from .. import main_effects
from ..choice import choose_by_score
from ..descent import Descent, grid_for, pilot
from ..main_effects import Margin, partial_residuals
from ..plan import make_plan
from ..store import Store


def choose(store: Store, truth: Floats) -> Point:
    data, plan, tuned = store.data, make_plan(store, "sure", "mixed"), {}
    if plan.main_effects:
        start = choose_by_score(store, "sure", "mixed").point if plan.jointly else pilot(store)
        seen, has_link = main_effects.margins(data, start), data.loss.has_link
        true, working = partial_residuals(
            data if has_link else Data(truth, offset=data.offset), start, truth
        )
        for side in plan.main_effects:
            axis = MAIN_EFFECTS.index(side)
            target = Margin.of(true[axis], working if has_link else None, axis, data.n_observed)
            tuned[side] = main_effects.by_targets([(seen[side], target)])

    def error(point: Point) -> float:
        return true_error(data, point, truth)

    grid = grid_for(store, plan.fixed.with_lambdas(tuned), plan.along)
    trials = Descent(store, grid, "bic", error).run()
    return min(store.driver.solve_all([trial.penalty for trial in trials]), key=error)


def true_error(data: Data, point: Point, truth: Floats) -> float:
    return float(np.mean((point.image(data) - truth) ** 2))
