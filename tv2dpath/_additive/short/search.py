"""Finding the few knots whose sum comes closest to the full fit, by weighted least squares.

The full fit has been tuned, so it holds far less noise than y does. Knots are added one by one,
dropped again from a larger model, and exchanged for as long as that helps.
"""

import math
from collections.abc import Iterator
from itertools import chain, compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._maths.compiled import Floats, Ints, Mask
from .limits import Bands
from .pool import Pool

Knot = tuple[int, ...]
"""Positions in the pool: of one atom, or of the levels that share a coefficient."""

# The share of an atom's squared norm that must remain after projecting out the chosen atoms.
_COLLINEAR = 1e-6
_ROUNDING = 1e-9  # gains below this fraction of the best single knot's are rounding error
_OVERSHOOT = 1.3  # the forward search grows to this multiple of the size, before pruning
# The most knots for which exchanges are tried (with more they gain little and cost much), and the
# most passes of exchanges.
_MOST_EXCHANGED, _MOST_PASSES = 50, 3


class Projection(NamedTuple):
    """The full fit, projected on some knots."""

    knots: tuple[Knot, ...]
    inverse: Floats
    """The inverse of the lower Cholesky factor of the knots' Gram matrix."""
    whitened: Floats
    """The inner products of the orthonormalised knots (rows) with the pool's atoms (columns)."""
    target: Floats
    """The inner products of the orthonormalised knots with the full fit."""
    used: Mask
    """Marks the knots' atoms, and the main-effect steps that they need to stay monotone."""
    size: int
    """The number of knots, including those needed steps and excluding intercepts."""

    @property
    def gain(self) -> float:
        """The sum of squares that the knots explain."""
        return float(self.target[1:] @ self.target[1:])

    @property
    def values(self) -> Floats:
        return self.target @ self.inverse


class KnotSearch:
    """A stepwise search of the pool for the best knots of each size."""

    def __init__(
        self,
        pool: Pool,
        bands: Bands,
        most: int,
        most_terms: int | None,
        least_gain: float,
        sure_gain: float,
    ) -> None:
        """A knot must explain `least_gain` to be added, and is clearly real above `sure_gain`."""
        self.sure_gain = sure_gain
        self.pool, self._bands, self._diagonal = pool, bands, pool.gram.diagonal()
        self._rows: dict[Knot, Floats] = {}
        self._terms = np.unique(pool.owners @ [2**32, 1], return_inverse=True)[1]
        self._is_allowed = np.arange(len(pool.signs)) >= pool.n_free
        self._tables = pool.owners[:, 0] * len(pool.constants) + pool.labels
        products = pool.constants @ pool.gram
        totals = np.einsum("ij,ij->i", products, pool.constants)[pool.labels]
        self._masses = products[pool.labels, np.arange(len(totals))] + pool.means * totals
        """For each level, the information of its rows."""
        self._needs_steps = bool(pool.needs.any())
        self._first = self._projected(tuple((k,) for k in range(pool.n_free)))
        pulls = pool.pulls - self._first.target @ self._first.whitened
        scale = np.square(pulls) / np.maximum(self._diagonal, 1e-300)
        self._least = max(least_gain, _ROUNDING * scale.max(), 1e-300)
        self._grown = self._grow(most if most_terms is not None else math.ceil(_OVERSHOOT * most))
        if most_terms is not None:
            self._is_allowed &= self._leading_terms(self._grown[-1], most_terms)[self._terms]
            self._grown = self._grow(math.ceil(_OVERSHOOT * most))
        self._pruned = self._grown[-1]

    @property
    def sizes(self) -> range:
        """The sizes that the search can reach."""
        return range(self._first.size, self._grown[-1].size + 1)

    @property
    def sure_size(self) -> int:
        """The best size under a penalty of `sure_gain` per knot."""
        return max(self._grown, key=lambda each: each.gain - self.sure_gain * each.size).size

    def best(self, size: int) -> Projection:
        """The best projection on at most `size` knots. Call it with the larger sizes first."""
        while self._pruned.size > max(size, self._first.size):
            knots = min(self._removals(self._pruned), key=lambda removal: removal[0])[1]
            self._pruned = self._settled(knots)
        grown = [self._first, *(each for each in self._grown if each.size <= size)][-1]
        found = max(grown, self._pruned, key=lambda each: each.gain)
        for _ in range(_MOST_PASSES if found.size <= _MOST_EXCHANGED else 0):
            before, found = found, self._exchanged(found, size)
            if found.gain < before.gain + self._least:
                break
        self._pruned = found
        return self._aligned(found, size)

    def _aligned(self, fit: Projection, size: int) -> Projection:
        """Move a main effect's step to the cut of one of its pairs, if that loses little.

        Two cuts side by side would give the few rows between them an effect that nothing supports.
        """
        first, second, _ = self.pool.atoms
        is_paired = fit.used & (second > 0)
        # A pair's second step is counted from the start of its label's atoms.
        cuts = np.append(first[is_paired], (second + self.pool.origins)[is_paired])
        is_shared = (second == 0) & np.isin(first, cuts)
        for knot in fit.knots[self.pool.n_free :] if is_shared.any() else ():
            own = knot[0]
            is_open = (
                is_shared & (self._tables == self._tables[own]) & ~fit.used & self.pool.is_step
            )
            if (
                self.pool.is_step[own]
                and not is_shared[own]
                and is_open.any()
                and knot in fit.knots
            ):
                smaller = self._projected(tuple(each for each in fit.knots if each != knot))
                addition = self._addition(smaller, size, ~is_open)
                if addition.gain > 0:
                    other = self._settled(addition.knots)
                    if fit.gain - other.gain < min(self.sure_gain, other.gain - smaller.gain):
                        fit = other
        return fit

    def _grow(self, most: int) -> list[Projection]:
        found, refused = [self._first], np.zeros(len(self._is_allowed), bool)
        while (addition := self._addition(found[-1], most, refused)).gain > self._least:
            larger = self._settled(addition.knots)
            if larger.gain > found[-1].gain + self._least:
                found.append(larger)
            else:  # the new knot gave a monotone feature's knot the wrong sign
                refused[list(addition.knots[-1])] = True
        return found

    def _leading_terms(self, fit: Projection, most: int) -> Mask:
        """Mark the `most` terms that remain after dropping the least useful, one at a time."""
        while len(terms := np.unique(self._terms[fit.used])[1:]) > most:
            droppable = np.setdiff1d(terms, self._terms[: self.pool.n_free]).tolist()
            fit = self._settled(min(self._without_term(fit, term) for term in droppable)[1])
        return np.isin(np.arange(self._terms.max() + 1), terms)

    def _without_term(self, fit: Projection, term: int) -> tuple[float, tuple[Knot, ...]]:
        """The gain lost by dropping a term and the pairs that need it, and the knots left."""
        leaders = [knot[0] for knot in fit.knots]
        borrows = (self._terms[self.pool.needs[leaders]] == term).any(axis=1)
        goes = (self._terms[leaders] == term) | borrows
        values, inverse = fit.values[goes], fit.inverse[:, goes]
        loss = values @ np.linalg.solve(inverse.T @ inverse, values)
        return float(loss), tuple(compress(fit.knots, ~goes))

    def _exchanged(self, fit: Projection, size: int) -> Projection:
        """Replace each knot in turn by the best other one, which moves cuts and regroups levels."""
        refused, place = np.zeros(len(self._is_allowed), bool), 0
        options = [knots for _, knots in self._removals(fit)]
        while place < len(options):
            smaller, place = self._projected(options[place]), place + 1
            addition = self._addition(smaller, size, refused)
            if smaller.gain + addition.gain > fit.gain + self._least / 10:
                other = self._settled(addition.knots)
                if other.gain > fit.gain + self._least / 10:
                    fit, place = other, place - 1
                    options = [knots for _, knots in self._removals(fit)]
        return fit

    def _removals(self, fit: Projection) -> Iterator[tuple[float, tuple[Knot, ...]]]:
        """The loss and the knots left for each way to save a knot: drop one, or merge two bands."""
        knots, values, inverse, pool = fit.knots, fit.values, fit.inverse, self.pool
        losses = np.square(values) / np.square(inverse).sum(axis=0)
        for k in range(pool.n_free, len(knots)):
            yield losses[k], knots[:k] + knots[k + 1 :]
        bands = [k for k in values.argsort().tolist() if pool.is_level[knots[k][0]]]
        bands.sort(key=lambda k: self._tables[knots[k][0]])
        for a, b in pairwise(bands):
            if self._tables[knots[a][0]] == self._tables[knots[b][0]] and values[a] * values[b] > 0:
                loss = (values[a] - values[b]) ** 2 / np.square(inverse[:, a] - inverse[:, b]).sum()
                rest = (knot for k, knot in enumerate(knots) if k not in (a, b))
                yield loss, (*rest, tuple(sorted(knots[a] + knots[b])))

    def _addition(self, fit: Projection, size: int, refused: Mask) -> "_Addition":
        """The new knot with the largest gain per unit of added size."""
        pool, whitened = self.pool, fit.whitened
        pulls = pool.pulls - fit.target @ whitened
        left = self._diagonal - np.einsum("ij,ij->j", whitened, whitened)
        is_open = self._is_allowed & ~refused
        fits, costs = is_open & self._bands.allow(fit.used), 1 - fit.used
        if self._needs_steps:
            costs += (~fit.used[pool.needs]).sum(axis=1)
            fits &= (fits | fit.used)[pool.needs].all(axis=1)
        fits &= ~pool.is_level & (costs <= size - fit.size) & (pulls * pool.signs >= 0)
        fits &= left > _COLLINEAR * self._diagonal
        gains = np.divide(pulls * pulls, left, out=np.zeros(len(left)), where=fits)
        best = int((gains / np.maximum(costs, 1)).argmax())
        single = _Addition(float(gains[best]), (*fit.knots, (best,)))
        if fit.size >= size or not len(levels := (is_open & pool.is_level).nonzero()[0]):
            return single
        return max(single, self._split(fit, levels, pulls), key=lambda each: each.gain)

    def _split(self, fit: Projection, levels: Ints, pulls: Floats) -> "_Addition":
        """The best new band: the levels of a band whose residuals are lowest, or highest."""
        pool, bands, tables = self.pool, self._bands, self._tables
        # A band's id is its knot's position, or minus its table's number if it has no knot.
        band, room, counts = -tables, np.zeros(len(tables)), np.ones(tables.max() + 1)
        rests = np.zeros(len(counts))
        rests[tables[levels]] = bands.level_shares[pool.owners[levels, 0]]
        for place, knot in enumerate(fit.knots):
            if pool.is_level[knot[0]]:
                own, table = list(knot), tables[knot[0]]
                band[own], room[own] = place, pool.means[own].sum()
                rests[table], counts[table] = rests[table] - room[knot[0]], counts[table] + 1
        room = np.where(band < 0, rests[tables], room)
        if not len(levels := levels[counts[tables[levels]] < bands.most]):
            return _Addition(0.0, fit.knots)
        masses, least = self._masses[levels], _ROUNDING * pool.gram[0, 0]
        residuals = pulls[levels] / np.maximum(masses, least)
        rising = np.lexsort((residuals, band[levels]))
        order = np.concatenate([rising, rising[::-1]])
        listed = levels[order]
        is_first = np.append(True, band[listed][1:] != band[listed][:-1])
        is_first[len(rising)] = True
        starts = np.maximum.accumulate(np.arange(len(order)) * is_first)
        # With its mean added back a level is an indicator, and those of a band add up.
        constants = (fit.whitened @ pool.constants.T)[:, pool.labels[listed]]
        whitened = fit.whitened[:, listed] + pool.means[listed] * constants
        parts = np.vstack([pulls[listed], masses[order], pool.means[listed], whitened])
        sums = parts.cumsum(axis=1)
        sums -= (sums - parts)[:, starts]
        pull, mass, share = sums[:3]
        left = mass - np.einsum("ij,ij->j", sums[3:], sums[3:])
        fits = np.minimum(share, room[listed] - share) >= bands.least_share
        fits &= left > _COLLINEAR * mass + least
        gains = np.divide(pull * pull, left, out=0 * pull, where=fits)
        best = int(gains.argmax())
        moved = set(listed[starts[best] : best + 1].tolist())
        kept = (tuple(k for k in knot if k not in moved) for knot in fit.knots)
        return _Addition(float(gains[best]), (*kept, tuple(sorted(moved))))

    def _settled(self, knots: tuple[Knot, ...]) -> Projection:
        """The projection after dropping any knots whose signs violate a monotone constraint."""
        while True:
            fit = self._projected(knots)
            signs = self.pool.signs[[knot[0] for knot in knots]]
            agreement = signs * fit.values / np.linalg.norm(fit.inverse, axis=0)
            if agreement[worst := int(agreement.argmin())] >= 0:
                return fit
            knots = knots[:worst] + knots[worst + 1 :]

    def _projected(self, knots: tuple[Knot, ...]) -> Projection:
        pool, atoms = self.pool, np.array(list(chain(*knots)))
        starts = np.cumsum([0, *map(len, knots[:-1])])
        rows = np.array([self._row(knot) for knot in knots])
        products = np.add.reduceat(rows[:, atoms], starts, axis=1)
        products.flat[:: len(knots) + 1] *= 1 + _ROUNDING / 100
        inverse = dtrtri(dpotrf(products, lower=True)[0], lower=True)[0]
        used = np.zeros(len(pool.signs), bool)
        used[atoms] = used[pool.needs[atoms]] = True
        size = len(knots) - len(pool.constants) + np.count_nonzero(used) - len(atoms)
        target = inverse @ np.add.reduceat(pool.pulls[atoms], starts)
        return Projection(knots, inverse, inverse @ rows, target, used, int(size))

    def _row(self, knot: Knot) -> Floats:
        if knot not in self._rows:
            self._rows[knot] = self.pool.gram[list(knot)].sum(axis=0)
        return self._rows[knot]


class _Addition(NamedTuple):
    """A proposed new knot, and its gain in the explained sum of squares."""

    gain: float
    knots: tuple[Knot, ...]
    """All the knots, with the new one last."""
