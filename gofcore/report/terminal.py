"""The views of results, laid out side by side for the terminal."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from gofcore.answers.queries import Query
from gofcore.core.formatting import aligned
from gofcore.core.observations import Observations
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import ALPHA
from gofcore.report.blocks import wrapped
from gofcore.report.comparing import QUESTIONS_SHOWN, answer_warnings, compare_answers, shared_notes
from gofcore.report.findings import Finding, by_group, named_remarks, with_kernel
from gofcore.report.text.advice import advice_for
from gofcore.report.text.check_words import BINNED_NOTE
from gofcore.report.text.group_words import group_name
from gofcore.report.text.model_names import short_labels
from gofcore.report.text.own_rows import row_remarks
from gofcore.report.text.pasting import FLAGS, advice_lines, for_whom
from gofcore.report.view import ResultView

_DETAILED, _SIZES_SHOWN, _TERMS_SHOWN = 12, 30, 8
_ROWS_LISTED = 10  # more are only counted, in the sample's warning
_WIDTH = 96


def _in_group(name: str, group: str) -> str:
    return f"{name} in {group}" if group else name


def _table(labels: list[str], views: list[ResultView], with_n: bool) -> list[str]:
    has_checks = any(view.checks for view in views)
    robust = " ± robust s.e." if any(view.estimates.is_robust for view in views) else ""
    return aligned(
        {
            views[0].group_word: [view.group or "" for view in views],
            "family": labels,
            "n": [view.n for view in views] if with_n else [],
            "kernel": [view.kernel for view in views],
            "status": [view.status for view in views],
            "AIC": [view.estimates.aic(2) for view in views],
            "BIC": [view.estimates.bic(2) for view in views],
            "statistic": [view.statistic for view in views],
            "calibration": [view.calibration for view in views],
            "p_value": [view.p_value for view in views],
            "p_any": [view.p_any for view in views] if has_checks else [],
            "p_holm": [view.p_holm for view in views],
            "p_multiplier": [view.p_multiplier for view in views],
            f"parameters{robust}": [view.estimates.values for view in views],
        }
    )


class _Warned(NamedTuple):
    name: str
    is_fitted: bool
    warnings: list[str]


def _warnings(labels: list[str], views: list[ResultView]) -> list[str]:
    """One that a model has in all its groups goes by the model's name alone."""
    throughout: dict[str, list[str]] = {}
    for label, view in zip(labels, views, strict=True):
        throughout[label] = [w for w in throughout.get(label, view.warnings) if w in view.warnings]
    models, groups = [], []
    for label, view in zip(labels, views, strict=True):
        rest = [text for text in view.warnings if text not in throughout[label]]
        models.append(_Warned(label, view.is_fitted, throughout[label]))
        groups.append(_Warned(view.name, view.is_fitted, rest))
    return [text for each in (models, groups) for text in named_remarks(each, lambda w: w.warnings)]


def _remarks(
    sample: Observations, labels: list[str], views: list[ResultView], on_rows: list[str]
) -> list[str]:
    remarks = [f"{view.name}: {view.message}" for view in views if view.message]
    remarks += [f"Warning: {text}" for text in _warnings(labels, views)]
    remarks += named_remarks(views, lambda view: view.truncation)
    unfitted = [view for view in views if not view.is_fitted and view.estimates.log_rank]
    remarks += [f"{view.name}: {view.estimates.log_rank}" for view in unfitted]
    remarks += [f"{view.name}: {'; '.join(view.notes)}." for view in views if view.notes]
    remarks += on_rows
    if len(sample.dropped_rows) <= _ROWS_LISTED and not on_rows:
        remarks += [
            f"Left out {sample.row_word} {number}: {reason}"
            for number, reason in zip(sample.dropped_rows, sample.dropped_reasons, strict=True)
        ]
    remarks += [caveat for view in views for caveat in view.estimates.caveats]
    if any(view.is_in_normal_limit for view in views):
        remarks.append(BINNED_NOTE)
    if len({view.kernel for view in views}) > 1:
        remarks.append(
            "Do not pick the smallest p-value over kernels; --kernel adaptive does so validly."
        )
    deciding = "p_any" if any(view.checks for view in views) else "p_value"
    if deciding == "p_any" and any(view.p_value for view in views):
        remarks.append(
            "p_value checks the law alone; p_any also checks the covariates, and decides."
        )
    subject = "model" if any(view.subject == "model" for view in views) else "family"
    closing = f"A small {deciding} is evidence against a {subject}"
    return [*dict.fromkeys(remarks), f"{closing}; a large one does not prove it right."]


def _details(views: list[ResultView]) -> list[str]:
    """A model with nothing to show but its parameters' intervals gets one line, at the end."""
    fitted = [view for view in views if view.is_fitted]
    lines, one_liners = [], []
    for view in fitted[:_DETAILED]:
        intervals, effects = view.estimates.intervals, view.estimates.effects(_TERMS_SHOWN)
        own = [*aligned(effects.table), *effects.lines]
        if view.checks:
            own.append(f"checks: {view.checks_in_brief}")
        if said := view.assumptions_in_brief:
            own += wrapped(f"assumptions: {said[0]}", *said[1:])
        own += [*aligned(view.periods.table), *wrapped(*view.periods.lines), *view.predictions]
        if own:
            # Predictions have no formula to spell out, and their name tells their file.
            lines += ["", view.name if view.predictions else _in_group(view.label, view.group_name)]
            if intervals:
                lines.append(f"  95% CI: {intervals}")
            lines += [f"  {line}" for line in own]
        elif intervals:
            one_liners.append(f"  {view.name}: {intervals}")
    if one_liners:
        lines += ["", "95% confidence intervals", *one_liners]
    if len(fitted) > _DETAILED or any(len(v.estimates.coefficients) > _TERMS_SHOWN for v in fitted):
        lines += ["", "--json gives all estimates, intervals and checks."]
    return lines


def _sizes(views: list[ResultView]) -> list[str]:
    """Where the misfit lies is said for the first few models only."""
    sized, lines = [view for view in views if view.size], []
    for at, view in enumerate(sized[:_SIZES_SHOWN]):
        text = " ".join([f"{view.name}:", *(view.misfit_in_brief if at < _DETAILED else view.size)])
        lines += textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")
    if len(sized) > _SIZES_SHOWN:
        lines.append("  --json has the others.")
    return ["", "How much the misfit matters", *lines] if lines else []


def results_table(sample: Observations, results: Sequence[ResultRecord]) -> str:
    labels = short_labels([result.fit for result in results])
    views = [
        ResultView(result, _in_group(label, group_name(result.sample, result.group)))
        for label, result in zip(labels, results, strict=True)
    ]
    primary = [view for view in views if view.kernel == views[0].kernel]
    on_rows = row_remarks(sample, list(zip(labels, results, strict=True)))
    source = f"{sample.source}, with all covariates" if on_rows else sample.source
    lines = [f"{source}: {sample.describe()}", *sample.notes, ""]
    lines += [*_table(labels, views, with_n=bool(on_rows)), ""]
    lines += _remarks(sample, labels, views, on_rows)
    return "\n".join([*lines, *_sizes(primary), *_details(primary)])


def next_steps(results: Sequence[ResultRecord]) -> list[str]:
    """This fits other models, so it is printed after all else."""
    lines, searched = [], False
    named = zip(short_labels([result.fit for result in results]), results, strict=True)
    for advice in advice_for([(name, r) for name, r in named if r.kernel == results[0].kernel]):
        whom = for_whom(advice, results)
        lines += ["", f"Next step{whom}, as {advice.label} is rejected at {ALPHA:g}"]
        lines += [f"  {line}" for line in advice_lines(advice, FLAGS, _WIDTH, caution=not searched)]
        searched |= bool(advice.settings)
    return lines


def answer_lines(
    findings: list[Finding], queries: Sequence[Query], whole: Observations | None = None
) -> list[str]:
    primary = with_kernel(findings)
    names = short_labels([finding.result.fit for finding in primary])
    named = [finding._replace(name=name) for finding, name in zip(primary, names, strict=True)]
    lines, warnings = [], []
    for group, found in by_group(named).items():
        where = "" if group is None else f", in {group_name(found[0].result.sample, group)}"
        comparisons = compare_answers(found, queries, ALPHA, whole)
        for comparison in comparisons:
            rows = [*comparison.rows, *comparison.others]
            table = {
                "model": [row.name for row in rows],
                "verdict": [row.verdict for row in rows],
                "estimate": [row.estimate for row in rows],
                f"{comparison.level} interval": [row.interval for row in rows],
                "": ["extrapolated" if row.is_extrapolated else "" for row in rows],
            }
            texts = (comparison.sentence, *shared_notes(rows))
            words = [line for text in texts for line in textwrap.wrap(text, _WIDTH)]
            lines += ["", *textwrap.wrap(comparison.heading + where, _WIDTH)]
            lines += [f"  {line}" for line in aligned(table) + words]
        warnings += answer_warnings(found, comparisons, ALPHA)
    if len(queries) > QUESTIONS_SHOWN:
        warnings.append("--json has the answers to all questions.")
    for warning in dict.fromkeys(warnings):
        lines += ["", *textwrap.wrap(warning, _WIDTH)]
    return lines
