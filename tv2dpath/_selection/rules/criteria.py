"""SURE and BIC: the deviance, plus a price for each degree of freedom."""

from ..._model.penalty import Penalty
from ..._path.point import Point
from .. import main_effects, tuning
from ..main_effects import Margin, partial_residuals
from ..store import Choice, Store, shared


@shared
def choose(store: Store, method: str) -> Choice:
    data, joint = store.data, searches_jointly(store)
    if joint and method == "sure":
        return tuning.tuned(store, method, "mixed")
    if joint or (data.loss.is_quadratic and not data.has_holes):
        return _least(store, tuned_mains(store, method), method)
    plain = _least(store, store.options.fixed, method)
    if (others := tuned_mains(store, method)) == store.options.fixed:
        return plain
    tuned = store.least(others, lambda p: store.criterion(p, method), plain.point.penalty.knots)
    # The main effects were tuned on a quadratic model of the loss, which small counts can belie,
    # and on the observed cells, while their penalties also pull on the holes.
    return min(tuned, plain, key=lambda c: store.criterion(c.point, method) + store.strays(c.point))


@shared
def searches_jointly(store: Store) -> bool:
    """Whether free main effects give no sound pilot, so that all lambdas are searched at once.

    That is so for few counts, and where a short line's own effect would follow an outlier.
    """
    data = store.data
    if not (data.loss.needs_sigma and (data.untamed is not None or data.has_short_lines)):
        return data.has_few_counts
    return store.followed(_least(store, store.options.fixed, "sure").point) > 0


@shared
def pilot(store: Store) -> Point:
    """SURE's choice of lam, before the main effects are tuned if they can be left free."""
    if searches_jointly(store):
        return choose(store, "sure").point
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
    if searches_jointly(store):
        return pilot(store).penalty.others
    if store.noise.sigma == 0 or not tunes_mains(store):
        return store.options.fixed
    if data.separable:
        partials, weights = [data.y - data.y.flat[0]] * 2, None
    else:
        partials, working = partial_residuals(data, pilot(store), data.target)
        weights = working * data.prior_weights
    price, total = store.price(method), data.n_observed
    return store.with_mains(
        lambda side: main_effects.by_criterion(
            Margin.of(partials[side], weights, side, total),
            price * store.noise.line_costs(data.shape, side),
        )
    )


@shared
def _least(store: Store, others: Penalty, method: str) -> Choice:
    if store.noise.sigma == 0 and store.options.lambdas is None and not store.data.has_holes:
        largest, data = store.driver.solve_all([others.at(store.driver.lambda_max(others)), others])
        return Choice(data, (largest, data) if largest.penalty.knots else (data,))
    return store.least(others, lambda point: store.criterion(point, method))
