"""Case I: data with long holes, beside the same data without them."""

from functools import partial
from pathlib import Path

import numpy as np

import tv2dpath as tv

from .common import heading, noisy_photo, row, say, timed


def sixteenths(side: int) -> dict[str, np.ndarray]:
    """Three holes, each of a sixteenth of the cells."""
    down, across = (axis + 0.5 for axis in np.indices((side, side)))
    down, across = down / side - 3 / 8, across / side - 1 / 2
    return {
        "block": (abs(down) < 1 / 8) & (abs(across) < 1 / 8),
        "disk": np.pi * (down**2 + across**2) < 1 / 16,
        "band": abs(down) < 1 / 32,
    }


def photographs() -> None:
    heading("Photo with 1/16 missing, select", "Side", "Hole", "Time (s)", "Ratio")
    ratios = []
    for side in (512, 1024):
        y = noisy_photo(side)
        whole, _ = timed(partial(tv.select, y), patience=5)
        row(side, "none", whole, "")
        for name, hole in sixteenths(side).items():
            seconds, _ = timed(partial(tv.select, np.where(hole, np.nan, y)), patience=5)
            ratios.append(seconds / whole)
            row(side, name, seconds, ratios[-1])
    say(f"At worst {max(ratios):.1f} times the whole")


def whole_path() -> None:
    y = noisy_photo(1024)
    holed = np.where(sixteenths(1024)["block"], np.nan, y)
    whole, seconds = (timed(partial(tv.fit_path, data), repeats=1)[0] for data in (y, holed))
    text = f"A path at 1024² with a block missing takes {seconds:.0f} s"
    say(f"{text}: {seconds / whole:.1f} times the whole")


def _epidemics() -> np.ndarray:
    """Weekly incidence in 51 places, with years of reports missing."""
    rng, week = np.random.default_rng(0), np.arange(3952)[:, None]
    season = np.sin(2 * np.pi * week / 52) + np.sin(np.pi * week / 52 + rng.uniform(0, 6, 51))
    y = rng.poisson(5 * np.exp(1.3 * season - np.clip(week - 1900, 0, 900) / 200)).astype(float)
    for column in y.T:
        for start in rng.integers(1500, 3952, 12):
            column[start : start + rng.integers(20, 260)] = np.nan
    return y


def long_table(folder: Path | None) -> None:
    y = (
        _epidemics()
        if folder is None
        else tv.read(next(folder.rglob("measles_incidence.csv")), wide=True, labels="YEAR,WEEK")
    )
    y = np.asarray(y)
    filled, _ = timed(partial(tv.select, np.nan_to_num(y)), patience=5)
    for family in ("gaussian", "poisson"):
        seconds, _ = timed(partial(tv.select, y, family=family), repeats=1)
        text = (
            f"Measles, {family}: {seconds:.1f} s, {seconds / filled:.1f} times that without holes"
        )
        say(text)
