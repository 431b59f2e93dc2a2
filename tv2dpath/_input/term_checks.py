"""Checks that turn the user's covariates and factors into terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Mask, Shape
from .._maths.outliers import FAR
from .._model import sizes
from .._model.noise import ModelWarning
from .._model.options import POSITIONS
from .._model.penalty import Penalty
from .._model.terms import Term, Terms
from .cohorts import factor_by_position
from .data import Data
from .labels import Labels, first_cell

# A covariate is collinear with other columns if its residual is below this share of its spread.
_SPANNED = 1e-6


def checked_terms(
    covariates: Any, factors: Any, seen: Mask, labels: Labels | None, notes: list[Warning]
) -> Terms | None:
    """The checked covariates and factors, or None. Any warnings are added to `notes`."""
    if isinstance(factors, str | list | tuple):
        names = [factors] if isinstance(factors, str) else factors
        if not all(isinstance(name, str) for name in names):
            raise TypeError("a list of factors holds positions: give tables as {name: table}")
        factors = {name: name for name in names}
    covariates, factors = ({} if given is None else given for given in (covariates, factors))
    for argument, given in (("covariates", covariates), ("factors", factors)):
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise TypeError(f"{argument} must map names, as text, to tables: {{name: table}}")
    if both := covariates.keys() & factors.keys():
        raise ValueError(f"{both.pop()!r} names both a covariate and a factor")
    if not (covariates or factors):
        return None
    shape = len(seen), len(seen.T)
    terms = Terms(
        tuple(_covariate(name, table, seen, labels, notes) for name, table in covariates.items()),
        tuple(_factor(name, table, shape, labels, notes) for name, table in factors.items()),
    )
    tabled = (term for term in terms.factors if not isinstance(factors[term.name], str))
    count = len(covariates) + sum(len(term.levels) for term in tabled)
    if count > (most := min(sizes.LEVELS, sizes.LEVELS_BY_CELLS // seen.size)):
        raise ValueError(
            f"the terms have {count:,} levels, and a table of {shape[0]} x {shape[1]} may have at "
            f"most {most:,}: merge rare levels, or give a column of numbers as a covariate"
        )
    return terms


def check_identified(data: Data, penalty: Penalty) -> None:
    """Refuse a covariate whose coefficient the data cannot tell from the rest of the model."""
    if not (data.terms and data.terms.covariates):
        return
    seen, count = ~np.isnan(data.y).ravel(), len(data.terms.covariates)
    design = data.terms.design[seen]
    columns = design[:, :count].toarray()
    rivals = {"the covariates before it": design[:, :0]}
    # A factor with a ridge is a random effect, and takes nothing that a covariate can explain.
    for place, ridge in enumerate(penalty.ridges):
        if ridge == 0:
            factor = data.terms.factors[place]
            rivals[f"the factor {factor.name!r}"] = design[:, data.terms.owners == place]
    surface = (
        "the part of the surface that the penalty leaves free: free row and column effects hold "
        "any function of the row or the column, and lam_smooth any straight line"
    )
    rivals[surface] = _free_surface(data, penalty)[seen]
    for rival, basis in rivals.items():
        left = np.abs(np.diag(np.linalg.qr(_residuals(columns, basis))[1]))
        spanned = np.append(left, np.zeros(count - len(left))) <= _SPANNED * seen.sum() ** 0.5
        if spanned.any():
            name = data.terms.covariates[int(spanned.argmax())].name
            why = (
                "is constant"
                if np.ptp(columns[:, spanned.argmax()]) == 0
                else f"is spanned by {rival}"
            )
            raise ValueError(f"the covariate {name!r} {why}, so its coefficient is not determined")


def _free_surface(data: Data, penalty: Penalty) -> Any:
    """A basis of the surfaces whose penalty is zero."""
    from scipy import sparse

    shape, structure = data.shape, data.structure
    if penalty.is_zero:
        return sparse.eye_array(shape[0] * shape[1], format="csr")
    sides: list[Any] = []
    for length, free, jumps in zip(
        shape, penalty.free_effects, (penalty.rows, penalty.cols), strict=True
    ):
        straight = not (jumps or penalty.edges[len(sides)] or structure.wrap[len(sides)])
        places = structure.positions[len(sides)]
        places = np.arange(length) if places is None else places
        line = 2 * (places - places.mean()) / (np.ptp(places) or 1.0)
        sides.append(sparse.eye_array(length) if free else line[:, None] * straight)
    down, across = (
        sparse.kron(sides[0], np.ones((shape[1], 1))),
        sparse.kron(np.ones((shape[0], 1)), sides[1]),
    )
    atoms = []
    for row, col in (
        np.argwhere(structure.penalty_factors == 0) if structure.penalty_factors is not None else ()
    ):
        steps = [np.arange(n)[:, None] > at for n, at in zip(shape, (row, col), strict=True)]
        atoms.append(sparse.kron(*(step - step.mean() for step in steps)))
    return sparse.hstack([down, across, *atoms], format="csr")


def _residuals(columns: Floats, basis: Any) -> Floats:
    """The residuals of each column, regressed on the basis and a constant."""
    from scipy import sparse
    from scipy.sparse.linalg import lsmr

    basis = sparse.hstack([basis, sparse.csr_array(np.ones((len(columns), 1)))], format="csr")
    basis = basis @ sparse.diags_array(np.maximum(basis.power(2).sum(axis=0), 1.0) ** -0.5)
    fits = (basis @ lsmr(basis, c, atol=1e-12, btol=1e-12, maxiter=2000)[0] for c in columns.T)
    return columns - np.column_stack(list(fits))


def _covariate(
    name: str, table: Any, seen: Mask, labels: Labels | None, notes: list[Warning]
) -> Term:
    """A checked covariate. In a hole, its mean replaces a NaN or a missing-value code."""
    what = f"the covariate {name!r}"
    values = checks.spread(table, what, (len(seen), len(seen.T)))
    if (missing := np.isnan(values) & seen).any():
        raise ValueError(
            f"{what} is missing at {first_cell(missing, labels)}, where y is observed: fill it in, "
            "or make that cell of y missing too"
        )
    mean, reach = values[seen].mean(), FAR * np.ptp(values[seen])
    if (coded := np.abs(values - mean) > reach).any() and reach > 0:
        notes.append(
            ModelWarning(
                f"{what} is {values[coded][0]:g} at {first_cell(coded, labels)}, where y is "
                "missing. That looks like a missing-value code, so its mean stands in"
            )
        )
    return Term(name, np.where(np.isnan(values) | (coded & ~seen), mean, values))


def _factor(
    name: str, table: Any, shape: Shape, labels: Labels | None, notes: list[Warning]
) -> Term:
    import pandas as pd

    what = f"the factor {name!r}"
    if isinstance(table, str):
        return Term(
            name,
            *factor_by_position(checks.one_of(table, "factor", POSITIONS), shape, labels, notes),
        )
    cells = np.asarray(table, dtype=object)
    if isinstance(table, np.ma.MaskedArray):
        cells = np.where(np.ma.getmaskarray(table), np.array(None), cells)
    if cells.shape not in (shape, (shape[0], 1), (1, shape[1])):
        raise ValueError(f"{what} has shape {cells.shape}, but y has shape {shape}")
    codes, levels = pd.factorize(np.broadcast_to(cells, shape).ravel(), sort=True)
    if len(levels) == 0:
        raise ValueError(f"{what} has no label in any cell")
    return Term(name, codes.reshape(shape), pd.Index(list(levels), tupleize_cols=False))
