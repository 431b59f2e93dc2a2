"""The fits, against the two-way solver, glmnet, and the explicit design's own conditions."""

import numpy as np
import pytest
import threadpoolctl
from planted import drawn, explicit_design, glmnet_path, planted, small_rows

import tv2dpath as tv
from tv2dpath._additive import solver
from tv2dpath._additive.blas import one_blas_thread
from tv2dpath.estimators import AdditiveRegressor

POWERS = {"gaussian": 0, "poisson": 1, "binomial": 1, "tweedie": 1.5, "gamma": 2}


def linear_of(model, X):
    return model.intercept_ + model.explain(X).sum(axis=1).to_numpy()


@pytest.mark.parametrize("family", ["gaussian", pytest.param("poisson", marks=pytest.mark.slow)])
def test_a_full_grid_of_two_features_gives_the_papers_image(family):
    y = drawn(family, 2 * tv.datasets.blocks((70, 12)), np.random.default_rng(0))[0]
    X, lam = np.indices(y.shape).reshape(2, -1).T, 0.002
    model = AdditiveRegressor(family, bins=70, lam=lam, standardize=False, tol=1e-10)
    fit = tv.fit(y, lam, lam_rows=lam, lam_cols=lam, family=family, tol=1e-10)
    assert fit.n_knots > 5
    np.testing.assert_allclose(model.fit(X, y.ravel()).predict(X), fit.image.ravel(), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_it_agrees_with_glmnet_on_the_explicit_design(family):
    X, y, weights = small_rows(family, 0)
    y = 1.0 * (y > 0.5) if family == "binomial" else y
    model = AdditiveRegressor(family, lam=0.004, tol=1e-10).fit(X, y, weights)
    design, factors = explicit_design(X, weights)
    intercepts, values = glmnet_path(family, design, y, weights, model.path_.lam, factors)
    assert model.path_.n_pairs.iloc[-1] >= 2
    theirs = intercepts[-1] + design @ values[-1]
    np.testing.assert_allclose(linear_of(model, X), theirs, atol=1e-4)


@pytest.mark.parametrize("family", POWERS)
def test_no_atom_correlates_with_the_residuals_beyond_its_penalty(family):
    X, y, weights = small_rows(family, 1)
    model = AdditiveRegressor(family, lam=0.003, tol=1e-10).fit(X, y, weights)
    design, factors = explicit_design(X, weights)
    mean = model.predict(X)
    slopes = weights * (y - mean) * (mean ** (1 - POWERS[family]) if POWERS[family] else 1)
    ratios = np.abs(slopes @ design) / weights.sum() / (0.003 * factors)
    assert abs(slopes.sum()) < 1e-6 and ratios.max() == pytest.approx(1, abs=1e-4)
    assert (ratios > 0.999).sum() >= model.terms_.n_knots.sum() > 10
    assert (model.path_.gap <= 1e-10).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", POWERS)
def test_the_gap_bounds_the_distance_from_the_optimum(family):
    X, y, weights = small_rows(family, 2)

    def objective(tol):
        model = AdditiveRegressor(family, lam=0.002, tol=tol).fit(X, y, weights)
        lam, atoms, values, deviance, gap = model._model.solution
        return deviance + 2 * lam * model._model.training.steps.factors(atoms) @ np.abs(values), gap

    (rough, gap), (exact, _) = objective(0.1), objective(1e-11)
    assert 1e-7 < (rough - exact) / rough <= gap


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_ROUNDS", 1)
    with pytest.warns(tv.ConvergenceWarning, match="duality gap"):
        model = AdditiveRegressor("poisson", lam=0.003).fit(*small_rows("poisson", 0))
    assert model.gap_ > 1e-6


@pytest.mark.parametrize("family", ["gaussian", pytest.param("binomial", marks=pytest.mark.slow)])
@pytest.mark.may_warn("its monotone constraint")
def test_monotone_features_hold_exactly_against_the_data(family):
    X, linear = planted(1500, rng := np.random.default_rng(0), smooth=True)
    X.loc[::9, ["c", "d"]] = np.nan
    ways = {"a": 1, "c": 1, "d": -1, "e": 1}
    model = AdditiveRegressor(family, monotone=ways, lam=2e-4, bins=12)
    model.fit(X, drawn(family, linear, rng)[0])
    assert {"c:d", "e:count"} <= set(model.terms_.index)
    for name, way in ways.items():
        grid = X.iloc[np.arange(300).repeat(30)].assign(
            **{name: np.tile(np.linspace(0, 1, 30), 300)}
        )
        moves = way * np.diff(model.predict(grid).reshape(300, 30))
        assert moves.min() >= 0 and (name == "a" or moves.max() > 0)


@pytest.mark.slow
def test_the_monotone_fit_solves_the_lasso_under_its_stated_constraint():
    import clarabel
    from scipy import sparse

    X, y, weights = small_rows("gaussian", 3)
    X, lam, shares = X[["a", "d"]], 0.002, weights / weights.sum()
    y = y + np.where(X.d == 0, -0.3, 0.4) * X.a.to_numpy()
    design, factors = explicit_design(X, weights)
    above = np.array([shares @ (X.d > cut) for cut in (0, 1)])
    # The variables are the intercept, and the coefficients' positive and negative parts.
    full = np.column_stack([np.ones(len(y)), design, -design])
    falls = np.zeros((4, 2, 14))
    for cut in range(4):
        falls[cut, :, cut] = -1, 1
        falls[cut, :, 6 + 2 * cut : 8 + 2 * cut] = above, 1 - above
    bounds = np.column_stack([np.zeros(32), np.vstack([falls.reshape(4, 28), -np.eye(28)])])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(full.T * shares @ full)),
        lam * np.concatenate([[0], factors, factors]) - shares * y @ full,
        sparse.csc_matrix(bounds),
        np.zeros(32),
        [clarabel.NonnegativeConeT(32)],
        settings,
    ).solve()
    free, held = (
        AdditiveRegressor(monotone=m, lam=lam, tol=1e-10).fit(X, y, weights) for m in (None, {0: 1})
    )
    np.testing.assert_allclose(held.predict(X), full @ solution.x, atol=1e-4)
    assert np.abs(held.predict(X) - free.predict(X)).max() > 0.1


@pytest.mark.slow
def test_two_threads_give_the_same_fit_as_one():
    X, linear = planted(70_000, rng := np.random.default_rng(0))
    y, fits = drawn("poisson", linear, rng)[0], []
    for count in (1, 2):
        with tv.limit_threads(count):
            fits.append(AdditiveRegressor("poisson", lam=0.003).fit(X, y).predict(X[:500]))
    np.testing.assert_array_equal(*fits)


def test_the_limit_on_blas_lasts_until_the_last_fit_ends():
    def counts():
        return {
            i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"
        }

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = counts()
        with one_blas_thread:
            AdditiveRegressor().fit(*small_rows("gaussian", 0))
            assert counts() <= {1}
        assert counts() == before
