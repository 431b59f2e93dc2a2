import numpy as np
import pytest

import tv2dpath as tv
from tv2dpath.datasets import add_noise, blocks, checkerboard, disk


def test_gaussian_noise_on_an_image():
    assert tv.estimate_sigma(add_noise(blocks(200), 0.3)) == pytest.approx(0.3, rel=0.02)


def test_matches_the_formula():
    y = add_noise(np.zeros((9, 12)))
    mixed = np.diff(np.diff(y, axis=0), axis=1)
    assert tv.estimate_sigma(y) == pytest.approx(np.median(abs(mixed)) / 2 / 0.67449, rel=1e-5)


@pytest.mark.parametrize(
    "clean",
    [
        blocks(50),
        disk(64),
        checkerboard(16),
        np.ones((5, 5)),
        np.add.outer(*np.sin([range(9)] * 2)),
    ],
)
def test_clean_data_have_none(clean):
    assert tv.estimate_sigma(clean) == 0


@pytest.mark.parametrize("sigma", [0.25, 0.33, 0.6, 1.0, 2.0])
def test_quantised_noise(sigma):
    noise = np.round(add_noise(np.zeros((300, 300)), sigma))
    y = noise + 20 * checkerboard(300, tiles=3)
    assert tv.estimate_sigma(y) == pytest.approx(noise.std(), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.2, 0.48, 0.9])
@pytest.mark.parametrize("kind", ["padding", "rounded padding", "saturation", "structural zeros"])
def test_cells_with_no_noise_are_set_aside(kind, share):
    y, side = add_noise(2 * blocks(160)), round(160 * (1 - share) ** 0.5)
    if "padding" in kind:
        y[side:] = y[:, side:] = 0
    if kind == "saturation":
        y = np.minimum(y + 20 * (np.arange(160) < 160 * share), 9)
    if kind == "structural zeros":
        y[np.random.default_rng(1).random(y.shape) < share] = 0
    y = np.round(3 * y) / 3 if "rounded" in kind else y
    assert tv.estimate_sigma(y) == pytest.approx(1, rel=0.1)


def test_weights_are_inverse_variances():
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.1, 9, (150, 150))
    y = blocks(150) + 2 * rng.standard_normal(weights.shape) / np.sqrt(weights)
    y[rng.random(y.shape) < 0.3] = np.nan
    assert tv.estimate_sigma(y, weights=weights) == pytest.approx(2, rel=0.04)


@pytest.mark.slow
def test_no_complete_block_and_single_rows():
    y = add_noise(np.arange(120.0)[:, None] + np.zeros(120))
    y[checkerboard(120, tiles=120) == 1] = np.nan
    assert tv.estimate_sigma(y) == pytest.approx(1, rel=0.06)
    assert tv.estimate_sigma(add_noise(np.zeros((1, 5000)))) == pytest.approx(1, rel=0.06)
