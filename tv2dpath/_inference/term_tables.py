"""Tables of the terms: estimates, covariances, differences and adjusted means."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Ints
from .._results.fits import Fit
from .line_covariates import line_errors
from .posterior import Posterior
from .unknown_spread import added_errors

if TYPE_CHECKING:
    import pandas as pd

_MOST_LEVELS = 500  # with more levels, the spread of a factor's effects is treated as known


class TermTables:
    """Builds the tables of covariates and factors that `Intervals` returns."""

    def __init__(self, fit: Fit, posterior: Posterior, z: float, tuned: tuple[str, ...]) -> None:
        """`tuned` names the factors whose spread was estimated."""
        self._tuned = tuned
        self._fit, self._posterior, self._z = fit, posterior, z
        self._estimates = fit.terms().estimate

    @cached_property
    def _se(self) -> Floats:
        posterior, se = self._posterior, self._posterior.term_se.copy()
        if len(se):
            for place, error in line_errors(
                self._fit, posterior.centre, posterior.variance
            ).items():
                se[place] = max(se[place], error)
        for places, added in self._added:
            se[places] = np.sqrt(np.abs(se[places] ** 2 + added.diagonal()))
        terms = self._fit._data.terms
        if terms is not None:
            se[(terms.owners >= 0) & (se**2 > posterior.undetermined)] = np.inf
        se[[each.place for each in posterior.separated]] = np.inf
        return se

    @cached_property
    def _added(self) -> list[tuple[Ints, Floats]]:
        """For each tuned factor: its places, and what its unknown spread adds to their errors."""
        fit, found = self._fit, []
        for name in self._tuned:
            if len(places := self._places(name)) <= _MOST_LEVELS:
                precision = fit.lam_factors[name] * fit._data.n_observed / self._posterior.variance
                effects, covariance = (
                    self._estimates.to_numpy()[places],
                    self._posterior.term_covariance(places),
                )
                found.append((places, added_errors(effects, covariance, precision)))
        return found

    def _added_at(self, places: Ints) -> Floats:
        """The covariance that estimated spreads add among these consecutive coefficients."""
        matrix = np.zeros((len(places), len(places)))
        for own, added in self._added:
            if own[0] in places:
                matrix[np.ix_(own - places[0], own - places[0])] = added
        return matrix

    def _covariance(self, places: Ints) -> Floats:
        return self._posterior.term_covariance(places) + self._added_at(places)

    @cached_property
    def _bounds(self) -> dict[int, tuple[int, float]]:
        """For each separating coefficient: the sign of its infinity, and its finite end."""
        posterior, estimates = self._posterior, self._estimates.to_numpy()
        return {
            each.place: (each.sign, estimates[each.place] + posterior.retreat(each, self._z**2))
            for each in posterior.separated
        }

    def estimates(self) -> "pd.DataFrame":
        table = self._table(self._estimates.to_numpy(), self._se, self._estimates.index)
        for place, (sign, end) in self._bounds.items():
            table.iloc[place, table.columns.get_loc("high" if sign < 0 else "low")] = end
        return table

    def covariance(self, term: str | None) -> "pd.DataFrame":
        import pandas as pd

        index = self._estimates.index
        places = np.arange(len(index)) if term is None else self._places(term, factor=False)
        matrix = self._covariance(places)
        # Rescale to the reported standard errors, and keep the posterior's correlations.
        scales = self._se[places] / np.maximum(np.sqrt(np.abs(matrix.diagonal())), 1e-300)
        with np.errstate(invalid="ignore"):
            matrix = matrix * np.outer(scales, scales)
        is_factor = term is not None and self._fit._data.terms.owners[places[0]] >= 0  # type: ignore[union-attr]
        labels = index if term is None else self._levels(term) if is_factor else pd.Index([term])
        return pd.DataFrame(matrix, labels, labels)

    def differences(self, term: str, reference: Any) -> "pd.DataFrame":
        import pandas as pd

        places, levels = self._places(term), self._levels(term)
        first, second = np.triu_indices(len(places), 1)
        if reference is not None:
            known = [str(level) for level in levels]
            other = known.index(checks.one_of(str(reference), f"level of {term}", tuple(known)))
            first = np.delete(np.arange(len(places)), other)
            second = np.full(len(first), other)
        matrix, effects = self._covariance(places), self._estimates.to_numpy()[places]
        variances = matrix[first, first] + matrix[second, second] - 2 * matrix[first, second]
        bounds = [
            self._bounds.get(place, (0, effect))
            for place, effect in zip(places, effects, strict=True)
        ]
        signs, ends = np.transpose(bounds)
        is_open = (signs[first] != 0) | (signs[second] != 0)
        is_open |= variances > self._posterior.undetermined
        se = np.where(is_open, np.inf, np.sqrt(np.abs(variances)))
        index = pd.MultiIndex.from_arrays([levels[first], levels[second]], names=["level", "other"])
        table = self._table(effects[first] - effects[second], se, index)
        # Under separation one side is still bounded, unless both levels run off the same way.
        way = np.sign(signs[first] - signs[second])
        table.loc[way < 0, "high"] = (ends[first] - ends[second])[way < 0]
        table.loc[way > 0, "low"] = (ends[first] - ends[second])[way > 0]
        return table

    def means(self, term: str) -> "pd.DataFrame":
        """Adjusted means by the delta method, with their intervals found on the link scale."""
        fit, posterior, places = self._fit, self._posterior, self._places(term)
        loss, effects, cells = fit._data.loss, fit._point.terms, np.isfinite(posterior.se)
        assert effects is not None
        is_own = np.isin(np.arange(len(effects.coefficients)), places)
        rest = fit._linear - effects._replace(coefficients=effects.coefficients * is_own).image()
        found, added = np.empty((len(places), 2)), self._added_at(places).diagonal()
        for row, place in enumerate(places):
            linear = rest + effects.coefficients[place]
            weights = cells * loss.mean_slope(linear) / cells.sum()
            variance = posterior.variance_at_level(weights, is_own, place)
            variance = abs(variance + weights.sum() ** 2 * added[row])
            found[row] = loss.mean(linear)[cells].mean(), variance**0.5
        means, se = found[:, 0], np.where(np.isinf(self._se[places]), np.inf, found[:, 1])
        with np.errstate(divide="ignore", invalid="ignore"):
            centres = loss.link(means)
            reach = np.where(np.isinf(se), np.inf, self._z * se / loss.mean_slope(centres))
        low, high = (
            np.where(
                np.isinf(se), limit, loss.mean(centres + sign * np.nan_to_num(reach, posinf=0))
            )
            for sign, limit in zip((-1, 1), loss.limits, strict=True)
        )
        for row in np.flatnonzero(np.isin(places, list(self._bounds))).tolist():
            sign, end = self._bounds[places[row]]
            (high if sign < 0 else low)[row] = loss.mean(rest + end)[cells].mean()
        return self._table(means, se, self._levels(term)).assign(low=low, high=high)

    def _table(self, estimates: Floats, se: Floats, index: Any) -> "pd.DataFrame":
        import pandas as pd

        ends = {"low": estimates - self._z * se, "high": estimates + self._z * se}
        return pd.DataFrame({"estimate": estimates, "se": se, **ends}, index)

    def _places(self, term: str, factor: bool = True) -> Ints:
        terms = self._fit._data.terms
        known = (
            () if terms is None else terms.factors if factor else terms.covariates + terms.factors
        )
        what = "factor" if factor else "term"
        if not known:
            raise ValueError(f"this fit has no {what}, so there is none called {term!r}")
        checks.one_of(term, what, tuple(each.name for each in known))
        return np.flatnonzero(self._estimates.index.get_level_values("term") == term)

    def _levels(self, term: str) -> Any:
        terms = self._fit._data.terms
        assert terms is not None
        return next(f.levels for f in terms.factors if f.name == term).rename("level")
