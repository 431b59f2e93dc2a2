"""Advice to change an option, offered only if the change can be run on these data."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from .._model.options import Options, loss_class
from .._model.penalty import Penalty
from .._model.terms import Terms
from .data import Data
from .support import check_rule, check_size
from .term_checks import check_identified, checked_terms

# Options that may also have to be reset to these defaults for a change to be possible.
_PLAIN: dict[str, Any] = {
    "method": "sure",
    "relax": False,
    "noise": "independent",
    "solver": "native",
}


@dataclass(frozen=True)
class Remedies:
    """Writes advice on changes of options that are valid for these data."""

    data: Data
    options: Options

    def way(self, words: str = "", **change: Any) -> str:
        """Advice to make a change, as arguments or as `words`, with any other changes it needs.

        The text is empty if the change cannot be run, or is no change.
        """
        if any(getattr(self.options, name) == value for name, value in change.items()):
            return ""
        if {*change, *change.items()} & set(self.options.lacking):
            return ""
        others = [n for n in _PLAIN if n not in change and self.options.is_set(n)]
        for count in range(len(others) + 1):
            for names in combinations(others, count):
                also = {name: _PLAIN[name] for name in names}
                if self._runs(replace(self.options, **change, **also)):
                    words = words or _as_arguments(change)
                    return f"{words} with {_as_arguments(also)}" if also else words
        return ""

    def way_with_factor(self, position: str) -> str:
        """Advice to add a factor by position, or an empty text if that cannot be run."""
        data, old = self.data, self.data.terms or Terms((), ())
        if "factors" in self.options.lacking or position in (term.name for term in old.factors):
            return ""
        new = checked_terms(None, [position], ~np.isnan(data.y), data.labels, [])
        assert new is not None
        data = replace(data, terms=Terms(old.covariates, old.factors + new.factors))
        try:
            check_identified(data, Penalty(1.0, 1.0, 1.0))
        except ValueError:
            return ""
        words = f'factors=["{position}"]' + (" beside the other factors" if old.factors else "")
        return Remedies(data, self.options).way(words)

    def _runs(self, options: Options) -> bool:
        data = self.data
        try:
            options.check_together()
            check_size(data.shape, options, data.needs)
            if not options.is_fixed and "penalty" not in options.lacking:
                check_rule(options, data)
            loss = loss_class(options.family).of(options)
        except ValueError:
            return False
        return not any(cells.any() for cells, _ in loss.faults(data.observations))


def trying(*ways: str) -> str:
    """The end of a sentence that suggests each nonempty piece of advice."""
    return f": try {', or '.join(filter(None, ways))}" if any(ways) else ""


def _as_arguments(change: dict[str, Any]) -> str:
    forms = {str: '{}="{}"', float: "{}={:.3g}", bool: "{}={}"}
    return " and ".join(forms[type(value)].format(name, value) for name, value in change.items())
