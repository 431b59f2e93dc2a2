"""Anderson acceleration of a fixed-point map on an image."""

import numpy as np
import numpy.typing as npt

from ..._maths.compiled import Floats, Ints, inner_kernel, kernel, reduction_kernel
from ..threads import on_halves

_MEMORY = 5  # the number of recent outputs that are mixed
_History = npt.NDArray[np.float32]


class Anderson:
    """Replaces the map's latest output by the mix of recent outputs with the least residual.

    The history holds only differences, for which single precision is ample.
    """

    def __init__(self, v: Floats) -> None:
        n1, n2 = v.shape
        self._v = v
        self._input = np.empty_like(v)
        self._residuals = np.empty((_MEMORY, n1, n2), dtype=np.float32)
        self._moves = np.empty((_MEMORY, n1, n2), dtype=np.float32)
        self._products = np.zeros((n1, _MEMORY))
        self._gram, self._shares = np.zeros((2, _MEMORY, _MEMORY)), np.zeros(_MEMORY)
        self._slots: list[int] = []

    def restart(self) -> None:
        """Forget the past. The present v is the map's next input."""
        self._slots = []
        self._input[:] = self._v
        self._moves[0] = 0.0

    def advance(self, threaded: bool, row_weights: Floats) -> None:
        """Extrapolate v, after the map has been applied to it.

        The map contracts in the norm that `row_weights` defines.
        """
        v, slots = self._v, self._slots
        slot = (slots[-1] + 1) % _MEMORY if slots else 0
        slots[:] = [*slots[1 - _MEMORY :], slot]
        order = np.array(slots)
        on_halves(
            threaded, _record, v, self._input, self._residuals, self._moves, order, self._products
        )
        if not _weigh(self._products, row_weights, order, self._gram, self._shares):
            v -= self._moves[slot]  # the last mix did harm: return to the output before it
            self.restart()
            return
        on_halves(threaded, _mix, v, self._input, self._moves, order, self._shares)


@inner_kernel
def _rows(half: int, n1: int) -> range:
    return range(half * (n1 // 2 + 1), n1 if half else n1 // 2 + 1)


@reduction_kernel
def _record(
    half: int,
    v: Floats,
    before: Floats,
    residuals: _History,
    moves: _History,
    order: Ints,
    products: Floats,
) -> None:
    slot = order[-1]
    for a in _rows(half, len(v)):
        for k in range(v.shape[1]):
            residual = np.float32(v[a, k] - before[a, k])
            residuals[slot, a, k] = residual
            moves[slot, a, k] += residual
        for i in range(len(order)):
            other, total = order[i], 0.0
            for k in range(v.shape[1]):
                total += np.float64(residuals[slot, a, k]) * residuals[other, a, k]
            products[a, i] = total


@kernel
def _weigh(products: Floats, weights: Floats, order: Ints, grams: Floats, shares: Floats) -> bool:
    """Find the mix with the least residual, unless the latest residual has grown.

    The first of `grams` is kept by slot, and the second is room to solve in. The mix is the latest
    output less each move times its share: the sum of the outputs' weights before that move.
    """
    count, slot = len(order), order[-1]
    for i in range(count):
        total = 0.0
        for a in range(len(weights)):
            total += weights[a] * products[a, i]
        grams[0, slot, order[i]] = grams[0, order[i], slot] = total
    if count > 2 and total > grams[0, order[-2], order[-2]]:
        return False
    for i in range(count):
        shares[i] = 1.0
        for j in range(count):
            grams[1, i, j] = grams[0, order[i], order[j]] / (total + 1e-200)
        grams[1, i, i] += 1e-7 * grams[1, i, i] + 1e-100
    for i in range(count):  # Gauss-Jordan elimination
        for j in range(count):
            factor = grams[1, j, i] / grams[1, i, i] if j != i else 0.0
            shares[j] -= factor * shares[i]
            for k in range(count):
                grams[1, j, k] -= factor * grams[1, i, k]
    total = 0.0
    for i in range(count):
        shares[i] = total = total + shares[i] / grams[1, i, i]
    for i in range(count):
        shares[i] /= total
    return True


@kernel
def _mix(
    half: int, v: Floats, before: Floats, moves: _History, order: Ints, shares: Floats
) -> None:
    n2 = v.shape[1]
    following = (order[-1] + 1) % len(moves)
    change = np.zeros(n2)
    for a in _rows(half, len(v)):
        for i in range(len(order) - 1):
            slot, share = order[i + 1], shares[i]
            for k in range(n2):
                change[k] -= share * moves[slot, a, k]
        for k in range(n2):
            moves[following, a, k] = change[k]
            before[a, k] = v[a, k] + change[k]
        for k in range(n2):
            v[a, k] = before[a, k]
            change[k] = 0.0
