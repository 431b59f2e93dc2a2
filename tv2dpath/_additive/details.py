"""The extra columns of a detailed table: each band's totals, and its effect's uncertainty."""

from typing import Any

import numpy as np

from .basis import Binned
from .model import AdditiveModel
from .tables import Lines, sides_of
from .terms import FittedTerm


def detailed_tables(model: AdditiveModel, level: float) -> dict[str, Any]:
    tables = model.tables()
    return {
        name: tables[name].assign(**_details(model, t, level)) for name, t in model.terms.items()
    }


def listed_tables(model: AdditiveModel, details: bool) -> dict[str, Any]:
    """The tables of all terms, named and ordered as in `AdditiveModel.listed_terms`."""
    tables = {
        prefix + name: table
        for prefix, part in model.parts.items()
        for name, table in (detailed_tables(part, 0.95) if details else part.tables()).items()
    }
    return {name: tables[name] for name in model.listed_terms().index}


def _details(model: AdditiveModel, term: FittedTerm, level: float) -> dict[str, Any]:
    sides, features = sides_of(term, model.features), [model.features[j - 1] for j in term.owners]
    places = np.indices([len(side.labels) for side in sides]).reshape(len(sides), -1)
    rows, shown = (
        _rows_of(model, term, sides, places),
        np.exp if model.family.has_link else np.asarray,
    )
    # A level may lack a knot by chance, unless it was put into a band of a short model.
    first_unsplit = features[0].n_values if model.recipe.is_short else features[0].n_ordered
    known = rows, model.base, term.owners, level, first_unsplit
    (se, low, high), effect = model.uncertainty.of_effects(*known), term.at(rows)
    columns: dict[str, Any] = dict(
        zip(("weight", "observed", "expected"), model.totals(term), strict=True)
    )
    columns |= {"se": se, "low": shown(effect + low), "high": shown(effect + high)}
    if term.curve and (axis := features[0].axis):
        (starts, ends), values = sides[0].spans(features[0]), rows.values.copy()
        values[term.curve.slot] = ends
        rises = model.uncertainty.of_effects(rows._replace(values=values), rows, term.owners, level)
        errors = np.divide(rises[0], ends - starts, out=0 * se, where=ends > starts)
        columns["slope_se"] = errors * axis.scale.per_slope
    for feature, side, own in zip(features, sides, places, strict=True):
        if feature.axis is None:
            levels = side.levels(feature)
            columns["levels" if len(sides) == 1 else f"{feature.name}_levels"] = [
                levels[k] for k in own
            ]
    return columns


def _rows_of(model: AdditiveModel, term: FittedTerm, sides: list[Lines], places: Any) -> Binned:
    """A row of features for each row of the term's table. A curve is taken at the band's start."""
    codes = np.zeros((len(model.features) + 1, places.shape[1]), np.uint16)
    values = np.full((len(model.basis.ramps.starts) - 1, places.shape[1]), np.nan)
    for owner, side, own in zip(term.owners, sides, places, strict=True):
        codes[owner] = side.first_bins[own]
    if term.curve:
        values[term.curve.slot] = sides[0].spans(model.features[term.owners[0] - 1])[0]
    return Binned(codes, values)
