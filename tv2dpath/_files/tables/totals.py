"""Finding totals and subtotals by their arithmetic."""

import numpy as np

from ..._maths.compiled import Floats, Mask

# Relative differences between a total and the sum: one that is always accepted, and the largest
# that rounding may explain.
_CLOSE, _ROUGHEST = 1e-3, 0.03
# The fewest cells of a line that must agree. A subtotal has more chances to agree by accident.
_FEWEST, _FEWEST_FOR_SUBTOTAL = 3, 5
_SAMPLE = 40  # cells of a line that are tried first
# The most rows in a subtotal's group, and in a table searched for subtotals. Only tables meant for
# people to read have them.
_LONGEST_GROUP, _MOST_LINES = 30, 1000


def totals(values: Floats) -> list[tuple[int, tuple[int, ...]]]:
    """Each row that is a sum, with the first and last row of its group, or () for a grand total."""
    if len(values) < 3:
        return []
    if (whole := _grand_total(values)) is not None:
        return [(whole, ())]
    found: dict[int, tuple[int, ...]] = dict(_subtotals(values))
    rest = np.setdiff1d(np.arange(len(values)), list(found))
    if found and len(rest) > 2 and (whole := _grand_total(values[rest])) is not None:
        found[int(rest[whole])] = ()
    return sorted(found.items())


def _grand_total(values: Floats) -> int | None:
    def are_sums(rows: Floats, table: Floats) -> Mask:
        agree = _agree(rows, np.nansum(table, axis=0) - rows, table, len(table), _CLOSE)
        telling = np.count_nonzero(agree & (rows != 0), axis=1) >= _FEWEST
        return np.asarray(telling & (agree | np.isnan(table).any(axis=0)).all(axis=1))

    candidates = np.flatnonzero(are_sums(values[:, :_SAMPLE], values[:, :_SAMPLE]))
    found = candidates[are_sums(values[candidates], values)] if len(candidates) else candidates
    return int(found[0]) if len(found) == 1 else None


def _subtotals(values: Floats) -> dict[int, tuple[int, int]]:
    """The rows that are the sum of the few just above them, or just below."""
    if len(values) > _MOST_LINES or values.shape[1] < _FEWEST_FOR_SUBTOTAL:
        return {}
    sample = values[:, :_SAMPLE]
    running = np.cumsum(np.vstack([0 * sample[:1], np.nan_to_num(sample)]).T, axis=1).T
    running = np.nan_to_num(running)
    rows, lengths = np.indices((len(values), min(_LONGEST_GROUP, len(values) - 2) - 1))
    rows, lengths = np.tile(rows.ravel(), 2), np.tile(lengths.ravel() + 2, 2)
    starts = np.where(np.arange(len(rows)) < len(rows) // 2, rows - lengths, rows + 1)
    inside = (starts >= 0) & (starts + lengths <= len(values))
    rows, starts, lengths = rows[inside], starts[inside], lengths[inside]
    # The sums over all columns leave few groups to look at.
    sums, own = running.sum(axis=1), np.nansum(sample, axis=1)[rows]
    near = np.abs(sums[starts + lengths] - sums[starts] - own) < _ROUGHEST * np.abs(own)
    rows, starts, lengths = rows[near], starts[near], lengths[near]
    groups = running[starts + lengths] - running[starts]
    agree = _agree(sample[rows], groups, sample, lengths[:, None] + 1, 1e-9)
    exact = (agree | np.isnan(sample[rows])).all(axis=1)
    found = {}
    for i in np.flatnonzero(exact)[np.argsort(-lengths[exact])]:  # the shortest group is kept
        parts = sample[starts[i] : starts[i] + lengths[i]]
        # A copy of one line beside lines of zeros is no sum, and nor are lines that never vary.
        is_telling = agree[i] & (np.count_nonzero(np.nan_to_num(parts), axis=0) > 1)
        if len(np.unique(sample[rows[i], is_telling])) >= _FEWEST_FOR_SUBTOTAL:
            found[int(rows[i])] = int(starts[i]), int(starts[i] + lengths[i] - 1)
    return found if 2 * len(found) < len(values) else {}


def _agree(rows: Floats, sums: Floats, table: Floats, count: int | Floats, close: float) -> Mask:
    """A mask of where `rows` equal `sums`, up to the rounding error of `count` cells."""
    sample = table[:_SAMPLE, :_SAMPLE]
    places = (d for d in range(4) if not np.nanmax(abs(sample - sample.round(d)), initial=0) > 1e-9)
    step, sizes = 10.0 ** -next(places, np.inf), np.abs(rows)
    rounding = np.minimum(step * count**0.5, _ROUGHEST * sizes)
    return np.asarray(np.abs(sums - rows) <= np.maximum(rounding, close * sizes))
