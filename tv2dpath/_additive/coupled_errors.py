"""The knots' covariance where one row's loss depends on several predictions."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from .._maths.compiled import Floats, Ints
from .knot_design import KnotDesign
from .scores import batches_of
from .solver import RowSolution
from .survival.loss import CoxLoss
from .ties import Ties
from .training import Training
from .uncertainty import Errors

_RIDGE = 1e-9  # relative to the total information. It keeps the matrix positive definite
# How far knots that the data cannot tell apart may differ, as a multiple of the fit's range.
_WIDEST = 2.0
_FIXED = 1e-24  # the variance given to the constant, on which the loss does not depend


class JointErrors(NamedTuple):
    """The joint covariance of all knots.

    The first knot is a constant on which the loss does not depend, and has no error.
    """

    covariance: Floats
    shrinkage: Floats
    df: float

    @classmethod
    def of(cls, training: Training, ties: Ties, solution: RowSolution) -> "JointErrors":
        """Estimate the covariance, by the sandwich formula if there are groups or sampling weights.

        In every direction it is at least the model-based covariance that would hold if every row
        were as precise as the row of least weight.
        """
        state, size = training.problem.state(solution), ties.size
        design = KnotDesign(training.problem.design, ties, np.zeros(len(ties.knots)))
        noise = training.known_dispersion or float(training.loss.weights.min())
        covariance, shrinkage, df = _FIXED * np.eye(size), np.zeros(size), math.inf
        if size == 1:
            return cls(covariance, shrinkage, df)
        information, scores = information_of(training, design, state.linear)
        is_held = ~training.are_free(ties.atoms)[ties.leaders][1:]
        ridge = (
            _RIDGE * state.curvatures.sum()
            + is_held * noise / (_WIDEST * (np.ptp(state.linear) + 1)) ** 2
        )
        cholesky = cho_factor(information + np.diag(ridge), lower=True)
        middle = noise * np.eye(size - 1)
        if scores is not None:
            df = max(training.n_units - 1.0, 1.0)
            whitened = solve_triangular(cholesky[0], scores, lower=True)
            excess, directions = np.linalg.eigh((1 + 1 / df) * whitened @ whitened.T - middle)
            middle += (directions * np.maximum(excess, 0.0)) @ directions.T
        inverse = solve_triangular(cholesky[0], np.eye(size - 1), lower=True)
        covariance[1:, 1:] = inverse.T @ middle @ inverse
        shrinkage[1:] = cho_solve(cholesky, design.correlations(state.slopes)[1:])
        return cls(covariance, shrinkage, df)

    def in_place_of(self, errors: Errors, knots: Ints) -> Errors:
        """`errors` with the marginal covariance of these knots, which allows for the others."""
        covariance = self.covariance[np.ix_(knots, knots)]
        upper = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
        root = solve_triangular(upper, np.eye(len(knots))).astype(np.float32)
        return errors._replace(root=root, scale=1.0, shrinkage=self.shrinkage[knots], df=self.df)


def information_of(training: Training, design: KnotDesign, linear: Floats) -> tuple[Floats, Any]:
    """The Hessian of all knots but the first, and their gradients by batch of rows.

    The gradients have shape (knots, batches). They are None unless a sandwich estimate is needed.
    """
    loss, knots = training.loss, design.knots
    state, size = loss.state(linear), len(knots.first)
    is_sampled = np.ptp(training.weights) > 0 and not training.known_dispersion
    has_sandwich = training.groups is not None or is_sampled
    is_cox, batches = isinstance(loss, CoxLoss), batches_of(training)
    hessian = (
        np.zeros((size, size)) if is_cox else design.gram(state.curvatures).products(knots, size)
    )
    scores: list[Any] = []
    for k in range(1, size) if is_cox or has_sandwich else ():
        column = design.multiply(knots.only([k]), np.ones(1))
        if isinstance(loss, CoxLoss):
            slopes, curved = loss.scores(linear, column)
            hessian[k] = design.correlations(curved)
        else:
            slopes = (column * state.slopes).reshape(training.n_labels, -1).sum(axis=0)
        scores.append(np.bincount(batches, slopes) if has_sandwich else [])
    return hessian[1:, 1:], np.array(scores) if has_sandwich else None
