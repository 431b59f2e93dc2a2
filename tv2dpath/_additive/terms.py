"""A fit as a look-up table for each term, over bands of bins that have one value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .basis import Basis, Binned
from .chunks import row_chunks
from .features import Feature
from .steps import Atoms

_NONE = np.zeros(0, np.int64)


class Term(NamedTuple):
    owners: tuple[int, ...]
    """Its feature or its two, from 1."""
    bands: tuple[Ints, ...]
    """For each of those, the band of each bin. The last is that of the unseen."""
    table: Floats
    n_knots: int
    stepped: Ints = _NONE
    """For one feature, the bins whose steps are knots."""

    def at(self, rows: Binned) -> Floats:
        cells = (band[rows.codes[j]] for j, band in zip(self.owners, self.bands, strict=True))
        return self.table[tuple(cells)]

    def by_bin(self) -> Floats:
        return self.table[np.ix_(*self.bands)]


def terms_of(basis: Basis, atoms: Atoms, values: Floats) -> list[Term]:
    """Those that have knots. The first atom is the intercept, and is left out."""
    features, steps, owners = basis.features, basis.steps, basis.owners(atoms)
    terms = []
    for pair in np.unique(owners[1:], axis=0):
        own = (owners == pair).all(axis=1)
        members, mine = tuple(int(owner) for owner in pair if owner), atoms.only(own)
        cuts = [used - steps.starts[j] for j, used in zip(members, mine[:2], strict=False)]
        bands = tuple(_bands(features[j - 1], own) for j, own in zip(members, cuts, strict=True))
        firsts = [np.unique(band, return_index=True)[1] for band in bands]
        codes = np.zeros((len(features) + 1, np.prod(shape := tuple(map(len, firsts)))), np.int64)
        codes[list(members)] = [grid.ravel() for grid in np.meshgrid(*firsts, indexing="ij")]
        table = np.zeros(codes.shape[1])
        for cells in row_chunks(len(table), len(mine.first)):
            # Every cell adds in the same order, so that rounding cannot undo a monotone feature.
            for value, column in zip(
                values[own], steps.columns(mine, codes[:, cells]), strict=True
            ):
                table[cells] += value * column
        terms.append(Term(members, bands, table.reshape(shape), int(own.sum()), cuts[0]))
    return terms


def spread_of(term: Term, rows: Binned, weights: Floats) -> float:
    """The term's standard deviation over these rows."""
    if not term.n_knots:
        return 0.0
    values = term.at(rows)
    squares = (values - np.average(values, weights=weights)) ** 2
    return float(np.sqrt(np.average(squares, weights=weights)))


def flat_term(features: Sequence[Feature], owner: int) -> Term:
    """The main effect of a feature that has no knot."""
    bands = _bands(features[owner - 1], _NONE)
    return Term((owner,), (bands,), np.zeros(bands.max() + 1), 0)


def _bands(feature: Feature, used: Ints) -> Ints:
    """Ordered bins are cut at the steps that are `used`. The other bins without one are a band."""
    bins = np.arange(feature.n_bins + 1)
    has_step = np.isin(bins, used) | (bins == feature.n_bins)
    keys = np.where(
        bins < feature.n_ordered, np.cumsum(has_step), len(bins) + has_step * (bins + 1)
    )
    return np.unique(keys, return_inverse=True)[1]
