import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import centred_atoms, interactions, interior_point

import tv2dpath as tv
from tv2dpath import theory
from tv2dpath.datasets import add_noise, square

PINWHEEL = [(3, 4), (4, 6), (6, 5), (5, 3)]
CASES = [
    ((12, 12), [(3, 3), (3, 9), (9, 3), (9, 9)]),
    ((9, 14), [(4, 6)]),
    ((11, 13), [(2, 2), (5, 9), (8, 4)]),
    ((10, 10), PINWHEEL),
]


def random_knots(seed, side=14):
    knots = []
    for place in np.random.default_rng(seed).integers(2, side - 1, (3 + 3 * seed, 2)):
        if all(abs(place - other).max() > 1 for other in knots):
            knots.append(place)
    return (side, side), knots


@pytest.mark.parametrize(("shape", "knots"), CASES + [random_knots(seed) for seed in range(25)])
def test_tessellations_meet_the_definition(shape, knots):
    points, interiors = np.zeros(shape), np.zeros(shape)
    for (top, bottom, left, right), (row, col) in zip(
        theory.tessellation(shape, knots), knots, strict=True
    ):
        assert 1 <= top < row < bottom < shape[0] and 1 <= left < col < right < shape[1]
        points[top : bottom + 1, left : right + 1] = 1
        interiors[top:bottom, left:right] += 1
    assert points[1:, 1:].all() and interiors.max() == 1


@pytest.mark.parametrize(
    ("knots", "message"),
    [
        ([(3, 3), (4, 4)], "no rectangular tessellation.*neighbours"),
        ([(1, 4)], "no rectangular tessellation.*border"),
        ([], "empty"),
        ([(3, 9)], "off the grid"),
        ([(3, 3), (3, 3)], "twice"),
        ([(3.5, 3)], "integers"),
    ],
)
def test_no_tessellation(knots, message):
    with pytest.raises(ValueError, match=message):
        theory.gamma((9, 9), knots)


@pytest.mark.parametrize(("shape", "knots"), CASES)
def test_antiprojections_and_their_bounds(shape, knots):
    atoms = centred_atoms(shape)
    active = atoms[:, [(row - 1) * (shape[1] - 1) + col - 1 for row, col in knots]]
    rest = atoms - active @ np.linalg.lstsq(active, atoms)[0]
    exact = theory.antiprojections(shape, knots)
    assert_allclose(exact.ravel(), np.sqrt(np.mean(rest**2, axis=0)), atol=1e-7)
    bounds = theory.antiprojection_bounds(shape, knots)
    assert (exact <= bounds).all()
    assert (bounds <= theory.gamma(shape, knots) * theory.noise_weights(shape, knots) + 1e-12).all()


@pytest.mark.parametrize(("shape", "knots"), CASES)
def test_the_effective_sparsity_and_its_bounds(shape, knots):
    signs = np.resize([1, -1, -1], len(knots))
    matrix = theory.interpolating_matrix(shape, knots, signs)
    assert_allclose(matrix[tuple(np.transpose(knots) - 1)], signs)
    assert_allclose(abs(matrix), 1 - theory.noise_weights(shape, knots))
    through_matrix = np.sqrt(np.prod(shape)) * np.linalg.norm(
        np.diff(np.diff(np.pad(matrix, 1), axis=0), axis=1)
    )
    exact, bound = (
        theory.effective_sparsity(shape, knots, signs),
        theory.effective_sparsity_bound(shape, knots),
    )
    assert 0 < exact <= through_matrix + 1e-9 <= bound
    assert exact - 1e-9 <= theory.effective_sparsity(shape, knots) <= bound


def test_the_effective_sparsity_is_the_maximum_in_its_definition(monkeypatch):
    """The maximiser is the proximal point of the sign image, which Clarabel finds."""
    shape, knots = CASES[2]
    signs = np.zeros((10, 12))
    signs[tuple(np.transpose(knots) - 1)] = [1, -1, 1]
    room = (1 - theory.noise_weights(shape, knots)) * (signs == 0)
    monkeypatch.setattr("reference.knot_factors", lambda *_: room)
    f = interior_point(np.diff(np.diff(np.pad(signs, 1), axis=0), axis=1), 1 / 143)
    mixed = np.diff(np.diff(f / np.sqrt(np.mean(f**2)), axis=0), axis=1)
    value = (signs * mixed).sum() - (room * abs(mixed)).sum()
    assert theory.effective_sparsity(shape, knots, [1, -1, 1]) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("t1", "t2"), list(itertools.combinations_with_replacement([1, 2, 3, 4], 2))
)
def test_mesh_grids(t1, t2):
    shape = 3 * (t1**2 + 1), 2 * (t2**2 + 1)
    knots = theory.mesh_grid(shape, t1, t2)
    assert len(knots) == t1 * t2 * (t1 + t2 - 1)
    assert theory.antiprojections(shape, knots).max() <= theory.mesh_antiprojection_bound(t1, t2)


def test_the_corrected_slow_rate_is_consistent():
    assert theory.mesh_gamma(2 * 4**3) == pytest.approx(theory.mesh_antiprojection_bound(4))
    for n, sigma, variation in [(10**4, 1, 4), (10**8, 0.1, 30), (10**6, 7, None)]:
        size = theory.mesh_size(n, sigma, total_variation=variation)
        lam = theory.slow_rate(n, sigma, total_variation=variation)
        assert 1 <= lam / (theory.mesh_gamma(size) * theory.universal(n, sigma)) < 1.001
        bound = theory.slow_rate_bound(n, variation or 3, sigma=sigma, known=variation is not None)
        general = 4 * lam * (variation or 3) + sigma**2 * (4 * np.log(2 * n) + 2 * size) / n
        assert bound.lam == lam and general <= bound.value <= 1.4 * general
    with pytest.raises(ValueError, match="multiple"):
        theory.mesh_grid((12, 10), 2)


@pytest.mark.parametrize("kind", ["fast", "slow", "slow_rate"])
def test_the_oracle_inequalities_hold_as_often_as_they_claim(kind):
    truth, sigma = square(40), 0.01
    bound = {
        "fast": theory.fast_bound(truth, tv.fit(truth, 1e-3).knots(), sigma=sigma, x=3, t=3),
        "slow": theory.slow_bound(truth, theory.mesh_grid((40, 40), 2), sigma=sigma, x=3, t=3),
        "slow_rate": theory.slow_rate_bound(1600, 4, sigma=sigma, known=True),
    }[kind]
    fits = (tv.fit(add_noise(truth, sigma, random_state=seed), bound.lam) for seed in range(200))
    errors = np.array([np.mean((fit.interactions - interactions(truth)) ** 2) for fit in fits])
    assert bound.value < 0.0625  # below the error of fitting nothing, so the test can fail
    assert np.mean(errors <= bound.value) >= bound.probability > 0.9


def test_the_fast_bound_follows_its_formula():
    truth, knots = square(12), [(3, 3), (9, 9)]
    bound = theory.fast_bound(truth, knots, approximation=truth / 2, lam=2.0, x=2)
    estimation = (
        np.sqrt(2 / 144) + np.sqrt(4 / 144) + 2 * theory.effective_sparsity_bound((12, 12), knots)
    )
    assert bound.value == pytest.approx(0.0625 / 4 + 4 * 2 * 1 + estimation**2)
    with pytest.raises(ValueError, match="needs lam >="):
        theory.fast_bound(truth, knots, lam=0.01)
