"""Poisson, binomial and Huber fits against Clarabel, glmnet and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from reference import active_atoms, deviances, example, interior_point, objective, split

import tv2dpath as tv
from tv2dpath._model.options import loss_class
from tv2dpath._solvers import newton

FAMILIES = ["poisson", "binomial", "huber"]


def assert_optimal(y, lam, solver="native", **options):
    fit = tv.fit(y, lam, solver=solver, **options)
    ours = objective(y, fit.linear, lam, **options)
    best = objective(y, interior_point(y, lam, **options), lam, **options)
    assert fit.converged and ours <= best * (1 + fit.gap + 1e-9) <= best * (1 + 1.001e-6)
    assert ours == pytest.approx(best, rel=1e-5)  # Clarabel's own error, with exponential cones
    return fit


@pytest.mark.parametrize("solver", ["working_set", "row_split", "interior"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_each_engine_reaches_clarabels_objective(solver, family, seed):
    y, options = example(family, (13, 9) if seed % 2 else (8, 14), seed, awkward=seed > 0)
    options |= {"lam_rows": [0, 0.02, 0][seed % 3], "lam_cols": [0, 0.01, 0.05][seed % 3]}
    options["standardize"] = seed == 4
    top = tv.lambda_max(y, **options)
    assert assert_optimal(y, 1.001 * top, solver, **options).n_knots == 0
    for ratio in (0.97, 0.2, 0.01):
        assert assert_optimal(y, ratio * top, solver, **options).n_knots > 0


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("tol", [1e-1, 1e-3])
def test_a_loose_gap_still_bounds_the_true_one(family, tol):
    y, options = example(family, (16, 18), awkward=True)
    lam = 0.05 * tv.lambda_max(y, **options)
    fit = tv.fit(y, lam, tol=tol, solver="row_split", **options)
    best = objective(y, interior_point(y, lam, **options), lam, **options)
    assert 1e-8 < 1 - best / objective(y, fit.linear, lam, **options) <= fit.gap <= tol


def test_newton_that_stops_short_says_so_or_hands_over(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    y, options = example("poisson")
    with pytest.warns(tv.ConvergenceWarning):
        assert not tv.fit(y, 0.01, solver="working_set", **options).converged
    assert_optimal(y, 0.01, **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_results_follow_their_definitions(family):
    y, options = example(family, awkward=True)
    fit = tv.fit(y, 0.2 * tv.lambda_max(y, **options), lam_rows=0.01, **options)
    parts = fit.mean + fit.row_effects[:, None] + fit.col_effects + fit.interactions
    mean = {"poisson": np.exp, "binomial": lambda f: 1 / (1 + np.exp(-f))}.get(family, np.array)
    weights = options["weights"]
    cells = deviances(y, parts, weights=weights, **split(options)[0])
    assert fit.family == family and fit.deviance == pytest.approx(np.nansum(weights * cells))
    assert_allclose(fit.linear, parts, atol=1e-12)
    assert_allclose(fit.image, mean(parts))
    assert_allclose(fit.expected, fit.image * options.get("exposure", options.get("trials", 1)))
    assert_allclose(fit.residuals, y - fit.expected)
    assert_allclose(fit.deviance_residuals, np.sign(fit.residuals) * np.sqrt(cells), atol=1e-7)
    assert fit.df == np.linalg.matrix_rank(active_atoms(fit)[~np.isnan(y).ravel()])


def test_poisson_with_no_knot_is_the_independence_model():
    y = example("poisson")[0]
    fit = tv.fit(y, tv.lambda_max(y, family="poisson"), family="poisson")
    assert fit.n_knots == 0
    assert_allclose(fit.image, np.outer(y.sum(axis=1), y.sum(axis=0)) / y.sum(), rtol=1e-9)


def test_and_on_a_triangle_it_is_the_chain_ladder():
    paid = np.random.default_rng(0).gamma(8, 1e5 * 0.7 ** np.arange(9), (9, 9))
    future = np.add.outer(range(9), range(9)) > 8
    totals = np.where(future, np.nan, paid).cumsum(axis=1)
    for lag in range(1, 9):
        known = ~future[:, lag]
        factor = totals[known, lag].sum() / totals[known, lag - 1].sum()
        totals[~known, lag] = factor * totals[~known, lag - 1]
    fit = tv.fit(np.where(future, np.nan, paid), 1e9, family="poisson")
    assert_allclose(fit.expected[future], np.diff(totals, prepend=0)[future], rtol=1e-8)


def test_huber_is_least_squares_until_its_cutoff_binds():
    y = example("gaussian")[0]
    assert_allclose(
        tv.fit(y, 0.01, family="huber", sigma=50).image, tv.fit(y, 0.01).image, atol=1e-6
    )


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("mains", [0, 0.02])
def test_glmnet_agrees(family, mains):
    y, options = example(family, (8, 9), awkward=True)
    options |= {"lam_rows": mains, "lam_cols": mains}
    lambdas = tv.lambda_max(y, **options) * np.array([0.6, 0.1])
    native = tv.fit_path(y, lambdas, tol=1e-10, **options)
    for ours, theirs in zip(
        native, tv.fit_path(y, lambdas, solver="glmnet", **options), strict=True
    ):
        assert theirs.converged and theirs.n_knots > 0 and theirs.engine == "glmnet"
        assert_allclose(theirs.residuals, ours.residuals, atol=1e-3)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_relaxed_fit_blends_in_the_generalised_linear_model(family):
    truth = 0.7 * tv.datasets.square(16) - 0.5
    y, options = example(family, truth=truth, size=200)
    chosen = tv.select(y, "cv", relax=True, **options)
    assert len(chosen.path) < 40  # the search ends once the error has risen for good
    lasso, size = chosen.path.at(chosen.lam), options.get("exposure", options.get("trials")).ravel()
    kind = sm.families.Poisson() if family == "poisson" else sm.families.Binomial()
    atoms = active_atoms(lasso)
    refit = atoms @ sm.GLM(y.ravel() / size, atoms, kind, var_weights=size).fit().params
    assert chosen.gamma < 1 and chosen.fit.converged
    blend = chosen.gamma * lasso.linear.ravel() + (1 - chosen.gamma) * refit
    assert_allclose(chosen.fit.linear.ravel(), blend, atol=1e-5)


def awkward_counts(kind):
    rng, shape = np.random.default_rng(0), (24, 17)
    y = rng.poisson(np.exp(tv.datasets.blocks(shape))).astype(float)
    if kind == "fractions":
        y *= 0.37
    if kind == "mostly zeros":
        y = rng.poisson(0.05 + 0.4 * tv.datasets.square(shape)).astype(float)
    if kind == "empty lines":
        y[[0, 9]] = y[:, 4] = 0
    if kind == "wide":
        y = rng.poisson(
            np.exp(np.add.outer(np.linspace(-4, 9, 24), np.linspace(-2, 7, 17)) + y / 9)
        )
    if kind == "a zero corner behind holes":
        y[:6, :6], y[:6, 6:][:, 1:], y[6:, :6] = 0, np.nan, np.nan
    return y


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sure", "cv"])
@pytest.mark.parametrize(
    "kind", ["fractions", "mostly zeros", "empty lines", "wide", "a zero corner behind holes"]
)
@pytest.mark.may_warn("The counts vary", "show a sigma of", "the fill runs from")
def test_awkward_counts_fit_and_certify(kind, method):
    y = awkward_counts(kind)
    chosen = tv.select(y, method, family="poisson", n_lambdas=15)
    assert chosen.path.converged.all() and np.isfinite(chosen.scores[method]).all()
    assert np.nansum(chosen.fit.residuals) == pytest.approx(0, abs=1e-3 * np.nansum(y))
    assert tv.fit_path(y, family="poisson", n_lambdas=8).converged.all()


def test_a_line_at_its_limit_is_fitted_there_unless_its_effect_is_penalised():
    y = awkward_counts("empty lines")
    fit = assert_optimal(y, 0.003, family="poisson")
    assert not fit.image[[0, 9]].any() and not fit.image[:, 4].any() and fit.n_knots > 0
    assert np.isfinite(fit.linear).all() and (fit.image[1:9, :4] > 0.1).all()
    penalised = assert_optimal(y, 0.003, family="poisson", lam_rows=0.01)
    assert (penalised.image[9, :4] > 0.01).all() and not penalised.image[:, 4].any()
    shares = np.minimum(y, 4)
    shares[9], shares[:, 4], shares[9, 4] = 4, 0, 4  # the column is empty once the row is set aside
    fit = tv.fit(shares, 0.003, family="binomial", trials=4)
    assert fit.converged and (fit.image[9] == 1).all() and fit.image[:, 4].sum() == 1


@pytest.mark.parametrize("lam", [0, 0.1])
@pytest.mark.may_warn("show a sigma of")
def test_tables_with_nothing_to_smooth(lam):
    zeros = np.zeros((4, 5))
    assert not tv.fit(zeros, lam, lam_rows=lam, family="poisson").image.any()
    assert (tv.denoise(zeros + 3, family="binomial", trials=3) == 1).all()
    assert_allclose(tv.denoise(zeros + 2, family="huber"), 2)
    assert_allclose(tv.denoise([[7.0]], family="poisson", exposure=2), 3.5)
    assert_allclose(tv.fit([[0, 2, 5]], lam, family="poisson").image, [[0, 2, 5]])
    y = awkward_counts("mostly zeros")
    assert_allclose(tv.fit(y, 0, family="poisson", exposure=2).image, y / 2)


def test_a_count_with_no_exposure_is_a_hole_and_is_counted():
    y, options = example("poisson")
    y[2, 3], y[4, 1], y[5, 5] = 4, 1, 0
    options["exposure"][[2, 4, 5], [3, 1, 5]] = 0, np.nan, 0
    with pytest.warns(
        tv.ModelWarning, match="2 cells have a count but no exposure.*row 2, column 3"
    ):
        fit = tv.fit(y, 0.01, **options)
    assert np.isnan(fit.data).sum() == 3 and fit.image[2, 3] > 0 == fit.expected[2, 3]


TABLE = pd.DataFrame([[1.0, 2], [3, 4]], [1990, 1991], ["a", "b"])


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (TABLE - 2, {"family": "poisson"}, r"negative.*-1 at row 0, column 0 \(1990, a\)"),
        (TABLE, {"family": "binomial", "trials": 3}, r"more successes than trials.*\(1991, b\)"),
        (TABLE, {"family": "binomial"}, "without trials"),
        (TABLE, {"family": "poisson", "exposure": -TABLE}, "exposure must not be negative"),
        (TABLE, {"family": "poisson", "exposure": TABLE.set_axis([1, 2])}, "row label 1 where"),
        (TABLE, {"exposure": TABLE}, "exposure needs family='poisson'"),
        (TABLE, {"family": "poisson", "trials": TABLE}, "trials needs family='binomial'"),
        (TABLE, {"family": "cauchy"}, "unknown family"),
        (TABLE, {"family": "huber", "sigma": 0}, "positive sigma"),
        (TABLE, {"family": "huber", "solver": "glmnet"}, "does not support"),
        (TABLE, {"family": "poisson", "method": "universal"}, "no meaning for family='poisson'"),
        (TABLE, {"family": "huber", "method": "sqrt"}, "no meaning"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        tv.select(y, **options)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_the_derivatives_are_those_of_the_deviance(family):
    loss, (target, f) = loss_class(family)(), np.random.default_rng(0).uniform(0.1, 0.9, (2, 20))
    below, at, above = (loss.deviance(target, f + step) / 2 for step in (-1e-4, 0, 1e-4))
    slope, curvature = loss.derivatives(target, f, 1.0)
    assert_allclose(slope, (below - above) / 2e-4, atol=1e-6)
    assert_allclose(curvature, (below - 2 * at + above) / 1e-8, atol=1e-5)
