"""The report for one dataset."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from gofcore.advice.next_step import OPTIMISM, Tested, advise
from gofcore.advice.pasting import CONFIG, by_sentence
from gofcore.fitted.estimate_text import caveats
from gofcore.fitted.queries import Query
from gofcore.inference.misfit import Misfit
from gofcore.observations import Observations
from gofcore.plots.common_axis import on_predicted_axis
from gofcore.report.comparing import answer_warnings, compare_answers, horizon
from gofcore.report.figures import group_pictures
from gofcore.report.findings import Finding, by_group, headline, labelled, with_kernel
from gofcore.report.html import inline_svg, render
from gofcore.report.methods import methods_paragraph
from gofcore.result import Result
from gofcore.text.check_words import (
    describe_refits,
    describe_worst,
    has_checks,
    meaning,
    ranked_checks,
)
from gofcore.text.wording import describe_misfit, describe_predictions, is_predictions, misfit_size

# Together these keep a page under 3 MB.
_PICTURE_BYTES = 2_000_000
_TABLE_ROWS = 500
_GROUPS_DRAWN, _GROUPS_DETAILED = 12, 4
_DROPPED_ROWS_LISTED = 500
_IN_VIEW = ("fit", "effects", "covariates", "misfit")
_ESTIMATE_ROWS, _CHECKS_LISTED = 5000, 25


def _next_step(primary: list[Finding], alpha: float) -> dict[str, Any] | None:
    tested = [Tested(f.name, f.result.fit, f.result, f.result.rejected(alpha)) for f in primary]
    if not (advice := advise(primary[0].result.sample, tested, alpha)):
        return None
    return {
        "advice": advice,
        "several": sum(each.rejected for each in tested) > 1,
        "entry": advice.model and CONFIG.model(advice.model),
        "by": advice.by and by_sentence(advice.by, CONFIG),
        "caution": OPTIMISM,
    }


def _check_table(primary: list[Finding]) -> dict[str, Any] | None:
    """Checks × models, the most extreme checks first."""
    if not (checked := [finding for finding in primary if has_checks(finding.result)]):
        return None
    least: dict[str, float] = {}
    words: dict[str, str] = {}
    for result in sorted((f.result for f in checked), key=lambda r: is_predictions(r.fit)):
        for name, p in ranked_checks(result):
            least[name] = min(least.get(name, 1.0), p)
            words.setdefault(name, meaning(name, result.sample, result.fit))
    meanings = {name: words[name] for name in sorted(least, key=least.__getitem__)}
    listed = dict(islice(meanings.items(), _CHECKS_LISTED))
    return {"models": checked, "meanings": listed, "others": len(meanings) - len(listed)}


def _departure(result: Result, misfit: Misfit, alpha: float) -> tuple[float, str]:
    sample = result.sample
    if is_predictions(result.fit):
        sample, misfit = on_predicted_axis(result.fit, misfit)
    return misfit_size(misfit, sample), describe_misfit(misfit, sample, alpha)


def _on_predictions(result: Result, alpha: float) -> str:
    failed = [describe_worst(result, result.sample, result.fit)] if result.rejected(alpha) else []
    return " ".join([*failed, *describe_predictions(result.fit)])


def _section(
    label: str | None, findings: list[Finding], sample: Observations, alpha: float
) -> dict[str, Any]:
    primary = with_kernel(findings)
    part = primary[0].result.sample
    return {
        "label": label,
        "sample": part,
        "headline": headline(findings, alpha),
        "primary": primary,
        "others": [
            finding for finding in findings if finding.result.kernel != primary[0].result.kernel
        ],
        "departures": {f.name: _departure(f.result, f.misfit, alpha) for f in primary if f.misfit},
        "predictions": {
            f.name: _on_predictions(f.result, alpha)
            for f in primary
            if is_predictions(f.result.fit) and f.result.fit.status == "ok"
        },
        "warnings": list(
            dict.fromkeys(
                w for f in findings for w in f.result.warnings if w not in sample.warnings
            )
        ),
        "failed_refits": {f.name: describe_refits(f.result) for f in primary},
        "caveats": list(dict.fromkeys(text for f in primary for text in caveats(f.result.fit))),
        "checks": _check_table(primary),
        "next_step": None,
        "answers": None,
        "pictures": [],
    }


def _inline(pictures: list[dict[str, Any]]) -> None:
    """As many as there is room for, and those in view before those that are folded."""
    room = _PICTURE_BYTES
    for shown in sorted(pictures, key=lambda each: each["picture"].kind not in _IN_VIEW):
        source = inline_svg(shown["picture"].svg)
        room -= len(source)
        shown["source"] = source if room > 0 else None


def dataset_page(
    name: str,
    sample: Observations,
    findings: list[Finding],
    alpha: float,
    queries: Sequence[Query] = (),
) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures by file name."""
    groups, files, sections = by_group(labelled(findings)), {}, []
    listed = max(_TABLE_ROWS * len(groups) // len(findings), 1)
    for index, (label, found) in enumerate(islice(groups.items(), listed)):
        sections.append(_section(label, found, sample, alpha))
        if index >= _GROUPS_DRAWN:
            continue
        sections[-1]["next_step"] = _next_step(with_kernel(found), alpha)
        if comparisons := compare_answers(with_kernel(found), queries, alpha):
            sections[-1]["answers"] = {
                "comparisons": comparisons,
                "warnings": answer_warnings(with_kernel(found), comparisons, alpha),
                "more": len(queries) - len(comparisons),
            }
        latest = horizon(queries, comparisons)
        for picture in group_pictures(
            found, alpha, details=index < _GROUPS_DETAILED, horizon=latest
        ):
            file_name = ("" if label is None else f"group{index + 1}-") + f"{picture.name}.svg"
            files[file_name] = picture.svg
            sections[-1]["pictures"].append({"picture": picture, "file": file_name})
    _inline([shown for section in sections for shown in section["pictures"]])
    page = render(
        "dataset.html",
        name=name,
        sample=sample,
        alpha=alpha,
        sections=sections,
        groups=len(groups),
        is_asked=bool(queries),
        groups_drawn=_GROUPS_DRAWN,
        terms_listed=_ESTIMATE_ROWS // min(len(findings), _TABLE_ROWS),
        dropped=list(
            islice(
                zip(sample.dropped_rows, sample.dropped_reasons, strict=True), _DROPPED_ROWS_LISTED
            )
        ),
        methods=methods_paragraph(sample, findings, alpha),
    )
    return page, files
