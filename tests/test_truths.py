"""A sample of the analyses whose truth is known, and tests of their judge."""

import warnings

import numpy as np
import pytest
import truths


def counted(seeds):
    verdicts = {seed: truths.judge(truths.analysis(seed)) for seed in seeds}
    silent = {seed: v.faults for seed, v in verdicts.items() if v.silent_faults}
    return silent, [seed for seed, verdict in verdicts.items() if verdict.is_flagged]


@pytest.mark.slow
def test_a_quick_sample():
    silent, flagged = counted(range(20))
    assert len(silent) <= 1 and len(flagged) <= 3, (silent, flagged)


@pytest.mark.slow
@pytest.mark.parametrize("first", [100, 200])
def test_a_larger_sample(first):
    silent, flagged = counted(range(first, first + 100))
    assert len(silent) <= 3 and len(flagged) <= 10, (silent, flagged)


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
        fitted = observed * (0.7 if fault == "error" else 0.5)
        half = 0.1 if fault == "coverage" else 2.0
        return truths.Result(
            2.1 if fault == "sigma" else 1.9, fitted, fitted - half, fitted + half, truth
        )

    verdict = truths.judge(truths.Analysis("", run, 1.0, observed, truth, np.ones(400)))
    assert verdict.silent_faults == silent
