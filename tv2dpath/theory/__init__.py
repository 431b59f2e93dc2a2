"""The formulas of Ortelli and van de Geer (JMLR, 2020), as code.

A knot set is a sequence of ``(row, col)`` pairs or the table from `Fit.knots`. Its indices
start at 0, so each is one less than the paper's. A matrix over all possible knots has shape
(n1 - 1, n2 - 1), like `Fit.coef`.
"""

from .inequalities import Bound, fast_bound, slow_bound, slow_rate_bound
from .mesh import mesh_antiprojection_bound, mesh_gamma, mesh_grid, mesh_size
from .rules import scaled, simulation, slow_rate, universal
from .sparsity import (
    antiprojection_bounds,
    antiprojections,
    effective_sparsity,
    effective_sparsity_bound,
    gamma,
    interpolating_matrix,
    noise_weights,
)
from .tessellations import tessellation

__all__ = [
    "Bound",
    "antiprojection_bounds",
    "antiprojections",
    "effective_sparsity",
    "effective_sparsity_bound",
    "fast_bound",
    "gamma",
    "interpolating_matrix",
    "mesh_antiprojection_bound",
    "mesh_gamma",
    "mesh_grid",
    "mesh_size",
    "noise_weights",
    "scaled",
    "simulation",
    "slow_bound",
    "slow_rate",
    "slow_rate_bound",
    "tessellation",
    "universal",
]
