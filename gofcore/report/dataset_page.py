"""The report for one dataset."""

from itertools import islice
from typing import Any

from gofcore.observations import Observations
from gofcore.presentation.wording import describe_misfit, misfit_size
from gofcore.report.figures import group_pictures
from gofcore.report.findings import Finding, by_group, headline, with_kernel
from gofcore.report.html import inline_svg, render
from gofcore.report.methods import methods_paragraph

# Together these keep a page under 3 MB.
_PICTURE_BYTES = 2_000_000
_TABLE_ROWS = 500
_GROUPS_DRAWN = 12
_DROPPED_ROWS_LISTED = 500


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
        "sizes": {f.name: misfit_size(f.misfit, part) for f in primary if f.misfit},
        "departures": {f.name: describe_misfit(f.misfit, part, alpha) for f in primary if f.misfit},
        "warnings": list(
            dict.fromkeys(
                w for f in findings for w in f.result.warnings if w not in sample.warnings
            )
        ),
        "pictures": [],
    }


def dataset_page(
    name: str, sample: Observations, findings: list[Finding], alpha: float
) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures by file name."""
    groups, files, sections, room = by_group(findings), {}, [], _PICTURE_BYTES
    listed = max(_TABLE_ROWS * len(groups) // len(findings), 1)
    for index, (label, found) in enumerate(islice(groups.items(), listed)):
        sections.append(_section(label, found, sample, alpha))
        for picture in group_pictures(found, alpha) if index < _GROUPS_DRAWN else []:
            file_name = ("" if label is None else f"group{index + 1}-") + f"{picture.name}.svg"
            files[file_name], source = picture.svg, inline_svg(picture.svg)
            room -= len(source)
            shown = {"picture": picture, "file": file_name, "source": source if room > 0 else None}
            sections[-1]["pictures"].append(shown)
    page = render(
        "dataset.html",
        name=name,
        sample=sample,
        alpha=alpha,
        sections=sections,
        groups=len(groups),
        groups_drawn=_GROUPS_DRAWN,
        dropped=list(
            islice(
                zip(sample.dropped_rows, sample.dropped_reasons, strict=True), _DROPPED_ROWS_LISTED
            )
        ),
        methods=methods_paragraph(sample, findings, alpha),
    )
    return page, files
