"""A result as Python shows it. A `result` here is a Result, which a later layer defines."""

from collections.abc import Sequence
from typing import Any

from gofcore.core.formatting import format_p, format_p_is, shortened
from gofcore.diagnostics.verdicts import has_checks, verdict
from gofcore.report.blocks import Block, wrapped
from gofcore.report.text.check_words import describe_refits, describe_worst, format_checks
from gofcore.report.text.estimates import (
    TERMS_SHOWN,
    caveats,
    coefficient_block,
    format_intervals,
    format_parameters,
    likelihood_line,
)
from gofcore.report.text.group_words import group_name, group_word
from gofcore.report.text.period_words import period_block, to_show_by_period
from gofcore.report.text.size_words import describe_box, describe_size, size_cell
from gofcore.report.text.wording import describe_predictions

_CHECKS_SHOWN = 3


def result_heading(result: Any) -> str:
    where = "" if result.group is None else f", {group_name(result.sample, result.group)}"
    return f"Goodness of fit: {shortened(result.fit.label, 160)}{where}"


def size_sentences(result: Any, alpha: float = 0.05) -> list[str]:
    """How much the misfit matters; and where it lies, unless nothing speaks of any."""
    if result.size is None:
        return []
    rejected = result.rejected(alpha)
    sentences = [describe_size(result.size, rejected, result.tolerance, result.understated(alpha))]
    if rejected or result.size.low > 0:
        sentences.append(describe_box(result.worst_box, result.size, result.sample))
    return sentences


def describe_independence(result: Any) -> str:
    """Unless a warning says it."""
    if not (found := result.dependence) or found.warning:
        return ""
    if found.p_value is None:
        return found.message
    evidence = "No clear sign" if found.p_value > 0.05 else "A weak sign"
    return (
        f"{evidence} that the time depends on its truncation limits "
        f"(independence, {format_p_is(found.p_value)}). {found.message}"
    ).strip()


def _test_blocks(result: Any) -> list[Block]:
    if result.status != "ok":
        return [Block("", [f"{result.status}: {result.message}"])]
    holm = "" if result.p_holm is None else f", Holm-adjusted {format_p(result.p_holm)}"
    several, how = has_checks(result), f"calibration {result.calibration}"
    how += ", in its normal limit" * (result.binned and result.calibration != "model")
    if result.p_value is None:  # the model leaves the law open
        blocks, holm = [], f" ({how}){holm}"
    else:
        law = format_p(result.p_value) + (
            f" for the law alone ({how})" if several else f" ({how}){holm}"
        )
        statistic = f"{result.statistic:.6g} (kernel {result.kernel}, score {result.score})"
        paper = f"{format_p(result.p_multiplier)} by the paper's bootstrap"
        paper += ", in its normal limit" * result.binned
        blocks = [Block("statistic", [statistic]), Block("p-value", [law, paper])]
    if several:
        number = len(result.check_p_values)
        over_all = format_p(result.p_any) + f" over all {number} checks" * (number > 1)
        blocks.append(Block("checks", [format_checks(result, _CHECKS_SHOWN)]))
        blocks.append(Block("p_any", [f"{over_all}{holm}; this one decides"]))
    subject = "model" if several or not result.fit.is_estimated else "family"
    caution = f"A small p-value speaks against the {subject}; a large one does not prove it right."
    return [*blocks, Block("", [caution])]


def result_blocks(result: Any, *, by_period: bool = False) -> list[Block]:
    """All that needs no further fit, and if asked the ratios `by_period`, which do."""
    sample, fit = result.sample, result.fit
    note = fit.message if result.status == "ok" else ""
    periods = period_block(fit, to_show_by_period(result) if by_period else [])
    blocks = [
        Block("data", [sample.describe()]),
        Block("fit", [", ".join(format_parameters(fit)), likelihood_line(fit)]),
        coefficient_block(fit, TERMS_SHOWN),
        *_test_blocks(result),
        Block("misfit", wrapped(*size_sentences(result))),
        periods._replace(lines=wrapped(*periods.lines)),
        Block("truncation", wrapped(describe_independence(result))),
        Block("95% CI", [format_intervals(fit)]),
        Block("note", [*wrapped(note), *caveats(fit), describe_refits(result)]),
        Block("", [f"warning: {warning}" for warning in result.warnings]),
    ]
    if not fit.is_estimated and fit.status == "ok":
        failed = [describe_worst(result, sample, fit)] if result.rejected() else []
        blocks.append(Block("in words", wrapped(*failed, *describe_predictions(fit))))
    return blocks


def group_table(results: Sequence[Any], alpha: float) -> dict[str, list[str]]:
    return {
        group_word(results[:1][0].sample, results[:1][0].group) if results else "group": [
            shortened(result.group, 40) for result in results
        ],
        "n": [f"{result.n:,}" for result in results],
        "verdict": [verdict(result, result.p_holm, alpha) for result in results],
        "p_any": [format_p(result.p_any) for result in results],
        "p_holm": [format_p(result.p_holm) for result in results],
        "size of misfit": [size_cell(result.size, result.tolerance) for result in results],
        "adequacy": [result.adequacy or "" for result in results],
        "warnings": [str(len(result.warnings) or "") for result in results],
    }
