"""Row splitting's second step: a tridiagonal solve down every column, vectorised across them.

With t = 2 z - v, it finds the image f that minimises

    sum(w (y - f)^2) + rho |D f - t[1:]|^2 + rho_0 |mean(f) - t[0]|^2

and moves v towards its row differences. The last term, on the column means, exists only with
weights. It is of rank one, and enters by the Sherman-Morrison formula.

Elimination runs from both edges to the middle row, and substitution back out. The two halves
meet only there, so each can stay in the cache of its own core.
"""

from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Ints, inner_kernel, kernel

RELAXATION = 1.85
"""Over-relaxation, the fastest on photographs. ADMM converges for any value below 2."""
LIGHT = 1e-3
"""A cell of less weight is treated as a hole when the dual point is built."""


class Links(NamedTuple):
    """The step sizes of single entries of z, relative to rho. They differ from 1 around a hole."""

    kinds: Ints
    """For each row of z, its row in the tables."""
    masses: Floats
    """An entry's weight in the row step."""
    stiffness: Floats
    """Its weight in the column step."""

    @classmethod
    def equal(cls, n1: int, width: int) -> "Links":
        return cls(np.zeros(n1, dtype=np.int64), np.ones((1, width)), np.ones((1, width)))


class Columns(NamedTuple):
    """The factorisation ``L diag(1 / inverse) L'`` of ``W + rho D'D``, and workspace for solves."""

    weighted_y: Floats
    rhos: Floats
    """The step size of each row of z."""
    links: Links
    inverse: Floats
    """One column wide for equal weights, like `ones` and `spread`."""
    ones: Floats
    """``L^-1 1``."""
    spread: Floats
    """``1' (W + rho D'D)^-1 1`` per column; 0 for a column with no observed cell."""
    work: Floats
    inward: Floats
    """By half: the right-hand side carried in, and its shares of ``1'f`` and of z's middle row."""
    outward: Floats
    """The middle row of f, and the multiplier on the column means."""

    @classmethod
    def allocate(cls, weighted_y: Floats, weights: Floats) -> "Columns":
        n1, n2 = weighted_y.shape
        factor = np.empty_like(weights), np.empty_like(weights), np.empty(weights.shape[1])
        room = np.empty((n1, n2)), np.zeros((2, 3, n2)), np.zeros((2, n2))
        return cls(weighted_y, np.ones(n1), Links.equal(n1, weights.shape[1]), *factor, *room)


@inner_kernel
def half_layout(half: int, n1: int) -> tuple[int, int, int]:
    """A half's outermost row, its direction to the middle, and its count of rows.

    The inner edge of row j is row ``j + 1 - half`` of z.
    """
    return (0, 1, n1 // 2) if half == 0 else (n1 - 1, -1, n1 - 1 - n1 // 2)


@kernel
def factorise(weights: Floats, columns: Columns) -> None:
    _, rhos, (kinds, _, stiffness), inverse, ones, spread, _, _, _ = columns
    (n1, n2), rho = weights.shape, rhos[-1]
    # A pivot less its link obeys a recursion with no subtraction in it.
    excess, carried = np.zeros((2, n2)), np.zeros((2, n2))
    for k in range(n2):
        spread[k] = 0.0
    for half in range(2):
        edge, direction, count = half_layout(half, n1)
        for i in range(count):
            j = edge + direction * i
            kind = kinds[j + 1 - half]
            for k in range(n2):
                mass, one = weights[j, k] + excess[half, k], 1 + carried[half, k]
                link = rho * stiffness[kind, k]
                inverse[j, k], ones[j, k] = 1 / (mass + link), one
                spread[k] += one * one * inverse[j, k]
                excess[half, k] = link * inverse[j, k] * mass
                carried[half, k] = link * inverse[j, k] * one
    j = n1 // 2
    for k in range(n2):
        mass, one = weights[j, k] + excess[0, k] + excess[1, k], 1 + carried[0, k] + carried[1, k]
        inverse[j, k], ones[j, k] = 1 / mass if mass > 0 else 0.0, one
        spread[k] = spread[k] + one * one / mass if mass > 0 else 0.0


@inner_kernel
def eliminate(half: int, start: int, stop: int, v: Floats, z: Floats, columns: Columns) -> None:
    """Eliminate a half's rows from `start` to `stop`, counted from its outer edge."""
    y, rhos, (kinds, masses, stiffness), inverse, ones, _, work, inward, _ = columns
    n1, n2 = v.shape
    carry, total, middle = inward[half, 0], inward[half, 1], inward[half, 2]
    edge, direction, _ = half_layout(half, n1)
    rho = rhos[-1]
    if start == 0:
        for k in range(n2):
            carry[k] = total[k] = middle[k] = 0.0
    for i in range(start, stop):
        j = edge + direction * i
        a, pivot = j + 1 - half, inverse[j, 0]
        if inverse.shape[1] == 1:
            for k in range(n2):
                target = direction * rho * (2 * z[a, k] - v[a, k])
                solved = (y[j, k] + carry[k] - target) * pivot
                work[j, k], carry[k] = solved, target + rho * solved
        else:
            kind = kinds[a]
            for k in range(n2):
                target = direction * rho * masses[kind, k] * (2 * z[a, k] - v[a, k])
                solved = (y[j, k] + carry[k] - target) * inverse[j, k]
                work[j, k], carry[k] = solved, target + rho * stiffness[kind, k] * solved
            for k in range(n2):
                total[k] += work[j, k] * ones[j, k]
        share = direction * (i + 1) / n1
        for k in range(n2):
            middle[k] += share * z[a, k]


@kernel
def join_halves(v: Floats, z: Floats, columns: Columns) -> None:
    """Solve for the middle row, and update the row of column means."""
    y, rhos, _, inverse, ones, spread, _, inward, outward = columns
    n1, n2 = v.shape
    j, slack = n1 // 2, n1 / rhos[0]
    for k in range(n2):
        solved = y[j, k] + inward[0, 0, k] + inward[1, 0, k]
        if inverse.shape[1] == 1:
            outward[0, k] = solved * inverse[j, 0]
            continue
        solved *= inverse[j, k]
        target, force = 2 * z[0, k] - v[0, k], 0.0
        if spread[k] > 0:
            total = inward[0, 1, k] + inward[1, 1, k] + solved * ones[j, k]
            force = (n1 * target - total) / (n1 * slack + spread[k])
        v[0, k] += RELAXATION * (target - slack * force - z[0, k])
        outward[0, k], outward[1, k] = solved + force * ones[j, k] * inverse[j, k], force


@inner_kernel
def substitute(half: int, v: Floats, z: Floats, columns: Columns) -> None:
    """From the middle row out, find f and update v."""
    _, rhos, (kinds, _, stiffness), inverse, ones, _, work, _, outward = columns
    n1, n2 = v.shape
    edge, direction, count = half_layout(half, n1)
    rho, inner = rhos[-1], np.zeros(n2)
    for k in range(n2):
        inner[k] = outward[0, k]
    for i in range(count - 1, -1, -1):
        j = edge + direction * i
        a, link = j + 1 - half, rho * inverse[j, 0]
        if inverse.shape[1] == 1:
            for k in range(n2):
                fitted = work[j, k] + link * inner[k]
                v[a, k] += RELAXATION * (direction * (inner[k] - fitted) - z[a, k])
                inner[k] = fitted
        else:
            kind = kinds[a]
            for k in range(n2):
                pushed = outward[1, k] * ones[j, k] + rho * stiffness[kind, k] * inner[k]
                fitted = work[j, k] + pushed * inverse[j, k]
                v[a, k] += RELAXATION * (direction * (inner[k] - fitted) - z[a, k])
                inner[k] = fitted


@kernel
def measure(
    half: int,
    v: Floats,
    z: Floats,
    rhos: Floats,
    inward: Floats,
    y: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """For the image of z, add a half's ``sum(w r^2)`` and ``sum((w r - theta)^2 / w)`` to `out`.

    The multiplier gives theta. `weights` has a single row if they are equal. Light cells count
    with weight 1 in the second sum, so it is the gap only where there are none.
    """
    n1, n2 = v.shape
    rho, level = rhos[-1], rhos[0] / n1
    edge, direction, count = half_layout(half, n1)
    fitted, rss, mismatch = np.zeros(n2), np.zeros(n2), np.zeros(n2)
    for k in range(n2):
        fitted[k] = z[0, k] + inward[0, 2, k] + inward[1, 2, k]
    for i in range(count, -1, -1):
        j = edge + direction * i
        below, row = min(j + 1, n1 - 1), min(j, len(weights) - 1)
        upper, lower = rho if j > 0 else 0.0, rho if j + 1 < n1 else 0.0
        if i < count:
            for k in range(n2):
                fitted[k] -= direction * z[j + 1 - half, k]
        elif half == 1:
            continue  # the middle row counts with the first half
        for k in range(n2):
            theta = upper * (v[j, k] - z[j, k]) - lower * (v[below, k] - z[below, k])
            residual, weight = y[j, k] - fitted[k], weights[row, k]
            error = weight * residual - theta - level * (v[0, k] - z[0, k])
            rss[k] += weight * residual * residual
            mismatch[k] += error * error / (weight if weight >= LIGHT else 1.0)
    for k in range(n2):
        out[half, 0] += rss[k]
        out[half, 1] += mismatch[k]
