"""Screening of pairs: the search uses only the likely ones, and its result is checked on all."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._maths.compiled import Floats, Ints
from .._solvers import progress
from .choice import Candidate, choose
from .features import AUTO_PAIR_BINS
from .levels import has_many_levels
from .path import is_searched_roughly
from .solver import RowSolution, RowSolver
from .step_design import in_order
from .steps import Atoms, Steps
from .training import Training

MOST_PAIRS = 1000
"""The largest number of pairs that a search scans repeatedly. More are screened first."""
_MOST_WORK = 2e10  # the budget of additions for the screens of all folds together
_WORK_PER_CELL, _FEWEST_BINS = 4, 4


def with_likely_pairs(candidate: Candidate, seed: int, last: float | None) -> Candidate:
    """The candidate with only the pairs that come closest to entering a fit without pairs.

    Each fold screens its own rows. Otherwise its held-out rows would choose its pairs, and
    noise would look like signal. `last` is as in `choose`.
    """
    training = candidate.training
    if len(training.pairs) <= MOST_PAIRS:
        return candidate
    many = [j for j, feature in enumerate(training.features, 1) if has_many_levels(feature)]
    alone = candidate.changed(lambda own: replace(own, pairs=own.pairs[:0]).without(many))
    pairs = in_order(training.pairs, len(training.features))
    narrow = partial(_narrowed, pairs=pairs, bins=_affordable_bins(candidate))
    found = choose(alone, seed, last).adapted(candidate, narrow)
    return found._replace(training=replace(found.training, allowed_pairs=pairs))


def _affordable_bins(candidate: Candidate) -> int | None:
    """The bins per feature that the screens can afford. None means all that pairs use."""
    training, count = candidate.training, len(candidate.folds) + 1
    cells = (_MOST_WORK / (count * len(training.pairs)) - len(training.y)) / _WORK_PER_CELL
    if count == 1 or max(cells, len(training.y)) >= AUTO_PAIR_BINS**2:
        return None
    return int(max(cells, len(training.y) / _WORK_PER_CELL, _FEWEST_BINS**2) ** 0.5)


def _narrowed(
    training: Training, pilot: Training, fit: RowSolution, pairs: Ints, bins: int | None
) -> Training:
    """The training data with only the likeliest pairs, plus all unpenalised pairs."""
    coarse = training if bins is None else training.with_steps(_thinned(training.steps, bins))
    ratios = _ratios(replace(coarse, pairs=pairs), pilot.problem.state(fit).slopes)
    progress.advance()
    free = [key for key, price in training.prices.items() if len(key) == 2 and not price]
    likely = pairs[np.argpartition(-ratios, min(MOST_PAIRS, len(ratios) - 1))[:MOST_PAIRS]]
    kept = np.vstack([likely, np.array(free, np.int64).reshape(-1, 2)])
    return replace(training, pairs=in_order(kept, len(training.features)))


def _ratios(training: Training, slopes: Floats) -> Floats:
    """For each pair, the lambda below which it would enter a fit that has these slopes."""
    design = training.design_at(training.rows)
    terms = np.arange(design.n_features, design.n_terms)
    worst = design.correlate(slopes, terms, Atoms.intercept(), np.inf).worst
    return np.asarray(worst.reshape(training.n_labels, -1).max(axis=0))


def _thinned(steps: Steps, bins: int) -> Steps:
    """The steps with fewer, evenly spaced cuts for pairs. Unordered levels are all kept."""
    (cuts,) = (np.isfinite(steps.pair_factor) & steps.ordered).nonzero()
    owners = steps.owner[cuts]
    ranks, counts = np.arange(len(cuts)) - owners.searchsorted(owners), np.bincount(owners)[owners]
    is_kept = (ranks + 1) * bins // (counts + 1) > ranks * bins // (counts + 1)
    factor = steps.pair_factor.copy()
    factor[cuts[~is_kept]] = np.inf
    return steps._replace(pair_factor=factor)


def with_pairs_of(training: Training, fit: RowSolution) -> Training:
    """The training data with only this fit's pairs, if it has more than `MOST_PAIRS`."""
    if len(training.pairs) <= MOST_PAIRS:
        return training
    owners = training.owners(fit.atoms)
    return replace(training, pairs=in_order(owners[owners[:, 1] > 0], len(training.features)))


def may_lack_certificate(training: Training) -> bool:
    """Whether a fit on its path may be rough, or may be certified for only some of the pairs."""
    return len(training.pairs) > MOST_PAIRS or is_searched_roughly(training)


def certified(training: Training, fit: RowSolution) -> RowSolution:
    """The fit, solved to the tolerance over all the training's pairs."""
    if not (fit.lam and may_lack_certificate(training)):
        return fit
    solver = RowSolver(training.problem, training.recipe.tol, fit)
    if (gap := solver.gap(fit.lam)) <= training.recipe.tol:
        return fit._replace(gap=gap)
    return solver.solve(fit.lam)
