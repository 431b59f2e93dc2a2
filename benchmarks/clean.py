"""Clean, rounded and mostly-zero data, over the time of noisy data with the same options."""

import warnings
from functools import partial
from itertools import product

import numpy as np

import tv2dpath as tv

from .common import heading, row, timed

_SHAPE = 32, 32
_CHOICES = ("mixed", "sure"), ("mixed", "cv"), ("auto", "sure")


def _tables() -> dict[str, np.ndarray]:
    rng, blocks = np.random.default_rng(0), tv.datasets.blocks(_SHAPE)
    noisy, (down, across) = tv.datasets.add_noise(blocks, 0.3), np.indices(_SHAPE) / _SHAPE[0]
    return {
        "Noisy (s)": noisy,
        "Clean blocks": blocks,
        "A clean wave": np.sin(3 * down + 2 * across),
        "Blocks and spikes": blocks + 10 * (rng.random(_SHAPE) < 0.02),
        "Rounded": noisy.round(),
        "92% zeros": np.where(rng.random(_SHAPE) < 0.08, rng.gamma(2, 5, _SHAPE), 0),
    }


def run() -> None:
    tables, holes = _tables(), np.random.default_rng(1).random(_SHAPE) < 0.2
    heading("Data with little noise at 32²: time over that of noisy data", "Options", *tables)
    for family, holed, (penalty, method) in product(("gaussian", "huber"), (0, 1), _CHOICES):
        select = partial(tv.select, method=method, family=family, penalty=penalty)
        with warnings.catch_warnings(action="ignore"):
            noisy, *others = (
                timed(partial(select, np.where(holes * holed, np.nan, y)), patience=1.5)[0]
                for y in tables.values()
            )
        name = ", ".join([family, penalty, method, *["holes"] * holed])
        row(name, noisy, *(seconds / noisy for seconds in others))
