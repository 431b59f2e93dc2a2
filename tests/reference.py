"""Independent statements of the problem, which share no code with the package."""

import clarabel
import numpy as np
from scipy import sparse


def difference(m):
    return sparse.csr_array(np.diff(np.eye(m), axis=0))


def knot_factors(shape, standardize):
    if not standardize:
        return np.ones((shape[0] - 1, shape[1] - 1))
    p, q = (np.arange(1, m) / m for m in shape)
    return np.sqrt(np.outer(p * (1 - p), q * (1 - q)))


def cell_weights(y, weights):
    return np.where(np.isnan(y), 0.0, 1.0 if weights is None else weights)


def objective(y, f, lam, lam_rows=0.0, lam_cols=0.0, weights=None, standardize=False):
    w = cell_weights(y, weights)
    mixed = np.diff(np.diff(f, axis=0), axis=1)
    return (
        (w * (np.nan_to_num(y) - f) ** 2).sum() / w.sum()
        + 2 * lam * (knot_factors(y.shape, standardize) * abs(mixed)).sum()
        + 2 * lam_rows * abs(np.diff(f.mean(axis=1))).sum()
        + 2 * lam_cols * abs(np.diff(f.mean(axis=0))).sum()
    )


def interior_point(y, lam, lam_rows=0.0, lam_cols=0.0, weights=None, standardize=False, tol=1e-12):
    """The fit by Clarabel, from the analysis form as a quadratic programme."""
    (n1, n2), w = y.shape, cell_weights(y, weights).ravel()
    analysis = sparse.vstack(
        [
            sparse.kron(difference(n1), difference(n2)),
            sparse.kron(difference(n1), np.full((1, n2), 1 / n2)),
            sparse.kron(np.full((1, n1), 1 / n1), difference(n2)),
        ],
        format="csr",
    )
    factors = knot_factors(y.shape, standardize).ravel()
    cost = w.sum() * np.r_[lam * factors, np.full(n1 - 1, lam_rows), np.full(n2 - 1, lam_cols)]
    analysis, cost = analysis[cost > 0], cost[cost > 0]
    bound = sparse.eye_array(len(cost))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(np.r_[w, np.zeros(len(cost))])),
        np.r_[-w * np.nan_to_num(y).ravel(), cost],
        sparse.csc_matrix(sparse.block_array([[analysis, -bound], [-analysis, -bound]])),
        np.zeros(2 * len(cost)),
        [clarabel.NonnegativeConeT(2 * len(cost))],
        settings,
    ).solve()
    assert "Solved" in str(solution.status)
    return np.reshape(solution.x[: y.size], y.shape)


def steps(m):
    """The constant and the centred steps of a side, as columns."""
    plain = np.tril(np.ones((m, m)))
    return np.c_[plain[:, 0], plain[:, 1:] - plain[:, 1:].mean(axis=0)]


def centred_atoms(shape):
    return np.kron(steps(shape[0])[:, 1:], steps(shape[1])[:, 1:])


def active_atoms(fit):
    """The columns of the full centred design on which a fit has a nonzero coefficient."""
    active = np.ones(fit.shape, dtype=bool)
    active[1:, 1:] = fit.coef.toarray() != 0
    active[1:, 0], active[0, 1:] = np.diff(fit.row_effects) != 0, np.diff(fit.col_effects) != 0
    return np.kron(steps(fit.shape[0]), steps(fit.shape[1]))[:, active.ravel()]


def interactions(image):
    return image - image.mean(axis=0) - image.mean(axis=1, keepdims=True) + image.mean()


def noisy_blocks(shape, seed=0, sigma=0.5):
    """Two rectangles, a row trend and noise."""
    n1, n2 = shape
    y = sigma * np.random.default_rng(seed).standard_normal(shape)
    y[n1 // 4 : 3 * n1 // 4, n2 // 3 :] += 2
    y[: n1 // 2, : n2 // 2] -= 1
    return y + np.linspace(0, 1, n1)[:, None]
