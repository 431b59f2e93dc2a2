"""Other solvers on the same path. Each prepares its input off the clock.

A peer returns a function to time, whose result is the interactions' coefficients by lambda.
"""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import clarabel
import numpy as np
import pandas as pd
from glmnet.paths.fastnet import FastNetControl
from glmnet.paths.fishnet import FishNet
from glmnet.paths.gaussnet import GaussNet
from scipy import sparse
from skimage.restoration import calibrate_denoiser, denoise_tv_chambolle
from sklearn.linear_model import lars_path

import tv2dpath as tv

Run = Callable[[], np.ndarray]


def dense_atoms(shape: tuple[int, int]) -> np.ndarray:
    steps = [np.triu(np.ones((m - 1, m)), 1) for m in shape]
    return np.kron(*(step - step.mean(axis=1, keepdims=True) for step in steps)).T


def _glmnet(design: object, factors: np.ndarray, y: np.ndarray, lambdas: np.ndarray) -> Run:
    """At its default threshold, but kept from ending the path early."""

    def run() -> np.ndarray:
        model = GaussNet(
            lambda_values=lambdas * factors.mean(),
            penalty_factor=factors / factors.mean(),
            standardize=False,
            control=FastNetControl(fdev=0.0, devmax=1.0, maxit=10**7),
        )
        return model.fit(design, y.ravel()).coefs_[:, : np.count_nonzero(factors)]

    return run


def glmnet_sparse(y: np.ndarray, lambdas: np.ndarray) -> Run:
    design = tv.design_matrix(y.shape)
    return _glmnet(sparse.csc_matrix(design.matrix), design.penalty_factors, y, lambdas)


def glmnet_poisson(y: np.ndarray, exposure: np.ndarray, lambdas: np.ndarray) -> Run:
    """On the sparse design. Its result is the linear predictor by lambda."""
    design = tv.design_matrix(y.shape)
    matrix, factors = sparse.csc_matrix(design.matrix), design.penalty_factors
    frame = pd.DataFrame({"y": y.ravel(), "offset": np.log(exposure).ravel()})

    def run() -> np.ndarray:
        model = FishNet(
            lambda_values=lambdas * factors.mean(),
            penalty_factor=factors / factors.mean(),
            standardize=False,
            response_id="y",
            offset_id="offset",
            control=FastNetControl(fdev=0.0, devmax=1.0, maxit=10**7),
        ).fit(matrix, frame)
        return (matrix @ model.coefs_.T + model.intercepts_).T

    return run


def glmnet_dense(y: np.ndarray, lambdas: np.ndarray) -> Run:
    atoms = dense_atoms(y.shape)
    return _glmnet(atoms, np.ones(atoms.shape[1]), tv.anova(y).interactions, lambdas)


def lars(y: np.ndarray, lambdas: np.ndarray) -> Run:
    # LARS stops within float32's epsilon of alpha_min, so it is given lambdas of order one.
    scale = 1 / lambdas[-1]
    atoms, target = dense_atoms(y.shape), scale * tv.anova(y).interactions.ravel()

    def run() -> np.ndarray:
        alphas, _, coefs = lars_path(atoms, target, method="lasso", alpha_min=1.0, max_iter=10**4)
        return np.transpose([np.interp(-scale * lambdas, -alphas, line) for line in coefs]) / scale

    return run


def interior_point(y: np.ndarray, lambdas: np.ndarray) -> Run:
    """Clarabel on the dual, a quadratic programme with a box."""
    mixed = sparse.csc_matrix(
        sparse.kron(*(sparse.csr_array(np.diff(np.eye(m), axis=0)) for m in y.shape))
    )
    count, gram, data = mixed.shape[0], mixed @ mixed.T, mixed @ y.ravel()
    box = sparse.vstack([sparse.eye(count), -sparse.eye(count)], format="csc")
    upper, cones = sparse.triu(gram, format="csc"), [clarabel.NonnegativeConeT(2 * count)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    def solve(lam: float) -> np.ndarray:
        bounds = np.full(2 * count, y.size * lam)
        return (
            data
            - gram @ clarabel.DefaultSolver(upper, -data, box, bounds, cones, settings).solve().x
        )

    return lambda: np.array([solve(lam) for lam in lambdas])


def adelie(python: str, y: np.ndarray, lambdas: np.ndarray) -> tuple[float, np.ndarray]:
    """The time and the coefficients, from its own environment."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "problem.npz"
        np.savez(
            file, atoms=dense_atoms(y.shape), y=tv.anova(y).interactions.ravel(), lambdas=lambdas
        )
        subprocess.run([python, Path(__file__).with_name("adelie_path.py"), file], check=True)
        with np.load(file) as answer:
            return float(answer["seconds"]), answer["coefs"]


def calibrated_tv(y: np.ndarray, sigma: float) -> np.ndarray:
    """scikit-image's gradient TV, tuned over 20 weights by its J-invariant calibration."""
    grid = {"weight": sigma * np.geomspace(0.1, 10, 20)}
    _, (tried, losses) = calibrate_denoiser(y, denoise_tv_chambolle, grid, extra_output=True)
    # The plain denoiser at that weight is faster, and on these images better, than the masked one.
    return denoise_tv_chambolle(y, **tried[np.argmin(losses)])
