"""Answers as the rows of answers.csv, and of `gofcore test --json`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from gofcore.answers.queries import Query
from gofcore.answers.question import Answer
from gofcore.core.notes import Note, code_of_note
from gofcore.core.observations import Observations
from gofcore.report.findings import Finding
from gofcore.report.text.model_names import full_label

ANSWER_FIELDS = (
    *("dataset", "group", "family", "verdict", "quantity", "at", "covariates", "given", "level"),
    *("estimate", "low", "high", "extrapolated", "note", "model"),
    *("versus", "scale", "average", "cause"),
)
_OTHER_CAUSE_REJECTED = "other cause rejected"


def with_other_causes(
    sample: Observations, findings: list[Finding], queries: Sequence[Query], alpha: float
) -> list[Finding]:
    """An incidence rests on the fits of all causes, so its note names any other that is rejected.
    The findings of one model, kernel and value of `by` lie together."""
    if not any(query.question.estimand.needs_all_causes for query in queries):
        return findings
    noted: list[Finding] = []
    by_cause: list[tuple[str, Finding]] = []
    for at, finding in enumerate(findings):
        if not any(each is finding for _, each in by_cause):
            causes = (finding.sample or sample).cause_labels  # a model's own rows may have more
            by_cause = list(zip(causes, findings[at : at + len(causes)], strict=True))
        rejected = [c for c, f in by_cause if f is not finding and f.verdict(alpha) == "rejected"]
        text = f"This also rests on the model's fit to {', '.join(rejected)}, which is rejected."
        answers = list(finding.answers)
        for place, query in enumerate(queries):
            if rejected and query.question.estimand.needs_all_causes:
                answers[place] = answers[place].noting(Note(text, _OTHER_CAUSE_REJECTED))
        noted.append(finding._replace(answers=tuple(answers)))
    return noted


def verdict_of_answer(finding: Finding, answer: Answer, alpha: float) -> str:
    if _OTHER_CAUSE_REJECTED in map(code_of_note, answer.notes):
        return "rejected"
    return finding.verdict(alpha)


def warnings_of_model(finding: Finding) -> list[str]:
    """Those that bear on its answers, less the reading's. The test's own bear on p-values only."""
    own, dependence = finding.result.fit.warnings, finding.result.dependence
    return [*own, dependence.warning] if dependence and dependence.warning else [*own]


def answer_records(
    dataset: str, finding: Finding, queries: Sequence[Query], alpha: float
) -> Iterator[dict[str, Any]]:
    result = finding.result
    warnings = dict.fromkeys([*result.fit.answer_warnings, *warnings_of_model(finding)])
    for query, answer in zip(queries, finding.answers, strict=True):
        numbers = {"estimate": answer.estimate, "low": answer.low, "high": answer.high}
        yield {
            "dataset": dataset,
            "group": result.group,
            "family": result.family,
            "verdict": verdict_of_answer(finding, answer, alpha),
            **query.record(),
            **{name: None if math.isnan(value) else value for name, value in numbers.items()},
            "extrapolated": None if math.isnan(answer.low) else answer.extrapolated,
            "note": " ".join(answer.warned(warnings).notes),
            "model": full_label(result.fit),
            "cause": result.sample.own_cause,
        }
