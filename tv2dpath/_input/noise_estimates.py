"""Estimates of the noise level, from neighbouring cells or from a mixed model."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._maths.compiled import Mask
from .._maths.outliers import excess_of_far_levels
from .._maths.sampling import compact_part
from .._model.losses.base import Loss, NoiseLevel, Scorer
from .._model.pearson import skewness
from .._model.structure import Structure
from .cells import Cells

if TYPE_CHECKING:
    from .._solvers.mixed_model import NoiseFit

# With fewer blocks than 50 for least squares, or 200 for another loss, the mixed model is used.
_SOUND_DF, _SOUND_DF_OF_OTHERS = 12.5, 50.0
# A cell is skewed if its squared coefficient of variation exceeds _SKEWED. The data are skewed if
# the share of such cells exceeds _MANY.
_SKEWED, _MANY = 0.5, 0.1
_SAMPLE = 3000  # observed cells for the mixed model: enough to estimate sigma to within 2%


class NoiseEstimates:
    """The estimates of a table's noise level, each computed when it is first needed."""

    def __init__(self, data: Cells) -> None:
        self._data = data

    @cached_property
    def local(self) -> NoiseLevel:
        """The estimate from blocks of 2 x 2 cells."""
        return self._data.loss.local_noise(self._data.observations)

    @cached_property
    def best(self) -> NoiseLevel:
        """The estimate from neighbouring cells if that is reliable, or else from residuals."""
        data = self._data
        if data.measured is not None:
            return data.measured
        if self._has_enough_blocks and not self._is_skewed:
            found = self.local
        else:
            sigma = math.sqrt(self.mixed_model.variance * data.mean_weight)
            found = NoiseLevel(sigma, self.mixed_model.df, "residuals")
        if found.sigma > 0 or (found.source == "residuals" and found.df < 1):
            return found
        return NoiseLevel(data.loss.least_sigma(data.observations), math.inf, "clean")

    @property
    def quick(self) -> NoiseLevel:
        """A cheap estimate that is good enough to check another sigma against."""
        return self.local if self._has_enough_blocks else self.best

    @property
    def noiseless(self) -> Mask | None:
        """The cells that have no noise, such as padding or saturated regions."""
        return None if self._data.loss.has_link else self.local.noiseless

    @cached_property
    def mixed_model(self) -> "NoiseFit":
        """The mixed model, fitted to a sample of the noisy cells. Its mean is NaN elsewhere."""
        from .._solvers.mixed_model import residual_variance

        data = self._data
        prior = data.prior_weights * (True if self.noiseless is None else ~self.noiseless)
        cells = compact_part(prior > 0, _SAMPLE + 2 * len(data.terms.owners if data.terms else ()))
        terms = data.terms and data.terms.part(cells)
        offset = None if data.offset is None else data.offset[cells]
        # Beside a jump far larger than the noise, the mixed model would lose the noise to rounding.
        excess = 0.0 if data.loss.has_link else excess_of_far_levels(data.y[cells])
        target = data.target[cells] - excess
        down, across = (
            None if places is None else places[lines]
            for places, lines in zip(
                data.structure.positions, (cells[0][:, 0], cells[1][0]), strict=True
            )
        )
        spacing = Structure(positions=(down, across))
        found = residual_variance(data.loss, target, prior[cells], terms, offset, spacing)
        mean = np.full(data.shape, np.nan)
        mean[cells] = found.mean + excess
        return found._replace(mean=np.where(prior > 0, mean, np.nan))

    def scorer(self, loss: Loss, sigma: float) -> Scorer | None:
        """The function that scores fits under a robust loss, or None for any other loss.

        Blocks miss an outlier that has holes around it, so the mixed model then finds the outliers.
        """
        if not loss.is_robust:
            return None
        by_blocks = self._has_enough_blocks and not self._data.has_holes
        expected = np.full(self._data.shape, np.nan) if by_blocks else self.mixed_model.mean
        return loss.scorer(self._data.observations, sigma, expected)

    @property
    def _has_enough_blocks(self) -> bool:
        """Whether 2 x 2 blocks can estimate sigma.

        They would mistake terms or an offset for noise.
        """
        data = self._data
        if data.terms or data.offset is not None or math.isnan(self.local.sigma):
            return False
        if not data.structure.is_even:  # a wide step makes a trend look like noise
            return False
        if data.loss.is_quadratic:
            return self.local.df >= _SOUND_DF or not data.has_holes
        return self.local.df >= _SOUND_DF_OF_OTHERS

    @property
    def _is_skewed(self) -> bool:
        """Whether many cells lie within their noise of a limit, where blocks' statistics fail."""
        data = self._data
        if not data.loss.has_link:
            return False
        values, prior = (x[~np.isnan(data.y)] for x in (data.target, data.prior_weights))
        spreads = self.local.sigma**2 / data.mean_weight * skewness(data.loss, values, prior)
        return bool(np.mean((spreads > _SKEWED) | np.isin(values, data.loss.limits)) > _MANY)
