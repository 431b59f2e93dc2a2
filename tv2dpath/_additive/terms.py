"""A fit as a look-up table for each term, over bands of bins that have one value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .basis import Basis, Binned
from .chunks import by_chunk, row_chunks
from .features import Feature
from .ramps import Ramps
from .steps import Atoms
from .ties import Ties

_NONE = np.zeros(0, np.int64)


class Curve(NamedTuple):
    """The sum of a feature's ramps. It is 0 where the feature has no value."""

    slot: int
    points: Floats
    values: Floats
    is_open: bool
    """Whether the curve is an unbounded line. Otherwise it is constant beyond its points."""

    @classmethod
    def of(cls, ramps: Ramps, which: Ints, coefficients: Floats) -> "Curve":
        points = ramps.points[np.union1d(ramps.first[which], ramps.last[which])]
        values = np.zeros(len(points))
        for ramp, slope in zip(which, coefficients / ramps.scale[which], strict=True):
            values += slope * (points.clip(*ramps.ends(ramp)) - ramps.mean[ramp])
        return cls(int(ramps.slot[which[0]]), points, values, bool(ramps.is_open[which[0]]))

    @property
    def slopes(self) -> Floats:
        return np.diff(self.values) / np.diff(self.points)

    def at(self, x: Floats) -> Floats:
        piece = self.points[1:-1].searchsorted(x)
        start, end = self.values[piece], self.values[piece + 1]
        found = start + self.slopes[piece] * (x - self.points[piece])
        if not self.is_open:  # this also keeps rounding from undoing a monotone feature
            found = found.clip(np.minimum(start, end), np.maximum(start, end))
        return np.where(np.isnan(x), 0.0, found)


class FittedTerm(NamedTuple):
    """A fitted main effect or pair: a table of values by band, and perhaps a curve."""

    owners: tuple[int, ...]
    """The term's one or two features, numbered from 1."""
    bands: tuple[Ints, ...]
    """For each of those features, the band of each bin. The last entry is for unseen values."""
    table: Floats
    n_knots: int
    stepped: Ints = _NONE
    """For one feature, the bins whose steps are knots."""
    curve: Curve | None = None
    """What its ramps add to the table."""

    def at(self, rows: Binned) -> Floats:
        cells = (band[rows.codes[j]] for j, band in zip(self.owners, self.bands, strict=True))
        found = self.table[tuple(cells)]
        return found if self.curve is None else found + self.curve.at(rows.slot(self.curve.slot))

    def by_bin(self) -> Floats:
        return self.table[np.ix_(*self.bands)]


def terms_of(basis: Basis, atoms: Atoms, values: Floats) -> list[FittedTerm]:
    """The terms that have knots. The first atom is the intercept, and is left out."""
    owners, knots, terms = basis.owners(atoms), Ties.of(basis, atoms, values).knots, []
    for pair in np.unique(owners[1:], axis=0):
        (own,) = (owners == pair).all(axis=1).nonzero()
        places, ramps = basis.ramps_among(atoms.only(own))
        members, stepped = tuple(int(owner) for owner in pair if owner), np.delete(own, places)
        curve = Curve.of(basis.ramps, ramps, values[own[places]]) if len(ramps) else None
        term = _of_steps(basis, members, atoms.only(stepped), values[stepped], knots[stepped])
        terms.append(term._replace(n_knots=len(np.unique(knots[own])), curve=curve))
    return terms


def _of_steps(
    basis: Basis, members: tuple[int, ...], atoms: Atoms, values: Floats, knots: Ints
) -> FittedTerm:
    features, steps = basis.features, basis.steps
    if not len(values):
        return flat_term(features, members[0])
    cuts = [used - steps.starts[j] for j, used in zip(members, atoms[:2], strict=False)]
    bands = tuple(_bands(features[j - 1], own) for j, own in zip(members, cuts, strict=True))
    if len(members) == 1 and len(np.unique(knots)) < len(knots):
        bands = (_merged(bands[0], cuts[0], knots),)
    firsts = [np.unique(band, return_index=True)[1] for band in bands]
    codes = np.zeros((len(features) + 1, np.prod(shape := tuple(map(len, firsts)))), np.int64)
    codes[list(members)] = [grid.ravel() for grid in np.meshgrid(*firsts, indexing="ij")]
    table = np.zeros(codes.shape[1])
    for cells in row_chunks(len(table), len(values)):
        # Every cell adds in the same order, so that rounding cannot undo a monotone feature.
        for value, column in zip(values, steps.columns(atoms, codes[:, cells]), strict=True):
            table[cells] += value * column
    return FittedTerm(members, bands, table.reshape(shape), len(values), cuts[0])


def spread_of(term: FittedTerm, rows: Binned, weights: Floats) -> float:
    """The term's standard deviation over these rows."""
    if not term.n_knots:
        return 0.0

    def sums(some: slice) -> Floats:
        values, own = term.at(rows.view(some)), weights[some]
        mean = own @ values / (total := own.sum())
        return np.array([total, mean, own @ np.square(values - mean)])

    totals, means, squares = np.transpose(by_chunk(sums, rows.n_rows))
    between = totals @ np.square(means - np.average(means, weights=totals))
    return float(np.sqrt((squares.sum() + between) / totals.sum()))


def shape_word(term: FittedTerm, features: Sequence[Feature]) -> str:
    """A word for the term's shape.

    Knots for missing values and special codes count only if the term has no others.
    """
    feature = features[term.owners[0] - 1]
    if not term.n_knots or len(term.owners) == 2:
        return "corners" if term.n_knots else "flat"
    has_steps = feature.is_ordered and (term.stepped < feature.n_values).any()
    if term.curve is None:
        return "steps" if has_steps else "levels"
    is_line = feature.axis and np.array_equal(term.curve.points, feature.axis.edges[[0, -1]])
    return "mixed" if has_steps else "line" if is_line else "bends"


def flat_term(features: Sequence[Feature], owner: int) -> FittedTerm:
    """The main effect of a feature that has no knot."""
    bands = _bands(features[owner - 1], _NONE)
    return FittedTerm((owner,), (bands,), np.zeros(bands.max() + 1), 0)


def _bands(feature: Feature, used: Ints) -> Ints:
    """Each bin's band. Ordered bins are cut at `used` steps; others without one share a band."""
    bins = np.arange(feature.n_bins + 1)
    has_step = np.isin(bins, used) | (bins == feature.n_bins)
    keys = np.where(
        bins < feature.n_ordered, np.cumsum(has_step), len(bins) + has_step * (bins + 1)
    )
    return np.unique(keys, return_inverse=True)[1]


def _merged(bands: Ints, bins: Ints, knots: Ints) -> Ints:
    """The bands after merging the `bins` that share a knot."""
    _, firsts, which = np.unique(knots, return_index=True, return_inverse=True)
    keys = bands.copy()
    keys[bins] = bands[bins[firsts][which]]
    return np.unique(keys, return_inverse=True)[1]
