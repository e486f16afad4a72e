"""The page that lists all datasets and studies."""

from typing import Any

from gofcore.core.observations import Observations
from gofcore.report.findings import Finding, by_group, labelled, names_by_verdict
from gofcore.report.html import render
from gofcore.report.text.group_words import group_name, group_word
from gofcore.report.text.own_rows import rows_differ

_GROUPS_LISTED = 8


def index_entry(
    name: str, sample: Observations, findings: list[Finding], alpha: float
) -> dict[str, Any]:
    groups = list(by_group(labelled(findings)).items())
    differ = rows_differ([sample, *(finding.result.sample for finding in findings)])
    return {
        "name": name,
        "description": f"with all covariates, {sample.describe()}" if differ else sample.describe(),
        "alpha": alpha,
        "group_words": group_word(sample, plural=True),
        "warnings": len({warning for finding in findings for warning in finding.result.warnings}),
        "groups": {
            label: (group_name(found[0].result.sample, label), names_by_verdict(found, alpha))
            for label, found in groups[:_GROUPS_LISTED]
        },
        "more_groups": len(groups[_GROUPS_LISTED:]),
    }


def index_page(
    entries: list[dict[str, Any]],
    studies: list[str],
    absent: dict[str, str],
    is_asked: bool = False,
) -> str:
    return render("index.html", entries=entries, studies=studies, absent=absent, is_asked=is_asked)
