"""The model of many features: its speed beside boosting, on wide data and on ten million rows."""

import subprocess
import sys
import tempfile
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from tv2dpath.estimators import AdditiveRegressor

from .common import heading, row, say
from .rows import LOSSES, split


def in_turns(works, turns=3):
    """The median seconds of each. They take turns, so that a change in the load affects all."""
    seconds = np.zeros((turns, len(works)))
    for turn in seconds:
        for place, work in enumerate(works):
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                work()
            turn[place] = time.perf_counter() - start
    return np.median(seconds, axis=0)


def planted(n_rows, n_features, seed=0):
    """X, y and the true mean, which has five smooth effects and one pair."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n_rows, n_features))
    mean = np.sin(2 * X[:, 0]) + np.tanh(2 * X[:, 1]) + np.minimum(X[:, 2] ** 2, 4) / 2
    mean += X[:, 3] / 2 + np.abs(X[:, 4]) + 2 * np.tanh(X[:, 5]) * np.tanh(X[:, 6])
    return X, mean + random.normal(size=n_rows), mean


def _compile():
    AdditiveRegressor().fit(*planted(20_000, 7)[:2])


def claims(folder):
    """All of fremtpl2. LightGBM is left out unless it is installed."""
    if folder is None:
        say("rows-large: this case needs --tables")
        return
    _compile()
    (X, y, weights), test = split(folder, "fremtpl2", None)
    models = {
        "tv2dpath": AdditiveRegressor("poisson"),
        "Histogram boosting": HistGradientBoostingRegressor("poisson", random_state=0),
    }
    if find_spec("lightgbm"):
        from lightgbm import LGBMRegressor

        models["LightGBM"] = LGBMRegressor(objective="poisson", verbose=-1)
    works = [lambda m=m: m.fit(X, y, sample_weight=weights) for m in models.values()]
    seconds = in_turns(works)
    heading("All of fremtpl2", "Model", "Test deviance", "Time (s)", "Over boosting's")
    for (name, model), own in zip(models.items(), seconds, strict=True):
        loss = LOSSES["poisson"](test[1], model.predict(test[0]), sample_weight=test[2])
        row(name, f"{loss:.5f}", own, own / seconds[1])


def wide():
    _compile()
    heading("Wide data", "Size", "Rival", "Error", "Rival's", "Time (s)", "Rival's", "Ratio")
    for shape, name, rival, turns in (
        ((20_000, 200), "boosting", HistGradientBoostingRegressor(random_state=0), 3),
        ((200, 2_000), "pairs=0", AdditiveRegressor(pairs=0), 1),
    ):
        (X, y, _), (new, _, mean) = planted(*shape), planted(2_000, shape[1], seed=1)
        models = AdditiveRegressor(), rival
        ours, theirs = in_turns([lambda m=m, X=X, y=y: m.fit(X, y) for m in models], turns)
        errors = (np.mean((model.predict(new) - mean) ** 2) for model in models)
        row("{:,} x {:,}".format(*shape), name, *errors, ours, theirs, ours / theirs)


def awkward():
    """Small data that are slow to fit: a category with many levels, or rare events."""
    _compile()
    heading("Awkward small data", "Data", "Time (s)", "With pairs=0", "Ratio")
    for n_rows, n_levels, family in (
        (700, 400, "gaussian"),
        (2_300, 0, "binomial"),
        (3_400, 40, "poisson"),
    ):
        (X, y, mean), random = planted(n_rows, 20), np.random.default_rng(1)
        X = pd.DataFrame(X)
        if n_levels:
            X[20] = random.integers(0, n_levels, n_rows).astype(str)
        if family != "gaussian":
            y = 1.0 * (random.logistic(mean - 6) > 0)
        models = AdditiveRegressor(family), AdditiveRegressor(family, pairs=0)
        ours, alone = in_turns([lambda m=m, X=X, y=y: m.fit(X, y) for m in models])
        row(f"{n_rows:,} rows, {n_levels} levels, {family}", ours, alone, ours / alone)


def write_parts(folder, millions):
    """A folder of Parquet files, with a million rows of 20 features in each."""
    folder.mkdir()
    for part in range(millions):
        X, y, _ = planted(10**6, 20, seed=part)
        pd.DataFrame(X).add_prefix("x").assign(y=y).to_parquet(folder / f"part-{part}.parquet")


# A process inherits its parent's peak memory, so a small one starts the command and reports.
_REPORTER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def command(*words):
    """Its seconds, and its peak memory in GB."""
    start = time.perf_counter()
    words = [sys.executable, "-m", "tv2dpath", *map(str, words)]
    kibibytes = int(subprocess.check_output([sys.executable, "-c", _REPORTER, *words]))
    return time.perf_counter() - start, kibibytes * 1024 / 1e9


def ten_million(sizes=(1, 10)):
    """It needs 4 GB of disk."""
    _compile()
    heading("From Parquet", "Rows", "Fit (s)", "Peak (GB)", "Predict (s)", "Peak (GB)")
    for millions in sizes:
        with tempfile.TemporaryDirectory() as name:
            rows, model = Path(name, "rows"), Path(name, "model.npz")
            maker = f"from {__name__} import *; write_parts(Path({str(rows)!r}), {millions})"
            subprocess.run([sys.executable, "-c", maker], check=True)
            fit = command("model", rows, "--target", "y", "--save", model, "--no-rows")
            predict = command("predict", model, rows, "-o", Path(name, "out.parquet"))
            row(f"{millions * 10**6:,}", *fit, *predict)
