"""The multinomial model, against statsmodels, glmnet and planted effects."""

import json

import apply_json
import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from planted import explicit_design, labelled, policies, small_rows
from scipy import sparse
from scipy.special import rel_entr, softmax
from sklearn.metrics import log_loss, roc_auc_score

import tv2dpath as tv
from tv2dpath._solvers.glmnet import import_glmstar
from tv2dpath.estimators import AdditiveClassifier

NAMES = np.array(["bus", "o'car", "van"])


def vehicles(n, seed):
    X, _, rng = policies(n, seed)
    scores = np.column_stack(
        [2.0 * (X.age <= 40), 2.0 * X.zone.isin(list("beh")), 2 * np.log(X.power / 90) + 0.5]
    )
    return X, NAMES[labelled(scores, rng)], softmax(scores, axis=1)


@pytest.fixture(scope="module")
def fitted():
    X, y, chances = vehicles(3000, 0)
    model = AdditiveClassifier(shapes={"power": "bends"}, max_knots=6, min_share=0.05, cv=2)
    return model.fit(X[:2000], y[:2000]), X[2000:], y[2000:], chances[2000:]


@pytest.mark.parametrize("is_grouped", [False, True])
def test_free_lines_are_those_of_statsmodels(is_grouped):
    rng = np.random.default_rng(0)
    X, copies = rng.normal(size=(500, 2)), np.arange(500).repeat(1 + 2 * is_grouped)
    y = labelled(X @ rng.normal(size=(2, 4)) + [0, 1, 0, -1], rng)
    peer = sm.MNLogit(y, sm.add_constant(X)).fit(disp=0)
    free = AdditiveClassifier(0, shapes="line", penalty_factors={0: 0, 1: 0}, lam=1)
    knots = free.fit(X[copies], y[copies], groups=copies if is_grouped else None).knots()
    knots = knots.sort_values(["term", "label"])
    np.testing.assert_allclose(knots.estimate, peer.params[1:].ravel(), atol=1e-5)
    np.testing.assert_allclose(knots.se, peer.bse[1:].ravel(), rtol=0.2 if is_grouped else 0.02)
    for matrix in (X, sparse.csr_array(X)):
        lasso = AdditiveClassifier(0, shapes="line", lam=1e-7).fit(matrix, y)
        np.testing.assert_allclose(lasso.predict_proba(X), peer.predict(), atol=1e-4)
        np.testing.assert_allclose(X @ lasso.coef_.T + lasso.intercept_, lasso.decision_function(X))


def test_the_path_is_glmnets_on_the_explicit_design():
    control = import_glmstar()[1](thresh=1e-18, fdev=0.0, devmax=1.0, maxit=10**7)
    from glmnet.paths.multiclassnet import MultiClassNet

    X, effects, weights = small_rows("gaussian", 0)
    y = labelled(np.column_stack([effects, X.a / 2, 0 * effects]), np.random.default_rng(0))
    model = AdditiveClassifier(lam=0.004, tol=1e-9).fit(X, y, weights)
    design, factors = explicit_design(X, weights)
    peer = MultiClassNet(
        lambda_values=model.path_.lam.to_numpy() * factors.mean(),
        penalty_factor=factors / factors.mean(),
        standardize=False,
        response_id="y",
        weight_id="w",
        control=control,
    ).fit(design, pd.DataFrame({"y": y, "w": weights}))
    assert len(peer.coefs_) == len(model.path_) > 7 and model.path_.n_knots.max() > 25
    for lam, slopes, levels in zip(model.path_.lam, peer.coefs_, peer.intercepts_, strict=True):
        chances = softmax(design @ slopes + levels, axis=1)
        np.testing.assert_allclose(model.at(lam).predict_proba(X), chances, atol=5e-4)


def test_a_short_model_finds_each_labels_table(fitted):
    model, X, y, chances = fitted
    tables, predicted = model.tables(details=True), model.predict_proba(X)
    assert len(model.knots()) == model.terms_.n_knots.sum() <= 6 and model.gap_ <= model.tol
    assert tables["bus"]["age"].index.tolist() == ["up to 40", "above 40"]
    assert ("b", "e", "h") in tables["o'car"]["zone"].levels.tolist()
    assert rel_entr(chances, predicted).sum(axis=1).mean() < 0.006
    for own in tables.values():
        np.testing.assert_allclose(own["age"].observed, own["age"].expected, atol=1)
    summed = model.explain(X).T.groupby("label").sum().T + model.intercept_
    np.testing.assert_allclose(softmax(summed, axis=1), predicted)
    check = model.assess(X, y)
    assert check.deviance == pytest.approx(2 * log_loss(y, predicted))
    assert check.auc == pytest.approx(roc_auc_score(y, predicted, multi_class="ovr"))
    assert check.accuracy == pytest.approx(model.score(X, y)) and len(check.plot().axes) == 3
    assert [ax.get_title("left") for ax in model.plot("age").axes] == NAMES.tolist()
    assert tv.plot.path(model).axes and model.sizes(3).n_knots.tolist() == [0, 1, 2, 3]


def test_it_is_handed_over_whole(fitted, tmp_path):
    model, X, *_ = fitted
    described, rows = json.loads(model.to_json()), X.astype(object).where(X.notna(), None)
    parts = [described | score | {"link": "identity"} for score in described["scores"]]
    scores = [[apply_json.predict(part, row) for part in parts] for row in rows.to_dict("records")]
    np.testing.assert_allclose(
        softmax(scores, axis=1), chances := model.predict_proba(X), atol=1e-9
    )
    (database := duckdb.connect()).register("cars", X.astype({"size": str}))
    found = database.sql(f"SELECT {model.to_sql()}, {model.to_sql(label='van')} FROM cars").df()
    np.testing.assert_allclose(found, chances[:, [0, 1, 2, 2]], atol=1e-9)
    assert list(found)[:3] == described["labels"] == NAMES.tolist()
    for keeps_rows in (True, False):
        tv.save(model, file := tmp_path / "model.npz", rows=keeps_rows)
        back = tv.load(file)
        np.testing.assert_array_equal(back.predict_proba(X), chances)
        pd.testing.assert_frame_equal(
            *(m.tables(details=True)["bus"]["age"] for m in (back, model))
        )


@pytest.mark.parametrize("count", [1, 3])
def test_a_rare_label_does_no_harm(count):
    X, y, chances = vehicles(2400, 1)
    errors = []
    for labels in (y[:400], np.append(["a"] * count, y[count:400])):
        predicted = AdditiveClassifier(0, cv=5).fit(X[:400], labels).predict_proba(X[400:])
        errors.append(rel_entr(chances[400:], predicted[:, -3:]).sum(axis=1).mean())
    assert errors[1] < 1.1 * errors[0] + count / 400 and predicted[:, 0].max() < 0.05


@pytest.mark.slow
def test_many_levels_and_leading_pairs_serve_every_label():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(3000, 3)), columns=list("abc"))
    X["shop"], X["id"] = (rng.integers(0, 40, 3000).astype(str) for _ in range(2))
    scores = [2.0 * (X.a * X.b > 0), rng.normal(size=40)[X.shop.astype(int)], 0 * X.c]
    model = AdditiveClassifier(1, shapes="auto", cv=2).fit(X, labelled(np.transpose(scores), rng))
    used = model.terms_.query("n_knots > 0").index
    assert used[0] == (0, "a:b") and (1, "shop") in used and "id" not in used.get_level_values(1)


def test_what_needs_two_labels_is_refused_by_name(fitted):
    model, X, y, _ = fitted
    for call, message in (
        (lambda: AdditiveClassifier(monotone={"age": 1}).fit(X, y), "monotone refers to"),
        (lambda: AdditiveClassifier(positive="van").fit(X, y), "positive refers to"),
        (lambda: AdditiveClassifier().fit(X, y, offset=X.age), "an offset refers to"),
        (lambda: AdditiveClassifier().fit(X, X.power.round()), "too many for labels"),
        (lambda: AdditiveClassifier().fit(X, X.index.astype(str)), "too rare to predict"),
        (
            lambda: AdditiveClassifier(penalty_factors={"y": 0}).fit(X.assign(y=y == "van"), y),
            "free term 'y'",
        ),
        (lambda: model.predict(X, offset=1), "an offset refers to"),
        (lambda: model.predict_interval(X), "predict_interval needs two labels"),
        (model.scorecard, "need a model of two labels"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_tuned_fit_is_optimal_under_its_labels_own_penalties(tmp_path):
    X, effects, weights = small_rows("gaussian", 1)
    y = labelled(np.column_stack([effects, 4 * X.a - 12, 0 * effects]), np.random.default_rng(0))
    model = AdditiveClassifier(cv=2, tol=1e-9).fit(X, y, weights)
    design, factors = explicit_design(X, weights)
    residuals = (np.eye(3)[y] - model.predict_proba(X)) * (weights / weights.sum())[:, None]
    ratios = np.abs(design.T @ residuals / factors[:, None]).max(axis=0) / model.lam_
    assert ratios.max() == pytest.approx(1, 1e-3) and 0.29 < ratios[1] < 0.7
    tv.save(model, file := tmp_path / "model.npz")
    np.testing.assert_allclose(*(m.at(0.004).predict_proba(X) for m in (model, tv.load(file))))


@pytest.mark.parametrize("count", [2, 3])
def test_a_table_of_counts_is_its_rows_under_sigma(count):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"kind": rng.choice(list("abc"), 600), "old": rng.random(600) < 0.5})
    y = labelled(np.column_stack([1.5 * X.old, 1.5 * (X.kind == "b"), 0 * X.old])[:, :count], rng)
    table = X.assign(y=y).value_counts().reset_index()
    given = table[list(X)], table.y, table["count"]
    options = {"penalty_factors": {"old": 0}, "lam": 0.01, "pairs": 0}
    summed, rows = AdditiveClassifier(sigma=1, **options).fit(*given), AdditiveClassifier(**options)
    np.testing.assert_allclose(summed.knots().se, rows.fit(X, y).knots().se, rtol=0.05)
    assert AdditiveClassifier(sigma=1).fit(*given).assess(X, y).explained > 0.08
    with pytest.warns(tv.ModelWarning, match="counts of independent rows, give sigma=1"):
        AdditiveClassifier(cv=3).fit(*given)
