"""Inner products among atoms of which some are ramps, and the others steps or their products."""

from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints, inner_kernel, kernel, unsigned
from .chunks import row_chunks
from .gram import Gram
from .ramp_design import DenseRamps, SparseRamps
from .steps import Atoms, Steps


class MixedGram:
    """The Gram matrix of steps and ramps together.

    Ramps use the same rounded weights as the steps, or the matrix might not be positive definite.
    """

    def __init__(
        self,
        gram: Gram,
        steps: Steps,
        codes: Any,
        ramps: DenseRamps | SparseRamps,
        weights: Floats,
        first_ramp: int,
    ) -> None:
        self._gram, self._steps, self._codes, self._ramps = gram, steps, codes, ramps
        self._weights, self._first_ramp, self.total = weights, first_ramp, gram.total

    def products(self, atoms: Atoms, count: int) -> Floats:
        """The inner products of the last `count` atoms (down) with all atoms."""
        size, offset = len(atoms.first), self._first_ramp
        (sloped,), (stepped,) = (atoms.first >= offset).nonzero(), (atoms.first < offset).nonzero()
        new_ramps, new_steps = (
            own[own >= size - count] - (size - count) for own in (sloped, stepped)
        )
        out, steps = np.empty((count, size)), atoms.only(stepped)
        if len(new_steps):
            out[new_steps[:, None], stepped] = self._gram.products(steps, len(new_steps))
        if len(sloped):
            known = atoms.first[sloped] - offset, len(new_ramps), steps, len(new_steps)
            among, with_steps, with_ramps = self._with_ramps(*known)
            out[new_ramps[:, None], sloped], out[new_ramps[:, None], stepped] = among, with_steps
            out[new_steps[:, None], sloped] = with_ramps
        return out

    def _with_ramps(
        self, ramps: Ints, n_ramps: int, steps: Atoms, n_steps: int
    ) -> tuple[Floats, Floats, Floats]:
        """Inner products: new ramps by all ramps, new ramps by all steps, new steps by all ramps.

        The new ones are the last `n_ramps` and the last `n_steps`.
        """
        n_old, new = len(steps.first) - n_steps, slice(len(ramps) - n_ramps, None)
        if isinstance(self._ramps, SparseRamps):  # intercepts are the only steps
            among, sums = self._ramps.products(ramps, n_ramps, self._weights)
            return among, sums[new, None], np.tile(sums, (n_steps, 1))
        among, with_old = np.zeros((n_ramps, len(ramps))), np.zeros((n_old, n_ramps))
        with_new = np.zeros((n_steps, len(ramps)))
        old, fresh = (self._listed(steps.only(part)) for part in (slice(n_old), slice(n_old, None)))
        for rows in row_chunks(len(self._weights), len(ramps)):
            columns, weights = self._ramps.columns(ramps, rows), self._weights[rows]
            among += (columns[new] * weights) @ columns.T
            for listed, some, out in ((old, columns[new], with_old), (fresh, columns, with_new)):
                if out.size:
                    _cross(*listed, self._codes, rows.start, _weighted(some, weights), out)
        return among, np.hstack([with_old.T, with_new[:, new].T]), with_new

    def _listed(self, atoms: Atoms) -> tuple[Steps, Ints, Ints, Ints, Ints, Floats, Floats]:
        owner = self._steps.owner
        order = (owner[atoms.first] * len(owner) + owner[atoms.second]).argsort(kind="stable")
        return (
            self._steps,
            self._steps.starts,
            order,
            atoms.first,
            atoms.second,
            *self._steps.corrections(atoms),
        )


@kernel
def _weighted(columns: Floats, weights: Floats) -> Floats:
    """The weighted columns, transposed so that each data row's values are contiguous."""
    out = np.empty((columns.shape[1], len(columns)))
    for i in range(unsigned(len(out))):
        for r in range(unsigned(len(columns))):
            out[i, r] = columns[r, i] * weights[i]
    return out


@inner_kernel
def _bands(steps: Steps, start: int, stop: int, used: Ints) -> tuple[Ints, Ints]:
    """A feature's bins, merged where no `used` step tells them apart. Also a step in each band."""
    bands, examples = np.zeros(stop - start, np.int64), np.zeros(stop - start, np.int64)
    for step in used:
        bands[step - start] = 1
    count, others = 0, -1
    for step in range(start, stop):
        is_plain = not steps.ordered[step] and not bands[step - start]
        if is_plain and others >= 0:
            bands[step - start] = others
            continue
        if step == start or is_plain or bands[step - start]:
            examples[count], count = step, count + 1
        bands[step - start], others = count - 1, count - 1 if is_plain else others
    return bands, examples[:count]


@inner_kernel
def _value(steps: Steps, step: int, there: int) -> float:
    """The value of a centred step, as in `Steps.values`, at the bin whose own step is `there`."""
    if not steps.ordered[step]:
        return (there == step) - steps.mean[step]
    return (there >= step) - steps.mean[step] if steps.ordered[there] else 0.0


@kernel
def _cross(
    steps: Steps,
    starts: Ints,
    order: Ints,
    first: Ints,
    second: Ints,
    left: Floats,
    right: Floats,
    codes: Any,
    offset: int,
    columns: Floats,
    out: Floats,
) -> None:
    """Add the atoms' (down) products with `columns`, which hold the rows from `offset` on.

    `order` lists the atoms by term. Each term sums the columns over the few cells that its atoms
    tell apart.
    """
    width, start = unsigned(columns.shape[1]), 0
    while start < len(order):
        a, b, stop = steps.owner[first[order[start]]], steps.owner[second[order[start]]], start
        while (
            stop < len(order)
            and steps.owner[first[order[stop]]] == a
            and steps.owner[second[order[stop]]] == b
        ):
            stop += 1
        own, start = order[start:stop], stop
        down, above = _bands(steps, starts[a], starts[a + 1], first[own])
        across, beside = _bands(steps, starts[b], starts[b + 1], second[own])
        table = np.zeros((len(above) * len(beside), columns.shape[1]))
        rows, cols = codes[a][offset:], codes[b][offset:]
        for i in range(unsigned(len(columns))):
            cell = unsigned(down[rows[i]] * len(beside) + across[cols[i]])
            for r in range(width):
                table[cell, r] += columns[i, r]
        for atom in own:
            for i in range(len(above)):
                p = _value(steps, first[atom], above[i])
                for k in range(len(beside)):
                    q = _value(steps, second[atom], beside[k])
                    share = p * q + left[atom] * p + right[atom] * q
                    cell = unsigned(i * len(beside) + k)
                    for r in range(width):
                        out[unsigned(atom), r] += share * table[cell, r]
