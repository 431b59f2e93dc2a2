"""`find_blocks`, and the conversion of the model that the search finds into its result."""

import math
from typing import Any

import numpy as np

from .._input.checking import checked_data
from .._input.data import Data
from .._maths import checks
from .._maths.anova import decompose
from .._maths.basis import Coefficients
from .._maths.compiled import Floats, Ints
from .._model.noise import ModelWarning
from .._model.options import Options
from .._model.penalty import Penalty
from .._path.convergence import emit
from .._path.point import Point
from .._results.imputation import imputation_warnings
from .models import Counts, Measurements, Model
from .regression import Regression
from .results import Blocks
from .search import BlockSearch

MOST_BLOCKS = 60
"""The most blocks that count as a few.

A small table has a lower limit: a third of its rows plus columns, but at least half of this.
"""
MOST_WANTED = 100
LEADING_SHARE = 0.02
"""The share of the base model's deviance that a leading block must explain."""

# A block's price in variances is a + b log(n), and a share c log(n)^2 / n more if sigma is
# estimated. These were fitted so that pure noise gets a block in about 3% of images of any size.
_PRICE, _PRICE_PER_LOG, _SIGMA_ERROR = 5.5, 2.75, 1.3
_CLEAN = 1e-5  # the least noise level, over the data's spread, so that rounding earns no block
_SPARE = 8  # further blocks that the search may use on its way
_AS_WELL = 7.35  # variances: the 95% point of the likelihood ratio for the place of a change


def find_blocks(
    y: Any,
    effects: bool = False,
    n_blocks: int | None = None,
    *,
    family: str = Options.family,
    exposure: Any = None,
    trials: Any = None,
    sigma: float | str | None = None,
    weights: Any = None,
    offset: Any = None,
    **parameters: Any,
) -> Blocks:
    """Describe y as a constant plus a few rectangles, which may overlap or touch the border.

    It looks for the least deviance plus about ``3 log(n) sigma^2`` for each rectangle. The search
    is local, and has no certificate. If the data are not a few rectangles, it warns and returns
    the leading ones, each of which explains at least 2% of the deviance of the fit with no blocks.

    Parameters
    ----------
    y
        The data, as in `fit`.
    effects
        Give every row and column a free effect, in place of the constant.
    n_blocks
        Find this many, up to 100, or fewer if the data are fitted exactly by then.
    **parameters
        Those of the family.
    family, exposure, trials, sigma, weights, offset
        As in `fit`, except that there is no ``"huber"`` family, and no `wrap`.

    Returns
    -------
    Blocks
        With a `table` of the rectangles, and the fitted `image`.

    Examples
    --------
    >>> from tv2dpath.datasets import add_noise, square
    >>> find_blocks(add_noise(square(40), 0.3)).table.iloc[:, :4].to_numpy().tolist()
    [[10, 30, 10, 30]]
    """
    if "wrap" in parameters:
        raise ValueError(
            "find_blocks does not support wrap: a block across the seam is found as two"
        )
    options = Options.of_model(family, sigma, parameters)
    data = checked_data(y, locals(), options)
    blocks, notes = blocks_of(data, options, effects, n_blocks)
    emit(notes)
    return blocks


def blocks_of(
    data: Data, options: Options, effects: Any, n_blocks: Any, leading_only: bool = False
) -> tuple[Blocks, list[Warning]]:
    if data.loss.is_robust:
        asked = f"family={options.family!r}"
        raise ValueError(f"find_blocks does not support {asked}: an outlier is a block")
    effects, notes = checks.switch(effects, "effects"), list(data.notes)
    if effects and data.is_series:
        raise ValueError("effects is not supported for a series: each value would have its own")
    wanted = None if n_blocks is None else checks.whole(n_blocks, "n_blocks", least=0)
    if wanted is not None and wanted > MOST_WANTED:
        notes.append(UserWarning(f"n_blocks={wanted} is lowered to its limit of {MOST_WANTED}"))
        wanted = MOST_WANTED
    noise, log = data.noise(options), math.log(data.n_observed)
    variance = noise.variance * noise.inflation(data.shape)
    least = _CLEAN**2 * (1.0 if data.loss.has_link else float(np.nanvar(data.y)) or 1.0)
    variances = _PRICE + _PRICE_PER_LOG * log
    variances *= 1 + noise.estimated * _SIGMA_ERROR * log**2 / data.n_observed
    price = variances * max(variance, least)
    family = (
        Counts(data, effects, max(variance, least))
        if data.loss.has_link
        else Measurements(data.without_offset(), effects)
    )
    search, complete = BlockSearch(family, price), False
    if wanted is not None:
        most = wanted + _SPARE
        model, complete = search.resized(search.best(most, most)[0], wanted), True
    elif not leading_only:
        crowd = min(MOST_BLOCKS, max(sum(data.shape) // 3, MOST_BLOCKS // 2))
        model, complete = search.best(crowd + _SPARE, crowd)
        model = search.without_false_ends(model) if data.is_series else model
    if complete:
        model, gains, deviances = _described(family, search, model)
    else:
        price = max(price, LEADING_SHARE * family.empty().deviance)
        model, gains, deviances = _leading(family, price)

    # What is left counts as noise, at a level at which the next block would not stand out.
    regression, scale = model.regression, data.mean_weight
    left = float(deviances[len(regression)] - deviances[-1]) / variances
    complete = complete or left <= max(variance, least)
    if not complete:
        notes.append(ModelWarning(_not_blocky(len(regression))))
    variance = max(variance, left)
    errors = np.sqrt(variance * np.abs(regression.inverse.diagonal()))
    edges = _edge_ranges(family.guide(model), _AS_WELL * max(variance, least))
    measures = np.column_stack([regression.values, errors, scale * gains])
    point = _point(data, model, family.surface(model), price)
    facts = noise.sigma, scale * price, effects, complete
    ground = Penalty(1.0) if effects else Penalty(1.0, 1.0, 1.0)
    notes += imputation_warnings(data, [point._replace(penalty=ground)], options) + noise.doubts()
    return Blocks(data, point, *facts, edges, measures, scale * deviances), notes


def _described(
    family: Counts | Measurements, search: BlockSearch, model: Model
) -> tuple[Model, Floats, Floats]:
    """The model in its final form and order, its blocks' gains, and the deviance as they enter."""
    geometry = model.regression.geometry
    smallest = Regression(geometry, geometry.smallest(model.regression.rectangles))
    model, gains = search.ranked(family.fitted(smallest, model))
    return model, gains, search.deviances(model)


def _leading(family: Counts | Measurements, price: float) -> tuple[Model, Floats, Floats]:
    """Blocks that each gain `price`, both given all the others and given only the earlier ones."""
    search = BlockSearch(family, price)
    model = search.best(MOST_WANTED, MOST_WANTED)[0]
    while True:
        model, gains, deviances = _described(family, search, model)
        gained = np.minimum(gains, -np.diff(deviances)[: len(gains)])
        if (gained >= price).all():
            return model, gains, deviances
        model = family.fitted(model.regression.without(int(gained.argmin())), model)


def _not_blocky(count: int) -> str:
    return (
        f"these data are not a few blocks, so only the {count} that each explain at least "
        f'{LEADING_SHARE:.0%} are given. Set n_blocks for more, or use select with penalty="auto"'
    )


def _edge_ranges(regression: Regression, allowed: float) -> Ints:
    edges = np.repeat(regression.rectangles[:, :, None], 3, axis=2)
    for index, rectangle in enumerate(regression.rectangles):
        rest = regression.without(index)
        for edge in range(4):
            places, gains = rest.profile(rectangle, edge)
            close = places[gains >= gains[places == rectangle[edge]] - allowed]
            edges[index, edge, 1:] = close.min(), close.max()
    return edges


def _point(data: Data, model: Model, surface: Floats, price: float) -> Point:
    """The model as a `Point`, whose knots are the rectangles' inner corners."""
    (n1, n2), (top, bottom, left, right) = data.shape, model.regression.rectangles.T
    terms = [(0.0, Coefficients.none())]
    for rows, cols, sign in (
        (top, left, 1),
        (top, right, -1),
        (bottom, left, -1),
        (bottom, right, 1),
    ):
        inner = (rows % n1 > 0) & (cols % n2 > 0)
        terms.append(
            (sign, Coefficients((rows * n2 + cols)[inner], model.regression.values[inner]))
        )
    mean, down, across, _ = decompose(surface)
    margins = Coefficients.from_margins(mean, np.diff(down), np.diff(across))
    deviance = data.mean_of(data.loss.deviance(data.target, data.plus_offset(surface)))
    knots = Coefficients.combined(terms)
    return Point(Penalty(price), knots, margins, deviance, math.nan, True, offset=data.offset)
