"""``tv2dpath compile``: small problems that between them use every solver."""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import joblib
import numpy as np

from .. import datasets
from .._additive.fitting import fit_model
from .._additive.recipe import Recipe
from .._blocks.find import find_blocks
from .._fitted.assessing import assessed
from .._inference.intervals import intervals
from .._maths import checks
from .._maths.basis import correlate_rows
from .._maths.compiled import Floats
from .._maths.kernel_cache import KernelCache
from .._results.fitting import fit, fit_path
from .._selection.select import select
from .._solvers.first_run import watcher
from .._solvers.threads import available_threads
from .console import print_json, say


def _image(side: int, holes: bool = False) -> Floats:
    y = datasets.add_noise(datasets.blocks(side), 0.2)
    if holes:
        y[::7, ::5] = y[8:20, 8:20] = np.nan
    return y


def _splitting() -> None:
    for holes in (False, True):
        y = _image(48, holes)
        fit_path(y, n_lambdas=10)
        select(y, "cv", relax=True, n_lambdas=8, folds=2)
        fit(y, 1e-4, solver="row_split")
        fit(np.abs(y), 1e-4, family="poisson")
        for lam in (1e-5, 3e-3):
            fit(y, lam, lam_edges=1e-4, solver="row_split")
    fit(_image(32, holes=True), 1e-4, family="huber")


def _factorising() -> None:
    intervals(select(_image(16, holes=True), penalty="smooth", factors=["diagonals"]))
    fit(_image(16), 1e-3, monotone=(1, 0))


def _others() -> None:
    y = _image(32)
    model = fit_model(y[:, 1:4], y[:, 0], None, Recipe(shapes="auto", monotone={0: 1}, cv=2))[0]
    model.predict_interval(model.binned(y[:, 1:4]), 0.95)
    model.binned(np.tile(y[:, 1:4], (300, 1)))  # many rows find their bins by a kernel
    outcomes = np.rec.fromarrays([y[:, 0] > y[:, 1], np.abs(y[:, 0])])
    model = fit_model(y[:, 1:4], outcomes, None, Recipe("cox", lam=0.1))[0]
    own = model.require_rows("a check")
    assessed(model, own.rows, own.y, own.weights)
    for effects in (False, True):
        find_blocks(y, effects=effects)
    select(_image(66), penalty="smooth")


WORK = _splitting, _factorising, _others


def _quietly(work: Callable[[], None]) -> None:
    watcher.is_done = True
    with warnings.catch_warnings(action="ignore"):
        work()


def _root(folder: Path) -> str:
    """The folder that holds all kernel caches, given the cache of one subpackage.

    Each subpackage has its own cache, either inside it or beside those of the others.
    """
    return str(folder.parents[1 if folder.name == "__pycache__" else 0])


def run(arguments: Namespace) -> int:
    if not isinstance(cache := getattr(correlate_rows, "_cache", None), KernelCache):
        raise ValueError("no folder can keep the solvers: set NUMBA_CACHE_DIR to a writable one")
    jobs = available_threads() if arguments.jobs is None else checks.whole(arguments.jobs, "--jobs")
    start = time.perf_counter()
    joblib.Parallel(min(jobs, len(WORK)))(joblib.delayed(_quietly)(work) for work in WORK)
    seconds, folder = time.perf_counter() - start, _root(Path(cache.cache_path))
    if arguments.json:
        print_json({"seconds": seconds, "folder": folder})
    else:
        say(f"the solvers are compiled for this processor, in {seconds:.0f} s, under {folder}")
    return 0
