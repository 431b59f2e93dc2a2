"""A term as a table for people, in its features' own units."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._maths.compiled import Floats, Ints
from .basis import Binned
from .features import Feature
from .terms import Curve, FittedTerm

MISSING = "(missing)"
UNSEEN = "(unseen)"
_MOST_SPELT = 6  # the largest band's levels are listed only if there are at most this many
_LONGEST_LABEL = 200  # characters in a label that lists a band's levels
VALUE_NAMES = {"identity": "effect", "log": "relativity", "logit": "odds_ratio"}
VALUE_NAMES |= {"log hazard": "hazard_ratio", "softmax": "odds_ratio"}


class Lines(NamedTuple):
    """The lines that list a feature in a table.

    Ordered bins and merged levels get a line for each band, and other bins get a line each.
    """

    of_bins: Ints
    labels: list[Any]
    bounds: dict[str, Any]
    """The table's columns for the bands' bounds, with an entry for each line."""
    first_bins: Ints
    """A bin of each line."""
    cuts: Floats
    """The cuts between numeric bands. A curve adds its points, which may lie within bins."""

    @classmethod
    def of(cls, feature: Feature, bands: Ints, curve: Curve | None) -> "Lines":
        count, name, cuts = feature.n_values, feature.name, np.zeros(0)
        own = bands[:count] if feature.is_ordered else np.arange(count)
        if feature.is_merged and not feature.is_ordered:
            own = pd.factorize(bands[:count])[0]
        firsts = np.unique(own, return_index=True)[1]
        if (axis := feature.axis) is not None:
            cuts = axis.edges[firsts[1:]]
            if curve is not None:
                points = curve.points
                cuts = np.union1d(
                    cuts, points[(axis.edges[0] < points) & (points < axis.edges[-1])]
                )
                firsts = axis.edges[1:-1].searchsorted(np.append(cuts, np.inf))
            typed = axis.scale.values(cuts)
            above, up_to = (pd.Series(typed).reindex(np.arange(len(firsts)) - k) for k in (1, 0))
            if axis.scale.kind == "numbers":
                above, up_to = above.fillna(-np.inf), up_to.fillna(np.inf)
            labels, bounds = _ranges(typed), {f"{name}_above": above, f"{name}_up_to": up_to}
        elif feature.is_ordered:
            low, high = feature.levels[firsts], feature.levels[np.append(firsts[1:], count) - 1]
            labels = [a if a == b else f"{a} to {b}" for a, b in zip(low, high, strict=True)]
            bounds = {f"{name}_from": low.astype(object), f"{name}_to": high.astype(object)}
        elif len(firsts) == count:
            labels, bounds = list(feature.levels), {}
        else:
            labels, bounds = _band_labels(feature.levels, own), {}
        if feature.has_missing:
            label = MISSING
            while label in labels:
                label = f"({label})"
            own, labels = np.append(own, len(labels)), [*labels, label]
        for code in feature.special:
            own, labels = np.append(own, len(labels)), [*labels, special_label(code)]
        lines = range(len(labels))
        bounds = {k: pd.Series(v.array).reindex(lines) for k, v in bounds.items()}
        return cls(own, labels, bounds, np.append(firsts, np.arange(count, feature.n_bins)), cuts)

    def of_rows(self, rows: Binned, owner: int, curve: Curve | None) -> Ints:
        """Each row's line. A value that the fit never saw gets a line after the last."""
        lines = np.append(self.of_bins, len(self.labels))[rows.codes[owner]]
        if curve is None:
            return np.asarray(lines)
        return np.where(np.isnan(x := rows.slot(curve.slot)), lines, self.cuts.searchsorted(x))

    def spans(self, feature: Feature) -> tuple[Floats, Floats]:
        """Where each line of numbers starts and ends. The outer ones end where the values did."""
        assert feature.axis
        edges, apart = feature.axis.edges, [np.nan] * (len(self.labels) - len(self.cuts) - 1)
        return np.r_[edges[0], self.cuts, apart], np.r_[self.cuts, edges[-1], apart]

    def levels(self, feature: Feature) -> list[tuple[Any, ...]]:
        """The levels in each line of a categorical feature."""
        own = self.of_bins[: feature.n_values]
        return [tuple(feature.levels[own == line].tolist()) for line in range(len(self.labels))]


def sides_of(term: FittedTerm, features: Sequence[Feature]) -> list[Lines]:
    sides = zip(term.owners, term.bands, strict=True)
    return [Lines.of(features[j - 1], bands, term.curve) for j, bands in sides]


def shape_of(term: FittedTerm, features: Sequence[Feature]) -> tuple[int, ...]:
    return tuple(len(side.labels) for side in sides_of(term, features))


def values_of(term: FittedTerm, features: Sequence[Feature]) -> Floats:
    """The value in each row of the term's table, on the link's scale and without its curve."""
    sides = zip(term.bands, sides_of(term, features), strict=True)
    return term.table[np.ix_(*(bands[side.first_bins] for bands, side in sides))].ravel()


def unseen_value(term: FittedTerm) -> float:
    """The term's value on the link's scale for feature values that the fit never saw."""
    return float(term.table[tuple(bands[-1] for bands in term.bands)])


def sums_of(term: FittedTerm, features: Sequence[Feature], rows: Binned, *columns: Any) -> Floats:
    """The sums of each column (down) in each row of the term's table, then for unseen values."""
    sides = sides_of(term, features)
    shape = tuple(len(side.labels) for side in sides)
    lines = [side.of_rows(rows, j, term.curve) for side, j in zip(sides, term.owners, strict=True)]
    cells, count = np.ravel_multi_index(lines, shape, "clip"), math.prod(shape)
    for own, size in zip(lines, shape, strict=True):
        cells[own == size] = count
    return np.array([np.bincount(cells, column, count + 1) for column in columns], float)


def labels_of(term: FittedTerm, features: Sequence[Feature]) -> Any:
    """The index of the term's table."""
    sides, names = sides_of(term, features), [features[j - 1].name for j in term.owners]
    labels = [pd.Index(side.labels, dtype=object, tupleize_cols=False) for side in sides]
    places = np.indices([len(side.labels) for side in sides]).reshape(len(sides), -1)
    index = pd.MultiIndex(labels, places, names=names)
    return index if len(sides) == 2 else index.get_level_values(0)


def table_of(term: FittedTerm, features: Sequence[Feature], shares: Floats, link: str) -> Any:
    """A row for each band, or pair of bands, with its value and its share of the weight."""
    members, sides = [features[owner - 1] for owner in term.owners], sides_of(term, features)
    shape = tuple(len(side.labels) for side in sides)
    places = np.indices(shape).reshape(len(shape), -1)
    columns = {
        name: bound.array[place]
        for side, place in zip(sides, places, strict=True)
        for name, bound in side.bounds.items()
    }
    values = values_of(term, features)
    shown = np.asarray if link == "identity" else np.exp
    columns |= {(kind := VALUE_NAMES[link]): shown(values), "share": shares}
    if term.curve is not None:
        start, end, slope, where = _sloped(term.curve, members[0], sides[0])
        columns |= {
            kind: shown(values + start),
            f"{kind}_end": shown(values + end),
            "slope": slope,
            **where,
        }
    return pd.DataFrame(columns, labels_of(term, features))


def _sloped(curve: Curve, feature: Feature, side: Lines) -> tuple[Floats, Floats, Floats, Any]:
    """For each line: the curve at the band's two ends, its slope, and columns for those ends."""
    assert feature.axis
    scale, (starts, ends), count = feature.axis.scale, side.spans(feature), len(side.cuts) + 1
    low, high = curve.at(starts), curve.at(ends)
    slopes = np.divide(high - low, ends - starts, out=0 * low, where=ends > starts)
    where = {
        f"{feature.name}_{word}": pd.Series(scale.values(own[:count]))
        .reindex(range(len(own)))
        .array
        for word, own in (("start", starts), ("end", ends))
    }
    return low, high, slopes * scale.per_slope + 0.0, where


def _band_labels(levels: Any, lines: Ints) -> list[Any]:
    """A label for each band of levels. The largest band only gets a count, if it has many."""
    counts = np.bincount(lines)
    labels = [_listed(levels[lines == line]) for line in range(len(counts))]
    if counts.max() > _MOST_SPELT:
        labels[counts.argmax()] = f"the other {counts.max():,} levels"
    return labels if len(labels) > 1 else ["all"]


def _listed(levels: Any) -> Any:
    """The label of a band of levels. One level keeps its type."""
    if len(levels) == 1:
        return levels[0]
    texts = [str(level) for level in levels]
    count = max(int(np.sum(np.cumsum([len(text) + 2 for text in texts]) <= _LONGEST_LABEL)), 1)
    return ", ".join(texts[:count]) + f" and {len(texts) - count} more" * (count < len(texts))


def special_label(code: Any) -> str:
    text = f"{code:.15g}" if isinstance(code, float) else str(code).removesuffix(" 00:00:00")
    return f"(special {text})"


def _ranges(cuts: Any) -> list[str]:
    """The bands between cuts, in words. A value on a cut belongs to the lower."""
    if isinstance(cuts, np.ndarray):
        texts = [f"{cut:.13g}" for cut in cuts]
        texts = texts if len(set(texts)) == len(texts) else [repr(cut) for cut in cuts.tolist()]
    else:
        texts = [str(cut).removesuffix(" 00:00:00") for cut in cuts]
    if not texts:
        return ["all"]
    between = (f"{low} to {high}" for low, high in pairwise(texts))
    return [f"up to {texts[0]}", *between, f"above {texts[-1]}"]
