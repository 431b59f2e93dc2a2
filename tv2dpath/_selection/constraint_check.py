"""Whether the data contradict a monotone constraint."""

import math
from dataclasses import replace

from .._model.noise import Noise
from .._path.driver import Driver
from .._path.remedies import Remedies
from .._path.results import Fit
from .scale import CLEARLY, NoiseScale
from .sigma_checks import Finding


def against_free_fit(fit: Fit, noise: Noise, remedies: Remedies) -> Finding:
    """By how much the criterion falls once the constraint is lifted, at the same lambdas.

    A constraint in the wrong direction flattens the fit, and a search then prefers large lambdas.
    So the free fit is also tried with a hundredth of them.
    """
    data, penalty, scale = fit._data, fit._point.penalty, NoiseScale.of(fit._data, noise)
    free = replace(data, structure=replace(data.structure, monotone=(0, 0)))
    driver, cells = Driver(free, fit._settings), data.n_observed
    weaker = penalty.mapped(lambda lam: lam / 100)._replace(factors=penalty.factors)
    gains = [
        (fit._point.deviance - point.deviance) / scale.unit
        - 2 * (point.degrees_of_freedom(free) - fit.df)
        for point in driver.solve_all([penalty, weaker])
    ]
    # The gain of a fit with many df varies as a chi-square does.
    limit = CLEARLY + 3 * math.sqrt(2 * cells)

    def advice() -> str:
        return (
            f"The data contradict monotone={fit.monotone}: without it the fit is far better. "
            "Check its signs, which go down the columns and along the rows as they stand."
        )

    return max(gains), limit, advice
