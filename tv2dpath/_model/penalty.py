"""The penalty: its named terms, and a lambda for each."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .structure import Structure

Pair = tuple[float, float]
MEAN = -1
"""In place of an order of differences: the mean along that axis."""
MAIN_EFFECTS = "rows", "cols"

_STENCILS = ([1.0], [-1.0, 1.0], [1.0, -2.0, 1.0])


class PenaltyTerm(NamedTuple):
    """The l1 norm of some differences of the image."""

    name: str
    argument: str
    """The name of the argument that holds this term's lambda."""
    orders: tuple[int, int]
    """The orders of the differences, down the columns and along the rows."""

    def shape(
        self, image: tuple[int, int], wrap: tuple[bool, bool] = (False, False)
    ) -> tuple[int, int]:
        """The shape of this term's differences.

        An axis can be too short to have any. The differences across a seam come last.
        """
        down, across = (
            1 if order == MEAN else length if wraps else max(length - order, 0)
            for length, order, wraps in zip(image, self.orders, wrap, strict=True)
        )
        return down, across

    def count(self, image: tuple[int, int]) -> int:
        return math.prod(self.shape(image))

    def operator(self, image: tuple[int, int], structure: Structure) -> Any:
        """The sparse matrix that takes its differences, in C order. Free knots have no row."""
        from scipy import sparse

        sides = map(_differences, image, self.orders, structure.positions, structure.wrap)
        matrix = sparse.csr_array(sparse.kron(*sides, format="csr"))
        matrix.eliminate_zeros()
        if self.name == "knots" and structure.penalty_factors is not None:
            return matrix[np.flatnonzero(structure.penalty_factors)]
        return matrix

    def is_constrained(self, structure: Structure) -> bool:
        return self.argument == "lam_edges" and bool(structure.monotone[self.orders.index(1)])

    def signs(self, image: tuple[int, int], structure: Structure) -> Any:
        """The sign that each difference of a constrained term must have, or 0, in C order."""
        axis = self.orders.index(1)
        signs = np.expand_dims(structure.gap_signs(axis, image[axis]), 1 - axis)
        return np.broadcast_to(signs, self.shape(image, structure.wrap)).ravel()


def _differences(length: int, order: int, positions: Any, wraps: bool) -> Any:
    """The sparse difference matrix of one axis.

    Second differences are changes of slope, with the positions in units of their mean step.
    """
    from scipy import sparse

    if order == MEAN:
        return sparse.csr_array(np.full((1, length), 1 / length))
    if length <= order:
        return sparse.csr_array((0, length))
    stencil: Any = _STENCILS[order]
    if order == 2 and positions is not None:
        slopes = np.diff(positions).mean() / np.diff(positions)
        stencil = [slopes[:-1], -slopes[:-1] - slopes[1:], slopes[1:]]
    if wraps and order:
        offsets = [*range(order + 1), *range(1 - length, order + 1 - length)]
        return sparse.diags_array([*stencil, *stencil[1:]], offsets=offsets, shape=(length, length))
    return sparse.diags_array(stencil, offsets=range(order + 1), shape=(length - order, length))


TERMS = {
    term.name: term
    for term in (
        PenaltyTerm("knots", "lam", (1, 1)),
        PenaltyTerm("rows", "lam_rows", (1, MEAN)),
        PenaltyTerm("cols", "lam_cols", (MEAN, 1)),
        PenaltyTerm("edges_down", "lam_edges", (1, 0)),
        PenaltyTerm("edges_across", "lam_edges", (0, 1)),
        PenaltyTerm("smooth_down", "lam_smooth", (2, 0)),
        PenaltyTerm("smooth_across", "lam_smooth", (0, 2)),
    )
}


def terms_of(argument: str) -> tuple[str, ...]:
    """The names of the terms whose lambdas an argument holds."""
    return tuple(name for name, term in TERMS.items() if term.argument == argument)


ALONG = {term.argument: terms_of(term.argument) for term in TERMS.values()} | {
    f"lam_{name}": (name,) for name in TERMS if "_" in name
}
"""The terms whose lambda a path varies, by the value of `along`."""


class Penalty(NamedTuple):
    """A lambda for each of `TERMS`. Sorting goes by `knots` first.

    It is a tuple because a path makes and hashes one for every fit. Use its names, not its places.
    """

    knots: float
    rows: float = 0.0
    cols: float = 0.0
    edges_down: float = 0.0
    edges_across: float = 0.0
    smooth_down: float = 0.0
    smooth_across: float = 0.0
    ridges: tuple[float, ...] = ()
    """For each factor, the ridge penalty on the sum of its squared effects."""

    @property
    def lambdas(self) -> dict[str, float]:
        """The lambdas, keyed by the name of their term."""
        return dict(zip(TERMS, self, strict=False))  # type: ignore[arg-type]

    def terms(self, structure: Structure) -> tuple[PenaltyTerm, ...]:
        """The terms that have a positive lambda or a sign constraint."""
        return tuple(
            t for t in TERMS.values() if getattr(self, t.name) > 0 or t.is_constrained(structure)
        )

    def with_lambdas(self, lambdas: Mapping[str, Any]) -> "Penalty":
        return self._replace(**lambdas)

    def along(self, terms: tuple[str, ...], lam: float) -> "Penalty":
        """This penalty with the lambda of each of these terms set to `lam`."""
        return self.at(lam) if terms == ("knots",) else self.with_lambdas(dict.fromkeys(terms, lam))

    def lambda_of(self, terms: tuple[str, ...]) -> float:
        """The lambda that these terms share."""
        return float(getattr(self, terms[0]))

    def at(self, knots: float) -> "Penalty":
        """This penalty with another lambda on the knots."""
        return tuple.__new__(Penalty, (knots, *self[1:]))  # twice as quick as Penalty(...)

    @property
    def others(self) -> "Penalty":
        """The terms that stay fixed along a path in `lam`, and so identify it."""
        return self.at(0.0)

    @property
    def edges(self) -> Pair:
        return self.edges_down, self.edges_across

    @property
    def smooth(self) -> Pair:
        return self.smooth_down, self.smooth_across

    @property
    def is_zero(self) -> bool:
        return not (self.knots or self.rows or self.cols) and self.is_lasso

    @property
    def is_lasso(self) -> bool:
        """Whether it is an l1 norm of the coefficients in `basis`."""
        return not (self.edges_down or self.edges_across or self.smooth_down or self.smooth_across)

    @property
    def free_effects(self) -> tuple[bool, bool]:
        """Whether a whole row, and a whole column, can move at no cost."""
        return (
            not (self.rows or self.edges_down or self.smooth_down),
            not (self.cols or self.edges_across or self.smooth_across),
        )

    @property
    def bounds(self) -> tuple[float, float, float]:
        """The lambdas of the paper's three terms, as a plain tuple for a compiled kernel."""
        return self.knots, self.rows, self.cols

    def mapped(self, change: Callable[[float], float]) -> "Penalty":
        *norms, factors = self
        return Penalty._make([*map(change, norms), tuple(map(change, factors))])

    def within(self, shape: tuple[int, int]) -> "Penalty":
        """This penalty without the terms that an axis is too short to have."""
        if min(shape) > 2:
            return self
        return self.with_lambdas({name: 0.0 for name in TERMS if not TERMS[name].count(shape)})

    def transposed(self) -> "Penalty":
        return Penalty(self.knots, self.cols, self.rows, *self.edges[::-1], *self.smooth[::-1])
