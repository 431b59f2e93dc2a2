"""`find_blocks`: its error beside SURE's, its false alarms, and its time."""

from functools import partial

import numpy as np

import tv2dpath as tv

from .common import heading, row, say, timed

_SEEDS = range(100, 120)


def random_rectangles(side: int, count: int, seed: int) -> np.ndarray:
    """Sides from 1/8 to 1/2 of the image's, and heights from 0.5 to 1 of either sign."""
    rng, image = np.random.default_rng([seed, count]), np.zeros((side, side))
    for _ in range(count):
        height, width = rng.integers(side // 8, side // 2 + 1, 2)
        top, left = rng.integers(0, side - height + 1), rng.integers(0, side - width + 1)
        image[top : top + height, left : left + width] += rng.uniform(0.5, 1) * rng.choice([-1, 1])
    return image


def run() -> None:
    cases = [
        ("square 200²", lambda _: tv.datasets.square(200), 1.0, 1),
        ("blocks 256²", lambda _: tv.datasets.blocks(256), 0.4, 5),
        ("checkerboard 128²", lambda _: tv.datasets.checkerboard(128), 0.5, 24),
        ("8 random, 128²", partial(random_rectangles, 128, 8), 0.5, 8),
        ("20 random, 200²", partial(random_rectangles, 200, 20), 0.5, 20),
        ("8 random, 128²", partial(random_rectangles, 128, 8), 1.5, 8),
    ]
    columns = "Sigma", "SURE", "Blocks", "Ratio", "Knowing them", "Count", "Exact count"
    heading("Blocks: summed squared error over sigma², 20 seeds", "Data", *columns)
    for name, make, sigma, count in cases:
        runs = []
        for seed in _SEEDS:
            y = tv.datasets.add_noise(truth := make(seed), sigma, random_state=seed)
            found = tv.find_blocks(y)
            errors = (
                np.sum((image - truth) ** 2) / sigma**2 for image in (tv.denoise(y), found.image)
            )
            runs.append([*errors, len(found), len(found) == count])
        sure, ours, size, exact = np.mean(runs, axis=0)
        # Least squares on known rectangles and a constant has one unit of error for each.
        row(name, sigma, sure, ours, sure / ours, count + 1, size, f"{exact:.0%}")
    heading("Pure noise: the share of images with no block", "Side", "Images", "Share")
    for side, count in ((10, 1000), (32, 1000), (128, 500), (512, 300)):
        noise = (
            tv.datasets.add_noise(np.zeros((side, side)), random_state=s) for s in range(count)
        )
        row(side, count, float(np.mean([len(tv.find_blocks(y)) == 0 for y in noise])))


def speed() -> None:
    y = tv.datasets.add_noise(random_rectangles(2048, 20, 0), 1.0)
    (ours, found), (plain, _) = timed(partial(tv.find_blocks, y)), timed(partial(tv.select, y))
    text = f"{len(found)} blocks at 2048² in {ours:.1f} s: {ours / plain:.2f} times select"
    say(text)
