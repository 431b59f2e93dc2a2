"""The public functions that choose the lambdas."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._maths import checks
from .._path.data import Data
from .._path.results import Fit, Path, convergence_warnings, emit
from .options import VALIDATED, Options, checked_method
from .results import GridWarning, Selection
from .tasks import run_tasks
from .tuner import Choice, Tuner


def select(
    y: Any,
    method: str = "sure",
    *,
    sigma: float | None = None,
    folds: Any = 5,
    relax: bool = False,
    n_jobs: int | None = None,
    random_state: Any = 0,
    lambdas: Any = None,
    n_lambdas: int = 50,
    lambda_min_ratio: float | None = None,
    lam_rows: float | None = None,
    lam_cols: float | None = None,
    n_jumps: int | None = None,
    knots: Any = None,
    total_variation: float | None = None,
    weights: Any = None,
    standardize: bool = False,
    tol: float = 1e-6,
    solver: str = "native",
) -> Selection:
    """Choose `lam`, `lam_rows` and `lam_cols`, and fit there.

    The search goes down the default grid until the score has clearly turned, past the grid's
    end if need be.

    Parameters
    ----------
    method
        ``"sure"``, ``"bic"``, ``"cv"``, ``"cv_1se"``, ``"sqrt"``, or one of the paper's formulas
        in `theory`: ``"universal"``, ``"scaled"``, ``"simulation"``, ``"slow_rate"``.
    sigma
        The noise level of a cell of weight 1. By default, `estimate_sigma`.
    folds, random_state
        A count of random folds and their seed, or a matrix of fold labels in y's shape. A cell
        whose label is missing is never held out.
    relax
        With cross-validation, also choose a blend of the fit and its least-squares refit.
    n_jobs
        Folds at a time. By default `joblib.parallel_config` decides, or else a thread per core.
        The result does not depend on it.
    lambdas, n_lambdas, lambda_min_ratio
        The grid, as in `fit_path`. A best lambda at the small end of a grid set here warns.
    lam_rows, lam_cols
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
    data = Data.checked(y, weights)
    options = Options.checked(
        data,
        sigma=sigma,
        folds=folds,
        relax=relax,
        n_jobs=n_jobs,
        random_state=random_state,
        lambdas=lambdas,
        n_lambdas=n_lambdas,
        lambda_min_ratio=lambda_min_ratio,
        lam_rows=lam_rows,
        lam_cols=lam_cols,
        n_jumps=n_jumps,
        knots=knots,
        total_variation=total_variation,
        standardize=standardize,
        tol=tol,
        solver=solver,
    )
    selection, notes = _select(data, checked_method(method, relax), options)
    emit(notes)
    return selection


def denoise(
    y: Any,
    *,
    channel_axis: int | None = None,
    method: str = "sure",
    weights: Any = None,
    **options: Any,
) -> Any:
    """``select(y).fit.image`` as a writable float64 array, or a DataFrame for a DataFrame.

    With `channel_axis`, y is 3-D: colour channels or a stack of images. Each is tuned on its
    own, as a joblib task. `weights` then has the shape of y or of one image. The other options
    are those of `select`.

    >>> denoise(np.zeros((4, 5, 3)), channel_axis=-1).shape
    (4, 5, 3)
    """
    if channel_axis is None:
        (selection,), notes = select_each([y], [weights], method, options)
        emit(notes)
        return selection.fit.to_frame() if checks.is_frame(y) else selection.fit.image.copy()
    stack = checks.real_array(y, "y")
    if stack.ndim != 3 or stack.size == 0:
        raise ValueError(f"with channel_axis, y must be 3-D and not empty, but it is {stack.shape}")
    if not -3 <= checks.whole(channel_axis, "channel_axis", least=-3) < 3:
        raise ValueError(f"channel_axis must be from -3 to 2, not {channel_axis}")
    planes = list(np.moveaxis(stack, channel_axis, 0))
    each = [weights] * len(planes)
    if np.ndim(weights) == 3:
        if np.shape(weights) != stack.shape:
            raise ValueError(
                f"weights has shape {np.shape(weights)}, but y has shape {stack.shape}"
            )
        each = list(np.moveaxis(checks.real_array(weights, "weights"), channel_axis, 0))
    selections, notes = select_each(planes, each, method, options)
    emit(notes)
    return np.stack([selection.fit.image for selection in selections], axis=channel_axis)


def select_each(
    planes: Sequence[Any], weights: Sequence[Any], method: str, options: dict[str, Any]
) -> tuple[list[Selection], list[Warning]]:
    """A selection per image. Warnings come back as values, which a worker's own would not."""
    images = [Data.checked(*pair) for pair in zip(planes, weights, strict=True)]
    checked = Options.checked(images[0], **options)
    method = checked_method(method, checked.relax)
    if len(images) == 1:
        results = [_select(images[0], method, checked)]
    else:
        # One seed for all, so that a shared generator cannot depend on the order of the tasks.
        seed = checked.random_state
        if hasattr(seed, "random"):
            seed = int(seed.random() * 2**53)
        serial = replace(checked, n_jobs=1, random_state=seed)
        tasks = [(data, method, serial) for data in images]
        results = list(run_tasks(_select, tasks, checked.n_jobs, images[0].y.size))
    return [selection for selection, _ in results], [note for _, notes in results for note in notes]


def _select(data: Data, method: str, options: Options) -> tuple[Selection, list[Warning]]:
    tuner = Tuner(data, options)
    selection = selection_of(tuner, method)
    return selection, notes_on(tuner, {method: tuner.choose(method)})


def selection_of(tuner: Tuner, method: str) -> Selection:
    choice, data, settings = tuner.choose(method), tuner.data, tuner.options.settings
    points = choice.path
    path = Path(data, settings, points)
    scores: dict[str, Any] = {
        "lam": path.lambdas,
        "n_knots": path.n_knots,
        "df": np.array([tuner.degrees(point) for point in points]),
        "rss": np.array([point.rss for point in points]),
        "sure": np.array([tuner.criterion(point, "sure") for point in points]),
        "bic": np.array([tuner.criterion(point, "bic") for point in points]),
    }
    labels = None
    if method in VALIDATED:
        errors, spread = tuner.validation.errors([point.penalty for point in points])
        best = np.arange(len(points)), errors.argmin(axis=1)
        scores.update(cv=errors[best], cv_se=spread[best])
        if tuner.options.relax:
            scores["gamma"] = np.array(tuner.validation.gammas)[best[1]]
        labels = tuner.validation.labels
    sigma = math.sqrt(choice.point.rss * data.mean_weight) if method == "sqrt" else tuner.sigma
    return Selection(method, Fit(data, settings, choice.point), path, sigma, scores, labels)


def notes_on(tuner: Tuner, choices: dict[str, Choice]) -> list[Warning]:
    """The warnings that these choices call for."""
    tol = tuner.options.settings.tol
    points = {
        (point.penalty, point.gamma): point
        for choice in choices.values()
        for point in (*choice.path, choice.point)
    }
    notes = convergence_warnings(points.values(), tol)
    if any(method in VALIDATED for method in choices):
        notes += convergence_warnings(tuner.validation.points(), tol, "cross-validation fit")
    if ends := [method for method, choice in choices.items() if choice.at_end]:
        lam = choices[ends[0]].point.penalty.knots
        notes.append(
            GridWarning(
                f"{', '.join(ends)} chose the smallest lambda of the grid ({lam:.6g}), and a "
                "smaller one may be better: extend the grid, or leave it to the default"
            )
        )
    return notes
