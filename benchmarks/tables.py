"""Held-out error on tables, beside Whittaker-Henderson smoothing and mgcv.

In a folder of real ones, those under `counts` are counts, and NAME_exposure.csv there goes with the
other file that starts with NAME. Those under `tables` are measurements.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import special

import tv2dpath as tv

from . import smoothers
from .common import heading, mortality, row, verdict

_PENALTIES = ("mixed", "edges", "smooth", "auto")
# The rows used and the share of the counts that is fitted, so that noise matters in each table.
_THINNED = {
    "ew_male_deaths": (slice(None), 0.05),
    "testis_dk_cases": (slice(None), 0.5),
    "bikeshare": (slice(100, 250), 0.1),
    "nyc_taxi": (slice(110, None), 0.005),
}


def _read(folder: Path) -> Iterator[tuple[str, np.ndarray]]:
    """The tables that read with no option and no warning, and are small enough for the peers."""
    for file in sorted(folder.iterdir()):
        try:
            with warnings.catch_warnings(action="error"):
                table = tv.read(file).to_numpy()
        except (ValueError, tv.ReadWarning):
            continue
        if 200 <= table.size <= 20_000:
            yield file.stem, table


def count_tables(folder: Path | None) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    if folder is None:
        yield "mortality", *mortality(), 0.05
        day, hour = np.ogrid[:120, :24]
        rush = np.exp(-((hour - 8) ** 2) / 2) + np.exp(-((hour - 17.5) ** 2) / 3)
        rate = 20 + 90 * np.sin(np.pi * hour / 24) ** 4 + 300 * rush * (day % 7 < 5)
        trips = np.random.default_rng(0).poisson(rate * (1 + 0.3 * np.sin(day / 15)))
        yield "trips", trips, np.ones(trips.shape), 0.1
        return
    tables = dict(_read(folder / "counts"))
    for name, y in tables.items():
        if not name.endswith(("_exposure", "_trials", "_successes")):
            exposure = tables.get(name.rpartition("_")[0] + "_exposure", np.ones(y.shape))
            rows, share = _THINNED.get(name, (slice(None), 0.2))
            yield name, y[rows], exposure[rows], share


def _fits(y: np.ndarray, exposure: np.ndarray | None) -> list[np.ndarray]:
    """Whittaker-Henderson, mgcv, and each of our penalties."""
    options = {} if exposure is None else {"family": "poisson", "exposure": exposure}
    tensor = smoothers.mgcv(y, exposure, True)[1] if smoothers.has_mgcv() else y * np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tv.ModelWarning)
        ours = [tv.denoise(y, penalty=penalty, **options) for penalty in _PENALTIES]
    return [smoothers.whittaker_henderson(y, exposure), tensor, *ours]


def counts(folder: Path | None) -> None:
    heading("Thinned counts: test deviance", "Table (share)", "W-H", "mgcv", *_PENALTIES, "Ratio")
    ratios = {}
    for name, y, exposure, share in count_tables(folder):
        fitted = np.random.default_rng(1).binomial(np.nan_to_num(y).astype(int), share) + 0 * y
        rates = _fits(fitted, share * exposure)
        cells = (2 * special.kl_div(y - fitted, (1 - share) * exposure * rate) for rate in rates)
        scores = [float(np.mean(deviance[~np.isnan(y)])) for deviance in cells]
        ratios[name] = scores[-1] / scores[0]
        row(f"{name} ({share})", *scores, ratios[name])
    judged = [ratios[name] for name in ratios if name in _THINNED] or list(ratios.values())
    mean, worst = float(np.exp(np.log(judged).mean())), max(judged)
    text = f"auto over W-H on {len(judged)} tables: {mean:.3f}, and at worst {worst:.3f}"
    verdict(f"{text}, for targets of 0.9 and 1.05", mean <= 0.9 and worst <= 1.05)


def measurements(folder: Path | None) -> None:
    heading(
        "A fifth of the cells held out: RMS error", "Table", "W-H", "mgcv", *_PENALTIES, "Ratio"
    )
    trend = np.sin(np.add.outer(np.arange(60) / 9, np.arange(40) / 14))
    made = {"trend": trend, "trend with breaks": trend + tv.datasets.blocks((60, 40))}
    noisy = ((name, tv.datasets.add_noise(truth, 0.1)) for name, truth in made.items())
    for name, y in noisy if folder is None else _read(folder / "tables"):
        held = (np.random.default_rng(1).random(y.shape) < 0.2) & ~np.isnan(y)
        fits = _fits(np.where(held, np.nan, y), None)
        errors = [float(np.sqrt(np.mean((fit - y)[held] ** 2))) for fit in fits]
        row(name, *errors, errors[-1] / errors[0])
