"""The tables that ``--write-terms`` and ``--term-tables`` write."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .._inference.intervals import Intervals
from .._maths import checks
from .._selection.results import Selection
from .._selection.select import fit_of
from . import outputs

_TABLES = "means", "differences", "covariance", "factors"


def files(arguments: Namespace) -> dict[str, str]:
    """The output files of ``--term-tables``, by table name."""
    if arguments.reference is not None and "differences" not in (arguments.term_tables or ""):
        raise ValueError("--reference needs --term-tables differences")
    if arguments.term_tables is None:
        return {}
    if not (arguments.write_terms and arguments.intervals):
        raise ValueError("--term-tables needs --write-terms and --intervals")
    names = [checks.one_of(name, "table", _TABLES) for name in arguments.term_tables.split(",")]
    if not arguments.factor and set(names) != {"covariance"}:
        raise ValueError("--term-tables needs --factor, for any table but covariance")
    if "factors" in names and arguments.lam is not None:
        raise ValueError("--term-tables factors needs tuned lambdas: leave --lam out")
    path = Path(arguments.write_terms)
    return {name: str(path.with_stem(f"{path.stem}_{name}")) for name in names}


def write(result: Any, band: Intervals | None, arguments: Namespace) -> None:
    estimates = fit_of(result).terms() if band is None else band.terms()
    outputs.write_table(estimates.reset_index(), arguments.write_terms)
    for name, file in files(arguments).items():
        assert band is not None
        outputs.write_table(_table(name, result, band, arguments.reference).reset_index(), file)


def _table(name: str, result: Selection, band: Intervals, reference: str | None) -> Any:
    import pandas as pd

    if name == "factors":
        return result.factors()
    if name == "covariance":
        matrix = band.covariance()
        return matrix.set_axis([f"{term} {level}".strip() for term, level in matrix], axis=1)
    factors = list(band.fit.lam_factors)
    if name == "means":
        return pd.concat({factor: band.means(factor) for factor in factors}, names=["term"])
    if reference is not None:
        has_it = (term for term, level in band.fit.terms().index if str(level) == reference)
        factors = list(has_it) or factors
    return pd.concat({f: band.differences(f, reference) for f in factors}, names=["term"])
