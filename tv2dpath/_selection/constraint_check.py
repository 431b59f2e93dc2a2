"""Whether the data contradict a monotone constraint."""

import math
from dataclasses import replace

from .._input.remedies import Remedies
from .._model.noise import Noise
from .._path.point import Point
from .._results.fits import Fit
from .scale import CLEARLY
from .scores import robust_errors
from .sigma_checks import Finding
from .store import Store


def against_free_fit(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    """By how much the criterion falls once the constraint is lifted, at the same lambdas.

    A constraint in the wrong direction flattens the fit, and a search then prefers large lambdas.
    So the free fit is also tried with a hundredth of them.
    """
    data, penalty, cells = fit._data, fit._point.penalty, fit._data.n_observed
    store = Store(
        replace(data, structure=replace(data.structure, monotone=(0, 0))), remedies.options
    )
    store.noise = noise
    weaker = penalty.mapped(lambda lam: lam / 100)._replace(ridges=penalty.ridges)

    def criterion(point: Point, df: float) -> float:
        error = sum(robust_errors(store, point)) if data.loss.is_robust else point.deviance
        return error / store.scale.unit + 2 * df

    free = store.driver.solve_all([penalty, weaker])
    least = min(criterion(point, store.driver.degrees_of_freedom(point)) for point in free)
    # The gain of a fit with many df varies as a chi-square does.
    limit = CLEARLY + 3 * math.sqrt(2 * cells)

    def advice() -> str:
        is_short = all(isinstance(signs, int) for signs in fit.monotone) and not data.is_series
        given = f"={fit.monotone}" if is_short else ""
        return (
            f"The data contradict monotone{given}: without it the fit is far better. "
            "Check its signs, which go down the columns and along the rows as they stand."
        )

    return criterion(fit._point, fit.df) - least, limit, advice
