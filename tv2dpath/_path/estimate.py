"""What every result shares: its data, and for one fitted image, its parts."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._maths import checks
from .._maths.basis import centred_steps, synthesise
from .._maths.compiled import Floats, Shape
from .data import Data
from .point import Point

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
    _data: Data

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached images."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def shape(self) -> Shape:
        return self._data.shape

    @property
    def data(self) -> Floats:
        """The input as float64, with NaN in every cell of weight 0."""
        return read_only(self._data.y)

    @property
    def weights(self) -> Floats | None:
        """None for complete data given without weights."""
        return None if self._data.weights is None else read_only(self._data.weights)

    @property
    def family(self) -> str:
        return self._data.loss.name

    @property
    def power(self) -> float | None:
        """Of Tweedie's variance."""
        return self._data.loss.parameters.get("power")

    @property
    def exposure(self) -> Floats | None:
        return self._sizes("exposure")

    @property
    def trials(self) -> Floats | None:
        return self._sizes("trials")

    def _sizes(self, name: str) -> Floats | None:
        sizes = self._data.sizes
        return (
            read_only(sizes)
            if sizes is not None and self._data.loss.size_argument == name
            else None
        )


class Estimate(Result):
    """``surface == mean + row_effects[:, None] + col_effects + interactions``.

    The arrays are read-only, and are built from sparse coefficients when first asked for.
    """

    _point: Point

    @property
    def deviance(self) -> float:
        """Weighted, and summed over the cells. For the Gaussian family, the sum of squares."""
        return self._point.deviance * self._data.total_weight

    @cached_property
    def image(self) -> Floats:
        """The fit; for counts, the rate or the probability."""
        return read_only(self._point.image(self._data))

    @cached_property
    def linear(self) -> Floats:
        """The linear predictor: for counts, the log of the rate or the logit."""
        return read_only(self._point.linear(self.shape)) if self._data.loss.has_link else self.image

    @cached_property
    def surface(self) -> Floats:
        """`linear` without the covariates and factors."""
        return read_only(self._point.surface(self.shape)) if self._data.terms else self.linear

    @property
    def expected(self) -> Floats:
        """`image` times the exposure or the trials."""
        return self.image if self._data.sizes is None else read_only(self.image * self._data.sizes)

    @property
    def residuals(self) -> Floats:
        return read_only(self._data.y - self.expected)

    @property
    def deviance_residuals(self) -> Floats:
        """The signed roots of the cells' deviances, before weights."""
        data = self._data
        cells = data.loss.deviance(data.target, self.linear) * (
            1 if data.sizes is None else data.sizes
        )
        return read_only(np.sign(self.residuals) * np.sqrt(np.abs(cells)))

    @property
    def mean(self) -> float:
        return np.float64(self._point.effects.margins(self.shape)[0])

    @property
    def row_effects(self) -> Floats:
        return read_only(centred_steps(self._point.effects.margins(self.shape)[1]))

    @property
    def col_effects(self) -> Floats:
        return read_only(centred_steps(self._point.effects.margins(self.shape)[2]))

    @cached_property
    def interactions(self) -> Floats:
        return read_only(synthesise(self._point.knots, self.shape))

    def to_frame(self, part: str = "image") -> "pd.DataFrame":
        """`image`, or another array in the data's shape, with the input's labels."""
        import pandas as pd

        rows, cols = self._data.labels or (None, None)
        values = getattr(self, checks.one_of(part, "part", _PARTS))
        return pd.DataFrame(values.copy(), index=rows, columns=cols)

    def effects(self) -> "pd.DataFrame":
        """A row for each row and column of the data: its `axis`, `label` and `effect`."""
        import pandas as pd

        rows, cols = self._data.labels or map(range, self.shape)
        columns = {
            "axis": np.repeat(["row", "col"], self.shape),
            "label": pd.Series([*rows, *cols], dtype=object),
            "effect": np.concatenate([self.row_effects, self.col_effects]),
        }
        return pd.DataFrame(columns)
