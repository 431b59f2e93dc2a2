"""Checks that turn `penalty_factors`, `spacing`, `monotone` and `wrap` into a structure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Shape
from .._model.noise import ModelWarning
from .._model.options import Options
from .._model.structure import PLAIN, Signs, Structure
from .alignment import aligned, places_in
from .labels import Labels
from .positions import is_ordered, positions_of

_SIDES = "rows", "columns"
_SIGNS = "a pair (down, across) of 1, -1 or 0"


def checked_structure(
    factors: Any,
    options: Options,
    shape: Shape,
    labels: Labels | None,
    notes: list[Warning],
    is_series: bool = False,
) -> Structure:
    """The checked structure of the penalty. Any warnings are added to `notes`."""
    if is_series and factors is not None:
        raise ValueError("penalty_factors is not supported for a series")
    spacing = options.spacing
    if not isinstance(spacing, str):
        wanted = "'labels', 'even' or (row positions, column positions)"
        spacing = spacing if spacing is None else _by_axis(spacing, "spacing", wanted, is_series)
    down, across = _positions(spacing, shape, labels, notes)
    structure = Structure(
        _factors(factors, shape, labels),
        (down, across),
        _monotone(options.monotone, shape, labels, is_series),
        _wrap(options.wrap, shape, is_series),
    )
    if any(structure.wrap):
        _check_wrapped(structure, options)
    return PLAIN if structure.is_plain else structure


def _by_axis(value: Any, name: str, wanted: str, is_series: bool) -> tuple[Any, Any]:
    """An option's value for the rows and for the columns. A series needs only the first."""
    is_listed = isinstance(value, tuple | list) or np.ndim(value) > 0
    if is_listed and len(value) == 2 and not (is_series and isinstance(value, np.ndarray)):
        return value[0], value[1]
    if is_series:
        return value, None
    raise ValueError(f"{name} must be {wanted}, not {value!r}")


def _wrap(given: Any, shape: Shape, is_series: bool) -> tuple[bool, bool]:
    if given is None or given is False:
        return False, False
    pair = _by_axis(given, "wrap", "a pair (rows, columns) of True or False", is_series)
    down, across = (wraps is not None and checks.switch(wraps, "wrap") for wraps in pair)
    for side, length, wraps in zip(_SIDES, shape, (down, across), strict=True):
        if wraps and length < 3:
            raise ValueError(f"wrap needs at least 3 {side}, and y has {length}")
    return down, across


def _check_wrapped(structure: Structure, options: Options) -> None:
    """Refuse options that would need the seam's length, or the penalty factors of its knots."""
    is_uneven = (
        p is not None and w for p, w in zip(structure.positions, structure.wrap, strict=True)
    )
    others = {
        "uneven spacing on the same axis": any(is_uneven),
        "penalty_factors": structure.penalty_factors is not None,
        "standardize": options.standardize,
    }
    for other in (name for name, is_given in others.items() if is_given):
        raise ValueError(f"wrap is not supported with {other}")


def _monotone(
    given: Any, shape: Shape, labels: Labels | None, is_series: bool
) -> tuple[Signs, Signs]:
    if given is None:
        return 0, 0
    pair = _by_axis(given, "monotone", _SIGNS, is_series)
    down, across = map(_signs, pair, shape, labels or (None, None), _SIDES)
    return down, across


def _signs(given: Any, length: int, labels: Any, side: str) -> Signs:
    """One axis's signs, from one sign, a sign per gap, or a mapping of label ranges to signs."""
    values = list(given.values()) if isinstance(given, Mapping) else np.ravel(given).tolist()
    if given is not None and (wrong := [sign for sign in values if sign not in (-1, 0, 1)]):
        raise ValueError(f"monotone must be {_SIGNS}, but it holds {wrong[0]!r}")
    if isinstance(given, Mapping):
        given = _signs_of_ranges(given, length, labels, side)
    elif np.ndim(given) == 0:
        given = np.full(length - 1, given or 0)
    if np.shape(given) != (length - 1,):
        raise ValueError(
            f"monotone has {np.size(given)} signs for y's {length} {side}: give one for each of "
            f"the {length - 1} gaps between them"
        )
    signs = tuple(map(int, given))
    return signs if len(set(signs)) > 1 else signs[0] if signs else 0


def _signs_of_ranges(ranges: Mapping[Any, Any], length: int, labels: Any, side: str) -> Floats:
    import pandas as pd

    signs, labels = np.zeros(length - 1), pd.RangeIndex(length) if labels is None else labels

    def place_of(label: Any, is_last: bool) -> int:
        """The index of a range's end. A number between two labels means the one in the range."""
        if (place := int(places_in(labels, pd.Index([label]))[0])) >= 0:
            return place
        positions: Any = positions_of(labels)
        number = float(pd.to_numeric(str(label), errors="coerce"))
        are_numbers = positions is not None and labels.dtype.kind not in "mM"
        if are_numbers and is_ordered(positions) and positions[0] < number < positions[-1]:
            return int(np.searchsorted(positions, number, "right" if is_last else "left")) - is_last
        known = f"the {side} run from {labels[0]} to {labels[-1]}"
        raise ValueError(f"monotone names {label!r}, which is no label of y: {known}")

    for ends, sign in ranges.items():
        if not (isinstance(ends, tuple) and len(ends) == 2):
            raise ValueError(f"a range in monotone is (first label, last label), not {ends!r}")
        first = 0 if ends[0] is None else place_of(ends[0], False)
        last = length - 1 if ends[1] is None else place_of(ends[1], True)
        if first >= last or signs[first:last].any():
            fault = "overlaps another" if first < last else "must run forwards, in y's own order"
            raise ValueError(f"monotone's range from {labels[first]} to {labels[last]} {fault}")
        signs[first:last] = sign
    return signs


def _factors(factors: Any, shape: Shape, labels: Labels | None) -> Floats | None:
    if factors is None:
        return None
    name, wanted = "penalty_factors", (shape[0] - 1, shape[1] - 1)
    of_knots = labels and Labels(labels.rows[1:], labels.cols[1:])
    array = checks.real_array(aligned(factors, of_knots, name), name)
    if array.shape not in (wanted, (wanted[0], 1), (1, wanted[1])):
        raise ValueError(f"{name} has shape {array.shape}, but y's knots have shape {wanted}")
    if (bad := ~(array >= 0)).any():
        row, col = np.argwhere(bad)[0]
        found = f"{array[row, col]:g} at row {row}, column {col}"
        raise ValueError(f"{name} must not be negative or missing, but there is {found}")
    array = np.broadcast_to(array, wanted).copy()
    return array if (array != 1).any() else None


def _positions(
    spacing: Any, shape: Shape, labels: Labels | None, notes: list[Warning]
) -> list[Floats | None]:
    """The positions along each axis, or None for an axis whose steps are all equal."""
    if spacing is None or (isinstance(spacing, str) and spacing == "even"):
        return [None, None]
    if isinstance(spacing, str):
        spacing = _of_labels(labels, notes)
    found: list[Floats | None] = []
    for side, length, given in zip(_SIDES, shape, spacing, strict=True):
        positions = (
            np.arange(length, dtype=np.float64) if given is None else _as_numbers(given, side)
        )
        if positions.shape != (length,):
            raise ValueError(f"spacing has {positions.size} positions for y's {length} {side}")
        if not is_ordered(positions):
            raise ValueError(
                f"spacing needs positions that only rise or only fall: the {side}' do not"
            )
        steps = np.diff(positions)
        found.append(None if np.allclose(steps, steps[:1], 1e-12, 0) else positions)
    return found


def _as_numbers(given: Any, side: str) -> Floats:
    import pandas as pd

    if np.ndim(given) != 1 or (positions := positions_of(pd.Index(given))) is None:
        raise ValueError(f"spacing needs numbers, dates or bands for the {side}, or None")
    return positions


def _of_labels(labels: Labels | None, notes: list[Warning]) -> list[Floats | None]:
    found = [positions_of(side) for side in labels or ()]
    if all(positions is None for positions in found):
        raise ValueError(
            'spacing="labels" needs a table whose labels are numbers, ISO dates or bands: '
            "otherwise give (row positions, column positions)"
        )
    for side, index, positions in zip(_SIDES, labels or (), found, strict=True):
        if positions is None and any(c.isdigit() for c in str(index[0])) and len(index) > 2:
            text = f"spacing cannot place the {side}' labels, {index[0]!r} to {index[-1]!r}"
            notes.append(ModelWarning(f"{text}, and takes them as evenly spaced"))
    return found
