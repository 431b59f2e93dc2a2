"""A known part of the linear predictor."""

import numpy as np
import pandas as pd
import pytest
from reference import amounts, example, interior_point, objective

import tv2dpath as tv

OFFSET = np.random.default_rng(5).normal(0, 0.7, (12, 14))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "huber"])
@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize(
    "penalty", [{}, {"lam_rows": 0.01}, {"lam_edges": 0.001}, {"lam_smooth": 0.001}], ids=str
)
def test_it_agrees_with_another_solver(family, awkward, penalty):
    y, options = example(family, awkward=awkward)
    options |= penalty | {"offset": OFFSET}
    fit = tv.fit(y, 0.002, tol=1e-9, **options)
    best = interior_point(y, 0.002, tol=1e-10, **options)
    assert np.allclose(fit.linear, fit.surface + OFFSET)
    reached = objective(y, fit.surface, 0.002, **options)
    assert reached == pytest.approx(objective(y, best, 0.002, **options), rel=1e-6)


@pytest.mark.parametrize("rule", ["sure", "bic", "cv", "quantile"])
@pytest.mark.may_warn("standard errors from")
def test_for_measurements_it_is_a_subtraction(rule):
    y = example("gaussian")[0]
    plain, moved = tv.select(y, rule), tv.select(y + 20 * OFFSET, rule, offset=20 * OFFSET)
    assert moved.sigma == pytest.approx(plain.sigma) and not moved.checks.failed.any()
    # Under cv, rounding can decide between two neighbours on a grid, which are a fifth apart.
    lambdas = {name: getattr(moved.fit, name) for name in ("lam", "lam_rows", "lam_cols")}
    assert lambdas == pytest.approx({name: getattr(plain.fit, name) for name in lambdas}, rel=0.3)
    same = tv.fit(y, **lambdas)
    assert np.allclose(moved.fit.surface, same.image, atol=1e-3)
    errors = (tv.intervals(fit, sigma=plain.sigma).se for fit in (moved.fit, same))
    assert np.allclose(*errors, rtol=0.01)
    if rule != "cv":
        assert np.allclose(moved.fit.surface, plain.fit.image, atol=1e-3)
        assert np.allclose(tv.intervals(moved).se, tv.intervals(plain).se, rtol=0.01)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_hole_with_a_large_offset_is_imputed_without_a_warning(family):
    offset, y = np.zeros((12, 14)), np.random.default_rng(0).poisson(100, (12, 14)).astype(float)
    offset[5, 5], y[5, 5] = {"gaussian": 900, "poisson": np.log(10)}[family], np.nan
    options = {"family": family, "offset": offset}
    for fit in tv.fit(y, 1.0, **options), tv.select(y, **options).fit:
        assert fit.image[5, 5] == pytest.approx(1000, rel=0.1)


def test_for_counts_it_is_a_log_exposure():
    y, options = example("poisson")
    plain = tv.select(y, sigma="auto", **options)
    moved = tv.select(y, sigma="auto", family="poisson", offset=np.log(options["exposure"]))
    assert moved.sigma == pytest.approx(plain.sigma)
    assert np.allclose(moved.fit.expected, plain.fit.expected, rtol=0.02)


@pytest.mark.parametrize(("family", "power"), [("gamma", 2), ("tweedie", 1.5)])
def test_amounts_meet_their_optimality_conditions(family, power):
    y = amounts(np.exp(2 * OFFSET), 0.1, power, np.random.default_rng(0))
    fit = tv.fit(y, 0.003, family=family, offset=2 * OFFSET, tol=1e-10)
    sums = ((y - fit.image) * fit.image ** (1 - power)).cumsum(0).cumsum(1) / y.size
    assert fit.n_knots and abs(sums).max() == pytest.approx(0.003, rel=1e-3)
    assert np.allclose(sums[-1], 0, atol=1e-6) and np.allclose(sums[:, -1], 0, atol=1e-6)
    assert tv.estimate_sigma(y, family=family, offset=2 * OFFSET) == pytest.approx(0.316, rel=0.25)


def two_populations(seed, block):
    """Deaths in two populations of unequal size, as one binomial table."""
    rng = np.random.default_rng([7, seed])
    ages, years = np.indices((30, 20))
    rate = np.exp(0.09 * ages - 0.02 * years - 5)
    sizes = 40_000 * rng.uniform(0.5, 1.5, rate.shape), 6000 * np.exp(-0.03 * ages + 0.02 * years)
    inside = (ages >= 10) & (ages < 22) & (years >= 8) & (years < 16)
    a, b = rng.poisson(sizes[0] * rate * (1 + block * inside)), rng.poisson(sizes[1] * rate)
    return a, {"family": "binomial", "trials": a + b, "offset": np.log(sizes[0] / sizes[1])}


@pytest.mark.slow
def test_two_populations_differ_only_where_they_do():
    found = [
        len(tv.find_blocks(y, **model)) for y, model in map(two_populations, range(60), [0] * 60)
    ]
    assert np.mean(np.array(found) == 0) >= 0.95
    for seed in range(5):
        y, model = two_populations(seed, 0.15)
        block = tv.find_blocks(y, **model).table.iloc[0]
        edges = block[["row_start", "row_stop", "col_start", "col_stop"]].to_numpy(float)
        assert abs(edges - [10, 22, 8, 16]).max() <= 4 and abs(block.value - 1.15) < 0.05


def test_it_is_aligned_and_saved(tmp_path):
    y = pd.DataFrame(example("gaussian")[0], np.arange(12) + 40, np.arange(14) + 2000)
    offset = pd.DataFrame(OFFSET, y.index, y.columns)
    chosen = tv.select(y, offset=offset[::-1].T)
    assert (chosen.fit.offset == OFFSET).all()
    tv.save(chosen, tmp_path / "a.npz")
    assert (tv.load(tmp_path / "a.npz").fit.image == chosen.fit.image).all()


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "offset is missing"), (900, "scale of the log")]
)
def test_a_bad_offset_is_refused(value, cause):
    offset = OFFSET.copy()
    offset[3, 4] = value
    with pytest.raises(ValueError, match=f"{cause}.*row 3, column 4"):
        tv.fit(example("poisson")[0], 0.1, family="poisson", offset=offset)
