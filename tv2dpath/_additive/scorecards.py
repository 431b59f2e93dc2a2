"""A classifier as whole points, and the terms that cost a row most."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._maths import checks
from .._maths.compiled import Floats, Ints
from .basis import Binned
from .model import AdditiveModel
from .tables import UNSEEN, VALUE_NAMES, sides_of, unseen_value, values_of
from .terms import Term

_COLUMNS = "term", "band", "points", "share", "above", "up_to", "levels"
_ROUNDING = 1e-9  # in the log-odds


class Scorecard:
    """A row with `points` has `odds` to one against the modelled label. They double with each
    further `doubling` points. The worst band of each term gives none.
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
        self._model = model
        self._terms = {
            name: term._replace(table=np.rint(rate * (term.table.max() - term.table)))
            for name, term in terms.items()
        }
        worst = model.base_level + sum(term.table.max() for term in terms.values())
        self._base = round(start - rate * worst)

    def table(self) -> Any:
        model, tables = self._model, self._model.tables()
        parts = [
            pd.DataFrame({"term": ["(base)"], "band": "all", "points": self._base, "share": 1.0})
        ]
        for name, term in self._terms.items():
            table, feature = tables[name], model.features[term.owners[0] - 1]
            part = {"band": list(table.index), "points": values_of(term, model.features)}
            part |= {"share": table.share.array}
            if len(term.owners) == 2:
                part["band"] = [" and ".join(map(str, bands)) for bands in table.index]
            elif feature.axis:
                part |= {
                    end: table[f"{feature.name}_{end}"].astype(object).array
                    for end in ("above", "up_to")
                }
            else:
                part["levels"] = sides_of(term, model.features)[0].levels(feature)
            unseen = {"band": [UNSEEN], "points": unseen_value(term), "share": 0.0}
            parts += [pd.DataFrame(each).assign(term=name) for each in (part, unseen)]
        return pd.concat(parts, ignore_index=True).reindex(columns=_COLUMNS).astype({"points": int})

    def points(self, rows: Binned) -> Ints:
        parts = (term.at(rows) for term in self._terms.values())
        return np.asarray(sum(parts, np.full(rows.n_rows, self._base)), np.int64)


def reasons_of(model: AdditiveModel, rows: Binned, count: int) -> Any:
    """A term's cost is what it adds to the log-odds beyond its best band that had any rows."""
    _check_odds(model)
    count, tables = checks.whole(count, "count"), model.tables()
    terms = {name: term for name, term in model.terms.items() if term.n_knots}
    costs = np.zeros((len(terms) + count, rows.n_rows))
    for own, (name, term) in zip(costs, terms.items(), strict=False):
        own[:] = term.at(rows) - _least(term, tables[name])
    names, order = np.array([*terms, *[None] * count], object), np.argsort(-costs, 0, "stable")
    columns: dict[str, Any] = {}
    for rank, which in enumerate(order[:count], 1):
        cost = costs[which, np.arange(rows.n_rows)]
        columns[f"reason_{rank}"] = np.where(cost > _ROUNDING, names[which], None)
        columns[f"cost_{rank}"] = np.where(cost > _ROUNDING, cost, 0.0)
    return pd.DataFrame(columns, rows.labels)


def _check_odds(model: AdditiveModel) -> None:
    if model.family.link_name != "logit":
        raise ValueError(
            f"points and reasons need a model of odds, and this one is {model.family.name}"
        )


def _least(term: Term, table: Any) -> Floats:
    ends = ["", "_end"][: 1 + bool(term.curve)]
    ratios = table.loc[table.share > 0, [VALUE_NAMES["logit"] + end for end in ends]]
    return np.asarray(np.log(ratios.to_numpy().min()))
