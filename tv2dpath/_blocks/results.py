"""What `find_blocks` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._maths.compiled import Floats, Ints
from .._path.point import Point
from .._results.changes import changes_table
from .._results.estimate import Estimate
from .._results.summary import Summary, data_facts, summary

if TYPE_CHECKING:
    import pandas as pd

EDGES = ("row_start", "row_stop", "col_start", "col_stop")
_Z = 1.959964  # for a 95% interval
_ONE_SIDED = 5.991465  # a rise in deviance of -2 log(0.05): the rule of three, for a block of zeros
# On the log or logit scale: the standard error above which an interval comes from the likelihood,
# and the shift that stands for infinity.
_WIDE, _FAR = 2.0, 100.0
_MOST_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Blocks(Estimate):
    """A constant, or row and column effects, plus a few rectangles.

    Attributes
    ----------
    sigma
        The noise level of a cell of weight 1; for counts, the root of the dispersion.
    price
        What a block had to gain, in deviance.
    has_effects
        Whether the rows and columns have free effects.
    complete
        False if the data are not made of a few blocks, and these are only the leading ones.

    Examples
    --------
    >>> from tv2dpath import datasets, find_blocks
    >>> len(find_blocks(datasets.add_noise(datasets.square(40), 0.3)))
    1
    """

    _point: Point
    sigma: float
    price: float
    has_effects: bool
    complete: bool
    _edges: Ints
    """By block and edge: its place, and the least and the greatest that fit about as well."""
    _measures: Floats
    """By block: its height on the linear scale, the standard error of that, and its gain."""
    _deviances: Floats
    """The deviance with 0, 1, ... blocks."""

    def __len__(self) -> int:
        return len(self._edges)

    @property
    def table(self) -> "pd.DataFrame":
        """A row per block, by decreasing `gain`: the rise in deviance if it alone were dropped.

        It covers ``[row_start:row_stop, col_start:col_stop]``: with labels, `first_row` to
        `last_row` and `first_col` to `last_col`. `value` is its height, or for counts its rate
        ratio or odds ratio, with the standard error `se` and a 95% interval from `low` to `high`.
        `share` is what it explains after the blocks above it, as a share of the deviance with no
        blocks. Each edge has a range, such as `row_start_min` to `row_start_max`. All of these take
        the blocks found as given.
        """
        import pandas as pd

        places, (heights, errors, gains) = self._edges[:, :, 0].T, self._measures.T
        columns: dict[str, Any] = dict(zip(EDGES, places, strict=True))
        for side, (name, labels) in enumerate(
            zip(("row", "col"), self._data.labels or (), strict=False)
        ):
            columns[f"first_{name}"] = list(labels[places[2 * side]])
            columns[f"last_{name}"] = list(labels[places[2 * side + 1] - 1])
        shown = heights + _Z * errors * np.array([[0], [-1], [1]])
        if self._data.loss.has_link:
            for block in np.flatnonzero(errors > _WIDE).tolist():
                shown[1:, block] = self._likely_heights(block)
            with np.errstate(over="ignore"):
                shown = np.exp(shown)
            errors = errors * shown[0]
        columns |= {
            "value": shown[0],
            "se": errors,
            "gain": gains,
            "low": shown[1],
            "high": shown[2],
        }
        for edge, name in enumerate(EDGES):
            columns[f"{name}_min"], columns[f"{name}_max"] = self._edges[:, edge, 1:].T
        columns["share"] = -np.diff(self._deviances)[: len(self)] / (self._deviances[0] or 1.0)
        return pd.DataFrame(columns)

    def _likely_heights(self, block: int) -> list[float]:
        """The likelihood interval for the height of a block with few counts. It may be open."""
        from scipy.optimize import brentq

        top, bottom, left, right = self._edges[block, :, 0]
        cells = np.ix_(range(top, bottom), range(left, right))
        data, linear = self._data.part(cells), self._linear[cells]

        def deviance(shift: float) -> float:
            return data.total_weight * data.mean_of(data.loss.deviance(data.target, linear + shift))

        limit, ends = deviance(0.0) + _ONE_SIDED * self.sigma**2, []
        for far in (-_FAR, _FAR):
            bounded = deviance(far) > limit
            ends.append(brentq(lambda s: deviance(s) - limit, 0, far) if bounded else far * np.inf)
        return [self._measures[block, 0] + end for end in ends]

    @property
    def scores(self) -> "pd.DataFrame":
        """By `n_blocks`: the `deviance`, and the `criterion`, which adds their price."""
        import pandas as pd

        counts = np.arange(len(self._deviances))
        criterion = self._deviances + self.price * counts
        return pd.DataFrame(
            {"n_blocks": counts, "deviance": self._deviances, "criterion": criterion}
        )

    def changes(self) -> "pd.DataFrame":
        """For a series, a row for each place where a block starts or ends, as in `Fit.changes`."""
        if not self._data.is_series:
            raise ValueError("changes() is for the blocks of a series: for a table, see .table")
        return changes_table(self._data, self._point)

    def summary(self) -> Summary:
        """A short text: the model, what it explains, and the leading blocks."""
        share = 1 - self.deviance / self._deviances[0] if self._deviances[0] > 0 else 0.0
        ground = "row and column effects" if self.has_effects else "a constant"
        facts = [
            *data_facts(self._data),
            ("Ground", ground),
            ("Noise", f"sigma={self.sigma:.4g}"),
            ("Explained", f"{max(share, 0):.0%} of the deviance that the ground leaves"),
        ]
        lines = [f"{i + 1:>2}. {line}" for i, line in enumerate(self._sentences(_MOST_LISTED))]
        if len(self) > _MOST_LISTED:
            lines.append(f"    and {len(self) - _MOST_LISTED} more")
        notes = ["\n".join(lines) or "No block stands out from the noise."]
        if not self.complete:
            notes.append("These data are not a few blocks: these are only the leading ones.")
        return summary(f"{len(self)} block{'s' * (len(self) != 1)}", facts, notes)

    def _sentences(self, count: int) -> list[str]:
        """The leading blocks in words, with both ends of a range included."""
        rows, cols = self._data.labels or map(range, self._data.shape)

        def span(name: str, labels: Any, start: int, stop: int) -> str:
            first, last = (str(labels[i]).removesuffix(" 00:00:00") for i in (start, stop - 1))
            return f"{name} {first}" if stop - start == 1 else f"{name}s {first} to {last}"

        loss = self._data.loss
        form = loss.ratio_name + " x {:.3g}" if loss.has_link else "{:+.3g}"
        return [
            span("row", rows, b.row_start, b.row_stop)
            + ("" if self._data.is_series else f", {span('column', cols, b.col_start, b.col_stop)}")
            + f": {form.format(b.value)} ({b.low:.3g} to {b.high:.3g}), explains {b.share:.0%}"
            for b in self.table[:count].itertuples()
        ]

    def __repr__(self) -> str:
        state = "" if self.complete else ", complete=False"
        return f"Blocks(shape={self.shape}, n_blocks={len(self)}, sigma={self.sigma:.4g}{state})"
