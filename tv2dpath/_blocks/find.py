"""The public function, and from the search's model to its result."""

import math
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.anova import decompose
from .._maths.basis import Coefficients
from .._maths.compiled import Floats, Ints
from .._model.noise import ModelWarning
from .._model.options import Options
from .._model.penalty import Penalty
from .._path.convergence import emit
from .._path.data import Companions, Data
from .._path.point import Point
from .models import Counts, Measurements, Model
from .regression import Regression
from .results import Blocks
from .search import Search

MOST_BLOCKS = 60

# A block's price in variances is a + b log(n), and a share c log(n)^2 / n more if sigma is
# estimated. These were fitted so that pure noise gets a block in about 3% of images of any size.
_PRICE, _PRICE_PER_LOG, _SIGMA_ERROR = 5.5, 2.75, 1.3
_CLEAN = 1e-5  # of the data's spread: the least noise level, so that rounding earns no block
_SPARE = 8  # blocks beyond `n_blocks` that the search may use on its way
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
) -> Blocks:
    """Describe y as a constant plus a few rectangles, which may overlap or touch the border.

    It looks for the least deviance plus about ``3 log(n) sigma^2`` for each rectangle. The search
    is local, and has no certificate. It stops at 60 rectangles, and then warns.

    Parameters
    ----------
    effects
        Give every row and column a free effect, in place of the constant.
    n_blocks
        Find this many, or fewer if the data are fitted exactly by then.

    The other options are those of `fit`, except that there is no ``"huber"`` family.

    Examples
    --------
    >>> from tv2dpath.datasets import add_noise, square
    >>> find_blocks(add_noise(square(40), 0.3)).table.iloc[:, :4].to_numpy().tolist()
    [[10, 30, 10, 30]]
    """
    options = Options.among(locals())
    data = Data.checked(y, Companions(weights, exposure, trials), options)
    blocks, notes = blocks_of(data, options, effects, n_blocks)
    emit(notes)
    return blocks


def blocks_of(
    data: Data, options: Options, effects: Any, n_blocks: Any, at_most: bool = False
) -> tuple[Blocks, list[Warning]]:
    """`at_most` makes `n_blocks` a limit."""
    if options.family == "huber":
        raise ValueError("find_blocks does not support family='huber': an outlier is a block")
    effects = checks.switch(effects, "effects")
    wanted = None if n_blocks is None else checks.whole(n_blocks, "n_blocks", least=0)
    noise, log = data.noise(options), math.log(data.n_observed)
    variance = noise.variance * noise.inflation(data.shape)
    least = _CLEAN**2 * (1.0 if data.is_counts else float(np.nanvar(data.y)) or 1.0)
    price = (_PRICE + _PRICE_PER_LOG * log) * max(variance, least)
    price *= 1 + noise.estimated * _SIGMA_ERROR * log**2 / data.n_observed
    family = (
        Counts(data, effects, max(variance, least))
        if data.is_counts
        else Measurements(data, effects)
    )
    search = Search(family, price)
    model = search.best(MOST_BLOCKS if wanted is None else wanted + _SPARE)
    complete = wanted is not None or len(model.regression) < MOST_BLOCKS
    if wanted is not None and (len(model.regression) > wanted or not at_most):
        model = search.resized(model, wanted)
    geometry = model.regression.geometry
    model = family.fitted(
        Regression(geometry, geometry.smallest(model.regression.rectangles)), model
    )

    regression, gains, scale = model.regression, search.losses(model), data.mean_weight
    errors = np.sqrt(variance * np.abs(regression.inverse.diagonal()))
    order = np.argsort(-gains, kind="stable")
    edges = _edge_ranges(family.guide(model), _AS_WELL * max(variance, least))[order]
    measures = np.column_stack([regression.values, errors, scale * gains])[order]
    point = _point(data, model, family.linear(model), price)
    deviances = scale * np.array(search.deviances(model))
    found = Blocks(
        data, point, noise.sigma, scale * price, effects, complete, edges, measures, deviances
    )
    advice = (
        f"stopped at {MOST_BLOCKS} blocks, and more would fit better: these data are not a few "
    )
    advice += 'blocks. Set n_blocks for the leading ones, or use select with penalty="auto"'
    return found, [*data.notes, *[ModelWarning(advice)] * (not complete)]


def _edge_ranges(regression: Regression, allowed: float) -> Ints:
    edges = np.repeat(regression.rectangles[:, :, None], 3, axis=2)
    for index, rectangle in enumerate(regression.rectangles):
        rest = regression.without(index)
        for edge in range(4):
            places, gains = rest.profile(rectangle, edge)
            close = places[gains >= gains[places == rectangle[edge]] - allowed]
            edges[index, edge, 1:] = close.min(), close.max()
    return edges


def _point(data: Data, model: Model, linear: Floats, price: float) -> Point:
    """The knots are the rectangles' inner corners."""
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
    mean, down, across, _ = decompose(linear)
    margins = Coefficients.from_margins(mean, np.diff(down), np.diff(across))
    deviance = data.mean_of(data.loss.deviance(data.target, linear))
    return Point(Penalty(price), Coefficients.combined(terms), margins, deviance, math.nan, True)
