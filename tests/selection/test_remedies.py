"""Every remedy that a warning or an error names is run, on those data with those options."""

import ast
import re
import shlex
import warnings

import numpy as np
import pytest
from reference import correlated_noise

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath.datasets import add_noise, blocks
from tv2dpath.estimators import SurfaceRegressor

TRUTH, RANDOM = blocks(24), np.random.default_rng(0)
DOWN, ACROSS = np.indices(TRUTH.shape)
FAULTY = {
    "correlated": TRUTH + 0.2 * correlated_noise(TRUTH.shape, 0.6),
    "uneven, of both signs": TRUTH + add_noise(0 * TRUTH) * (0.05 + ACROSS / 30),
    "uneven, with zeros": 1.0 * RANDOM.poisson(0.7 + 60 * TRUTH),
    "an outlier": add_noise(TRUTH, 0.1) + 5 * (DOWN == 7) * (ACROSS == 9),
    "cohorts": add_noise(RANDOM.normal(size=47)[DOWN - ACROSS], 0.1),
    "in two pieces": np.where((DOWN < 12) == (ACROSS < 12), add_noise(TRUTH, 0.2), np.nan),
}
SETTINGS = {
    "plain": {},
    "a formula": {"method": "universal"},
    "quantile": {"method": "quantile", "lam_rows": 0, "lam_cols": 0},
    "relaxed": {"method": "cv", "relax": True, "folds": 2, "n_lambdas": 8},
    "a factor": {"factors": {"v": (DOWN * 7 + ACROSS * ACROSS) % 5}},
    "huber": {"family": "huber", "n_lambdas": 8},
    "correlated": {"noise": "correlated", "n_lambdas": 8, "solver": "working_set"},
    "a small sigma": {"sigma": 0.01, "n_lambdas": 8},
}
ARGUMENT = r'\w+=(?:"\w+"|\["\w+"\]|False|\d[\d.e+-]*\d|\d)'


def remedies(call):
    """Each is the arguments that one piece of advice names."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    text = " ".join(str(w.message) for w in caught if issubclass(w.category, tv.ModelWarning))
    text = text.replace("a positive lam_edges", "lam_edges=0.01")
    text = text.replace(" beside the other factors", "")
    ways = re.findall(rf"{ARGUMENT}(?: (?:with|and) {ARGUMENT})*", text)
    pairs = ((each.split("=") for each in re.findall(ARGUMENT, way)) for way in ways)
    return [{name: ast.literal_eval(value) for name, value in way} for way in pairs]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("setting", SETTINGS)
def test_those_of_a_selection(setting):
    options, count = SETTINGS[setting], 0
    for y in FAULTY.values():
        for remedy in remedies(lambda y=y: tv.select(y, **options)):
            if "factors" in remedy:
                added = {position: position for position in remedy["factors"]}
                remedy["factors"] = options.get("factors", {}) | added
            assert np.isfinite(tv.denoise(y, **options | remedy)).all()
            count += 1
    assert count >= 3


@pytest.mark.parametrize("function", [tv.fit, tv.fit_path, tv.denoise])
def test_those_of_a_fit_at_given_lambdas(function):
    y, options = FAULTY["in two pieces"], {} if function is tv.fit_path else {"lam": 0.01}
    (remedy,) = remedies(lambda: function(y, **options))
    assert remedies(lambda: function(y, **options, **remedy)) == []


@pytest.mark.slow
@pytest.mark.may_warn("cannot tell signal", "noise looks correlated")
def test_correlated_noise_beside_a_factor_gets_a_sigma_that_helps():
    y, options = FAULTY["correlated"], SETTINGS["a factor"]
    (remedy,) = remedies(lambda: tv.select(y, **options))
    assert remedy["sigma"] == pytest.approx(0.2, rel=0.3)
    before, after = (np.std(tv.denoise(y, **options, **more) - TRUTH) for more in ({}, remedy))
    assert after < 0.9 * before


@pytest.mark.may_warn("along the diagonals")
def test_no_factor_is_advised_for_a_table_too_large_to_take_one():
    down, across = np.indices((700, 700))
    y = add_noise(RANDOM.normal(size=1399)[down - across], 0.1)
    advice = tv.select(y, lambdas=[1]).checks.advice["diagonal pattern"]
    assert "along the diagonals" in advice and "factors" not in advice


@pytest.mark.slow
@pytest.mark.may_warn(
    "times as strong", "The fit runs from", "show a sigma of", "noise looks correlated"
)
def test_those_of_the_estimator():
    X, count = np.column_stack([DOWN.ravel(), ACROSS.ravel()]), 0
    for y in (*FAULTY.values(), 9 * FAULTY["uneven, with zeros"]):
        options = {"penalty": "mixed"} | (
            {"family": "poisson", "sigma": 1} if y.max() > 200 else {}
        )
        rows = X[~np.isnan(y.ravel())], y[~np.isnan(y)]
        for remedy in remedies(lambda o=options, r=rows: SurfaceRegressor(**o).fit(*r)):
            assert np.isfinite(SurfaceRegressor(**options | remedy).fit(*rows).predict(X)).all()
            count += 1
    assert count >= 4


def test_those_of_the_command_are_flags(tmp_path, capsys):
    np.save(source := tmp_path / "y.npy", FAULTY["cohorts"])
    command = f"denoise {source} -o {tmp_path}/out.npy --method quantile"
    assert main(command.split()) == 0
    flags = re.search(r"try (--factor \w+) with (--method \w+)", capsys.readouterr().err)
    assert main(shlex.split(" ".join([command, *flags.groups()]))) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "universal", "family": "poisson", "penalty": "edges"},
        {"method": "universal", "family": "poisson", "factors": ["rows"]},
        {"method": "universal", "noise": "correlated", "penalty": "smooth"},
        {"method": "quantile", "penalty": "edges"},
        {"method": "sqrt", "family": "huber"},
        {"method": "sqrt", "family": "huber", "relax": True},
        {"method": "bic", "relax": True},
    ],
    ids=str,
)
def test_those_of_a_refused_rule(options):
    y = FAULTY["uneven, with zeros"][8:16, 8:16]
    with pytest.raises(ValueError, match=r"choose from|use '|needs method") as refusal:
        tv.select(y, **options)
    offer = re.split("choose from|use |needs method", str(refusal.value))[1].partition(", not")[0]
    methods = re.findall(r"\w+", offer.replace(" or ", " "))
    assert len(methods) >= 2
    for method in methods:
        assert tv.select(y, **options | {"method": method}).fit.converged


def test_the_estimator_advises_no_family_that_its_rows_rule_out():
    X = np.tile(np.column_stack([DOWN.ravel(), ACROSS.ravel()]), (2, 1))
    y = FAULTY["uneven, with zeros"].ravel()
    y = np.append(y - 0.5, y + 0.5)  # only the cells' means are never negative
    with pytest.warns(tv.ModelWarning, match="times as strong") as caught:
        SurfaceRegressor(penalty="mixed").fit(X, y)
    assert "family" not in str(caught[0].message)
