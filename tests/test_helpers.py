"""The shared check of coverage can fail."""

import pytest
from helpers import RNG, assert_coverage, power


def passes(*arguments):
    try:
        assert_coverage(*arguments)
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize(
    "arguments", [(6, 6, 0.9), (21, 21, 0.95), (0, 12, 0, 0.1), (76, 80, 0.92, 0.98)]
)
def test_too_few_trials_for_either_end_are_refused_whatever_the_hits(arguments):
    with pytest.raises(ValueError, match="too few"):
        assert_coverage(*arguments)


@pytest.mark.parametrize(("trials", "claimed"), [(22, 0.95), (30, 0.9), (36, 0.85)])
def test_the_stated_sizes_pass_a_true_claim_and_fail_a_false_one(trials, claimed):
    assert passes(round(claimed * trials), trials, claimed)
    assert passes(round((1 - claimed) * trials), trials, 0, 1 - claimed)
    verdicts = [passes(hits, trials, claimed) for hits in range(trials + 1)]
    assert verdicts == [passes(trials - hits, trials, 0, 1 - claimed) for hits in range(trials + 1)]
    failed = [not verdicts[hits] for hits in RNG(0).binomial(trials, claimed - 0.3, 10_000)]
    assert sum(failed) / 10_000 == pytest.approx(power(trials, claimed), abs=0.02)
