"""Noise that is not white: correlated, or absent from some cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from reference import correlated_noise
from scipy import ndimage

import tv2dpath as tv
from tv2dpath._selection import folds
from tv2dpath.datasets import add_noise, blocks, camera, disk


def error(fit, truth):
    return np.mean((fit.image - truth) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("blurred", [True, False])
@pytest.mark.parametrize("first", [0.4, 0.8])
@pytest.mark.parametrize(
    ("truth", "sigma", "bound"), [(blocks(96), 0.3, 1.25), (camera(96), 0.1, 1.4)]
)
@pytest.mark.may_warn("times as strong")
def test_correlated_noise_is_tuned_near_the_best_lambda(truth, sigma, bound, first, blurred):
    errors = []
    for seed in range(2):
        y = truth + sigma * correlated_noise(truth.shape, first, seed, blurred)
        chosen = tv.select(y, noise="correlated")
        mains = {"lam_rows": chosen.lam_rows, "lam_cols": chosen.lam_cols}
        path = tv.fit_path(y, chosen.lam * np.geomspace(8, 1 / 8, 9), tol=1e-4, **mains)
        errors.append([error(chosen.fit, truth), min(error(fit, truth) for fit in path)])
        assert chosen.correlations == pytest.approx((first, first), abs=0.12)
    ours, best = np.mean(errors, axis=0)
    assert ours <= bound * best


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["edges", "smooth"])
@pytest.mark.may_warn("noise looks correlated")
def test_and_so_are_the_other_penalties(penalty):
    y = disk(28) + 0.2 * correlated_noise((28, 28), 0.5)
    told, untold = (
        tv.select(y, penalty=penalty, noise=n).fit for n in ("correlated", "independent")
    )
    assert error(told, disk(28)) < 0.85 * error(untold, disk(28))


@pytest.mark.parametrize("kind", ["correlated", "padded"])
def test_sure_stays_unbiased(kind):
    truth, misses, risks = 2 * blocks(32), [], []
    for seed in range(30):
        noise = correlated_noise(truth.shape, 0.5 * (kind == "correlated"), seed)
        y = truth + 0.5 * noise * ((np.arange(32) < 16) | (kind == "correlated"))
        options = {"noise": "correlated"} if kind == "correlated" else {}
        chosen = tv.select(y, sigma=0.5, lambdas=[0.001], lam_rows=0, lam_cols=0, **options)
        risks.append(error(chosen.fit, truth))
        misses.append(chosen.scores.sure[0] - risks[-1])
    assert abs(np.mean(misses)) < 0.2 * np.mean(risks)


def test_a_padded_image_is_denoised_as_well_as_its_noisy_part():
    y = add_noise(truth := 3 * blocks(60))
    padded = tv.denoise(np.pad(y, 12))[12:-12, 12:-12]
    assert np.mean((padded - truth) ** 2) < 1.5 * error(tv.select(y).fit, truth)


@pytest.mark.may_warn("noise looks correlated")
def test_folds_keep_a_margin_from_correlated_neighbours(monkeypatch):
    y, seen, fit_fold = blocks(48) + 0.3 * correlated_noise((48, 48), 0.6), [], folds._fit_fold

    def spy(training, settings, held_out, *rest):
        seen.append((np.isnan(training.y), held_out.cells))
        return fit_fold(training, settings, held_out, *rest)

    monkeypatch.setattr(folds, "_fit_fold", spy)
    options = {"n_lambdas": 15, "n_jobs": 1, "folds": 4}
    chosen = tv.select(y, "cv", noise="correlated", **options)
    for left_out, cells in seen:
        assert ndimage.distance_transform_cdt(left_out).ravel()[cells].min() >= 2
    assert error(chosen.fit, blocks(48)) < 0.6 * error(
        tv.select(y, "cv", **options).fit, blocks(48)
    )


@pytest.mark.parametrize("penalty", ["mixed", "smooth"])
@pytest.mark.may_warn("show a sigma of")
def test_cross_validation_ignores_sigma(penalty):
    y = add_noise(blocks((12, 14)), 0.2)
    plain, told = (tv.select(y, "cv", penalty=penalty, folds=2, sigma=s) for s in (None, 0.05))
    assert_frame_equal(*(s.scores[["lam", "cv"]] for s in (plain, told)), check_exact=True)
    assert told.sigma == 0.05


def test_repeats_average_over_sets_of_folds():
    y = add_noise(blocks(16), 0.2)
    options = {"lambdas": [0.02, 0.002, 1e-5], "lam_rows": 0, "lam_cols": 0}
    chosen = tv.select(y, "cv", folds=4, repeats=3, **options)
    assert_array_equal(chosen.folds[0], tv.select(y, "cv", folds=4, **options).folds)
    each = [tv.select(y, "cv", folds=labels, **options).scores for labels in chosen.folds]
    assert each[0].cv[1] != each[1].cv[1]
    assert_allclose(chosen.scores.cv, np.mean([scores.cv for scores in each], axis=0))
    assert_allclose(chosen.scores.cv_se**2, np.mean([s.cv_se**2 for s in each], axis=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "correlated", "family": "huber"}, "not supported with family"),
        ({"noise": "correlated", "method": "universal"}, "no meaning for noise='correlated'"),
        ({"repeats": 2, "folds": np.eye(8)}, "repeats needs random folds"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tv.select(blocks(8), **options)


@pytest.mark.slow
@pytest.mark.may_warn("times as strong")
def test_folds_of_blocks_leave_a_photographs_main_effects_free():
    """A penalty on them would be met in the blocks left out, and spoil the predictions there."""
    truth = tv.datasets.camera(64)
    y, options = truth + 0.1 * correlated_noise((64, 64), 0.6, 1), {"noise": "correlated"}
    chosen = tv.select(y, "cv", n_lambdas=20, **options)
    assert error(chosen.fit, truth) < 1.3 * error(tv.select(y, **options).fit, truth)
