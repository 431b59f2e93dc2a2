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
from .common import heading, mortality, row, say

_PENALTIES = ("mixed", "edges", "smooth", "auto")
# The rows used and the share of the counts that is fitted, so that noise matters in each table.
_THINNED = {
    "ew_male_deaths": (slice(None), 0.05),
    "france_male_deaths": (slice(None), 0.15),
    "testis_dk_cases": (slice(None), 0.5),
    "bikeshare": (slice(100, 250), 0.1),
    "nyc_taxi": (slice(110, None), 0.005),
}
_FACTORS = ["diagonals", "rows", "cols"]
# Ages 35 to 84 in 1961 to 2000, and 15 to 64 in 1905 to 1940.
_WINDOWS = {"ew_male_deaths": np.s_[35:85, :40], "france_male_deaths": np.s_[15:65, 5:41]}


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
    model = None if exposure is None else smoothers.cohort_model(y.shape)
    tensor = smoothers.mgcv(y, exposure, True, model)[1] if smoothers.has_mgcv() else y * np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tv.ModelWarning)
        ours = [tv.denoise(y, penalty=penalty, **options) for penalty in _PENALTIES]
    return [smoothers.whittaker_henderson(y, exposure), tensor, *ours]


def thinned(y: np.ndarray, exposure: np.ndarray, share: float, seed: int = 1):
    """A share of the events, and the mean deviance of a table of rates on the rest."""
    y = np.rint(y)
    fitted = np.random.default_rng(seed).binomial(np.nan_to_num(y).astype(int), share) + 0 * y

    def deviance(rate: np.ndarray) -> float:
        cells = 2 * special.kl_div(y - fitted, (1 - share) * exposure * rate)
        return float(np.mean(cells[~np.isnan(y)]))

    return fitted, deviance


def cohorts(folder: Path | None) -> None:
    columns = "mgcv with the same", "smooth", "smooth with factors", "Over mgcv", "Over smooth"
    heading("Factors for diagonals, rows and columns: test deviance", "Table (share)", *columns)
    for name, y, exposure, share in count_tables(folder):
        if name in _WINDOWS:
            y, exposure, share = y[_WINDOWS[name]], exposure[_WINDOWS[name]], 0.15
        fitted, deviance = thinned(y, exposure, share)
        options = {"family": "poisson", "exposure": share * exposure, "penalty": "smooth"}
        with warnings.catch_warnings(action="ignore"):
            ours = [deviance(tv.denoise(fitted, factors=f, **options)) for f in (None, _FACTORS)]
        peer = np.nan
        if smoothers.has_mgcv():
            model = smoothers.cohort_model(y.shape)
            peer = deviance(smoothers.mgcv(fitted, share * exposure, True, model)[1])
        row(f"{name} ({share})", peer, *ours, ours[1] / peer, ours[1] / ours[0])


def varieties(folder: Path | None) -> None:
    """Effects as large as the field's own variation, on four plots each."""
    trend = np.sin(np.add.outer(np.arange(20) / 5, np.arange(25) / 7))
    field = tv.datasets.add_noise(trend, 0.5)
    if folder is not None:
        field = tv.read(folder / "trials/mercer_wheat.csv").to_numpy()
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sown = rng.permutation(np.arange(field.size) // 4).reshape(field.shape)
        effects = field.std() * rng.standard_normal(sown.max() + 1)
        y, found = field + effects[sown], []
        with warnings.catch_warnings(action="ignore"):
            for penalty in ("mixed", "smooth", "auto"):
                found.append(
                    tv.select(y, penalty=penalty, factors={"v": sown}).fit.terms().estimate
                )
        found.append(
            smoothers.mgcv(y, None, True, {"v": sown})[2]
            if smoothers.has_mgcv()
            else effects * np.nan
        )
        errors.append([np.var(each - effects) for each in found])
    *ours, theirs = np.sqrt(np.mean(errors, axis=0))
    heading("Planted varieties: RMS error over mgcv's, 8 seeds", "mixed", "smooth", "auto")
    row(*(float(error / theirs) for error in ours))


def counts(folder: Path | None) -> None:
    heading("Thinned counts: test deviance", "Table (share)", "W-H", "mgcv", *_PENALTIES, "Ratio")
    ratios = {}
    for name, y, exposure, share in count_tables(folder):
        fitted, deviance = thinned(y, exposure, share)
        scores = list(map(deviance, _fits(fitted, share * exposure)))
        ratios[name] = scores[-1] / scores[0]
        row(f"{name} ({share})", *scores, ratios[name])
    judged = [ratios[name] for name in ratios if name in _THINNED] or list(ratios.values())
    mean, worst = float(np.exp(np.log(judged).mean())), max(judged)
    text = f"auto over W-H on {len(judged)} tables: {mean:.3f}, and at worst {worst:.3f}"
    say(text)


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
