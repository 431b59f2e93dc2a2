"""The public functions that choose the lambdas."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats
from .._model.options import Options
from .._path.checking import checked_call, checked_data
from .._path.convergence import emit
from .._path.data import Data
from .._path.fills import FillWarning
from .._path.fitting import fixed_fit
from .._path.results import Fit
from . import penalties, rules
from .model_checks import Check, model_warnings, run_checks
from .outcome import notes_on, selection_of
from .results import Selection
from .store import Store, checked_against
from .tasks import run_tasks


def select(
    y: Any,
    method: str = Options.method,
    *,
    family: str = Options.family,
    power: float | None = None,
    exposure: Any = None,
    trials: Any = None,
    sigma: float | str | None = None,
    penalty: str = Options.penalty,
    noise: str = Options.noise,
    folds: Any = Options.folds,
    repeats: int = Options.repeats,
    relax: bool = Options.relax,
    n_jobs: int | None = None,
    random_state: Any = Options.random_state,
    lambdas: Any = None,
    n_lambdas: int = Options.n_lambdas,
    lambda_min_ratio: float | None = None,
    lam_rows: float | None = None,
    lam_cols: float | None = None,
    lam_edges: Any = None,
    lam_smooth: Any = None,
    lam_factors: Any = None,
    n_jumps: int | None = None,
    knots: Any = None,
    total_variation: float | None = None,
    weights: Any = None,
    covariates: Any = None,
    factors: Any = None,
    standardize: bool = Options.standardize,
    tol: float = Options.tol,
    solver: str = Options.solver,
) -> Selection:
    """Choose the lambdas, and fit there.

    Parameters
    ----------
    method
        ``"sure"``, ``"bic"``, ``"cv"``, ``"cv_1se"``, ``"quantile"``, ``"sqrt"``, or one of
        the paper's formulas in `theory`:
        ``"universal"``, ``"scaled"``, ``"simulation"``, ``"slow_rate"``.
    penalty
        What is tuned with `lam`. ``"mixed"`` is the paper's, with `lam_rows` and `lam_cols`, and
        suits blocks. ``"edges"`` has `lam_edges`, for photographs. ``"smooth"`` has `lam_smooth`,
        for tables with trends. ``"auto"`` tunes all three and keeps the best score. All but the
        first take ``"sure"``, ``"bic"`` or ``"cv"``.
    noise
        ``"independent"``, or ``"correlated"`` between nearby cells, as in most photographs.
    folds, repeats, random_state
        A count of random folds, how many sets of them to average, and their seed. Or a matrix of
        fold labels in y's shape, in which a cell whose label is missing is never held out.
    relax
        With cross-validation, also choose a blend of the fit and its unpenalised refit.
    n_jobs
        Folds at a time. By default `joblib.parallel_config` decides, or else a thread per core.
        The result does not depend on it.
    lambdas, n_lambdas, lambda_min_ratio
        The grid, as in `fit_path`. A best lambda at the small end of a grid set here warns.
    lam_rows, lam_cols, lam_edges, lam_smooth, lam_factors
        Give one to fix it.
    n_jumps, knots
        For ``"scaled"`` and ``"simulation"``: the true count of knots, or their ``(row, col)``
        places. By default, the count in SURE's fit.
    total_variation
        For ``"slow_rate"``: that of the true image, if it is known.

    The other options are those of `fit`.

    Examples
    --------
    >>> from tv2dpath.datasets import add_noise, square
    >>> chosen = select(add_noise(square(64), 0.5))
    >>> bool(((chosen.fit.image - square(64)) ** 2).mean() < 0.01)
    True
    """
    data, options = checked_call(locals())
    (selection,), notes = solve_each([data], options)
    assert isinstance(selection, Selection)
    emit(notes)
    return selection


def denoise(
    y: Any,
    *,
    channel_axis: int | None = None,
    method: str = Options.method,
    lam: float | None = None,
    fill: bool = True,
    exposure: Any = None,
    trials: Any = None,
    weights: Any = None,
    covariates: Any = None,
    factors: Any = None,
    **options: Any,
) -> Any:
    """``select(y).fit.image`` as a writable float64 array, or a DataFrame for a DataFrame.

    With `channel_axis`, y is 3-D: colour channels or a stack of images. Each is tuned on its
    own, as a joblib task. `weights`, `exposure` and `trials` then have the shape of y or of one
    image. With `lam`, the fit is made there and nothing is tuned. With ``fill=False``, missing
    cells stay NaN. The other options are those of `select`.

    >>> denoise(np.zeros((4, 5, 3)), channel_axis=-1).shape
    (4, 5, 3)
    """
    checked = Options.checked({"method": method, "lam": lam, **options})
    tables = {"weights": weights, "exposure": exposure, "trials": trials}
    terms = {"covariates": covariates, "factors": factors}
    keep = not checks.switch(fill, "fill")

    def image(result: Fit | Selection) -> Floats:
        fit = fit_of(result)
        return fit._data.unfilled(fit.image) if keep else fit.image.copy()

    if channel_axis is None:
        (result,), notes = solve_each(
            [checked_data(y, tables | terms, checked)], checked, fit_only=True, fill=not keep
        )
        emit(notes)
        if checks.is_frame(y):
            import pandas as pd

            return pd.DataFrame(image(result), y.index, y.columns)
        return image(result)
    stack = checks.real_array(y, "y")
    if stack.ndim != 3 or stack.size == 0:
        raise ValueError(f"with channel_axis, y must be 3-D and not empty, but it is {stack.shape}")
    if not -3 <= checks.whole(channel_axis, "channel_axis", least=-3) < 3:
        raise ValueError(f"channel_axis must be from -3 to 2, not {channel_axis}")
    planes = np.moveaxis(stack, channel_axis, 0)

    def by_plane(name: str, table: Any) -> Any:
        if np.ndim(table) != 3:
            return [table] * len(planes)
        if np.shape(table) != stack.shape:
            raise ValueError(f"{name} has shape {np.shape(table)}, but y has shape {stack.shape}")
        return np.moveaxis(checks.real_array(table, name), channel_axis, 0)

    split = {name: by_plane(name, table) for name, table in tables.items()}
    images = [
        checked_data(plane, {name: each[i] for name, each in split.items()} | terms, checked)
        for i, plane in enumerate(planes)
    ]
    results, notes = solve_each(images, checked, fit_only=True, fill=not keep)
    emit(notes)
    return np.stack([image(result) for result in results], axis=channel_axis)


def fit_of(result: Fit | Selection) -> Fit:
    return result.fit if isinstance(result, Selection) else result


def solve_each(
    images: Sequence[Data], options: Options, fit_only: bool = False, fill: bool = True
) -> tuple[list[Fit | Selection], list[Warning]]:
    """A selection per image, or just its fit. With `lam` set there is only a fit.

    Warnings come back as values, which a worker's own would not.
    """
    checked_against(images[0], options)
    if len(images) == 1:
        results = [_solve(images[0], options, fit_only)]
    else:
        seed = _drawn(options.random_state)
        tasks = [(data, replace(options, n_jobs=1, random_state=seed), fit_only) for data in images]
        results = list(run_tasks(_solve, tasks, options.n_jobs, images[0].y.size))
    found, notes, checked = zip(*results, strict=True)
    idle = rules.idle_options(
        options, any(data.has_few_counts for data in images), bool(images[0].terms)
    )
    kept = (note for note in chain(*notes) if fill or not isinstance(note, FillWarning))
    return list(found), [*idle, *kept, *model_warnings(chain(*checked))]


def _solve(
    data: Data, options: Options, fit_only: bool
) -> tuple[Fit | Selection, list[Warning], tuple[Check, ...]]:
    if options.lam is not None:
        return *fixed_fit(data, options), ()
    rules.check(options, bool(data.terms))
    if options.penalty != "mixed" or data.has_few_counts or data.terms:
        options = replace(options, random_state=_drawn(options.random_state))
    store, method = Store(data, options), options.method
    choice = penalties.choose(store)
    if fit_only:
        fit = Fit(data, store.settings, choice.point)
        return fit, notes_on(store, {method: choice}), run_checks(fit, store.noise)
    selection = selection_of(store, method, choice)
    return selection, notes_on(store, {method: choice}), selection._checks


def _drawn(random_state: Any) -> Any:
    """One seed for several tasks, so that they cannot depend on the order in which they run."""
    generator = np.random.default_rng() if random_state is None else random_state
    return int(generator.random() * 2**53) if hasattr(generator, "random") else random_state
