"""Results as a table for the terminal."""

import textwrap
from collections.abc import Sequence

from gofcore.answers.queries import Query
from gofcore.core.formatting import aligned, format_p, shortened
from gofcore.core.observations import Observations
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import ALPHA, has_checks
from gofcore.report.blocks import wrapped
from gofcore.report.comparing import QUESTIONS_SHOWN, answer_warnings, compare_answers, shared_notes
from gofcore.report.findings import Finding, by_group, named_remarks, named_warnings, with_kernel
from gofcore.report.text.advice import advice_for
from gofcore.report.text.check_words import describe_refits, describe_worst, format_checks
from gofcore.report.text.estimates import (
    caveats,
    coefficient_lines,
    format_aic,
    format_intervals,
    format_parameters,
)
from gofcore.report.text.group_words import group_name, group_word
from gofcore.report.text.model_names import short_labels
from gofcore.report.text.pasting import FLAGS, advice_lines, for_whom
from gofcore.report.text.period_words import period_block, to_show_by_period
from gofcore.report.text.printed import describe_independence, size_sentences
from gofcore.report.text.wording import BINNED_NOTE, describe_predictions

_DETAILED, _SIZES_SHOWN, _TERMS_SHOWN, _CHECKS_SHOWN = 12, 30, 8, 3
_ROWS_LISTED = 10  # more are only counted, in the sample's warning
_WIDTH = 96
Named = list[tuple[str, ResultRecord]]


def _where(name: str, result: ResultRecord) -> str:
    return name if result.group is None else f"{name} in {group_name(result.sample, result.group)}"


def _table(named: Named) -> list[str]:
    results = [result for _, result in named]
    checked = any(map(has_checks, results))
    robust = " ± robust s.e." * any(r.fit.robust for r in results)
    return aligned(
        {
            group_word(results[0].sample, results[0].group): [r.group or "" for r in results],
            "family": [name for name, _ in named],
            "kernel": [r.kernel for r in results],
            "status": [r.status for r in results],
            "AIC": [format_aic(r.fit, 2) for r in results],
            "statistic": ["" if r.statistic is None else f"{r.statistic:.6g}" for r in results],
            "calibration": [r.calibration if r.status == "ok" else "" for r in results],
            "p_value": [format_p(r.p_value) for r in results],
            "p_any": [format_p(r.p_any) * checked for r in results],
            "p_holm": [format_p(r.p_holm) for r in results],
            "p_multiplier": [format_p(r.p_multiplier) for r in results],
            f"parameters{robust}": [", ".join(format_parameters(r.fit)) for r in results],
        }
    )


def _remarks(sample: Observations, named: Named) -> list[str]:
    remarks = [f"{_where(name, r)}: {r.message}" for name, r in named if r.message]
    placed = [(_where(name, r), r) for name, r in named]
    remarks += [f"Warning: {warning}" for warning in named_warnings(placed)]
    remarks += named_remarks(placed, lambda result: [describe_independence(result)])
    failures = ((_where(name, r), describe_refits(r)) for name, r in named)
    remarks += [f"{where}: {failed}." for where, failed in failures if failed]
    if len(sample.dropped_rows) <= _ROWS_LISTED:
        remarks += [
            f"Left out {sample.row_word} {number}: {reason}"
            for number, reason in zip(sample.dropped_rows, sample.dropped_reasons, strict=True)
        ]
    remarks += [caveat for _, r in named for caveat in caveats(r.fit)]
    remarks += [BINNED_NOTE] * any(r.binned for _, r in named)
    if len({r.kernel for _, r in named}) > 1:
        remarks.append(
            "Do not pick the smallest p-value over kernels; --kernel adaptive does so validly."
        )
    if any(has_checks(r) for _, r in named):
        both = "p_value checks the law alone; p_any also checks the covariates, and decides."
        remarks += [both] * any(r.p_value is not None for _, r in named)
        closing = "A small p_any is evidence against a model"
    else:
        closing = "A small p_value is evidence against a family"
    return [*dict.fromkeys(remarks), f"{closing}; a large one does not prove it right."]


def _details(named: Named) -> list[str]:
    fitted = [(name, r) for name, r in named if r.fit.status == "ok"]
    lines, simple = [], []
    for name, result in fitted[:_DETAILED]:
        intervals = format_intervals(result.fit)
        predicted = not result.fit.is_estimated
        if not (has_checks(result) or result.fit.coefficients or predicted):
            simple += [f"  {_where(name, result)}: {intervals}"] * bool(intervals)
            continue
        own = [f"95% CI: {intervals}"] * bool(intervals)
        own += coefficient_lines(result.fit, _TERMS_SHOWN)
        own += [f"checks: {format_checks(result, _CHECKS_SHOWN)}"] * has_checks(result)
        periods = period_block(result.fit, to_show_by_period(result))
        own += [*aligned(periods.table), *wrapped(*periods.lines)]
        if predicted:
            own += [describe_worst(result, result.sample, result.fit)] if result.rejected() else []
            own += describe_predictions(result.fit)
        heading = _where(name if predicted else shortened(result.fit.label, 160), result)
        lines += ["", heading, *(f"  {line}" for line in own)]
    lines += ["", "95% confidence intervals", *simple] if simple else []
    cut = len(fitted) > _DETAILED or any(len(r.fit.coefficients) > _TERMS_SHOWN for _, r in fitted)
    return lines + ["", "--json gives all estimates, intervals and checks."] * cut


def _sizes(named: Named) -> list[str]:
    """Where the misfit lies is said for the first few models only."""
    sized, lines = [(name, r) for name, r in named if r.size], []
    for at, (name, result) in enumerate(sized[:_SIZES_SHOWN]):
        sentences = size_sentences(result)[: None if at < _DETAILED else 1]
        text = " ".join([f"{_where(name, result)}:", *sentences])
        lines += textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")
    lines += ["  --json has the others."] * (len(sized) > _SIZES_SHOWN)
    return ["", "How much the misfit matters", *lines] if lines else []


def _primary(results: Sequence[ResultRecord]) -> Named:
    named = zip(short_labels([result.fit for result in results]), results, strict=True)
    return [(name, r) for name, r in named if r.kernel == results[0].kernel]


def next_steps(results: Sequence[ResultRecord]) -> list[str]:
    """This fits other models, so it is printed after all else."""
    lines, searched = [], False
    for advice in advice_for(_primary(results)):
        whom = for_whom(advice, results)
        lines += ["", f"Next step{whom}, as {advice.label} is rejected at {ALPHA:g}"]
        lines += [f"  {line}" for line in advice_lines(advice, FLAGS, _WIDTH, caution=not searched)]
        searched |= bool(advice.settings)
    return lines


def answer_lines(findings: list[Finding], queries: Sequence[Query]) -> list[str]:
    primary = with_kernel(findings)
    names = short_labels([finding.result.fit for finding in primary])
    named = [finding._replace(name=name) for finding, name in zip(primary, names, strict=True)]
    lines, warnings = [], []
    for group, found in by_group(named).items():
        where = "" if group is None else f", in {group_name(found[0].result.sample, group)}"
        comparisons = compare_answers(found, queries, ALPHA)
        for comparison in comparisons:
            rows = [*comparison.rows, *comparison.others]
            table = {
                "model": [row.name for row in rows],
                "verdict": [row.verdict for row in rows],
                "estimate": [row.estimate for row in rows],
                f"{comparison.level} interval": [row.interval for row in rows],
                "": ["extrapolated" * row.answer.extrapolated for row in rows],
            }
            texts = (comparison.sentence, *shared_notes(rows))
            words = [line for text in texts for line in textwrap.wrap(text, _WIDTH)]
            lines += ["", comparison.heading + where, *(f"  {x}" for x in aligned(table) + words)]
        warnings += answer_warnings(found, comparisons, ALPHA)
    warnings += ["--json has the answers to all questions."] * (len(queries) > QUESTIONS_SHOWN)
    for warning in dict.fromkeys(warnings):
        lines += ["", *textwrap.wrap(warning, _WIDTH)]
    return lines


def results_table(sample: Observations, results: Sequence[ResultRecord]) -> str:
    named = list(zip(short_labels([result.fit for result in results]), results, strict=True))
    primary = _primary(results)
    return "\n".join(
        [
            f"{sample.source}: {sample.describe()}",
            *sample.notes,
            "",
            *_table(named),
            "",
            *_remarks(sample, named),
            *_sizes(primary),
            *_details(primary),
        ]
    )
