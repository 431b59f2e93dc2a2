"""The default grid of lambdas."""

import numpy as np

from .._input.data import Data
from .._maths.compiled import Floats

# The grid's end over its largest: at most, for data without noise, and at least.
_SHORTEST, _NOISELESS, _LONGEST = 1e-2, 1e-4, 1e-10
_END, _END_OF_OTHERS = 0.5, 0.1  # n lam over sigma, where a path in `lam` ends, and any other


def default_grid(
    data: Data, largest: float, count: int, ratio: float | None, sigma: float, along: str = "lam"
) -> Floats:
    """Log-spaced from `largest`. Without a ratio its end goes by sigma.

    How far the best lambda lies below lam_max depends on the image and its size, so no fixed
    ratio would do. Its place relative to the noise varies far less.
    """
    if largest == 0:
        return np.zeros(1)
    if ratio is None:
        end = _END / data.structure.typical_factor if along == "lam" else _END_OF_OTHERS
        floor = end * sigma * data.gradient_scale / data.n_observed
        ratio = float(np.clip(floor / largest, _LONGEST, _SHORTEST)) if sigma > 0 else _NOISELESS
    # `np.geomspace`, without the checks that are most of its time.
    shares = 10.0 ** (np.arange(count) * (np.log10(ratio) / max(count - 1, 1)))
    shares[1:][-1:] = ratio
    return largest * shares
