"""The tests of a report: their names, their groups, and what is said of several at once."""

import re
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from gofcore.answers.question import Answer
from gofcore.bootstrap.misfit import Misfit
from gofcore.bootstrap.trends import Trends
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import verdict
from gofcore.models.model import model_label
from gofcore.report.text.model_names import distinct, short_labels


class Finding(NamedTuple):
    """`name` is that of the model's folder, until `labelled` makes it one to read."""

    name: str
    result: ResultRecord
    misfit: Misfit | None
    trends: Trends | None = None
    answers: tuple[Answer, ...] = ()
    is_named: bool = False  # by the user
    sample: Observations | None = None  # the model's, with all its groups

    def verdict(self, alpha: float) -> str:
        return verdict(self.result, self.result.p_holm, alpha)

    @property
    def is_fitted(self) -> bool:
        return self.result.fit.status == "ok"


class _Named(Protocol):
    """A finding, or the view of a result."""

    @property
    def name(self) -> str: ...
    @property
    def is_fitted(self) -> bool: ...


Named = TypeVar("Named", bound=_Named)


def _is_named_by_user(finding: Finding) -> bool:
    """Otherwise the folder's name is the label, or ends in the label's checksum."""
    fit = finding.result.fit
    if finding.name == fit.label and not fit.fixed:
        return False
    held = "".join(f"-{re.escape(key)}=.*?" for key in sorted(fit.fixed))
    if not (match := re.fullmatch(f"(.*?){held}", finding.name)):
        return True
    stem = match[1]
    # A fit has its family's default effect even where the model named none.
    labels = (
        fit.label,
        model_label(fit.family, fit.formula, None, fit.ancillary, fit.options, fit.covariates),
    )
    if any(stem.endswith(f"-{zlib.crc32(label.encode()) % 16**4:04x}") for label in labels):
        return False
    if fit.formula or fit.ancillary or fit.covariates is not None:
        return True
    return re.findall(r"\w+", stem) not in [re.findall(r"\w+", label) for label in labels]


def labelled(findings: list[Finding]) -> list[Finding]:
    """Each model under the name that the user gave it, or else under its label."""
    models = list({finding.name: finding for finding in reversed(findings)}.values())[::-1]
    labels = short_labels([finding.result.fit for finding in models])
    named = {finding.name for finding in models if _is_named_by_user(finding)}
    names = [f.name if f.name in named else n for f, n in zip(models, labels, strict=True)]
    shown = dict(zip((finding.name for finding in models), distinct(names), strict=True))
    return [f._replace(name=shown[f.name], is_named=f.name in named) for f in findings]


def by_group(findings: list[Finding]) -> dict[str | None, list[Finding]]:
    groups: dict[str | None, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(finding.result.group, []).append(finding)
    return groups


def by_covariates(findings: list[Finding]) -> list[list[Finding]]:
    """The findings of each sample: a model with its own `covariates` has its own."""
    parts: dict[tuple[str, ...], list[Finding]] = {}
    for finding in findings:
        parts.setdefault(tuple(finding.result.sample.levels), []).append(finding)
    return list(parts.values())


def with_kernel(findings: list[Finding], kernel: str | None = None) -> list[Finding]:
    """The findings for one kernel; by default the first, which is the primary one."""
    kernel = kernel or findings[0].result.kernel
    return [finding for finding in findings if finding.result.kernel == kernel]


def named_remarks(models: Sequence[Named], of: Callable[[Named], Iterable[str]]) -> list[str]:
    """Each remark once, after the names of the models that have it, unless all of them do."""
    owners: dict[str, dict[str, None]] = {}
    for model in models:
        for remark in filter(None, of(model)):
            owners.setdefault(remark, {})[model.name] = None
    fitted = {model.name for model in models if model.is_fitted}
    is_alone = len({model.name for model in models}) == 1
    return [
        remark
        if set(names) >= fitted and (len(names) > 1 or is_alone)
        else f"{shortened(', '.join(names), 200)}: {remark}"
        for remark, names in owners.items()
    ]


def names_by_verdict(findings: list[Finding], alpha: float) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {"rejected": [], "not rejected": []}
    for finding in with_kernel(findings):
        word = finding.verdict(alpha)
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
