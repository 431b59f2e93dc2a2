"""The penalty's differences A as a matrix, and the Newton system ``H + A' Theta A`` on them.

A jump of the row or column means touches two whole lines, which would make the system dense. Each
is kept as an unknown of its own instead, with ``-1 / Theta`` on the diagonal.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..._maths.compiled import EPS, Floats, Shape
from ..._model.penalty import Penalty
from ..threads import on_halves, worth_two_threads
from . import fronts
from .dissection import Tree, make_plan

_MEAN = -1
# Each term's order of differences, down and across. The two that take a mean come last.
_TERMS = {
    "knots": (1, 1),
    "edges_down": (1, 0),
    "edges_across": (0, 1),
    "smooth_down": (2, 0),
    "smooth_across": (0, 2),
    "rows": (1, _MEAN),
    "cols": (_MEAN, 1),
}
_STENCILS = ([1.0], [-1.0, 1.0], [1.0, -2.0, 1.0])
_ROUNDING = 4 * EPS
_CELL_COST = 30  # a cell here is as much work as this many in row splitting


class Differences:
    """All that depends only on the shape, and on which terms are present."""

    def __init__(self, shape: Shape, terms: tuple[str, ...]) -> None:
        blocks = [sparse.kron(*map(_along, shape, _TERMS[term]), format="csr") for term in terms]
        for block in blocks:
            block.eliminate_zeros()
        self.terms, self.counts = terms, [block.shape[0] for block in blocks]
        self.matrix = sparse.vstack(blocks, format="csr")
        self.transposed = self.matrix.T.tocsr()
        self.n_local = sum(
            n for t, n in zip(terms, self.counts, strict=True) if _MEAN not in _TERMS[t]
        )
        cells, total = shape[0] * shape[1], sum(self.counts)

        # An entry is a factor times a source: a row's Theta, a diagonal element, or 1.
        size = cells + total - self.n_local
        parts: list[Any] = [(np.arange(size), np.arange(size), np.ones(size), np.arange(size))]
        means = self.matrix[self.n_local :]
        links = means.tocoo()
        parts.append((links.col, cells + links.row, links.data, np.full(links.nnz, size)))
        first = size + 1
        for term, block in zip(terms, blocks, strict=True):
            if _MEAN not in _TERMS[term] and (count := block.shape[0]):
                where, values = block.indices.reshape(count, -1), block.data.reshape(count, -1)
                for a, b in zip(*np.triu_indices(where.shape[1]), strict=True):
                    factors = values[:, a] * values[:, b]
                    parts.append((where[:, a], where[:, b], factors, first + np.arange(count)))
                first += count
        rows, cols, factors, sources = map(np.concatenate, zip(*parts, strict=True))
        tree = Tree.of(shape, (1 + ("smooth_down" in terms), 1 + ("smooth_across" in terms)))
        lines = np.split(means.indices, means.indptr[1:])[:-1]
        node_of = np.append(tree.node_of, np.array([tree.covering(c) for c in lines], dtype=int))
        self.plan, self.order, sorting = make_plan(tree, node_of, rows, cols)
        self.factors, self.sources = factors[sorting], sources[sorting]
        self.squares = self.transposed[:, : self.n_local].power(2)

    def bounds(self, penalty: Penalty, knot_factors: Floats) -> Floats:
        """The penalty on each difference."""
        bounds = np.repeat([getattr(penalty, term) for term in self.terms], self.counts)
        if "knots" in self.terms:
            bounds[: self.counts[0]] *= knot_factors.ravel()
        return bounds


def differences(shape: Shape, penalty: Penalty) -> Differences:
    return _differences(shape, tuple(term for term in _TERMS if getattr(penalty, term) > 0))


_differences = lru_cache(maxsize=3)(Differences)  # a search for `auto` goes between three


class System:
    def __init__(self, differences: Differences) -> None:
        self._differences, plan = differences, differences.plan
        self._work, self._factor = np.zeros(plan.slots[-1]), np.empty(plan.panels[-1])
        self._cells, root = differences.matrix.shape[1], len(plan.parent) - 1
        self._halves = (0, plan.first_child[root] + 1, root, root + 1)
        self._threaded = worth_two_threads(_CELL_COST * self._cells)
        self._theta = np.zeros(0)

    def factorise(self, diagonal: Floats, theta: Floats) -> Floats:
        """Returns the diagonal that was used, which is raised by the matrix's rounding error.

        Where a large Theta meets no curvature, as in a hole, rounding would otherwise leave the
        matrix indefinite, and its factor would grow without bound.
        """
        differences, local = self._differences, self._differences.n_local
        self._theta, border = theta[:local], -1 / theta[local:]
        diagonal = diagonal + _ROUNDING * (differences.squares @ self._theta)
        values = np.concatenate([diagonal, border, [1.0], self._theta])[differences.sources]
        values *= differences.factors
        least = np.concatenate([diagonal / 2, border])
        state = differences.plan, values, least[differences.order], self._work, self._factor
        on_halves(self._threaded, self._on, fronts.factorise, state)
        self._on(2, fronts.factorise, state)
        return diagonal

    def solve(self, gradient: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        """The x and u for which ``H x + A' u = gradient`` and ``A x - u / Theta = shifts``."""
        differences, local = self._differences, self._differences.n_local
        forces = np.zeros(len(shifts))
        forces[:local] = self._theta * shifts[:local]
        x = np.concatenate([gradient + differences.transposed @ forces, shifts[local:]])
        ordered = x[differences.order]
        fronts.solve(differences.plan, self._factor, ordered)
        x[differences.order] = ordered
        moves = (differences.matrix @ x[: self._cells] - shifts)[:local]
        return x[: self._cells], np.concatenate([self._theta * moves, x[self._cells :]])

    def inverse_diagonal(self) -> Floats:
        order = self._differences.order
        state = self._differences.plan, self._factor, self._work, np.empty(len(order))
        self._on(2, fronts.inverse_diagonal, state)
        on_halves(self._threaded, self._on, fronts.inverse_diagonal, state)
        diagonal = np.empty(len(order))
        diagonal[order] = state[-1]
        return diagonal[: self._cells]

    def _on(self, part: int, work: Any, state: tuple[Any, ...]) -> None:
        """Parts 0 and 1 are the halves of the tree, and part 2 is its root."""
        work(self._halves[part], self._halves[part + 1], *state)


def _along(length: int, order: int) -> Any:
    if order == _MEAN:
        return sparse.csr_array(np.full((1, length), 1 / length))
    if length <= order:
        return sparse.csr_array((0, length))
    return sparse.diags_array(
        _STENCILS[order], offsets=range(order + 1), shape=(length - order, length)
    )
