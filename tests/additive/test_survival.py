"""Cox's model, against statsmodels, glmnet, the definitions and planted effects."""

import json
import sqlite3

import apply_json
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from planted import censored, explicit_design, policies, small_rows
from scipy.optimize import minimize
from sklearn.model_selection import cross_val_score

import tv2dpath as tv
from tv2dpath._solvers.glmnet import import_glmstar
from tv2dpath.estimators import AdditiveSurvival


def cohort(n, seed):
    """Three numbers, times with ties and late entry, and three strata with their own baselines."""
    rng = np.random.default_rng(seed)
    X, strata = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc")), rng.integers(0, 3, n)
    y = censored(X @ [0.8, -0.5, 0] + strata, rng)
    y["time"] = np.ceil(20 * y.time)
    y["start"] = np.floor(y.time * rng.random(n) * (rng.random(n) < 0.5))
    return X, y, strata, rng


@pytest.fixture(scope="module")
def fitted():
    X, linear, rng = policies(4000, 0)
    y, sites = censored(linear, rng), rng.choice(["x", "y"], len(X))
    y["time"] *= np.where(sites == "x", 1, 2)
    model = AdditiveSurvival(shapes={"power": "bends"}, max_knots=10, base="largest", cv=2)
    model.fit(X[:2000], y[:2000], strata=sites[:2000])
    return model, X[2000:], y[2000:], sites[2000:], linear[2000:]


@pytest.mark.parametrize("is_grouped", [False, True])
def test_free_lines_are_those_of_statsmodels(is_grouped):
    X, y, strata, rng = cohort(400, 0)
    offset, copies = rng.normal(0, 0.3, 400), np.arange(400).repeat(1 + 2 * is_grouped)
    free = AdditiveSurvival(0, shapes="line", penalty_factors=dict.fromkeys(X, 0), lam=1)
    given = {"groups": copies if is_grouped else None, "strata": strata[copies]}
    free.fit(X.iloc[copies], y.iloc[copies], offset=offset[copies], **given)
    # There a row that enters at an event's time is at risk for it.
    peer = sm.PHReg(y.time, X, y.event, y.start + 0.5, strata, offset).fit()
    knots = free.knots().set_index("term").loc[list(X)]
    np.testing.assert_allclose(knots.estimate, peer.params, atol=1e-5)
    np.testing.assert_allclose(knots.se, peer.bse, rtol=0.15 if is_grouped else 1e-3)
    lasso = AdditiveSurvival(0, shapes="line", lam=1e-7).fit(X, y, offset=offset, strata=strata)
    np.testing.assert_allclose(lasso.coef_, peer.params, atol=1e-4)


def test_the_path_is_glmnets_on_the_explicit_design():
    import_glmstar()
    from glmnet.cox import CoxFamily
    from glmnet.paths.coxnet import CoxNet

    X, effects, weights = small_rows("gaussian", 0)
    rng = np.random.default_rng(0)
    y, strata = censored(effects, rng), rng.integers(0, 2, len(X))
    y["time"], y["start"] = np.ceil(30 * y.time), np.floor(10 * y.time * rng.random(len(X)))
    model = AdditiveSurvival(lam=0.003, tol=1e-9).fit(X, y, weights, strata=strata)
    design, factors = explicit_design(X, weights)
    peer = CoxNet(
        lambda_values=model.path_.lam.to_numpy() * factors.mean(),
        penalty_factor=factors / factors.mean(),
        standardize=False,
        family=CoxFamily("breslow", "time", "event", "start", "stratum"),
        weight_id="w",
        control=import_glmstar()[1](thresh=1e-16, fdev=0.0, devmax=1.0, maxit=10**7),
    ).fit(design, y.assign(event=1 * y.event, w=weights, stratum=strata))
    assert len(peer.coefs_) == len(model.path_) > 8 and model.path_.n_knots.max() > 15
    for lam, coefficients in zip(model.path_.lam, peer.coefs_, strict=True):
        np.testing.assert_allclose(model.at(lam).predict(X), design @ coefficients, atol=2e-3)


@pytest.mark.parametrize("tol", [0.1, 1e-2, 1e-3])
def test_the_gap_bounds_the_distance_from_the_optimum(tol):
    X, y, strata, _ = cohort(300, 1)
    objectives = []
    for each in (tol, 1e-10):
        model = AdditiveSurvival(0, shapes="line", lam=0.01, tol=each).fit(X, y, strata=strata)
        penalty = 0.01 * np.abs(model.coef_) @ X.std(ddof=0)
        objectives.append((model.assess(X, y, strata=strata).deviance / 2 + penalty, model.gap_))
    (loose, gap), (best, _) = objectives
    assert -1e-9 <= loose - best <= gap * loose + 1e-12 and gap <= tol


def test_curves_and_concordance_follow_their_definitions():
    X, y, strata, rng = cohort(150, 2)
    weights, offset = rng.integers(1, 4, 150) * 1.0, rng.normal(0, 0.3, 150)
    model = AdditiveSurvival(lam=0.03, base="largest").fit(X, y, weights, None, offset, strata)
    linear, (time, event, start) = model.predict(X, offset), y.to_numpy(float).T
    is_at_risk = (start < time[:, None]) & (time >= time[:, None]) & (strata == strata[:, None])
    jumps = weights * event / (is_at_risk @ (weights * np.exp(linear)))
    hazards = [[jumps[(time <= t) & (strata == s)].sum() for t in (0, 2, 3.5)] for s in strata]
    curves = model.predict_survival(X, [0, 2, 3.5, 1e6], offset, strata)
    np.testing.assert_allclose(curves[:, :3], np.exp(-np.exp(linear)[:, None] * hazards))
    assert np.isnan(curves[:, 3]).all() and len(np.unique(linear)) > 20
    pairs = (
        np.outer(weights * event, weights) * is_at_risk * ((time > time[:, None]) | (event == 0))
    )
    linear = model.predict(X, 0)
    right = pairs * (np.sign(linear[:, None] - linear) + 1) / 2
    assert model.score(X, y, weights, 0, strata) == pytest.approx(right.sum() / pairs.sum())


def test_a_short_model_is_calibrated_on_new_rows(fitted):
    model, X, y, sites, linear = fitted
    check = model.assess(X, y, strata=sites)
    assert len(model.knots()) <= 10 and np.corrcoef(model.predict(X), linear)[0, 1] > 0.95
    assert check.slope == pytest.approx(1, abs=0.1) and check.ratio == pytest.approx(1, abs=0.08)
    assert check.slope == pytest.approx(
        sm.PHReg(y.time, model.predict(X), y.event, strata=sites).fit().params[0]
    )
    early = check.curves[check.curves.time < 1.5]
    assert (early.predicted - early.kaplan_meier).abs().max() < 0.07
    top = model.predict(X) > np.quantile(model.predict(X), 0.75)
    peer, own = sm.SurvfuncRight(y.time[top], y.event[top]), early[early.group == 4][1:]
    places = peer.surv_times.searchsorted(own.time, "right") - 1
    np.testing.assert_allclose(own.kaplan_meier, peer.surv_prob[places], atol=0.005)
    true = np.exp(-np.exp(linear) * 0.5 / np.where(sites == "x", 1, 2))
    assert np.abs(model.predict_survival(X, 0.5, strata=sites)[:, 0] - true).mean() < 0.04
    assert len(check.plot().axes) == 3 and "hazard_ratio" in model.tables()["age"]


def test_it_is_handed_over_whole(fitted, tmp_path):
    model, X, y, sites, _ = fitted
    described, rows = json.loads(model.to_json()), X.astype(object).where(X.notna(), None)
    applied = np.array([apply_json.predict(described, row) for row in rows.to_dict("records")])
    np.testing.assert_allclose(applied, model.predict(X), atol=1e-9)
    (own,) = (each for each in described["baseline"] if each["stratum"] == "y")
    hazard = own["hazards"][np.searchsorted(own["times"], 1.0, "right") - 1]
    curves = model.predict_survival(X, 1.0, strata=["y"] * len(X))
    np.testing.assert_allclose(curves[:, 0], np.exp(-hazard * np.exp(applied)))
    X.to_sql("cohort", database := sqlite3.connect(":memory:"))
    found = database.execute(f"SELECT {model.to_sql()} FROM cohort").fetchall()
    np.testing.assert_allclose(np.ravel(found), applied, atol=1e-9)
    database.close()
    for keeps_rows in (True, False):
        tv.save(model, file := tmp_path / "model.npz", rows=keeps_rows)
        back = tv.load(file)
        assert isinstance(back, AdditiveSurvival)
        np.testing.assert_allclose(back.predict_interval(X), model.predict_interval(X))
        assert (
            back.assess(X, y, strata=sites).figures() == model.assess(X, y, strata=sites).figures()
        )


@pytest.mark.slow
def test_intervals_cover_planted_effects_and_sound_data_do_not_warn():
    shares = []
    for seed in range(6):
        X, linear, rng = policies(1500, seed)
        low, high = AdditiveSurvival(cv=5).fit(X, censored(linear, rng)).predict_interval(X).T
        shares.append(np.mean((low < linear - linear.mean()) & (linear - linear.mean() < high)))
    assert 0.9 < np.mean(shares) < 0.995


def test_crossing_hazards_warn_though_the_feature_has_no_knot():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": rng.random(800) < 0.5, "age": rng.normal(size=800)})
    y = pd.DataFrame({"time": rng.exponential(size=800) ** np.where(X.arm, 1.8, 0.8), "event": 1})
    with pytest.warns(tv.ModelWarning, match="the effect of 'arm' changes over time"):
        assert not len(AdditiveSurvival(lam=1).fit(X, y).knots())


def test_matched_sets_and_copies_stay_together_in_folds():
    rng = np.random.default_rng(0)
    X, sets = rng.normal(size=(2000, 3)), np.arange(2000) // 2
    is_first = rng.logistic(X[::2, 0] - X[1::2, 0]) > 0
    y = pd.DataFrame({"time": 1, "event": np.column_stack([is_first, ~is_first]).ravel()})
    model = AdditiveSurvival(0, shapes="line", cv=5).fit(X, y, strata=sets)
    assert model.coef_[0] == pytest.approx(1, abs=0.3)
    noise, copies = censored(np.zeros(100), rng), np.arange(100).repeat(5)
    assert AdditiveSurvival(cv=5).fit(X[copies], noise.iloc[copies]).predict(X).std() < 0.2


def test_scikit_survivals_array_works_in_cross_validation():
    X, y, *_ = cohort(300, 3)
    array = np.rec.fromarrays([y.event, y.time], names=["died", "days"])
    assert cross_val_score(AdditiveSurvival(0, lam=0.02), X, array, cv=2).min() > 0.6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.assign(time=y.time - 5), "time must not be negative"),
        (lambda y: y.assign(start=y.time + 1), "the entry, start, must be before the exit"),
        (lambda y: y.assign(event=0), "no row has an event"),
        (lambda y: y.assign(event=y.event + 1), "coded 1 and 2"),
        (lambda y: y.assign(event=2 * y.event), "event must be 1 for an event"),
        (lambda y: y.assign(time=np.nan), "time must not be missing"),
        (lambda y: y.assign(time=pd.Timestamp("2020")), "time holds dates"),
        (lambda y: y.rename(columns={"start": "entry"}), "the column 'entry'"),
        (lambda y: y.time, "a frame with the columns time and event"),
        (lambda y: y[:-1], "y has 59 rows"),
    ],
)
def test_bad_times_are_named(change, message):
    X, y, *_ = cohort(60, 0)
    with pytest.raises(ValueError, match=message):
        AdditiveSurvival().fit(X, change(y))


def test_what_makes_no_sense_is_refused(fitted):
    model, X, y, sites, _ = fitted
    for call, message in (
        (lambda: model.predict_survival(X, 1), "need theirs"),
        (lambda: model.predict_survival(X[:1], 1, strata=["z"]), "never saw the stratum 'z'"),
        (lambda: model.predict_interval(X, prediction=True), "no interval for a new time"),
        (
            lambda: AdditiveSurvival(penalty_factors={"s": 0}).fit(
                X.assign(s=sites), y, strata=sites
            ),
            "or the strata",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_sampling_weights_give_honest_errors_at_any_scale():
    found = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"treated": rng.random(3000) < 0.1})
        y, is_kept = censored(0.5 * X.treated, rng), X.treated | (rng.random(3000) < 0.1)
        model = AdditiveSurvival(penalty_factors={0: 0}, lam=1)
        model.fit(X[is_kept], y[is_kept], np.where(X.treated, 0.1, 1)[is_kept] * 3.0 ** -(seed % 3))
        found.append(model.knots()[["estimate", "se"]].iloc[0])
    estimates, errors = np.transpose(found)
    np.testing.assert_allclose(errors, estimates.std(), rtol=0.3)


def test_a_life_table_needs_sigma_and_heavy_ties_raise_no_alarm():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=3000).round().clip(-2, 2)})
    y = pd.DataFrame({"time": np.ceil(rng.exponential(np.exp(-1.5 * X.x) / 0.3)).clip(0, 6)})
    y["event"] = y.time < 6
    rows = AdditiveSurvival(sigma=1).fit(X, y)
    table = X.join(y).value_counts().reset_index()
    given = table[["x"]], table[["time", "event"]], table["count"]
    np.testing.assert_allclose(
        AdditiveSurvival(sigma=1).fit(*given).predict(X), rows.predict(X), atol=0.1
    )
    with pytest.warns(tv.ModelWarning, match="counts of independent rows, give sigma=1"):
        AdditiveSurvival(cv=3).fit(*given)


@pytest.mark.parametrize("share", [0.5, 0.9, 0.99])
def test_the_mismatch_bounds_the_conjugate_of_the_partial_likelihood(share):
    X, y, strata, _ = cohort(40, 4)
    model = AdditiveSurvival(lam=0.05).fit(X, y, strata=strata)
    loss, linear = model._model.training.loss, model.predict(X)
    dual = share * loss.state(linear).slopes

    def tilted(f):
        return loss.deviances(f).sum() / 2 + dual @ f, dual - loss.state(f).slopes

    exact = tilted(linear)[0] - minimize(tilted, linear, jac=True).fun
    assert 1e-7 < exact <= loss.mismatch(linear, dual)
