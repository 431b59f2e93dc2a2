"""A 1-D input: the fused lasso and trend filtering."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from reference import example, interior_point, objective

import tv2dpath as tv

TRUTH = np.repeat([0.0, 1, -0.5, 0.7], 20)


def noisy(seed=0, sigma=0.3):
    return TRUTH + sigma * np.random.default_rng(seed).standard_normal(len(TRUTH))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "huber"])
@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize(("lam", "smooth"), [(0.01, 0.0), (0.0, 0.05), (0.01, 0.02)])
@pytest.mark.may_warn("is an extrapolation")
def test_it_agrees_with_another_solver(family, awkward, lam, smooth):
    y, options = example(family, truth=TRUTH[:, None], awkward=awkward)
    flat = {name: v.ravel() if np.ndim(v) else v for name, v in options.items()}
    fit = tv.fit(y.ravel(), lam, lam_smooth=smooth, tol=1e-9, **flat)
    penalty = {"lam_edges": (lam, 0), "lam_smooth": (smooth, 0), **options}
    best = interior_point(y, 0, tol=1e-10, **penalty)
    assert fit.image.shape == fit.shape == (len(TRUTH),) and fit.lam == lam
    reached = objective(y, fit.linear[:, None], 0, **penalty)
    assert reached == pytest.approx(objective(y, best, 0, **penalty), rel=1e-6)


def test_lambda_max_is_the_largest_running_sum():
    y = noisy()
    largest = abs(np.cumsum(y - y.mean())).max() / len(y)
    assert tv.lambda_max(y) == pytest.approx(largest)
    path = tv.fit_path(y)
    assert path.along == "lam" and path.lambdas[0] == pytest.approx(largest)
    assert path.n_knots[0] == 0 < path.n_knots[1]
    assert np.allclose(path.coef.toarray(), [np.diff(fit.image) for fit in path])
    assert set(path.entries().row[:8]) >= {20, 40, 60}


@pytest.mark.parametrize("along", ["lam", "lam_smooth"])
def test_cross_validation_and_its_standard_error_agree_with_folds_done_by_hand(along):
    y, folds, lambdas = noisy(), np.arange(80) % 5, np.geomspace(0.5, 0.001, 12)
    folds = np.where(np.isin(np.arange(80), [0, 79]), np.nan, folds)  # the ends are never held out
    errors = np.empty((len(lambdas), 5))
    for index, lam in enumerate(lambdas):
        for fold in range(5):
            out, name = folds == fold, "lam_edges" if along == "lam" else along
            f = interior_point(np.where(out, np.nan, y)[:, None], 0, **{name: (lam, 0)})[:, 0]
            if along == "lam":  # any value between the neighbours is optimal: take the middle
                f = np.interp(np.arange(80), np.flatnonzero(~out), f[~out])
            errors[index, fold] = np.mean((y - f)[out] ** 2)
    sizes = np.array([(folds == fold).sum() for fold in range(5)])
    mean = np.average(errors, axis=1, weights=sizes)
    se = np.sqrt(np.average((errors - mean[:, None]) ** 2, axis=1, weights=sizes) / 4)
    options = {"lambdas": lambdas, "folds": folds, "along": along}
    least, simple = (tv.select(y, rule, **options) for rule in ("cv", "cv_1se"))
    assert np.allclose(least.scores[along], lambdas)
    assert np.allclose(least.scores.cv, mean, rtol=0.02)
    assert np.allclose(least.scores.cv_se, se, rtol=0.1)
    best, within = mean.argmin(), np.flatnonzero(mean <= mean.min() + se[mean.argmin()])[0]
    chosen = [np.ravel(getattr(each.fit, along))[0] for each in (least, simple)]
    assert within < best and chosen == pytest.approx(lambdas[[best, within]])


def test_the_one_standard_error_rule_smooths_a_single_row_more():
    row = np.repeat(TRUTH, 3)[None] + np.random.default_rng(0).normal(0, 0.5, 240)
    least, simple = (tv.select(row, rule).fit.lam_cols for rule in ("cv", "cv_1se"))
    assert simple > least


@pytest.mark.parametrize("rule", ["sure", "bic", "cv", "cv_1se", "quantile"])
def test_every_rule_beats_the_data_and_their_mean(rule):
    truth = np.repeat(TRUTH, 5)
    y = truth + 0.3 * np.random.default_rng(1).standard_normal(400)
    error = np.mean((tv.select(y, rule).fit.image - truth) ** 2)
    assert error < 0.6 * min(0.3**2, truth.var())


def test_the_papers_universal_lambda_is_that_of_the_jumps():
    chosen = tv.select(noisy(), "universal", sigma=0.1)
    assert chosen.fit.lam == pytest.approx(0.1 * np.sqrt(4 * np.log(160) / 80))


def test_auto_tells_jumps_from_trends():
    tent = 2 - abs(np.linspace(-2, 2, 80))
    assert tv.select(noisy(sigma=0.1), penalty="auto").penalty == "mixed"
    chosen = tv.select(tent + noisy(sigma=0.1) - TRUTH, penalty="auto")
    assert chosen.penalty == "smooth" and chosen.path.along == "lam_smooth"
    changes = chosen.fit.changes()
    assert set(changes.kind) == {"slope"}
    assert abs(changes.place[changes["size"].abs().idxmax()] - 39.5) < 4


def test_changes_have_their_places_labels_and_sizes():
    days = pd.date_range("2020-01-01", periods=80)
    changes = tv.fit(pd.Series(TRUTH, days), 1e-9).changes()
    assert changes.place.tolist() == [20, 40, 60] and list(changes.label) == list(days[20::20])
    assert np.allclose(changes["size"], [1, -1.5, 1.2], atol=1e-6)
    bent = tv.fit(abs(np.arange(11.0) - 4), 0, lam_smooth=1e-6, tol=1e-10).changes()
    assert bent.place.tolist() == [4] and bent["size"][0] == pytest.approx(2, abs=1e-4)


def test_a_jump_in_a_hole_is_listed_once():
    y = np.where(abs(np.arange(80) - 20) < 4, np.nan, TRUTH)
    assert tv.fit(y, 1e-6).changes().place.tolist() == [24, 40, 60]


def test_a_table_lists_the_changes_within_its_lines():
    y = np.zeros((4, 6))
    y[1, 3:] = 2
    changes = tv.fit(y, 0, lam_edges=(0, 1e-6), tol=1e-10).changes()
    along = changes[changes.axis == "col"]
    assert along[["place", "line"]].to_numpy().tolist() == [[3, 1]]


def test_a_result_comes_back_in_the_container_that_was_given():
    y, index = noisy(), pd.period_range("2001-01", periods=80, freq="M", name="month")
    expected = tv.denoise(y)
    series = tv.denoise(pd.Series(y, index, name="sales"))
    assert series.name == "sales" and series.index.equals(index) and np.allclose(series, expected)
    array = tv.denoise(xr.DataArray(y, {"t": np.arange(80) * 2.0}))
    assert array.dims == ("t",) and np.allclose(array, expected)
    assert np.allclose(tv.denoise(pl.Series("a", y)).to_numpy(), expected)
    assert np.allclose(tv.denoise(y.tolist()), expected)


def test_weights_follow_the_index():
    y, weights = pd.Series(noisy(), np.arange(80) + 1900), np.linspace(0.2, 3, 80)
    turned = pd.Series(weights, y.index)[::-1]
    assert np.allclose(
        tv.fit(y, 0.02, weights=turned).image, tv.fit(y, 0.02, weights=weights).image
    )


def test_intervals_are_one_dimensional_and_cover():
    band = tv.intervals(tv.select(noisy()))
    assert band.low.shape == (80,) and band.sample(3).shape == (3, 80)
    assert np.mean((band.low < TRUTH) & (band.high > TRUTH)) > 0.85
    total = band.total(np.arange(80) < 40)
    assert total.low < TRUTH[:40].sum() < total.high


@pytest.mark.parametrize("shape", [(80,), (80, 1), (1, 80)])
def test_intervals_widen_steadily_into_a_hole(shape):
    y = np.where(abs(np.arange(80) - 30) < 4, np.nan, noisy()).reshape(shape)
    errors = tv.intervals(tv.select(y)).se.ravel()
    assert (np.diff(errors[26:30]) > 0).all() and errors.max() < 1


def test_the_p_value_is_uniform_without_a_change():
    rng = np.random.default_rng(0)
    values = np.array([tv.select(rng.standard_normal(60), sigma=1).p_value for _ in range(60)])
    assert np.mean(values < 0.05) <= 0.15 and 0.35 < values.mean() < 0.65
    assert tv.select(noisy()).p_value < 0.01


def test_compare_has_the_rules_and_the_trend():
    table = tv.compare(noisy(), TRUTH)
    assert {"sure", "cv", "cv_1se", "smooth", "oracle"} <= set(table.index)
    assert table.lam["sure"] == tv.select(noisy()).fit.lam
    assert table.lam["cv_1se"] > table.lam["cv"] and table.mse.idxmin() in ("oracle", "sure")


def test_blocks_of_a_series():
    y = 0.2 * np.random.default_rng(0).standard_normal(100) + (abs(np.arange(100) - 49.5) < 10)
    assert tv.find_blocks(y).table[["row_start", "row_stop"]].to_numpy().tolist() == [[40, 60]]
    changes = tv.find_blocks(y).changes()
    assert changes.place.tolist() == [40, 60] and np.allclose(changes["size"], [1, -1], atol=0.1)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_blocks_list_no_false_change_beside_a_rise_and_a_different_fall(family):
    truth, counts = np.repeat([50.0, 80, 60], 30), []
    for random in map(np.random.default_rng, range(8)):
        y = random.poisson(truth) if family == "poisson" else random.normal(truth, 7)
        counts.append(len(tv.find_blocks(y, family=family).changes()))
    assert counts.count(2) >= 7
    assert tv.find_blocks(np.random.default_rng(15).normal(0, 0.7, 30), sigma=0.7).changes().empty


@pytest.mark.parametrize("make", [lambda y: tv.fit(y, 0.02), tv.fit_path, tv.select])
def test_it_is_saved_as_a_series(make, tmp_path):
    result = make(pd.Series(noisy(), np.arange(80) + 1900))
    tv.save(result, tmp_path / "a.npz")
    before, after = (
        getattr(each, "fit", None) or (each[5] if isinstance(each, tv.Path) else each)
        for each in (result, tv.load(tmp_path / "a.npz"))
    )
    assert after.lam == before.lam and after.image.shape == (80,)
    pd.testing.assert_frame_equal(after.changes(), before.changes())


def test_a_lambda_that_can_do_nothing_warns():
    with pytest.warns(UserWarning, match="lam has no effect"):
        tv.fit(noisy()[None], 0.05)


@pytest.mark.parametrize(("grid", "end"), [([0.003, 0.0005], "largest"), ([0.1, 0.08], "smallest")])
@pytest.mark.may_warn("show a sigma of")
def test_a_best_lambda_at_either_end_of_the_grid_warns(grid, end):
    with pytest.warns(tv.GridWarning, match=end):
        tv.select(noisy(), lambdas=grid)
    with pytest.warns(tv.GridWarning, match=end):
        tv.select(noisy()[None], lambdas=grid, along="lam_edges")


def test_an_index_out_of_order_warns():
    with pytest.warns(tv.ModelWarning, match="sort_index"):
        tv.fit(pd.Series(noisy(), np.roll(np.arange(80), 7)), 0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"lam_cols": 0.1}, "a series has no lam_cols"), ({"standardize": True}, "for a series")],
)
def test_what_has_no_meaning_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        tv.fit(noisy(), 0.1, **options)


@pytest.mark.may_warn("show a sigma of", "Single cells stand out", "noise looks correlated")
def test_the_checks_see_outliers_and_correlation_and_spare_sound_data():
    rng = np.random.default_rng(0)
    truth, noise = np.repeat(TRUTH, 10), 0.2 * rng.standard_normal(802)
    assert not tv.select(truth + noise[2:]).checks.failed.any()
    assert tv.select(truth + noise[2:] + 4 * (np.arange(800) == 90)).checks.failed["outliers"]
    blurred = truth + np.convolve(noise, [0.6, 0.6, 0.6], "valid")
    assert tv.select(blurred).checks.failed["correlated noise"]
    errors = [
        np.std(tv.denoise(blurred, noise=kind) - truth) for kind in ("independent", "correlated")
    ]
    assert errors[1] < 0.6 * errors[0]


@pytest.mark.parametrize("along", ["lam_edges", "lam_smooth"])
def test_compare_runs_along_another_lambda(along):
    table = tv.compare(noisy(), along=along)
    assert table[along]["sure"] == np.ravel(getattr(tv.select(noisy(), along=along).fit, along))[0]


def test_jumps_and_edges_cross_validate_alike():
    options = {"lambdas": np.geomspace(0.3, 0.002, 9), "folds": np.arange(80) % 5}
    curves = [tv.select(noisy(), "cv", along=a, **options).scores.cv for a in ("lam", "lam_edges")]
    assert np.allclose(*curves, rtol=1e-4)


def test_a_trend_at_uneven_times_is_no_noise():
    random = np.random.default_rng(0)
    times = np.sort(random.choice(1000, 100, replace=False))
    y = pd.Series(10.0 * abs(times - 400) + random.normal(size=100), times)
    assert tv.select(y, penalty="smooth", spacing="labels").sigma == pytest.approx(1, abs=0.25)


def test_small_counts_are_not_overfitted():
    counts = np.random.default_rng(12).poisson(1, 200)
    assert abs(tv.denoise(counts, family="poisson") - 1).mean() < 0.2


def test_a_clean_ring_is_returned_as_it_is():
    assert np.allclose(tv.denoise(TRUTH, wrap=True), TRUTH)


def test_a_bend_in_a_hole_is_listed_at_its_ends():
    y = np.where(abs(np.arange(40) - 20) < 4, np.nan, abs(np.arange(40) - 20.0))
    changes = tv.fit(y, 0, lam_smooth=0.001).changes()
    assert set(changes.place) <= {16, 24} and changes["size"].sum() == pytest.approx(2, abs=0.01)


def test_a_grid_above_lambda_max_warns():
    with pytest.warns(tv.GridWarning, match="above lambda_max"), warnings.catch_warnings():
        warnings.simplefilter("ignore", tv.ModelWarning)
        tv.select(noisy(), lambdas=[5, 2, 1])
