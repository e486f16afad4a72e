"""`auto` stops refitting once the answer is plain, and never rejects more for it."""

import numpy as np
import pytest
from datasets import sample

import gofcore
from gofcore.bootstrap.parametric_bootstrap import LEAST_PLAIN_P, LOOKS, bar_after


def both(data, family):
    return [gofcore.gof_test(data, family, calibration=c, draws=399) for c in ("auto", "refit")]


def test_a_plain_answer_stops_early_with_the_first_of_the_same_draws():
    stopped = 0
    for seed in range(4):
        early, full = both(sample("right", 40, seed, covariates=True), "weibull")
        assert (early.calibration, full.refits) == ("refit", 399)
        np.testing.assert_array_equal(early.null_draws, full.null_draws[: len(early.null_draws)])
        if early.refits < 399:
            stopped += 1
            assert min(early.p_any, early.p_value) >= LEAST_PLAIN_P
            assert "plain after" in str(early)
    assert stopped


def test_a_small_p_value_comes_from_all_draws():
    early, full = both(sample("right", 40, covariates=True, shape=4), "exponential")
    assert early.refits == 399
    assert early.p_any == full.p_any < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("block", [1, 7, 100])
def test_the_rule_keeps_the_level_of_a_monte_carlo_test(block):
    """Under a true model, each draw exceeds the statistic with a chance that is uniform."""
    rng, trials, draws = np.random.default_rng(block), 20_000, 399
    exceeding = np.cumsum(rng.random((trials, draws)) < rng.random((trials, 1)), axis=1)
    so_far = (1 + exceeding) / (2 + np.arange(draws))
    final, stopped = so_far[:, -1].copy(), np.zeros(trials, bool)
    for made in range(block, draws, block):
        if bar := bar_after(made - block, made):
            now = ~stopped & (so_far[:, made - 1] >= bar)
            final[now], stopped = so_far[now, made - 1], stopped | now
    assert stopped.mean() > 0.85
    for level in (0.01, 0.05, 0.1, 0.2, 0.5):
        assert np.mean(final <= level) < level + 3 * np.sqrt(level / trials)
    assert np.mean(final <= 0.05) > 0.98 * np.mean(so_far[:, -1] <= 0.05)


def test_the_bar_only_falls():
    bars = [bar for _, bar in sorted(LOOKS)]
    assert bars == sorted(bars, reverse=True)
