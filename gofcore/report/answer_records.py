"""Answers as the rows of answers.csv, and of `gofcore test --json`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from gofcore.fitted.queries import Query
from gofcore.report.findings import Finding
from gofcore.text.model_names import full_label
from gofcore.text.wording import verdict

ANSWER_FIELDS = (
    *("dataset", "group", "family", "verdict", "quantity", "at", "covariates", "given", "level"),
    *("estimate", "low", "high", "extrapolated", "note", "model"),
)


def answer_records(
    dataset: str, finding: Finding, queries: Sequence[Query], alpha: float
) -> Iterator[dict[str, Any]]:
    result = finding.result
    for query, answer in zip(queries, finding.answers, strict=True):
        numbers = {"estimate": answer.estimate, "low": answer.low, "high": answer.high}
        yield {
            "dataset": dataset,
            "group": result.group,
            "family": result.family,
            "verdict": verdict(result, result.p_holm, alpha),
            **query.record(),
            **{name: None if math.isnan(value) else value for name, value in numbers.items()},
            "extrapolated": None if math.isnan(answer.low) else answer.extrapolated,
            "note": " ".join(answer.notes),
            "model": full_label(result.fit),
        }
