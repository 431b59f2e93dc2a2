"""What a plot shows of the rows along one feature: their weight, and their observed effect."""

import numpy as np

from .._maths.compiled import Floats
from .features import Feature
from .terms import FittedTerm
from .training import Training

_GROUPS = 20
_FEWEST_ROWS = 10  # rows that a group needs for its observed effect to be shown


def edges_of(feature: Feature, term: FittedTerm) -> Floats:
    """The edges between an ordered feature's groups: values if it has a curve, otherwise bins."""
    if term.curve and feature.axis:
        return np.linspace(feature.axis.edges[0], feature.axis.edges[-1], _GROUPS + 1)
    count = feature.n_values * feature.is_ordered
    return np.append(np.arange(0, count, -(-count // _GROUPS) or 1), count) - 0.5


def n_groups(feature: Feature, term: FittedTerm) -> int:
    """The number of groups: those of the ordered bins, plus one for each other bin."""
    return len(edges_of(feature, term)) - 1 + feature.n_bins - feature.n_values * feature.is_ordered


def profile_of(training: Training, term: FittedTerm, means: Floats) -> Floats:
    """For each group (across): its share of the weight, its mean position, and its observed effect.

    The observed effect is the term's effect + link(observed mean) - link(fitted mean).
    """
    feature, rows = training.features[term.owners[0] - 1], training.rows
    codes, edges = rows.codes[term.owners[0]].astype(np.int64), edges_of(feature, term)
    places, count = rows.slot(term.curve.slot) if term.curve else codes, n_groups(feature, term)
    is_apart = codes >= feature.n_values * feature.is_ordered
    groups = np.where(is_apart, codes + count - feature.n_bins, edges[1:-1].searchsorted(places))
    weights, link = training.weights / training.weights.sum(), training.family.link
    shares = np.bincount(groups, weights, count)
    with np.errstate(divide="ignore", invalid="ignore"):  # a group may be empty, or have no event
        place, effect, observed, fitted = (
            np.bincount(groups, weights * x, count) / shares
            for x in (places, term.at(rows), training.y, means)
        )
        effect += link(observed) - link(fitted)
    is_shown = np.isfinite(effect) & (np.bincount(groups, minlength=count) >= _FEWEST_ROWS)
    return np.array([shares, *np.where(is_shown, [place, effect], np.nan)])
