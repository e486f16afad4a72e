"""The report for one dataset."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from gofcore.answers.queries import Query
from gofcore.core.notes import TIES, code_of_note
from gofcore.core.observations import Observations
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import adequacy, has_checks, ranked_checks
from gofcore.report.blocks import Block
from gofcore.report.comparing import answer_warnings, compare_answers, horizon
from gofcore.report.figures import group_pictures
from gofcore.report.findings import (
    Finding,
    by_group,
    headline,
    labelled,
    named_remarks,
    named_warnings,
    with_kernel,
)
from gofcore.report.html import inline_svg, render
from gofcore.report.incidence_figure import incidence_pictures
from gofcore.report.methods import methods_paragraph
from gofcore.report.text.advice import OPTIMISM, Advice
from gofcore.report.text.check_words import describe_refits, describe_worst, meaning
from gofcore.report.text.estimates import caveats, ratio_notes
from gofcore.report.text.group_words import group_name, group_word
from gofcore.report.text.pasting import CONFIG, by_lines, by_opening, for_whom
from gofcore.report.text.period_words import period_block, to_show_by_period
from gofcore.report.text.printed import describe_independence
from gofcore.report.text.size_words import describe_box, describe_size
from gofcore.report.text.wording import describe_predictions

# Together these keep a page under 3 MB.
_PICTURE_BYTES = 2_000_000
_TABLE_ROWS = 500
_GROUPS_DRAWN, _GROUPS_DETAILED = 12, 4
_DROPPED_ROWS_LISTED, _REASONS_LISTED = 20_000, 500
_IN_VIEW = ("fit", "incidence", "effects", "drift", "covariates", "misfit")
_ESTIMATE_ROWS, _CHECKS_LISTED = 5000, 25


def _next_step(advice: Advice, findings: list[Finding]) -> dict[str, Any]:
    pasted = by_lines(advice, CONFIG)
    return {
        "advice": advice,
        "whom": for_whom(advice, [finding.result for finding in findings]),
        "entry": advice.settings and CONFIG.model(advice.settings),
        "by_opening": pasted and by_opening(str(advice.by), CONFIG),
        "by_lines": pasted,
        "caution": OPTIMISM,
    }


def _dropped(sample: Observations) -> dict[str, str]:
    """Each reason with its rows, as many of them as there is room for."""
    rows: dict[str, list[int]] = {}
    for number, reason in zip(sample.dropped_rows.tolist(), sample.dropped_reasons, strict=True):
        rows.setdefault(reason, []).append(number)
    listed = dict(islice(rows.items(), _REASONS_LISTED))
    most = _DROPPED_ROWS_LISTED // max(len(listed), 1)
    return {
        reason: ", ".join(map(str, numbers[:most]))
        + f" and {len(numbers) - most:,} more" * (len(numbers) > most)
        for reason, numbers in listed.items()
    }


def _check_table(primary: list[Finding]) -> dict[str, Any] | None:
    """Checks × models, the most extreme checks first."""
    if not (checked := [finding for finding in primary if has_checks(finding.result)]):
        return None
    least: dict[str, float] = {}
    words: dict[str, str] = {}
    for result in sorted((f.result for f in checked), key=lambda r: not r.fit.is_estimated):
        for name, p in ranked_checks(result):
            least[name] = min(least.get(name, 1.0), p)
            said = meaning(name, result.sample, result.fit)
            # The models share a row, which must allow for all that it can mean in any of them.
            if name not in words or (result.fit.is_estimated and len(said) > len(words[name])):
                words[name] = said
    meanings = {name: words[name] for name in sorted(least, key=least.__getitem__)}
    listed = dict(islice(meanings.items(), _CHECKS_LISTED))
    return {"models": checked, "meanings": listed, "others": len(meanings) - len(listed)}


def _on_predictions(result: ResultRecord, alpha: float) -> str:
    failed = [describe_worst(result, result.sample, result.fit)] if result.rejected(alpha) else []
    return " ".join([*failed, *describe_predictions(result.fit)])


def _periods(primary: list[Finding], alpha: float) -> dict[str, Block]:
    return {
        finding.name: period_block(finding.result.fit, covariates)
        for finding in primary
        if (covariates := to_show_by_period(finding.result, alpha))
    }


def _section(
    label: str | None, findings: list[Finding], sample: Observations, alpha: float
) -> dict[str, Any]:
    primary = with_kernel(findings)
    part, named = primary[0].result.sample, [(f.name, f.result) for f in primary]
    sized = [(name, result) for name, result in named if result.size]
    return {
        "label": label,
        "name": group_name(part, label),
        "sample": part,
        "headline": headline(findings, alpha),
        "primary": primary,
        "has_rejection": any(f.result.rejected(alpha) for f in primary),
        "others": [
            finding for finding in findings if finding.result.kernel != primary[0].result.kernel
        ],
        "sizes": {
            name: describe_size(r.size, r.rejected(alpha), r.tolerance, r.understated(alpha))
            for name, r in sized
        },
        "adequacy": {
            name: adequacy(r.size, r.tolerance, r.understated(alpha)) for name, r in named
        },
        "periods": {},
        "boxes": {name: describe_box(r.worst_box, r.size, r.sample) for name, r in sized},
        "ratio_notes": named_remarks(named, lambda result: ratio_notes(result.fit)),
        "truncation": named_remarks(named, lambda result: [describe_independence(result)]),
        "predictions": {
            f.name: _on_predictions(f.result, alpha)
            for f in primary
            if not f.result.fit.is_estimated and f.result.fit.status == "ok"
        },
        "warnings": named_warnings([(f.name, f.result) for f in findings], sample.warnings),
        "failed_refits": {f.name: describe_refits(f.result) for f in primary},
        "caveats": list(dict.fromkeys(text for f in primary for text in caveats(f.result.fit))),
        "checks": _check_table(primary),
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
    advice: Sequence[Advice] = (),
) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures by file name."""
    findings = labelled(findings)
    groups, files, sections = by_group(findings), {}, []
    listed = max(_TABLE_ROWS * len(groups) // len(findings), 1)
    for index, (label, found) in enumerate(islice(groups.items(), listed)):
        sections.append(_section(label, found, sample, alpha))
        if index >= _GROUPS_DRAWN:
            continue
        sections[-1]["periods"] = _periods(with_kernel(found), alpha)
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
    incidences = []
    for picture in incidence_pictures(sample, findings):
        files[file_name := f"{picture.name}.svg"] = picture.svg
        incidences.append({"picture": picture, "file": file_name})
    _inline([*incidences, *(shown for section in sections for shown in section["pictures"])])
    page = render(
        "dataset.html",
        name=name,
        sample=sample,
        alpha=alpha,
        sections=sections,
        groups=len(groups),
        group_words=group_word(sample, plural=True),
        is_asked=bool(queries),
        groups_drawn=_GROUPS_DRAWN,
        terms_listed=_ESTIMATE_ROWS // min(len(findings), _TABLE_ROWS),
        read_warnings=[
            text
            for text in sample.warnings
            if code_of_note(text) != TIES or not all(f.result.fit.allows_for_ties for f in findings)
        ],
        dropped=_dropped(sample),
        incidences={"pictures": incidences},
        next_steps=[_next_step(each, findings) for each in advice],
        methods=methods_paragraph(sample, findings, alpha),
    )
    return page, files
