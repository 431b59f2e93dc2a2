"""Our own side of the timed cases, against another version of the package, in one run."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tv2dpath as tv

from .common import PHOTO_SIGMA, heading, mortality, noisy_photo, noisy_square, row, say, timed

_TURNS = 5


def _holed(side: int) -> np.ndarray:
    y = noisy_photo(side)
    y[side // 3 : side // 3 + side // 4, side // 2 : 3 * side // 4] = np.nan
    return y


def _deaths(function, ages: int, **options):
    y, exposure = mortality(ages)
    return partial(function, y, family="poisson", exposure=exposure, **options)


def _photons() -> np.ndarray:
    return np.random.default_rng(0).poisson(0.5 + 30 * tv.datasets.camera(512))


CASES = {
    "square-path": lambda: partial(tv.fit_path, noisy_square(100), lambda_min_ratio=0.05),
    "photo-path": lambda: partial(tv.fit_path, noisy_photo(64), lambda_min_ratio=0.001),
    "photo": lambda: partial(tv.select, noisy_photo(512)),
    "large-square": lambda: partial(tv.select, noisy_square(2048)),
    "large-fit": lambda: partial(tv.fit, noisy_photo(512), 2.5 * PHOTO_SIGMA / 512**2),
    "folds": lambda: partial(tv.select, noisy_photo(256), "cv"),
    "poisson": lambda: _deaths(tv.fit_path, 64, lambda_min_ratio=0.003),
    "photons": lambda: partial(tv.select, _photons(), family="poisson"),
    "photo-edges": lambda: partial(tv.select, noisy_photo(512), penalty="edges"),
    "deaths-auto": lambda: _deaths(tv.select, 101, penalty="auto"),
    "trends-path": lambda: _deaths(tv.fit_path, 101, lam_smooth=100 / (101 * 51)),
    "holes": lambda: partial(tv.select, _holed(512)),
    "holes-path": lambda: partial(tv.fit_path, _holed(256)),
    "compare": lambda: partial(tv.compare, noisy_square(128)),
    "photo-auto": lambda: partial(tv.select, noisy_photo(256), penalty="auto"),
    "square-auto": lambda: partial(tv.select, noisy_square(200), penalty="auto"),
    "factors": lambda: _deaths(tv.select, 40, penalty="smooth", factors=["diagonals", "rows"]),
}


FIRST = "first-path"
"""The README's first call, with nothing compiled."""
TARGETS = ("square-path", "photo-path", "deaths-auto", "trends-path", "compare", "folds", FIRST)


def measure(name: str) -> tuple[float, float, np.ndarray]:
    """The time, and the last fit's lambda and residuals."""
    warnings.simplefilter("ignore")
    if name == FIRST:
        y = tv.datasets.add_noise(tv.datasets.blocks(48), 0.2)
        seconds, result = timed(partial(tv.fit_path, y), repeats=1)
    else:
        work = CASES[name]()
        work()  # it loads the kernels
        seconds, result = timed(work, repeats=300, patience=1)
    if isinstance(result, pd.DataFrame):  # a comparison
        return seconds, result.lam["sure"], result.sure.to_numpy()
    fit = result[-1] if isinstance(result, tv.Path) else getattr(result, "fit", result)
    return seconds, fit.lam, fit.deviance_residuals


def run(against: Path | None, names: tuple[str, ...] = tuple(CASES)) -> None:
    if against is None:
        return
    columns = (
        "This (s)",
        "The other (s)",
        "Ratio",
        "Ratio of lambdas",
        "Distance over the residuals",
    )
    heading("Against another version", "Case", *columns)
    ratios = []
    for name in names:
        # The host's load drifts, so the two take turns, and the median turn counts.
        clones = Path(tv.__file__).parents[1], against
        turns = [[_in_clone(clone, name) for clone in clones] for _ in range(_TURNS)]
        turns.sort(key=lambda turn: turn[0][0] / turn[1][0])
        (ours, lam, left), (theirs, other_lam, other_left) = turns[_TURNS // 2]
        ratios.append(ours / theirs)
        distance = float(np.nanstd(left - other_left) / np.nanstd(left))
        row(name, ours, theirs, ratios[-1], lam / other_lam, distance)
    say(f"At worst {max(ratios):.2f} times its time")


def _in_clone(clone: Path, name: str) -> tuple[float, float, np.ndarray]:
    code = (
        f"import pickle, sys; sys.path.insert(0, {str(clone.resolve())!r}); import tv2dpath; "
        f"sys.path[0] = {str(Path(__file__).parents[1])!r}; from {__name__} import measure; "
        f"sys.stdout.buffer.write(pickle.dumps(measure({name!r})))"
    )
    with tempfile.TemporaryDirectory() as empty:
        cache = {"NUMBA_CACHE_DIR": empty} if name == FIRST else {}
        said = subprocess.check_output([sys.executable, "-c", code], env=os.environ | cache)
    return pickle.loads(said)
