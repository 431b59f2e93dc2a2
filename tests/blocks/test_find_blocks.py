import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from reference import example, random_rectangles

import tv2dpath as tv
from tv2dpath._blocks import find
from tv2dpath.datasets import add_noise, blocks, disk, square

EDGES = ["row_start", "row_stop", "col_start", "col_stop"]


def indicators(shape, rectangles):
    masks = np.zeros((len(rectangles), *shape))
    for mask, (top, bottom, left, right) in zip(masks, rectangles, strict=True):
        mask[top:bottom, left:right] = 1
    return masks.reshape(len(masks), -1).T


def ground(shape, effects):
    rows, cols = (
        np.kron(np.eye(shape[0]), np.ones((shape[1], 1))),
        np.tile(np.eye(shape[1]), (shape[0], 1)),
    )
    return np.hstack([rows, cols[:, 1:]]) if effects else np.ones((len(rows), 1))


@pytest.mark.slow
@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_the_table_is_the_generalised_linear_model_on_its_blocks(family, effects, awkward):
    shape = (18, 25) if effects else (25, 18)
    truth = (indicators(shape, [(7, 14, 7, 15), (10, 18, 0, 9)]) @ [1.0, -0.8]).reshape(shape)
    y, options = example(family, awkward=awkward, truth=truth, size=60)
    sigma = 1.5 if awkward and family != "gaussian" else None  # the weights reach 2
    found = tv.find_blocks(y, effects, sigma=sigma, **options)
    table, seen = found.table, ~np.isnan(y).ravel()
    assert len(found) == 2 and table.gain.is_monotonic_decreasing
    size = np.broadcast_to(options.get("exposure", options.get("trials", 1.0)), shape).ravel()
    kind = {"gaussian": sm.families.Gaussian, "poisson": sm.families.Poisson}.get(
        family, sm.families.Binomial
    )

    def regress(rectangles):
        design = np.hstack([indicators(shape, rectangles), ground(shape, effects)])
        mass = (size * np.ravel(options.get("weights", 1)))[seen]
        model = sm.GLM((y.ravel() / size)[seen], design[seen], kind(), var_weights=mass)
        return model.fit(scale=found.sigma**2), design

    full, design = regress(places := table[EDGES].to_numpy())
    values = full.params[:2] if family == "gaussian" else np.exp(full.params[:2])
    assert_allclose(found.linear.ravel(), design @ full.params, atol=1e-5)
    assert_allclose(table.value, values, rtol=1e-5)
    assert_allclose(table.se, full.bse[:2] * (1 if family == "gaussian" else values), rtol=1e-2)
    limits = full.conf_int()[:2] if family == "gaussian" else np.exp(full.conf_int()[:2])
    assert_allclose(table[["low", "high"]], limits, rtol=2e-3)
    assert_allclose(
        table.gain, [regress(places[[i]])[0].deviance - full.deviance for i in (1, 0)], rtol=1e-5
    )
    assert found.deviance == pytest.approx(full.deviance) == found.scores.deviance[2]
    assert found.scores.criterion.idxmin() == 2 and len(found.scores) == 4
    assert np.sqrt(np.mean((found.linear - truth) ** 2)) < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_one_block_is_the_best_of_all_rectangles(seed):
    y = add_noise(square((9, 8)), 0.7, random_state=seed)
    spans = [list(itertools.combinations(range(length + 1), 2)) for length in y.shape]
    every = indicators(y.shape, [(*down, *across) for down in spans[0] for across in spans[1]])
    every -= every.mean(axis=0)
    gains = (y.ravel() @ every) ** 2 / np.maximum((every**2).sum(axis=0), 1e-9)
    assert tv.find_blocks(y, n_blocks=1).table.gain[0] == pytest.approx(gains.max())


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_rectangles_are_found_whole(seed):
    truth, masks = random_rectangles(96, 8, seed)
    found = tv.find_blocks(add_noise(truth, 0.25, random_state=seed))
    ours = indicators(truth.shape, found.table[EDGES].to_numpy()).T
    assert sorted(map(bytes, ours > 0)) == sorted(map(bytes, masks.reshape(8, -1)))


def test_the_error_is_far_below_that_of_sure():
    y = add_noise(truth := blocks(128), 0.3)
    errors = [np.sum((image - truth) ** 2) for image in (tv.find_blocks(y).image, tv.denoise(y))]
    assert errors[0] < errors[1] / 12


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(10, 10), (40, 15), (64, 64)])
def test_pure_noise_seldom_gets_a_block(shape):
    draws = (add_noise(np.zeros(shape), random_state=seed) for seed in range(120))
    assert np.mean([len(tv.find_blocks(y)) > 0 for y in draws]) <= 0.05


@pytest.mark.slow
def test_intervals_cover_the_height_and_the_edges():
    tables = pd.concat(
        tv.find_blocks(add_noise(square(32), 0.9, random_state=s)).table[:1] for s in range(150)
    )
    assert 0.9 <= np.mean((tables.low <= 1) & (tables.high >= 1)) <= 0.99
    assert np.mean((tables.row_start_min <= 8) & (tables.row_start_max >= 8)) >= 0.95
    assert 0 < np.mean(tables.col_stop_max - tables.col_stop_min) < 1


def test_labels_and_the_smaller_of_two_equal_blocks():
    y = np.add.outer(np.arange(10.0), np.arange(6.0) ** 2)
    y[8:, 1:3] += 2
    found = tv.find_blocks(pd.DataFrame(y, range(1990, 2000), list("abcdef")), effects=True)
    row = found.table.iloc[0]
    assert row[["first_row", "last_row", "first_col", "last_col"]].tolist() == [
        1998,
        1999,
        "b",
        "c",
    ]
    assert "rows 1998 to 1999, columns b to c: +2" in found.summary() and len(found) == 1
    assert_allclose(found.to_frame(), y, atol=1e-9)


def test_a_block_of_zero_counts_and_an_empty_row():
    y = np.random.default_rng(0).poisson(3, (20, 20))
    y[4:9, 10:16] = y[15] = 0
    found = tv.find_blocks(y, effects=True, family="poisson")
    assert (
        found.table[EDGES].to_numpy().tolist() == [[4, 9, 10, 16]] and found.table.value[0] < 0.01
    )


def test_sparse_counts_are_not_blocks():
    draws = (np.random.default_rng(seed).poisson(0.05, (30, 30)) for seed in range(20))
    assert sum(len(tv.find_blocks(y, family="poisson")) for y in draws) <= 1


@pytest.mark.parametrize("count", [0, 2, 7])
def test_a_given_count(count):
    assert len(tv.find_blocks(add_noise(blocks(40), 0.1), n_blocks=count).table) == count


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [None, "auto"])
def test_data_that_are_not_blocky_give_their_leading_blocks(sigma):
    age, year = np.ogrid[:40, :30]
    war = 2 * np.exp(-(((age - 14) / 9) ** 4) - ((year - 14) / 3) ** 2)
    y = np.random.default_rng(0).poisson(2e4 * np.exp(war + 0.2 * np.sin(age * year / 150)))
    with pytest.warns(tv.ModelWarning, match="not a few blocks"):
        found = tv.find_blocks(y, effects=True, family="poisson", sigma=sigma)
    table, first = found.table, found.table.iloc[0]
    assert 1 < len(found) <= 10 and not found.complete and "leading" in found.summary()
    assert first.row_start < 14 < first.row_stop and first.col_start < 14 < first.col_stop
    assert (table.share >= 0.02).all()
    assert table.share.sum() == pytest.approx(1 - found.deviance / found.scores.deviance[0])
    assert (table.se / table.value > 20 / np.sqrt(y.sum())).all()  # Poisson's alone are about 5


def test_the_limits(monkeypatch):
    monkeypatch.setattr(find, "MOST_BLOCKS", 6)
    with pytest.warns(tv.ModelWarning, match="not a few blocks"):
        assert not tv.find_blocks(add_noise(disk(60), 0.05)).complete
    monkeypatch.setattr(find, "MOST_WANTED", 3)
    with pytest.warns(UserWarning, match="lowered to its limit of 3"):
        assert len(tv.find_blocks(add_noise(blocks(20), 0.1), n_blocks=10**6)) == 3


def test_a_block_at_a_limit_has_the_rule_of_three():
    y = np.random.default_rng(0).poisson(30, (20, 16))
    y[5:12, 4:10] = 0
    zeros = tv.find_blocks(y, family="poisson").table.iloc[0]
    assert zeros.low == 0 and zeros.high == pytest.approx(3 / 42 / y[y > 0].mean(), rel=0.01)
    full = tv.find_blocks(60 - y, family="binomial", trials=60).table.iloc[0]
    assert full.high == np.inf and full.low == pytest.approx(42 * 60 / 3, rel=0.05)


def test_exchanges_and_regrouping_undo_what_greedy_steps_cut_up():
    truth = random_rectangles(128, 14, 3)[0]
    assert len(tv.find_blocks(add_noise(truth, 0.3))) == 14


@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.parametrize(
    "y", [np.ones((1, 1)), np.full((3, 4), 7.0), np.repeat([[1.0, 3, 2]], 4, axis=1), blocks(20)]
)
def test_clean_and_tiny_data_come_back(y, effects):
    assert_allclose(tv.find_blocks(y, effects, sigma=0).image, y, atol=1e-8)


def test_saved_blocks_come_back_whole(tmp_path):
    y, options = example("poisson", awkward=True)
    found = tv.find_blocks(pd.DataFrame(y, range(2000, 2012)), **options)
    tv.save(found, tmp_path / "blocks.npz")
    again = tv.load(tmp_path / "blocks.npz")
    assert again.summary() == found.summary() and len(found) > 1
    assert again.table.equals(found.table) and again.scores.equals(found.scores)
    assert_array_equal(again.expected, found.expected)


@pytest.mark.parametrize("options", [{"family": "huber"}, {"n_blocks": -1}, {"effects": "yes"}])
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        tv.find_blocks(square(8), **options)
