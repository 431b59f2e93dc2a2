"""The time of every lambda on default paths that are hard in different ways."""

import time
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import tv2dpath as tv
from tv2dpath._input.checking import checked_data
from tv2dpath._input.data import Settings
from tv2dpath._model.options import Options
from tv2dpath._path.driver import Driver
from tv2dpath._path.grid import default_grid

from .common import PHOTO_SIGMA, heading, mortality, noisy_photo, row
from .holes import sixteenths

FIGURE = Path(__file__).parents[1] / "docs" / "path-times.png"


def _cases() -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    rng, photo, (deaths, exposure) = np.random.default_rng(0), noisy_photo(256), mortality()
    truth, holed = tv.datasets.camera(128), np.where(sixteenths(256)["block"], np.nan, photo)
    counts = {"family": "poisson", "exposure": exposure}
    return {
        "photo": (photo, {}),
        "table 4000 x 50": (noisy_photo((4000, 50)), {}),
        "a block missing": (holed, {}),
        "Poisson, 128²": (rng.poisson(0.5 + 30 * truth), {"family": "poisson"}),
        "binomial, 128²": (
            rng.binomial(20, 0.05 + 0.9 * truth),
            {"family": "binomial", "trials": 20},
        ),
        "Huber, 128²": (
            noisy_photo(128) + 5 * (rng.random(truth.shape) < 0.005),
            {"family": "huber"},
        ),
        "edges": (photo, {"lam_edges": PHOTO_SIGMA / 2 / photo.size}),
        "smooth, deaths 101 x 51": (deaths, counts | {"lam_smooth": 100 / deaths.size}),
    }


def run() -> None:
    columns = "Data", "Path (s)", "Median (s)", "Worst (s)", "Knots there", "Converged"
    heading("Every lambda of a default path, at 256² unless stated", *columns)
    figure, ax = plt.subplots(figsize=(8.5, 4.2), layout="constrained")
    for name, (y, given) in _cases().items():
        sizes = {name: given.pop(name, None) for name in ("exposure", "trials")}
        data = checked_data(y, sizes, options := Options.checked(given))
        driver, times, points = Driver(data, Settings.of(options)), [], []
        top = driver.lambda_max(options.fixed)
        for lam in default_grid(data, top, 50, None, data.noise(options).sigma).tolist():
            start = time.perf_counter()
            points.append(driver.solve(options.fixed.at(lam)))
            times.append(time.perf_counter() - start)
        knots = [len(point.knots.flat) for point in points]
        converged = f"{sum(point.converged for point in points)} of {len(points)}"
        worst = int(np.argmax(times))
        row(name, sum(times), float(np.median(times)), times[worst], knots[worst], converged)
        ax.loglog(knots[1:], times[1:], "o-", ms=3, lw=1, label=name)
    ax.set(xlabel="knots", ylabel="seconds for one lambda")
    ax.grid(alpha=0.25)
    figure.legend(frameon=False, loc="outside right upper")
    figure.savefig(FIGURE, dpi=100)
