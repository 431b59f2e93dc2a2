import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import example, noisy_blocks

import tv2dpath as tv

TABLE = pd.DataFrame(noisy_blocks((9, 6)), range(1990, 1999), ["$\\bad{$", "b", "c", "d", "e", "f"])
TABLE.iloc[2, 2] = np.nan


@pytest.fixture(scope="module")
def chosen():
    return tv.select(TABLE, "cv")


def test_pictures_show_the_fit_with_its_labels(chosen):
    figure, axes = plt.subplots(1, 3)
    assert tv.plot.fit(chosen, ax=axes) is figure
    figure.canvas.draw()
    for ax, image in zip(axes, (TABLE, chosen.fit.image, TABLE - chosen.fit.image), strict=True):
        assert_allclose(ax.images[0].get_array().filled(np.nan), image)
        assert ax.get_yticklabels()[0].get_text() == "1990"
        assert ax.get_xticklabels()[0].get_text() == r"\$\bad{\$"
    panels = tv.plot.anova(chosen).axes
    assert_allclose(panels[2].patches[0].get_data().values, chosen.fit.row_effects)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_are_drawn_on_the_links_scale_in_their_own_units(family):
    y, options = example(family, size=4)
    fit = tv.select(y, **options).fit
    data, fitted, residuals = (ax.images[0] for ax in tv.plot.fit(fit).axes)
    assert (y == 0).any() and not np.ma.is_masked(data.norm(data.get_array()))
    inside = fitted.get_array() == fit.image
    shades = fitted.norm(fitted.get_array())[inside]
    assert inside.mean() > 0.9 and np.corrcoef(shades, fit.linear[inside])[0, 1] > 1 - 1e-9
    assert "0.5" in [label.get_text() for label in fitted.colorbar.ax.get_yticklabels()]
    assert_allclose(residuals.get_array(), fit.deviance_residuals)


def test_filled_cells_are_outlined_and_signed_data_diverge(chosen):
    sides = np.concatenate(tv.plot.fit(chosen).axes[1].collections[0].get_segments())
    assert set(map(tuple, sides.tolist())) == {(1.5, 1.5), (1.5, 2.5), (2.5, 1.5), (2.5, 2.5)}
    signed, plain = (tv.plot.fit(tv.fit(TABLE + k, 1)).axes[0].images[0] for k in (-1, 9))
    assert (signed.cmap.name, signed.norm(0), plain.cmap.name) == ("RdBu_r", 0.5, "YlGnBu_r")


@pytest.mark.parametrize("effects", [False, True])
def test_blocks_are_outlined_and_numbered(effects):
    truth = tv.datasets.square((8, 12))
    found = tv.find_blocks(truth + effects * np.arange(12), effects)
    for ax in (axes := tv.plot.blocks(found).axes):
        assert ax.patches[0].get_bbox().extents.tolist() == [2.5, 1.5, 8.5, 5.5]
    assert_allclose(axes[1].images[0].get_array(), truth, atol=1e-9)
    assert axes[1].texts[0].get_text() == "1"


def test_the_residuals_show_their_spread_and_correlation():
    noise = tv.datasets.add_noise(np.zeros((201, 200)))
    noise = (noise[1:] + noise[:-1]) * np.linspace(1, 3, 200)
    tails, spread, lags = tv.plot.residuals(tv.fit(noise + np.arange(200), 9)).axes
    assert tails.lines[0].get_ydata().max() == pytest.approx(noise.max() / noise.std(), rel=0.05)
    assert spread.lines[0].get_ydata()[[0, -1]] == pytest.approx([0.53, 1.39], abs=0.05)
    assert [line.get_ydata()[0] for line in lags.lines[:2]] == pytest.approx([0.5, 0], abs=0.03)


def test_knots_sit_on_the_corners():
    figure = tv.plot.knots(tv.fit(tv.datasets.square((8, 12)), 0.001))
    places = sorted(map(tuple, figure.axes[0].collections[-1].get_offsets().tolist()))
    assert places == [(2.5, 1.5), (2.5, 5.5), (8.5, 1.5), (8.5, 5.5)]


def test_the_path_draws_the_largest_knots():
    path = tv.fit_path(noisy_blocks((20, 20)), n_lambdas=9)
    ax = tv.plot.path(path, max_lines=5).axes[0]
    lines = ax.collections[0].get_segments()
    assert len(lines) == 5 and "largest 5 of" in ax.get_ylabel()
    assert max(abs(line[:, 1]).max() for line in lines) == max(abs(fit.coef).max() for fit in path)


def test_scores_have_bars_and_marks(chosen):
    table = tv.compare(TABLE)
    ax = tv.plot.scores(chosen, table).axes[0]
    bars = [np.ptp(bar[:, 1]) for bar in ax.collections[0].get_segments()]
    assert_allclose(bars, 2 * chosen.scores.cv_se[::-1])
    assert_allclose(
        [line.get_xdata()[0] for line in ax.lines[-10:]],
        sorted(table.lam[table.penalty == "mixed"]),
    )


def test_scores_show_the_path_and_every_point_of_a_search():
    chosen = tv.select(TABLE, penalty="smooth")
    along, every = tv.plot.scores(chosen).axes
    scores = chosen.scores
    assert_allclose(along.lines[0].get_xydata(), scores[scores.on_path][["lam", "sure"]][::-1])
    middle = np.sqrt(scores.lam_smooth_down * scores.lam_smooth_across)
    assert_allclose(every.lines[1].get_xydata(), np.c_[middle, scores.sure])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit", "anova", "knots", "path", "scores"])
@pytest.mark.parametrize("y", [np.ones((1, 1)), np.arange(7.0)[None] ** 2, tv.datasets.square(8)])
@pytest.mark.may_warn("cannot tell signal")
def test_degenerate_results_draw_into_one_axes(name, y):
    figure, ax = plt.subplots()
    chosen = tv.select(y)
    assert getattr(tv.plot, name)(chosen, ax=ax) is figure
    figure.canvas.draw()
    panels = ax.child_axes if name in ("fit", "anova") else [ax]
    if name == "scores":
        assert_allclose(ax.lines[0].get_xydata(), chosen.scores[["lam", "sure"]][::-1])
    elif name == "path":
        assert_allclose(ax.lines[0].get_xdata(), chosen.path.lambdas[::-1])
        assert len(ax.collections[0].get_segments()) == chosen.fit.n_knots
    else:
        assert_allclose(panels[name == "fit"].images[0].get_array(), chosen.fit.image)
    assert all(panel.has_data() for panel in panels)
    assert np.asarray(figure.canvas.buffer_rgba()).std() > 5


@pytest.mark.may_warn("the same along whole")
def test_slices_and_terms_show_the_bands_that_they_are_given():
    y = pd.DataFrame(tv.datasets.add_noise(tv.datasets.blocks((12, 9)), 0.2), range(50, 62))
    factors = {"born": "diagonals", "kind": np.array(list("abc") * 36).reshape(12, 9)}
    band = tv.intervals(tv.fit(y, 0.01, lam_edges=0.002, factors=factors, lam_factors=0.1), 0.8)
    (panel,) = tv.plot.slices(band, rows=[53]).axes
    np.testing.assert_array_equal(panel.lines[1].get_ydata(), band.fit.image[3])
    heights = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert set(heights) == {*band.low[3], *band.high[3]} and "80%" in panel.get_title()
    assert len(tv.plot.slices(band.fit).axes) == 2
    born, kind = tv.plot.terms(band).axes
    np.testing.assert_array_equal(born.lines[0].get_ydata(), band.terms().estimate["born"])
    ranked = band.terms().estimate["kind"].sort_values().index.tolist()
    assert [label.get_text() for label in kind.get_yticklabels()] == ranked
    with pytest.raises(ValueError, match="no row '3': they run from 50 to 61"):
        tv.plot.slices(band, rows=3)


def test_tables_are_in_colour_and_photographs_grey():
    photo = 2 + tv.datasets.disk(70)
    maps = [
        tv.plot.fit(tv.fit(y, 1)).axes[0].images[0].cmap.name for y in (photo, pd.DataFrame(photo))
    ]
    assert maps[0] == "gray" != maps[1]


@pytest.mark.may_warn("cannot tell signal")
def test_a_series_is_drawn_as_a_line_over_its_index():
    y = pd.Series(np.repeat([0.0, 1], 15) + np.cos(np.arange(30)) / 9, np.arange(30) * 2 + 1900)
    chosen = tv.select(y)
    for figure in (tv.plot.fit(chosen), tv.plot.knots(chosen.fit), tv.plot.anova(chosen.fit)):
        axes = figure.axes[0]
        assert not axes.images and axes.get_xlim() == pytest.approx((1900, 1958), abs=5)
        assert any(np.array_equal(line.get_ydata(), chosen.fit.image) for line in axes.lines)


def test_slices_follow_the_spacing():
    places = np.array([0.0, 1, 5, 10, 40, 90])
    fit = tv.fit(np.add.outer(places, range(3)), 0.1, lam_smooth=0.1, spacing=(places, None))
    assert np.allclose(tv.plot.slices(fit, cols=[1]).axes[0].lines[0].get_xdata(), places)


def test_the_names_of_a_hundred_levels_do_not_overlap():
    random = np.random.default_rng(0)
    levels = np.char.add("v", (random.permutation(400).reshape(20, 20) % 100).astype(str))
    fit = tv.fit(random.normal(size=(20, 20)), 1, factors={"kind": levels}, lam_factors=0.01)
    (figure := tv.plot.terms(fit)).canvas.draw()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert len(boxes) == 100 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
