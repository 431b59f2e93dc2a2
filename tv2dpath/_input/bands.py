"""Labels that stand for a range of numbers, such as ``<1``, ``40-44`` and ``85+``."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

_NUMBER = r"-?\d+(?:\.\d+)?(?:e\+\d\d)?"
_UNIT = r"\s*(?:years?|yrs?|months?|weeks?|days?|hours?)?\s*"
_BAND = re.compile(
    r"(?:age[sd]? |y_?)?(?P<below><=?|≤|under|less than|lt)?(?:(?P<above>>=?|≥|over|ge)|[(\[])?"
    rf"\s*(?P<low>{_NUMBER}){_UNIT}(?:(?:[-\u2013_]|to|,(?=.*[)\]]))\s*(?P<high>{_NUMBER})[)\]]?"
    rf"|(?P<open>\+|plus|,\s*inf[)\]]|(?:and|or) (?:over|older|more)))?{_UNIT}",
    re.IGNORECASE,
)
_MONEY = re.compile(r"[$€£¥]|(?<=\d),(?=\d{3}\b)")
_MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])")
_EARLIEST_YEAR = 1000


class Band(NamedTuple):
    """The range of numbers that a label stands for.

    For a single number or an open-ended band, `low` and `high` are equal.
    """

    low: float
    high: float
    below: str | None
    """The word or sign, such as ``under`` or ``<``, that makes the band open below."""
    is_open_above: bool

    @classmethod
    def of(cls, label: str) -> "Band | None":
        """The band that a label names, or None.

        ``1990-94`` ends in 1994, and ``1999-00`` in 2000.
        """
        label = re.sub(r"^[(\[]-inf, ?(.*)[)\]]$", r"<=\1", label, flags=re.IGNORECASE)  # as from R
        label = label if label.endswith((")", "]")) else _MONEY.sub("", label)
        if (found := _BAND.fullmatch(label)) is None:
            return None
        low, high = float(found["low"]), float(found["high"] or found["low"])
        if _EARLIEST_YEAR <= low > high:
            high = low + (high - low) % 10 ** len(found["high"])
        return cls(low, high, found["below"], bool(found["open"] or found["above"]))

    @property
    def key(self) -> tuple[float, bool, bool]:
        """The sort key. Among bands with the same bound, one that is open below comes first."""
        return self.low, not self.below, self.is_open_above


def bands_of(labels: Sequence[str]) -> list[Band] | None:
    """The band of each label, or None unless every label is a band."""
    bands = list(itertools.takewhile(bool, map(Band.of, labels)))
    return [band for band in bands if band] if len(bands) == len(labels) else None


def overlap(labels: Sequence[str]) -> list[str]:
    """A note on the first band that reaches into the next, as a total such as ``0+`` does."""
    if all(map(_MONTH.fullmatch, labels)):
        return []
    pairs = zip(bands_of(labels) or (), labels, strict=False)
    for (one, name), (other, other_name) in itertools.combinations(
        sorted(pairs, key=lambda pair: pair[0].key)[:200], 2
    ):
        if one.is_open_above or other.low < one.high:
            return [f"the bands {name!r} and {other_name!r} overlap: one of them may be a total"]
    return []
