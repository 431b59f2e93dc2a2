"""Checks that turn the user's arguments into data."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Mask
from .._model.losses.base import NoiseLevel, Observations
from .._model.noise import ModelWarning
from .._model.options import FAMILIES, TABLES, Options, loss_class
from .._solvers.engines import needs_beside
from .alignment import Layout, aligned
from .containers import as_column, as_pandas, is_series
from .data import Data
from .labels import Labels, first_cell, refuse_cells
from .structure_checks import checked_structure
from .support import check_size, idle_lambdas
from .term_checks import checked_terms

_LARGEST, _SMALLEST = 1e140, 1e-140  # limits on the largest |y|, so that squares can be summed
_LARGEST_OFFSET = 50.0  # under a link, a larger offset is surely not on the log scale


def checked_call(arguments: Mapping[str, Any], to_fit: bool = True) -> tuple[Data, Options]:
    """The checked data and options, from all of a public function's arguments."""
    options = Options.among(arguments)
    return checked_data(arguments["y"], arguments, options, to_fit), options


def checked_data(
    y: Any,
    tables: Mapping[str, Any] = {},
    options: Options = Options(),
    to_fit: bool = True,
    measured: NoiseLevel | None = None,
    as_saved: bool = False,
) -> Data:
    """The checked data, from y and the `tables` that go with it, keyed by argument name.

    With `to_fit`, data that are too large for the options are refused before any work. `measured`
    is a noise level already estimated from the observations that y summarises. With `as_saved`,
    missing-value codes are kept, because results saved by earlier releases were fitted to them.
    """
    if came_as_series := is_series(y):
        y = as_column(y, keeps_name=True)
        _check_series_options(options)
    tables = _aligned_tables(tables, Layout.of(y), came_as_series)
    y = as_pandas(y)
    labels = Labels(y.index, y.columns) if checks.is_frame(y) else None
    values, kind = checks.matrix(y), loss_class(options.family)
    notes = _doubts_of_index(labels.rows) if came_as_series and labels else []
    if (weights := _table(tables, "weights", values, labels)) is not None:
        values[~(weights > 0)] = np.nan
    for name in ("exposure", "trials"):
        if tables.get(name) is not None and name != kind.size_argument:
            owner = next(each for each in FAMILIES if loss_class(each).size_argument == name)
            raise ValueError(f"{name} needs family={owner!r}, not {kind.name!r}")
    if (sizes := _table(tables, kind.size_argument, values, labels)) is not None:
        if (lost := ~(sizes > 0) & (values > 0)).any():
            cells = "1 cell has" if lost.sum() == 1 else f"{lost.sum():,} cells have"
            text = (
                f"{cells} a count but no {kind.size_argument}, first at {first_cell(lost, labels)}"
            )
            notes.append(ModelWarning(f"{text}: each is treated as missing"))
        values[~(sizes > 0) & (values >= 0)] = np.nan
    seen = values[~missing] if (missing := np.isnan(values)).any() else values
    if not seen.size:
        raise ValueError("y has no observed cell: every cell is missing or has weight 0")
    if seen.size < values.size:
        weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
    largest = max(seen.max(), -seen.min())
    if largest > _LARGEST or 0 < largest < _SMALLEST:
        raise ValueError(
            f"y's values (up to {largest:.3g}) cannot be squared: rescale them, or make a "
            "missing-value code NaN"
        )
    terms = checked_terms(tables.get("covariates"), tables.get("factors"), ~missing, labels, notes)
    shape = len(values), len(values.T)
    factors = tables["penalty_factors"]
    structure = checked_structure(factors, options, shape, labels, notes, came_as_series)
    offset = _offset(tables["offset"], ~missing, labels, kind.link_name)
    if to_fit:
        notes += idle_lambdas(shape, options, came_as_series)
        check_size(shape, options, needs_beside(terms, structure))
    given, loss = Observations(values, weights, sizes), kind.of(options)
    for bad, rule in loss.faults(given):
        refuse_cells(bad, values, labels, rule)
    model = terms, measured, structure, offset, came_as_series
    data = Data(values, weights, labels, loss, sizes, tuple(notes), *model)
    data.ridges(options)
    if not as_saved:
        data = data.without_codes()
    if doubts := _already_divided(data):
        data = replace(data, notes=(*data.notes, *doubts))
    return data.with_sigma(data.noise(options).sigma) if loss.is_robust else data


def _check_series_options(options: Options) -> None:
    for name in ("lam_rows", "lam_cols"):
        if getattr(options, name) or options.along == name:
            raise ValueError(f"a series has no {name}: the penalty on its jumps is lam")
    if options.standardize:
        raise ValueError("standardize is not supported for a series")


def _doubts_of_index(index: Any) -> list[Warning]:
    """Warnings if a series' index is unsorted or nested, since y is fitted in the order given."""
    if index.nlevels > 1:
        text = "y has an index of several levels, but is fitted as one series, in the order given"
        return [ModelWarning(f"{text}. For a table, pass y.unstack()")]
    is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if index.dtype.kind in "iufmM" and not is_sorted:
        text = "y's index is out of order, and y is fitted in the order given"
        return [ModelWarning(f"{text}. To follow the index, pass y.sort_index()")]
    return []


def _offset(table: Any, seen: Mask, labels: Labels | None, link: str) -> Floats | None:
    """The checked offset. In a hole where it is unknown, its mean is used."""
    if table is None:
        return None
    values = checks.real_array(table, "offset")
    values = np.where(np.isinf(values), np.nan, values).reshape(values.shape or (1, 1))
    if np.ndim(table) == 0:
        values = np.full(seen.shape, values.item())
    values = checks.spread(values, "offset", (len(seen), len(seen.T)))
    if (unknown := np.isnan(values) & seen).any():
        raise ValueError(
            f"offset is missing or infinite at {first_cell(unknown, labels)}, where y is observed: "
            "fill it in, or make that cell of y missing too"
        )
    if link != "identity":
        rule = f"offset is on the scale of the {link}, and must lie within {_LARGEST_OFFSET:g} of 0"
        refuse_cells(np.abs(values) > _LARGEST_OFFSET, values, labels, rule)
    return np.where(np.isnan(values), values[seen].mean(), values)


def _aligned_tables(tables: Mapping[str, Any], y: Layout | None, of_series: bool) -> dict[str, Any]:
    def like_y(table: Any, name: str) -> Any:
        return aligned(as_column(table) if of_series else table, y, name)

    found = {name: like_y(tables.get(name), name) for name in TABLES}
    for kind in ("covariate", "factor"):
        if isinstance(terms := tables.get(f"{kind}s"), Mapping):
            terms = {name: like_y(t, f"the {kind} {name!r}") for name, t in terms.items()}
        found[f"{kind}s"] = terms
    return found | {"penalty_factors": tables.get("penalty_factors")}  # they go with the knots


def _table(tables: Mapping[str, Any], name: Any, y: Floats, labels: Labels | None) -> Any:
    """Weights or sizes in y's shape, from a full table, a single row or column, or a number."""
    if (table := tables.get(name)) is None:
        return None
    if np.ndim(table) == 0:
        return np.full(y.shape, checks.positive(table, name))
    table = checks.spread(table, name, (len(y), len(y.T)))
    refuse_cells(table < 0, table, labels, f"{name} must not be negative")
    return table


def _already_divided(data: Data) -> list[Warning]:
    """A warning if y seems to hold shares or rates instead of counts.

    Their variance is lower than that of counts, by a factor of the exposure or the trials.
    """
    if data.sizes is None or not np.nanmax(data.y % 1):
        return []
    size, loss = math.exp(np.log(data.sizes[~np.isnan(data.y)]).mean()), data.loss
    within_limits = np.nanmax(data.y) <= loss.limits[1] < math.inf
    if size < 1.5 or not (
        within_limits or 0.1 / size < data.noise_estimates.quick.sigma**2 < size**-0.5
    ):
        return []
    text = f"y looks like {loss.mean_name}s, but with {loss.size_argument} it is read as counts"
    advice = f"give the counts, or give the {loss.size_argument} as weights= (--weights)"
    return [ModelWarning(f"{text} and divided again: {advice}")]
