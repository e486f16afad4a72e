"""All that is said of one result. The terminal, the notebook and the page only lay it out."""

from functools import cached_property

from gofcore.core.formatting import format_p, format_p_is, shortened
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import ALPHA, adequacy, has_checks, ranked_checks, verdict
from gofcore.report.blocks import Block
from gofcore.report.text.assumption_words import assumption_notes, assumption_rows
from gofcore.report.text.check_words import (
    describe_predictions,
    describe_refits,
    describe_worst,
    format_checks,
    meaning,
)
from gofcore.report.text.estimates import Estimates
from gofcore.report.text.group_words import group_name, group_word
from gofcore.report.text.influence_words import describe_influence
from gofcore.report.text.model_names import full_label
from gofcore.report.text.period_words import period_block, to_show_by_period
from gofcore.report.text.size_words import describe_box, describe_size, size_cell

_CHECKS_IN_BRIEF = 3


class ResultView:
    """A result at the level `alpha`, as the cells of tables and as lists of sentences. Whatever
    does not apply is empty, so a layout need not ask what kind of model it has. A sentence added
    to a list shows in every layout. What takes a pass over the rows waits until it is read."""

    def __init__(self, result: ResultRecord, name: str = "", alpha: float = ALPHA) -> None:
        fit, sample, understated = result.fit, result.sample, result.understated(alpha)
        self._result = result

        # What was tested.
        self.name, self.full_label = name, full_label(fit)
        self.label = shortened(fit.label, 160)
        self.group, self.group_word = result.group, group_word(sample, result.group)
        self.group_name = group_name(sample, result.group)
        self.is_fitted = fit.status == "ok"
        self.estimates = Estimates(fit, result.focus)

        # The test.
        self.status, self.is_tested = result.status, result.status == "ok"
        self.verdict = verdict(result, result.p_holm, alpha)
        self.is_rejected = result.rejected(alpha)
        self.kernel, self.score = result.kernel, result.score
        self.calibration = result.calibration if self.is_tested else ""
        self.is_in_normal_limit = result.binned
        self.statistic = "" if result.statistic is None else f"{result.statistic:.6g}"
        self.p_value, self.p_any = format_p(result.p_value, alpha), format_p(result.p_any, alpha)
        self.p_holm = format_p(result.p_holm, alpha)
        self.p_multiplier = format_p(result.p_multiplier, alpha)

        # The checks, the worst first. Empty where `p_value` is the only one.
        self.checks = dict(ranked_checks(result)) if has_checks(result) else {}
        self.checks_in_brief = format_checks(result, _CHECKS_IN_BRIEF) if self.checks else ""
        self.assumptions = assumption_rows(result, alpha)
        self.assumption_notes = assumption_notes(result, alpha)
        self.worst_check = result.worst_check or ""
        self.subject = "family" if fit.is_estimated and not self.checks else "model"

        # The misfit.
        self.size_cell = size_cell(result.size, result.tolerance)
        self.adequacy = adequacy(result.size, result.tolerance, understated) or ""
        in_words = describe_size(result.size, self.is_rejected, result.tolerance, understated)
        self.size = [in_words] if in_words else []
        self._is_clear = self.is_rejected or bool(result.size and result.size.low > 0)
        self.time_varying = to_show_by_period(result, alpha)

        # Remarks.
        self.message = result.message  # why there is no test, or else the fit's own note
        self.notes = describe_refits(result)  # clauses, with no full stop
        self.truncation = _describe_independence(result)
        self.warnings = list(result.warnings)
        self.predictions: list[str] = []
        if self.is_fitted and not fit.is_estimated:
            self.predictions = describe_predictions(fit)
            if self.is_rejected:
                self.predictions.insert(0, describe_worst(result, sample, fit))

    @cached_property
    def data(self) -> str:
        return self._result.sample.describe()

    @cached_property
    def n(self) -> str:
        return f"{self._result.n:,}"

    @cached_property
    def largest_gap(self) -> str:
        return describe_box(self._result.worst_box, self._result.size, self._result.sample)

    @cached_property
    def check_meanings(self) -> dict[str, str]:
        return {name: meaning(name, self._result.sample, self._result.fit) for name in self.checks}

    @cached_property
    def periods(self) -> Block:
        """The hazard ratios of the `time_varying` covariates, which take another fit."""
        return period_block(self._result.fit, self.time_varying)

    @cached_property
    def influence(self) -> list[str]:
        """The rows that move the effects most, which takes a few more fits."""
        return describe_influence(self._result.fit)

    @property
    def assumptions_in_brief(self) -> list[str]:
        """Their p-values, and then how to read them."""
        listed = ", ".join(row.in_brief for row in self.assumptions)
        return [listed, *self.assumption_notes] if listed else self.assumption_notes

    @property
    def misfit_in_brief(self) -> list[str]:
        """How much the misfit matters; and where it lies, unless nothing speaks of any."""
        return [*self.size, self.largest_gap] if self.size and self._is_clear else self.size


def _describe_independence(result: ResultRecord) -> list[str]:
    """Unless a warning says it."""
    if not (found := result.dependence) or found.warning:
        return []
    if found.p_value is None:
        return [found.message]
    evidence = "No clear sign" if found.p_value > ALPHA else "A weak sign"
    return [
        f"{evidence} that the time depends on its truncation limits "
        f"(independence, {format_p_is(found.p_value)}). {found.message}".strip()
    ]
