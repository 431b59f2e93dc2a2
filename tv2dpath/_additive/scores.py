"""Estimating a fit's deviance on new rows without another fit, and the noise level."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._maths.compiled import Floats, Ints
from .chunks import by_chunk
from .row_loss import State
from .solver import RowSolution, RowSolver
from .training import Training

# The trace estimate uses _PROBED_ROWS / rows random probes, within these limits.
_PROBED_ROWS, _FEWEST_PROBES, _MOST_PROBES = 2**17, 1, 32
_KNOT_PRICE = 0.4  # dispersions added per knot, since the formula ignores the search for knots
_MOST_BATCHES = 4096
_HEAVY = 0.9  # the quantile of the rows' information at which a row's weight is capped
_SAMPLED_ROWS = 2**15  # rows sampled to estimate the distribution of the information
_MOST_STEPS, _SETTLED = 60, 1e-3  # iteration limit and relative tolerance in `_scale`


class Score(NamedTuple):
    """An estimate of the mean deviance on new rows, as a sum over independent batches of rows."""

    parts: Floats
    shares: Floats
    """Each batch's share of the weight."""
    knot_price: float = 0.0
    """What each knot adds to the score when fits are compared."""

    @property
    def value(self) -> float:
        return float(self.parts.sum())

    @property
    def error(self) -> float:
        """The score's standard error."""
        if len(self.parts) < 2 or not math.isfinite(self.value):
            return math.nan
        deviations = self.parts - self.shares * self.value
        return math.sqrt(np.square(deviations).sum() * len(self.parts) / (len(self.parts) - 1))

    def softened(self, limit: float) -> "Score":
        """The score with parts above `limit` growing only as a square root, as in Huber's loss."""
        soft = 2 * np.sqrt(limit * np.maximum(self.parts, limit)) - limit
        return self._replace(parts=np.where((self.parts > limit) & (limit > 0), soft, self.parts))

    def less(self, other: "Score") -> "Score":
        """The paired difference of two scores, whose standard error is far below that of either."""
        with np.errstate(invalid="ignore"):
            return Score(self.parts - other.parts, self.shares)


class Scorer(Protocol):
    """A way to score the fits along a path."""

    def score(self, solver: RowSolver, solution: RowSolution) -> Score:
        """Score the fit that the solver has just found. It is called for each fit in turn."""


def batches_of(training: Training) -> Ints:
    """Each row's batch: its unit, or where there are very many, a random set of units."""
    count = training.n_units
    numbers = np.arange(count)
    if count > _MOST_BATCHES:
        numbers = np.random.default_rng(0).integers(0, _MOST_BATCHES, count).astype(np.int16)
    return numbers if training.groups is None else numbers[training.groups]


class Formula:
    """A scorer that adds an estimate of the fit's optimism to its deviance.

    With a known dispersion that is Stein's estimate, or AIC. Otherwise it is generalised
    cross-validation, at the dispersion of the units on which the knots rest.
    """

    def __init__(self, training: Training, seed: int) -> None:
        self._training, self._random = training, np.random.default_rng(seed)
        self._batches = batches_of(training)
        self._n_batches = int(self._batches.max()) + 1
        self._shares = self._by_batch(training.loss.weights)

    def score(self, solver: RowSolver, solution: RowSolution) -> Score:
        training, size = self._training, len(solution.values)
        parts = self._by_batch(solver.deviances)
        known = training.known_dispersion if training.groups is None else None
        if noise := known or training.loss.dispersion:
            charge = 2.0 * size
        else:
            noise, usual = self._dispersions(solver)
            # Knots that gather on the noisier units have that much more leverage there.
            count = training.n_units * (usual / noise if noise > usual else 1.0)
            charge = count * ((1 - size / count) ** -2 - 1) if size < count else math.inf
        return Score(
            parts + (noise and charge * noise) / len(parts), self._shares, _KNOT_PRICE * noise
        )

    def _by_batch(self, values: Floats) -> Floats:
        def sums(rows: slice) -> Any:
            return np.bincount(self._batches[rows], values[rows], self._n_batches)

        return np.asarray(sum(by_chunk(sums, len(values))))

    def _dispersions(self, solver: RowSolver) -> tuple[float, float]:
        """The dispersion of the units on which the knots rest, and that of all units.

        The first is Takeuchi's trace for each knot, from random predictors that have the fit's
        covariance.
        """
        design, active_set = solver.problem.design, solver.active_set
        _, slopes, curvatures = solver.state
        probes = int(np.clip(_PROBED_ROWS // design.n_rows, _FEWEST_PROBES, _MOST_PROBES))
        if active_set.size <= probes:
            directions = np.eye(active_set.size)
        else:
            directions = self._random.choice([-1.0, 1.0], (active_set.size, probes))
        noise = information = 0.0
        for values in active_set.whitened(directions, transposed=False).T:
            probe = design.multiply(active_set.atoms, values)
            information += np.einsum("i,i,i", curvatures, probe, probe)
            noise += _squares(self._training.by_unit(np.multiply(slopes, probe, out=probe)))
            del probe
        return noise / information, _squares(self._training.by_unit(slopes)) / curvatures.sum()


def _squares(values: Floats) -> float:
    return float(np.einsum("i,i", values, values))


def noise_of(training: Training, state: State, size: int) -> float:
    """The dispersion at a fit of `size` atoms."""
    known = training.known_dispersion or training.loss.dispersion
    return known or dispersion(state, training.loss.information(state.linear), size)


def dispersion(state: State, information: Floats, size: int) -> float:
    """The dispersion: the gradients' variance over their information, for weights that sum to 1.

    It is Pearson's statistic with each row weighed by its information, so that an event in a row of
    tiny exposure does not sway it. Row weights are capped at the quantile `_HEAVY`. The
    fit takes up each row's leverage, which is nearly all of a very heavy row's noise.
    """
    sample = information[:: -(-len(information) // _SAMPLED_ROWS)]
    scale = _scale(sample, min(size, len(information) - 1) * len(sample) / len(information))
    heavy = np.quantile(sample, _HEAVY)

    def sums(rows: slice) -> Floats:
        own = information[rows]
        shares = heavy / np.maximum(own, heavy)
        return np.array(
            [shares @ np.square(state.slopes[rows]), shares @ (own / (1 + scale * own))]
        )

    squares, left = np.sum(by_chunk(sums, len(information)), axis=0)
    return float(squares / left)


def _scale(odds: Floats, size: float) -> float:
    """The t at which the leverages, ``t odds / (1 + t odds)``, sum to `size`."""
    if not size:
        return 0.0
    scale = size / odds.sum()
    for _ in range(_MOST_STEPS):  # Newton's method, which rises to the root
        rest = 1 / (1 + scale * odds)
        shares = odds * rest
        step = (size - scale * shares.sum()) / (shares * rest).sum()
        scale += min(step, 10 * scale)
        if step < _SETTLED * scale:
            break
    return float(scale)
