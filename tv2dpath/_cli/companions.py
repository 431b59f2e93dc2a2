"""Reading a companion file, such as weights or a covariate, and aligning it with the input."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._files.content import Picture, Table
from .._files.options import ReadOptions
from .._files.read import read_content, read_names
from .._input.alignment import Layout, aligned, shares_labels

_Content = Picture | Table
_INFINITIES = "inf", "Inf", "INF", "Infinity"


def read_companion(
    file: str, content: _Content, options: ReadOptions, plane_of: Callable[[_Content], Any]
) -> Any:
    other = _read(file, content, options)
    is_stack = len(other.coordinates) == len(content.coordinates) == 3
    return _like(np.array(other.planes()) if is_stack else plane_of(other), other, content, file)


def read_factor(file: str, content: Table, options: ReadOptions) -> Any:
    """Read a table of factor levels. Cells beyond the input's shape are row or column labels."""
    *others, last = read_names(file, content, options)
    for table in others:
        with suppress(ValueError):
            return _like(table.values, table, content, file)
    return _like(last.values, last, content, file)


def read_knot_table(file: str, content: _Content, options: ReadOptions) -> Any:
    """Read a table with a value for each knot.

    Its labels, if any, are the input's without the first row's and the first column's.
    """
    try:
        other, has_infinities = _read(file, content, options), False
    except ValueError as error:
        if "not a finite number" not in str(error):
            raise
        other, has_infinities = _read(file, content, replace(options, missing=_INFINITIES)), True
    if len(planes := other.planes()) > 1:
        raise ValueError(f"{file} must be one table, but it has {len(planes)} pages or channels")
    knots = (
        axis._replace(
            length=axis.length - 1, labels=None if axis.labels is None else axis.labels[1:]
        )
        for axis in content.layout().axes[-2:]
    )
    if has_infinities:
        count = int(np.isnan(planes[0]).sum())
        content.notes.append(
            f"{file} has {count:,} infinite or empty cells, whose knots are forbidden"
        )
        planes[0][np.isnan(planes[0])] = np.inf
    return aligned(planes[0], Layout(tuple(knots)), file, other.layout())


def _like(values: Any, other: _Content, content: _Content, file: str) -> Any:
    ours, theirs = content.layout(), other.layout()
    theirs = theirs._replace(axes=theirs.axes[-values.ndim :], in_order=values.dtype == object)
    for side, axis in zip(("row", "column"), theirs.axes[-2:], strict=True):
        if axis.labels is None and any(f"{side}s were sorted as text" in n for n in content.notes):
            content.notes.append(f"{file} has no {side} labels, so it must be in the new order")
    values = aligned(values, ours, file, theirs)
    return values[0] if values.ndim == 3 and len(values) == 1 else values


def _read(file: str, content: _Content, options: ReadOptions) -> _Content:
    """Read a companion file, which may need other reading options than the input.

    Fewer and fewer of the input's options are tried. The file's labels may also look like data,
    so the last try takes its first row and column as labels, if they match the input's.
    """
    options = replace(options, absent=None)  # a pair that a covariate lacks is not 0
    own_names = replace(options, variable=None, long=None)
    plain = ReadOptions(missing=options.missing, max_cells=options.max_cells)
    labelled = replace(plain, wide=True, header=True, labels=("1",))
    found, failure = None, None
    for reading in dict.fromkeys((options, own_names, replace(own_names, where=()), plain)):
        try:
            found = read_content(file, reading)
            labels = [axis.labels for axis in found.layout().axes if axis.labels is not None]
            if all(side.is_unique for side in labels):  # repeats mean a long table read as wide
                break
        except ValueError as error:
            failure = error
    if found is None or (isinstance(found, Table) and not (found.rows and found.cols)):
        with suppress(ValueError):
            guess = read_content(file, labelled)
            if shares_labels(content.layout(), guess.layout()):
                return guess
    if found is None:
        assert failure is not None
        raise failure
    return found
