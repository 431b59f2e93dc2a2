"""The right-hand sides of the oracle inequalities.

Each bounds the mean squared error of the fitted interactions, for Gaussian noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._maths import checks
from .._maths.anova import decompose
from .._maths.basis import mixed_differences
from .._maths.compiled import Floats, Shape
from . import rules, sparsity
from .tessellations import checked_knots


class Bound(NamedTuple):
    """At `lam`, the error is at most `value` with at least this `probability`.

    Examples
    --------
    >>> slow_rate_bound((200, 200), 4.0)._fields
    ('value', 'lam', 'probability')
    """

    value: float
    lam: float
    probability: float


def fast_bound(
    truth: Any,
    knots: Any,
    *,
    sigma: float = 1.0,
    lam: float | None = None,
    approximation: Any = None,
    x: float | None = None,
    t: float | None = None,
) -> Bound:
    """``|g - f0|^2 / n + 4 lam TV(g off the knots) + (noise + lam Gamma)^2``.

    g is `approximation`, by default the truth, and Gamma is `effective_sparsity_bound`. The noise
    term is ``sigma (sqrt(s / n) + sqrt(2 x / n))``. `lam` must be at least its default,
    ``gamma * universal(t)``. x and t default to log(2 n).

    Parameters
    ----------
    truth
        f0, the image without noise.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.
    sigma
        The noise's standard deviation.
    lam
        The lambda of the fit.
    approximation
        g, any image in the truth's shape.
    x
        A deviation parameter. The bound holds with probability ``1 - exp(-x) - exp(-t)``.
    t
        The deviation parameter of `universal`, which sets the smallest `lam`.

    Returns
    -------
    Bound

    Examples
    --------
    >>> from tv2dpath.datasets import square
    >>> corners = [(10, 10), (10, 30), (30, 10), (30, 30)]
    >>> round(fast_bound(square(40), corners).probability, 4)
    0.9994
    """
    shape, distance, jumps = _approximation(truth, approximation)
    places = checked_knots(shape, knots)
    noise, lam, chance = _noise(shape, len(places), sparsity.gamma(shape, places), sigma, lam, x, t)
    jumps[places[:, 0] - 1, places[:, 1] - 1] = 0.0
    estimation = (noise + lam * sparsity.effective_sparsity_bound(shape, places)) ** 2
    return Bound(distance + 4 * lam * float(jumps.sum()) + estimation, lam, chance)


def slow_bound(
    truth: Any,
    knots: Any = (),
    *,
    sigma: float = 1.0,
    lam: float | None = None,
    approximation: Any = None,
    x: float | None = None,
    t: float | None = None,
) -> Bound:
    """``|g - f0|^2 / n + 4 lam TV(g) + noise^2``, for any knot set, such as a `mesh_grid`.

    As `fast_bound`, but the smallest `lam` has the largest exact antiprojection in place of gamma.

    Parameters
    ----------
    truth
        f0, the image without noise.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.
    sigma
        The noise's standard deviation.
    lam
        The lambda of the fit.
    approximation
        g, any image in the truth's shape.
    x
        A deviation parameter. The bound holds with probability ``1 - exp(-x) - exp(-t)``.
    t
        The deviation parameter of `universal`, which sets the smallest `lam`.

    Returns
    -------
    Bound

    Examples
    --------
    >>> from tv2dpath.datasets import square
    >>> round(slow_bound(square(12), [(3, 3), (9, 9)]).value, 2)
    1.58
    """
    shape, distance, jumps = _approximation(truth, approximation)
    places = checked_knots(shape, knots)
    factor = float(sparsity.antiprojections(shape, places).max(initial=0.0))
    noise, lam, chance = _noise(shape, len(places), factor, sigma, lam, x, t)
    return Bound(distance + 4 * lam * float(jumps.sum()) + noise**2, lam, chance)


def slow_rate_bound(
    n: int | Shape, total_variation: float, *, sigma: float = 1.0, known: bool = False
) -> Bound:
    """The n^(-5/8) rate, at `slow_rate`, for a square image of this total variation.

    With `known`, lambda uses the total variation too.

    Parameters
    ----------
    n
        The count of cells, or a shape.
    total_variation
        TV, the total variation of the true image.
    sigma
        The noise's standard deviation.
    known
        Whether lambda may use the total variation.

    Returns
    -------
    Bound

    Examples
    --------
    >>> round(slow_rate_bound((200, 200), 4.0).lam, 4)
    0.0071
    """
    n, sigma = rules.cell_count(n), checks.positive(sigma, "sigma")
    variation, log = checks.positive(total_variation, "total_variation"), math.log(2 * n)
    lead = 24 * sigma**1.25 * variation**0.75 if known else 12 * sigma * (variation + sigma)
    value = lead * log**0.375 * n**-0.625 + sigma**2 * (4 * log + 2) / n
    lam = rules.slow_rate(n, sigma, total_variation=variation if known else None)
    return Bound(value, lam, 1 - 1 / n)


def _approximation(truth: Any, approximation: Any) -> tuple[Shape, float, Floats]:
    """The shape, g's mean squared distance from the true interactions, and its knots' sizes."""
    f0 = checks.complete_matrix(truth, "truth")
    shape = f0.shape[0], f0.shape[1]
    g = (
        f0
        if approximation is None
        else checks.complete_matrix(approximation, "approximation", shape)
    )
    return shape, float(np.mean(decompose(g - f0).interactions ** 2)), np.abs(mixed_differences(g))


def _noise(
    shape: Shape,
    count: int,
    factor: float,
    sigma: float,
    lam: float | None,
    x: float | None,
    t: float | None,
) -> tuple[float, float, float]:
    """The projected noise term, the lambda, and the probability."""
    n = math.prod(shape)
    x = math.log(2 * n) if x is None else checks.positive(x, "x")
    t = math.log(2 * n) if t is None else checks.positive(t, "t")
    least = factor * rules.universal(n, sigma, t=t)
    if lam is not None and checks.non_negative(lam, "lam") < least * (1 - 1e-12):
        raise ValueError(f"the inequality needs lam >= {least:.6g}, but lam is {lam:.6g}")
    noise = sigma * (math.sqrt(count / n) + math.sqrt(2 * x / n))
    return noise, least if lam is None else float(lam), max(0.0, 1 - math.exp(-x) - math.exp(-t))
