"""Cross-validation: fits with some cells held out, and their errors on those cells."""

from typing import NamedTuple

import numpy as np

from .._input.data import Data, Settings
from .._maths.compiled import Floats, Ints, Mask
from .._model.losses.base import Loss
from .._model.options import Options
from .._model.penalty import MAIN_EFFECTS, Penalty
from .._path.convergence import convergence_warnings
from .._path.driver import Driver
from .._path.point import Point
from .._solvers.problem import Accuracy
from .._solvers.warm_start import ByPenalty
from .fold_labels import Folds
from .main_effects import Margin, partial_residuals
from .tasks import run_tasks

GAMMAS = (1.0, 0.75, 0.5, 0.25, 0.0)
# The least count predicted for a held-out cell, or this share of the mean if less.
_LEAST_COUNT = 1e-3


class _HeldOut(NamedTuple):
    """One fold's held-out cells, with what is needed to score predictions of them."""

    cells: Ints
    loss: Loss
    target: Floats
    shares: Floats
    """Each cell's prior weight, over the weight of all."""
    least: Floats
    """For counts, how near a prediction may come to a limit."""

    @classmethod
    def of(cls, data: Data, mask: Mask) -> "_HeldOut":
        shares = data.prior_weights[mask] / data.relative_weights()[mask].sum()
        # A line whose only count is held out gets a rate of 0, whose deviance is infinite.
        least = np.minimum(
            _LEAST_COUNT / data.prior_weights[mask], _LEAST_COUNT * data.target.mean()
        )
        return cls(np.flatnonzero(mask), data.loss.of_cells(mask), data.target[mask], shares, least)

    def errors(self, linear: Floats) -> Floats:
        scored = self.loss.scored(self.target, self.loss.off_limits(linear, self.least))
        return np.asarray((self.shares * scored).sum(axis=1))


class _FoldFit(NamedTuple):
    """A fit to one fold's training cells, with its held-out errors."""

    point: Point
    errors: Floats
    """The weighted mean deviance on the held-out cells, for each blend."""


def _fit_fold(
    training: Data,
    settings: Settings,
    held_out: _HeldOut,
    penalties: list[Penalty],
    starts: list[Point],
    gammas: tuple[float, ...],
    accuracy: Accuracy,
) -> list[_FoldFit]:
    """Fit one fold. This depends on its arguments alone, so any worker can run or rerun it."""
    cells = held_out.cells
    driver = Driver(training, settings, accuracy)
    driver.remember(starts)
    fits = []
    for point in driver.solve_all(penalties):
        fitted = refitted = point.linear(training.shape).ravel()[cells]
        if len(gammas) > 1 and point.penalty.is_lasso:
            refit = driver.refit(point)
            refitted = refit.linear(training.shape).ravel()[cells]
            point = point._replace(converged=refit.converged)
        blends = refitted + np.array(gammas)[:, None] * (fitted - refitted)
        fits.append(_FoldFit(point, held_out.errors(blends)))
    return fits


class CrossValidation:
    """The folds, and every fit made on them so far.

    A fold's fits see only its training cells, and start only from that fold's other fits.
    """

    def __init__(
        self, data: Data, settings: Settings, accuracy: Accuracy, folds: Folds, options: Options
    ) -> None:
        self.labels = folds.labels.squeeze(0) if options.repeats == 1 else folds.labels
        self.gammas = GAMMAS if options.relax else GAMMAS[:1]
        self._data, self._settings, self._n_jobs = data, settings, options.n_jobs
        self._accuracy = accuracy
        self._weights = data.relative_weights()
        self._masks: list[Mask] = folds.held_out()
        self._training = [data.without(folds.left_out(mask)) for mask in self._masks]
        self._held_out = [_HeldOut.of(data, mask) for mask in self._masks]
        weight = np.array([self._weights[mask].sum() for mask in self._masks])
        self._shares, self._repeats = weight / weight.sum(), options.repeats
        self._fits: ByPenalty[tuple[_FoldFit, ...]] = ByPenalty()

    def errors(self, penalties: list[Penalty]) -> tuple[Floats, Floats]:
        """The mean error and its standard error over the folds, by penalty and blend.

        Repeats steady both, but bring no new data, so they do not shrink the standard error.
        """
        self._fit([penalty for penalty in penalties if penalty not in self._fits])
        errors = np.array([[fit.errors for fit in self._fits[penalty]] for penalty in penalties])
        mean = np.einsum("pfg,f->pg", errors, self._shares)
        by_repeat = errors.reshape(len(errors), self._repeats, -1, len(self.gammas))
        shares = self._repeats * self._shares.reshape(self._repeats, -1)
        centres = np.einsum("prfg,rf->prg", by_repeat, shares)[:, :, None]
        variance = np.einsum(
            "pfg,f->pg", (by_repeat - centres).reshape(errors.shape) ** 2, self._shares
        )
        return mean, np.sqrt(variance / (len(self._shares) / self._repeats - 1))

    def margins(self, pilot: Penalty) -> dict[str, list[tuple[Margin, Margin]]]:
        """By side and fold, a main effect as the training cells and the held-out cells show it."""
        self.errors([pilot])
        sides: dict[str, list[tuple[Margin, Margin]]] = {side: [] for side in MAIN_EFFECTS}
        for fit, training, mask in zip(self._fits[pilot], self._training, self._masks, strict=True):
            partials, weights = partial_residuals(self._data, fit.point, self._data.target)
            weights *= self._data.prior_weights
            kept = ~np.isnan(training.y)
            total = float(self._weights[kept].sum())
            for axis, side in enumerate(MAIN_EFFECTS):
                seen, held = (
                    Margin.of(partials[axis], weights * c, axis, total) for c in (kept, mask)
                )
                sides[side].append((seen, held))
        return sides

    def notes(self, penalties: list[Penalty]) -> list[Warning]:
        points = (fit.point for penalty in penalties for fit in self._fits[penalty])
        return convergence_warnings(points, self._accuracy.tol, "cross-validation fit")

    def _fit(self, penalties: list[Penalty]) -> None:
        if not (penalties := sorted(set(penalties))):
            return
        near = sorted({known for penalty in penalties for known in self._fits.nearest(penalty, 2)})
        tasks = []
        for fold, (training, held) in enumerate(zip(self._training, self._held_out, strict=True)):
            starts = [self._fits[known][fold].point for known in near]
            tasks.append(
                (training, self._settings, held, penalties, starts, self.gammas, self._accuracy)
            )
        folds = run_tasks(_fit_fold, tasks, self._n_jobs, self._data.y.size)
        for penalty, fits in zip(penalties, zip(*folds, strict=True), strict=True):
            self._fits[penalty] = fits
