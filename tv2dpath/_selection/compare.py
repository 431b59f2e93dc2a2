"""Every rule for lambda, side by side."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.checking import checked_call
from .._input.support import available_rules, check_rule
from .._maths import checks
from .._maths.anova import decompose
from .._maths.compiled import Floats
from .._model import sizes
from .._model.options import Options
from .._model.penalty import ALONG
from .._path.convergence import emit
from .._path.onset import differences_of
from .._path.point import Point
from .._results.changes import count_knots
from .._results.fits import Fit
from . import rules
from .choice import Choice, possible_penalties, side_by_side
from .model_checks import model_warnings, run_checks
from .outcome import lambda_columns, notes_on
from .rules import oracle
from .scores import score, trial_of
from .store import Store, shared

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
) -> "pd.DataFrame":
    """Compare the choices of all the rules, on shared fits and one set of folds.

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
    penalty_factors, spacing, monotone, standardize, tol, solver, offset, wrap
        As in `fit`.
    along, lam
        As in `select`. That lambda is then the first column, and no other penalty gets a row.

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
        truth = checks.complete_matrix(data.laid_out(truth, "truth"), "truth", data.shape)
    table, notes = comparison(Store(data, checked), truth)
    emit(notes)
    return table


def comparison(store: Store, truth: Floats | None) -> tuple["pd.DataFrame", list[Warning]]:
    import pandas as pd

    data, choices = store.data, _choices(store)
    others, left_out = rivals(store)
    rows = {rule: (choice.penalty, choice.point) for rule, choice in (choices | others).items()}
    if truth is not None:
        name = choices["sure"].penalty
        found = [] if data.is_tuned_jointly else [(name, oracle.choose(store, truth))]
        found += rows.values()
        rows["oracle"] = min(found, key=lambda row: oracle.true_error(data, row[1], truth))
    # The folds fit all rows of the paper's penalty in one batch. The others only have to predict.
    if lassos := [point.penalty for _, point in rows.values() if point.penalty.is_lasso]:
        store.validation.errors(lassos)
    is_along_lam = store.settings.along == "lam"
    quick = store.rough() if data.y.size > sizes.SMALL and is_along_lam else store
    cells = [_row(store, quick, point, truth) for _, point in rows.values()]
    table = pd.DataFrame(cells, index=pd.Index(list(rows), name="rule"))
    if store.options.along != "lam":
        own = [point.penalty.lambda_of(ALONG[store.options.along]) for _, point in rows.values()]
        table = table.drop(columns=store.options.along, errors="ignore")
        table.insert(0, store.options.along, own)
    table = table.assign(**lambda_columns(data, [(name, p.penalty) for name, p in rows.values()]))
    table.attrs["sigma"] = store.noise.sigma
    fit = Fit(data, store.settings, choices["sure"].point)
    notes = [*left_out, *notes_on(store, choices | others), *store.validation.notes(lassos)]
    return table, notes + model_warnings(run_checks(fit, store.noise, store.options))


def _choices(store: Store) -> dict[str, Choice]:
    """Each available rule's choice under the paper's penalty."""
    if not store.options.fixed.is_lasso and store.options.along == "lam":
        raise ValueError(
            "compare tunes lam_edges and lam_smooth itself, and does not support fixing them"
        )
    check_rule(replace(store.options, method="cv", penalty="mixed"), store.data)
    methods = available_rules(replace(store.options, penalty="mixed"), store.data)
    return {method: rules.choose(store, method) for method in methods}


@shared
def rivals(store: Store) -> tuple[dict[str, Choice], list[Warning]]:
    """SURE's choice under each penalty but the paper's, and a warning for each that is left out."""
    if store.options.along != "lam":
        return {}, []
    names, left_out = possible_penalties(store, store.options.penalty, "compare")
    names = [
        name for name in names if name != "mixed" and (name != "edges" or not store.data.is_series)
    ]
    return dict(zip(names, side_by_side(store, _by_sure, names), strict=True)), left_out


def _by_sure(store: Store, name: str) -> Choice:
    return rules.choose(store, "sure", name)


def _row(store: Store, quick: Store, point: Point, truth: Floats | None) -> dict[str, Any]:
    data, penalty = store.data, point.penalty
    folds = (store if penalty.is_lasso else quick).validation
    (error,), (spread,) = folds.errors([penalty])
    blend = folds.gammas.index(point.gamma)
    trial = trial_of(store, point if point.gamma == 1 else store.driver.solve(penalty))
    row = {
        "lam": data.shown_penalty(penalty).knots,
        "lam_rows": data.shown_penalty(penalty).rows,
        "lam_cols": penalty.cols,
        **({"gamma": point.gamma} if store.options.relax else {}),
        "n_knots": count_knots(data, point),
        "df": round(trial.df),
        # SURE does not hold for a refit.
        "sure": score(store, trial._replace(cv=error[0]), "sure") if point.gamma == 1 else np.nan,
        "cv": error[blend],
        "cv_se": spread[blend],
    }
    if truth is not None:
        row["mse"] = oracle.true_error(data, point, truth)
        row["mse_interactions"] = np.mean(decompose(point.image(data) - truth).interactions ** 2)
    if store.settings.along != "lam":
        is_flat = not differences_of(data, point, ALONG[store.settings.along]).any()
        return row | {"gap": point.gap, "no_knots": is_flat}
    no_knots = (
        penalty.is_lasso
        and not row["n_knots"]
        and penalty.knots >= store.driver.lambda_max(penalty.others)
    )
    return row | {"gap": point.gap, "no_knots": no_knots}
