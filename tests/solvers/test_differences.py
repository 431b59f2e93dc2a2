"""The penalties on first and second differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import example, interior_point, objective, terms
from scipy import linalg, optimize, sparse

import tv2dpath as tv
from tv2dpath._maths.rank import few_per_row, sparse_rank
from tv2dpath._model.penalty import Penalty
from tv2dpath._solvers.edges import engine as edges
from tv2dpath._solvers.edges.iterate import Iterate
from tv2dpath._solvers.edges.runs import levelled
from tv2dpath._solvers.interior.system import System, differences
from tv2dpath._solvers.solver import Solver
from tv2dpath.datasets import add_noise, camera, disk

EDGES = [
    (0.002, {"lam_edges": 0.002}),
    (0.0, {"lam_edges": (0.004, 0.001)}),
    (0.003, {"lam_edges": (0.0, 0.002), "standardize": True}),
    (0.0, {"lam_edges": (0.003, 0.0)}),
    (0.008, {"lam_edges": (7e-4, 5e-4)}),
    (0.008, {"lam_edges": (0.0, 7e-4)}),
    (0.008, {"lam_edges": (7e-4, 0.0)}),
]
TABLES = [
    (0.002, {"lam_smooth": (0.01, 0.003)}),
    (0.0, {"lam_smooth": (0.0, 0.02)}),
    (0.002, {"lam_edges": 0.001, "lam_rows": 0.02}),
    (0.001, {"lam_edges": 5e-4, "lam_smooth": 0.002, "lam_rows": 0.01, "lam_cols": 0.03}),
]


@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "huber"])
@pytest.mark.parametrize(
    ("solver", "lam", "penalty"),
    [("row_split", *case) for case in EDGES] + [("native", *case) for case in EDGES + TABLES],
)
def test_clarabels_objective_and_an_explicit_rank(solver, lam, penalty, family, awkward):
    y, options = example(family, (15, 11) if awkward else (10, 13), awkward=awkward)
    fit = tv.fit(y, lam, solver=solver, **options, **penalty)
    best = objective(y, interior_point(y, lam, **options, **penalty), lam, **options, **penalty)
    ours = objective(y, fit.linear, lam, **options, **penalty)
    assert ours <= best * (1 + fit.gap + 1e-9) <= best * (1 + 1.001e-6)
    assert ours == pytest.approx(best, rel=1e-5)
    assert_allclose(fit.coef.toarray(), np.diff(np.diff(fit.linear, axis=0)), atol=1e-12)
    analysis = terms(y.shape, lam, **penalty)[0].toarray()
    # Whole counts have ties, at which a difference is zero only in the limit of the tolerance.
    sizes, seen = abs(analysis @ fit.linear.ravel()), ~np.isnan(y).ravel()
    spaces = (linalg.null_space(analysis[sizes < zero]) for zero in (1e-4, 1e-7))
    least, most = (np.linalg.matrix_rank(free[seen], 1e-9) for free in spaces)
    assert least <= fit.df <= most <= least + 4


def test_edges_alone_is_anisotropic_total_variation():
    y = np.zeros((20, 30))
    y[5:9, 10:22] = 1
    fit, force = tv.fit(y, 0, lam_edges=1e-3, solver="row_split", tol=1e-12), 600 * 1e-3 * 32
    assert_allclose(fit.image, np.where(y, 1 - force / 48, force / 552), atol=1e-7)
    assert (fit.df, fit.n_knots, fit.lam_edges) == (2, 4, (1e-3, 1e-3))


def test_smooth_on_one_column_is_linear_trend_filtering():
    y = add_noise(abs(np.arange(80.0) - 30)[:, None] / 10, 0.3)
    second = np.diff(np.eye(80), 2, axis=0)
    dual = optimize.lsq_linear(second.T, y[:, 0], (-8, 8), "bvls", tol=1e-14, max_iter=10_000).x
    fit = tv.fit(y, 5.0, lam_smooth=0.1)
    assert_allclose(fit.image[:, 0], y[:, 0] - second.T @ dual, atol=1e-6)
    assert fit.df == 2 + np.count_nonzero(abs(dual) > 8 - 1e-9)


def test_a_huge_lambda_leaves_a_bilinear_surface():
    y = example("gaussian", (30, 20))[0]
    basis = np.kron(np.vander(np.arange(30), 2), np.vander(np.arange(20), 2))
    fit = tv.fit(y, 0, lam_smooth=1e6)
    assert_allclose(fit.image.ravel(), basis @ np.linalg.lstsq(basis, y.ravel())[0], atol=1e-6)
    assert fit.df == 4


@pytest.mark.parametrize("penalty", [{"lam_edges": 0.002}, {"lam_smooth": 0.004}])
def test_a_path_starts_at_the_least_lambda_with_no_knot(penalty):
    y, options = example("poisson", (9, 10))
    path = tv.fit_path(y, n_lambdas=4, **options, **penalty)
    assert path.lambdas[0] == tv.lambda_max(y, **options, **penalty)
    assert path.n_knots[0] == 0 < path.at(0.99 * path.lambdas[0]).n_knots
    assert (path[-1].lam_edges, path[-1].lam_smooth) == (path[0].lam_edges, path[0].lam_smooth)


@pytest.mark.parametrize("penalty", [{"lam_edges": 1e-6}, {"lam_smooth": 1e-5}])
def test_any_thread_count_gives_the_same_bits(penalty):
    y, images = add_noise(camera((251, 260) if "lam_edges" in penalty else (90, 61)), 0.1), []
    for threads in (1, 2):
        with tv.limit_threads(threads):
            images.append(tv.fit(y, 5e-7, **penalty).image)
    assert_array_equal(*images)


def test_edges_that_stop_short_say_so_or_hand_over(monkeypatch):
    monkeypatch.setattr(edges, "MOST_ITERATIONS", 5)
    y = add_noise(disk(130), 0.5)
    with pytest.warns(tv.ConvergenceWarning):
        short = tv.fit(y, 1e-5, lam_edges=3e-5, solver="row_split")
    values = [
        objective(y, f.image, 1e-5, lam_edges=3e-5)
        for f in (short, tv.fit(y, 1e-5, lam_edges=3e-5))
    ]
    assert 1e-6 < 1 - values[1] / values[0] <= short.gap


@pytest.mark.parametrize("shape", [(1, 9), (2, 2), (23, 4), (17, 19)])
def test_the_sparse_factor_against_a_dense_inverse(shape):
    rng, found = np.random.default_rng(0), differences(shape, Penalty(*[1.0] * 7))
    a = found.matrix.toarray()
    diagonal, pull = rng.random((2, a.shape[1]))
    theta, shifts = rng.random((2, len(a))) * 10
    inverse = np.linalg.inv(np.diag(diagonal) + a.T @ (theta[:, None] * a))
    (system := System(found)).factorise(diagonal, theta)
    x, u, _ = system.solve(pull, shifts)
    assert_allclose(x, inverse @ (pull + a.T @ (theta * shifts)), atol=1e-9)
    assert_allclose(u, theta * (a @ x - shifts), atol=1e-9)
    assert_allclose(system.variances().surface, inverse.diagonal())
    assert_allclose(system.variances().differences, (a @ inverse @ a.T).diagonal())


@pytest.mark.parametrize("seed", range(5))
def test_the_sparse_rank(seed):
    columns = np.random.default_rng(seed).integers(0, 30, (24 + 3 * seed, 4))
    signs, dense = np.broadcast_to([1, -1, -1, 1], columns.shape), np.zeros((len(columns), 30))
    np.add.at(dense, (np.arange(len(columns))[:, None], columns), signs)
    assert sparse_rank(few_per_row(columns, signs, 30)) == np.linalg.matrix_rank(dense)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((400, 400), {"lam_smooth": 1}, "lam_smooth is for tables.*322 x 322"),
        ((700, 700), {"lam_edges": 1, "lam_rows": 1}, "lam_edges with lam_rows or lam_cols is for"),
        ((5, 5), {"lam_edges": 1, "solver": "glmnet"}, "does not support lam_edges"),
        ((5, 5), {"lam_smooth": 1, "solver": "row_split"}, "does not support lam_smooth"),
        ((5, 5), {"lam_edges": (1, 2, 3)}, "a number or a pair"),
        ((5, 5), {"lam_smooth": (1, -2)}, "lam_smooth must be finite and non-negative"),
    ],
)
def test_what_is_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        tv.fit(np.zeros(shape), 1, **options)


def test_edges_beside_a_stiff_penalty_on_knots_certify_early(monkeypatch):
    cycles, cycle = [], Iterate.cycle
    monkeypatch.setattr(Iterate, "cycle", lambda state, n: cycles.append(cycle(state, n) or n))
    y, options = tv.datasets.add_noise(tv.datasets.camera(110), 0.1), {"lam_edges": 4e-6}
    fit = tv.fit(y, 1e-2, solver="row_split", **options)
    exact = tv.fit(y, 1e-2, solver="interior", **options)
    assert fit.converged and 0 < sum(cycles) < 280 and np.std(fit.image - exact.image) < 2e-4
    assert fit.df == pytest.approx(exact.df, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.may_warn("is an extrapolation")
def test_df_stays_sound_where_stiff_differences_meet_a_hole(seed):
    rng = np.random.default_rng(seed)
    y = rng.poisson(7000 * np.exp(tv.datasets.blocks((24, 22)) / 9)) * 1.0
    y[:, 15:] = y[8:14, 3:9] = np.nan
    lambdas = 10 ** rng.uniform(-3, 2, 3)
    fit = tv.fit(y, lambdas[0], lam_smooth=lambdas[1:], family="poisson")
    analysis = terms(y.shape, 1, lam_smooth=1)[0].toarray()
    sizes, seen = abs(analysis @ fit.linear.ravel()), ~np.isnan(y).ravel()
    spaces = (linalg.null_space(analysis[sizes < zero]) for zero in (1e-5, 1e-9))
    least, most = (np.linalg.matrix_rank(free[seen], 1e-9) for free in spaces)
    assert least - 1 <= fit.df <= most + 1


def test_a_factor_stays_bounded_where_theta_meets_no_curvature():
    found, rng = (
        differences((30, 30), Penalty(1.0, smooth_down=1.0, smooth_across=1.0)),
        np.random.default_rng(0),
    )
    theta = 10 ** rng.choice([-13, 10.5, 11], found.matrix.shape[0], p=[0.02, 0.49, 0.49])
    added = (system := System(found)).factorise(curvature := 1e-10 + (np.arange(900) < 200), theta)
    leverages = (curvature + added) * system.variances().surface
    assert leverages.min() >= 0 and leverages.max() <= 1.01


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_minimum_at_infinity_is_still_certified(family):
    y = np.random.default_rng(0).poisson(1, (8, 8)).clip(0, 4)
    options = {"trials": 4} if family == "binomial" else {}
    fit = tv.fit(y, 0, lam_cols=0.1, family=family, **options)
    assert fit.converged and abs(fit.residuals).max() < 1e-3


def least_lambda_by_linear_programming(y, **penalty):
    """The least bound on the knots' dual values at which the additive fit is optimal."""
    residuals = y - tv.fit(y, 1e3, solver="interior", tol=1e-10, **penalty).image
    analysis, costs = terms(y.shape, 1.0, **penalty)
    knots = (y.shape[0] - 1) * (y.shape[1] - 1)
    picked, limit = sparse.eye_array(knots, len(costs)), -costs[:knots, None]
    within = sparse.block_array([[picked, limit], [-picked, limit]])
    balance = sparse.hstack([analysis.T, np.zeros((y.size, 1))])
    bounds = [(None, None)] * knots + [(-c, c) for c in costs[knots:] * y.size] + [(0, None)]
    goal = np.arange(len(bounds)) == len(costs)
    found = optimize.linprog(goal, within, np.zeros(2 * knots), balance, residuals.ravel(), bounds)
    return found.fun / y.size


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("lam_edges", [3e-4, (0.002, 0.0), (0.001, 0.003), 0.006])
@pytest.mark.parametrize("seed", range(3))
def test_lambda_max_with_edges_is_that_of_a_linear_programme(seed, lam_edges, standardize):
    y, penalty = example("gaussian", (9, 12), seed)[0], {"lam_edges": lam_edges}
    least = least_lambda_by_linear_programming(y, standardize=standardize, **penalty)
    found = tv.lambda_max(y, standardize=standardize, **penalty)
    assert found == pytest.approx(least, rel=4e-3, abs=1e-7)


def test_lambda_max_with_light_edges_takes_one_fit(monkeypatch):
    asked, solve = [], Solver.solve_all
    monkeypatch.setattr(Solver, "solve_all", lambda *call: asked.append(call) or solve(*call))
    assert tv.lambda_max(add_noise(camera(40), 0.1), lam_edges=3e-5) > 0 and len(asked) == 1


@pytest.mark.parametrize("seed", range(3))
def test_levelling_the_runs_restores_every_zero(seed):
    rng = np.random.default_rng(seed)
    truth = np.kron(rng.integers(0, 2, (5, 6)), np.ones((3, 4)))
    z, g = np.diff(truth, axis=0), truth + rng.normal(0, 1e-3, (15, 1))
    z = z * (1 + rng.normal(0, 1e-3, (14, 1)))
    image = levelled(z, g, True, True, np.ones(truth.shape), 1e-13)
    assert_allclose(image, truth, atol=5e-3)
    for axis in (0, 1):
        assert_allclose(np.diff(image, axis=axis)[np.diff(truth, axis=axis) == 0], 0, atol=1e-11)


def test_a_whole_path_with_edges_agrees_with_the_interior_point_method():
    y = add_noise(camera((45, 52)), 0.1)
    path = tv.fit_path(y, n_lambdas=25, lam_edges=0.05 / y.size, solver="row_split")
    assert path.n_knots[0] == 0 and all(fit.converged and fit.engine == "edges" for fit in path)
    for fit in list(path)[::4]:
        exact = tv.fit(y, fit.lam, lam_edges=fit.lam_edges, solver="interior")
        assert np.std(fit.image - exact.image) < 2e-4
        assert fit.df == pytest.approx(exact.df, rel=0.05, abs=2)
