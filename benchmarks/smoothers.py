"""The usual smoothers for tables, each tuned by REML. They return the fit on the data's scale."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import linalg, optimize, sparse

_MGCV = """
d <- read.csv("in.csv"); k <- pmin(15, c(max(d$row), max(d$col)) - 1)
for (name in c({factors})) d[[name]] <- factor(d[[name]])
seconds <- system.time(m <- mgcv::bam(y ~ te(row, col, k = k){effects}, offset = log(exposure),
    family = {family}, data = d[!is.na(d$y), ], discrete = {discrete},
    drop.unused.levels = FALSE))[["elapsed"]]
linear <- predict(m, d, type = "lpmatrix") %*% coef(m)
effects <- coef(m)[startsWith(names(coef(m)), "s(")]
write(format(c(seconds, m$family$linkinv(linear), effects), digits = 12), "out.txt", 1)
"""


def whittaker_henderson(
    y: np.ndarray, exposure: np.ndarray | None = None, z: float = 0.0
) -> np.ndarray:
    """Squared second differences along both axes. With an exposure the loss is Poisson's.

    With `z`, it returns both ends of the Bayesian intervals of that many standard errors.
    """
    if y.shape[1] > y.shape[0]:
        return whittaker_henderson(y.T, None if exposure is None else exposure.T, z).swapaxes(
            -1, -2
        )
    seen, values, width = ~np.isnan(y).ravel(), np.nan_to_num(y).ravel(), 2 * y.shape[1]
    second = [np.diff(np.eye(m), 2, axis=0) for m in y.shape]
    down, across = (sparse.csr_array(d.T @ d) for d in second)
    penalties = sparse.kron(down, sparse.eye(y.shape[1])), sparse.kron(sparse.eye(len(y)), across)
    bands = np.zeros((2, width + 1, y.size))
    for band, penalty in zip(bands, penalties, strict=True):
        for offset in (0, 1, 2, width // 2, width):
            band[offset, : y.size - offset] = penalty.diagonal(-offset)
    spectra = [np.append([0, 0], linalg.eigvalsh(d @ d.T)) for d in second]
    size = None if exposure is None else exposure.ravel() * seen
    f = values if size is None else np.log((values + 0.5) / (size + size.sum() / values.sum() / 2))

    factor, variance = np.zeros(0), 1.0

    def reml(logs: np.ndarray) -> float:
        nonlocal f, factor, variance
        lambdas = np.exp(logs)
        for _ in range(1 if size is None else 30):
            weights = 1.0 * seen if size is None else size * np.exp(f)
            matrix = np.tensordot(lambdas, bands, 1)
            matrix[0] += weights
            factor, before = linalg.cholesky_banded(matrix, lower=True), f
            right = values if size is None else weights * f + values - weights
            f = linalg.cho_solve_banded((factor, True), right)
            if np.abs(f - before).max() < 1e-4:
                break
        rough = sum(
            lam * f @ (penalty @ f) for lam, penalty in zip(lambdas, penalties, strict=True)
        )
        prior = np.add.outer(lambdas[0] * spectra[0], lambdas[1] * spectra[1])
        volume = 2 * np.log(factor[0]).sum() - np.log(prior[prior > 0]).sum()
        if size is None:
            variance = (((values - f)[seen] ** 2).sum() + rough) / (seen.sum() - 4)
            return (seen.sum() - 4) * np.log(variance) + volume
        return 2 * (size * np.exp(f) - values * f).sum() + rough + volume

    options = {"initial_simplex": [[1, 1], [5, 1], [1, 5]], "xatol": 0.05, "fatol": 0.1}
    reml(
        optimize.minimize(
            reml, [1, 1], method="Nelder-Mead", bounds=[(-9, 18)] * 2, options=options
        ).x
    )
    if z:
        root = linalg.lapack.dtbtrs(factor, np.eye(y.size), uplo="L")[0]
        f = f + np.array([[-z], [z]]) * np.sqrt(variance * (root**2).sum(axis=0))
    return (f if size is None else np.exp(f)).reshape(*f.shape[:-1], *y.shape)


def has_mgcv() -> bool:
    command = ["Rscript", "-e", "library(mgcv)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def cohort_model(shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """The factors that an expert would add for a table of deaths."""
    age, year = np.indices(shape)
    return {"cohort": year - age, "age": age, "year": year}


def mgcv(
    y: np.ndarray,
    exposure: np.ndarray | None,
    discrete: bool,
    factors: dict[str, np.ndarray] | None = None,
) -> tuple[float, np.ndarray, np.ndarray]:
    """`bam` with a 15 x 15 tensor smooth, and a random effect for each factor.

    Returns its time, as R measures it, its fit, and the factors' effects.
    """
    factors = factors or {}
    columns = y, np.ones(y.shape) if exposure is None else exposure, *(1 + np.indices(y.shape))
    script = _MGCV.format(
        family="gaussian" if exposure is None else "poisson",
        discrete=str(discrete).upper(),
        factors=", ".join(f'"{name}"' for name in factors),
        effects="".join(f' + s({name}, bs = "re")' for name in factors),
    )
    with tempfile.TemporaryDirectory() as folder:
        table = np.reshape([*columns, *factors.values()], (-1, y.size)).T
        header = ",".join(["y", "exposure", "row", "col", *factors])
        np.savetxt(Path(folder) / "in.csv", table, delimiter=",", header=header, comments="")
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
        seconds, *fit = np.loadtxt(Path(folder) / "out.txt")
    return float(seconds), np.reshape(fit[: y.size], y.shape), np.array(fit[y.size :])
