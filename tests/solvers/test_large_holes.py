"""Large holes, which row splitting bridges."""

import numpy as np
import pytest
from reference import interior_point, objective
from scipy import ndimage

import tv2dpath as tv
from tv2dpath._solvers.row_split import engine as row_split
from tv2dpath.datasets import add_noise, camera

SHAPE = 44, 52
DOWN, ACROSS = np.indices(SHAPE)
BLOCK = (abs(DOWN - 20) < 9) & (abs(ACROSS - 22) < 11)
HOLES = {
    "block": BLOCK,
    "disk": np.hypot(DOWN - 20, ACROSS - 30) < 13,
    "ring": BLOCK & (np.hypot(DOWN - 20, ACROSS - 22) > 3),
    "two, a cell apart": BLOCK | ((abs(DOWN - 24) < 9) & (abs(ACROSS - 38) < 5)),
    "lines": (abs(DOWN - 9) < 3) | (ACROSS == 40) | (DOWN == 0),
    "triangle": DOWN + ACROSS > 55,
    "at the top left": (DOWN < 15) & (ACROSS < 20),
}


def holed(hole):
    return np.where(hole, np.nan, add_noise(camera(hole.shape), 0.1))


@pytest.mark.parametrize("name", HOLES)
@pytest.mark.may_warn("is an extrapolation")
def test_few_iterations_certify_any_shape(name, monkeypatch):
    monkeypatch.setattr(row_split, "MOST_ITERATIONS", 150)
    y = holed(HOLES[name])
    fit = tv.fit(y, 1e-4, solver="row_split")
    best = objective(y, interior_point(y, 1e-4), 1e-4)
    assert 1 - best / objective(y, fit.image, 1e-4) - 1e-9 <= fit.gap <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_ragged_holes_with_weights_agree_with_the_working_set(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(20, 45, 2))
    hole = ndimage.gaussian_filter(rng.normal(size=shape), 4) > 0.02
    y = holed(hole ^ (rng.random(shape) < 0.05 * (seed % 2)))
    options = {"standardize": seed % 3 == 0, "weights": rng.uniform(0.3, 3, shape)}
    lambdas = tv.lambda_max(y, **options) * np.array([0.03, 0.025, 0.02, 0.004])
    ours, exact = (
        tv.fit_path(y, lambdas, solver=s, **options) for s in ("row_split", "working_set")
    )
    assert ours.converged.all()
    for fit, other in zip(ours, exact, strict=True):
        assert np.std((fit.image - other.image)[~np.isnan(y)]) < 3e-4


def test_the_fill_has_no_blotches():
    y = holed(hole := np.kron(BLOCK, np.ones((2, 2), dtype=bool)))
    even, arbitrary = (
        tv.fit(y, 4e-5, solver=s, tol=1e-8).image for s in ("row_split", "working_set")
    )
    assert objective(y, even, 4e-5) == pytest.approx(objective(y, arbitrary, 4e-5), rel=1e-7)
    rough = [np.sum(np.diff(np.diff(f, axis=0))[hole[1:, 1:]] ** 2) for f in (even, arbitrary)]
    assert rough[0] < 0.5 * rough[1]


def test_the_interior_point_method_takes_over_where_no_bridge_is_possible(monkeypatch):
    monkeypatch.setattr(row_split, "MOST_ITERATIONS", 20)
    y, mains = holed(BLOCK), {"lam_rows": 1e-3, "lam_cols": 1e-3}
    fit = tv.fit(y, 3e-5, **mains)
    best = objective(y, interior_point(y, 3e-5, **mains), 3e-5, **mains)
    assert fit.converged and objective(y, fit.image, 3e-5, **mains) == pytest.approx(best, rel=1e-6)
    with pytest.warns(tv.ConvergenceWarning):
        tv.fit(y, 3e-5, solver="row_split", **mains)
