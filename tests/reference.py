"""Independent statements of the problem, which share no code with the package."""

import clarabel
import numpy as np
from scipy import sparse, special


def knot_factors(shape, standardize):
    if not standardize:
        return np.ones((shape[0] - 1, shape[1] - 1))
    p, q = (np.arange(1, m) / m for m in shape)
    return np.sqrt(np.outer(p * (1 - p), q * (1 - q)))


def cell_weights(y, weights):
    return np.where(np.isnan(y), 0.0, 1.0 if weights is None else weights)


def slopes(first_differences, positions):
    if positions is None:
        return first_differences
    steps = np.diff(positions)
    return first_differences / (steps / steps.mean())[:, None]


def differences(rows, wraps):
    return np.diff(np.vstack([rows, rows[:1]]) if wraps else rows, axis=0)


def terms(
    shape,
    lam,
    lam_rows=0.0,
    lam_cols=0.0,
    standardize=False,
    lam_edges=0.0,
    lam_smooth=0.0,
    penalty_factors=1.0,
    spacing=(None, None),
    wrap=(False, False),
):
    """Every penalised difference as a row of a matrix, and its lambda."""
    (n1, n2), (down, across) = shape, map(np.eye, shape)
    edges, smooth = np.broadcast_to(lam_edges, 2), np.broadcast_to(lam_smooth, 2)
    d1, d2 = differences(down, wrap[0]), differences(across, wrap[1])
    factors = 1.0 if any(wrap) else (knot_factors(shape, standardize) * penalty_factors).ravel()
    parts = [
        (d1, d2, lam * factors),
        (d1, np.full((1, n2), 1 / n2), lam_rows),
        (np.full((1, n1), 1 / n1), d2, lam_cols),
        (d1, across, edges[0]),
        (down, d2, edges[1]),
        (differences(slopes(d1, spacing[0]), wrap[0]), across, smooth[0]),
        (down, differences(slopes(d2, spacing[1]), wrap[1]), smooth[1]),
    ]
    blocks = [sparse.kron(sparse.csr_array(a), sparse.csr_array(b)) for a, b, _ in parts]
    cost = np.concatenate([np.broadcast_to(c, len(a) * len(b)) for a, b, c in parts])
    return sparse.vstack(blocks, format="csr")[cost > 0], cost[cost > 0]


def deviances(y, f, family="gaussian", exposure=1.0, trials=1.0, sigma=None, weights=1.0):
    if family == "poisson":
        return 2 * special.kl_div(y, exposure * np.exp(f))
    if family == "binomial":
        failures = special.rel_entr(trials - y, trials * special.expit(-f))
        return 2 * (special.rel_entr(y, trials * special.expit(f)) + failures)
    if family == "huber":
        return 2 * special.huber(1.345 * sigma / np.sqrt(np.where(weights, weights, 1)), y - f)
    return (y - f) ** 2


def split(options):
    """The options of the loss, and those of the penalty."""
    loss = {k: options[k] for k in ("family", "exposure", "trials", "sigma") if k in options}
    return loss, {k: v for k, v in options.items() if k not in loss}


def objective(y, f, lam, lam_rows=0.0, lam_cols=0.0, weights=None, offset=0.0, **options):
    (loss, penalty), w = split(options), cell_weights(y, weights)
    analysis, cost = terms(y.shape, lam, lam_rows, lam_cols, **penalty)
    misfit = (w * deviances(y, f + offset, weights=w, **loss))[w > 0].sum() / w.sum()
    return misfit + 2 * cost @ abs(analysis @ f.ravel())


def interior_point(
    y,
    lam,
    lam_rows=0.0,
    lam_cols=0.0,
    weights=None,
    tol=1e-12,
    beside=None,
    monotone=(0, 0),
    offset=0.0,
    **options,
):
    """The linear predictor by Clarabel, from the analysis form.

    The unknowns are f, a bound on each difference, and three for each observed cell: `a` and `b`
    serve the loss, and `t` is the loss of a binomial cell. `beside` is a design and the
    ridge on each of its coefficients, which come last; they are then returned with the surface.
    """
    (loss, penalty), w = split(options), cell_weights(y, weights).ravel()
    analysis, cost = terms(y.shape, lam, lam_rows, lam_cols, **penalty)
    family, seen, m = loss.get("family", "gaussian"), w > 0, len(cost)
    size = np.broadcast_to(loss.get("exposure", loss.get("trials", 1.0)), y.shape).ravel()[seen]
    values, mass, k = y.ravel()[seen], w[seen], seen.sum()
    extra = {"gaussian": 0, "poisson": 1, "huber": 2, "binomial": 3}[family]
    design, ridge = beside or (np.zeros((y.size, 0)), np.zeros(0))
    every = sparse.eye_array(y.size + m + extra * k + len(ridge), format="csr")
    effects, bound = every[y.size + m + extra * k :], every[y.size : y.size + m]
    f = (every[: y.size] + sparse.csr_array(design) @ effects)[seen]
    a, b, t = (every[y.size + m + i * k : y.size + m + (i + 1) * k] for i in range(3))
    linear, square = w.sum() * cost @ bound, 0 * every
    rows = [(sign * analysis @ every[: y.size] - bound, np.zeros(m)) for sign in (1, -1)]
    for axis, signs in enumerate(monotone):
        if np.any(signs):
            steps = terms(y.shape, 0, lam_edges=np.eye(2)[axis])[0]
            gaps = np.ones(np.subtract(y.shape, np.eye(2, dtype=int)[axis]))
            signs = (gaps * np.expand_dims(np.atleast_1d(signs), 1 - axis)).ravel()
            signed = (sparse.diags_array(signs) @ steps)[signs != 0]
            rows.append((-signed @ every[: y.size], np.zeros(signed.shape[0])))
    known = np.broadcast_to(offset, y.shape).ravel()[seen]
    exponentials = []  # exp(first + constant) <= second
    if family in ("gaussian", "huber"):
        fitted = f if family == "gaussian" else f + a
        square = fitted.T @ sparse.diags_array(mass) @ fitted
        linear -= mass * (values - known) @ fitted
    if family == "huber":
        rows += [(sign * a - b, np.zeros(k)) for sign in (1, -1)]
        linear += 1.345 * loss["sigma"] * np.sqrt(mass) @ b
    if family == "poisson":
        exponentials, linear = [(f, known, a)], linear + mass * size @ a - mass * values @ f
    if family == "binomial":
        rows.append((a + b, np.ones(k)))
        exponentials = [(-t, 0 * known, a), (f - t, known, b)]
        linear += mass * size @ t - mass * values @ f
    if len(ridge):
        square = square + effects.T @ sparse.diags_array(w.sum() * ridge) @ effects
    cones = [clarabel.NonnegativeConeT(sum(len(limit) for _, limit in rows))]
    for first, constant, second in exponentials:
        triples = sparse.vstack([first, 0 * first, second], format="csr")
        limits = np.c_[constant, np.ones(k), np.zeros(k)].ravel()
        rows.append((-triples[np.arange(3 * k).reshape(3, k).T.ravel()], limits))
        cones += [clarabel.ExponentialConeT()] * k
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(square)),
        linear,
        sparse.csc_matrix(sparse.vstack([matrix for matrix, _ in rows])),
        np.concatenate([limit for _, limit in rows]),
        cones,
        settings,
    ).solve()
    assert "Solved" in str(solution.status)
    surface = np.reshape(solution.x[: y.size], y.shape)
    return surface if beside is None else (surface, np.array(solution.x[-len(ridge) :]))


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


def example(family, shape=(12, 14), seed=0, awkward=False, truth=None, size=12):
    """Data of a family, and the options to fit them. Awkward ones have holes and weights."""
    rng = np.random.default_rng(seed)
    truth = noisy_blocks(shape, sigma=0) / 2 if truth is None else truth
    options, sizes = {"family": family}, rng.integers(size // 3, size + 1, truth.shape) * 1.0
    if family == "poisson":
        y, options["exposure"] = rng.poisson(sizes * np.exp(truth)) * 1.0, sizes
    elif family == "binomial":
        y, options["trials"] = rng.binomial(sizes.astype(int), special.expit(truth)) * 1.0, sizes
    else:
        y = truth + 0.3 * rng.standard_normal(truth.shape)
    if family == "huber":
        y, options["sigma"] = y + 6 * (rng.random(y.shape) < 0.04), 0.3
    if awkward:
        y[rng.random(y.shape) < 0.1] = y[2:5, 3:6] = np.nan
        options["weights"] = rng.uniform(0.5, 2, y.shape)
    return y, options


def correlated_noise(shape, first, seed=0, blurred=True):
    """Of variance 1, with this correlation between neighbours: blurred, or autoregressive."""
    lags = (abs(np.subtract.outer(range(m), range(m))) ** (1.0 + blurred) for m in shape)
    spectra = (np.linalg.eigh(first**lag) for lag in lags)
    down, across = (vectors * np.sqrt(abs(values)) for values, vectors in spectra)
    return down @ np.random.default_rng(seed).standard_normal(shape) @ across.T


def random_rectangles(side, count, seed):
    """An image, and the indicators of its rectangles."""
    rng, masks = np.random.default_rng([seed, count]), np.zeros((count, side, side), dtype=bool)
    for mask in masks:
        height, width = rng.integers(side // 8, side // 2 + 1, 2)
        top, left = rng.integers(0, side - height + 1), rng.integers(0, side - width + 1)
        mask[top : top + height, left : left + width] = True
    return np.einsum(
        "i,ijk->jk", rng.uniform(0.5, 1, count) * rng.choice([-1, 1], count), masks
    ), masks


def amounts(mean, dispersion, power, rng):
    """Tweedie's: a gamma amount, or a Poisson sum of them."""
    if power == 2:
        return np.maximum(rng.gamma(1 / dispersion, mean * dispersion), 1e-12 * mean)
    claims = rng.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    size = dispersion * (power - 1) * mean ** (power - 1)
    return rng.gamma(claims * (2 - power) / (power - 1), size)
