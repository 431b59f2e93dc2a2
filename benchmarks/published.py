"""Coverage of what gets published: covariates of the row, differences, and new observations."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import tv2dpath as tv

from .common import heading, row

_TABLES = 400


def _row_covariate(seed: int) -> bool:
    """It has no effect. The rows differ at random, along a wave, by a step, or not at all."""
    rng = np.random.default_rng([1, seed])
    shape = rng.integers(10, 25), rng.integers(5, 11)
    x, place = rng.normal(size=(shape[0], 1)), np.linspace(0, 1, shape[0])[:, None]
    rows = (rng.normal(size=x.shape), np.sin(5 * place), 1.0 * (place > 0.4), 0 * place)[seed % 4]
    term = tv.intervals(tv.select(rows + rng.normal(0, 0.3, shape), covariates={"x": x})).terms()
    return bool(term.low.iloc[0] <= 0 <= term.high.iloc[0])


def _differences(seed: int) -> float:
    """Varieties with four plots each, on a soil with a wave and a patch."""
    rng, (down, across) = np.random.default_rng([2, seed]), np.indices((12, 10))
    soil = np.sin(down / 3 + across / 4 + rng.uniform(0, 6)) + (down > 7) * (across < 4)
    sown, effects = rng.permutation(120).reshape(12, 10) // 4, rng.normal(0, 0.3 + seed % 3 / 4, 30)
    y = soil + effects[sown] + rng.normal(0, 0.5, soil.shape)
    found = tv.intervals(tv.select(y, factors={"variety": sown})).differences("variety")
    truth = np.subtract(*(effects[found.index.get_level_values(i)] for i in (0, 1)))
    return float(np.mean((found.low <= truth) & (truth <= found.high)))


def _tails(family: str, dispersion: float, seed: int) -> list[float]:
    rng = np.random.default_rng([3, seed])
    mean = 10 * np.exp(tv.datasets.square(16) + np.linspace(0, 0.5, 16))
    shape = (2, *mean.shape)
    if family == "gamma":
        y, fresh = rng.gamma(1 / dispersion, mean * dispersion, shape)
    elif family == "tweedie":
        y, fresh = rng.gamma(
            rng.poisson(2 * mean**0.5 / dispersion, shape), dispersion * mean**0.5 / 2
        )
    else:
        y, fresh = rng.normal(mean, dispersion**0.5, shape)
    band = tv.intervals(tv.select(y, family=family), prediction=True)
    return [float(np.mean(fresh < band.low)), float(np.mean(fresh > band.high))]


def run(folder: Path | None) -> None:
    warnings.simplefilter("ignore", tv.ModelWarning)
    heading(f"The share that 95% intervals cover, over {_TABLES} tables", "Of", "Share")
    found = np.reshape([_row_covariate(seed) for seed in range(_TABLES)], (-1, 4))
    row("a row covariate with no effect", float(found.mean()))
    row("the same, by kind of rows", found.mean(axis=0).round(2))
    row("differences between varieties", float(np.mean([_differences(s) for s in range(_TABLES)])))
    heading("The tails of 95% prediction intervals", "Family", "Dispersion", "Below", "Above")
    for case in (("gaussian", 9), ("gamma", 1), ("gamma", 0.2), ("tweedie", 1), ("tweedie", 0.2)):
        row(*case, *np.mean([_tails(*case, seed) for seed in range(_TABLES)], axis=0).tolist())
    if folder is not None:
        heading("Heritability", "Trial", "mixed", "smooth", "auto")
        for name in ("stroup_nin", "gilmour_serpentine"):
            plots = pd.read_csv(folder / f"trials/{name}_long.csv").set_index(["row", "col"])
            y, sown = plots["yield"].unstack(), {"gen": plots["gen"].unstack()}
            fits = (tv.select(y, penalty=p, factors=sown) for p in ("mixed", "smooth", "auto"))
            row(name, *(float(chosen.factors().reliability["gen"]) for chosen in fits))
