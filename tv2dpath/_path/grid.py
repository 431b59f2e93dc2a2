"""The default grid of lambdas."""

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats
from .data import Data

_SHORTEST = 1e-2
_NOISELESS = 1e-4
_LONGEST = 1e-10


def default_grid(data: Data, top: float, count: int, ratio: float | None, sigma: float) -> Floats:
    """Log-spaced from `top`. Without a ratio it ends at ``n lam = sigma / 2``.

    How far the best lambda lies below lam_max depends on the image and its size, so no fixed
    ratio would do. Its place relative to the noise varies far less.
    """
    if top == 0:
        return np.zeros(1)
    if ratio is None:
        floor = sigma / np.sqrt(data.mean_weight) / 2 / data.n_observed
        ratio = float(np.clip(floor / top, _LONGEST, _SHORTEST)) if sigma > 0 else _NOISELESS
    return top * np.geomspace(1.0, ratio, count)


def checked_ratio(ratio: float | None) -> float | None:
    if ratio is not None and checks.positive(ratio, "lambda_min_ratio") >= 1:
        raise ValueError(f"lambda_min_ratio must be below 1, not {ratio}")
    return ratio
