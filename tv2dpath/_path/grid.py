"""The default grid of lambdas."""

import numpy as np

from .._maths.compiled import Floats
from .data import Data

# The grid's end over its largest: at most, for data without noise, and at least.
_SHORTEST, _NOISELESS, _LONGEST = 1e-2, 1e-4, 1e-10


def default_grid(
    data: Data, largest: float, count: int, ratio: float | None, sigma: float
) -> Floats:
    """Log-spaced from `largest`. Without a ratio it ends at ``n lam = sigma / 2``.

    How far the best lambda lies below lam_max depends on the image and its size, so no fixed
    ratio would do. Its place relative to the noise varies far less.
    """
    if largest == 0:
        return np.zeros(1)
    if ratio is None:
        floor = sigma * data.gradient_scale / 2 / data.n_observed
        ratio = float(np.clip(floor / largest, _LONGEST, _SHORTEST)) if sigma > 0 else _NOISELESS
    return largest * np.geomspace(1.0, ratio, count)
