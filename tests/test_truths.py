"""A sample of the analyses whose truth is known, and tests of their judge."""

import warnings

import numpy as np
import pandas as pd
import pytest
import truths

import tv2dpath as tv


def counted(seeds):
    verdicts = {seed: truths.judge(truths.analysis(seed)) for seed in seeds}
    silent = {seed: v.faults for seed, v in verdicts.items() if v.silent_faults}
    lazy = pd.DataFrame([v.lazy_failures for v in verdicts.values() if v.lazy_failures])
    assert (lazy.mean() >= 0.75).all()
    return silent, [seed for seed, verdict in verdicts.items() if verdict.is_flagged]


def is_at_a_limit(fault):
    name, value = fault
    limits = {"error": [1], "coverage": [truths.LEAST_COVERAGE], "sigma": [0.5, 2]}
    return any(value == pytest.approx(limit, 0.03) for limit in limits.get(name, []))


@pytest.mark.slow
def test_a_sample():
    silent, flagged = counted(range(100, 180))
    # Rounding can move an analysis that lies at a limit to either side of it.
    clear = [seed for seed, faults in silent.items() if not all(map(is_at_a_limit, faults.items()))]
    assert len(clear) <= 4 and len(silent) <= 6 and len(flagged) <= 10, (silent, flagged)


@pytest.mark.parametrize(
    ("fault", "said", "silent"),
    [
        (None, "", []),
        ("sigma", "", ["sigma"]),
        ("sigma", "there are no data in row 3", ["sigma"]),
        ("sigma", "too much may be smoothed", ["sigma"]),
        ("sigma", "If you know the noise level, give sigma.", []),
        ("error", 'Single cells stand out: try family="huber"', ["error"]),
        ("error", "too much may be smoothed", []),
        ("coverage", "", ["coverage"]),
    ],
)
def test_a_warning_excuses_only_the_fault_that_it_names(fault, said, silent):
    truth = np.zeros(400)
    observed = np.random.default_rng(0).normal(size=400)

    def run():
        if said:
            warnings.warn(said, stacklevel=1)
        fitted = observed * (0.3 if fault == "error" else 0.1)
        half = 0.11 if fault == "coverage" else 2.0
        sigma, ends = 2.1 if fault == "sigma" else 1.9, (fitted - half, fitted + half)
        return truths.Result(sigma, fitted, *ends, truth, [0.1 * observed])

    assert truths.judge(analysis_of(run, observed, truth)).silent_faults == silent


def analysis_of(run, observed, truth):
    return truths.Analysis("", run, 1.0, observed, truth, np.ones(400), np.c_[range(400)])


def test_a_fit_far_behind_the_plain_smoother_fails_though_it_is_the_best_on_its_path():
    truth = np.sin(np.arange(400) / 40)
    observed = truth + np.random.default_rng(0).normal(size=400)
    result = truths.Result(1.0, observed, observed - 9, observed + 9, truth, [])
    assert truths.judge(analysis_of(lambda: result, observed, truth)).silent_faults == ["error"]


@pytest.mark.parametrize(
    ("run", "silent"),
    [(lambda: tv.fit([[1.0]], -1), []), (lambda: np.ones(2) + np.ones(3), ["crash"])],
)
def test_only_the_packages_own_refusals_are_fair(run, silent):
    assert truths.judge(analysis_of(run, np.zeros(400), np.zeros(400))).silent_faults == silent
