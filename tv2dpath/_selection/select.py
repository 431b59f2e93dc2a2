"""The public functions that choose the lambdas."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from .._input.checking import checked_call, checked_data
from .._input.containers import like
from .._input.data import Data
from .._input.support import check_rule
from .._maths import checks
from .._model.options import Options
from .._path.convergence import emit
from .._results.fits import Fit
from .._results.fitting import fixed_fit
from .._results.imputation import ImputationWarning
from . import rules
from .model_checks import Check, model_warnings, run_checks
from .outcome import notes_on, selection_of
from .results import Selection
from .stacks import split_stack, stack_axis
from .store import Store, check_against
from .tasks import one_seed, run_tasks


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
    penalty_factors: Any = None,
    spacing: Any = None,
    monotone: Any = None,
    standardize: bool = Options.standardize,
    tol: float = Options.tol,
    solver: str = Options.solver,
    along: str = Options.along,
    lam: float | None = None,
    offset: Any = None,
    wrap: Any = None,
) -> Selection:
    """Choose the lambdas, and fit there.

    Parameters
    ----------
    y
        The data, as in `fit`.
    method
        ``"sure"``, ``"bic"``, ``"cv"``, ``"cv_1se"``, ``"quantile"``, ``"sqrt"``, or one of
        the paper's formulas in `theory`:
        ``"universal"``, ``"scaled"``, ``"simulation"``, ``"slow_rate"``.
    penalty
        What is tuned with `lam`. ``"mixed"`` is the paper's, with `lam_rows` and `lam_cols`, and
        suits blocks. ``"edges"`` has `lam_edges`, for photographs. ``"smooth"`` has `lam_smooth`,
        for tables with trends. ``"auto"`` tunes all three and keeps the best score. All but the
        first take ``"sure"``, ``"bic"`` or ``"cv"``. For a series, ``"mixed"`` is the fused lasso
        and ``"smooth"`` is trend filtering, and each takes ``"cv_1se"`` too.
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
        The grid, as in `fit_path`. A best lambda at either end of a grid set here warns.
    lam_rows, lam_cols, lam_edges, lam_smooth, lam_factors
        Give one to fix it.
    n_jumps, knots
        For ``"scaled"`` and ``"simulation"``: the true count of knots, or their ``(row, col)``
        places. By default, the count in SURE's fit.
    total_variation
        For ``"slow_rate"``: that of the true image, if it is known.
    family, power, exposure, trials, sigma, weights, covariates, factors
        As in `fit`.
    penalty_factors, spacing, monotone, standardize, tol, solver, offset, wrap
        As in `fit`.
    along, lam
        Tune this lambda alone, as in `fit_path`. The others are 0 unless you give them. The rule
        is then ``"sure"``, ``"bic"``, ``"cv"`` or ``"cv_1se"``.

    Returns
    -------
    Selection
        The chosen `fit`, the `path` and `scores` behind the choice, and the `checks`.

    Examples
    --------
    >>> from tv2dpath.datasets import add_noise, square
    >>> chosen = select(add_noise(square(64), 0.5))
    >>> bool(((chosen.fit.image - square(64)) ** 2).mean() < 0.01)
    True
    """
    if lam is not None and along == "lam":
        raise ValueError("lam is what select tunes: fix it only with another `along`, or use fit")
    data, options = checked_call(locals())
    (selection,), notes = solve_each([data], options)
    assert isinstance(selection, Selection)
    emit(notes)
    return selection


def denoise(
    y: Any,
    *,
    channel_axis: int | str | None = None,
    method: str = Options.method,
    lam: float | None = None,
    fill: bool = True,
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
    penalty_factors: Any = None,
    spacing: Any = None,
    monotone: Any = None,
    standardize: bool = Options.standardize,
    tol: float = Options.tol,
    solver: str = Options.solver,
    along: str = Options.along,
    offset: Any = None,
    wrap: Any = None,
) -> Any:
    """Choose the lambdas as `select` does, and return just the fitted image.

    Parameters
    ----------
    y
        An array, a DataFrame or Series of pandas or polars, or an xarray DataArray.
    channel_axis
        For 3-D data: the axis, or the dimension's name, that counts colour channels or a stack of
        images. For a DataArray it is the first by default, with a warning unless that is plainly
        right. Each image is tuned on its own, as a joblib task. `weights`, `exposure`, `trials`,
        `offset` and the terms' tables then have the shape of y or of one image.
    lam
        Fit there, and tune nothing but any lambda that `along` names.
    fill
        With False, missing cells stay missing.
    method, family, power, exposure, trials, sigma, penalty, noise, weights, covariates, factors
        The rule and the model, as in `select`.
    folds, repeats, relax, n_jobs, random_state, n_jumps, knots, total_variation
        For the rules that use them, as in `select`.
    lambdas, n_lambdas, lambda_min_ratio, lam_rows, lam_cols, lam_edges, lam_smooth, lam_factors
        The grid, and lambdas to keep fixed, as in `select`.
    penalty_factors, spacing, monotone, standardize, tol, solver, offset, wrap
        As in `fit`.
    along
        As in `select`.

    Returns
    -------
    ndarray, Series, DataFrame or DataArray
        Of y's kind, with its labels and attributes, in float64. For counts it holds rates.

    Examples
    --------
    >>> denoise(np.zeros((4, 5, 3)), channel_axis=-1).shape
    (4, 5, 3)
    """
    arguments = dict(locals())
    options, keep = Options.among(arguments), not checks.switch(fill, "fill")
    axis = stack_axis(y, channel_axis)
    planes = [(y, arguments)] if axis is None else split_stack(y, arguments, axis)
    data = [checked_data(plane, tables, options) for plane, tables in planes]
    results, notes = solve_each(data, options, fit_only=True, fill=not keep)
    emit(notes)
    fits = map(fit_of, results)
    images = [fit._data.unfilled(fit._image) if keep else fit._image.copy() for fit in fits]
    return like(y, data[0].shown(images[0]) if axis is None else np.stack(images, axis))


def fit_of(result: Fit | Selection) -> Fit:
    return result.fit if isinstance(result, Selection) else result


def solve_each(
    images: Sequence[Data], options: Options, fit_only: bool = False, fill: bool = True
) -> tuple[list[Fit | Selection], list[Warning]]:
    """A selection per image, or just its fit. With `lam` set there is only a fit.

    Warnings are returned, since those raised in a worker would be lost.
    """
    check_against(images[0], options)
    if len(images) == 1:
        results = [_solve(images[0], options, fit_only)]
    else:
        seed = one_seed(options.random_state)
        tasks = [(data, replace(options, n_jobs=1, random_state=seed), fit_only) for data in images]
        results = list(run_tasks(_solve, tasks, options.n_jobs, images[0].y.size))
    found, notes, checked, unread = zip(*results, strict=True)
    # An option is unused only if no image uses it.
    idle = min(unread, key=lambda notes: len(str(notes)))
    kept = (note for note in chain(*notes) if fill or not isinstance(note, ImputationWarning))
    return list(found), [*idle, *kept, *model_warnings(chain(*checked))]


def _solve(
    data: Data, options: Options, fit_only: bool
) -> tuple[Fit | Selection, list[Warning], tuple[Check, ...], list[Warning]]:
    """The result, its warnings, its checks, and a warning of any options that it did not read."""
    if options.is_fixed:
        return *fixed_fit(data, options), (), rules.idle_options(options, None, False)
    check_rule(options, data)
    store, method = Store(data, options), options.method
    choice = rules.choose(store, method, options.penalty)
    notes = notes_on(store, {method: choice})
    idle = rules.idle_options(options, choice, data.has_few_counts)
    if fit_only:
        fit = Fit(data, store.settings, choice.point)
        return fit, notes, run_checks(fit, store.noise, options), idle
    selection = selection_of(store, method, choice)
    return selection, notes, selection._checks, idle
