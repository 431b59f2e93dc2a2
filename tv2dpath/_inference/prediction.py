"""From an interval for a mean to one for a new observation."""

from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats
from .._model.losses.base import Loss


def check_level(level: Any) -> None:
    if not 0 < checks.non_negative(level, "level") < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")


def for_new_rows(
    loss: Loss, mean: Floats, ends: list[Floats], level: float, sigma: float, sample_weight: Any
) -> list[Floats]:
    """Both ends of the prediction intervals for rows with these weights, which are 1 by default."""
    weights = checks.real_array(1.0 if sample_weight is None else sample_weight, "sample_weight")
    if weights.shape not in ((), mean.shape):
        raise ValueError(f"sample_weight has shape {weights.shape}, but there are {len(mean)} rows")
    weights = weights + np.zeros(len(mean))
    if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
        raise ValueError(
            f"sample_weight must be positive, but row {bad.argmax()} has {weights[bad][0]:g}"
        )
    noise = sigma**2 / weights, weights if loss.size_argument else None
    sides = zip(ends, ((1 - level) / 2, (1 + level) / 2), strict=True)
    return [predicted_end(loss, mean, *side, *noise) for side in sides]


def predicted_end(
    loss: Loss, mean: Floats, end: Floats, level: float, dispersions: Any, sizes: Any = None
) -> Floats:
    """One end of a prediction interval, from the same `end` of the interval for the mean.

    The mean's distances to `end` and to the noise's `level` quantile add in squares. For amounts
    the errors multiply, so this is done on the log scale. With `sizes`, the end is a whole count.
    """
    sign, noise = np.sign(level - 0.5), loss.quantile(level, mean, dispersions)
    if loss.has_link and loss.size_argument is None:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            distances = np.log(end / mean), np.maximum(sign * np.log(noise / mean), 0.0)
            return np.where(mean > 0, mean * np.exp(sign * np.hypot(*distances)), end)
    distance = np.hypot(end - mean, np.maximum(sign * (noise - mean), 0.0))
    end = np.clip(mean + sign * distance, *loss.limits)
    return np.asarray(end if sizes is None else np.rint(end * sizes) / sizes)
