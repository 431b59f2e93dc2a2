"""Printing, for people and for programs."""

import json
import math
import re
import sys
from typing import Any, TextIO

EXPECTED = (ValueError, TypeError, OSError, ImportError, MemoryError)
"""The exceptions that bad input or a missing resource can raise."""

_PAIRED = [f"lam_{term}_{way}" for term in ("edges", "smooth") for way in ("down", "across")]


def say(line: str, stream: TextIO | None = None) -> None:
    """Print one line, replacing control characters and escaping what cannot be encoded."""
    stream = stream or sys.stdout
    line, encoding = re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", line), stream.encoding or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def describe_error(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):  # our own check in advance says how much is needed
        is_refusal = type(error) is MemoryError and " GB" in str(error)
        return "there is not enough memory" + f": {error}" * is_refusal
    return str(error)


def complain(error: BaseException) -> None:
    say(f"tv2dpath: error: {describe_error(error)}", sys.stderr)


def print_json(value: Any) -> None:
    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        item = item.item() if hasattr(item, "item") else item
        return None if isinstance(item, float) and not math.isfinite(item) else item

    print(json.dumps(plain(value), indent=2))


def as_text(table: Any) -> Any:
    """A table of results, rounded for reading."""

    def cell(name: str, value: Any) -> str:
        if name == "no_knots":
            return "fits no knot" if value else ""
        if isinstance(value, float):
            return "" if math.isnan(value) else format(value, ".0e" if name == "gap" else ".4g")
        return str(value)

    text = table.drop(columns=["penalty", *_PAIRED], errors="ignore")
    for name in text:
        text[name] = [cell(name, value) for value in table[name].tolist()]
    if "penalty" in table and table[_PAIRED].any(axis=None):
        pairs = table[_PAIRED].to_numpy().reshape(-1, 2, 2).sum(axis=1)
        text.insert(3, "down, across", [f"{a:.3g}, {b:.3g}" if a or b else "" for a, b in pairs])
    return text.rename(columns={"no_knots": "note"})
