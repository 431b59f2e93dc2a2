"""A classifier as integer points, and the features that count most against each row."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._maths import checks
from .._maths.compiled import Floats, Ints
from .._model.noise import ModelWarning
from .._path.convergence import emit
from .basis import Binned
from .model import AdditiveModel
from .tables import UNSEEN, labels_of, sides_of, unseen_value, values_of
from .terms import FittedTerm

_COLUMNS = "term", "band", "points", "share", "above", "up_to", "levels"
_ROUNDING = 1e-9  # a smaller difference in the log-odds is rounding error


class Scorecard:
    """A binary classifier as integer points for each band of each term.

    A row with `points` has `odds` to one against the modelled label. The odds double with each
    further `doubling` points. The worst band of each term gives no points.
    """

    def __init__(
        self, model: AdditiveModel, points: float = 600, odds: float = 50, doubling: float = 20
    ) -> None:
        _check_odds(model)
        rate = checks.positive(doubling, "doubling") / math.log(2)
        start = checks.non_negative(points, "points") - rate * math.log(
            checks.positive(odds, "odds")
        )
        terms = {name: term for name, term in model.terms.items() if term.n_knots}
        if sloped := [name for name, term in terms.items() if term.curve]:
            raise ValueError(
                f"a scorecard has points for bands, but the term {sloped[0]!r} has a slope: fit "
                'with shapes="steps", and list the cuts of a free feature in bins'
            )
        if model.origin.offset is not None:
            raise ValueError("a scorecard cannot hold an offset: fit without one")
        label = "an event" if model.classes is None else model.classes.tolist()[1]
        self._model = model
        self._scale = (
            f"{points:g} points are {odds:g} to 1 against {label}; {doubling:g} more double that"
        )
        self._terms = {
            name: term._replace(table=np.rint(rate * (term.table.max() - term.table)))
            for name, term in terms.items()
        }
        worst = model.base_level + sum(term.table.max() for term in terms.values())
        self._base = round(start - rate * worst)

    def table(self) -> Any:
        """The scorecard with a row for each band. A pair's second feature has its own columns."""
        base = {"term": ["(base)"], "band": self._scale, "points": self._base, "share": 1.0}
        model, parts = self._model, [pd.DataFrame(base)]
        for name, term in self._terms.items():
            sides = sides_of(term, model.features)
            places = np.indices([len(side.labels) for side in sides]).reshape(len(sides), -1)
            labels = labels_of(term, model.features)
            part: dict[str, Any] = {
                "band": [" and ".join(map(str, x)) for x in labels]
                if len(sides) > 1
                else list(labels),
                "points": values_of(term, model.features),
                "share": model.shares(term),
            }
            for owner, side, own, suffix in zip(
                term.owners, sides, places, ("", "_2"), strict=False
            ):
                feature = model.features[owner - 1]
                bounds = zip(("above", "up_to"), side.bounds.values(), strict=False)
                columns = (
                    dict(bounds) if feature.axis else {"levels": pd.Series(side.levels(feature))}
                )
                part |= {key + suffix: x.astype(object).array[own] for key, x in columns.items()}
            unseen = {"band": [UNSEEN], "points": unseen_value(term), "share": 0.0}
            parts += [pd.DataFrame(each).assign(term=name) for each in (part, unseen)]
        card = pd.concat(parts, ignore_index=True)
        seconds = [f"{name}_2" for name in _COLUMNS[-3:] if f"{name}_2" in card]
        return card.reindex(columns=[*_COLUMNS, *seconds]).astype({"points": int})

    def points(self, rows: Binned) -> Ints:
        parts = (term.at(rows) for term in self._terms.values())
        return np.asarray(sum(parts, np.full(rows.n_rows, self._base)), np.int64)


def reasons_of(model: AdditiveModel, rows: Binned, count: int) -> Any:
    """The `count` features with the highest cost in each row, and those costs.

    A feature's cost is how far its best value would lower the log-odds, with the others fixed.
    """
    _check_odds(model)
    count, terms = checks.whole(count, "count"), [term for term in model.every_term if term.n_knots]
    owners = sorted({owner for term in terms for owner in term.owners})
    costs = np.zeros((len(owners) + count, rows.n_rows))
    for own, owner in zip(costs, owners, strict=False):
        mine = [term for term in terms if owner in term.owners]
        own[:] = sum(term.at(rows) for term in mine) - _least(model, owner, mine, rows)
    names = np.array([*model.names_of(owners), *[None] * count], object)
    order = np.argsort(-costs, 0, "stable")
    columns: dict[str, Any] = {}
    for rank, which in enumerate(order[:count], 1):
        cost = costs[which, np.arange(rows.n_rows)]
        columns[f"reason_{rank}"] = np.where(cost > _ROUNDING, names[which], None)
        columns[f"cost_{rank}"] = np.where(cost > _ROUNDING, cost, 0.0)
    return pd.DataFrame(columns, rows.labels)


def _check_odds(model: AdditiveModel) -> None:
    if model.family.link_name != "logit":
        raise ValueError(
            f"points and reasons need a model of two labels, and this one is {model.family.name}"
        )
    label = None if model.classes is None else model.classes.tolist()[1]
    if isinstance(label, str) and model.recipe.positive is None:
        text = f"points and reasons take {label!r} for the outcome to avoid, since it sorts last"
        emit([ModelWarning(f"{text}: name that outcome with positive")])


def _least(model: AdditiveModel, owner: int, terms: list[FittedTerm], rows: Binned) -> Floats:
    """For each row, the least sum of the feature's terms that any of its values would give."""
    feature = model.features[owner - 1]
    bins, pairs = np.arange(feature.n_bins), [term for term in terms if len(term.owners) == 2]
    own = np.zeros(len(bins))
    for term in (term for term in terms if len(term.owners) == 1):
        own += term.by_bin()[bins]
        if term.curve and feature.axis:  # within a bin, a curve is least at an end or at a bend
            ends, points = term.curve.at(feature.axis.edges), term.curve.points
            lowest = np.minimum(ends[:-1], ends[1:])
            np.minimum.at(lowest, feature.axis.edges[1:-1].searchsorted(points), term.curve.values)
            own[: len(lowest)] += lowest
    bands = np.array([0 * bins, *(term.bands[term.owners.index(owner)][bins] for term in pairs)])
    order = own.argsort(kind="stable")
    least = np.full(rows.n_rows, np.inf)
    for best in order[np.unique(bands[:, order], axis=1, return_index=True)[1]]:
        total = np.full(rows.n_rows, own[best])
        for term in pairs:
            side = term.owners.index(owner)
            row = term.table.take(term.bands[side][best], side)
            total += row[term.bands[1 - side][rows.codes[term.owners[1 - side]]]]
        least = np.minimum(least, total)
    return least
