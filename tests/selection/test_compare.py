import numpy as np
import pytest

import tv2dpath as tv
from tv2dpath.datasets import add_noise, square

RULES = [
    "sure",
    "bic",
    "cv",
    "cv_1se",
    "sqrt",
    "universal",
    "scaled",
    "simulation",
    "slow_rate",
    "quantile",
]


@pytest.mark.slow
def test_each_row_is_what_select_chooses():
    truth = square(32)
    table = tv.compare(y := add_noise(truth, 0.3), truth)
    assert list(table.index) == [*RULES, "edges", "smooth", "oracle"]
    for rule in RULES:
        chosen, row = tv.select(y, rule), table.loc[rule]
        assert (row.lam, row.lam_rows) == pytest.approx((chosen.lam, chosen.lam_rows))
        assert row.n_knots == chosen.fit.n_knots and row.no_knots == (row.n_knots == 0)
        assert row.mse == pytest.approx(np.mean((chosen.fit.image - truth) ** 2))
    assert table.cv["cv"] == pytest.approx(tv.select(y, "cv").scores.cv.min())
    assert table.mse["oracle"] == table.mse.min() and table.sure[RULES].idxmin() == "sure"
    for penalty in ("edges", "smooth"):
        chosen, row = tv.select(y, penalty=penalty), table.loc[penalty]
        assert (row.lam, row[f"lam_{penalty}_down"]) == (
            chosen.lam,
            getattr(chosen, f"lam_{penalty}")[0],
        )
        assert row.sure == pytest.approx(chosen.scores.sure.min()) and row.penalty == penalty


def test_the_oracle_has_the_least_error_on_its_grid():
    truth = square(48)
    table = tv.compare(y := add_noise(truth, 0.3, random_state=1), truth, penalty="mixed")
    oracle = table.loc["oracle"]
    path = tv.fit_path(y, lam_rows=oracle.lam_rows, lam_cols=oracle.lam_cols)
    assert oracle.mse == pytest.approx(min(np.mean((fit.image - truth) ** 2) for fit in path))
    assert oracle.mse < table.mse.drop("oracle").min()
    for name in ("lam_rows", "lam_cols"):
        for factor in (0.5, 2):
            lambdas = oracle[["lam", "lam_rows", "lam_cols"]].to_dict()
            other = tv.fit(y, **lambdas | {name: factor * oracle[name]})
            assert np.mean((other.image - truth) ** 2) >= oracle.mse


def test_the_theory_is_shown_plainly_on_the_papers_square():
    table = tv.compare(add_noise(square(200)), square(200), sigma=1, n_jumps=4, penalty="mixed")
    assert list(table.index[table.no_knots]) == ["sqrt", "universal", "scaled"]
    errors = table.mse_interactions
    assert errors["universal"] == pytest.approx(0.0625)
    assert errors["scaled"] > errors["simulation"] > errors["slow_rate"] > 4 * errors["sure"]


@pytest.mark.slow
@pytest.mark.may_warn("times as strong")
def test_holes_weights_and_relaxing():
    y = add_noise(square(30), 0.3)
    y[4] = y[9:14, 3:9] = np.nan
    table = tv.compare(y, square(30), weights=1 + square(30), relax=True)
    assert table.drop(columns="sure").notna().all().all() and (table.gap <= 1e-6).all()
    assert (table.sure.isna() == (table.gamma < 1)).all()
    assert "mse" not in tv.compare(y, folds=2)
    with pytest.raises(ValueError, match="truth has shape"):
        tv.compare(y, square(8))
