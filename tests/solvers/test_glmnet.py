import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import noisy_blocks, objective

import tv2dpath as tv

Y = noisy_blocks((11, 14))
WEIGHTS = np.random.default_rng(0).choice([0, 0.5, 1, 3], Y.shape)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standardize": True},
        {"lam_rows": 0.02, "lam_cols": 0.01},
        {"weights": WEIGHTS},
        {"weights": WEIGHTS, "lam_rows": 0.02, "standardize": True},
    ],
)
def test_agrees_with_the_native_solver_along_a_path(options):
    lambdas = tv.lambda_max(Y, **options) * np.array([0.1, 2, 0.5, 0.03, 0.5])
    native = tv.fit_path(Y, lambdas, tol=1e-12, **options)
    glmnet = tv.fit_path(Y, lambdas, solver="glmnet", **options)
    assert glmnet.lambdas.tolist() == lambdas.tolist() and glmnet.converged.all()
    assert [fit.engine for fit in glmnet] == ["glmnet", "additive", *["glmnet"] * 3]
    assert glmnet.n_knots[3] > 10
    seen = options.get("weights", np.ones(Y.shape)) > 0
    for ours, theirs in zip(native, glmnet, strict=True):
        assert_allclose(theirs.image[seen], ours.image[seen], atol=1e-4)


def test_reports_its_true_gap(monkeypatch):
    monkeypatch.setattr("tv2dpath._solvers.glmnet._MOST_PASSES", 300)
    with pytest.warns(tv.ConvergenceWarning):
        path = tv.fit_path(Y, n_lambdas=8, lambda_min_ratio=1e-3, solver="glmnet")
    assert len(path) == 8 and not path.converged[-1]
    last = path[-1]
    excess = 1 - objective(Y, tv.fit(Y, last.lam).image, last.lam) / objective(
        Y, last.image, last.lam
    )
    assert 1e-6 < excess <= last.gap


def test_cross_validation():
    weights, grid = np.where(WEIGHTS > 0, WEIGHTS, 1), np.geomspace(0.05, 0.002, 5)
    options = {"lambdas": grid, "folds": 3, "weights": weights, "lam_rows": 0.03, "lam_cols": 0.02}
    native, glmnet = (tv.select(Y, "cv", solver=s, **options) for s in ("native", "glmnet"))
    assert glmnet.lam == native.lam and glmnet.fit.solver == "glmnet"
    assert_allclose(
        glmnet.scores.cv, native.scores.cv, rtol=0.03
    )  # a hole's fill need not be unique


@pytest.mark.parametrize("impostor", [False, True])
def test_a_missing_or_foreign_package(impostor, tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.split(".")[0] == "glmnet"]:
        monkeypatch.delitem(sys.modules, name)
    fit = tv.fit
    if impostor:
        (tmp_path / "glmnet.py").write_text("class ElasticNet: pass")
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    message = "python-glmnet.*pip install glmstar" if impostor else "needs the glmstar package"
    with pytest.raises(ImportError, match=message):
        fit(Y, 0.01, solver="glmnet")
    sys.modules.pop("glmnet", None)
