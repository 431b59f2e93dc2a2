"""Which cells each fold of cross-validation holds out."""

from typing import Any, NamedTuple

import numpy as np

from .._input.data import Data
from .._maths.compiled import Ints, Mask
from .._maths.masks import grown
from .._model.options import Options

_WIDEST_MARGIN = 4  # a wider hole would test the imputation more than the fit


class Folds(NamedTuple):
    """The cells that each fold holds out, and the margin left out around them."""

    labels: Ints
    """For each repeat, each cell's fold from 0; -1 for a cell that is never held out."""
    margin: tuple[int, int]
    """Down and across: cells this near to a held-out one share its noise, and are not fitted."""

    def held_out(self) -> list[Mask]:
        return [labels == fold for labels in self.labels for fold in range(labels.max() + 1)]

    def left_out(self, held_out: Mask) -> Mask:
        (n1, n2), (down, across) = held_out.shape, self.margin
        return grown(held_out, 2 * down + 1, 2 * across + 1)[down : down + n1, across : across + n2]


def make_folds(data: Data, options: Options, reach: tuple[int, int]) -> Folds:
    """Assign the cells to folds. `reach` is how far the noise is correlated, down and across."""
    margin = (
        min(reach[0], _WIDEST_MARGIN, data.shape[0] // 12),
        min(reach[1], _WIDEST_MARGIN, data.shape[1] // 12),
    )
    if np.ndim(options.folds) > 0:
        return Folds(_given(data, options.folds)[None], margin)
    # Blocks tile the image with their margins. With no margin, each is one cell.
    sides = [3 * width or 1 for width in margin]
    down, across = (np.arange(length) for length in data.shape)
    blocks = down[:, None] // sides[0] * data.shape[1] + across // sides[1]
    used = ~np.isnan(data.y)
    for lines, width in zip((down[:, None], across), margin, strict=True):
        used &= width == 0 or lines // width % 3 == 1
    found, block = np.unique(blocks[used], return_inverse=True)
    if options.folds > len(found):
        what = "blocks" if any(margin) else "observed cells"
        raise ValueError(f"folds={options.folds} is more than the {len(found)} {what}")
    labels = np.full((options.repeats, *data.shape), -1, dtype=np.int64)
    random = np.random.default_rng(options.random_state)
    for repeat in labels:
        repeat[used] = (random.permutation(len(found)) % options.folds)[block]
    return Folds(labels, margin)


def _given(data: Data, folds: Any) -> Ints:
    import pandas as pd

    given = np.asarray(data.laid_out(folds, "folds"))
    if given.shape != data.shape:
        raise ValueError(
            f"folds has shape {np.shape(folds)}, but y has shape {data.shown(data.y).shape}"
        )
    used = ~np.isnan(data.y) & ~pd.isna(given) & ~np.ma.getmaskarray(folds).reshape(data.shape)
    labels = np.full(data.shape, -1, dtype=np.int64)
    labels[used] = pd.factorize(given[used], sort=True)[0]
    if labels.max() < 1:
        raise ValueError("folds must give the observed cells at least two different labels")
    return labels
