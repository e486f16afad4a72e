"""A report's figures for one group, with the families side by side."""

from collections.abc import Iterator
from typing import NamedTuple

from gofcore.presentation.panels import (
    draw_fits,
    draw_misfit,
    draw_null,
    residual_sample,
    title_with_p,
)
from gofcore.presentation.style import WIDTH, literal, panel_grid, shared_legend, styled, to_svg
from gofcore.report.findings import Finding, with_kernel


class Picture(NamedTuple):
    kind: str
    name: str
    svg: bytes
    description: str
    remarks: tuple[str, ...] = ()


def _fit_picture(findings: list[Finding]) -> Picture:
    sample = findings[0].result.sample
    fits = [
        (f.name, f.result.fit, at) for at, f in enumerate(findings) if f.result.fit.status == "ok"
    ]
    if sample.covariate_names and fits:
        figure, panels = panel_grid(len(fits), share_y=True)
        estimates = []
        for axes, entry in zip(panels, fits, strict=True):
            estimates.append(draw_fits(axes, residual_sample(sample, entry[1]), [entry]))
            axes.set_title(literal(entry[0]))
        shared_legend(figure)
        subject = "the residuals: each subject's times, moved to the mean covariates"
    else:
        figure, (axes,) = panel_grid(1)
        figure.set_size_inches(WIDTH, 4)
        estimates, subject = [draw_fits(axes, sample, fits)], "the data"
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside right upper")
    description = "The fitted curves."
    if any(len(estimate.time) for estimate in estimates):
        description = f"The fitted curves over the {estimates[0].name} estimate from {subject}."
        if estimates[0].name == "Turnbull":
            description += " Within an interval it is undetermined, and drawn as rising at the end."
    remarks = tuple(dict.fromkeys(estimate.remark for estimate in estimates if estimate.remark))
    return Picture("fit", "fit", to_svg(figure), description, remarks)


def _misfit_picture(findings: list[Finding], alpha: float) -> Iterator[Picture]:
    shown = [(at, f, f.misfit) for at, f in enumerate(findings) if f.misfit]
    if shown:
        figure, panels = panel_grid(len(shown))
        for axes, (at, finding, misfit) in zip(panels, shown, strict=True):
            draw_misfit(
                axes, residual_sample(finding.result.sample, finding.result.fit), misfit, alpha, at
            )
            axes.set_title(literal(finding.name))
        shared_legend(figure)
        description = (
            "Observed minus expected events, summed up to each time. Where a curve rises, there "
            "are more events than the model expects; where it falls, fewer. A true model's curve "
            f"stays wholly inside the grey band in {100 * (1 - alpha):g}% of samples."
        )
        yield Picture("misfit", "misfit", to_svg(figure), description)


def _null_picture(findings: list[Finding], kernel: str) -> Iterator[Picture]:
    shown = [
        (at, f) for at, f in enumerate(with_kernel(findings, kernel)) if f.result.status == "ok"
    ]
    if shown:
        figure, panels = panel_grid(len(shown))
        for axes, (at, finding) in zip(panels, shown, strict=True):
            draw_null(axes, finding.result, at)
            axes.set_title(title_with_p(finding.name, finding.result))
        shared_legend(figure)
        description = (
            f"What the {kernel} statistic would be if the family were right, and its observed "
            "value (dashed)."
        )
        if any(finding.result.null_weights is not None for _, finding in shown):
            description += (
                " The p-value comes from the black curve; the grey draws are the paper's bootstrap."
            )
        yield Picture("null", f"null-{kernel}", to_svg(figure), description)


def group_pictures(findings: list[Finding], alpha: float) -> list[Picture]:
    primary = with_kernel(findings)
    if not primary[0].result.n:
        return []
    with styled():
        pictures = [_fit_picture(primary), *_misfit_picture(primary, alpha)]
        for kernel in dict.fromkeys(finding.result.kernel for finding in findings):
            pictures += _null_picture(findings, kernel)
    return pictures
