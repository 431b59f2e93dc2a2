"""The design, which is never formed: every feature's steps, and the atoms that they make.

Steps are numbered. Step 0 is the constant 1, and then each feature has one for each of its bins.
An ordered bin's step is 1 from that bin up. The step of a level, or of missing values, is 1 there.
All are centred, and an ordered step is 0 where its feature is missing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints, Mask, for_kernels, inner_kernel, kernel, unsigned
from .bins import first_values
from .features import Feature, masses_of

_PAIR_PRICE = 2.0  # pairs offer far more atoms, so noise alone gives them larger correlations


class Atoms(NamedTuple):
    """Products of two steps. A main effect's second step is 0, and the intercept's both are."""

    first: Ints
    second: Ints
    signs: Floats
    """The coefficients' signs. With a monotone feature, `corrections` depends on them."""

    @classmethod
    def intercept(cls) -> "Atoms":
        return cls(np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1))

    def only(self, which: Any) -> "Atoms":
        return Atoms(self.first[which], self.second[which], self.signs[which])

    @property
    def keys(self) -> Ints:
        """A unique integer for each atom."""
        return (self.first << 32) + 2 * self.second + (self.signs > 0)

    def then(self, others: "Atoms") -> "Atoms":
        return Atoms(*(np.concatenate(parts) for parts in zip(self, others, strict=True)))


class Steps(NamedTuple):
    """Arrays with an entry for each step. The last entry is a placeholder, not a step."""

    owner: Ints
    """The feature, from 1."""
    ordered: Mask
    base: Ints
    """The step whose indicator centres it: that of the observed values, or the constant."""
    mean: Floats
    direction: Floats
    """1 or -1 for an ordered step of a monotone feature, and otherwise 0."""
    penalty_factor: Floats
    """The multiplier of a main effect's penalty. It is infinite for a step that is not an atom."""
    pair_factor: Floats
    """A pair's penalty factor is the product of two of these. It is infinite at unused cuts."""

    @classmethod
    def laid_out(cls, features: Sequence[Feature], directions: Any) -> "Steps":
        """The steps before any rows are seen. Only the constant is an atom so far."""
        sizes = np.array([1, *(feature.n_bins for feature in features), 1])
        counts = np.array([0, *(feature.n_ordered for feature in features), 0])
        owner, starts = np.arange(len(sizes)).repeat(sizes), sizes.cumsum() - sizes
        ordered = np.arange(len(owner)) - starts[owner] < counts[owner]
        base = ordered * (starts * (counts < sizes))[owner]
        ways = [way * f.has_own_steps for f, way in zip(features, directions, strict=True)]
        direction = ordered * np.array([0, *ways, 0], float)[owner]
        penalty_factor = np.where(owner == 0, 1.0, np.inf)
        return cls(
            owner,
            ordered,
            base,
            np.zeros(len(owner)),
            direction,
            penalty_factor,
            penalty_factor.copy(),
        )

    @classmethod
    def of(
        cls,
        features: Sequence[Feature],
        codes: Any,
        weights: Floats,
        directions: Any,
        standardize: bool,
    ) -> "Steps":
        """The steps, with means and penalty factors from the rows.

        `codes` has the rows' bins: the constant's, and then each feature's.
        """
        steps = cls.laid_out(features, directions)
        starts, owner = steps.starts, steps.owner
        variances = _measured(steps, starts, _by_step(codes, weights, starts))
        penalty_factor = np.where(variances > 0, variances**0.25 if standardize else 1, np.inf)
        is_line = np.array([False, *(f.shape == "line" for f in features), False])[owner]
        has_steps = np.array([True, *(f.has_own_steps for f in features), True])[owner]
        own = np.where(is_line, penalty_factor**2, penalty_factor)  # as in glmnet
        steps.penalty_factor[1:] = np.where(has_steps | ~steps.ordered, own, np.inf)[1:]
        if any(feature.pair_bins for feature in features):
            masses, price = _by_step(codes, masses_of(weights), starts), _PAIR_PRICE**0.5
            for feature, start, stop in zip(features, starts[1:], starts[2:], strict=False):
                paired = start + _paired(masses[start:stop], feature.n_ordered, feature.pair_bins)
                steps.pair_factor[paired] = penalty_factor[paired] * (price if standardize else 1.0)
        return steps

    @property
    def starts(self) -> Ints:
        """The first step of the constant, of each feature, and the placeholder."""
        return np.searchsorted(self.owner, np.arange(self.owner[-1] + 1))

    def without(self, owners: Sequence[int]) -> "Steps":
        """The steps with all atoms of these features excluded."""
        out = np.isin(self.owner, owners)
        penalty_factor, pair_factor = (
            np.where(out, np.inf, f) for f in (self.penalty_factor, self.pair_factor)
        )
        return self._replace(penalty_factor=penalty_factor, pair_factor=pair_factor)

    def independent(self, owner: int, in_pairs: bool = False) -> Ints:
        """A feature's atoms, less its first level: all levels would add up to the constant."""
        own = np.arange(*self.starts[owner : owner + 2])
        own = own[np.isfinite((self.pair_factor if in_pairs else self.penalty_factor)[own])]
        return own if self.ordered[self.starts[owner]] else own[1:]

    def halving(self, owner: int, codes: Any) -> Floats:
        """At each row, the feature's step that splits the weight most evenly."""
        own = np.arange(*self.starts[owner : owner + 2])
        step = own[[np.argmin(np.abs(self.mean[own] - 0.5))]]
        return np.asarray(self.values(step, np.arange(len(own))[None])[0][codes[owner]])

    def corrections(self, atoms: Atoms) -> tuple[Floats, Floats]:
        """The corrections that keep each atom monotone: multiples of its first and second step.

        A product of centred steps rises with one of them on some rows, and falls on the rest. For a
        monotone feature, the least multiple of its own step that makes up for the fall is added.
        """
        return _corrections(self.direction, self.mean, *atoms)

    def factors(self, atoms: Atoms) -> Floats:
        return _factors(self.direction, self.mean, self.penalty_factor, self.pair_factor, *atoms)

    def plain(self, atoms: Atoms, values: Floats) -> tuple[Atoms, Floats]:
        """The same function from atoms with no corrections, each once and in order."""
        left, right = self.corrections(atoms)
        count = len(self.owner)
        keys = atoms.first * count + atoms.second, atoms.first * count, atoms.second * count
        found, which = np.unique(np.concatenate(keys), return_inverse=True)
        sums = np.bincount(which, np.concatenate([values, left * values, right * values]))
        kept = (sums != 0) | (found == 0)
        first, second = np.divmod(found[kept], count)
        return Atoms(first, second, np.zeros(len(first))), sums[kept]

    def values(self, steps: Ints, bins: Ints) -> Floats:
        """The value of each step (down) at its row of `bins`. A bin past the last is unseen."""
        starts, owner = self.starts, self.owner[steps]
        there = starts[owner][:, None] + bins
        known = there < starts[owner + 1][:, None]
        ordered, own = self.ordered[steps][:, None], steps[:, None]
        live = known & (~ordered | self.ordered[np.where(known, there, 0)])
        return np.asarray(live * (np.where(ordered, there >= own, there == own) - self.mean[own]))

    def columns(self, atoms: Atoms, codes: Any) -> Floats:
        """The atoms (down) at a few rows, whose bins are in `codes`."""
        used, which = np.unique(np.concatenate(atoms[:2]), return_inverse=True)
        values = self.values(used, codes[self.owner[used]])
        first, second = values[which.reshape(2, -1)]
        if not self.direction.any():
            return np.asarray(first * second)
        left, right = (multiple[:, None] for multiple in self.corrections(atoms))
        return np.asarray((first + right) * (second + left) - left * right)


@inner_kernel
def correction(way: float, other_mean: float) -> float:
    """The multiple of a step that keeps its product with another step monotone.

    `way` is the atom's sign times the step's direction.
    """
    return (way != 0) * other_mean - (way < 0)


@inner_kernel
def correction_cost(multiple: float, penalty_factor: float) -> float:
    """The penalty on a correction. The penalty factor may be infinite if the correction is 0."""
    return abs(multiple) * penalty_factor if multiple else 0.0


@kernel
def _corrections(
    direction: Floats, mean: Floats, first: Ints, second: Ints, signs: Floats
) -> tuple[Floats, Floats]:
    left, right = np.zeros(len(first)), np.zeros(len(first))
    for k in range(len(first)):
        if second[k] > 0:
            left[k] = correction(signs[k] * direction[first[k]], mean[second[k]])
            right[k] = correction(signs[k] * direction[second[k]], mean[first[k]])
    return left, right


@kernel
def _factors(
    direction: Floats,
    mean: Floats,
    alone: Floats,
    paired: Floats,
    first: Ints,
    second: Ints,
    signs: Floats,
) -> Floats:
    (left, right), out = _corrections(direction, mean, first, second, signs), np.zeros(len(first))
    for k in range(len(first)):
        p, q = first[k], second[k]
        if q > 0:
            out[k] = (
                paired[p] * paired[q]
                + correction_cost(left[k], alone[p])
                + correction_cost(right[k], alone[q])
            )
        elif p > 0:
            out[k] = alone[p]
    return out


def _by_step(codes: Any, weights: Floats, starts: Ints) -> Floats:
    """The weight in each step's own bin."""
    return _histograms(for_kernels(codes), for_kernels(weights), starts)


@kernel
def _histograms(codes: Any, weights: Floats, starts: Ints) -> Floats:
    totals = np.zeros(starts[-1] + 1)
    for j in range(1, len(codes)):
        own, bins = totals[starts[j] :], codes[j]
        for row in range(unsigned(len(weights))):
            own[bins[row]] += weights[row]
    return totals


@kernel
def _measured(steps: Steps, starts: Ints, totals: Floats) -> Floats:
    """Write the steps' means, and return their variances. That is 0 for a step that is no atom."""
    variances = np.zeros(len(totals))
    for j in range(1, len(starts) - 1):
        total, observed, n_filled = 0.0, 0.0, 0
        for step in range(starts[j + 1] - 1, starts[j] - 1, -1):
            total, n_filled = total + totals[step], n_filled + (totals[step] > 0)
            observed += totals[step] if steps.ordered[step] else 0.0
            steps.mean[step] = observed if steps.ordered[step] else totals[step]
        below = 0.0
        for step in range(starts[j], starts[j + 1]):
            whole = (observed or 1.0) if steps.ordered[step] else total
            rest = below if steps.ordered[step] else total - totals[step]
            steps.mean[step] /= whole
            if totals[step] > 0 and n_filled > 1:
                variances[step] = steps.mean[step] * rest / total
            below += totals[step]
    return variances


def _paired(totals: Floats, n_ordered: int, most: int) -> Ints:
    """The bins whose steps go into pairs: ordered ones at quantiles, and the commonest others."""
    filled = np.flatnonzero(totals[:n_ordered] if most else [])
    commonest = n_ordered + np.argsort(-totals[n_ordered:], kind="stable")[:most]
    return np.append(filled[first_values(totals[filled], most)], commonest)
