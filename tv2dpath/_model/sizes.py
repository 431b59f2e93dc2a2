"""Every size of table at which behaviour changes, in cells."""

from .._maths.compiled import Shape

TINY = 32 * 32
"""Up to this size, exact fits are so quick that a search certifies every leading candidate."""

SMALL = 64 * 64
"""Below this size, threads mostly wait for the interpreter, and one probe gives too rough a df."""

TABLE = 128 * 128
"""Up to this size, a sparse factorisation is quick, and a selection can afford to fit exactly.

Above it, edges go to their own engine. A search skips points of its grid, scores with looser fits
in folds and around long holes, shares one lambda between the axes, and tunes trends on tiles.
"""

IMAGE = 300 * 300
"""Above this, two threads pay for one fit, edges are tuned on tiles, and a search may leap."""

TILES = {"smooth": 99 * 99, "edges": 192 * 192}
"""The sample on which a larger image is tuned: nine tiles that are wider than most features."""

FACTORISED = 2**21
"""The most cells for the interior-point method, set by its memory. Its time sets `most_work`."""

LEVELS, LEVELS_BY_CELLS = 4000, 2**28
"""Limits on the number of covariates and levels, and on that number times the cells.

Covariates, and the levels of factors given as tables, make a dense block of the Cholesky factor.
"""


def most_work(second_differences: bool) -> int:
    """The limit on the cells times the shorter side. Second differences take 8 times as long."""
    return 2**25 if second_differences else 2**28


def can_factorise(shape: Shape, second_differences: bool = False) -> bool:
    cells = shape[0] * shape[1]
    return cells <= FACTORISED and cells * min(shape) <= most_work(second_differences)


def too_large(shape: Shape, second_differences: bool) -> str:
    work = most_work(second_differences)
    side = int(work ** (1 / 3))
    return (
        f"is for tables, and {shape[0]} x {shape[1]} is too large: the cells may be at most "
        f"{FACTORISED:,}, and the cells times the shorter side {work:,}, as for {side} x {side}"
    )
