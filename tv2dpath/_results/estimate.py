"""What every result shares: its data, and for one fitted image, its parts."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._input.data import Data
from .._maths import checks
from .._maths.basis import centred_steps, synthesise
from .._maths.compiled import Floats
from .._path.point import Point

if TYPE_CHECKING:
    import pandas as pd

_Array = TypeVar("_Array", bound=np.ndarray)
_PARTS = (
    "image",
    "linear",
    "surface",
    "expected",
    "residuals",
    "deviance_residuals",
    "interactions",
)


def read_only(array: _Array) -> _Array:
    view = array.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The base of every result, which gives access to the data that were fitted."""

    _data: Data

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached images."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of y."""
        return self._data.shape[:1] if self._data.is_series else self._data.shape

    def _shown(self, image: Floats) -> Floats:
        """A read-only image for the user. A series is stored as a column, but returned as 1-D."""
        return read_only(self._data.shown(image))

    @property
    def data(self) -> Floats:
        """The input as float64, with NaN in every cell of weight 0."""
        return self._shown(self._data.y)

    @property
    def weights(self) -> Floats | None:
        """The cells' weights, or None for complete data given without weights."""
        return None if self._data.weights is None else self._shown(self._data.weights)

    @property
    def family(self) -> str:
        return self._data.loss.name

    @property
    def power(self) -> float | None:
        """The power of the mean in Tweedie's variance function."""
        return self._data.loss.parameters.get("power")

    @property
    def exposure(self) -> Floats | None:
        return self._sizes("exposure")

    @property
    def trials(self) -> Floats | None:
        return self._sizes("trials")

    @property
    def offset(self) -> Floats | None:
        return None if self._data.offset is None else self._shown(self._data.offset)

    def _sizes(self, name: str) -> Floats | None:
        sizes = self._data.sizes
        return (
            self._shown(sizes)
            if sizes is not None and self._data.loss.size_argument == name
            else None
        )


class Estimate(Result):
    """A result that has one fitted image, and its parts.

    ``surface == mean + row_effects[:, None] + col_effects + interactions``. The arrays are
    read-only, and are built from sparse coefficients when first asked for.
    """

    _point: Point

    @property
    def deviance(self) -> float:
        """The weighted deviance, summed over the cells.

        For the Gaussian family, this is the sum of squares.
        """
        return self._point.deviance * self._data.total_weight

    @cached_property
    def image(self) -> Floats:
        """The fit; for counts, the rate or the probability."""
        return self._shown(self._image)

    @cached_property
    def linear(self) -> Floats:
        """The linear predictor: for counts, the log of the rate or the logit."""
        return self._shown(self._linear) if self._data.loss.has_link else self.image

    @cached_property
    def surface(self) -> Floats:
        """`linear` without the covariates, the factors and the offset."""
        return self.linear if self._surface is self._linear else self._shown(self._surface)

    @property
    def expected(self) -> Floats:
        """`image` times the exposure or the trials."""
        return self.image if self._data.sizes is None else self._shown(self._expected)

    @property
    def residuals(self) -> Floats:
        return self._shown(self._residuals)

    @property
    def deviance_residuals(self) -> Floats:
        """The signed square roots of the cells' deviances, before weighting."""
        return self._shown(self._deviance_residuals)

    @property
    def mean(self) -> float:
        return np.float64(self._point.effects.margins(self._data.shape)[0])

    @property
    def row_effects(self) -> Floats:
        """The centred row effects. For a series, they are its `surface` less the mean."""
        return read_only(centred_steps(self._point.effects.margins(self._data.shape)[1]))

    @property
    def col_effects(self) -> Floats:
        return read_only(centred_steps(self._point.effects.margins(self._data.shape)[2]))

    @cached_property
    def interactions(self) -> Floats:
        return self._shown(synthesise(self._point.knots, self._data.shape))

    # These are 2-D for a series too.

    @cached_property
    def _image(self) -> Floats:
        return self._point.image(self._data)

    @cached_property
    def _linear(self) -> Floats:
        return self._point.linear(self._data.shape) if self._data.loss.has_link else self._image

    @cached_property
    def _surface(self) -> Floats:
        is_alone = not self._data.terms and self._data.offset is None
        return self._linear if is_alone else self._point.surface(self._data.shape)

    @property
    def _expected(self) -> Floats:
        return self._image if self._data.sizes is None else self._image * self._data.sizes

    @property
    def _residuals(self) -> Floats:
        return self._data.y - self._expected

    @property
    def _deviance_residuals(self) -> Floats:
        data = self._data
        cells = data.loss.deviance(data.target, self._linear)
        cells = cells if data.sizes is None else cells * data.sizes
        return np.asarray(np.sign(self._residuals) * np.sqrt(np.abs(cells)))

    def to_frame(self, part: str = "image") -> "pd.DataFrame":
        """`image`, or another array in the data's shape, with the input's labels."""
        import pandas as pd

        rows, cols = self._data.labels or (None, None)
        values = getattr(self, checks.one_of(part, "part", _PARTS))
        return pd.DataFrame(values.copy(), index=rows, columns=cols)

    def effects(self) -> "pd.DataFrame":
        """A row for each row and column of the data: its `axis`, `label` and `effect`."""
        import pandas as pd

        rows, cols = self._data.labels or map(range, self._data.shape)
        columns = {
            "axis": np.repeat(["row", "col"], self._data.shape),
            "label": pd.Series([*rows, *cols], dtype=object),
            "effect": np.concatenate([self.row_effects, self.col_effects]),
        }
        return pd.DataFrame(columns)[: sum(self.shape)]
