"""The record of a finished test, which advice and reports start from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gofcore.bootstrap.holm import holm
from gofcore.bootstrap.outcome import Check, Outcome
from gofcore.core.confidence import Estimate
from gofcore.core.notes import TIES, code_of_note
from gofcore.core.observations import Observations
from gofcore.core.subjects import joined_follow_up
from gofcore.diagnostics.independence.dependence import Dependence
from gofcore.diagnostics.verdicts import ALPHA, adequacy, assumptions, understated_failures, verdict
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import CHECKS, Aspect

RECORD_FIELDS = (
    *("dataset", "group", "design", "n", "family", "status", "message", "params", "loglik", "aic"),
    *("kernel", "score", "statistic", "calibration", "p_value", "p_multiplier", "p_holm"),
    *("events", "censored", "fixed", "standard_errors", "coefficients", "coefficient_errors"),
    *("bandwidth", "warnings", "p_any", "checks", "model", "intervals", "failed_refits"),
    *("observed_to_expected", "left_censored", "refits"),
    *("size", "size_low", "size_high", "sizes", "tolerance", "adequacy", "p_independence"),
    *(f"p_{kind}" for kind in CHECKS),
    *("bic", "term_tests", "log_rank", "covariates", "dropped"),
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ResultRecord(Outcome):
    """An outcome with its sample and fit. `warnings` gathers those of all three."""

    sample: Observations
    fit: FitRecord
    group: str | None = None
    p_holm: float | None = None
    dependence: Dependence | None = None
    # What the user asked for.
    tolerance: float | None = None
    focus: str | None = None
    wants_advice: bool = True
    asked_calibration: str = "auto"

    @property
    def assumptions(self) -> dict[str, Check]:
        """For each of `time`, `form` and `interaction` that applies, one p-value over that kind's
        checks. Its `statistic` is the least of their p-values. `p_any` decides the verdict."""
        return assumptions(self, self.sample)

    @property
    def independence(self) -> Check | None:
        """Whether the time depends on its truncation limits, given the model's terms. It is no
        part of `p_any`. None if no limit varies, or if `dependence.message` says why not."""
        found = self.dependence
        if not found or found.p_value is None or found.statistic is None:
            return None
        return Check(found.p_value, found.statistic)

    @property
    def adequacy(self) -> str | None:
        """Whether the interval of `size` lies below `tolerance` ("adequate"), above it
        ("inadequate") or across it ("unclear"). None without a tolerance. A model with an
        `understated` flaw is never adequate."""
        return adequacy(self.size, self.tolerance, self.understated())

    def understated(self, alpha: float = ALPHA) -> list[Aspect]:
        """The failed checks of time and of interactions, whose flaws `size` understates. They are
        judged at 0.05, as the size is, or at `alpha` if that is larger."""
        alpha = max(alpha, ALPHA)
        return understated_failures(self, self.sample, alpha) if self.rejected(alpha) else []

    @property
    def family(self) -> str:
        return self.fit.family

    @property
    def observed_to_expected(self) -> Estimate | None:
        return self.fit.observed_to_expected

    @property
    def design(self) -> str:
        return self.sample.design

    @property
    def n(self) -> int:
        """The rows that were tested, in which a subject's split follow-up counts once."""
        joined = joined_follow_up(self.sample)
        return joined.sample.n if joined else self.sample.n

    def record(self, dataset: str | None = None) -> dict[str, Any]:
        """The fields of `gofcore test --json` and of summary.csv."""
        by_kind = {kind: check.p_value for kind, check in self.assumptions.items()}
        given: dict[str, Any] = {
            **{f"p_{kind}": by_kind.get(kind) for kind in CHECKS},
            "term_tests": {term: test._asdict() for term, test in self.fit.joint_tests.items()},
            "log_rank": self.fit.log_rank._asdict() if self.fit.log_rank else None,
            **dict(zip(("size", "size_low", "size_high"), self.size or [None] * 3, strict=True)),
            "dataset": self.sample.source if dataset is None else dataset,
            "checks": self.check_p_values,
            "p_independence": self.dependence.p_value if self.dependence else None,
            "model": self.fit.label,
            "intervals": self.fit.intervals(),
            "left_censored": self.sample.n_left_censored,
            "covariates": list(self.sample.levels),
            "dropped": len(self.sample.dropped_in_all_groups),
            "events": self.sample.n_events,
            "censored": self.sample.n_censored,
        }
        return {
            name: given[name]
            if name in given
            else getattr(self if hasattr(self, name) else self.fit, name)
            for name in RECORD_FIELDS
        }

    def rejected(self, alpha: float = ALPHA) -> bool:
        """By `p_any`, or with groups by `p_holm`. False if there is no p-value."""
        return verdict(self, self.p_holm, alpha) == "rejected"


def gather_results(
    groups: dict[str | None, Observations],
    fits: Iterable[FitRecord],
    outcomes: Sequence[Outcome],
    dependences: Sequence[Dependence | None] = (),
    **asked: Any,
) -> list[ResultRecord]:
    """One family's and kernel's results, with Holm's adjustment if there are groups."""
    results = []
    adjusted = holm([outcome.p_any for outcome in outcomes])
    for (group, sample), fit, outcome, p_holm, dependence in zip(
        groups.items(), fits, outcomes, adjusted, dependences or [None] * len(groups), strict=True
    ):
        read = sample.warnings
        if fit.allows_for_ties:
            read = tuple(text for text in read if code_of_note(text) != TIES)
        on_limits = [dependence.warning] if dependence and dependence.warning else []
        outcome = replace(outcome, warnings=(*read, *on_limits, *fit.warnings, *outcome.warnings))
        sample = sample.as_counts() if fit.discrete else sample
        fit = fit if fit.sample is not None else replace(fit, sample=sample)
        p_holm = None if group is None else p_holm
        own: dict[str, Any] = {"group": group, "p_holm": p_holm, "dependence": dependence}
        results.append(ResultRecord(**vars(outcome), sample=sample, fit=fit, **own, **asked))
    return results
