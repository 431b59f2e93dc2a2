"""The penalty's differences A as a matrix, and the Newton system ``H + A' Theta A`` on them.

A jump of the row or column means touches two whole lines, which would make the system dense. Each
is kept as an unknown of its own instead, with ``-1 / Theta`` on the diagonal. The terms'
coefficients are further unknowns, each eliminated once all its cells have been.
"""

from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._maths.compiled import EPS, Floats, Shape
from ..._model.penalty import MEAN, TERMS, Penalty
from ..._model.structure import PLAIN, Structure
from ..._model.terms import Terms
from ..threads import on_halves, worth_two_threads
from . import fronts
from .dissection import Tree, make_plan

_ROUNDING, _TERM_ROUNDING = 4 * EPS, 1e-12


class Differences:
    """The matrix A and the plan for factorising the system.

    They depend only on the shape, on which penalties are present, and on the model.
    """

    def __init__(
        self,
        shape: Shape,
        names: tuple[str, ...],
        terms: Terms | None,
        structure: Structure = PLAIN,
        unpenalised: tuple[str, ...] = (),
    ) -> None:
        """The penalty's terms that take a mean come last.

        Of a term that is `unpenalised`, only the differences that must have a sign are kept.
        """
        self.shape, self.names = shape, tuple(sorted(names, key=lambda n: MEAN in TERMS[n].orders))
        blocks, signs = [], [np.zeros(0)]
        for term in (TERMS[name] for name in self.names):
            block = term.operator(shape, structure)
            is_constrained = term.is_constrained(structure)
            own = term.signs(shape, structure) if is_constrained else np.zeros(block.shape[0])
            if term.name in unpenalised:
                block, own = block[np.flatnonzero(own)], own[own != 0]
            blocks.append(block)
            signs.append(own)
        cells, self.counts = shape[0] * shape[1], [block.shape[0] for block in blocks]
        self._has_knot_factors = not any(structure.wrap)
        self.signs = np.concatenate(signs)
        """The sign that each difference must have, or 0 if it is free."""
        self.matrix = sparse.vstack([*blocks, sparse.csr_array((0, cells))], format="csr")
        self.transposed = self.matrix.T.tocsr()
        local = blocks[: sum(MEAN not in TERMS[name].orders for name in names)]
        self.n_local = sum(block.shape[0] for block in local)
        self.squares = self.transposed[:, : self.n_local].power(2)
        self.design = terms.design if terms else sparse.csr_array((cells, 0))
        self.design_t = self.design.T.tocsr()
        means = self.matrix[self.n_local :]
        self.first_term = cells + means.shape[0]
        self.size = size = self.first_term + self.design.shape[1]

        # Each entry is a linear combination of sources: the diagonal, 1, Theta and the curvatures.
        links = means.tocoo()
        parts: list[Any] = [(np.arange(size), np.arange(size), np.ones(size), np.arange(size))]
        parts.append((links.col, cells + links.row, links.data, np.full(links.nnz, size)))
        first = size + 1
        for block in local:
            if count := block.shape[0]:
                where, values = block.indices.reshape(count, -1).T, block.data.reshape(count, -1).T
                parts += _products(where, values, first)
                first += count
        if terms:
            where = np.vstack([np.arange(cells), self.first_term + terms.entries[0]])
            parts += _products(where, np.vstack([np.ones(cells), terms.entries[1]]), first)[1:]
        rows, cols, factors, sources = map(np.concatenate, zip(*parts, strict=True))
        keys = (np.minimum(rows, cols) * np.int64(size) + np.maximum(rows, cols))[factors != 0]
        keys, entries = np.unique(keys, return_inverse=True)
        rows, cols = np.divmod(keys, size)

        orders = [TERMS[n].orders for n in names if MEAN not in TERMS[n].orders]
        tree = Tree.of(shape, orders, structure.wrap)
        spans = sparse.vstack([means, self.design_t], format="csr")
        covering = [tree.covering(span) for span in np.split(spans.indices, spans.indptr[1:])[:-1]]
        node_of = np.append(tree.node_of, np.array(covering, dtype=int))
        self.plan, self.order, sorting = make_plan(tree, node_of, rows, cols)
        places = entries, sources[factors != 0]
        assembly = sparse.csr_array((factors[factors != 0], places), (len(keys), first + cells))
        self.assembly, self.copies = assembly[sorting], np.where(rows == cols, 1.0, 2.0)[sorting]

    def bounds(self, penalty: Penalty, knot_factors: Floats) -> Floats:
        """The penalty on each difference, which is also the bound on its dual value."""
        found = [np.zeros(0)]
        for name, count in zip(self.names, self.counts, strict=True):
            has_factors = name == "knots" and self._has_knot_factors
            factors = knot_factors[knot_factors > 0] if has_factors else np.ones(count)
            found.append(penalty.lambdas[name] * factors)
        return np.concatenate(found)


def _products(where: Any, values: Any, first: int) -> list[Any]:
    """One triangle of each outer product of rows with these few entries, and its source."""
    sources, pairs = (
        first + np.arange(where.shape[1]),
        combinations_with_replacement(range(len(where)), 2),
    )
    return [(where[a], where[b], values[a] * values[b], sources) for a, b in pairs]


def differences(
    shape: Shape, penalty: Penalty, terms: Terms | None = None, structure: Structure = PLAIN
) -> Differences:
    names = tuple(term.name for term in penalty.terms(structure))
    unpenalised = tuple(name for name in names if not penalty.lambdas[name])
    return _differences(shape, names, terms, structure, unpenalised)


_differences = lru_cache(maxsize=3)(Differences)  # a search for `auto` goes between three


class Variances(NamedTuple):
    """Quadratic forms in the system's inverse."""

    surface: Floats
    linear: Floats
    """The variance of the linear predictor: the surface plus the terms."""
    differences: Floats
    terms: Floats


class System:
    """The Newton system's sparse factorisation, with solves and variances from it."""

    def __init__(self, differences: Differences) -> None:
        self._differences, plan = differences, differences.plan
        self._work, self._factor = np.empty(plan.slots[-1]), np.empty(plan.panels[-1])
        self._cells, root = differences.matrix.shape[1], len(plan.parent) - 1
        self._halves = (0, plan.first_child[root] + 1, root, root + 1)
        self._threaded = worth_two_threads(len(self._factor))
        self._theta = np.zeros(0)

    def factorise(self, curvature: Floats, theta: Floats, ridge: Any = 0.0) -> Floats:
        """Factorise the system. Returns what was added to each cell's diagonal against rounding.

        Where a large Theta meets no curvature, as in a hole, rounding would otherwise leave the
        matrix indefinite, and its Cholesky factor would grow without bound.
        """
        differences, local = self._differences, self._differences.n_local
        self._theta, added = theta, _ROUNDING * (differences.squares @ theta[:local])
        ridge = (
            ridge + _TERM_ROUNDING * (abs(differences.design_t) @ curvature)
            if differences.design.shape[1]
            else []
        )
        diagonal = np.concatenate([curvature + added, -1 / theta[local:], ridge])
        values = differences.assembly @ np.concatenate([diagonal, [1.0], theta[:local], curvature])
        state = differences.plan, values, diagonal[differences.order] / 2, self._work, self._factor
        on_halves(self._threaded, self._on, fronts.factorise, state)
        self._on(2, fronts.factorise, state)
        return np.asarray(added)

    def solve(
        self, gradient: Floats, shifts: Floats, on_terms: Any = ()
    ) -> tuple[Floats, Floats, Floats]:
        """The moves x, u and b of the surface, the dual values and the terms, for which

        ``H (x + Z b) + A' u = gradient``, ``A x - u / Theta = shifts`` and
        ``Z' H (x + Z b) + R b = on_terms``.
        """
        differences, local, cells = self._differences, self._differences.n_local, self._cells
        forces = self._theta * shifts
        forces[local:] = 0.0
        x = np.concatenate([gradient + differences.transposed @ forces, shifts[local:], on_terms])
        x[differences.order] = self._substituted(x[differences.order])
        u = self._theta * (differences.matrix @ x[:cells] - shifts)
        u[local:] = x[cells : differences.first_term]
        return x[:cells], u, x[differences.first_term :]

    def variances(self) -> Variances:
        differences, local, cells = self._differences, self._differences.n_local, self._cells
        state = differences.plan, self._factor, self._work, np.empty(len(differences.copies))
        self._on(2, fronts.inverse_entries, state)
        on_halves(self._threaded, self._on, fronts.inverse_entries, state)
        forms, size = (state[-1] * differences.copies) @ differences.assembly, differences.size
        means = (1 + forms[cells : differences.first_term] / self._theta[local:]) / self._theta[
            local:
        ]
        steps = np.concatenate([forms[size + 1 : size + 1 + local], means])
        linear = forms[:cells] + forms[size + 1 + local :]
        return Variances(forms[:cells], linear, steps, forms[differences.first_term : size])

    def _substituted(self, x: Floats) -> Floats:
        """Solve by forward and back substitution.

        On the way up, both halves change the root's variables, so each has its own vector.
        """
        plan = self._differences.plan
        second, own = np.zeros(len(x)), slice(*plan.pivots[list(self._halves[1:3])])
        second[own], x[own] = x[own], 0.0

        def up(part: int) -> None:
            self._on(
                part, fronts.substitute, (plan, self._factor, second if part == 1 else x, True)
            )

        on_halves(self._threaded, up)
        x += second
        up(2)
        self._on(2, fronts.substitute, down := (plan, self._factor, x, False))
        on_halves(self._threaded, self._on, fronts.substitute, down)
        return x

    def _on(self, part: int, work: Any, state: tuple[Any, ...]) -> None:
        """Parts 0 and 1 are the halves of the tree, and part 2 is its root."""
        work(self._halves[part], self._halves[part + 1], *state)
