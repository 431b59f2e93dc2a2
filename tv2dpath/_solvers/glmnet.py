"""The same problem handed to glmnet. The caller checks its answer with our own duality gap."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._maths.anova import decompose
from .._maths.basis import Coefficients
from .._maths.compiled import Floats
from .._maths.design import Design, dense_design, design_matrix
from .._model.penalty import Penalty
from .problem import Problem, Solution, Start

_MOST_PASSES = 3_000_000
_LEAD_IN = 0.7  # the least ratio of two successive lambdas: glmnet relies on warm starts


def import_glmstar() -> tuple[dict[str, Any], Any]:
    """Import glmstar. Returns its model classes by name, and ``FastNetControl``."""
    install = "install the 'glmnet' extra, or run: pip install glmstar"
    try:
        from glmnet.paths.fastnet import FastNetControl
        from glmnet.paths.fishnet import FishNet
        from glmnet.paths.gaussnet import GaussNet
        from glmnet.paths.lognet import LogNet
    except ImportError as error:
        if error.name == "glmnet" and isinstance(error, ModuleNotFoundError):
            raise ImportError(f"solver='glmnet' needs the glmstar package: {install}") from error
        raise ImportError(
            f"the package that imports as 'glmnet' is not a working glmstar ({error}). Uninstall "
            f"any other package of that name, such as python-glmnet, then {install}"
        ) from error
    return {model.__name__: model for model in (GaussNet, FishNet, LogNet)}, FastNetControl


class Glmnet:
    """The engine that calls glmnet on an explicit design matrix."""

    def __init__(
        self,
        problem: Problem,
        lambda_max: Callable[[Penalty], float],
        measure: Callable[[Penalty, Coefficients], Solution],
    ) -> None:
        self._problem, self._lambda_max, self._measure = problem, lambda_max, measure

    @cached_property
    def _sparse(self) -> Design:
        return design_matrix(self._problem.shape)

    def solve(self, penalty: Penalty, start: Start, patience: int | None) -> Solution:
        return self.follow(None, penalty.others, np.array([penalty.knots]))[0]

    def follow(self, last: Solution | None, others: Penalty, knots: Floats) -> list[Solution]:
        """The solutions at these decreasing penalties on knots."""
        penalties = [others.at(lam) for lam in knots.tolist()]
        problem, first = self._problem, penalties[0]
        fits, largest = [], self._lambda_max(first.others)
        if first.rows == first.cols == 0:
            from scipy.sparse import csc_matrix

            design = self._sparse
            factors = design.penalty_factors.copy()
            flat = design.knots[:, 0] * problem.shape[1] + design.knots[:, 1]
            factors[: len(flat)] = problem.penalties(flat, Penalty(1.0))
            levels = [penalty.knots for penalty in penalties]
            for mean, row in self._path(csc_matrix(design.matrix), factors, largest, levels):
                inner = Coefficients.from_entries(flat, row[: len(flat)])
                fits.append(self._with_effects(inner, mean + design.matrix @ row))
        else:
            # The sparse atoms carry main effects, so penalising those takes the centred, dense
            # ones. glmnet scales all penalties together, so each lambda is a path of its own.
            dense, flat = dense_design(problem.shape), np.arange(1, problem.y.size)
            for penalty in penalties:
                factors = problem.penalties(flat, penalty) / penalty.knots
                ((mean, row),) = self._path(dense, factors, largest, [penalty.knots])
                fits.append(Coefficients.from_entries(np.append(0, flat), np.append(mean, row)))
        found = map(self._measure, penalties, fits)
        return [Solution(*solution[:4], engine="glmnet") for solution in found]

    def _path(
        self, design: Any, factors: Floats, largest: float, levels: list[float]
    ) -> list[tuple[float, Floats]]:
        """The intercept and the coefficients at each level."""
        models, control_class = import_glmstar()
        problem = self._problem
        steps, wanted = [max(largest, levels[0] / _LEAD_IN)], []
        for level in levels:
            while steps[-1] * _LEAD_IN > level * (1 + 1e-9):
                steps.append(steps[-1] * _LEAD_IN)
            wanted.append(len(steps))
            steps.append(level)
        weights = problem.weigh(np.ones(problem.shape)).ravel()
        # The gap is of first order in coordinate descent's error; `thresh` bounds its square.
        threshold = max(1e-3 * (problem.accuracy.tol * levels[-1] / largest) ** 2, 1e-28)
        model = models[str(problem.loss.glmnet_model)](
            # glmnet divides the loss by the total weight, and the penalty factors by their mean.
            lambda_values=np.array(steps) * factors.mean() / weights.sum(),
            penalty_factor=factors / factors.mean(),
            standardize=False,
            response_id="y",
            weight_id="w",
            offset_id=None if problem.offset is None else "offset",
            control=control_class(thresh=threshold, fdev=0.0, devmax=1.0, maxit=_MOST_PASSES),
        )
        import pandas as pd

        columns = {"y": problem.y.ravel(), "w": weights}
        if problem.offset is not None:
            columns["offset"] = problem.offset.ravel()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a path cut short shows in the gaps
            model.fit(design, pd.DataFrame(columns))
        reached = np.minimum(wanted, len(model.coefs_) - 1)
        return list(zip(model.intercepts_[reached], model.coefs_[reached], strict=True))

    def _with_effects(self, knots: Coefficients, linear: Floats) -> Coefficients:
        """Add the unpenalised effects that go with these knots, in glmnet's linear predictor."""
        if self._problem.weights is None:
            return knots
        mean, down, across, _ = decompose(linear.reshape(self._problem.shape))
        return knots.joined(Coefficients.from_margins(mean, np.diff(down), np.diff(across)))
