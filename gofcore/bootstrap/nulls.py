"""The ways to a null distribution. Each is declared once, in NULLS.

Formula: docs/method.md, "Calibrations".
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gofcore.bootstrap.comparisons import (
    Comparison,
    against_distributions,
    against_draws,
    any_against_draws,
)
from gofcore.bootstrap.multiplier_bootstrap import Progress, check_draws, multiplier_draws
from gofcore.bootstrap.multipliers import MultiplierStream, stream_for
from gofcore.bootstrap.null_distribution import NullDistribution, check_distributions
from gofcore.bootstrap.outcome import Outcome
from gofcore.bootstrap.parametric_bootstrap import LEAST_PLAIN_P, bar_after, refit_blocks
from gofcore.core.records import Floats
from gofcore.gram.build import Gram

ALWAYS_DRAWN = ("multiplier", "refit")  # from all rows, however large the sample
MOST_REFIT_SUBJECTS = 2_000_000  # a count is drawn as that many rows, which must fit in memory
NOTABLE_FAILURES = 0.05  # of the refits; if more fail, there is a warning


@dataclass(frozen=True)
class PendingTest:
    """Statistics that await their p-values. `outcome` has the settings."""

    gram: Gram
    outcome: Outcome
    threads: int
    route: str | None
    progress: Progress | None
    may_stop_early: bool = False

    @property
    def observed(self) -> Floats:
        """The statistic of each of the kernel's parts. A semiparametric model has none."""
        return np.empty(0) if self.gram.observed is None else self.gram.observed

    @property
    def shares(self) -> Floats:
        return np.array(self.gram.shares)

    @property
    def unit(self) -> float:
        """Of the statistic of `law`. That of several parts is a p-value, and has none."""
        forms = self.gram.forms
        return np.exp(forms.log_unit) if forms and len(self.shares) == 1 else 1.0

    @cached_property
    def stream(self) -> MultiplierStream:
        return stream_for(self.gram.units, self.outcome.multipliers, self.outcome.seed)

    def law_draws(self, leverage: bool) -> Floats:
        if self.gram.factored is None:
            return np.empty((0, self.outcome.draws))
        return multiplier_draws(
            self.gram.factored,
            self.stream,
            self.outcome.draws,
            leverage=leverage,
            threads=self.threads,
            route=self.route,
            progress=self.progress,
        )

    @cached_property
    def plain_draws(self) -> Floats:
        return self.law_draws(leverage=False)

    @cached_property
    def by_plain_multipliers(self) -> Comparison:
        """The paper's test of the distribution, which is reported beside any other."""
        if (binned := self.gram.binned) is None:
            return against_draws(self.observed, self.plain_draws, self.shares)
        limit = NullDistribution(binned, binned.plain)
        if len(self.shares) > 1:
            return against_distributions(
                self.observed, limit.parts, limit.joint_values(), self.shares
            )
        (part,), (statistic,), (values,) = limit.parts, self.observed, limit.joint_values()
        # The values lack what varies within the bins, which is twice the offset on average.
        return Comparison(float(statistic), part.sf(statistic), values + 2 * part.offset)

    def with_checks(self) -> tuple[Floats, Floats]:
        """The statistics and shares of the kernel's parts, and then of the other checks."""
        checks = self.gram.checks
        assert checks is not None
        shares = np.append(checks.law_share * self.shares, checks.shares)
        return np.append(self.observed, checks.observed), shares


@dataclass(frozen=True)
class Calibrated:
    """`every` is over the parts and the checks; the least of `grades` is the most extreme.
    `fields` are the calibration's own in the `Outcome`."""

    law: Comparison | None
    every: Comparison | None = None
    grades: Floats | None = None
    fields: dict[str, Any] = field(default_factory=dict)


def _from_draws(test: PendingTest, draws: Floats) -> Calibrated:
    parts = len(test.shares)
    law = against_draws(test.observed, draws[:parts], test.shares) if parts else None
    if test.gram.checks is None:
        return Calibrated(law)
    observed, shares = test.with_checks()
    return Calibrated(law, *any_against_draws(observed, draws, shares))


def _by_multipliers(test: PendingTest, leverage: bool) -> Calibrated:
    if binned := test.gram.binned:
        assert leverage and binned.adjusted, "this Gram has no rows to draw from"
        return _by_limit(test, NullDistribution(binned, binned.adjusted))
    draws = test.law_draws(leverage=True) if leverage else test.plain_draws
    if test.gram.checks:
        others = check_draws(test.gram, test.stream, test.outcome.draws, leverage)
        draws = np.vstack([draws, others])
    return _from_draws(test, draws)


def _is_plain(test: PendingTest, draws: Floats, made: int, bar: float) -> bool:
    """Failed refits need all draws, as their share decides whether there is a p-value."""
    if made - draws.shape[1] > NOTABLE_FAILURES * made:
        return False
    found = _from_draws(test, draws)
    assert found.law is not None
    return (found.every or found.law).p_value >= bar and found.law.p_value >= LEAST_PLAIN_P


def _by_refits(test: PendingTest) -> Calibrated:
    asked, blocks, made = test.outcome, [], 0
    for now, block in refit_blocks(test.gram, asked.draws, asked.seed):
        blocks.append(block)
        bar, made = bar_after(made, now), now
        if test.may_stop_early and bar and _is_plain(test, np.hstack(blocks), made, bar):
            break
        if test.progress:
            test.progress(made, asked.draws)
    draws = np.hstack(blocks)
    fields = {"refits": made, "failed_refits": made - draws.shape[1]}
    return replace(_from_draws(test, draws), fields=fields)


def _law_by_model(test: PendingTest, null: NullDistribution) -> Calibrated:
    if len(test.shares) > 1:
        return Calibrated(
            against_distributions(test.observed, null.parts, null.joint_values(), test.shares)
        )
    (part,), drawn = null.parts, test.by_plain_multipliers
    fields = {
        "null_weights": part.weights[part.weights > 0][::-1] * test.unit,
        "null_offset": float(part.offset * test.unit),
    }
    return Calibrated(replace(drawn, p_value=part.sf(drawn.statistic)), fields=fields)


def _by_model(test: PendingTest) -> Calibrated:
    if (forms := test.gram.forms) is None:
        return _by_limit(test, None)
    assert test.gram.model is not None, "this Gram was built for refits alone"
    return _by_limit(test, NullDistribution(forms, test.gram.model))


def _by_limit(test: PendingTest, null: NullDistribution | None) -> Calibrated:
    gram = test.gram
    found = _law_by_model(test, null) if null else Calibrated(None)
    if gram.checks is None:
        return found
    distributions, joint = (
        null.with_checks(gram.checks) if null else check_distributions(gram.checks)[:2]
    )
    observed, shares = test.with_checks()
    every = against_distributions(observed, distributions, joint, shares)
    return replace(found, every=every, grades=np.log(every.part_p_values))


def _dependence(gram: Gram) -> str:
    if gram.status == "ok" and gram.units.is_dependent:
        return "with clusters or weights, the model does not say how the rows vary together"
    return ""


def _why_no_model(gram: Gram) -> str:
    if gram.has_model:
        return ""
    if not gram.has_distribution:
        return _dependence(gram) or "the model implies no covariance for its checks"
    return _dependence(gram) or "it would need each subject's schedule of inspections"


def _why_no_refit(gram: Gram) -> str:
    if not gram.has_distribution:
        return "the model has no law to draw new samples from"
    if gram.status == "ok" and round(gram.units.case_weight.sum()) > MOST_REFIT_SUBJECTS:
        return f"it draws each subject, and there are more than {MOST_REFIT_SUBJECTS:,}"
    return _dependence(gram)


@dataclass(frozen=True)
class Calibration:
    """`why_unavailable` says why it does not exist for some data, or is empty."""

    words: str
    run: Callable[[PendingTest], Calibrated]
    why_unavailable: Callable[[Gram], str] = lambda gram: ""


NULLS = {
    "model": Calibration(
        "the weighted chi-square law implied by the fitted model", _by_model, _why_no_model
    ),
    "leverage": Calibration(
        "a leverage-adjusted multiplier bootstrap", partial(_by_multipliers, leverage=True)
    ),
    "multiplier": Calibration("the multiplier bootstrap", partial(_by_multipliers, leverage=False)),
    "refit": Calibration("a parametric bootstrap that refits the model", _by_refits, _why_no_refit),
}
