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
_MOST_NAMES, _SAMPLES = 24, 60
_MOST_WIDTHS = 2  # of the usual band, that the vertical axis shows beyond the values


def model(model: Any, terms: Any = 12, *, ax: Any = None) -> Any:
    """The leading terms of a model of many features: curves with 95% bands, and surfaces.

    A term with a slope is drawn on its feature's own scale. In the others, every bin has the same
    width, so that numbers with many values are spaced by their quantiles.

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
        (_sloped if term.curve else _steps if len(term.owners) == 1 else _surface)(
            own, fitted, term
        )
    return figure_of(axes[0])


def _grid(count: int) -> list[Any]:
    import matplotlib.pyplot as plt

    rows, cols = math.ceil(count / _COLUMNS), min(count, _COLUMNS)
    figure = plt.figure(figsize=(cols * _PANEL[0], rows * _PANEL[1]), layout="constrained")
    return [part.subplots() for part in figure.subfigures(rows, cols, squeeze=False).flat[:count]]


def _band(fitted: AdditiveModel, term: Term, bins: Ints, x: Floats | None = None) -> list[Floats]:
    """A feature's own term in these bins, and at these values for a curve; and its 95% band."""
    codes = np.zeros((len(fitted.features) + 1, len(bins)), np.int64)
    values = np.full((len(fitted.basis.ramps.starts) - 1, len(bins)), np.nan)
    codes[term.owners[0]] = bins
    if term.curve:
        values[term.curve.slot] = x
    margins = fitted.uncertainty.margins(rows := Binned(codes, values), 0.95, term.owners[0])
    shown = np.exp if fitted.family.has_link else np.asarray
    return [shown(term.at(rows) + margin) for margin in (0.0, *margins)]


def _steps(ax: Any, fitted: AdditiveModel, term: Term) -> None:
    feature = fitted.features[term.owners[0] - 1]
    bins, count = _order(feature, term.by_bin()), feature.n_values * feature.is_ordered
    values, low, high = _band(fitted, term, bins)
    ax.use_sticky_edges = False
    if count:
        edges = np.arange(count + 1) - 0.5
        ax.stairs(high[:count], edges, baseline=low[:count], fill=True, color=NEGATIVE, alpha=0.2)
        ax.stairs(values[:count], edges, baseline=None, color=NEGATIVE, linewidth=1.5)
    _finish(ax, fitted, _places(feature)[count:], values, low, high)
    _label(ax.xaxis, feature, bins, _places(feature))


def _sloped(ax: Any, fitted: AdditiveModel, term: Term) -> None:
    feature = fitted.features[term.owners[0] - 1]
    assert feature.axis and term.curve
    edges, scale, count = feature.axis.edges, feature.axis.scale, feature.n_values
    jumps = edges[term.stepped[term.stepped < count]]
    even = np.linspace(edges[0], edges[-1], _SAMPLES)
    x = np.unique(np.concatenate([even, term.curve.points, jumps, np.nextafter(jumps, np.inf)]))
    bins = np.append(edges[1:-1].searchsorted(x), np.arange(count, feature.n_bins))
    n_apart = len(bins) - len(x)
    values, low, high = _band(fitted, term, bins, np.append(x, np.full(n_apart, np.nan)))
    ax.fill_between(x, low[: len(x)], high[: len(x)], color=NEGATIVE, alpha=0.2, linewidth=0)
    ax.plot(x, values[: len(x)], color=NEGATIVE, linewidth=1.5)
    apart = x[-1] + np.ptp(x) / 8 * np.arange(1, n_apart + 1)
    _finish(ax, fitted, apart, values, low, high)
    ticks = (
        ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(x[0], x[-1])
        if scale.kind == "numbers"
        else even[::14]
    )
    ticks = ticks[(x[0] <= ticks) & (ticks <= x[-1])]
    _name_ticks(ax.xaxis, feature, np.append(ticks, apart), _value_names(scale.values(ticks)))


def _finish(
    ax: Any, fitted: AdditiveModel, apart: Floats, values: Floats, low: Floats, high: Floats
) -> None:
    """Draw the last values as dots at the places `apart`, and set up the vertical axis."""
    last, family = slice(len(values) - len(apart), None), fitted.family
    ax.vlines(apart, low[last], high[last], color=NEGATIVE, alpha=0.3, linewidth=3)
    ax.plot(apart, values[last], ".", color=NEGATIVE)
    ax.axhline(float(family.has_link), color="0.6", linewidth=0.8, zorder=0)
    ax.set_ylabel(VALUE_NAMES[family.link_name].replace("_", " "))
    # A bin of one or two rows has a band so wide that it would flatten all the rest.
    there, back = (np.log, np.exp) if family.has_link else (np.asarray, np.asarray)
    values, low, high = there([values, low, high])
    room = max(np.ptp(values), _MOST_WIDTHS * np.median(high - low))
    bottom, top = max(low.min(), values.min() - room), min(high.max(), values.max() + room)
    if family.has_link and top - bottom > math.log(5):
        ax.set_yscale("log")
        _plain_ratios(ax.yaxis, math.exp(min(top - bottom, 100)))
    if (bottom, top) != (low.min(), high.max()):
        ax.set_ylim(*back(np.array([bottom, top]) + (top - bottom) * np.array([-0.03, 0.03])))


def _surface(ax: Any, fitted: AdditiveModel, term: Term) -> None:
    family, table = fitted.family, term.by_bin()
    features = [fitted.features[owner - 1] for owner in term.owners]
    bins = [_order(feature, table.mean(axis=1 - side)) for side, feature in enumerate(features)]
    widths = [
        np.where(b < f.n_values, 1, f.n_values // 10 + 1)
        for f, b in zip(features, bins, strict=True)
    ]
    reach, cells = _usual_reach(fitted, term), map(np.repeat, bins, widths)
    values, norm = table[np.ix_(*cells)], colors.Normalize(-reach, reach)
    if family.has_link:
        values, norm = np.exp(values), colors.LogNorm(math.exp(-reach), math.exp(reach))
    image = ax.imshow(values.T, "RdBu_r", norm, aspect="auto", origin="lower", interpolation="none")
    name = VALUE_NAMES[family.link_name].replace("_", " ")
    bar = ax.figure.colorbar(image, ax=ax, label=name, extend="both")
    if family.has_link:
        _plain_ratios(bar.ax.yaxis, math.exp(2 * reach))
    for axis, feature, order, own in zip((ax.xaxis, ax.yaxis), features, bins, widths, strict=True):
        _label(axis, feature, order, own.cumsum() - (own + 1) / 2)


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
    _name_ticks(axis, feature, np.append(places[ticks], places[count:]), names)


def _name_ticks(axis: Any, feature: Feature, ticks: Floats, names: list[str]) -> None:
    """The ticks after those that have `names` are of missing values and special codes."""
    names = names + [MISSING] * feature.has_missing
    names += [literal(special_label(code)) for code in feature.special]
    is_crowded = axis.axis_name == "x" and sum(map(len, names)) > 32
    axis.set_ticks(ticks, names, rotation=90 * is_crowded, fontsize=8)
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
