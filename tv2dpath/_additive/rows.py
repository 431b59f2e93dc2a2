"""The rows of observations, checked and ready to fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.containers import as_pandas
from .._maths import checks
from .._maths.codes import codes_among, in_words
from .._maths.compiled import Floats, Ints
from .._maths.memory import usable_memory as _memory
from .._model.losses.base import Loss, Observations
from .._model.noise import ModelWarning
from .copies import Copies, Likeness
from .features import is_category
from .on_disk import DiskFrame

_SINGLE_DIGITS = 7  # significant decimal digits in single precision
_MANY_LABELS, _MOST_NUMBERS = 20, 100  # limits on the number of labels: see `check_labels`
# Strata become groups if there are at least this many, with at most this many rows on average.
_FEWEST_SETS, _LARGEST_SET = 10, 30
_BYTES_A_ROW, _BYTES_A_PAIR, _BYTES_A_PRODUCT = 130, 150, 48


class Rows(NamedTuple):
    """The rows to fit, after those of zero weight are dropped and copies are merged."""

    picks: Ints | None
    """The indices of these rows in the input, or None if all rows are kept in their order."""
    y: Floats
    weights: Floats
    sources: Ints
    """For each input row, the index of the row that represents it here; -1 if it has no weight."""
    groups: Ints | None
    """Each row's group, numbered from 0. Rows of one group are not independent."""
    copies: float
    """The weighted mean number of input rows that one row represents."""
    offset: Floats | None
    times: Floats | None = None
    """The survival times and strata, as in `Binned`."""


def as_frame(X: Any) -> Any:
    """X as a frame, with text as categories and times of day as durations.

    An array's columns are named x0, x1, ...
    """
    if isinstance(X, DiskFrame):
        return X.changed(_plain)
    if not checks.is_frame(X := as_pandas(X, "X")):
        X = np.ma.filled(X.astype(object), np.nan) if isinstance(X, np.ma.MaskedArray) else X
        array = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
        if array.ndim != 2:
            raise ValueError(f"X must have rows and columns, but its shape is {array.shape}")
        X = pd.DataFrame(array, columns=[f"x{place}" for place in range(array.shape[1])])
    X = with_unique_names(X)
    changed = {name: new for name, old in X.items() if (new := _plain(old, str(name))) is not old}
    if changed:
        X = X.copy(deep=False)
        for name, column in changed.items():
            X[name] = column
    return X


def with_unique_names(frame: Any) -> Any:
    if (twice := frame.columns.astype(str).duplicated()).any():
        raise ValueError(f"X has two columns that are called {frame.columns[twice][0]!r}")
    return frame


def came_as(column: Any) -> str:
    """The column's original type for `Feature.came_as`: "singles", "times" or ""."""
    if str(getattr(column.dtype, "categories", column).dtype).lower() in (
        "float32",
        "float[pyarrow]",
    ):
        return "singles"
    return "times" if column.dtype == object and pd.api.types.infer_dtype(column) == "time" else ""


def _plain(column: Any, name: str) -> Any:
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.array.__arrow_array__().to_pandas().set_axis(column.index)
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.categories.dtype != np.float32:
            return column
        return column.cat.rename_categories(_as_written(column.cat.categories.to_numpy()))
    if str(column.dtype).lower() == "float32":
        return _as_written(column.to_numpy(np.float32, na_value=np.nan))
    if came_as(column) == "times":
        which, times = pd.factorize(column)
        durations = pd.to_timedelta([time.replace(tzinfo=None).isoformat() for time in times])
        return durations.array.take(which, allow_fill=True)
    return column.astype("category") if is_category(column, name) else column


def _as_written(singles: Any) -> Floats:
    """The decimals that single precision stands for: its 0.3 would lie above a cut at 0.3."""
    numbers = singles.astype(np.float64)
    with np.errstate(all="ignore"):
        shift = 10 ** (_SINGLE_DIGITS - 1 - np.floor(np.log10(np.abs(numbers))))
        rounded = np.rint(numbers * shift) / shift
    return np.where((shift > 1) & (rounded.astype(np.float32) == singles), rounded, numbers)


def checked_weights(weights: Any, count: int) -> Floats:
    found = checks.real_array(1.0 if weights is None else weights, "sample_weight")
    if found.shape not in ((), (count,)):
        raise ValueError(f"sample_weight has shape {found.shape}, but there are {count} rows")
    found = found + np.zeros(count)
    if (bad := ~(np.isfinite(found) & (found >= 0))).any():
        rule = "sample_weight must be finite and not negative"
        raise ValueError(f"{rule}, but row {bad.argmax()} has {found[bad][0]:g}")
    if not found.any():
        raise ValueError("sample_weight must not be all zero")
    return found


def checked_target(y: Any, weights: Floats, loss: Loss) -> Floats:
    """The target as floats, checked against the family. Rows of zero weight may hold anything."""
    target, (low, high) = checks.real_array(y, "y"), loss.limits
    if target.shape != weights.shape:
        raise ValueError(f"y has shape {target.shape}, but there are {len(weights)} rows")
    family = f"with family={loss.name!r}, "
    faults = [
        (~np.isfinite(target), "y must not be NaN or infinity"),
        ((target < low) | (target > high), f"{family}y must lie from {low:g} to {high:g}"),
        *((bad, family + rule) for bad, rule in loss.faults(Observations(target, None, None))),
    ]
    for bad, rule in faults:
        if (bad := bad & (weights > 0)).any():
            raise ValueError(f"{rule}, but row {bad.argmax()} has {target[bad][0]:g}")
    return target


def check_labels(classes: Any, n_rows: int, advice: str) -> None:
    """Refuse a target with so many labels that they are more likely amounts or identifiers."""
    if classes.dtype.kind in "iuf" and len(classes) >= _MOST_NUMBERS:
        raise ValueError(f"y has {len(classes):,} different numbers, too many for labels: {advice}")
    if len(classes) > max(n_rows / 2, _MANY_LABELS):
        raise ValueError(
            f"y has {len(classes):,} labels in {n_rows:,} rows, so most are too rare to predict: "
            f"merge them, or if they are amounts, {advice}"
        )


def misaligned(X: Any, **columns: Any) -> list[Warning]:
    """Warnings for columns with X's index in another order.

    As everywhere in scikit-learn, rows are matched by position.
    """
    return [
        UserWarning(f"{name} has the index of X in another order, but is matched to it by place")
        for name, column in columns.items()
        if isinstance(column, pd.Series | pd.DataFrame) and checks.is_frame(X)
        if not column.index.equals(X.index) and set(column.index) == set(X.index)
    ]


def without_codes(y: Floats, weights: Floats, loss: Loss) -> tuple[Floats, Floats, list[Warning]]:
    """For a robust loss, rows whose target is a missing-value code get no weight."""
    if not (loss.is_robust and (codes := codes_among(y[weights > 0]))):
        return y, weights, []
    coded = np.isin(y, codes)
    note = ModelWarning(f"{in_words(y[coded])}: {coded.sum():,} of the rows are left out")
    return np.where(coded, np.median(y[~coded & (weights > 0)]), y), weights * ~coded, [note]


def checked_offset(offset: Any, weights: Floats) -> Floats | None:
    """The checked offset. Rows of zero weight may hold anything, such as the log of 0 exposure."""
    if offset is None:
        return None
    found = checks.real_array(offset, "offset")
    found = found[:, 0] if found.shape[1:] == (1,) else found
    if found.shape not in ((), weights.shape):
        raise ValueError(f"offset has shape {found.shape}, but there are {len(weights)} rows")
    found = found + np.zeros(len(weights))
    if (bad := ~np.isfinite(found) & (weights > 0)).any():
        raise ValueError(f"offset must be finite, but row {bad.argmax()} has {found[bad][0]:g}")
    return found


def checked_labels(labels: Any, weights: Floats, name: str) -> Any:
    """The groups or strata, checked to have one for each row. Rows of zero weight may lack one."""
    labels = as_pandas(labels, name)
    if not isinstance(labels, pd.Series):
        labels = np.asarray(labels, dtype=object if isinstance(labels, list | tuple) else None)
        labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
    if labels.shape != weights.shape:
        raise ValueError(f"{name} has shape {labels.shape}, but there are {len(weights)} rows")
    if (bad := np.asarray(pd.isna(labels)) & (weights > 0)).any():
        one = {"groups": "group", "strata": "stratum"}[name]
        raise ValueError(f"{name} must name every row's {one}, but row {bad.argmax()} has none")
    return labels


def checked_groups(groups: Any, weights: Floats) -> Ints | None:
    """The groups as integer codes, or None if there are none."""
    if groups is None:
        return None
    return np.asarray(pd.factorize(checked_labels(groups, weights, "groups"))[0])


def gathered(
    likeness: Likeness, y: Floats, weights: Floats, groups: Ints | None, offset: Floats | None
) -> Rows:
    """The rows that have weight, with copies merged into one row of their total weight."""
    kept, sources = np.flatnonzero(weights), np.full(len(y), -1)
    sources[kept] = np.arange(len(kept))
    if (picks := kept if len(kept) < len(y) else None) is not None:
        likeness, y, weights = likeness.only(kept), y[kept], weights[kept]
        offset = None if offset is None else offset[kept]
    if groups is not None:  # groups keep copies together, so there is no need to find copies
        return Rows(picks, y, weights, sources, pd.factorize(groups[kept])[0], 1.0, offset)
    told = likeness if offset is None else likeness.beside(offset)
    if (copies := Copies.among(told, y, weights)) is None:
        return Rows(picks, y, weights, sources, None, 1.0, offset)
    sources[kept], mean_count = copies.numbers, np.average(copies.counts, weights=copies.weights)
    offset = None if offset is None else offset[copies.firsts]
    return Rows(kept[copies.firsts], copies.y, copies.weights, sources, None, mean_count, offset)


def gathered_apart(
    likeness: Likeness,
    y: Floats,
    weights: Floats,
    groups: Ints | None,
    offset: Floats | None,
    times: Floats | None,
) -> Rows:
    """The rows to fit, as from `gathered`, when the target is labels or censored times.

    Copies with one label are merged. Other copies have no mean, so they become a group.
    So do the rows of a small stratum, such as a matched set, which carry no information when split.
    """
    kept = np.flatnonzero(weights)
    if groups is None and times is not None:
        count = len(np.unique(times[2, kept]))
        groups = times[2] if max(_FEWEST_SETS, len(kept) / _LARGEST_SET) <= count else None
    if groups is None:
        told = y if times is None else np.where(y > 0, times[1], -1 - times[1])
        sets = gathered(likeness, told, weights, None, offset)
        if times is None and len(sets.y) < len(kept) and (sets.y[sets.sources] == y)[kept].all():
            return sets
        groups = sets.sources if len(sets.y) < len(kept) else None
    rows = gathered(likeness, y, weights, np.arange(len(y)) if groups is None else groups, offset)
    rows = rows._replace(groups=None) if groups is None else rows
    return rows._replace(times=None if times is None else times[:, kept])


def check_memory(
    shape: tuple[int, int], row_bytes: float, n_pairs: int, n_knots: int, n_fits: float = 1
) -> None:
    """Raise a MemoryError if the fit would need more memory than there is.

    `row_bytes` is the size of one row's features. Each of the `n_fits` keeps its own rows.
    """
    n_rows, n_features = shape
    needed = n_fits * n_rows * (row_bytes + _BYTES_A_ROW) + n_pairs * _BYTES_A_PAIR
    needed += min(n_knots, n_rows) ** 2 * _BYTES_A_PRODUCT
    if needed > (memory := _memory()):
        pairs = f", with {n_pairs:,} pairs," * bool(n_pairs)
        remedies = "list the pairs, or " * (n_pairs * _BYTES_A_PAIR > needed / 4)
        raise MemoryError(
            f"{n_rows:,} rows of {n_features:,} features{pairs} need about {needed / 1e9:,.1f} GB, "
            f"and there are {memory / 1e9:,.1f}: {remedies}use fewer rows or features"
            + ", or fewer folds"
            * (n_fits > 2)
        )
