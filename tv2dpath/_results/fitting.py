"""The public functions that fit at given lambdas."""

from typing import Any

from .._input.checking import checked_call
from .._input.data import Data, Settings
from .._input.support import idle_lambda
from .._input.term_checks import check_identified
from .._maths import checks
from .._model.options import Options
from .._model.penalty import ALONG
from .._path.convergence import convergence_warnings, emit
from .._path.driver import Driver
from .._path.grid import default_grid
from .._path.onset import lambda_max_along
from .._path.point import Point
from .._path.separate import LazyPoints
from .fits import Fit, Path
from .imputation import imputation_warnings
from .separation import separation_warnings
from .structure_warnings import spacing_warnings, structure_warnings


def fit(
    y: Any,
    lam: float,
    *,
    lam_rows: float = 0.0,
    lam_cols: float = 0.0,
    lam_edges: Any = 0.0,
    lam_smooth: Any = 0.0,
    lam_factors: Any = None,
    family: str = Options.family,
    power: float | None = None,
    exposure: Any = None,
    trials: Any = None,
    sigma: float | str | None = None,
    weights: Any = None,
    covariates: Any = None,
    factors: Any = None,
    penalty_factors: Any = None,
    spacing: Any = None,
    monotone: Any = None,
    standardize: bool = Options.standardize,
    tol: float = Options.tol,
    solver: str = Options.solver,
    offset: Any = None,
    wrap: Any = None,
) -> Fit:
    """Minimise ``sum(w d(y, f)) / sum(w) + 2 lam TV + 2 lam_rows TV1 + 2 lam_cols TV2``.

    TV is the l1 norm of the mixed differences of f. TV1 and TV2 are the total variations of its
    row means and of its column means.

    Parameters
    ----------
    y
        A 2-D array or DataFrame, in any units. NaN and masked cells are missing, and are imputed.
        Or a series: a 1-D array or Series. Then `lam` is the penalty on its jumps, the results are
        1-D, and `spacing`, `monotone` and `wrap` take one value in place of a pair.
    lam, lam_rows, lam_cols
        Larger values give fewer knots, row jumps and column jumps. All zero returns the data.
    lam_edges, lam_smooth
        Add twice these times the l1 norms of the first, and of the second, differences. Each is a
        pair, down the columns and along the rows; one number sets both. `lam_smooth` is for
        tables, up to about 320 x 320 or 13,000 x 50.
    family
        The loss d: ``"gaussian"`` squares, the ``"poisson"`` or ``"binomial"`` deviance with f the
        log rate or the logit, or ``"huber"``, which grows linearly past 1.345 sigma.
        ``"tweedie"`` and ``"gamma"`` are for amounts whose noise grows with them; f is the log.
    power
        Tweedie's variance is ``sigma^2 mean^power``, for a power from 1 to 2; by default 1.5.
        Gamma is power 2.
    exposure, trials
        The denominators of Poisson and binomial counts: a number, or a table in y's shape. A cell
        with no exposure or no trials is missing.
    sigma
        The noise level of a cell of weight 1, or for counts the square root of the dispersion.
        ``"auto"`` uses `estimate_sigma`. The default is ``"auto"``, but 1 for counts.
    weights
        Non-negative, in y's shape. Weight 0 is a missing cell.
    covariates, factors
        Terms beside f in the linear predictor, as ``{name: table}``. A covariate holds numbers, and
        has one unpenalised coefficient. A factor holds labels, and has an effect for each. In place
        of its table, ``"diagonals"``, ``"antidiagonals"``, ``"rows"`` or ``"cols"`` labels the
        cells by position; a list of these words gives factors that are named after them.
    lam_factors
        Adds this times the sum of a factor's squared effects, as ``{name: lambda}`` or as one
        number for all. By default it is 0.
    penalty_factors
        Multiply each knot's penalty, as in glmnet but not rescaled. They have the shape of
        `Fit.coef`. A penalty factor of 0 leaves a knot free, and one of infinity forbids it.
    spacing
        Where the rows and columns lie, for `lam_smooth`, which is then on changes of slope.
        ``"labels"`` takes a table's numbers, dates or bands. Or give (row positions, column
        positions), with None for an evenly spaced axis. ``"even"`` acts like the default, but does
        not warn about unevenly spaced labels.
    monotone
        A pair, down the columns and along the rows. With 1 the surface never falls, with -1 it
        never rises, and 0 leaves it free. For a part of an axis, give a sign for each gap between
        its lines, or ranges of labels, as in ``({(30, 90): 1}, 0)``. None is an open end.
    standardize
        Multiply each knot's penalty by the standard deviation of its atom too, as glmnet does.
    tol
        The solver stops once the duality gap over the objective is at most this. A fit that
        misses it warns, and has ``converged=False``.
    solver
        ``"native"`` chooses among the ``"working_set"``, ``"row_split"`` and ``"interior"``
        engines, which can also be asked for by name. ``"glmnet"`` needs the extra of that name.
    offset
        A known part of the linear predictor, on the scale of the link: a number, or a table in y's
        shape. The loss is taken at f plus the offset, and only f is penalised.
    wrap
        A pair, for the rows and for the columns. With True the last is next to the first, as for
        the hours of a day.

    Returns
    -------
    Fit
        With the `image`, its parts and its certificate.

    Examples
    --------
    >>> from tv2dpath.datasets import square
    >>> fit(square(8), 1 / 128).knots().value.round(6).tolist()
    [0.5, -0.5, -0.5, 0.5]
    """
    data, options = checked_call(locals())
    result, notes = fixed_fit(data, options)
    emit(notes)
    return result


def fixed_fit(data: Data, options: Options) -> tuple[Fit, list[Warning]]:
    checks.non_negative(options.lam, "lam")
    settings, penalty = Settings.of(options, data), data.fixed_penalty(options)
    check_identified(data, penalty)
    point = Driver(data, settings).solve(penalty)
    return Fit(data, settings, point), _notes(data, options, [point])


def _notes(data: Data, options: Options, points: list[Point]) -> list[Warning]:
    doubts = data.noise(options).doubts() if data.loss.is_robust else []
    missed = convergence_warnings(points, options.tol)
    strongest = max(points, key=lambda point: point.penalty)
    uneven = structure_warnings(data, strongest, options)
    separated = separation_warnings(data, strongest)
    return [
        *data.notes,
        *doubts,
        *uneven,
        *separated,
        *missed,
        *imputation_warnings(data, points, options),
    ]


def fit_path(
    y: Any,
    lambdas: Any = None,
    *,
    along: str = Options.along,
    lam: float | None = None,
    n_lambdas: int = Options.n_lambdas,
    lambda_min_ratio: float | None = None,
    lam_rows: float = 0.0,
    lam_cols: float = 0.0,
    lam_edges: Any = 0.0,
    lam_smooth: Any = 0.0,
    lam_factors: Any = None,
    family: str = Options.family,
    power: float | None = None,
    exposure: Any = None,
    trials: Any = None,
    sigma: float | str | None = None,
    weights: Any = None,
    covariates: Any = None,
    factors: Any = None,
    penalty_factors: Any = None,
    spacing: Any = None,
    monotone: Any = None,
    standardize: bool = Options.standardize,
    tol: float = Options.tol,
    solver: str = Options.solver,
    offset: Any = None,
    wrap: Any = None,
) -> Path:
    """`fit` at many values of one lambda, each started from its neighbours.

    Parameters
    ----------
    y
        The data, as in `fit`.
    lambdas
        Every one is returned, in the order given. By default there are `n_lambdas`, log-spaced
        from `lambda_max` down. Data with no interactions get the single lambda 0.
    along
        The lambda to vary: ``"lam"``, ``"lam_edges"``, ``"lam_smooth"``, ``"lam_rows"`` or
        ``"lam_cols"``. A name such as ``"lam_smooth_down"`` varies one lambda of a pair.
    lam
        The fixed value of `lam` when the path varies another lambda; by default 0.
    lambda_min_ratio
        Where the default grid ends, relative to `lambda_max`. Without it, the grid ends at
        ``n lam = sigma / 2`` for the estimated sigma, or at a fifth of that along another lambda,
        and spans at least two decades.
    n_lambdas
        The size of the default grid.
    lam_rows, lam_cols, lam_edges, lam_smooth, lam_factors, family, power, exposure, trials
        As in `fit`.
    sigma, weights, covariates, factors, penalty_factors, spacing, monotone, standardize
        As in `fit`.
    tol, solver, offset, wrap
        As in `fit`.

    Returns
    -------
    Path
        A sequence of fits.

    Examples
    --------
    >>> from tv2dpath.datasets import square
    >>> fit_path(square(8), [1 / 32, 1 / 128]).n_knots.tolist()
    [0, 4]
    """
    data, options = checked_call(locals())
    path, notes = whole_path(data, options)
    emit(notes)
    return path


def whole_path(data: Data, options: Options) -> tuple[Path, list[Warning]]:
    settings, others, grid = (
        Settings.of(options, data),
        data.fixed_penalty(options),
        options.lambdas,
    )
    along = ALONG[settings.along]
    check_identified(data, others.along(along, 1.0 if grid is None else grid.min()))
    driver = Driver(data, settings)
    if grid is None:
        ratio, largest = options.lambda_min_ratio, lambda_max_along(driver, data, others, along)
        sigma = data.noise(options).sigma if ratio is None else 0.0
        grid = default_grid(data, largest, options.n_lambdas, ratio, sigma, settings.along)
    points = driver.path(others, along, grid)
    notes = list(data.notes) if isinstance(points, LazyPoints) else _notes(data, options, [*points])
    if settings.along == "lam" and min(data.shape) == 1:
        notes.append(idle_lambda("lam", data.shape))
    return Path(data, settings, points), notes


def lambda_max(
    y: Any,
    *,
    along: str = Options.along,
    lam: float | None = None,
    lam_rows: float = 0.0,
    lam_cols: float = 0.0,
    lam_edges: Any = 0.0,
    lam_smooth: Any = 0.0,
    lam_factors: Any = None,
    family: str = Options.family,
    power: float | None = None,
    exposure: Any = None,
    trials: Any = None,
    sigma: float | str | None = None,
    weights: Any = None,
    covariates: Any = None,
    factors: Any = None,
    penalty_factors: Any = None,
    spacing: Any = None,
    monotone: Any = None,
    standardize: bool = Options.standardize,
    offset: Any = None,
    wrap: Any = None,
) -> float:
    """The least `lam` that fits no knot. It can depend on the other lambdas.

    Along another lambda, it is the least value at which all of that term's differences are zero: no
    edge, or no change of slope. With edges, trends or `monotone` it is found by a search, and is
    accurate to about 0.3%.

    Parameters
    ----------
    y
        The data, as in `fit`.
    along, lam
        As in `fit_path`.
    lam_rows, lam_cols, lam_edges, lam_smooth, lam_factors, family, power, exposure, trials
        As in `fit`.
    sigma, weights, covariates, factors, penalty_factors, spacing, monotone, standardize
        As in `fit`.
    offset, wrap
        As in `fit`.

    Returns
    -------
    float
        In the data's units.

    Examples
    --------
    >>> from tv2dpath.datasets import square
    >>> 1 / lambda_max(square(8))
    64.0
    """
    data, options = checked_call(locals())
    emit(data.notes)
    settings, others = Settings.of(options, data), data.fixed_penalty(options)
    check_identified(data, present := others.along(ALONG[settings.along], 1.0))
    emit(spacing_warnings(data.labels, present, options))
    return lambda_max_along(Driver(data, settings), data, others, ALONG[settings.along])


def estimate_sigma(
    y: Any,
    *,
    family: str = Options.family,
    power: float | None = None,
    exposure: Any = None,
    trials: Any = None,
    weights: Any = None,
    covariates: Any = None,
    factors: Any = None,
    offset: Any = None,
    spacing: Any = None,
) -> float:
    """The noise's standard deviation; for counts and amounts, the root of the dispersion.

    It comes from neighbouring cells where enough 2 x 2 blocks are complete, and there are no terms.
    For measurements that is the median absolute mixed difference over 2 x 0.6745, and otherwise
    Pearson's statistic on the blocks. On any other design it comes from the residuals of a mixed
    model. A `ModelWarning` says if the data cannot tell signal from noise.

    Weights are inverse variances. Regions with no noise, such as padding or saturation, are left
    out, and clean data get 0.

    Parameters
    ----------
    y
        The data, as in `fit`.
    family, power, exposure, trials, weights, covariates, factors, offset, spacing
        The model, as in `fit`.

    Returns
    -------
    float
        For a cell of weight 1.

    Examples
    --------
    >>> from tv2dpath.datasets import add_noise, square
    >>> round(estimate_sigma(add_noise(square(100), 0.5)), 1)
    0.5
    """
    data = checked_call(locals(), to_fit=False)[0]
    emit([*data.notes, *data.noise(Options(sigma="auto")).doubts()])
    return data.sigma
