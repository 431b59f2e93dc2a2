"""The default grid of lambdas."""

import numpy as np

from .._input.data import Data
from .._maths.compiled import Floats

# The grid's smallest lambda over its largest: the upper limit, the value for data without noise,
# and the lower limit.
_SHORTEST, _NOISELESS, _LONGEST = 1e-2, 1e-4, 1e-10
# The value of n lam / sigma at which a path ends: along `lam`, and along any other lambda.
_END, _END_OF_OTHERS = 0.5, 0.1


def default_grid(
    data: Data, largest: float, count: int, ratio: float | None, sigma: float, along: str = "lam"
) -> Floats:
    """A log-spaced grid down from `largest`. Without a ratio, sigma sets where it ends.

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
