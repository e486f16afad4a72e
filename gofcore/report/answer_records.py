"""Answers as the rows of answers.csv, and of `gofcore test --json`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from gofcore.answers.queries import Query
from gofcore.report.findings import Finding
from gofcore.report.text.model_names import full_label

ANSWER_FIELDS = (
    *("dataset", "group", "family", "verdict", "quantity", "at", "covariates", "given", "level"),
    *("estimate", "low", "high", "extrapolated", "note", "model"),
    *("versus", "scale", "average", "cause"),
)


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
            "verdict": finding.verdict(alpha),
            **query.record(),
            **{name: None if math.isnan(value) else value for name, value in numbers.items()},
            "extrapolated": None if math.isnan(answer.low) else answer.extrapolated,
            "note": " ".join(answer.warned(warnings).notes),
            "model": full_label(result.fit),
            "cause": result.sample.own_cause,
        }
