"""The public functions that fit at given lambdas."""

from typing import Any

from .._maths import checks
from .._solvers.problem import Penalty
from .data import Data, Settings, checked_lambdas
from .driver import Driver
from .grid import checked_ratio, default_grid
from .results import Fit, Path, convergence_warnings, emit


def fit(
    y: Any,
    lam: float,
    *,
    lam_rows: float = 0.0,
    lam_cols: float = 0.0,
    weights: Any = None,
    standardize: bool = False,
    tol: float = 1e-6,
    solver: str = "native",
) -> Fit:
    """Minimise ``sum(w (y - f)^2) / sum(w) + 2 lam TV + 2 lam_rows TV1 + 2 lam_cols TV2``.

    TV is the l1 norm of the mixed differences of f. TV1 and TV2 are the total variations of its
    row means and of its column means.

    Parameters
    ----------
    y
        A 2-D array or DataFrame, in any units. NaN and masked cells are missing, and are filled.
    lam, lam_rows, lam_cols
        Larger values give fewer knots, row jumps and column jumps. All zero returns the data.
    weights
        Non-negative, in y's shape. Weight 0 is a missing cell.
    standardize
        Multiply each knot's penalty by the standard deviation of its atom, as glmnet does.
    tol
        The solver stops once the duality gap over the objective is at most this. A fit that
        misses it warns, and has ``converged=False``.
    solver
        ``"native"`` switches between the ``"working_set"`` and ``"row_split"`` engines, which
        can also be asked for by name. ``"glmnet"`` needs the extra of that name.

    Examples
    --------
    >>> from tv2dpath.datasets import square
    >>> fit(square(8), 1 / 128).knots().value.round(6).tolist()
    [0.5, -0.5, -0.5, 0.5]
    """
    penalty = Penalty(checks.non_negative(lam, "lam"), *_main_lambdas(lam_rows, lam_cols))
    data, settings = Data.checked(y, weights), Settings.checked(standardize, tol, solver)
    point = Driver(data, settings).solve(penalty)
    emit(convergence_warnings([point], settings.tol))
    return Fit(data, settings, point)


def fit_path(
    y: Any,
    lambdas: Any = None,
    *,
    n_lambdas: int = 50,
    lambda_min_ratio: float | None = None,
    lam_rows: float = 0.0,
    lam_cols: float = 0.0,
    weights: Any = None,
    standardize: bool = False,
    tol: float = 1e-6,
    solver: str = "native",
) -> Path:
    """`fit` at many values of `lam`, each started from its neighbours.

    Parameters
    ----------
    lambdas
        Every one is returned, in the order given. By default there are `n_lambdas`, log-spaced
        from `lambda_max` down. Data with no interactions get the single lambda 0.
    lambda_min_ratio
        Where the default grid ends, relative to `lambda_max`. Without it, the grid ends at
        ``n lam = sigma / 2`` for the estimated sigma, and spans at least two decades.

    The other options are those of `fit`.

    Examples
    --------
    >>> from tv2dpath.datasets import square
    >>> fit_path(square(8), [1 / 32, 1 / 128]).n_knots.tolist()
    [0, 4]
    """
    mains = _main_lambdas(lam_rows, lam_cols)
    count, ratio = checks.whole(n_lambdas, "n_lambdas"), checked_ratio(lambda_min_ratio)
    data, settings = Data.checked(y, weights), Settings.checked(standardize, tol, solver)
    driver = Driver(data, settings)
    if lambdas is None:
        sigma = data.sigma if ratio is None else 0.0
        grid = default_grid(data, driver.lambda_max(*mains), count, ratio, sigma)
    else:
        grid = checked_lambdas(lambdas)
    points = driver.solve_all([Penalty(lam, *mains) for lam in grid.tolist()])
    emit(convergence_warnings(points, settings.tol))
    return Path(data, settings, tuple(points))


def lambda_max(
    y: Any,
    *,
    lam_rows: float = 0.0,
    lam_cols: float = 0.0,
    weights: Any = None,
    standardize: bool = False,
) -> float:
    """The least `lam` that fits no knot. With holes or weights it depends on the other two.

    >>> from tv2dpath.datasets import square
    >>> 1 / lambda_max(square(8))
    64.0
    """
    driver = Driver(Data.checked(y, weights), Settings.checked(standardize, 1e-6, "native"))
    return driver.lambda_max(*_main_lambdas(lam_rows, lam_cols))


def estimate_sigma(y: Any, *, weights: Any = None) -> float:
    """The noise's standard deviation: the median absolute mixed difference over 2 x 0.6745.

    Weights are inverse variances, and the result is for a cell of weight 1. Differences that
    touch a hole are left out. On quantised data the median is interpolated between steps. Where
    most differences are zero, isolated one-cell changes count as noise, and data with none of
    those get 0.
    """
    return Data.checked(y, weights).sigma


def _main_lambdas(lam_rows: float, lam_cols: float) -> tuple[float, float]:
    return checks.non_negative(lam_rows, "lam_rows"), checks.non_negative(lam_cols, "lam_cols")
