"""SURE and BIC: the deviance, plus a price for each degree of freedom."""

import math

from ..._model.losses import Gaussian
from ..._model.penalty import Penalty
from ..._path.point import Point
from .. import main_effects
from ..main_effects import Margin, partial_residuals
from ..store import Choice, Store, Trial, shared


@shared
def choose(store: Store, method: str) -> Choice:
    if isinstance(store.data.loss, Gaussian):
        return _least(store, tuned_mains(store, method), method)
    plain = _least(store, store.options.fixed, method)
    if (others := tuned_mains(store, method)) == store.options.fixed:
        return plain
    tuned = store.least(others, lambda p: criterion(store, p, method), plain.point.penalty.knots)
    # The main effects were tuned on a quadratic model of the loss, which small counts can belie.
    return min(tuned, plain, key=lambda choice: criterion(store, choice.point, method))


def criterion(store: Store, fit: Point | Trial, method: str) -> float:
    """``(deviance + c sigma^2 df) / n``, with c = 2 or log(n). For measurements, less sigma^2."""
    trial = store.trial("", fit) if isinstance(fit, Point) else fit
    noise, spent = store.noise, _price(store, method) * trial.cost / store.data.n_observed
    return trial.scored - noise.variance * noise.share * (not store.data.is_counts) + spent


@shared
def pilot(store: Store) -> Point:
    """SURE's choice of lam, before the main effects are tuned."""
    return _least(store, store.options.fixed, "sure").point


def tunes_mains(store: Store) -> bool:
    """False if both are given, or if penalising them would spoil the fill of a long hole.

    The main effects are means over all cells, so their penalties push the cells of a hole to
    wherever the means come out flattest, and no observed cell pushes back. Many knots leave
    much room for that, and the main effects are then a small part of the error anyway.
    """
    if None not in (store.options.lam_rows, store.options.lam_cols):
        return False
    return not store.data.has_long_holes or len(pilot(store).knots.flat) <= sum(store.data.shape)


@shared
def tuned_mains(store: Store, method: str) -> Penalty:
    data = store.data
    if store.noise.sigma == 0 or not tunes_mains(store):
        return store.options.fixed
    if data.separable:
        partials, weights = [data.y - data.y.flat[0]] * 2, None
    else:
        partials, working = partial_residuals(data, pilot(store), data.target)
        weights = working * data.mass
    price, total = _price(store, method), data.n_observed
    return store.with_mains(
        lambda side: main_effects.by_criterion(
            Margin.of(partials[side], weights, side, total),
            price * store.noise.line_costs(data.shape, side),
        )
    )


def _price(store: Store, method: str) -> float:
    """What a degree of freedom adds to the deviance."""
    variance = store.noise.variance * store.data.loss.optimism
    return variance * (2.0 if method == "sure" else math.log(store.data.n_observed))


@shared
def _least(store: Store, others: Penalty, method: str) -> Choice:
    if store.noise.sigma == 0 and store.options.lambdas is None and not store.data.has_holes:
        top, data = store.driver.solve_all([others.at(store.driver.lambda_max(others)), others])
        return Choice(data, (top, data) if top.penalty.knots else (data,))
    return store.least(others, lambda point: criterion(store, point, method))
