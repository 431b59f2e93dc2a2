"""The noise level that sets the cutoff of Huber's loss, from the residuals of successive fits."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._maths.compiled import Floats
from .._model.losses.measurements import CUTOFF
from .choice import Candidate, ChosenFit
from .training import Training

_GAUSSIAN_MEDIAN = 0.6745  # the median absolute value of standard Gaussian noise
_MOST_FITS, _SETTLED = 6, 0.8  # refit while sigma falls below _SETTLED times its last value
_FAINTEST = 1e-2  # least sigma over the first estimate: a nearly linear loss makes fits slow
_LOWER = 1.0, 0.7, 0.5, 0.35  # the cutoffs to try, as multiples of the usual one
_WORTHWHILE = 1.04  # the factor by which each step down must lower the variance


def first_sigma(training: Training) -> float:
    """A first estimate of sigma, from residuals about the median. They still hold every effect."""
    offset = 0.0 if training.rows.offset is None else training.rows.offset
    return _sigma_of(training.y - offset - training.centre, training.weights)


def with_robust_sigma(candidate: Candidate, search: Callable[[Candidate], ChosenFit]) -> ChosenFit:
    """Search again for as long as the residuals show a clearly lower noise level."""
    choice, first = search(candidate), candidate.training.robust_sigma or 0.0
    for _ in range(_MOST_FITS - 1):
        sigma = max(_most_precise(*_residuals(choice)), _FAINTEST * first)
        if sigma >= _SETTLED * (candidate.training.robust_sigma or 0.0):
            break
        choice = search(candidate := candidate.changed(partial(replace, robust_sigma=sigma)))
    return choice


def _residuals(choice: ChosenFit) -> tuple[Floats, Floats]:
    """The residuals and their weights. With folds they are held out, as a close fit hides noise."""
    whole, folds = choice.candidate
    if not folds:
        return whole.loss.y - whole.problem.state(choice.solution).linear, whole.weights
    residuals = []
    for (own, rows, _), fit in zip(folds, choice.fold_fits, strict=True):
        fitted = own.design_at(whole.rows.only(rows)).multiply(fit.atoms, fit.values)
        residuals.append(whole.loss.y[rows] + (whole.centre - own.centre) - fitted)
    return np.concatenate(residuals), np.concatenate([fold.weights for fold in folds])


def _most_precise(residuals: Floats, weights: Floats) -> float:
    """The residuals' sigma, or less if their tails are so long that a lower cutoff is better.

    An estimate's variance is the mean squared gradient over the squared share inside the cutoff.
    """
    sigmas = _sigma_of(residuals, weights) * np.array(_LOWER)
    sizes = np.abs(residuals) * np.sqrt(weights)
    variances = [
        np.mean(np.minimum(sizes, cutoff) ** 2) / max(np.mean(sizes <= cutoff), 1e-9) ** 2
        for cutoff in CUTOFF * sigmas
    ]
    return float(sigmas[np.argmin(variances * _WORTHWHILE ** np.arange(len(sigmas)))])


def _sigma_of(residuals: Floats, weights: Floats) -> float:
    """Sigma from the median absolute residual, or from the nonzero residuals if most are 0."""
    sizes = np.abs(residuals) * np.sqrt(weights)
    middle = np.median(sizes) or (np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
    return float(middle / _GAUSSIAN_MEDIAN)
