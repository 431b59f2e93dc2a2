"""Covariates and factors against Clarabel, statsmodels and an explicit trace."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from reference import cell_weights, deviances, example, interior_point, split, terms
from scipy import linalg

import tv2dpath as tv

SHAPE = 11, 9
RANDOM = np.random.default_rng(1)
X, KINDS = 5 + RANDOM.normal(size=SHAPE), RANDOM.integers(0, 6, SHAPE)
TERMS = {"covariates": {"x": X}, "factors": {"kind": KINDS, "cohort": "diagonals"}}
RIDGES = {"kind": 0.02, "cohort": 0.3}
DIAGONALS = np.subtract.outer(range(11), range(9))
DESIGN = np.c_[X.ravel(), np.eye(6)[KINDS.ravel()], np.eye(19)[10 - DIAGONALS.ravel()]]
RIDGE = np.repeat([0, 0.02, 0.3], [1, 6, 19])
PENALTIES = [{}, {"lam_rows": 0.02, "lam_cols": 0.01}, {"lam_edges": 0.003}, {"lam_smooth": 0.005}]


def objective(y, surface, coefficients, lam, weights=None, **options):
    (loss, penalty), w = split(options), cell_weights(y, weights)
    analysis, cost = terms(y.shape, lam, **penalty)
    linear = surface + (DESIGN @ coefficients).reshape(SHAPE)
    misfit = (w * deviances(y, linear, weights=w, **loss))[w > 0].sum() / w.sum()
    return misfit + 2 * cost @ abs(analysis @ surface.ravel()) + RIDGE @ coefficients**2


@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "huber"])
def test_clarabels_objective_and_an_explicit_trace(family, penalty, awkward):
    y, options = example(family, SHAPE, awkward=awkward)
    fit = tv.fit(y, 0.004, lam_factors=RIDGES, **TERMS, **options, **penalty)
    estimates = fit.terms().estimate.to_numpy()
    theirs = interior_point(y, 0.004, beside=(DESIGN, RIDGE), **options, **penalty)
    best, ours = (
        objective(y, *x, 0.004, **options, **penalty) for x in (theirs, (fit.surface, estimates))
    )
    assert (
        fit.converged
        and ours <= best * (1 + fit.gap + 1e-9)
        and ours == pytest.approx(best, rel=1e-6)
    )
    assert_allclose(fit.linear, fit.surface + (DESIGN @ estimates).reshape(SHAPE), atol=1e-12)
    assert_allclose(
        fit.surface, fit.mean + fit.row_effects[:, None] + fit.col_effects + fit.interactions
    )

    analysis, w = terms(SHAPE, 1, **penalty)[0].toarray(), cell_weights(y, options.get("weights"))
    curvature = {"poisson": fit.expected, "binomial": fit.expected * (1 - fit.image)}.get(family, 1)
    traces = []
    for zero in (1e-4, 1e-7):
        free = linalg.null_space(analysis[abs(analysis @ fit.surface.ravel()) < zero])
        rooted = np.sqrt(w * curvature).reshape(-1, 1) * np.c_[free, DESIGN]
        ridge = np.diag(np.append(np.zeros(free.shape[1]), w.sum() * RIDGE))
        traces.append(
            np.trace(rooted @ np.linalg.pinv(rooted.T @ rooted + ridge, 1e-11) @ rooted.T)
        )
    assert traces[0] - 0.55 <= fit.df <= traces[1] + 0.55


@pytest.mark.parametrize("ridge", [0, 1e-10])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "gamma"])
def test_with_no_knot_and_a_tiny_ridge_it_is_the_generalised_linear_model(family, ridge):
    y, options = example("poisson" if family == "gamma" else family, SHAPE, awkward=True, size=60)
    size = np.broadcast_to(options.get("exposure", options.get("trials", 1)), SHAPE)
    if family == "gamma":
        y, size, options = y + 1, size**0, {"family": family, "weights": options["weights"]}
    options |= {"covariates": {"x": X}, "factors": {"kind": KINDS}, "lam_factors": ridge}
    top, seen = tv.lambda_max(y, **options), ~np.isnan(y)
    fit, (rows, cols) = tv.fit(y, top, **options), np.nonzero(seen)
    design = np.c_[X[seen], np.eye(6)[KINDS[seen], 1:], np.eye(11)[rows], np.eye(9)[cols, 1:]]
    kind = (
        sm.families.Gamma(sm.families.links.Log())
        if family == "gamma"
        else getattr(sm.families, family.title())()
    )
    glm = sm.GLM((y / size)[seen], design, kind, var_weights=(options["weights"] * size)[seen]).fit(
        tol=1e-12
    )
    estimates = fit.terms().estimate
    assert fit.n_knots == 0 < tv.fit(y, 0.98 * top, **options).n_knots
    assert_allclose(fit.image[seen], glm.mu, atol=1e-5, rtol=1e-5)
    assert_allclose(
        [estimates["x", ""], *(estimates["kind"] - estimates["kind", 0])[1:]],
        glm.params[:6],
        atol=1e-5,
    )
    assert fit.df == design.shape[1] and abs(estimates["kind"].sum()) < 1e-3


def test_levels_are_named_by_the_labels_and_are_zero_without_data():
    y = pd.DataFrame(
        example("gaussian", SHAPE)[0], range(60, 71), [str(n) for n in range(2000, 2009)]
    )
    names = np.array(list("abcdef"), dtype=object)[KINDS]
    names[0], names[5, 5], y.iloc[5, 5] = None, "unseen", np.nan
    factors = {"kind": pd.DataFrame(names, y.index, y.columns), "born": "diagonals", "age": "rows"}
    fit = tv.fit(y, 0.01, lam_smooth=0.01, factors=factors, lam_factors=0.05)
    estimates = fit.terms().estimate
    assert (
        estimates["born"].index.tolist() == list(range(1930, 1949))
        and estimates["kind", "unseen"] == 0
    )
    assert (fit.linear - fit.surface)[0, 3] == pytest.approx(
        estimates["born", 1943] + estimates["age", 60]
    )
    assert fit.lam_factors == dict.fromkeys(factors, 0.05) and "born: 19 levels" in fit.summary()
    assert tv.fit(y, 0.01).terms().empty and tv.fit(y, 0.01).lam_factors == {}


def test_a_path_and_its_saved_copy(tmp_path):
    y, options = example("poisson", SHAPE, awkward=True)
    path = tv.fit_path(y, n_lambdas=4, lam_factors=RIDGES, **TERMS, **options)
    tv.save(path, tmp_path / "path.npz")
    again = tv.load(tmp_path / "path.npz")
    assert path.n_knots[0] == 0 < path.n_knots[1] and again[2].summary() == path[2].summary()
    pd.testing.assert_frame_equal(again[2].terms(), path[2].terms(), check_exact=True)
    assert_array_equal(again.at(0.01).image, path.at(0.01).image)


@pytest.mark.parametrize("shape", [(1, 12), (12, 1), (2, 2)])
@pytest.mark.may_warn("cannot tell signal")
def test_thin_tables(shape):
    y = np.random.default_rng(0).normal(size=shape)
    chosen = tv.select(y, factors={"even": np.arange(y.size).reshape(shape) % 2}, penalty="auto")
    assert chosen.fit.converged and "even" in chosen.summary()


ROW = np.arange(11.0)[:, None]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": {"age": ROW**2}}, "'age' is spanned by the part of the surface"),
        ({"covariates": {"age": ROW}, "lam_smooth": 1}, "'age' is spanned by the part"),
        ({"covariates": {"one": 0 * X + 3}}, "'one' is constant"),
        (
            {"covariates": {"x": X, "twice": 2 * X + 1}},
            "'twice' is spanned by the covariates before",
        ),
        (
            {"covariates": {"x": KINDS**2}, "factors": {"kind": KINDS}},
            "spanned by the factor 'kind'",
        ),
        ({"covariates": {"x": np.where(KINDS == 2, np.nan, X)}}, "'x' is missing at row"),
        ({"factors": {"kind": pd.DataFrame(KINDS, range(1, 12))}}, "row label 1 where y has 0"),
        ({"factors": {"kind": KINDS.T}}, "has shape"),
        ({"factors": ["cohorts"]}, "unknown factor 'cohorts'"),
        ({"factors": ["rows"], "lam_factors": {"cols": 1}}, "names 'cols'"),
        ({"lam_factors": 1}, "needs factors"),
        ({"factors": ["rows"], "solver": "row_split"}, "does not support covariates"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tv.fit(pd.DataFrame(example("gaussian", SHAPE)[0]), 0.01, **options)


def test_a_function_of_the_row_is_a_covariate_once_the_rows_are_penalised():
    y = 0.01 * ROW**2 + 0 * X
    assert tv.fit(
        y, 1, lam_smooth=1, covariates={"age": ROW**2}
    ).terms().estimate.item() == pytest.approx(0.01)


def test_too_many_levels_are_refused():
    with pytest.raises(ValueError, match=r"10,000 levels.*at most 4,000"):
        tv.fit(np.zeros((100, 100)), 1, factors={"id": np.arange(10_000).reshape(100, 100)})
