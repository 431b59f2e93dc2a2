"""How often the intervals cover the truth, and their score beside Whittaker-Henderson's."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special

import tv2dpath as tv

from . import smoothers
from .common import heading, mortality, noisy_photo, row, timed

_SEEDS = range(10)
_SHAPE = 40, 36


def _surfaces(folder: Path | None) -> Iterator[tuple[str, np.ndarray, str, object, dict]]:
    """A name, the truth, its family, its noise level or sizes, and the options of `select`."""
    blocks, auto = tv.datasets.blocks(_SHAPE), {"penalty": "auto"}
    wave = np.sin(np.add.outer(np.arange(40) / 7, np.arange(36) / 9))
    if folder is None:
        deaths, exposure = (table[20:60, :36] for table in mortality(80))
        yield "deaths", deaths / exposure, "poisson", exposure / 20, auto
    else:  # the whole counts are the truth, and the data are far fewer

        def read(name: str) -> np.ndarray:
            with warnings.catch_warnings(action="ignore"):
                return tv.read(folder / f"{name}.csv").to_numpy()

        for name, cells in (("ew_male", np.s_[40:80, :36]), ("france_male", np.s_[15:55, 5:41])):
            deaths, exposure = (
                read(f"counts/{name}_{part}")[cells] for part in ("deaths", "exposure")
            )
            yield name, deaths / exposure, "poisson", exposure / 20, auto
        yield "taxi rides", read("counts/nyc_taxi")[110:140], "poisson", 0.005, auto
        yield "bicycle hires", read("counts/bikeshare")[150:210], "poisson", 0.1, auto
        yield "volcano", read("tables/volcano")[::2, ::2], "gaussian", 4.0, auto
        yield "sea temperatures", read("tables/sst_hovmoller")[:40, ::2], "gaussian", 0.3, auto
    yield "photograph", tv.datasets.camera(40), "gaussian", 0.1, auto
    yield "blocks", blocks, "gaussian", 0.25, auto
    yield "square, penalised main effects", tv.datasets.square(_SHAPE), "gaussian", 0.5, {}
    yield "wave, binomial", special.expit(wave + blocks - 1), "binomial", 20, auto
    yield "wave, Huber", wave + blocks, "huber", 0.3, auto
    yield "blocks, Tweedie", np.exp(blocks + wave / 2), "tweedie", 0.5, auto


def _observed(truth: np.ndarray, family: str, size, rng: np.random.Generator) -> np.ndarray:
    """On the scale of y."""
    if family == "poisson":
        return rng.poisson(truth * size) * 1.0
    if family == "binomial":
        return rng.binomial(size, truth) * 1.0
    if family == "tweedie":  # power 1.5
        return rng.gamma(rng.poisson(2 * truth**0.5 / size**2), size**2 * truth**0.5 / 2)
    return truth + size * rng.standard_normal(truth.shape)


def _score(low: np.ndarray, high: np.ndarray, truth: np.ndarray) -> float:
    """The width, plus 40 times any miss."""
    return float(np.mean(high - low + 40 * np.maximum(np.maximum(low - truth, truth - high), 0)))


def _one(truth: np.ndarray, family: str, size, options: dict, seed: int) -> list[float]:
    rng, (n1, n2) = np.random.default_rng(seed), truth.shape
    y, fresh = (_observed(truth, family, size, rng) for _ in range(2))
    y += (family == "huber") * 5 * (rng.random(y.shape) < 0.01)
    holes = rng.random(y.shape) < 0.1
    holes[n1 // 2 : n1 // 2 + 6, n2 // 3 : n2 // 3 + 6] = True
    y[holes], name = np.nan, {"poisson": "exposure", "binomial": "trials"}.get(family)
    sizes = size * np.ones(y.shape) if name else np.ones(y.shape)
    chosen = tv.select(y, family=family, **options, **({name: sizes} if name else {}))
    band, new = tv.intervals(chosen), tv.intervals(chosen, prediction=True)
    inside, totals, plain = (band.low <= truth) & (truth <= band.high), [], []
    for _ in range(40):
        (top, bottom), (left, right) = (np.sort(rng.integers(0, n, 2)) for n in y.shape)
        (where := np.zeros(y.shape))[top : bottom + 1, left : right + 1] = 1
        total = band.total(where)
        totals.append([total.low, total.high, (where * truth * sizes).sum()])
        plain.append([total.value - 1.96 * total.se, total.value + 1.96 * total.se, totals[-1][2]])
    low, high, sums = np.transpose(totals)
    gain = _score(low, high, sums) / _score(*np.transpose(plain))
    held = ((new.low <= fresh / sizes) & (fresh / sizes <= new.high))[holes]
    found = [
        inside[~holes].mean(),
        inside[holes].mean(),
        np.mean((low <= sums) & (sums <= high)),
        gain,
        held.mean(),
    ]
    if family not in ("gaussian", "poisson"):
        return [*found, np.nan, np.nan]
    theirs = smoothers.whittaker_henderson(y, sizes if name else None, 1.96)
    scale = np.log if name else np.asarray
    ours, peer = (_score(*map(scale, (*ends, truth))) for ends in ((band.low, band.high), theirs))
    return [*found, np.mean((theirs[0] <= truth) & (truth <= theirs[1])), ours / peer]


def run(folder: Path | None) -> None:
    columns = (
        "Cells",
        "Holes",
        "Totals",
        "Their score over plain ones",
        "Held-out observations",
        "W-H's cells",
        "Score over W-H's",
    )
    heading("The share that 95% intervals cover, over ten seeds", "Truth", *columns)
    rows = []
    for name, truth, *rest in _surfaces(folder):
        with warnings.catch_warnings(action="ignore"):
            rows.append(np.mean([_one(truth, *rest, seed) for seed in _SEEDS], axis=0))
        row(name, *map(float, rows[-1]))
    table = np.array(rows)
    score = float(np.exp(np.nanmean(np.log(table[:, -1]))))
    row("mean", *map(float, np.nanmean(table[:, :-1], axis=0)), score)


def speed() -> None:
    deaths, exposure = mortality()
    counts = {"family": "poisson", "exposure": exposure, "lam_smooth": 0.005}
    fits = {
        "101 x 51 deaths, smooth": partial(tv.fit, deaths, 0.002, **counts),
        "the same with cohorts": partial(
            tv.fit, deaths, 0.002, factors=["diagonals"], lam_factors=0.1, **counts
        ),
        "photo 128²": partial(tv.fit, noisy_photo(128), 5e-6, solver="interior"),
    }
    heading("Intervals, over the time of one interior-point fit", "Data", "Fit (s)", "Ratio")
    for name, work in fits.items():
        seconds, fit = timed(work)
        row(name, seconds, timed(lambda fit=fit: tv.intervals(fit).low)[0] / seconds)
