"""Cross-validation: the least held-out error, or the sparsest fit within a standard error of it."""

import numpy as np

from ..._maths.compiled import Floats
from ..._model.options import VALIDATED
from ..._model.penalty import Penalty
from ..._path.point import Point
from .. import main_effects
from ..search import Score, best_index, search
from ..store import TURNED, Choice, Store, shared
from .criteria import pilot, searches_jointly, tunes_mains

_SHORT_OF_SURE = 1.4  # the folds' first batch ends at this multiple of SURE's lambda
_CLEAN_PILOT = 1e-3  # of lam_max; a pilot of 0 would leave the held-out cells to the additive fit


def choose(store: Store, method: str) -> Choice:
    return _both(store.with_estimated_sigma)[method]


@shared
def _both(store: Store) -> dict[str, Choice]:
    validation, grid = store.validation, store.grid(_tuned_mains(store))

    def curve(indices: list[int]) -> tuple[Floats, Floats]:
        return store.validated(store.solve(grid, indices))

    def evaluate(indices: list[int]) -> list[Score]:
        errors, points = curve(indices)[0].min(axis=1), store.solve(grid, indices)
        return [store.score(*pair) for pair in zip(errors, points, strict=True)]

    # SURE's choice is a fair guess at how far to go, and the folds go that far in one batch.
    # Beyond the usual grid it is no guide: there it follows the noise, as on rounded data.
    above = grid.lambdas > _SHORT_OF_SURE * pilot(store).penalty.knots
    guess = int(np.count_nonzero(above[: store.options.n_lambdas])) if store.noise.sigma else 0
    scores = search(grid, evaluate, lambda best: TURNED * best / store.data.n_observed, guess)
    best = best_index(scores)
    (errors,), (spread,) = curve([best])
    limit = errors.min() + spread[errors.argmin()]
    within = min(index for index, score in scores.items() if score.value <= limit)
    while within > 0 and within - 1 not in scores:
        (scores[within - 1],) = evaluate([within - 1])
        if scores[within - 1].value <= limit:
            within -= 1
    blends = errors.argmin(), np.argmax(curve([within])[0][0] <= limit)
    choices = {}
    for method, index, blend in zip(VALIDATED, (best, within), blends, strict=True):
        choice = store.choice(grid, sorted(scores), int(index))
        relaxed = _relaxed(store, choice.point, validation.gammas[blend])
        choices[method] = choice._replace(point=relaxed)
    return choices


def _tuned_mains(store: Store) -> Penalty:
    fixed, validation = store.options.fixed, store.validation
    if searches_jointly(store):
        return pilot(store).penalty.others
    if not tunes_mains(store):
        return fixed
    lam = pilot(store).penalty.knots or _CLEAN_PILOT * store.driver.lambda_max(fixed)
    pairs = validation.margins(fixed.at(lam))
    tuned = store.with_mains(lambda side: main_effects.by_targets(pairs[side], validation.gammas))
    if store.noise.correlations is None and not store.data.has_holes:
        return tuned
    # A penalty on the means can spoil the fill of holes, and of the blocks that such folds omit.
    return min((tuned, fixed), key=lambda others: validation.errors([others.at(lam)])[0].min())


def _relaxed(store: Store, point: Point, gamma: float) -> Point:
    return point if gamma == 1 else point.blended(store.driver.refit(point), gamma, store.data)
