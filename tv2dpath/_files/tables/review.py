"""The checks that every labelled table or stack passes, whatever its source."""

from typing import Any

from ..._input.bands import overlap
from ..content import Content
from ..options import ReadOptions
from .gaps import gaps_in
from .names import twins
from .order import natural_order
from .totals import totals


def review(content: Content, options: ReadOptions) -> None:
    """Check the labels' spelling, order and gaps, and look for totals. Works in place."""
    lengths = [len(content.labels(axis) or ()) for axis in (0, 1)]
    for axis, what in enumerate(("row", "column")):
        if (labels := content.labels(axis)) and not isinstance(labels[0], tuple):
            _review_labels(content, axis, what, labels, options)
    if options.gaps == "fill" and lengths == [len(content.labels(axis) or ()) for axis in (0, 1)]:
        known = "numbers and ISO times that mostly run in equal steps"
        content.notes.append(f"--gaps fill inserted nothing: it finds gaps only in {known}")
    for axis, what in enumerate(("row", "column")):
        labels = content.labels(axis)
        for place, parts in totals(content.lines(axis)) if labels else ():
            assert labels is not None
            name = _name(labels[place])
            if not any(name in note and "summar" in note for note in content.notes):
                others = " to ".join(repr(_name(labels[i])) for i in parts) or "the others"
                text = f"the {what} {name!r} is the sum of {others}, but is read as data"
                content.notes.append(text)


def _review_labels(
    content: Content, axis: int, what: str, labels: list[Any], options: ReadOptions
) -> None:
    if isinstance(labels[0], str):
        content.notes += twins(labels, what) + overlap(labels)
        if content.may_be_sorted_as_text and len(labels) > 2 and labels == sorted(set(labels)):
            ordered = natural_order(labels, "dmy", dates_too=False)[0]
            if ordered != labels and len(ordered) == len(labels):
                content.relabel(axis, labels := ordered)
                content.notes.append(f"the {what}s were sorted as text, and are put in order")
    if options.gaps == "keep" or (gaps := gaps_in(labels, content.calendars[axis])) is None:
        return
    if options.gaps == "fill":
        options.check_size(gaps.filled_length(what), content.lines(axis).shape[1])
        content.relabel(axis, gaps.filled())
    else:
        content.notes.append(
            "the {}s skip from {} to {}, as if neighbours: ".format(what, *gaps.first)
            + "insert the absent ones with --gaps fill, or accept that with --gaps keep"
        )


def _name(label: Any) -> str:
    return "/".join(map(str, label)) if isinstance(label, tuple) else str(label)
