"""The geometry of a set of cells."""

import numpy as np

from .compiled import Mask


def windows(cells: Mask, rows: int, cols: int) -> Mask:
    """A mask of the top left cells of the windows of this size that lie wholly in the set."""
    for length in (rows, cols):
        covered = 1
        while (step := min(covered, length - covered)) > 0:
            cells, covered = cells[:-step] & cells[step:], covered + step
        cells = cells.T
    return cells


def grown(corners: Mask, rows: int, cols: int) -> Mask:
    """The cells of the windows of this size that have these top left cells."""
    return ~windows(~np.pad(corners, ((rows - 1,) * 2, (cols - 1,) * 2)), rows, cols)


def runs(cells: Mask, length: int) -> list[Mask]:
    """The windows of this length down and across, or of a whole line if that is shorter."""
    n1, n2 = cells.shape
    return [windows(cells, min(length, n1), 1), windows(cells, 1, min(length, n2))]


def has_empty_lines(missing: Mask) -> bool:
    return bool(missing.all(axis=0).any() or missing.all(axis=1).any())


def corners(cells: Mask) -> Mask:
    """The knots at a corner of any of these cells, in the layout of `basis`."""
    touched = np.zeros_like(cells)
    touched[1:, 1:] = cells[1:, 1:] | cells[1:, :-1] | cells[:-1, 1:] | cells[:-1, :-1]
    return touched
