"""Turning X into features and binned rows. X is held as a frame, or as a matrix for lines alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.containers import as_pandas
from .._maths import checks
from .._maths.compiled import Floats, Ints
from .._solvers import progress
from .._solvers.threads import on_threads
from .basis import Binned
from .bins import FeatureBins
from .chunks import threads_for
from .copies import Likeness
from .features import Feature, masses_of
from .on_disk import DiskFrame
from .recipe import Recipe
from .rows import as_frame, came_as

_HINGE_BINS = 16  # the default number of bins at whose cuts a curve may bend
_BYTES_A_BIN, _BYTES_A_VALUE = 2, 24
_WORK_PER_CELL, _ROWS_AT_ONCE = 4, 2**23  # each thread that bins needs several copies of a column
# A variance below this share of the mean square would be lost to rounding in uncentred products.
_FAINT = 1e-6


class Wish(NamedTuple):
    """What the user asks of one feature."""

    bins: Any
    special: list[Any]
    shape: str
    is_free: bool
    is_paired: bool
    is_short: bool
    """Whether the model is a short one, in which cuts are round and levels merge."""


class Frame(NamedTuple):
    """X as a DataFrame, whose columns may have any type."""

    frame: Any
    came_as: list[str]
    """Each column's original form, as in `Feature.came_as`."""

    @property
    def names(self) -> list[Any]:
        return list(self.frame)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.frame), self.frame.shape[1]

    def row_bytes(self, recipe: Recipe) -> float:
        return bytes_of_bins(self.names, recipe)

    def likeness(self) -> Likeness:
        return Likeness.of(self.frame)

    def binned(
        self, rows: Ints | None, weights: Floats, wishes: Sequence[Wish]
    ) -> tuple[tuple[Feature, ...], Binned]:
        masses, names = masses_of(weights), self.names
        codes = np.zeros((len(names) + 1, len(weights)), np.uint16)

        def binned(place: int) -> tuple[Feature, Floats | None]:
            column = self.frame[names[place]]
            if rows is not None:
                column = pd.Series(column.array.take(rows), dtype=column.dtype, copy=False)
            feature = feature_of(str(names[place]), column, masses, wishes[place])
            codes[place + 1], values = feature.binned(column)
            progress.advance()
            return feature._replace(came_as=self.came_as[place]), values

        threads = min(threads_for(codes.size * _WORK_PER_CELL), _ROWS_AT_ONCE // len(weights))
        with progress.shown("binning", "features", len(names)):
            features, values = zip(*on_threads(threads, binned, range(len(names))), strict=True)
        kept = [own for own in values if own is not None]
        return features, Binned(codes, np.array(kept).reshape(len(kept), len(weights)))


class Matrix(NamedTuple):
    """X as a matrix of finite numbers, each column of which is fitted as a line.

    It needs no bins, and no work column by column.
    """

    matrix: Any
    names: list[Any]

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1]

    def row_bytes(self, recipe: Recipe) -> float:
        return float(_BYTES_A_VALUE * self.matrix.size / self.shape[0])

    def likeness(self) -> Likeness:
        return Likeness.of(self._mixed())

    def _mixed(self) -> Any:
        """A frame whose one column is a hash of each row of the matrix."""
        random = np.random.default_rng(0)
        if sparse.issparse(self.matrix):
            return pd.DataFrame({"key": self.matrix @ random.random(self.shape[1])})
        bits = self.matrix.view(np.uint64)
        odd = 2 * random.integers(2**63, size=self.shape[1], dtype=np.uint64) + 1
        return pd.DataFrame({"key": np.einsum("ij,j->i", bits ^ (bits >> 32), odd)})

    def binned(
        self, rows: Ints | None, weights: Floats, wishes: Sequence[Wish]
    ) -> tuple[tuple[Feature, ...], Binned]:
        values = by_feature(self.matrix if rows is None else self.matrix[rows])
        ends = [getattr(values, end)(axis=1) for end in ("min", "max")]
        edges = np.column_stack([end.toarray() if sparse.issparse(end) else end for end in ends])
        plain = None, True, False, 0, (), (), "", "line"
        features = tuple(
            Feature(
                str(name), FeatureBins(str(name), own, own[:1], False), *plain, own, wish.is_free
            )
            for name, own, wish in zip(self.names, edges, wishes, strict=True)
        )
        return features, Binned.of_lines(values)


def bytes_of_bins(names: list[Any], recipe: Recipe) -> float:
    """The bytes that a fit needs for one row's features."""
    n_sloped = sum(shape != "steps" for shape in recipe.shapes_by_feature(names))
    return _BYTES_A_BIN * len(names) + _BYTES_A_VALUE * n_sloped


def features_of(X: Any, recipe: Recipe) -> Frame | Matrix:
    X = as_pandas(X, "X")
    has_no_pairs = recipe.most_pairs == 0 and not any(
        isinstance(key, tuple) or ":" in str(key) for key in recipe.penalty_factors or ()
    )
    is_plain = recipe.shapes == "line" and not recipe.special
    if sparse.issparse(X) and not (is_plain and has_no_pairs):
        raise ValueError('a sparse X needs shapes="line" and pairs=0, and has no special codes')
    if is_plain and has_no_pairs and (matrix := as_matrix(X, to_fit=True)) is not None:
        names = list(X) if checks.is_frame(X) else [f"x{j}" for j in range(matrix.shape[1])]
        return Matrix(matrix, names)
    frame = as_frame(X)
    if checks.is_frame(X) or isinstance(X, DiskFrame):
        return Frame(frame, [came_as(column) for _, column in X.items()])
    return Frame(frame, ["singles" * (getattr(X, "dtype", None) == np.float32)] * frame.shape[1])


def as_matrix(X: Any, to_fit: bool = False) -> Any:
    """X as a matrix of doubles, or None unless it is all finite numbers.

    A sparse X that is not finite raises an error.
    """
    if sparse.issparse(X):
        (matrix := sparse.csr_array(X, dtype=np.float64, copy=True)).sum_duplicates()
        if not np.isfinite(matrix.data).all():
            raise ValueError("a sparse X must not hold NaN or infinity")
        mean, squares = matrix.mean(axis=0), matrix.power(2).mean(axis=0)
        for j in np.flatnonzero(squares - mean**2 < _FAINT * squares).tolist() if to_fit else ():
            if np.ptp(matrix[:, [j]].toarray()):
                raise ValueError(
                    f"column {j} of a sparse X varies too little relative to its mean: centre it"
                )
        return matrix
    if type(X) is np.ndarray and X.dtype == bool:
        X = X.astype(np.float64)
    is_frame = checks.is_frame(X) and X.columns.astype(str).is_unique
    kinds = set(X.dtypes) if is_frame else {X.dtype} if type(X) is np.ndarray else {None}
    if not all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds):
        return None
    matrix = np.asarray(X, np.float64)
    return matrix if matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all() else None


def by_feature(matrix: Any) -> Any:
    """The transposed matrix, with each feature's values contiguous in memory."""
    return sparse.csr_array(matrix.T) if sparse.issparse(matrix) else np.array(matrix.T, order="C")


def feature_of(name: str, column: Any, masses: Floats, wish: Wish) -> Feature:
    """Bin a column as the user asks, and choose the shape of its main effect.

    An unpenalised feature uses its levels, or the cuts that are listed, or else a line.
    """
    feature = Feature.with_codes(name, column, masses, wish.bins, wish.special, wish.is_short)
    feature = feature._replace(pair_bins=feature.pair_bins * wish.is_paired, is_free=wish.is_free)
    shape, has_cuts = wish.shape, isinstance(wish.bins, list)
    if (axis := feature.axis) is None:
        shape = "line" if shape == "line" or wish.is_free else "steps"
        return feature._replace(shape=shape, is_merged=wish.is_short and not wish.is_free)
    if wish.is_free:
        shape = "line" if not has_cuts else "steps" if shape == "auto" else shape
    if shape == "steps" or (shape == "auto" and axis.is_exact and feature.n_values <= 2):
        return feature
    points = axis.edges[[0, -1]]
    if shape != "line":
        if wish.bins is None and feature.n_values > _HINGE_BINS:
            has_value = feature.codes(column) < feature.n_values
            axis = FeatureBins.of(
                name, column[has_value], masses[has_value], _HINGE_BINS, wish.is_short
            )
        # With a bin for each value, a curve bends at the values, as in trend filtering.
        cuts = axis.centres[1:-1] if axis.is_exact and not has_cuts else axis.edges[1:-1]
        points = np.concatenate([points[:1], cuts[cuts > points[0]], points[1:]])
    return feature._replace(shape=shape, points=points)
