"""A model of many features, as curves and surfaces."""

import math
from typing import Any

import numpy as np
from matplotlib import colors, ticker

from .._additive.basis import Binned
from .._additive.features import Feature
from .._additive.model import AdditiveModel
from .._additive.tables import MISSING, VALUE_NAMES, special_label, values_of
from .._additive.terms import Term
from .._maths import checks
from .._maths.compiled import Floats, Ints
from .axes import NEGATIVE, figure_of, literal, model_of, panels

_COLUMNS, _PANEL = 3, (4.2, 3.2)
_MOST_NAMES = 24


def model(model: Any, terms: Any = 12, *, ax: Any = None) -> Any:
    """The leading terms of a model of many features: curves with 95% bands, and surfaces.

    Every bin has the same width, so numbers are spaced by their quantiles.

    Parameters
    ----------
    model
        A fitted `AdditiveRegressor` or `AdditiveClassifier`.
    terms
        The most to draw, or their names.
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
    if np.iterable(terms):
        names = [terms] if isinstance(terms, str) else list(terms)
    else:
        names = [name for name, term in fitted.terms.items() if term.n_knots] or [*fitted.terms][:1]
        names = names[: checks.whole(terms, "terms")]
    if unknown := [name for name in names if name not in fitted.terms]:
        raise ValueError(f"the model has no term {unknown[0]!r}: see its terms_")
    axes = _grid(len(names)) if ax is None else panels(ax, len(names), _PANEL)
    for name, own in zip(names, axes, strict=True):
        term = fitted.terms[name]
        (_curve if len(term.owners) == 1 else _surface)(own, fitted, term)
    return figure_of(axes[0])


def _grid(count: int) -> list[Any]:
    import matplotlib.pyplot as plt

    rows, cols = math.ceil(count / _COLUMNS), min(count, _COLUMNS)
    figure = plt.figure(figsize=(cols * _PANEL[0], rows * _PANEL[1]), layout="constrained")
    return [part.subplots() for part in figure.subfigures(rows, cols, squeeze=False).flat[:count]]


def _curve(ax: Any, fitted: AdditiveModel, term: Term) -> None:
    (owner,), family = term.owners, fitted.family
    feature, linear = fitted.features[owner - 1], term.by_bin()
    bins = _order(feature, linear)
    codes = np.zeros((len(fitted.features) + 1, len(bins)), np.int64)
    codes[owner] = bins
    shown = np.exp if family.has_link else np.asarray
    low, high = (
        shown(linear[bins] + m) for m in fitted.uncertainty.margins(Binned(codes), 0.95, owner)
    )
    values, count = shown(linear[bins]), feature.n_values * feature.is_ordered
    ax.use_sticky_edges = False
    if count:
        edges = np.arange(count + 1) - 0.5
        ax.stairs(high[:count], edges, baseline=low[:count], fill=True, color=NEGATIVE, alpha=0.2)
        ax.stairs(values[:count], edges, baseline=None, color=NEGATIVE, linewidth=1.5)
    apart = _places(feature)[count:]
    ax.vlines(apart, low[count:], high[count:], color=NEGATIVE, alpha=0.3, linewidth=3)
    ax.plot(apart, values[count:], ".", color=NEGATIVE)
    ax.axhline(shown(0.0), color="0.6", linewidth=0.8, zorder=0)
    ax.set_ylabel(VALUE_NAMES[family.link_name].replace("_", " "))
    if family.has_link and high.max() > 5 * low.min():
        ax.set_yscale("log")
        _plain_ratios(ax.yaxis, high.max() / low.min())
    _label(ax.xaxis, feature, bins, _places(feature))


def _surface(ax: Any, fitted: AdditiveModel, term: Term) -> None:
    family, table = fitted.family, term.by_bin()
    features = [fitted.features[owner - 1] for owner in term.owners]
    bins = [_order(feature, table.mean(axis=1 - side)) for side, feature in enumerate(features)]
    reach = _usual_reach(fitted, term)
    values, norm = table[np.ix_(*bins)], colors.Normalize(-reach, reach)
    if family.has_link:
        values, norm = np.exp(values), colors.LogNorm(math.exp(-reach), math.exp(reach))
    image = ax.imshow(values.T, "RdBu_r", norm, aspect="auto", origin="lower", interpolation="none")
    name = VALUE_NAMES[family.link_name].replace("_", " ")
    bar = ax.figure.colorbar(image, ax=ax, label=name, extend="both")
    if family.has_link:
        _plain_ratios(bar.ax.yaxis, math.exp(2 * reach))
    for axis, feature, order in zip((ax.xaxis, ax.yaxis), features, bins, strict=True):
        _label(axis, feature, order, np.arange(len(order), dtype=float))


def _usual_reach(fitted: AdditiveModel, term: Term) -> float:
    """The size that the term stays within for nearly all of the weight."""
    sizes = np.abs(values_of(term, fitted.features))
    usual = np.quantile(sizes, 0.995, weights=fitted.shares(term), method="inverted_cdf")
    return float(usual or np.abs(term.table).max())


def _plain_ratios(axis: Any, span: float) -> None:
    steps = (1.0,) if span > 100 else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if span > 5 else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _order(feature: Feature, values: Floats) -> Ints:
    """The bins as they are drawn: levels that have no order go by their values."""
    bins = np.arange(feature.n_bins)
    if not feature.is_ordered:
        bins[: feature.n_values] = np.argsort(values[: feature.n_values], kind="stable")
    return bins


def _places(feature: Feature) -> Floats:
    """Missing values and special codes stand apart from the rest."""
    places = np.arange(feature.n_bins, dtype=float)
    places[feature.n_values :] += (
        feature.n_values / 12 * np.arange(1, feature.n_bins - feature.n_values + 1)
    )
    return places


def _label(axis: Any, feature: Feature, bins: Ints, places: Floats) -> None:
    count, is_across = feature.n_values, axis.axis_name == "x"
    most = 6 if feature.axis else _MOST_NAMES if is_across else _MOST_NAMES // 2
    last = count - 1 - (feature.n_bins > count > most) * (count // 8)
    ticks = np.unique(np.linspace(0, last, min(count, most)).round().astype(int))
    if feature.axis is None:
        names = [literal(level) for level in feature.levels[bins[ticks]]]
    else:
        names = _value_names(feature.axis.scale.values(feature.axis.centres[ticks]))
    names += [MISSING] * feature.has_missing + [literal(special_label(x)) for x in feature.special]
    ticks = np.append(ticks, np.arange(count, feature.n_bins))
    is_crowded = is_across and sum(map(len, names)) > 32
    axis.set_ticks(places[ticks], names, rotation=90 * is_crowded, fontsize=8)
    axis.set_label_text(literal(feature.name))


def _value_names(values: Any) -> list[str]:
    """With as few digits as tell them apart."""
    if isinstance(values, np.ndarray):
        size = math.floor(math.log10(np.abs(values).max() or 1.0))
        least = 4 if size == 3 else 3  # years
        options = ([f"{float(f'{x:.{n}g}'):.12g}" for x in values] for n in range(least, 13))
    else:
        options = ([literal(x) for x in values.floor(unit)] for unit in ("D", "min", "s", "us"))
    return next((names for names in options if len(set(names)) == len(names)), [*map(str, values)])
