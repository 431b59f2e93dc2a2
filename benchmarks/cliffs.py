"""The time of every lambda on default paths that are hard in different ways."""

import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tv2dpath._model.penalty import Penalty
from tv2dpath._path.data import Data, Settings
from tv2dpath._path.driver import Driver
from tv2dpath._path.grid import default_grid

from .common import PHOTO_SIGMA, heading, noisy_photo, row

FIGURE = Path(__file__).parents[1] / "docs" / "path-times.png"
_PENALISED = "photo 256², 64² block missing, main effects penalised"


def _with_block(side: int) -> np.ndarray:
    y = noisy_photo(side)
    y[side // 4 : side // 2, 3 * side // 8 : 5 * side // 8] = np.nan
    return y


def run() -> None:
    cases = {
        "photo 1024²": noisy_photo(1024),
        "table 4000 x 50": noisy_photo((4000, 50)),
        "table 50 x 4000": noisy_photo((4000, 50)).T,
        "photo 1024², 256² block missing": _with_block(1024),
        _PENALISED: _with_block(256),
    }
    columns = "Data", "Path (s)", "Median (s)", "Worst (s)", "Knots there", "Converged"
    heading("Every lambda of a default path", *columns)
    figure, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    for name, y in cases.items():
        data = Data.checked(y)
        main = PHOTO_SIGMA * len(y) ** 0.5 / y.size * (name == _PENALISED)
        others = Penalty(0.0, main, main)
        driver, times, points = Driver(data, Settings()), [], []
        for lam in default_grid(data, driver.lambda_max(others), 50, None, data.sigma).tolist():
            start = time.perf_counter()
            points.append(driver.solve(others.at(lam)))
            times.append(time.perf_counter() - start)
        knots = [len(point.knots.flat) for point in points]
        converged = f"{sum(point.converged for point in points)} of {len(points)}"
        row(
            name,
            sum(times),
            float(np.median(times)),
            max(times),
            knots[np.argmax(times)],
            converged,
        )
        ax.loglog(knots[1:], times[1:], "o-", ms=3, lw=1, label=name)
    ax.set(xlabel="knots", ylabel="seconds for one lambda")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    figure.savefig(FIGURE, dpi=100)
