"""How far the predictor may lie from the truth.

Three errors count: the noise in the knots' values, the penalty's shrinkage, and what the knots
cannot show: a jump may lie beside its place, and an effect may be too small to enter.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .._maths.compiled import Floats
from .factor import Factor
from .features import Feature
from .gram import Gram
from .scores import dispersion
from .solver import Problem, Solution, State, row_chunks
from .terms import Term

_MISPLACED = 0.1  # the chance that a bin has the value of its neighbour on one side


class Uncertainty:
    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        features: Sequence[Feature],
        terms: Sequence[Term],
        spreads: Sequence[float],
        known: float | None,
        total_weight: float,
    ) -> None:
        """`spreads` are the terms' standard deviations. The dispersion may be `known`."""
        design, loss, _, weights = problem
        self._steps = design.steps
        self._atoms, values = design.steps.plain(solution.atoms, solution.values)
        state = State.at(problem, design.predictor(solution.atoms, solution.values))
        information = weights * loss.information(state.linear)
        least = (loss.default_sigma or 0.0) ** 2 / total_weight
        self.dispersion = known or max(dispersion(state, information, len(values)), least)
        self._df = np.inf if known or least else max(design.n_rows - len(values), 1)
        self._factor = Factor(Gram(design, information), self._atoms, values)
        knots = self._atoms.only(slice(1, None))
        scanned = np.union1d(np.arange(design.n_features), design.term_of(knots))
        review = design.review(state.slopes, scanned, knots, np.inf)
        # The variance of a step at a median, that is just too small to enter.
        self._hidden = 2 * (review.worst.max() / information.sum()) ** 2
        self._pull = self._factor.whitened(np.append(0.0, review.correlations))
        self._unresolved = {
            term.owners: self._unresolved_in(term, spread, features, design.codes, information)
            for term, spread in zip(terms, spreads, strict=True)
            if term.n_knots
        }

    def margins(self, codes: Any, level: float, owner: int | None = None) -> tuple[Floats, Floats]:
        """From the predictor to the ends of its intervals; or from one feature's main effect."""
        variances, shifts = np.zeros((2, codes.shape[1]))
        first, second, _ = self._atoms
        counted = np.ones(len(first))
        if owner is not None:
            counted *= (self._steps.owner[first] == owner) & (second == 0)
        for rows in row_chunks(len(shifts), len(first)):
            columns = self._steps.columns(self._atoms, codes[:, rows]) * counted[:, None]
            whitened = self._factor.whitened(columns)
            variances[rows] = self.dispersion * np.einsum("ij,ij->j", whitened, whitened)
            shifts[rows] = self._pull @ whitened
        variances += self._hidden
        for owners, term in self._unresolved.items():
            if owner is None or owners == (owner,):
                variances += term.at(codes)
        reach = stdtrit(self._df, (1 + level) / 2) * np.sqrt(variances)
        return np.minimum(shifts, 0.0) - reach, np.maximum(shifts, 0.0) + reach

    def _unresolved_in(
        self,
        term: Term,
        spread: float,
        features: Sequence[Feature],
        codes: Any,
        information: Floats,
    ) -> Term:
        """The variance, by bin, of what the term's knots cannot show."""
        table, members = term.by_bin(), [features[owner - 1] for owner in term.owners]
        variances = np.zeros(table.shape)
        for axis, feature in enumerate(members):
            own, values = np.moveaxis(variances, axis, 0), np.moveaxis(table, axis, 0)
            if feature.axis is not None and not feature.axis.is_exact:
                count = feature.n_values
                reach = -(-count // feature.pair_bins) if len(members) == 2 else 1
                for way in (-reach, reach):
                    beside = np.clip(np.arange(count) + way, 0, count - 1)
                    own[:count] += _MISPLACED * (values[beside] - values[:count]) ** 2
            elif len(members) == 1 and not feature.is_ordered:
                told = np.bincount(codes[term.owners[0]], information, len(own))
                is_idle = np.bincount(term.bands[0])[term.bands[0]] > 1
                own += is_idle * spread**2 * self.dispersion / (self.dispersion + told * spread**2)
            own[-1] = spread**2
        return Term(term.owners, tuple(map(np.arange, table.shape)), variances, term.n_knots)
