"""The search for the least lambda at which some differences vanish."""

import math
from collections.abc import Callable

PRECISION = 1e-3  # the relative precision of the lambda that is found
_GROWTH = 8.0  # the largest ratio of two successive guesses


def vanishing_point(
    size_at: Callable[[float], float],
    guess: float,
    least: float,
    high: float = math.inf,
    low: float = 0.0,
) -> float:
    """The least lambda at which `size_at`, the total size of some differences, is zero.

    The size shrinks piecewise linearly as lambda grows, so the secant method soon finds its root.

    It is known to be 0 at `high`, and not at a positive `low`. A root below `least` counts as 0.
    """
    sizes = [(low, math.inf)]
    while 0 < guess < high:
        if size := size_at(guess):
            sizes.append((guess, size))
        else:
            high = guess
        if high <= max(sizes[-1][0] * (1 + PRECISION), least):
            break
        guess = _next_guess(sizes, high)
    # Just past the root, an iterate cannot yet tell a zero difference from a tiny one.
    return high * (1 + 2 * PRECISION) if sizes[-1][0] else 0.0


def _next_guess(sizes: list[tuple[float, float]], high: float) -> float:
    """The next lambda to try: a secant step, or a geometric one where that is unsafe.

    `sizes` holds each lambda that left nonzero differences, with their sum. `high` left none.
    """
    low, size = sizes[-1]
    if low == 0:
        return high / _GROWTH
    most = min(_GROWTH * low, math.sqrt(low * high))
    if len(sizes) < 2 or not size < sizes[-2][1] < math.inf:
        return most
    before, larger = sizes[-2]
    end = low + size * (low - before) / (larger - size)
    if end > high * (1 + PRECISION):
        return most
    return min(end * (1 + PRECISION / 2), high / (1 + 0.95 * PRECISION), _GROWTH * low)
