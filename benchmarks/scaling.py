"""Ten times the cells, for each loss and penalty."""

from functools import partial
from typing import Any

import numpy as np

import tv2dpath as tv

from .common import heading, row, say, timed


def _problem(name: str, tiles: tuple[int, int]) -> tuple[np.ndarray, float, dict[str, Any]]:
    """The data, n lam near SURE's choice, and the options."""
    truth = np.tile(tv.datasets.camera(48 if name == "smooth" else 160), tiles)
    rng, noisy = np.random.default_rng(0), tv.datasets.add_noise(truth, 0.1)
    return {
        "poisson": (rng.poisson(0.5 + 30 * truth), 4.0, {"family": "poisson"}),
        "binomial": (
            rng.binomial(20, 0.05 + 0.9 * truth),
            4.0,
            {"family": "binomial", "trials": 20},
        ),
        "huber": (noisy + 5 * (rng.random(truth.shape) < 0.005), 0.25, {"family": "huber"}),
        "holes": (np.where(rng.random(truth.shape) < 0.1, np.nan, noisy), 0.25, {}),
        "edges": (noisy, 0.025, {"lam_edges": 0.05 / truth.size}),
        "smooth": (noisy, 0.025, {"lam_smooth": 0.05 / truth.size}),
    }[name]


def run() -> None:
    heading("A photo, and the same tiled ten times: fit", "Case", "Once (s)", "Ten (s)", "Ratio")
    ratios = []
    for name in ("poisson", "binomial", "huber", "holes", "edges", "smooth"):
        problems = (_problem(name, tiles) for tiles in ((1, 1), (2, 5)))
        one, ten = (
            timed(partial(tv.fit, y, lam / y.size, **given))[0] for y, lam, given in problems
        )
        ratios.append(ten / one)
        row(name, one, ten, ratios[-1])
    say(f"At worst {max(ratios):.1f} times the time")
