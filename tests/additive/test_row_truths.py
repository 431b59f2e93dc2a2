"""A sample of the analyses of rows whose truth is known, and a test of their judge."""

import coupled_truths
import pytest
import row_truths


@pytest.mark.slow
def test_few_analyses_are_wrong_or_warn():
    verdicts = [row_truths.judge(row_truths.analysis(seed)) for seed in range(20, 40)]
    assert sum(verdict.is_wrong for verdict in verdicts) <= 1
    assert sum(bool(verdict.warnings) for verdict in verdicts) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("lam", [1e3, 1e-4])
def test_the_judge_fails_a_constant_and_an_overfit(lam):
    cases = map(row_truths.analysis, range(0, 200, 5))
    small = (c for c in cases if c.count < 500 and c.X.shape[1] < 4 and not c.options)
    case = next(c for c in small if c.mean.std() > 0.9)
    assert row_truths.judge(case, lam=lam).is_wrong and not row_truths.judge(case).is_wrong


@pytest.mark.slow
def test_few_analyses_of_times_and_of_labels_are_wrong_or_warn():
    verdicts = [coupled_truths.judge(seed, cv=5)[1] for seed in range(12)]
    assert sum(verdict.is_wrong or bool(verdict.warnings) for verdict in verdicts) <= 2
    assert any(coupled_truths.judge(seed, lam=1e3)[1].is_wrong for seed in range(4))
