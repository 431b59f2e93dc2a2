"""The candidate atoms of a short model, and their inner products with the full fit."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Ints, Mask
from ..bins import first_values
from ..multinomial.labels import LabelNumbering
from ..solver import RowSolution
from ..steps import Atoms
from ..training import Training

_SAMPLED_ROWS = 20_000  # the full fit is denoised, so a sample of this size shows its shape
_QUANTILES, _COMMON_LEVELS = 16, 64  # a feature's extra candidates: steps at quantiles, or levels
# How many of the full fit's knots in pairs are candidates: the least, and the number per knot
# wanted. Main effects get twice as many.
_FEWEST_KEPT, _KEPT_PER_KNOT = 150, 4
_FEWEST_FEATURES = 30  # leading features that get extra candidates, or one per knot if that is more
_REACH = 0.7  # the fraction of the full fit's effects at which the rows' information is taken


class Pool(NamedTuple):
    """The candidate atoms, with an entry for each. The intercept and other free ones come first."""

    atoms: Atoms
    n_free: int
    gram: Floats
    """The atoms' Gram matrix, weighted by the rows' Fisher information."""
    pulls: Floats
    """The atoms' inner products with the full fit."""
    signs: Floats
    """The sign that a monotone constraint requires of the coefficient, or 0."""
    needs: Ints
    """The two main-effect steps that a pair's atom needs to stay monotone, or 0 for none."""
    owners: Ints
    """The two features, from 1. A main effect's second is 0."""
    is_level: Mask
    """Whether the atom is a category's level that may share its coefficient with others."""
    means: Floats
    """The mean of each level's indicator, which is its share of the weight."""
    constants: Floats
    """A row for each label: the combination of atoms that gives its intercept."""
    labels: Ints
    """Each atom's label, from 0."""
    origins: Ints
    """The offset that an atom's label adds to the number of its first step."""
    is_step: Mask
    """Whether the atom is a jump in a main effect."""

    @classmethod
    def of(cls, training: Training, full: RowSolution, most: int, seed: int) -> "Pool":
        """The pool for models of up to `most` knots."""
        basis, labels, design = training.basis, training.labels, training.problem.design
        free, parts = design.free_atoms(), labels.split(full)
        offered = (labels.marked(_offered(training, fit, most), k) for k, fit in enumerate(parts))
        atoms = reduce(Atoms.then, offered, free)
        rows, weights = _sample(training, full, seed)
        if rows is not None:
            design = training.design_at(training.rows.only(rows))
        count, bare, numbers = len(atoms.first), labels.bare(atoms), labels.numbers(atoms)
        every, places = _joined(atoms, _unsigned(training, full.atoms))
        products = design.gram(weights).products(every.only(slice(None, None, -1)), count)[
            ::-1, ::-1
        ]
        is_level, owners = basis.are_mergeable(bare), basis.owners(bare)
        return cls(
            atoms,
            len(free.first),
            products[:, :count].copy(),
            products[:, places] @ full.values,
            directions_of(training, atoms),
            _needs(training, bare),
            owners,
            is_level,
            basis.steps.mean[bare.first * is_level],
            _constants(labels, atoms),
            np.maximum(numbers, 0),
            atoms.first - bare.first,
            basis.steps.ordered.take(bare.first, mode="clip") & (bare.second == 0),
        )


def _constants(labels: LabelNumbering, atoms: Atoms) -> Floats:
    """Each label's intercept as a combination of atoms.

    The reference label has none. For the loss, its intercept acts as minus the sum of the others.
    """
    found = np.zeros((labels.size, len(atoms.first)))
    for label, row in enumerate(found):
        row[labels.intercept(atoms, label)] = 1.0
    found[0] -= found[1:].sum(axis=0)
    return found


def directions_of(training: Training, atoms: Atoms) -> Floats:
    """The sign that each coefficient must have, or 0.

    A pair's atom that involves a monotone feature keeps its own sign.
    """
    ways = np.append(training.steps.direction, training.basis.ramps.direction)
    first, second = ways[training.labels.bare(atoms).first], ways[atoms.second]
    return np.where(atoms.second > 0, atoms.signs * ((first != 0) | (second != 0)), first)


def _unsigned(training: Training, atoms: Atoms) -> Atoms:
    """The atoms with a positive sign wherever either is allowed, so that none is listed twice."""
    signs = directions_of(training, atoms)
    return atoms._replace(signs=np.where(signs == 0, np.abs(atoms.signs), signs))


def _joined(atoms: Atoms, others: Atoms) -> tuple[Atoms, Ints]:
    """`atoms` followed by the new ones among `others`, and the positions of all `others`."""
    every = atoms.then(others.only(~np.isin(others.keys, atoms.keys)))
    order = every.keys.argsort()
    return every, order[every.keys.searchsorted(others.keys, sorter=order)]


def _offered(training: Training, full: RowSolution, most: int) -> Atoms:
    """The candidates: the full fit's larger knots, and ramps and steps of its leading features."""
    basis, (steps, ramps) = training.basis, training.basis[2:]
    held = full.atoms.signs != 0
    knots = _unsigned(training, full.atoms.only(held))
    sizes, owners = np.abs(full.values[held]) * basis.factors(knots) ** 2, basis.owners(knots)
    totals = np.bincount(owners.ravel(), sizes.repeat(2), len(basis.features) + 1)[1:]
    leading = np.argsort(-totals, kind="stable")[: max(_FEWEST_FEATURES, most)]
    order, count = np.argsort(-sizes, kind="stable"), max(_FEWEST_KEPT, _KEPT_PER_KNOT * most)
    is_penalised = np.array(
        [0 < training.prices.get((j,), 1.0) < np.inf for j in range(len(totals) + 1)]
    )
    is_pair = knots.second[order] > 0
    pairs = knots.only(order[is_pair][:count])
    mains = [knots.first[order[~is_pair][: 2 * count]]]
    mains += [
        own[(steps.direction[own] != 0) | (steps.ordered[own] & is_penalised[steps.owner[own]])]
        for own in pairs[:2]
    ]
    for owner in (leading[totals[leading] > 0] + 1).tolist():
        if is_penalised[owner]:
            sloped = np.flatnonzero(ramps.owner == owner) + len(steps.owner)
            mains += [sloped, _grid(training, owner)]
    first = np.unique(np.concatenate(mains))
    alone = _unsigned(training, Atoms(first, 0 * first, np.ones(len(first))))
    return alone.only(np.isfinite(basis.factors(alone))).then(pairs)


def _grid(training: Training, owner: int) -> Ints:
    """Ordered steps at quantiles, the commonest levels, and the missing and special values."""
    feature, start = training.features[owner - 1], training.steps.starts[owner]
    totals = np.bincount(training.codes[owner], training.weights, feature.n_bins).astype(float)
    own, apart = totals[: feature.n_values], np.arange(feature.n_values, feature.n_bins)
    if feature.n_ordered:
        return start + np.append(np.flatnonzero(own)[first_values(own[own > 0], _QUANTILES)], apart)
    return start + np.append(np.argsort(-own, kind="stable")[:_COMMON_LEVELS], apart)


def _needs(training: Training, atoms: Atoms) -> Ints:
    places = {step: k for k, step in enumerate(atoms.first.tolist()) if not atoms.second[k]}
    needs = np.zeros((len(atoms.first), 2), np.int64)
    for side, needed in enumerate(training.steps.corrections(atoms)):
        for k in np.flatnonzero(needed).tolist():
            needs[k, side] = places[int(atoms[side][k])]
    return needs


def _sample(training: Training, full: RowSolution, seed: int) -> tuple[Ints | None, Floats]:
    """A sample of the rows (None for all), and their Fisher information.

    The information is taken at a fit between the constant and the full one, where a short fit lies.
    Large data are sampled, favouring extreme rows, and weighted by inverse sampling probability.
    """
    is_intercept = training.labels.bare(full.atoms).first == 0
    values = np.where(is_intercept, 1.0, _REACH) * full.values
    values[0] += (1 - _REACH) * (training.loss.constant() - values[0])
    linear = training.problem.design.multiply(full.atoms, values)
    weights = training.loss.information(linear).reshape(training.n_labels, -1)
    if weights.shape[1] <= _SAMPLED_ROWS:
        return None, weights.ravel()
    linear = linear.reshape(weights.shape)
    centres = np.average(linear, 1, weights, keepdims=True)
    squares = (weights * np.square(linear - centres)).sum(axis=0)
    odds = weights.sum(axis=0) / weights.sum() + squares / (squares.sum() or 1.0)
    chances = np.minimum(odds * (_SAMPLED_ROWS / odds.sum()), 1.0)
    rows = np.flatnonzero(np.random.default_rng(seed).random(len(chances)) < chances)
    return rows, (weights[:, rows] / chances[rows]).ravel()
