"""Which atoms may join a short model without breaking `max_bands` or `min_share`."""

import math

import numpy as np

from ..._maths.compiled import Floats, Ints, Mask
from ..training import Training
from .pool import Pool

_SLACK = 1e-12  # the rounding tolerance for a share of the weight. It also rules out empty bands


class Bands:
    """The cuts that the pool's atoms would make in their features' own tables.

    The cuts are numbered in order, feature by feature, with an end marker before and after each
    feature's cuts. All labels share them.
    """

    def __init__(self, training: Training, pool: Pool) -> None:
        recipe = training.recipe
        self.most = recipe.max_bands or math.inf
        self.least_share = max(recipe.min_share - _SLACK, _SLACK)
        self._owners = pool.owners[:, 0]
        self._cuts = np.zeros((len(pool.signs), 2), np.int64)
        """The numbers of each atom's two cuts, where 0 means no cut."""
        below, owners, is_end = [np.zeros(1)], [0], [True]
        is_own = (pool.owners[:, 1] == 0) & (pool.owners[:, 0] > 0)
        for owner in np.unique(self._owners[is_own]).tolist():
            (own,) = (is_own & (self._owners == owner)).nonzero()
            places, shares = _cuts_of(training, owner, training.labels.bare(pool.atoms).first[own])
            has_cut = ~np.isnan(places)
            _, firsts, which = np.unique(places[has_cut], return_index=True, return_inverse=True)
            numbers = np.zeros(places.shape, np.int64)
            numbers[has_cut] = len(owners) + 1 + which
            self._cuts[own] = numbers
            below.append(np.array([0.0, *shares[has_cut][firsts], _with_value(training, owner)]))
            owners += [owner] * (len(firsts) + 2)
            is_end += [True, *[False] * len(firsts), True]
        self._below, self._is_end = np.concatenate(below), np.array(is_end)
        self._cut_owners = np.array(owners)
        low, high = self._below[self._cuts.T]
        self._is_narrow = self._cuts.all(axis=1) & (high - low < self.least_share)
        self.level_shares = np.zeros(len(training.features) + 1)
        """For each category whose levels may merge, the share of the weight in all its levels."""
        for owner in np.unique(self._owners[pool.is_level]).tolist():
            self.level_shares[owner] = _with_value(training, owner)

    def allow(self, chosen: Mask) -> Mask:
        """Whether each atom, added alone to the chosen ones, keeps the bands within the limits."""
        is_taken = self._is_end.copy()
        is_taken[self._cuts[chosen]] = True
        places = np.arange(len(is_taken))
        before = np.maximum.accumulate(places * is_taken)
        after = np.minimum.accumulate(np.where(is_taken, places, places[-1])[::-1])[::-1]
        room = np.minimum(self._below - self._below[before], self._below[after] - self._below)
        fits = (is_taken | (room >= self.least_share))[self._cuts]
        is_new = ~is_taken[self._cuts]
        counts = np.bincount(self._cut_owners, is_taken & ~self._is_end, self._owners.max() + 1)
        bands = 1 + counts[self._owners] + is_new[:, 0] + is_new[:, 1]
        return np.asarray(fits[:, 0] & fits[:, 1] & (bands <= self.most) & ~self._is_narrow)


def _with_value(training: Training, owner: int) -> float:
    has_value = training.codes[owner] < training.features[owner - 1].n_values
    return float(training.loss.weights @ has_value)


def _cuts_of(training: Training, owner: int, atoms: Ints) -> tuple[Floats, Floats]:
    """A row for each main-effect atom: up to two cuts, and the share of the weight up to each."""
    feature, steps, ramps = training.features[owner - 1], training.steps, training.basis.ramps
    places, shares = np.full((2, len(atoms), 2), np.nan)
    weights, bins = training.loss.weights, atoms - steps.starts[owner]
    if (is_step := bins < feature.n_ordered).any():
        own = bins[is_step]
        places[is_step, 0] = own if feature.axis is None else feature.axis.edges[own]
        totals = np.bincount(training.codes[owner], weights, feature.n_bins)
        shares[is_step, 0] = totals.cumsum()[own - 1]
    if (is_ramp := atoms >= len(steps.owner)).any() and len(feature.points) > 2:
        which = atoms[is_ramp] - len(steps.owner)
        slot, points = ramps.slot[which[0]], feature.points
        ends = np.column_stack([ramps.first[which], ramps.last[which]]) - ramps.starts[slot]
        totals = np.bincount(points.searchsorted(training.rows.slot(slot)), weights, len(points))
        places[is_ramp] = np.where((ends > 0) & (ends < len(points) - 1), points[ends], np.nan)
        shares[is_ramp] = totals.cumsum()[ends]
    return places, shares


def check_free_terms(training: Training) -> None:
    """Raise an error if the free terms, whose knots and bands are all kept, exceed the limits."""
    recipe, atoms = training.recipe, training.problem.design.free_atoms()
    owners = training.owners(atoms)
    owners = owners[owners[:, 0] > 0]
    for option, count, what in (
        ("max_knots", len(owners), "knots"),
        ("max_terms", len(np.unique(owners, axis=0)), "terms"),
    ):
        if (most := getattr(recipe, option)) is not None and count > most:
            raise ValueError(f"the free terms alone need {count} {what}, but {option} is {most}")
    for owner in np.unique(owners[owners[:, 1] == 0, 0]).tolist():
        feature = training.features[owner - 1]
        if feature.shape == "line" and feature.axis:
            continue
        shares = np.bincount(training.codes[owner], training.loss.weights)[: feature.n_values]
        shares, name = shares[shares > 0], f"the free feature {feature.name!r}"
        if len(shares) > (recipe.max_bands or math.inf):
            raise ValueError(f"{name} has {len(shares)} bands, but max_bands is {recipe.max_bands}")
        if len(shares) > 1 and shares.min() < recipe.min_share - _SLACK:
            raise ValueError(
                f"{name} has a band with {shares.min():.3g} of the weight, but min_share is "
                f"{recipe.min_share:g}"
            )
