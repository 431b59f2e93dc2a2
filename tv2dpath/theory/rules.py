"""The paper's choices of lambda. `n` is a count of cells, or a shape; L is log(2 n)."""

import math
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Shape


def cell_count(n: Any) -> int:
    return checks.whole(n, "n") if np.ndim(n) == 0 else math.prod(checks.image_shape(n))


def universal(n: int | Shape, sigma: float = 1.0, *, t: float | None = None) -> float:
    """``sigma sqrt((2 L + 2 t) / n)``, which exceeds the noise with probability 1 - exp(-t).

    By default t = L.

    Parameters
    ----------
    n
        The count of cells, or a shape.
    sigma
        The noise's standard deviation.
    t
        The deviation parameter, which sets the probability ``1 - exp(-t)``.

    Returns
    -------
    float
        A value for `lam`.

    Examples
    --------
    >>> round(universal((200, 200)), 4)
    0.0336
    """
    n = cell_count(n)
    t = math.log(2 * n) if t is None else checks.positive(t, "t")
    return checks.non_negative(sigma, "sigma") * math.sqrt(2 * (math.log(2 * n) + t) / n)


def scaled(n: int | Shape, sigma: float = 1.0, *, n_jumps: int) -> float:
    """``4 sigma sqrt(L / (n sqrt(s)))``, for s knots on a regular grid.

    For any other knot set, multiply `universal` by its `gamma`.

    Parameters
    ----------
    n
        The count of cells, or a shape.
    sigma
        The noise's standard deviation.
    n_jumps
        s, the true count of knots.

    Returns
    -------
    float
        A value for `lam`.

    Examples
    --------
    >>> round(scaled((200, 200), n_jumps=4), 4)
    0.0475
    """
    return 2 * universal(n, sigma) / math.sqrt(math.sqrt(checks.whole(n_jumps, "n_jumps")))


def simulation(n: int | Shape, sigma: float = 1.0, *, n_jumps: int = 4) -> float:
    """A quarter of `scaled`: what the paper's experiment uses, with s = 4.

    Parameters
    ----------
    n
        The count of cells, or a shape.
    sigma
        The noise's standard deviation.
    n_jumps
        s, the true count of knots.

    Returns
    -------
    float
        A value for `lam`.

    Examples
    --------
    >>> round(simulation((200, 200)), 4)
    0.0119
    """
    return scaled(n, sigma, n_jumps=n_jumps) / 4


def slow_rate(n: int | Shape, sigma: float = 1.0, *, total_variation: float | None = None) -> float:
    """``3^(3/4) 2^(-1/12) sigma L^(3/8) n^(-5/8)``, times ``(sigma / TV)^(1/4)`` if TV is given.

    The paper's data-driven form lacks the factor sigma.

    Parameters
    ----------
    n
        The count of cells, or a shape.
    sigma
        The noise's standard deviation.
    total_variation
        TV, the total variation of the true image.

    Returns
    -------
    float
        A value for `lam`.

    Examples
    --------
    >>> round(slow_rate((200, 200)), 4)
    0.0071
    """
    n, sigma = cell_count(n), checks.non_negative(sigma, "sigma")
    lam = 3**0.75 * 2 ** (-1 / 12) * sigma * math.log(2 * n) ** 0.375 * n**-0.625
    if total_variation is not None:
        lam *= (sigma / checks.positive(total_variation, "total_variation")) ** 0.25
    return float(lam)
