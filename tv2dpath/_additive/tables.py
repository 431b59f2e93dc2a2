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
from .terms import Term

MISSING = "(missing)"
VALUE_NAMES = {"identity": "effect", "log": "relativity", "logit": "odds_ratio"}


class Lines(NamedTuple):
    """How one feature is listed: ordered bins by band, and the others one by one."""

    of_bins: Ints
    labels: list[Any]
    bounds: dict[str, Any]
    """Columns, with an entry for each line."""

    @classmethod
    def of(cls, feature: Feature, bands: Ints) -> "Lines":
        count, name = feature.n_values, feature.name
        own = bands[:count] if feature.is_ordered else np.arange(count)
        firsts = np.unique(own, return_index=True)[1]
        if feature.axis is not None:
            cuts = feature.axis.scale.values(feature.axis.edges[firsts[1:]])
            above, up_to = (pd.Series(cuts).reindex(np.arange(len(firsts)) - k) for k in (1, 0))
            if feature.axis.scale.kind == "numbers":
                above, up_to = above.fillna(-np.inf), up_to.fillna(np.inf)
            labels, bounds = _ranges(cuts), {f"{name}_above": above, f"{name}_up_to": up_to}
        elif feature.is_ordered:
            low, high = feature.levels[firsts], feature.levels[np.append(firsts[1:], count) - 1]
            labels = [a if a == b else f"{a} to {b}" for a, b in zip(low, high, strict=True)]
            bounds = {f"{name}_from": low.astype(object), f"{name}_to": high.astype(object)}
        else:
            labels, bounds = list(feature.levels), {}
        if feature.has_missing:
            label = MISSING
            while label in labels:
                label = f"({label})"
            own, labels = np.append(own, len(labels)), [*labels, label]
        for code in feature.special:
            own, labels = np.append(own, len(labels)), [*labels, special_label(code)]
        lines = range(len(labels))
        return cls(own, labels, {k: pd.Series(v.array).reindex(lines) for k, v in bounds.items()})

    @property
    def first_bins(self) -> Ints:
        return np.unique(self.of_bins, return_index=True)[1]


def _sides(term: Term, features: Sequence[Feature]) -> list[Lines]:
    return [
        Lines.of(features[j - 1], bands) for j, bands in zip(term.owners, term.bands, strict=True)
    ]


def shape_of(term: Term, features: Sequence[Feature]) -> tuple[int, ...]:
    return tuple(len(side.labels) for side in _sides(term, features))


def values_of(term: Term, features: Sequence[Feature]) -> Floats:
    """On the link's scale, for each row of the term's table."""
    sides = zip(term.bands, _sides(term, features), strict=True)
    return term.table[np.ix_(*(bands[side.first_bins] for bands, side in sides))].ravel()


def shares_of(term: Term, features: Sequence[Feature], rows: Binned, weights: Floats) -> Floats:
    """Of the weight, in each row of the term's table."""
    sides = _sides(term, features)
    shape = tuple(len(side.labels) for side in sides)
    lines = [side.of_bins[rows.codes[j]] for side, j in zip(sides, term.owners, strict=True)]
    totals = np.bincount(np.ravel_multi_index(lines, shape), weights, math.prod(shape))
    return np.asarray(totals / weights.sum())


def table_of(term: Term, features: Sequence[Feature], shares: Floats, link: str) -> Any:
    """A row for each band, or pair of bands, with its value and its share of the weight."""
    members, sides = [features[owner - 1] for owner in term.owners], _sides(term, features)
    shape = tuple(len(side.labels) for side in sides)
    places = np.indices(shape).reshape(len(shape), -1)
    columns = {
        name: bound.array[place]
        for side, place in zip(sides, places, strict=True)
        for name, bound in side.bounds.items()
    }
    values = values_of(term, features)
    columns[VALUE_NAMES[link]] = values if link == "identity" else np.exp(values)
    columns["share"] = shares
    labels = [pd.Index(side.labels, dtype=object, tupleize_cols=False) for side in sides]
    index = pd.MultiIndex(labels, places, names=[feature.name for feature in members])
    return pd.DataFrame(columns, index if len(sides) == 2 else index.get_level_values(0))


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
