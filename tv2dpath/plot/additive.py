"""A model of many features, as curves and surfaces."""

import math
from typing import Any

import numpy as np
from matplotlib import colors
from scipy.ndimage import median_filter

from .._additive.basis import Binned
from .._additive.levels import MANY_LEVELS
from .._additive.model import AdditiveModel
from .._additive.profiles import edges_of
from .._additive.tables import VALUE_NAMES, values_of
from .._additive.terms import FittedTerm
from .._maths import checks
from .._maths.compiled import Floats, Ints
from .axes import NEGATIVE, figure_of, literal, model_of, panels
from .feature_axes import label_bins, label_values, order_of, places_of, plain_ratios, spacing_of

_COLUMNS, _PANEL = 3, (4.2, 3.2)
_SAMPLES = 60  # evenly spaced points at which a sloped curve is drawn
_LEAST_ROOM = 1.5  # a flat curve's vertical room, as a multiple of the narrowest interval
_WEIGHT_HEIGHT = 0.14  # the tallest weight bar, as a share of the panel's height
_SMOOTHED = 9  # bins in the running median that smooths a confidence band's width
_NOTE: Any = {"loc": "right", "fontsize": 8, "color": "0.4"}


def model(model: Any, terms: Any = 12, *, ax: Any = None) -> Any:
    """The leading terms of a model of many features: curves with 95% bands, and surfaces.

    Grey bars show where the weight lies. Rings are the observed rates, given the other terms. All
    curves share one vertical scale, and all surfaces one colour scale. Each panel says how its axis
    is spaced.

    Parameters
    ----------
    model
        A fitted `AdditiveRegressor`, `AdditiveClassifier` or `AdditiveSurvival`.
    terms
        The most terms to draw, or their names. With more than two classes, a name draws that term
        for every class, and ``"van, age"`` draws it for the class "van" alone.
    ax
        Axes to draw in: one for each term, or one to divide.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from tv2dpath.estimators import AdditiveRegressor
    >>> X = np.random.default_rng(0).uniform(size=(500, 2))
    >>> len(model(AdditiveRegressor().fit(X, X[:, 0] > 0.5), ["x0"]).axes)
    1
    """
    if (fitted := model_of(model)) is None:
        raise TypeError(f"this figure takes a model of many features, not {type(model).__name__}")
    every = {
        prefix + name: (part, term)
        for prefix, part in fitted.parts.items()
        for name, term in part.terms.items()
    }
    if np.iterable(terms):
        asked = [terms] if isinstance(terms, str) else list(terms)
        matches = [
            [f"{p}{name}" for p in ("", *fitted.parts) if f"{p}{name}" in every] for name in asked
        ]
        if unknown := [name for name, own in zip(asked, matches, strict=True) if not own]:
            raise ValueError(f"the model has no term {unknown[0]!r}: see its terms_")
        names = [name for own in matches for name in dict.fromkeys(own)]
    else:
        listed = fitted.listed_terms()
        names = list(listed.index[listed.n_knots > 0] if listed.n_knots.any() else listed.index[:1])
        names = names[: checks.whole(terms, "terms")]
    axes = _grid(len(names)) if ax is None else panels(ax, len(names), _PANEL)
    drawn = [(own, *every[name]) for own, name in zip(axes, names, strict=True)]
    curves, pairs = ([each for each in drawn if len(each[2].owners) == k] for k in (1, 2))
    ranges = [(_sloped if term.curve else _steps)(own, part, term) for own, part, term in curves]
    for own, part, _ in curves:
        _set_vertical_axis(own, part, np.min(ranges), np.max(ranges))
    reach = max((_usual_reach(*each[1:]) for each in pairs), default=0.0)
    for each in pairs:
        _surface(*each, reach)
    prefixes = {part: prefix for prefix, part in fitted.parts.items()}
    for own, part, _ in drawn:
        own.set_title(literal(prefixes[part].removesuffix(", ")), loc="left")
    return figure_of(axes[0])


def _grid(count: int) -> list[Any]:
    import matplotlib.pyplot as plt

    rows, cols = math.ceil(count / _COLUMNS), min(count, _COLUMNS)
    figure = plt.figure(figsize=(cols * _PANEL[0], rows * _PANEL[1]), layout="constrained")
    return [part.subplots() for part in figure.subfigures(rows, cols, squeeze=False).flat[:count]]


def _band(fitted: AdditiveModel, term: FittedTerm, bins: Ints, x: Floats | None = None) -> Floats:
    """A main effect and its 95% confidence band in these bins, and at `x` for a curve.

    All are on the scale of the link. A short model's band is that of its tables.
    """
    codes = np.zeros((len(fitted.features) + 1, len(bins)), np.int64)
    values = np.full((len(fitted.basis.ramps.starts) - 1, len(bins)), np.nan)
    codes[term.owners[0]], feature = bins, fitted.features[term.owners[0] - 1]
    if term.curve:
        values[term.curve.slot] = x
    rows = Binned(codes, values)
    if fitted.recipe.is_short:
        known = rows, fitted.base, term.owners, 0.95, feature.n_values
        margins = np.array(fitted.uncertainty.of_effects(*known)[1:])
    else:
        margins = np.array(fitted.uncertainty.margins(rows, 0.95, term.owners[0]))
        if feature.axis and feature.n_values > MANY_LEVELS:  # a narrow step would give a spike
            own = bins < feature.n_values
            margins[:, own] = median_filter(margins[:, own], (1, _SMOOTHED), mode="nearest")
    return np.asarray(term.at(rows) + np.vstack([np.zeros(len(bins)), margins]))


def _shown(fitted: AdditiveModel, effects: Any) -> Any:
    return np.exp(effects) if fitted.family.has_link else effects


def _steps(ax: Any, fitted: AdditiveModel, term: FittedTerm) -> tuple[float, float]:
    """Draw a term as steps. Returns the range of effects that its vertical axis must cover."""
    feature = fitted.features[term.owners[0] - 1]
    bins, count = order_of(feature, term.by_bin()), feature.n_values * feature.is_ordered
    values, low, high = _shown(fitted, band := _band(fitted, term, bins))
    ax.use_sticky_edges = False
    if count:
        edges = np.arange(count + 1) - 0.5
        style = {"fill": True, "color": NEGATIVE, "alpha": 0.2, "linewidth": 0}
        ax.stairs(high[:count], edges, baseline=low[:count], **style)
        ax.stairs(values[:count], edges, baseline=None, color=NEGATIVE, linewidth=1.5)
    label_bins(ax.xaxis, feature, bins, places_of(feature))
    ax.set_title(spacing_of(fitted, term.owners[0]), **_NOTE)
    return _finish(ax, fitted, term, places_of(feature)[count:], bins[count:] - count, band)


def _sloped(ax: Any, fitted: AdditiveModel, term: FittedTerm) -> tuple[float, float]:
    feature = fitted.features[term.owners[0] - 1]
    assert feature.axis and term.curve
    edges, count = feature.axis.edges, feature.n_values
    jumps = edges[term.stepped[term.stepped < count]]
    even = np.linspace(edges[0], edges[-1], _SAMPLES)
    x = np.unique(np.concatenate([even, term.curve.points, jumps, np.nextafter(jumps, np.inf)]))
    bins = np.append(edges[1:-1].searchsorted(x), np.arange(count, feature.n_bins))
    others = np.arange(len(bins) - len(x))
    band = _band(fitted, term, bins, np.append(x, others * np.nan))
    values, low, high = _shown(fitted, band[:, : len(x)])
    ax.fill_between(x, low, high, color=NEGATIVE, alpha=0.2, linewidth=0)
    ax.plot(x, values, color=NEGATIVE, linewidth=1.5)
    label_values(ax.xaxis, feature, apart := x[-1] + np.ptp(x) / 8 * (others + 1))
    ax.set_title("to scale", **_NOTE)
    return _finish(ax, fitted, term, apart, others, band)


def _finish(
    ax: Any, fitted: AdditiveModel, term: FittedTerm, apart: Floats, order: Ints, band: Floats
) -> tuple[float, float]:
    """Draw the unordered bins as dots, and add the weight bars and the observed rates.

    Those bins are the last columns of `band`, and go at the positions `apart`. `order` says which
    of them goes to each position. Returns the range of effects that the vertical axis must cover.
    """
    values, low, high = _shown(fitted, band[:, band.shape[1] - len(apart) :])
    ax.vlines(apart, low, high, color=NEGATIVE, alpha=0.3, linewidth=3)
    ax.plot(apart, values, ".", color=NEGATIVE)
    if (profile := fitted.profile(term)) is not None:
        edges = edges_of(fitted.features[term.owners[0] - 1], term)
        widths, count = np.diff(edges), len(edges) - 1
        shares, places, observed = np.hstack([profile[:, :count], profile[:, count:][:, order]])
        middles = np.append(edges[:-1] + widths / 2, apart)
        widths = np.append(widths, np.full(len(apart), widths[0] if count else 1.0))
        heights = shares / widths
        bars = {"transform": ax.get_xaxis_transform(), "color": "0.85", "zorder": 0}
        ax.bar(middles, _WEIGHT_HEIGHT * heights / heights.max(), 0.9 * widths, **bars)
        rings = {"facecolors": "none", "edgecolors": "0.25", "linewidths": 0.7}
        ax.scatter(np.append(places[:count], apart), _shown(fitted, observed), 14, **rings)
    # A bin of one or two rows has a band so wide that it would flatten all the rest.
    values, low, high = band
    rings = observed[np.isfinite(observed)] if profile is not None else values
    usual = np.quantile(np.append(rings, values.mean()), [0.1, 0.9])
    room = min(np.median(high - low), max(np.ptp(values), _LEAST_ROOM * np.min(high - low)))
    return min(values.min(), usual[0]) - room / 2, max(values.max(), usual[1]) + room / 2


def _set_vertical_axis(ax: Any, fitted: AdditiveModel, bottom: float, top: float) -> None:
    """Set the axis to cover this range of effects, with room below for the weight bars."""
    family, span = fitted.family, top - bottom or 1.0
    ax.axhline(float(family.has_link), color="0.6", linewidth=0.8, zorder=0)
    ax.set_ylabel(VALUE_NAMES[family.link_name].replace("_", " "))
    if family.has_link:
        ax.set_yscale("log")
        plain_ratios(ax.yaxis, math.exp(min(span, 100)))
    ax.set_ylim(_shown(fitted, np.array([bottom - 1.5 * _WEIGHT_HEIGHT * span, top + span / 12])))


def _surface(ax: Any, fitted: AdditiveModel, term: FittedTerm, reach: float) -> None:
    family, table = fitted.family, term.by_bin()
    features = [fitted.features[owner - 1] for owner in term.owners]
    bins = [order_of(feature, table.mean(axis=1 - side)) for side, feature in enumerate(features)]
    widths = [
        np.where(b < f.n_values, 1, f.n_values // 10 + 1)
        for f, b in zip(features, bins, strict=True)
    ]
    values = _shown(fitted, table[np.ix_(*map(np.repeat, bins, widths))])
    norm = (colors.LogNorm if family.has_link else colors.Normalize)(
        *_shown(fitted, (-reach, reach))
    )
    image = ax.imshow(values.T, "RdBu_r", norm, aspect="auto", origin="lower", interpolation="none")
    name = VALUE_NAMES[family.link_name].replace("_", " ")
    bar = ax.figure.colorbar(image, ax=ax, label=name, extend="both")
    if family.has_link:
        plain_ratios(bar.ax.yaxis, math.exp(2 * reach))
    for axis, feature, order, own in zip((ax.xaxis, ax.yaxis), features, bins, widths, strict=True):
        label_bins(axis, feature, order, own.cumsum() - (own + 1) / 2)
    across, up = (spacing_of(fitted, owner) for owner in term.owners)
    ax.set_title(f"both {up}" if across == up else f"across: {across}\nup: {up}", **_NOTE)


def _usual_reach(fitted: AdditiveModel, term: FittedTerm) -> float:
    """The weighted 99.5% quantile of the term's absolute value, to limit the colour scale."""
    sizes = np.abs(values_of(term, fitted.features))
    usual = np.quantile(sizes, 0.995, weights=fitted.shares(term), method="inverted_cdf")
    return float(usual or np.abs(term.table).max())
