"""`save` and `load`, for results and for models."""

from importlib.util import find_spec
from typing import Any

from ._files.atomic import FileName
from ._files.options import MAX_CELLS
from ._files.saved import archive
from ._maths.checks import is_a, switch


def save(result: Any, file: FileName, rows: bool = True) -> None:
    """Write a result, with its data and labels. The write is atomic.

    Parameters
    ----------
    result
        A fit, a path, a selection, blocks, or a fitted model of many features.
    file
        The file's name, usually with the ending ``.npz``.
    rows
        False saves an additive model without its training rows. The loaded model then lacks `at`
        and `sizes`.

    Examples
    --------
    >>> import tempfile
    >>> from tv2dpath import datasets, fit_path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(fit_path(datasets.square(8)), folder + "/path.npz")
    ...     print(len(load(folder + "/path.npz")))
    50
    """
    if is_a(result, "tv2dpath._fitted.shells", "Fitted"):
        result = result._fitted
    if not switch(rows, "rows"):
        if not archive.is_model(result):
            raise ValueError(
                "rows=False is for a model of many features: other results need their data"
            )
        result = result.without_rows()
    archive.save(result, file)


def load(file: FileName, *, max_cells: int = MAX_CELLS) -> Any:
    """Open what `save` wrote, in this or any earlier release.

    Parameters
    ----------
    file
        The file's name.
    max_cells
        Data with more cells than this are refused before they are loaded.

    Returns
    -------
    Fit, Path, Selection, Blocks or an estimator
        The saved object. If scikit-learn is not installed, a model has all its methods except
        `fit`.

    Examples
    --------
    >>> import tempfile
    >>> from tv2dpath import datasets, fit
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(fit(datasets.square(8), 1 / 128), folder + "/fit.npz")
    ...     print(load(folder + "/fit.npz").n_knots)
    4
    """
    result = archive.load(file, max_cells)
    if not archive.is_model(result):
        return result
    kinds: Any
    if find_spec("sklearn"):
        from .estimators import AdditiveClassifier, AdditiveRegressor, AdditiveSurvival

        kinds = AdditiveRegressor, AdditiveClassifier, AdditiveSurvival
    else:
        from ._fitted.classifier import FittedClassifier
        from ._fitted.shells import FittedRegressor
        from ._fitted.survival import FittedSurvival

        kinds = FittedRegressor, FittedClassifier, FittedSurvival
    return kinds[2 if result.recipe.family == "cox" else result.classes is not None]._around(result)
