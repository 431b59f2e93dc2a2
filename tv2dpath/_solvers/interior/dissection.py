"""The plan of a sparse factorisation on a grid, by nested dissection.

A strip of cells cuts the grid into two parts that no difference joins, and each part is cut again.
A *node* of that tree eliminates its strip, its *pivots*, from a dense matrix, its *front*, which
also holds the cells around its part. The work is the cells times the shorter side, where a band
solver's is the cells times its square.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Ints, Shape
from ..._maths.lanes import LANES

# A part is not cut if it has at most this many cells times the strips' width, since smaller parts
# cost more in overhead than they save.
_LEAF_CELLS = 16


class Tree(NamedTuple):
    """The tree of a nested dissection.

    Nodes come after their children; the second child comes right before its parent.
    """

    node_of: Ints
    """The node that eliminates each cell."""
    first_child: Ints
    """-1 for a leaf."""
    depth: Ints

    @classmethod
    def of(
        cls,
        shape: Shape,
        orders: Sequence[tuple[int, int]],
        wrap: tuple[bool, bool] = (False, False),
    ) -> "Tree":
        """The tree for differences of these orders, down and across.

        Along a wrapped axis a part is a ring at first. It takes two strips to cut a ring: one
        through its middle, and one at the seam.
        """
        down, across = (max([1, *(order[axis] for order in orders)]) for axis in (0, 1))
        rows, cols = np.indices(shape).reshape(2, -1)
        lines, widths = [rows, cols], [down, across]
        # A diagonal has fewer cells to its length, and so pays if its strip need be no wider.
        if (reach := max([1, *map(sum, orders)])) <= max(widths):
            lines, widths = [*lines, rows + cols, rows - cols], [*widths, reach, reach]
        node_of = np.empty(len(rows), dtype=np.int64)
        nodes: list[tuple[int, int]] = []

        def best_cut(cells: Ints, rings: frozenset[int]) -> tuple[int, Ints]:
            cuts = {}
            for way in range(2 if rings else len(lines)):  # no diagonal cuts a ring
                places, width = lines[way][cells], widths[way]
                cuts[way] = _sides(places, width) * (places >= width if way in rings else 1)
            return min(cuts.items(), key=lambda cut: _cost(cut[1]))

        def cut(cells: Ints, depth: int, rings: frozenset[int]) -> int:
            child = -1
            if len(cells) > _LEAF_CELLS * max(widths):
                way, sides = best_cut(cells, rings)
                if sides.min() < 0 < sides.max():
                    child = cut(cells[sides < 0], depth + 1, rings - {way})
                    cut(cells[sides > 0], depth + 1, rings - {way})
                    cells = cells[sides == 0]
            node_of[cells] = len(nodes)
            nodes.append((child, depth))
            return len(nodes) - 1

        cut(np.arange(len(rows)), 0, frozenset(axis for axis in (0, 1) if wrap[axis]))
        first_child, depth = np.array(nodes).T.copy()
        return cls(node_of, first_child, depth)

    def covering(self, cells: Ints) -> int:
        """The smallest part that holds these cells."""
        if len(cells) == 0:
            return len(self.depth) - 1
        low, high = self.node_of[cells].min(), self.node_of[cells].max()
        node = len(self.depth) - 1
        while self.first_child[node] >= 0 and high < node:
            if low <= self.first_child[node] < high:
                break
            node = self.first_child[node] if high <= self.first_child[node] else node - 1
        return int(node)


def _sides(lines: Ints, width: int) -> Ints:
    """0 for the cells in a strip of this many lines through the middle; -1 and 1 on either side."""
    start = np.sort(lines)[(len(lines) - 1) // 2] - (width - 1) // 2
    return np.asarray((lines >= start + width).astype(np.int64) - (lines < start))


def _cost(sides: Ints) -> float:
    """A good cut is short, and leaves two equal parts."""
    before, strip, after = np.bincount(sides + 1, minlength=3).tolist()
    return strip / (before * after) if before * after else math.inf


class Elimination(NamedTuple):
    """The plan of the factorisation, as arrays for the kernels.

    Variables are numbered in the order of elimination. Ranges are by node, and half-open.
    """

    first_child: Ints
    parent: Ints
    pivots: Ints
    """The range of variables that each node eliminates."""
    fronts: Ints
    """Ranges of `members` and `places`."""
    members: Ints
    """A front's variables, pivots first."""
    places: Ints
    """Where each of the others stands in the parent's front."""
    panels: Ints
    """Ranges of the Cholesky factor, which holds the pivots' rows of each front."""
    slots: Ints
    """Where in the workspace each front lies. The last entry is the workspace's size."""
    entries: Ints
    """Ranges of `rows` and `cols`."""
    rows: Ints
    cols: Ints
    """Where each entry of the matrix goes in its front."""


def make_plan(tree: Tree, node_of: Ints, rows: Ints, cols: Ints) -> tuple[Elimination, Ints, Ints]:
    """The plan for variables at these nodes, and for the entries of one triangle of the matrix.

    Also returns the variables in the order of elimination, and the entries in the plan's order.
    """
    count, order = len(tree.depth), np.argsort(node_of, kind="stable")
    rank = np.argsort(order)
    rows, cols = np.minimum(rank[rows], rank[cols]), np.maximum(rank[rows], rank[cols])
    sorting = np.argsort(rows, kind="stable")
    rows, cols = rows[sorting], cols[sorting]
    pivots = np.searchsorted(node_of[order], np.arange(count + 1))
    entries, parent = np.searchsorted(rows, pivots), np.full(count, -1)
    members: list[Ints] = []
    places: list[Ints] = []
    for node, child in enumerate(tree.first_child.tolist()):
        children, own = [child, node - 1] * (child >= 0), slice(entries[node], entries[node + 1])
        front = np.unique(np.concatenate([cols[own], *(members[c] for c in children)]))
        members.append(front := front[front >= pivots[node]])
        places.append(np.zeros_like(front))
        rows[own], cols[own] = rows[own] - pivots[node], np.searchsorted(front, cols[own])
        for c in children:
            parent[c], places[c] = node, np.searchsorted(front, members[c])
    sizes = np.array([len(front) for front in members])
    # A front is needed only until its parent is done. Each half of the tree has its own room.
    nodes = np.arange(count)
    kind = 4 * tree.depth + 2 * (nodes > tree.first_child[-1]) + (parent == nodes + 1)
    room = np.zeros(kind.max() + 1, dtype=np.int64)
    widths, heights = (-(-each // LANES) * LANES for each in (sizes, np.diff(pivots)))
    np.maximum.at(room, kind, widths**2)
    slots = np.append(_ranges(room)[kind], room.sum())
    plan = Elimination(
        *(tree.first_child, parent, pivots, _ranges(sizes)),
        *(
            np.concatenate(members),
            np.concatenate(places),
            _ranges(heights * (2 * widths - heights + LANES) // 2),
        ),
        *(slots, entries, rows, cols),
    )
    return plan, order, sorting


def _ranges(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])
