"""What a model keeps of its data, beside its fit."""

from typing import Any, NamedTuple

from .._maths.compiled import Floats
from .basis import Binned
from .uncertainty import Errors, Spreads


class Origin(NamedTuple):
    """Facts about the input that a model was fitted to."""

    n_rows: int
    """The number of rows that had weight, with the copies of a row counted once."""
    has_names: bool
    """Whether the features had names of their own."""
    classes: Any = None
    """A classifier's labels. With two labels, the odds of the second are modelled."""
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
    """Each term's totals, as `AdditiveModel.totals` gives them."""
    profiles: dict[tuple[int, ...], Floats]
    """The profile, from `profile_of`, of each main effect that has knots."""
    errors: Errors
    base: Binned | None
    baseline: Floats | None = None
    """A survival model's baseline."""
