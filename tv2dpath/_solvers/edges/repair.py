"""Making a dual point take set values in some cells, by passing the difference to their neighbours.

The dual value of a first difference moves weight between its two cells, and may change within its
bound. On a zero difference that costs nothing to first order.
"""

import numpy as np

from ..._maths.compiled import Floats, Ints, kernel

_SWEEPS = 40
_OVERSHOOT = 1.3  # over-relaxation of the sweeps
# The weight of a nonzero difference in the first sweep, against 1 for a zero one. It doubles with
# each sweep.
_FIRST_RELUCTANCE = 1e-3


@kernel
def pass_to_neighbours(
    rest: Floats,
    image: Floats,
    duals: tuple[Floats, Floats],
    bounds: tuple[float, float],
    cells: Ints,
    negligible: float,
) -> None:
    """Bring `rest` towards zero in these cells."""
    n1, n2 = rest.shape
    room, mobility = np.zeros(4), np.zeros(4)
    for sweep in range(_SWEEPS):
        reluctance, left = min(1.0, _FIRST_RELUCTANCE * 2.0**sweep), 0
        for i in range(len(cells)):
            j, k = cells[i, 0], cells[i, 1]
            size, total = abs(rest[j, k]), 1e-300
            if size <= negligible:
                continue
            left, sign = left + 1, np.sign(rest[j, k])
            for turn in range(8):  # first to find the room on each side, and then to use it
                side = turn % 4
                axis, step = side // 2, 2 * (side % 2) - 1
                a, b = j + step * (1 - axis), k + step * axis
                if not (0 <= a < n1 and 0 <= b < n2):
                    continue
                dual = duals[axis]
                if turn < 4:
                    room[side] = bounds[axis] - sign * step * dual[min(a, j), min(b, k)]
                    willing = 1.0 if image[a, b] == image[j, k] else reluctance
                    mobility[side] = willing * (room[side] > 0.01 * size)
                    total += mobility[side]
                elif mobility[side] > 0:
                    change = sign * min(_OVERSHOOT * size * mobility[side] / total, room[side])
                    dual[min(a, j), min(b, k)] += step * change
                    rest[j, k] -= change
                    rest[a, b] += change
        if left == 0:
            break
