"""The local search for the rectangles of least deviance plus a price for each."""

import numpy as np

from .._maths.compiled import Floats, Ints
from .._solvers import progress
from .exchange import exchanged, groups, touching
from .models import Counts, Measurements, Model
from .regression import Regression
from .regroup import regrouped
from .scan import candidates

# The search gives up after this many rounds, or once it has tried to exchange this many groups.
_MOST_ROUNDS, _MOST_EXCHANGES = 60, 1500
_ADDED_AT_ONCE = 6  # the most rectangles to add from one scan
_PLACED = 4  # how many of a scan's best candidates have their edges moved before one is chosen
_MOST_SWEEPS = 3
_SLACKS = (0.6, 1.0, 0.4, 2.0)  # the cost of an unmatched knot, in each attempt to regroup
_TIE = 1e-6  # a gain below this share of the price counts as none
_STEP_PRICE = 2 / 3  # of a block's price: a step has two parameters, and a block has three
_DOUBTFUL = 2.0  # prices; a rectangle whose estimated loss is below this is tested by a refit


class BlockSearch:
    """A local search that adds, drops, moves and regroups rectangles to lower the criterion."""

    def __init__(self, family: Measurements | Counts, price: float) -> None:
        self._family, self._price, self._random = family, price, np.random.default_rng(0)
        self._tried: set[frozenset[tuple[int, ...]]] = set()

    def criterion(self, model: Model) -> float:
        return model.deviance + self._price * len(model.regression)

    def best(self, most: int, crowd: int) -> tuple[Model, bool]:
        """The best model from growing and regrouping in turn, and whether the search converged.

        It gives up on a model of `crowd` rectangles or more that does not shrink.
        """
        model = self._family.empty()
        for _ in range(_MOST_ROUNDS):
            before = model
            model = self._better(
                model, self._polished(self._grown(model, self._price, most), model)
            )
            if len(model.regression) > 1:
                model = self._better(
                    model, self._polished(self._regrouped(model, _SLACKS[0]), model), most
                )
                if model is before and (len(model.regression) < crowd or crowd == most):
                    model = self._unstuck(model, most)
            progress.advance()
            crowded = len(model.regression) >= len(before.regression) >= crowd
            if crowded or len(self._tried) >= _MOST_EXCHANGES:
                break
            if model is before:
                return model, True
        return model, False

    def resized(self, model: Model, count: int) -> Model:
        """The model with `count` rectangles, or fewer if no further one gains anything."""
        while len(model.regression) != count:
            following = (
                self._one_less(model) if len(model.regression) > count else self._one_more(model)
            )
            if following is None:
                break
            swept = self._swept(self._family.guide(following), _as_set(model.regression.rectangles))
            model = self._better(following, self._family.fitted(swept, following))
        return model

    def without_false_ends(self, model: Model) -> Model:
        """For a series: the model as steps that run to its end, if that needs fewer changes.

        A block rises and falls by the same amount. So a rise and a different fall need a second
        block, whose spare end would be listed as a change.
        """
        geometry = self._family.guide(model).geometry
        length, regression = geometry.shape[0], Regression(geometry, np.zeros((0, 4), np.int64))
        for place in np.setdiff1d(model.regression.rectangles[:, :2], [0, length]).tolist():
            if regression.gains((step := np.array([place, length, 0, 1]))[None])[0] > 0:
                regression = regression.with_added(step)
        search = BlockSearch(self._family, _STEP_PRICE * self._price)
        steps = search._pruned(self._family.fitted(regression, model))
        return steps if len(steps.regression) < len(regression) else model

    def ranked(self, model: Model) -> tuple[Model, Floats]:
        """The model with its rectangles sorted by the cost of dropping each, and those costs."""
        regression, fitted = model.regression, self._family.fitted
        smaller = (fitted(regression.without(i), model) for i in range(len(regression)))
        losses = np.array([each.deviance - model.deviance for each in smaller])
        order = np.argsort(-losses, kind="stable")
        ordered = Regression(regression.geometry, regression.rectangles[order])
        return model._replace(regression=ordered), losses[order]

    def deviances(self, model: Model) -> Floats:
        """The deviance with the first 0, 1, ... rectangles, and with one more if any helps."""
        beyond, models = self._one_more(model), [model]
        while count := len(models[-1].regression):
            models.append(self._family.fitted(models[-1].regression.without(count - 1), models[-1]))
        return np.array([each.deviance for each in (*reversed(models), beyond) if each is not None])

    def _one_more(self, model: Model) -> Model | None:
        grown = self._grown(model, _TIE * self._price, len(model.regression) + 1)
        return self._family.fitted(grown, model) if len(grown) > len(model.regression) else None

    def _one_less(self, model: Model) -> Model:
        weakest = np.argsort(model.regression.losses)[:_PLACED]
        smaller = (self._family.fitted(model.regression.without(i), model) for i in weakest)
        return min(smaller, key=self.criterion)

    def _better(self, model: Model, other: Model, most: float = np.inf) -> Model:
        gain = self.criterion(model) - self.criterion(other)
        return other if gain > _TIE * self._price and len(other.regression) <= most else model

    def _grown(self, model: Model, least: float, most: int) -> Regression:
        regression = self._family.guide(model)
        if len(regression) >= most:
            return regression
        found = candidates(regression.geometry, regression.residuals)
        for _ in range(min(_ADDED_AT_ONCE, most - len(regression))):
            for index in np.argsort(-regression.gains(found), kind="stable")[:_PLACED]:
                found[index] = regression.placed(found[index], _TIE * self._price)
            if (gains := regression.gains(found)).max() <= least:
                break
            regression = regression.with_added(found[gains.argmax()])
        return regression

    def _unstuck(self, model: Model, most: int) -> Model:
        """Try the slower moves: exchanging groups, and regrouping with other slacks."""
        regression = self._family.guide(model)
        for group in list(groups(regression, self._price)):
            key, whole = frozenset(_as_set(group)), min(map(regression.index, group)) >= 0
            if whole and key not in self._tried and len(self._tried) < _MOST_EXCHANGES:
                self._tried.add(key)
                regression = exchanged(regression, group, self._price, _TIE * self._price)
        better = self._better(model, self._polished(regression, model))
        for slack in _SLACKS[1:] if better is model else ():
            better = self._better(
                better, self._polished(self._regrouped(better, slack), better), most
            )
        return better

    def _regrouped(self, model: Model, slack: float) -> Regression:
        geometry, old = self._family.guide(model).geometry, model.regression
        found = regrouped(
            geometry.shape, geometry.effects, old.rectangles, old.values, self._random, slack
        )
        regression = Regression(geometry, found[:0])
        for rectangle in found:
            if regression.gains(rectangle[None])[0] > 0:
                regression = regression.with_added(rectangle)
        return regression

    def _polished(self, regression: Regression, near: Model) -> Model:
        """Drop the rectangles that gain less than their price, and move the others' edges."""
        settled = _as_set(near.regression.rectangles)
        for _ in range(_MOST_SWEEPS):
            near = self._pruned(self._family.fitted(regression, near))
            if _as_set(near.regression.rectangles) == settled:
                return near
            regression = self._swept(self._family.guide(near), settled)
            settled = _as_set(near.regression.rectangles)
        return self._pruned(self._family.fitted(regression, near))

    def _pruned(self, model: Model) -> Model:
        while len(model.regression):
            regression, losses = model.regression, model.regression.losses
            doubtful = np.argsort(losses)[: np.count_nonzero(losses < _DOUBTFUL * self._price)]
            smaller = (self._family.fitted(regression.without(i), model) for i in doubtful)
            if (found := next((m for m in smaller if self._better(model, m) is m), None)) is None:
                break
            model = found
        return model

    def _swept(self, regression: Regression, settled: set[tuple[int, ...]]) -> Regression:
        """Move the edges of each rectangle that touches one added or dropped since `settled`."""
        changed = np.array(sorted(_as_set(regression.rectangles) ^ settled)).reshape(-1, 4)
        near = touching(regression.rectangles, changed).any(axis=1) | regression.geometry.effects
        for rectangle in regression.rectangles[near]:
            rest = regression.without(regression.index(rectangle))
            moved = rest.placed(rectangle, _TIE * self._price)
            regression = rest.with_added(moved) if (moved != rectangle).any() else regression
        return regression


def _as_set(rectangles: Ints) -> set[tuple[int, ...]]:
    return set(map(tuple, rectangles.tolist()))
