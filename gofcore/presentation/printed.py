"""A result as Python prints it."""

import textwrap
from typing import Any

from gofcore.estimation.fit_record import Fit
from gofcore.presentation.advice import Advice
from gofcore.presentation.checks import (
    describe_failed_refits,
    describe_worst,
    format_checks,
    has_checks,
)
from gofcore.presentation.estimates import (
    caveats,
    coefficient_lines,
    format_intervals,
    format_parameters,
)
from gofcore.presentation.model_names import shortened
from gofcore.presentation.pasting import PYTHON, advice_lines
from gofcore.presentation.predicted_risks import describe_predictions
from gofcore.presentation.wording import format_p, is_predictions

_TERMS_SHOWN, _CHECKS_SHOWN = 12, 3
_MARGIN, _WIDTH = 11, 86


def _block(title: str, *lines: str) -> list[str]:
    shown = filter(None, lines)
    return [f"  {'' if at else title:{_MARGIN}}{line}" for at, line in enumerate(shown)]


def _fit_lines(fit: Fit) -> list[str]:
    if fit.status != "ok" or fit.aic is None:
        return []
    likelihood = f"log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.3f}"
    return [
        *_block("fit", ", ".join(format_parameters(fit)), likelihood),
        *_block("effects", *coefficient_lines(fit, _TERMS_SHOWN)),
    ]


def _test_lines(outcome: Any) -> list[str]:
    p_holm = outcome.p_holm
    if outcome.status != "ok":
        return [f"  {outcome.status}: {outcome.message}"]
    holm = "" if p_holm is None else f", Holm-adjusted {format_p(p_holm)}"
    several = has_checks(outcome)
    how = f"calibration {outcome.calibration}"
    lines = _block(
        "statistic", f"{outcome.statistic:.6g} (kernel {outcome.kernel}, score {outcome.score})"
    )
    lines += _block(
        "p-value",
        format_p(outcome.p_value)
        + (f" for the law alone ({how})" if several else f" ({how}){holm}"),
        f"{format_p(outcome.p_multiplier)} by the paper's bootstrap",
    )
    if several:
        count = len(outcome.check_p_values)
        lines += _block("checks", format_checks(outcome, _CHECKS_SHOWN))
        lines += _block(
            "p_any", f"{format_p(outcome.p_any)} over all {count} checks{holm}; this one decides"
        )
    subject = "model" if several or is_predictions(outcome.fit) else "family"
    return [
        *lines,
        f"  A small p-value speaks against the {subject}; a large one does not prove it right.",
    ]


def describe_test(result: Any, advice: Advice | None) -> str:
    """`result` is a Result, which a later layer defines."""
    sample, fit, group = result.sample, result.fit, result.group
    where = "" if group is None else f", group {group}"
    lines = [
        f"Goodness of fit: {shortened(fit.label, 160)}{where}",
        *_block("data", sample.describe()),
        *_fit_lines(fit),
        *_test_lines(result),
        *_block("95% CI", format_intervals(fit)),
        *_block("note", *caveats(fit), describe_failed_refits(result)),
        *(f"  warning: {warning}" for warning in result.warnings),
    ]
    if is_predictions(fit) and fit.status == "ok":
        said = [describe_worst(result, sample, fit)] if result.rejected() else []
        said = [*said, *describe_predictions(result)]
        lines += _block(
            "in words", *(part for line in said for part in textwrap.wrap(line, _WIDTH))
        )
    if advice:
        lines += _block("next step", *advice_lines(advice, PYTHON, _WIDTH))
    return "\n".join(lines)
