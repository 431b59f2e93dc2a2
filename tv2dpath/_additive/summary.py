"""What a model keeps of its data, beside its fit."""

from typing import Any, NamedTuple

from .._maths.compiled import Floats
from .basis import Binned
from .uncertainty import Errors, Spreads


class Origin(NamedTuple):
    """How the data came."""

    n_rows: int
    """That had weight, with the copies of a row counted once."""
    has_names: bool
    """Whether the features had names of their own."""
    classes: Any = None
    """A classifier's labels. Of two, the odds of the second are modelled."""
    offset: str | None = None
    """The offset's name, if there was one."""
    strata: Any = None
    """The labels of a survival model's strata, as an Index."""
    reading: Any = None
    """How the command read its file, as plain data: the `encoding`, and each of the `columns`."""


class TrainingSummary(NamedTuple):
    """All that a model needs to know of its rows."""

    importances: Spreads
    totals: dict[tuple[int, ...], Floats]
    """For each term, as `AdditiveModel.totals` gives them."""
    profiles: dict[tuple[int, ...], Floats]
    """For each feature's own term, if it has knots."""
    errors: Errors
    base: Binned | None
    baseline: Floats | None = None
    """Of a survival model."""
