"""What a report shows of one test."""

from typing import NamedTuple

from gofcore.inference.misfit import Misfit
from gofcore.inference.trends import Trends
from gofcore.presentation.wording import verdict
from gofcore.result import Result


class Finding(NamedTuple):
    """`name` is the family's, or the one given to a variant of it with fixed parameters."""

    name: str
    result: Result
    misfit: Misfit | None
    trends: Trends | None = None


def by_group(findings: list[Finding]) -> dict[str | None, list[Finding]]:
    groups: dict[str | None, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(finding.result.group, []).append(finding)
    return groups


def with_kernel(findings: list[Finding], kernel: str | None = None) -> list[Finding]:
    """The findings for one kernel; by default the first, which is the primary one."""
    kernel = kernel or findings[0].result.kernel
    return [finding for finding in findings if finding.result.kernel == kernel]


def names_by_verdict(findings: list[Finding], alpha: float) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {"rejected": [], "not rejected": []}
    for finding in with_kernel(findings):
        word = verdict(finding.result, finding.result.p_holm, alpha)
        names.setdefault(word if word in names else "not tested", []).append(finding.name)
    return names


def headline(findings: list[Finding], alpha: float) -> str:
    leads = {
        "rejected": f"At level {alpha:g}, the data speak against",
        "not rejected": "No clear evidence was found against",
        "not tested": "No test was possible for",
    }
    sentences = [
        f"{leads[word]}: {', '.join(names)}."
        for word, names in names_by_verdict(findings, alpha).items()
        if names
    ]
    return " ".join(sentences)
