"""What `fit` and `fit_path` return."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .._input.data import Data, Settings
from .._maths import checks
from .._maths.compiled import Floats, Ints, Mask
from .._model.options import Options
from .._model.penalty import ALONG, Pair
from .._model.structure import Signs
from .._path.convergence import convergence_warnings, emit
from .._path.deferred import rough_points
from .._path.driver import Driver
from .._path.point import Point
from .changes import Knots, changes_table, count_knots, knots_of
from .entries import entries_of
from .estimate import Estimate, Result, read_only
from .summary import Facts, Summary, data_facts, lambdas_text, summary, term_facts

if TYPE_CHECKING:
    import pandas as pd
    from scipy import sparse


def deviance_column(data: Data, means: list[float]) -> dict[str, Floats]:
    if data.loss.is_quadratic:
        return {"rss": np.array(means)}
    return {"deviance": np.array(means) * data.total_weight}


def _places(data: Data, rows: Ints, cols: Ints) -> "pd.DataFrame":
    import pandas as pd

    if data.is_series:
        table = pd.DataFrame({"row": rows})
        return table.assign(row_label=data.labels.rows[rows]) if data.labels else table
    table = pd.DataFrame({"row": rows, "col": cols})
    if (labels := data.labels) is not None:
        table["row_label"], table["col_label"] = labels.rows[rows], labels.cols[cols]
    return table


@dataclass(frozen=True, eq=False, repr=False)
class _Solved(Result):
    """A result that keeps the settings with which it was solved."""

    _settings: Settings

    @property
    def standardize(self) -> bool:
        return self._settings.standardize

    @property
    def penalty_factors(self) -> Floats | None:
        """The knots' penalty factors as given, before `standardize`. None if they are all 1."""
        factors = self._data.structure.penalty_factors
        return None if factors is None else read_only(factors)

    @property
    def spacing(self) -> tuple[Floats | None, Floats | None]:
        """The positions of the rows and of the columns, with None for an evenly spaced axis."""
        down, across = (p if p is None else read_only(p) for p in self._data.structure.positions)
        return down, across

    @property
    def monotone(self) -> tuple[Signs, Signs]:
        """The monotone constraints down and across: for each, one sign or a sign for each gap."""
        return self._data.structure.monotone

    @property
    def wrap(self) -> tuple[bool, bool]:
        return self._data.structure.wrap

    @property
    def tol(self) -> float:
        return self._settings.tol

    @property
    def solver(self) -> str:
        return self._settings.solver


@dataclass(frozen=True, eq=False, repr=False)
class Fit(_Solved, Estimate):
    """The estimate at one choice of the lambdas, with its certificate.

    ``surface == mean + row_effects[:, None] + col_effects + interactions``. The arrays are
    read-only, and are built from the sparse coefficients when first asked for.

    Examples
    --------
    >>> from tv2dpath import datasets, fit
    >>> fit(datasets.square(8), 1 / 128).coef.shape
    (7, 7)
    """

    _point: Point

    @property
    def lam(self) -> float:
        """The penalty on the knots, or for a series on its jumps."""
        return self._data.shown_penalty(self._point.penalty).knots

    @property
    def lam_rows(self) -> float:
        return self._data.shown_penalty(self._point.penalty).rows

    @property
    def lam_cols(self) -> float:
        return self._point.penalty.cols

    @property
    def lam_edges(self) -> Pair:
        """The penalties on first differences, down the columns and along the rows."""
        return self._point.penalty.edges

    @property
    def lam_smooth(self) -> Pair:
        return self._point.penalty.smooth

    @property
    def lam_factors(self) -> dict[str, float]:
        names = [factor.name for factor in self._data.terms.factors] if self._data.terms else []
        return dict(zip(names, self._point.penalty.ridges, strict=True))

    @property
    def gamma(self) -> float:
        """The share of the penalised fit in a relaxed one; the rest is its refit."""
        return self._point.gamma

    @property
    def gap(self) -> float:
        """The duality gap over the objective. A relaxed fit has that of its penalised part."""
        return self._point.gap

    @property
    def converged(self) -> bool:
        return self._point.converged

    @property
    def engine(self) -> str:
        """The name of the engine that computed this fit."""
        return self._point.engine

    @property
    def n_knots(self) -> int:
        return count_knots(self._data, self._point)

    @cached_property
    def df(self) -> int:
        """The degrees of freedom.

        They are the dimension, on the observed cells, of the fits with the same zero differences.
        """
        return self._point.degrees_of_freedom(self._data)

    @property
    def coef(self) -> Any:
        """The mixed differences of `surface`: a sparse matrix of shape (n1 - 1, n2 - 1).

        A wrapped axis adds a last line, for its seam. A series has a 1-D array of its jumps, or
        under `lam_smooth` alone of its changes of slope.
        """
        from scipy import sparse

        knots = knots_of(self._data, self._point)
        places = np.divmod(knots.flat, max(knots.shape[1], 1))
        matrix = sparse.csr_array((knots.values.copy(), places), knots.shape)
        return matrix.toarray()[:, 0] if self._data.is_series else matrix

    def knots(self) -> "pd.DataFrame":
        """The knots: `row`, `col` and `value`, and the labels of a labelled table.

        A knot lies at the top left corner of cell ``(row, col)``; its value is
        ``coef[row - 1, col - 1]``. Those of a series are the entries of `coef` that are not 0.
        """
        knots = knots_of(self._data, self._point)
        table = _places(self._data, *knots.cells(knots.flat, self._data.shape))
        table.insert(len(self.shape), "value", knots.values)
        return table

    def changes(self) -> "pd.DataFrame":
        """A row for each jump and each change of slope, on the scale of `surface`.

        `axis` is ``"row"`` for a change from row to row, as in a series, and otherwise ``"col"``.
        `place` counts from 0, and `label` is that place's label. A jump is placed at the first
        cell after it, and a change of slope at the bend. `size` is the value, or the slope per
        step, after it less that before. `kind` is ``"jump"`` or ``"slope"``.

        A table has the jumps of its row and column effects. Under `lam_edges` or `lam_smooth` it
        has the changes within each column or row instead, whose label is in `line`.

        Examples
        --------
        >>> from tv2dpath import fit
        >>> fit([0, 0, 0, 4, 4, 4], 0.25).changes()[["place", "size"]].to_numpy().tolist()
        [[3.0, 3.0]]
        """
        return changes_table(self._data, self._point)

    def terms(self) -> "pd.DataFrame":
        """The `estimate` of each covariate's coefficient and each factor's effects.

        They are on the scale of `linear`, and indexed by `term` and `level`. A covariate has one
        row, whose level is empty.
        """
        import pandas as pd

        if (fitted := self._point.terms) is None:
            index = pd.MultiIndex.from_arrays([[], []], names=["term", "level"])
            return pd.DataFrame({"estimate": np.zeros(0)}, index)
        return pd.DataFrame({"estimate": fitted.coefficients}, fitted.terms.index())

    def rectangles(self) -> "pd.DataFrame":
        """The rectangles ``[row_start:row_stop, col_start:col_stop]`` of constant interactions.

        The interactions are centred, so each knot cuts the whole image along its row and its
        column. `value` is the interaction on the rectangle.
        """
        import pandas as pd

        if self._data.is_series:
            raise ValueError("a series has no rectangles: use changes()")
        rows, cols = np.divmod(self._point.knots.flat, self.shape[1])
        down, across = np.union1d(rows, [0, self.shape[0]]), np.union1d(cols, [0, self.shape[1]])
        i, j = np.divmod(np.arange((len(down) - 1) * (len(across) - 1)), len(across) - 1)
        return pd.DataFrame(
            {
                "row_start": down[i],
                "row_stop": down[i + 1],
                "col_start": across[j],
                "col_stop": across[j + 1],
                "value": self.interactions[down[i], across[j]],
            }
        )

    def summary(self) -> Summary:
        """A short text: the data, the lambdas, the size of the fit and its certificate."""
        return summary("A fit at given lambdas", self._facts())

    def _facts(self) -> Facts:
        relaxed = "" if self.gamma == 1 else f", gamma={self.gamma:g}"
        state = "certified" if self.converged else "NOT CONVERGED"
        return [
            *data_facts(self._data),
            ("Lambdas", lambdas_text(self._data.shown_penalty(self._point.penalty)) + relaxed),
            *term_facts(self._point),
            ("Size", f"{self.n_knots:,} knots, {self.df:,} degrees of freedom"),
            ("Deviance", f"{self.deviance:,.6g}"),
            ("Optimality", f"{state}, with a gap of {self.gap:.1e}"),
        ]

    def __repr__(self) -> str:
        extras = "" if self.gamma == 1 else f", gamma={self.gamma:g}"
        state = "" if self.converged else ", converged=False"
        family = "" if self.family == Options.family else f", family={self.family!r}"
        shown = self._data.shown_penalty(self._point.penalty)._replace(rows=0.0, cols=0.0)
        size = f"shape={self.shape}{family}, {lambdas_text(shown)}{extras}, n_knots={self.n_knots}"
        return f"Fit({size}, gap={self.gap:.1e}{state})"


@dataclass(frozen=True, eq=False, repr=False)
class Path(_Solved):
    """A sequence of fits that differ in one lambda. Only their sparse coefficients are stored.

    Examples
    --------
    >>> from tv2dpath import datasets, fit_path
    >>> fit_path(datasets.square(8)).at(1 / 128).n_knots
    4
    """

    _points: Sequence[Point]

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> Fit: ...

    @overload
    def __getitem__(self, index: slice) -> "Path": ...

    def __getitem__(self, index: int | slice) -> "Fit | Path":
        if isinstance(index, slice):
            if not self._points[index]:
                raise IndexError("this slice of the path holds no fit")
            return Path(self._data, self._settings, self._points[index])
        return Fit(self._data, self._settings, self._points[operator.index(index)])

    def __iter__(self) -> Iterator[Fit]:
        return (self[i] for i in range(len(self)))

    def at(self, lam: float) -> Fit:
        """Solve at any value of the path's lambda, starting from its nearest fits."""
        lam, data, points = checks.non_negative(lam, "lam"), self._data, rough_points(self._points)
        if lam in self.lambdas:
            point = self._points[self.lambdas.tolist().index(lam)]
        else:
            distances = np.abs(np.log(np.maximum(self.lambdas, 1e-150) / max(lam, 1e-150)))
            driver = Driver(data := data.without_codes(), self._settings)
            driver.remember(points[index] for index in np.argsort(distances, kind="stable")[:2])
            point = driver.solve(points[0].penalty.along(ALONG[self._settings.along], lam))
        emit(convergence_warnings([point], self.tol))
        return Fit(data, self._settings, point)

    @property
    def along(self) -> str:
        """The name of the lambda that the path varies."""
        return self._data.shown_name(self._settings.along)

    @property
    def lambdas(self) -> Floats:
        """The values of the lambda that the path varies."""
        term, points = ALONG[self._settings.along][0], rough_points(self._points)
        return read_only(np.array([getattr(point.penalty, term) for point in points]))

    @property
    def coef(self) -> "sparse.csr_array":
        """A sparse matrix with a row for each fit, which holds that fit's `coef` in C order."""
        from scipy import sparse

        knots = [self._knots(point) for point in self._points]
        starts = np.cumsum([0, *(len(each.flat) for each in knots)])
        columns = np.concatenate([each.flat for each in knots])
        values = np.concatenate([each.values for each in knots])
        return sparse.csr_array((values, columns, starts), (len(self), math.prod(knots[0].shape)))

    def _knots(self, point: Point) -> Knots:
        """A point's knots.

        For a series they are the differences that the path's lambda penalises, even where it is 0.
        """
        return knots_of(self._data, point, self._settings.along.startswith("lam_smooth"))

    def entries(self) -> "pd.DataFrame":
        """A row for each knot, in order of entry: `row`, `col`, any labels, `lam` and `sign`.

        `lam` is the largest of `lambdas` at which the knot is nonzero, and `sign` is its sign
        there. Of the knots that enter at one lambda, the largest comes first.
        """
        found = entries_of(self.coef, self.lambdas)
        cells = self._knots(self._points[0]).cells(found.columns, self._data.shape)
        table = _places(self._data, *cells)
        return table.assign(lam=found.lambdas, sign=np.sign(found.values).astype(int))

    @property
    def n_knots(self) -> Ints:
        return read_only(np.array([fit.n_knots for fit in self]))

    @property
    def gaps(self) -> Floats:
        return read_only(np.array([point.gap for point in self._points]))

    @property
    def converged(self) -> Mask:
        return read_only(np.array([point.converged for point in self._points]))

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each fit.

        `rss` is the weighted mean squared residual; other families have `deviance` in its place. If
        the path varies a lambda other than `lam`, that lambda is the first column.
        """
        import pandas as pd

        return pd.DataFrame(
            {
                self.along: self.lambdas,
                "lam": [fit.lam for fit in self],
                "n_knots": self.n_knots,
                "df": [fit.df for fit in self],
                **deviance_column(self._data, [point.deviance for point in self._points]),
                "gap": self.gaps,
                "converged": self.converged,
            }
        )

    def __repr__(self) -> str:
        span = f"{self.along}={self.lambdas.max():.4g}..{self.lambdas.min():.4g}"
        return f"Path(shape={self.shape}, fits={len(self)}, {span}, max_gap={self.gaps.max():.1e})"
