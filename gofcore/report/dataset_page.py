"""The views of one dataset's results, laid out as a page."""

from collections.abc import Iterator, Sequence
from itertools import compress, islice
from typing import Any

from gofcore.answers.queries import Query
from gofcore.core.notes import TIES, code_of_note
from gofcore.core.observations import Observations
from gofcore.report.answer_records import with_other_causes
from gofcore.report.comparing import answer_warnings, compare_answers, horizon, shared_notes
from gofcore.report.findings import (
    Finding,
    by_covariates,
    by_group,
    headline,
    labelled,
    named_remarks,
    with_kernel,
)
from gofcore.report.focus_effects import focus_effects
from gofcore.report.html import inline_svg, render
from gofcore.report.methods import methods_paragraph
from gofcore.report.plots.arm_curves import arm_pictures
from gofcore.report.plots.extrapolation import extrapolation_pictures
from gofcore.report.plots.figures import Picture, group_pictures
from gofcore.report.plots.incidence import incidence_pictures
from gofcore.report.text.advice import OPTIMISM, Advice
from gofcore.report.text.group_words import group_word
from gofcore.report.text.own_rows import row_remarks
from gofcore.report.text.pasting import CONFIG, by_lines, by_opening, for_whom
from gofcore.report.view import ResultView

# Together these keep a page under 3 MB.
_PICTURE_BYTES = 2_000_000
_TABLE_ROWS = 500
_GROUPS_DRAWN, _GROUPS_DETAILED = 12, 4
_DROPPED_ROWS_LISTED, _REASONS_LISTED = 20_000, 500
_IN_VIEW = ("fit", "extrapolation", "effects", "time-varying", "covariates", "misfit")
_LEADING = ("arms", "incidence")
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
    """Each reason with its rows, as many of them as will fit."""
    rows: dict[str, list[int]] = {}
    for number, reason in zip(sample.dropped_rows.tolist(), sample.dropped_reasons, strict=True):
        rows.setdefault(reason, []).append(number)
    listed = dict(islice(rows.items(), _REASONS_LISTED))
    most = _DROPPED_ROWS_LISTED // max(len(listed), 1)
    return {
        reason: ", ".join(map(str, numbers[:most]))
        + (f" and {len(numbers) - most:,} more" if len(numbers) > most else "")
        for reason, numbers in listed.items()
    }


def _check_table(views: list[ResultView]) -> dict[str, Any] | None:
    """Checks × models, the most extreme checks first."""
    if not (checked := [view for view in views if view.checks]):
        return None
    least: dict[str, float] = {}
    words: dict[str, str] = {}
    for view in sorted(checked, key=lambda view: bool(view.predictions)):
        for name, said in view.check_meanings.items():
            least[name] = min(least.get(name, 1.0), view.checks[name])
            # The models share a row, which must allow for all that it can mean in any of them.
            if name not in words or (not view.predictions and len(said) > len(words[name])):
                words[name] = said
    listed = {name: words[name] for name in sorted(least, key=least.__getitem__)[:_CHECKS_LISTED]}
    return {"models": checked, "meanings": listed, "others": len(least) - len(listed)}


def _section(findings: list[Finding], sample: Observations, alpha: float) -> dict[str, Any]:
    """One group's models, without the parts that only the first few groups get."""
    views = [ResultView(finding.result, finding.name, alpha) for finding in findings]
    primary = [view for view in views if view.kernel == views[0].kernel]
    on_data = {text for each in findings for text in (each.sample or sample).warnings}
    is_drawn = any(
        view.is_tested and view.calibration != "model" and not view.is_in_normal_limit
        for view in primary
    )
    return {
        "label": views[0].group,
        "name": views[0].group_name,
        "headline": headline(findings, alpha),
        "primary": primary,
        "others": [view for view in views if view not in primary],
        "draws": findings[0].result.draws if is_drawn else 0,
        "ratio_notes": named_remarks(primary, lambda view: view.estimates.ratio_notes),
        "truncation": named_remarks(primary, lambda view: view.truncation),
        "warnings": named_remarks(
            views, lambda view: (text for text in view.warnings if text not in on_data)
        ),
        "checks": _check_table(primary),
        "periods": [],
        "focus": [],
        "answers": None,
        "pictures": [],
    }


def _warnings_on_data(sample: Observations, findings: list[Finding]) -> list[str]:
    """Of all groups. Those of a model's own sample come after its name."""

    def of_own(finding: Finding) -> Iterator[str]:
        read = set((finding.sample or sample).warnings) - set(sample.warnings)
        return (text for text in finding.result.warnings if text in read)

    ties_matter = not all(finding.result.fit.allows_for_ties for finding in findings)
    shared = [text for text in sample.warnings if ties_matter or code_of_note(text) != TIES]
    return shared + named_remarks(findings, of_own)


def _inlined(pictures: list[Picture]) -> dict[str, str]:
    """By name, as many as will fit, and those in view before those that are folded."""
    sources, bytes_left = {}, _PICTURE_BYTES
    for picture in sorted(pictures, key=lambda p: (p.kind not in _LEADING, p.kind not in _IN_VIEW)):
        source = inline_svg(picture.svg)
        bytes_left -= len(source)
        if bytes_left > 0:
            sources[picture.name] = source
    return sources


def _incidences(sample: Observations, findings: list[Finding]) -> Iterator[Picture]:
    """A figure has one sample. Those of the first are in view: it has the focus, if any has."""
    parts = sorted(by_covariates(findings), key=lambda part: not part[0].result.focus)
    for number, part in enumerate(parts, start=1):
        for picture in incidence_pictures(part[0].sample or sample, part, part[0].result.focus):
            later = picture._replace(kind="more-models", name=f"{picture.name}-sample{number}")
            yield picture if number == 1 else later


def dataset_page(
    name: str,
    sample: Observations,
    findings: list[Finding],
    alpha: float,
    queries: Sequence[Query] = (),
    advice: Sequence[Advice] = (),
) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures by file name."""
    findings = labelled(with_other_causes(sample, findings, queries, alpha))
    groups, sections, compared = by_group(findings), [], list[Query]()
    focus = next((each.result.focus for each in findings if each.result.focus), None)
    listed = max(_TABLE_ROWS * len(groups) // len(findings), 1)
    for index, (label, found) in enumerate(islice(groups.items(), listed)):
        sections.append(section := _section(found, sample, alpha))
        if index >= _GROUPS_DRAWN:
            continue
        section["periods"] = [view for view in section["primary"] if view.time_varying]
        if comparisons := compare_answers(with_kernel(found), queries, alpha, sample):
            section["answers"] = {
                "comparisons": comparisons,
                "warnings": answer_warnings(with_kernel(found), comparisons, alpha),
                "more": len(queries) - len(comparisons),
            }
        compared += compress(queries, (each.has_nonparametric for each in comparisons))
        latest = horizon(queries, comparisons)
        drawn = group_pictures(found, alpha, details=index < _GROUPS_DETAILED, horizon=latest)
        drawn += extrapolation_pictures(with_kernel(found), queries, alpha)
        if focus:
            section["focus"] = [focus_effects(each, focus, alpha) for each in with_kernel(found)]
            drawn += arm_pictures(sample, with_kernel(found), focus, alpha)
        prefix = "" if label is None else f"group{index + 1}-"
        section["pictures"] = [picture._replace(name=prefix + picture.name) for picture in drawn]
    incidences = list(_incidences(sample, findings))
    pictures = [*incidences, *(picture for section in sections for picture in section["pictures"])]
    views = [view for section in sections for view in section["primary"]]
    drawn_by = focus if any(picture.kind in _LEADING for picture in pictures) else None
    page = render(
        "dataset.html",
        name=name,
        sample=sample,
        alpha=alpha,
        sections=sections,
        focus=focus,
        named_by_user={finding.name for finding in findings if finding.is_named},
        caveats=dict.fromkeys(text for view in views for text in view.estimates.caveats),
        shared_notes=shared_notes,
        groups=len(groups),
        group_words=group_word(sample, plural=True),
        is_asked=bool(queries),
        groups_drawn=_GROUPS_DRAWN,
        terms_listed=_ESTIMATE_ROWS // min(len(findings), _TABLE_ROWS),
        read_warnings=_warnings_on_data(sample, findings),
        dropped=_dropped(sample),
        on_rows=row_remarks(sample, [(finding.name, finding.result) for finding in findings]),
        incidences={"pictures": incidences},
        sources=_inlined(pictures),
        next_steps=[_next_step(each, findings) for each in advice],
        methods=methods_paragraph(sample, findings, alpha, queries, compared, drawn_by),
    )
    return page, {f"{picture.name}.svg": picture.svg for picture in pictures}
