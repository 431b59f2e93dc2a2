"""The test images, the clock and the tables."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import tv2dpath as tv

PHOTO_SIGMA = 25 / 255


def noisy_square(side: int) -> np.ndarray:
    return tv.datasets.add_noise(tv.datasets.square(side), 1.0)


def noisy_photo(size: int | tuple[int, int]) -> np.ndarray:
    return tv.datasets.add_noise(tv.datasets.camera(size), PHOTO_SIGMA)


def mortality(ages: int = 101, years: int = 51) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposure like a large country's, for the oldest `ages` of ages 0 to 100."""
    age, year = np.arange(101 - ages, 101)[:, None], np.arange(years)
    rate = 0.012 * np.exp(-1.2 * age) + 2e-4 + 6e-4 * np.exp(-(((age - 21) / 6) ** 2))
    rate = rate + 5e-5 * np.exp(0.095 * age)
    progress = (0.022 - 1.7e-4 * age) * np.maximum(year - np.clip(age / 5, 0, 15), 0)
    cohort = 0.1 * np.tanh((year - age + 35) / 6) + 0.08 * (year - age == -42)
    exposure = 3.3e5 * np.exp(-np.cumsum(rate, axis=0)) * (1 + 0.1 * np.sin((year - age) / 4))
    return np.random.default_rng(0).poisson(exposure * rate * np.exp(-progress - cohort)), exposure


def timed(work: Callable[[], Any], repeats: int = 3, patience: float = 15.0) -> tuple[float, Any]:
    """The least time of several runs, and the result. It stops repeating after `patience` s."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image - truth) ** 2)))


def row(*cells: Any) -> None:
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def say(text: str) -> None:
    print(f"\n{text}.", flush=True)
