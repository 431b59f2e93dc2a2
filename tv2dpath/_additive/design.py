"""The design matrix, which is never formed. The solver uses it through a few operations."""

from collections.abc import Mapping

import numpy as np

from .._maths.compiled import Floats, Ints
from .basis import Basis, Binned
from .gram import Gram
from .ramp_design import ramps_at
from .ramp_gram import MixedGram
from .step_design import Peaks, Review, StepDesign
from .steps import Atoms

Prices = Mapping[tuple[int, ...], float]
"""Each term's penalty factor, keyed by its sorted features. It is 1 for the terms not listed."""


class RowDesign:
    """The design matrix of steps, pairs and ramps at a set of rows.

    Terms are numbered: first each feature's main effect, and then the pairs that are allowed. In
    every list of atoms, the first is the intercept.
    """

    def __init__(self, basis: Basis, rows: Binned, pairs: Ints, prices: Prices) -> None:
        self._basis, self.n_rows, self.n_features = basis, rows.n_rows, len(basis.features)
        self._first_ramp = len(basis.steps.owner)
        self._has_steps = len(pairs) > 0 or bool(np.isfinite(basis.steps.penalty_factor[1:]).any())
        self._codes = rows.codes if self._has_steps else np.zeros((1, self.n_rows), np.uint16)
        steps = basis.steps if self._has_steps else basis.steps.laid_out((), ())
        self._steps, self._ramps = StepDesign(steps, self._codes, pairs), None
        if np.isfinite(basis.ramps.penalty_factor).any():
            self._ramps = ramps_at(basis.ramps, rows.values)
        self._pairs = self._steps.pairs
        self.n_terms = self.n_features + len(self._pairs)
        self._prices = np.ones(self.n_terms)
        pair_keys = self._pairs @ [self.n_features + 1, 1] if prices else np.zeros(0)
        for owners, price in prices.items():
            if len(owners) == 1:
                self._prices[owners[0] - 1] = price
                continue
            place = pair_keys.searchsorted(key := owners[0] * (self.n_features + 1) + owners[1])
            if key in pair_keys[place : place + 1]:
                self._prices[self.n_features + place] = price
        # An unpenalised term's atoms are all active already, so none may enter.
        self._bars = np.where(self._prices > 0, self._prices, np.inf)

    def multiply(self, atoms: Atoms, values: Floats) -> Floats:
        """The sum of the atoms times their values, at each row."""
        if self._ramps is None:
            return self._steps.multiply(atoms, values)
        is_ramp = atoms.first >= self._first_ramp
        if self._has_steps:
            out = self._steps.multiply(atoms.only(~is_ramp), values[~is_ramp])
        else:
            out = np.full(self.n_rows, values[0])
        self._ramps.multiply(atoms.first[is_ramp] - self._first_ramp, values[is_ramp], out)
        return out

    def correlate(self, residuals: Floats, terms: Ints, atoms: Atoms, least: float) -> Review:
        """Scan `terms` for ratios of a correlation to a penalty factor above `least`.

        `terms` must be increasing, and include the terms of `atoms`. It must include either all the
        main effects or none.
        """
        bars, is_ramp = self._bars[terms], atoms.first >= self._first_ramp
        if self._has_steps and (self._ramps is None or terms[0] >= self.n_features):
            return self._steps.correlate(residuals, terms, atoms, least, bars)
        correlations, worst, peaks = np.zeros(len(is_ramp)), np.zeros(len(terms)), Peaks.none()
        if self._ramps is None:
            return Review(correlations, worst, peaks)
        if self._has_steps:
            found = self._steps.correlate(residuals, terms, atoms.only(~is_ramp), least, bars)
            correlations[~is_ramp], worst, peaks = found
        ramps, every = self._basis.ramps, self._ramps.correlate(residuals)
        correlations[is_ramp] = every[atoms.first[is_ramp] - self._first_ramp]
        ratios = (
            (every * ramps.direction >= 0)
            * np.abs(every)
            / (ramps.penalty_factor * bars[ramps.owner - 1])
        )
        np.maximum.at(worst, ramps.owner - 1, ratios)
        # Neighbouring ramps are almost collinear, so only local maxima are candidates to enter.
        is_peak, are_alike = ratios > least, ramps.slot[1:] == ramps.slot[:-1]
        is_peak[1:] &= ~are_alike | (ratios[1:] > ratios[:-1])
        is_peak[:-1] &= ~are_alike | (ratios[:-1] >= ratios[1:])
        (which,) = is_peak.nonzero()
        own = Atoms(which + self._first_ramp, 0 * which, np.sign(every[which]))
        return Review(correlations, worst, peaks.then(Peaks(own, ratios[which])))

    def gram(self, weights: Floats) -> Gram | MixedGram:
        gram = self._steps.gram(weights)
        if self._ramps is None:
            return gram
        rounded = gram.rounded_weights if self._has_steps else gram.weights
        return MixedGram(
            gram, self._steps.steps, self._codes, self._ramps, rounded, self._first_ramp
        )

    def penalties(self, atoms: Atoms) -> Floats:
        """The penalty factors of any list of atoms. An atom whose sign is 0 is unpenalised."""
        prices = np.where(atoms.signs == 0, 0.0, self._prices[self._terms_of(atoms)])
        return np.asarray(self._basis.factors(atoms) * prices)

    def term_of(self, atoms: Atoms) -> Ints:
        """The term of each atom except the intercept."""
        return self._terms_of(atoms)[1:]

    def free_atoms(self) -> Atoms:
        """The intercept, and all atoms of the unpenalised terms."""
        found, ramps = Atoms.intercept(), self._basis.ramps
        for term in np.flatnonzero(self._prices == 0).tolist():
            if term < self.n_features:
                sloped = np.flatnonzero(
                    (ramps.owner == term + 1) & np.isfinite(ramps.penalty_factor)
                )
                first = np.append(
                    self._basis.steps.independent(term + 1), sloped + self._first_ramp
                )
                second = 0 * first
            else:
                sides = (
                    self._basis.steps.independent(j, True)
                    for j in self._pairs[term - self.n_features]
                )
                first, second = (grid.ravel() for grid in np.meshgrid(*sides, indexing="ij"))
            found = found.then(Atoms(first, second, np.zeros(len(first))))
        return found

    def _terms_of(self, atoms: Atoms) -> Ints:
        if self._ramps is None:
            return self._steps.terms_of(atoms)
        is_ramp = atoms.first >= self._first_ramp
        terms = np.empty(len(is_ramp), np.int64)
        terms[is_ramp] = self._basis.ramps.owner[atoms.first[is_ramp] - self._first_ramp] - 1
        terms[~is_ramp] = self._steps.terms_of(atoms.only(~is_ramp))
        return terms
