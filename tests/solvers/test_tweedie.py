"""Tweedie's losses against the optimality conditions, statsmodels and the Poisson loss."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from reference import amounts, terms
from scipy import optimize

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath._model.losses.tweedie import Tweedie
from tv2dpath.datasets import blocks


def example(power, shape=(9, 11), dispersion=0.4, seed=0):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.5, 2, shape)
    y = amounts(np.exp(blocks(shape) - 1), dispersion / weights, power, rng)
    y[rng.random(shape) < 0.1] = y[2:4, 3:6] = np.nan
    return y, {"family": "tweedie", "power": power, "weights": weights}


@pytest.mark.parametrize("power", [1.1, 1.5, 1.9, 2])
@pytest.mark.parametrize(
    ("solver", "penalty"),
    [
        ("working_set", {}),
        ("row_split", {"lam_rows": 0.02}),
        ("interior", {"lam_cols": 0.01}),
        ("row_split", {"lam_edges": 0.002}),
        ("native", {"lam_smooth": 0.004}),
    ],
)
def test_the_optimality_conditions(power, solver, penalty):
    """The gradient is a sum of the penalty's subgradients."""
    y, options = example(power)
    fit = tv.fit(y, 0.003, solver=solver, tol=1e-9, **options, **penalty)
    weights = np.where(np.isnan(y), 0, options["weights"])
    gradient = weights * np.nan_to_num(y - fit.image) * fit.image ** (1 - power) / weights.sum()
    analysis, cost = terms(y.shape, 0.003, **penalty)
    steps = analysis @ fit.linear.ravel()
    active, forces = abs(steps) > 1e-5, analysis.toarray().T * cost
    left = gradient.ravel() - forces[:, active] @ np.sign(steps[active])
    found = optimize.lsq_linear(forces[:, ~active], left, (-1, 1), "bvls")
    assert fit.n_knots > 3 and abs(found.fun).max() < 1e-3 * abs(gradient).max()


@pytest.mark.parametrize("scale", [1e-25, 1, 1e6])
@pytest.mark.parametrize("power", [1.3, 2])
def test_with_no_knot_it_is_the_generalised_linear_model(power, scale):
    y, options = example(power)
    fit, seen = tv.fit(scale * y, 1e9, **options), ~np.isnan(y)
    rows, cols = np.nonzero(seen)
    design, kind = (
        np.c_[np.eye(9)[rows], np.eye(11)[cols, 1:]],
        sm.families.Tweedie(var_power=power),
    )
    glm = sm.GLM(y[seen], design, kind, var_weights=options["weights"][seen]).fit(tol=1e-13)
    assert_allclose(fit.image[seen] / scale, glm.mu, rtol=1e-5)
    assert fit.deviance == pytest.approx(glm.deviance * scale ** (2 - power))


def test_the_ends_are_poisson_and_gamma():
    counts = np.random.default_rng(0).poisson(np.exp(blocks(12)))
    for y, family, power in ((counts, "poisson", 1), (counts + 0.5, "gamma", 2)):
        ours = tv.fit(y, 0.005, family="tweedie", power=power)
        assert_allclose(ours.image, tv.fit(y, 0.005, family=family).image, rtol=2e-3)


@pytest.mark.parametrize("power", [1, 1.2, 1.8, 2])
@pytest.mark.parametrize(("y", "slope"), [(2.0, 1.5), (2.0, -0.6), (0.01, -0.3), (0.0, -0.2)])
def test_the_gap_of_the_loss(power, y, slope):
    loss, y = Tweedie(power), np.array([y + 0.1 * (power == 2)])

    def tilted(f):
        return float(loss.deviance(y, np.array([f]))[0] / 2 + slope * f)

    least = optimize.minimize_scalar(tilted, bounds=(-30, 30), options={"xatol": 1e-10}).fun
    gap = loss.mismatch(y, np.array([0.3]), np.array([slope]))
    assert gap == pytest.approx(tilted(0.3) - least, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("power", [1.5, 2])
@pytest.mark.parametrize("dispersion", [0.001, 0.2, 1])
def test_the_dispersion(power, dispersion):
    y, options = example(power, (70, 70), dispersion)
    assert tv.estimate_sigma(y, **options) == pytest.approx(dispersion**0.5, rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("dispersion", [0.05, 0.25, 1])
def test_sure_is_near_the_best_lambda(dispersion):
    truth, errors = np.exp(1.5 * blocks(40)), []
    for seed in range(6):
        y = amounts(truth, dispersion, 2, np.random.default_rng(seed))
        chosen = tv.select(y, family="gamma")
        mains = {"lam_rows": chosen.lam_rows, "lam_cols": chosen.lam_cols}
        path = tv.fit_path(y, chosen.lam * np.geomspace(8, 1 / 8, 13), family="gamma", **mains)
        losses = [np.mean((fit.image - truth) ** 2) for fit in (chosen.fit, *path)]
        errors.append([losses[0], min(losses)])
    ours, best = np.mean(errors, axis=0)
    assert ours <= 1.3 * best


@pytest.mark.may_warn("times as strong", "Single cells stand out")
def test_the_check_for_uneven_noise_names_it():
    y = amounts(np.exp(2 * blocks(40)), 0.1, 2, np.random.default_rng(0))
    assert 'family="gamma"' in tv.select(y, "universal").checks.advice["uneven noise"]
    assert not tv.select(y, "quantile", family="gamma").checks.failed.any()


@pytest.mark.slow
def test_every_command_takes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", y := example(1.3, (12, 10), 0.1)[0])
    for command in (
        "denoise y.npy -o out.npy --save fit.npz --figure fit.png --penalty auto",
        "path y.npy --n-lambdas 5",
        "compare y.npy --report report.html --folds 2",
        "blocks y.npy --figure blocks.png",
    ):
        assert main([*command.split(), "--family", "tweedie", "--power", "1.3"]) == 0
    saved = tv.load("fit.npz")
    assert "tweedie, power=1.3" in saved.summary()
    assert_allclose(saved.fit.image, np.load("out.npy"))
    assert len(tv.find_blocks(y, n_blocks=1, family="tweedie", power=1.3)) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gamma"}, "must be positive.*row 0, column 1"),
        ({"family": "tweedie", "power": 2.5}, "from 1 to 2"),
        ({"family": "poisson", "power": 1.5}, "power needs family='tweedie'"),
        ({"family": "tweedie", "exposure": 2}, "exposure needs"),
        ({"family": "tweedie", "method": "universal"}, "no meaning"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        tv.select([[1, 0], [2, 3]], **options)
