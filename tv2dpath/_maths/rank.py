"""The rank of a set of atoms on the observed cells: the degrees of freedom with holes.

A combination of the active atoms that vanishes on every observed cell is an image that lives on
the holes and has no coefficient outside the active set. The rank is the number of active atoms
less the dimension of those images, which is found on the holes alone.
"""

from fractions import Fraction

import numpy as np

from .compiled import Ints, Mask, kernel
from .masks import corners

_PRIME = 2**31 - 1
_Combination = dict[int, int | Fraction]


def observed_rank(active: Mask, missing: Mask) -> int:
    """`active` marks coefficients, in the layout of `basis`; `missing` marks cells."""
    unknown = missing.copy()
    _peel(active, unknown)
    if not unknown.any():
        return int(active.sum())
    cells = np.flatnonzero(unknown)
    solved = _eliminate(active, unknown)
    return int(active.sum()) - (len(cells) - len(solved) - _margin_rank(active, cells, solved))


def sparse_rank(columns: Ints, values: Ints) -> int:
    """Of an integer matrix with a few entries to a row, which add up where a column repeats.

    Rows that end in different columns are independent. The others are reduced by them, exactly,
    modulo a large prime.
    """
    from scipy import sparse

    ends = np.arange(len(columns) + 1) * columns.shape[1]
    shape = len(columns), columns.max(initial=0) + 1
    matrix = sparse.csr_array((values.flatten(), columns.flatten(), ends), shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    filled = np.flatnonzero(np.diff(matrix.indptr))
    lasts, firsts = np.unique(matrix.indices[matrix.indptr[filled + 1] - 1], return_index=True)
    leaders, reduced = dict(zip(lasts.tolist(), filled[firsts].tolist(), strict=True)), {}

    def entries(index: int) -> dict[int, int]:
        span = slice(matrix.indptr[index], matrix.indptr[index + 1])
        return dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))

    for row in map(entries, np.delete(filled, firsts).tolist()):
        while row:
            if (last := max(row)) not in reduced:
                reduced[last] = entries(leaders.pop(last)) if last in leaders else row
            if (known := reduced[last]) is row:
                break
            factor = row[last] * pow(known[last], -1, _PRIME)
            for place, entry in known.items():
                if total := (row.pop(place, 0) - factor * entry) % _PRIME:
                    row[place] = total
    return len(leaders) + len(reduced)


@kernel
def _peel(active: Mask, unknown: Mask) -> None:
    """Clear each hole that must be zero: the only unknown at a corner that is not a knot."""
    n1, n2 = unknown.shape
    changed, backwards = True, False
    while changed:
        changed = False
        for i in range(1, n1):
            a = n1 - i if backwards else i
            for j in range(1, n2):
                b = n2 - j if backwards else j
                around = unknown[a - 1, b - 1] + unknown[a - 1, b] + unknown[a, b - 1]
                if around + unknown[a, b] == 1 and not active[a, b]:
                    unknown[a - 1, b - 1] = unknown[a - 1, b] = False
                    unknown[a, b - 1] = unknown[a, b] = False
                    changed = True
        backwards = not backwards


def _eliminate(active: Mask, unknown: Mask) -> dict[int, _Combination]:
    """Exact sparse elimination of the zero mixed differences: holes in terms of free holes."""
    n2 = unknown.shape[1]
    rows, cols = np.nonzero((corners(unknown) & ~active)[1:, 1:])
    is_unknown = set(np.flatnonzero(unknown).tolist())
    solved: dict[int, _Combination] = {}
    users: dict[int, set[int]] = {}
    for corner in (rows * n2 + cols).tolist():
        equation: _Combination = {}
        for offset, sign in ((0, 1), (1, -1), (n2, -1), (n2 + 1, 1)):
            if (cell := corner + offset) in is_unknown:
                _add(equation, solved.get(cell, {cell: 1}), sign)
        if not equation:
            continue
        pivot = max(equation)
        lead = equation.pop(pivot)
        inverse = -lead if abs(lead) == 1 else -1 / Fraction(lead)
        solved[pivot] = {cell: inverse * factor for cell, factor in equation.items()}
        affected = [user for user in users.pop(pivot, ()) if pivot in solved[user]]
        for user in affected:
            _add(solved[user], solved[pivot], solved[user].pop(pivot))
        for cell in equation:
            users.setdefault(cell, set()).update(affected, (pivot,))
    return solved


def _add(total: _Combination, term: _Combination, factor: int | Fraction) -> None:
    for cell, value in term.items():
        if new := total.get(cell, 0) + factor * value:
            total[cell] = new
        else:
            del total[cell]


def _margin_rank(active: Mask, cells: Ints, solved: dict[int, _Combination]) -> int:
    """How many of the free holes the inactive jumps of the main effects pin down."""
    from scipy import sparse
    from scipy.linalg import lapack

    n1, n2 = active.shape
    fixed = ~np.concatenate([active[1:, 0], active[0, 1:]])
    entries = [
        (cell, free, float(factor))
        for cell in (cells.tolist() if fixed.any() else ())
        for free, factor in solved.get(cell, {cell: 1}).items()
    ]
    if not entries:
        return 0
    cell, free, factor = (np.array(column) for column in zip(*entries, strict=True))
    free = np.unique(free, return_inverse=True)[1]
    sums = [
        sparse.csr_array((factor, (line, free)), shape=(length, free.max() + 1))
        for line, length in ((cell // n2, n1), (cell % n2, n2))
    ]
    jumps = sparse.vstack([total[1:] - total[:-1] for total in sums], format="csr")[fixed]
    jumps = jumps[abs(jumps).sum(axis=1) > 0]
    if jumps.shape[0] == 0:
        return 0
    gram = (jumps @ jumps.T if jumps.shape[0] < jumps.shape[1] else jumps.T @ jumps).toarray()
    return int(lapack.dpstrf(gram, tol=1e-11 * gram.max())[2])
