"""From the user's arguments to checked data."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats
from .._model.losses.base import NoiseLevel, Observations
from .._model.noise import ModelWarning
from .._model.options import FAMILIES, TABLES, Options, loss_class
from .._solvers.engines import needs_beside
from .alignment import Layout, aligned
from .containers import as_pandas
from .data import Data
from .labels import Labels, first_cell, refuse_cells
from .structure_checks import checked_structure
from .support import check_size
from .term_checks import checked_terms

_LARGEST, _SMALLEST = 1e140, 1e-140  # values whose squares can be summed


def checked_call(arguments: Mapping[str, Any], to_fit: bool = True) -> tuple[Data, Options]:
    """From all of a public function's arguments."""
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
    """`tables` holds those that go with y, by the names of their arguments.

    Data `to_fit` are refused here, before any work, if they are too large for the options. The
    noise may have been `measured` already, on the observations that y summarises. Data that are
    `as_saved` keep any missing-value codes, which results of earlier releases were fitted to.
    """
    tables = _aligned_tables(tables, Layout.of(y))
    y = as_pandas(y)
    labels = Labels(y.index, y.columns) if checks.is_frame(y) else None
    values, kind = checks.matrix(y), loss_class(options.family)
    notes: list[Warning] = []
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
    structure = checked_structure(tables["penalty_factors"], options, shape, labels, notes)
    if to_fit:
        check_size(shape, options, needs_beside(terms, structure))
    given, loss = Observations(values, weights, sizes), kind.of(options)
    for bad, rule in loss.faults(given):
        refuse_cells(bad, values, labels, rule)
    data = Data(values, weights, labels, loss, sizes, tuple(notes), terms, measured, structure)
    data.ridges(options)
    if not as_saved:
        data = data.without_codes()
    if doubts := _already_divided(data):
        data = replace(data, notes=(*data.notes, *doubts))
    return data.with_sigma(data.noise(options).sigma) if loss.is_robust else data


def _aligned_tables(tables: Mapping[str, Any], y: Layout | None) -> dict[str, Any]:
    found = {name: aligned(tables.get(name), y, name) for name in TABLES}
    for kind in ("covariate", "factor"):
        if isinstance(terms := tables.get(f"{kind}s"), Mapping):
            terms = {name: aligned(t, y, f"the {kind} {name!r}") for name, t in terms.items()}
        found[f"{kind}s"] = terms
    return found | {"penalty_factors": tables.get("penalty_factors")}  # they go with the knots


def _table(tables: Mapping[str, Any], name: Any, y: Floats, labels: Labels | None) -> Any:
    """Weights or sizes in y's shape, from such a table, one of its lines or a number."""
    if (table := tables.get(name)) is None:
        return None
    if np.ndim(table) == 0:
        return np.full(y.shape, checks.positive(table, name))
    table = checks.spread(table, name, (len(y), len(y.T)))
    refuse_cells(table < 0, table, labels, f"{name} must not be negative")
    return table


def _already_divided(data: Data) -> list[Warning]:
    """Shares or rates in place of counts vary less than counts, by the factor of their sizes."""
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
