"""Certified regularization paths for two-dimensional total variation denoising."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import datasets, plot, theory
    from ._blocks.find import find_blocks
    from ._blocks.results import Blocks
    from ._files.read import ReadWarning, read
    from ._inference.intervals import Intervals, intervals
    from ._maths.anova import Anova, anova
    from ._maths.design import Design, design_matrix, dictionary
    from ._model.noise import ModelWarning
    from ._path.convergence import ConvergenceWarning
    from ._results.fits import Fit, Path
    from ._results.fitting import estimate_sigma, fit, fit_path, lambda_max
    from ._saving import load, save
    from ._selection.compare import compare
    from ._selection.results import GridWarning, Selection
    from ._selection.select import denoise, select
    from ._selection.simulate import Study, simulate
    from ._solvers.progress import show_progress
    from ._solvers.threads import limit_threads

# Names load on first use, so that the command starts quickly.
_HOMES = {
    "_blocks.find": ("find_blocks",),
    "_blocks.results": ("Blocks",),
    "_saving": ("load", "save"),
    "_files.read": ("ReadWarning", "read"),
    "_inference.intervals": ("Intervals", "intervals"),
    "_maths.anova": ("Anova", "anova"),
    "_maths.design": ("Design", "design_matrix", "dictionary"),
    "_model.noise": ("ModelWarning",),
    "_results.fitting": ("estimate_sigma", "fit", "fit_path", "lambda_max"),
    "_path.convergence": ("ConvergenceWarning",),
    "_results.fits": ("Fit", "Path"),
    "_selection.compare": ("compare",),
    "_selection.results": ("GridWarning", "Selection"),
    "_selection.select": ("denoise", "select"),
    "_selection.simulate": ("Study", "simulate"),
    "_solvers.progress": ("show_progress",),
    "_solvers.threads": ("limit_threads",),
}

__all__ = [
    "Anova",
    "Blocks",
    "ConvergenceWarning",
    "Design",
    "Fit",
    "GridWarning",
    "Intervals",
    "ModelWarning",
    "Path",
    "ReadWarning",
    "Selection",
    "Study",
    "anova",
    "compare",
    "datasets",
    "denoise",
    "design_matrix",
    "dictionary",
    "estimate_sigma",
    "find_blocks",
    "fit",
    "fit_path",
    "intervals",
    "lambda_max",
    "limit_threads",
    "load",
    "plot",
    "read",
    "save",
    "select",
    "show_progress",
    "simulate",
    "theory",
]


def __getattr__(name: str) -> Any:
    if name in ("datasets", "estimators", "plot", "theory"):
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f".{home}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
