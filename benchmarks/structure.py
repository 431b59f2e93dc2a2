"""Paths along edges, monotone fits, uneven spacing, wrapped axes and two populations."""

import itertools
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import tv2dpath as tv

from .common import heading, mortality, noisy_photo, noisy_square, row, timed
from .tables import count_tables, thinned

_BANDS = np.array(
    [40, 41, 42, 43, 44, 45, 50, 55, 56, 57, 58, 59, 60, 70, 75, 76, 77, 78, 80, 85, 90]
)


def along_edges() -> None:
    heading("A default path along edges", "Data", "Path (s)", "One by one (s)", "Ratio")
    deaths, exposure = mortality()
    cases = {
        "photo 64²": (noisy_photo(64), {}),
        "photo 128²": (noisy_photo(128), {}),
        "photo 256²": (noisy_photo(256), {}),
        "square 100²": (noisy_square(100), {}),
        "deaths 101 x 51": (deaths, {"family": "poisson", "exposure": exposure}),
        "a line of 2,000": (noisy_square(2000)[1000:1001], {}),
    }
    tv.fit_path(noisy_photo(16), along="lam_edges")
    for name, (y, options) in cases.items():
        whole, path = timed(partial(tv.fit_path, y, along="lam_edges", **options), patience=5)
        fits = (partial(tv.fit, y, 0, lam_edges=lam, **options) for lam in path.lambdas)
        apart = sum(timed(fit, repeats=1)[0] for fit in fits)
        row(name, whole, apart, whole / apart)


def _adults(folder: Path | None):
    """Ages 40 to 89, or as far as a table goes."""
    for name, y, exposure, _ in count_tables(folder):
        if name.endswith(("male_deaths", "mortality")):
            yield name, y[40:90], exposure[40:90]


def monotone(folder: Path | None) -> None:
    columns = "Penalty", "Free", "Its falls", "Monotone", "Its falls", "Ratio"
    heading("Deaths from age 40, thinned: test deviance over 3 seeds", "Table (share)", *columns)
    warnings.simplefilter("ignore", tv.ModelWarning)
    for name, y, exposure in _adults(folder):
        for share, penalty in (
            (0.002, "mixed"),
            (0.05, "mixed"),
            (0.002, "smooth"),
            (0.05, "smooth"),
        ):
            options = {"family": "poisson", "exposure": share * exposure, "penalty": penalty}
            found = np.zeros((2, 2))
            for seed in range(3):
                fitted, deviance = thinned(y, exposure, share, seed)
                for place, signs in enumerate((None, (1, 0))):
                    rates = tv.denoise(fitted, monotone=signs, **options)
                    found[place] += deviance(rates) / 3, (np.diff(rates, axis=0) < -1e-12).sum()
            (free, falls), (held, its_falls) = found.tolist()
            row(f"{name} ({share})", penalty, free, int(falls), held, int(its_falls), held / free)


def spacing(folder: Path | None) -> None:
    title = "Deaths in bands of 1 to 10 years, thinned: test deviance over 3 seeds"
    heading(title, "Table (share)", "Even", "With spacing", "Ratio")
    warnings.simplefilter("ignore", tv.ModelWarning)
    for name, *tables in _adults(folder):
        if len(tables[0]) < _BANDS[-1] - _BANDS[0]:
            continue
        y, exposure = (np.add.reduceat(table, _BANDS[:-1] - 40) for table in tables)
        middles = (_BANDS[1:] + _BANDS[:-1]) / 2
        for share in (0.002, 0.05):
            options = {"family": "poisson", "exposure": share * exposure, "penalty": "smooth"}
            found = np.zeros(2)
            for seed in range(3):
                fitted, deviance = thinned(y, exposure, share, seed)
                found += [
                    deviance(tv.denoise(fitted, spacing=s, **options)) / 3
                    for s in (None, (middles, None))
                ]
            row(f"{name} ({share})", *found.tolist(), float(found[1] / found[0]))


def _weekday_by_hour(folder: Path | None):
    if folder is None:
        days, hours = np.indices((7, 24))
        return 20 + 80 * (1 + np.cos((hours - 15 - days // 5) * np.pi / 12))
    hires = tv.read(folder / "counts" / "bikeshare.csv")
    return hires.groupby(np.arange(len(hires)) % 7).mean().to_numpy()


def midnight(folder: Path | None) -> None:
    title = "Hires by weekday and hour: RMS error of the log rate at 23:00 and 0:00, over 40 seeds"
    heading(title, "Share", "Penalty", "Seam at midnight", "Seam at noon", "Wrapped")
    warnings.simplefilter("ignore", tv.ModelWarning)
    means = _weekday_by_hour(folder)
    for share, penalty in itertools.product((0.2, 1), ("mixed", "edges", "smooth")):
        errors = np.zeros(3)
        for seed in range(40):
            y = np.random.default_rng(seed).poisson(share * means)
            fit = partial(tv.denoise, family="poisson", exposure=share, penalty=penalty)
            fits = fit(y), np.roll(fit(np.roll(y, 12, 1)), -12, 1), fit(y, wrap=(False, True))
            errors += [np.mean(np.log(rates / means)[:, [-1, 0]] ** 2) / 40 for rates in fits]
        row(share, penalty, *np.sqrt(errors).tolist())


def two_populations() -> None:
    title = "Deaths in two populations of unequal size, 30 ages x 20 years, over 200 seeds"
    heading(title, "Planted block", "Any block found", "That block found", "Its ratio")
    ages, years = np.indices((30, 20))
    rate, inside = np.exp(0.09 * ages - 0.02 * years - 5), np.zeros(ages.shape, bool)
    inside[10:22, 8:16] = True
    for rise in (0.0, 0.15):
        found, ratios = 0, []
        for seed in range(200):
            random = np.random.default_rng(seed)
            large = 40_000 * random.uniform(0.5, 1.5, rate.shape)
            small = 6000 * np.exp(0.02 * years - 0.03 * ages)
            a, b = random.poisson(large * rate * (1 + rise * inside)), random.poisson(small * rate)
            blocks = tv.find_blocks(
                a, family="binomial", trials=a + b, offset=np.log(large / small)
            )
            found += len(blocks) > 0
            for block in blocks.table[:1].itertuples():
                shared = inside[block.row_start : block.row_stop, block.col_start : block.col_stop]
                if shared.sum() > max(shared.size, inside.sum()) / 2:
                    ratios.append(block.value)
        row(f"{rise:.0%}", found / 200, len(ratios) / 200, np.median(ratios) if ratios else "")
