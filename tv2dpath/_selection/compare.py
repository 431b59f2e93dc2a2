"""Every rule for lambda, side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._maths import checks
from .._maths.anova import decompose
from .._maths.compiled import Floats
from .._path.data import Data, aligned
from .._path.point import Point
from .._path.results import emit
from .options import METHODS, Options
from .select import notes_on
from .tuner import Choice, Tuner

if TYPE_CHECKING:
    import pandas as pd


def compare(y: Any, truth: Any = None, *, weights: Any = None, **options: Any) -> "pd.DataFrame":
    """What every rule chooses, on shared fits and one set of folds. Options are as in `select`.

    Returns
    -------
    DataFrame
        Indexed by rule, with `lam`, `lam_rows`, `lam_cols`, `n_knots`, `df`, `sure`, `cv`, `cv_se`
        and `gap`. `no_knots` flags a lambda at or above `lambda_max`. With `truth` there are
        also `mse`, `mse_interactions`, and an ``oracle`` row for the least `mse` found.
        ``relax=True`` applies to the two cross-validation rows, and adds `gamma`.

    Examples
    --------
    >>> from tv2dpath.datasets import add_noise, square
    >>> compare(add_noise(square(32))).no_knots[["sure", "universal"]].tolist()
    [False, True]
    """
    data = Data.checked(y, weights)
    if truth is not None:
        truth = checks.complete_matrix(aligned(truth, data.labels, "truth"), "truth", data.shape)
    table, notes = comparison(Tuner(data, Options.checked(data, **options)), truth)
    emit(notes)
    return table


def comparison(tuner: Tuner, truth: Floats | None) -> tuple["pd.DataFrame", list[Warning]]:
    import pandas as pd

    validation, shape = tuner.validation, tuner.data.shape
    choices = {method: tuner.choose(method) for method in METHODS}

    def errors(point: Point) -> dict[str, float]:
        if truth is None:
            return {}
        miss = point.image(shape) - truth
        inner = decompose(miss).interactions
        return {"mse": float(np.mean(miss**2)), "mse_interactions": float(np.mean(inner**2))}

    if truth is not None:
        rivals = [tuner.oracle(truth), *(Choice(choice.point) for choice in choices.values())]
        choices["oracle"] = min(rivals, key=lambda choice: errors(choice.point)["mse"])
    points = [choice.point for choice in choices.values()]
    rows = []
    curves = validation.errors([point.penalty for point in points])
    for point, error, spread in zip(points, *curves, strict=True):
        (lam, *mains), blend = point.penalty, validation.gammas.index(point.gamma)
        rows.append(
            {
                "lam": lam,
                "lam_rows": mains[0],
                "lam_cols": mains[1],
                **({"gamma": point.gamma} if tuner.options.relax else {}),
                "n_knots": len(point.knots.flat),
                "df": tuner.degrees(point),
                # SURE does not hold for a refit.
                "sure": tuner.criterion(point) if point.gamma == 1 else np.nan,
                "cv": error[blend],
                "cv_se": spread[blend],
                **errors(point),
                "gap": point.gap,
                "no_knots": lam >= tuner.driver.lambda_max(*mains),
            }
        )
    table = pd.DataFrame(rows, index=pd.Index(list(choices), name="rule"))
    table.attrs["sigma"] = tuner.sigma
    return table, notes_on(tuner, choices)
