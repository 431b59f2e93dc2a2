"""Every rule for lambda, side by side."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._maths import checks
from .._maths.anova import decompose
from .._maths.compiled import Floats
from .._model import sizes
from .._model.options import CRITERIA, Options
from .._path.alignment import aligned
from .._path.checking import checked_call
from .._path.convergence import emit
from .._path.point import Point
from .._path.results import Fit
from .._path.support import available_rules, check_rule
from .._path.term_checks import check_identified
from . import penalties, rules
from .lattice import Lattice
from .model_checks import model_warnings, run_checks
from .outcome import lambda_columns, notes_on
from .rules import oracle
from .store import Choice, Store

if TYPE_CHECKING:
    import pandas as pd


def compare(
    y: Any,
    truth: Any = None,
    *,
    family: str = Options.family,
    power: float | None = None,
    exposure: Any = None,
    trials: Any = None,
    sigma: float | str | None = None,
    penalty: str = "auto",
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
) -> "pd.DataFrame":
    """What every rule chooses, on shared fits and one set of folds.

    Parameters
    ----------
    y
        The data, as in `fit`.
    truth
        The image without noise, if it is known.
    penalty
        Which penalties get a row beside the paper's.
    family, power, exposure, trials, sigma, noise, weights, covariates, factors
        The model, as in `select`.
    folds, repeats, relax, n_jobs, random_state, n_jumps, knots, total_variation
        For the rules that use them, as in `select`.
    lambdas, n_lambdas, lambda_min_ratio, lam_rows, lam_cols, lam_edges, lam_smooth, lam_factors
        The grid, and lambdas to keep fixed, as in `select`.
    standardize, tol, solver
        As in `fit`.

    Returns
    -------
    DataFrame
        Indexed by rule, with its `penalty` and lambdas, `n_knots`, `df`, `sure`, `cv`, `cv_se`
        and `gap`. `no_knots` flags a lambda at or above `lambda_max`. With `truth` there are
        also `mse`, `mse_interactions`, and an ``oracle`` row for the least `mse` found.
        ``relax=True`` applies to the two cross-validation rows, and adds `gamma`.

        The rules tune the paper's penalty. The rows ``edges`` and ``smooth`` are SURE's choices
        under those penalties, where they can be fitted, and
        otherwise a warning says why not. ``penalty="mixed"`` leaves both out.

    Examples
    --------
    >>> from tv2dpath.datasets import add_noise, square
    >>> compare(add_noise(square(32))).no_knots[["sure", "universal"]].tolist()
    [False, True]
    """
    data, checked = checked_call(locals())
    if truth is not None:
        truth = checks.complete_matrix(aligned(truth, data.labels, "truth"), "truth", data.shape)
    table, notes = comparison(Store(data, checked), truth)
    emit(notes)
    return table


def comparison(store: Store, truth: Floats | None) -> tuple["pd.DataFrame", list[Warning]]:
    import pandas as pd

    validation, data = store.validation, store.data
    if not store.options.fixed.is_lasso:
        raise ValueError(
            "compare tunes lam_edges and lam_smooth itself, and does not support fixing them"
        )
    methods = available_rules(store.options)
    if data.terms:
        check_rule(replace(store.options, method="cv", penalty="mixed"), True)
        check_identified(data, Lattice(store, "mixed").origin)
        methods = [*CRITERIA, "cv"]
    choices = {method: rules.choose(store, method) for method in methods}
    others, left_out = penalties.rivals(store)
    choices |= others

    def errors(point: Point) -> dict[str, float]:
        if truth is None:
            return {}
        inner = decompose(point.image(data) - truth).interactions
        return {
            "mse": oracle.true_error(data, point, truth),
            "mse_interactions": float(np.mean(inner**2)),
        }

    if truth is not None:
        rivals = [] if data.terms else [oracle.choose(store, truth)]
        rivals += [Choice(choice.point, penalty=choice.penalty) for choice in choices.values()]
        choices["oracle"] = min(rivals, key=lambda choice: errors(choice.point)["mse"])
    points = [choice.point for choice in choices.values()]
    rows = []
    # The paper's penalty has its folds' fits already. Those of the others only have to predict.
    quick = store.for_scores() if data.y.size > sizes.SMALL else store
    validation.errors([point.penalty for point in points if point.penalty.is_lasso])
    for point in points:
        penalty, blend = point.penalty, validation.gammas.index(point.gamma)
        (error,), (spread,) = (store if penalty.is_lasso else quick).validated([point])
        rows.append(
            {
                "lam": penalty.knots,
                "lam_rows": penalty.rows,
                "lam_cols": penalty.cols,
                **({"gamma": point.gamma} if store.options.relax else {}),
                "n_knots": len(point.knots.flat),
                "df": round(store.degrees(point)),
                # SURE does not hold for a refit.
                "sure": store.criterion(point, "sure") if point.gamma == 1 else np.nan,
                "cv": error[blend],
                "cv_se": spread[blend],
                **errors(point),
                "gap": point.gap,
                "no_knots": penalty.is_lasso
                and penalty.knots >= store.driver.lambda_max(penalty.others),
            }
        )
    table = pd.DataFrame(rows, index=pd.Index(list(choices), name="rule"))
    columns = lambda_columns(data, [store.trial(c.penalty, c.point) for c in choices.values()])
    table = table.assign(**columns)
    table.attrs["sigma"] = store.noise.sigma
    checked = run_checks(
        Fit(data, store.settings, choices["sure"].point), store.noise, store.options
    )
    return table, left_out + notes_on(store, choices) + model_warnings(checked)
