"""A finished test, as the API, the command line and the reports present it."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from gofcore.advice.next_step import Advice, Tested, advise_groups, in_view_of
from gofcore.advice.pasting import PYTHON, advice_lines, for_whom
from gofcore.blocks import WIDTH, Block, as_html, as_text
from gofcore.confidence import Estimate
from gofcore.contract.aspects import Aspect
from gofcore.fitted.fit_record import Fit
from gofcore.formatting import shortened
from gofcore.independence.dependence import Dependence
from gofcore.inference.holm import holm
from gofcore.inference.outcome import Check, Outcome
from gofcore.observations import Observations
from gofcore.progress import report_share, working_on
from gofcore.provenance import is_tie_warning
from gofcore.text.check_words import understated_failures
from gofcore.text.group_words import group_word
from gofcore.text.period_words import to_show_by_period
from gofcore.text.printed import group_table, result_blocks, result_heading
from gofcore.text.size_words import adequacy
from gofcore.text.wording import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALPHA = 0.05  # where no level is given, as in printed results
_ON_PRINTING = "print() this result, or read its `advice`: that fits a few richer models."
_ON_PRINTING_PERIODS = "print() this result, for more on the effect that changes with time."
_ON_PRINTING_GROUPS = f"At level {ALPHA}. print() these for details, or pick a group by its label."
RECORD_FIELDS = (
    *("dataset", "group", "design", "n", "family", "status", "message", "params", "loglik", "aic"),
    *("kernel", "score", "statistic", "calibration", "p_value", "p_multiplier", "p_holm"),
    *("events", "censored", "fixed", "standard_errors", "coefficients", "coefficient_errors"),
    *("bandwidth", "warnings", "p_any", "checks", "model", "intervals", "failed_refits"),
    *("observed_to_expected", "left_censored", "refits"),
    *("size", "size_low", "size_high", "sizes", "tolerance", "adequacy", "p_independence"),
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Outcome):
    """An outcome with its sample and fit. `warnings` gathers those of all three."""

    sample: Observations
    fit: Fit
    group: str | None = None
    p_holm: float | None = None
    dependence: Dependence | None = None
    # What the user asked for.
    tolerance: float | None = None
    wants_advice: bool = True
    asked_calibration: str = "auto"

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
        return self.sample.n

    def record(self, dataset: str | None = None) -> dict[str, Any]:
        """The fields of `gofcore test --json` and of summary.csv."""
        given: dict[str, Any] = {
            **dict(zip(("size", "size_low", "size_high"), self.size or [None] * 3, strict=True)),
            "dataset": self.sample.source if dataset is None else dataset,
            "checks": self.check_p_values,
            "p_independence": self.dependence and self.dependence.p_value,
            "model": self.fit.label,
            "intervals": self.fit.intervals(),
            "left_censored": self.sample.n_left_censored,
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

    @cached_property
    def advice(self) -> Advice | None:
        """If rejected at 0.05: what failed, and as `model` the least change that mends it."""
        return next(iter(advice_for([(self.fit.label, self)])), None)

    def _instant_blocks(self) -> list[Block]:
        has_advice = self.wants_advice and self.rejected() and self.fit.predicted is None
        blocks = result_blocks(self)
        if to_show_by_period(self):
            blocks.append(Block("by period", [_ON_PRINTING_PERIODS]))
        if has_advice:
            blocks.append(Block("next step", [_ON_PRINTING]))
        return blocks

    def __repr__(self) -> str:
        return as_text(result_heading(self), self._instant_blocks())

    def _repr_html_(self) -> str:
        return as_html(result_heading(self), self._instant_blocks())

    def __str__(self) -> str:
        advice = advice_lines(self.advice, PYTHON, WIDTH) if self.advice else []
        blocks = result_blocks(self, by_period=True)
        return as_text(result_heading(self), [*blocks, Block("next step", advice)])

    def plot(self, alpha: float = ALPHA, *, details: bool = False) -> "Figure":
        """The fit over the nonparametric estimate, the misfit, the null distribution, and the
        residuals along the three covariates where they stray most. `details` adds the other
        covariates, the probability plot and the hazard."""
        from gofcore.plots.overview import plot_test

        return plot_test(self.sample, self.fit, self, alpha, details)


class GroupResults(tuple[Result, ...]):
    """One result per group, in the order of their labels. Index by position or by label."""

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> Result: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[Result, ...]: ...

    def __getitem__(self, key: SupportsIndex | str | slice) -> Result | tuple[Result, ...]:
        by_label = {result.group: result for result in self}
        if isinstance(key, str):
            return by_label[key]
        cure = f"For the group labelled {key}, write results[{str(key)!r}]."
        try:
            found = super().__getitem__(key)
        except IndexError:
            hint = f" {cure}" if str(key) in by_label else ""
            raise IndexError(f"Positions run from 0 to {len(self) - 1}.{hint}") from None
        if isinstance(found, Result) and by_label.get(str(key), found) is not found:
            message = f"results[{key}] counts by position, and is group {found.group!r}. {cure}"
            warnings.warn(message, stacklevel=2)
        return found

    def _overview(self) -> tuple[str, list[Block]]:
        heading = ""
        if first := next(iter(self), None):
            parts = group_word(first.sample, first.group)
            heading = f"Goodness of fit by {parts}: {shortened(first.fit.label, 160)}"
        return heading, [Block("", [_ON_PRINTING_GROUPS], group_table(self, ALPHA))]

    def __repr__(self) -> str:
        return as_text(*self._overview())

    def _repr_html_(self) -> str:
        return as_html(*self._overview())

    def __str__(self) -> str:
        parts = [
            as_text(result_heading(result), result_blocks(result, by_period=True))
            for result in self
        ]
        for each in self.advice:
            heading = f"Next step{for_whom(each, self)}"
            parts.append(as_text(heading, [Block("", advice_lines(each, PYTHON, WIDTH))]))
        return "\n\n".join(parts)

    @cached_property
    def advice(self) -> tuple[Advice, ...]:
        """If any is rejected at 0.05: one model for all groups, and if that will not do, models
        for a few of them."""
        return advice_for([(result.fit.label, result) for result in self])


def search_advice(
    named: Sequence[tuple[str, Result]], alpha: float, calibration: str, threads: int = 1
) -> tuple[Advice, ...]:
    """For models tested with one kernel, each under its name and in all groups."""
    samples = {result.group: result.sample for _, result in reversed(named)}
    tested = [Tested(name, r.fit, r, r.rejected(alpha), r.group) for name, r in named]
    with working_on("looking for a better model"):
        return advise_groups(
            samples, tested, alpha, calibration=calibration, threads=threads, progress=report_share
        )


def advice_for(named: Sequence[tuple[str, Result]]) -> tuple[Advice, ...]:
    """As the results' user asked for it."""
    if not named or not (first := named[0][1]).wants_advice:
        return ()
    found = search_advice(named, ALPHA, first.asked_calibration)
    return tuple(in_view_of(advice, first.tolerance) for advice in found)


def minds_ties(fit: Fit) -> bool:
    """A law of counts expects them, and a Cox model has its rule for them."""
    return not (fit.discrete or fit.is_partial)


def gather_results(
    groups: dict[str | None, Observations],
    fits: Iterable[Fit],
    outcomes: Sequence[Outcome],
    dependences: Sequence[Dependence | None] = (),
    **asked: Any,
) -> list[Result]:
    """One family's and kernel's results, with Holm's adjustment if there are groups."""
    results = []
    adjusted = holm([outcome.p_any for outcome in outcomes])
    for (group, sample), fit, outcome, p_holm, dependence in zip(
        groups.items(), fits, outcomes, adjusted, dependences or [None] * len(groups), strict=True
    ):
        read = (text for text in sample.warnings if minds_ties(fit) or not is_tie_warning(text))
        on_limits = [dependence.warning] if dependence and dependence.warning else []
        outcome = replace(outcome, warnings=(*read, *on_limits, *fit.warnings, *outcome.warnings))
        sample = sample.as_counts() if fit.discrete else sample
        fit = fit if fit.sample is not None else replace(fit, sample=sample)
        p_holm = None if group is None else p_holm
        own: dict[str, Any] = {"group": group, "p_holm": p_holm, "dependence": dependence}
        results.append(Result(**vars(outcome), sample=sample, fit=fit, **own, **asked))
    return results
