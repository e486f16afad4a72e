"""A report's figures for one group, with the models side by side."""

import math
from collections.abc import Callable, Iterator, Sequence, Sized
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gofcore.diagnostics.effect_curves import curved_effects
from gofcore.report.findings import Finding, by_covariates, with_kernel
from gofcore.report.plots.common_axis import time_grid
from gofcore.report.plots.covariate_panels import (
    draw_effect,
    draw_time_varying,
    draw_trend,
    most_astray,
    time_varying,
)
from gofcore.report.plots.distribution_panels import draw_calibration, draw_hazards, draw_paper
from gofcore.report.plots.panels import (
    Evidence,
    FittedLine,
    Panel,
    draw_fits,
    draw_misfit,
    draw_null,
    title,
    title_with_p,
)
from gofcore.report.plots.style import (
    MOST_LINES,
    WIDTH,
    lay_out,
    panel_grid,
    shared_legend,
    styled,
    to_svg,
)

_TRENDS_IN_VIEW, _TRENDS_FOLDED = 6, 12
_EFFECTS_DRAWN = 12
ONE_CAUSE_CURVE = "This is exp(−H) for one cause's hazard, and no probability of the event."


class Picture(NamedTuple):
    kind: str
    name: str
    svg: bytes
    description: str
    remarks: tuple[str, ...] = ()


class _Overlay(NamedTuple):
    """Models that are compared with one estimate. A regression has its own, from its residuals."""

    evidence: Evidence
    curves: list[FittedLine]


def finished(figure: Figure, *, beside: bool = False) -> bytes:
    shared_legend(figure, beside=beside)
    lay_out(figure)
    return to_svg(figure)


def _side_by_side(panels: Sequence[Panel], taller: float = 1) -> bytes:
    figure, grid = panel_grid(len(panels), taller)
    for axes, (heading, draw) in zip(grid, panels, strict=True):
        draw(axes)
        axes.set_title(heading)
    return finished(figure)


def _first_of(shown: Sized, every: Sized) -> str:
    return f" These are the first {len(shown)} of {len(every)}." if len(every) > len(shown) else ""


def _predictions(findings: list[Finding]) -> list[Finding]:
    return [f for f in findings if f.is_fitted and not f.result.fit.is_estimated]


def _overlays(findings: list[Finding]) -> list[_Overlay]:
    sample = findings[0].result.sample
    curves = [
        FittedLine(f.name, f.result.fit, at)
        for at, f in enumerate(findings)
        if f.is_fitted and f.result.fit.is_estimated and f.result.fit.has_distribution
    ]
    if not curves and _predictions(findings):
        return []
    alike = [curve for curve in curves if curve.fit.fitted.all_alike]
    overlays = [_Overlay(Evidence.of(sample), alike)] if alike or not curves else []
    return overlays + [
        _Overlay(Evidence.adjusted(sample, curve.fit), [curve])
        for curve in curves
        if not curve.fit.fitted.all_alike
    ]


def _overlaid(
    overlays: list[_Overlay],
    draw: Callable[[Axes, Evidence, Sequence[FittedLine]], None],
    height: float,
) -> bytes:
    figure, panels = panel_grid(len(overlays), 1.2)
    if len(overlays) == 1:
        figure.set_size_inches(WIDTH, height)
    for axes, (evidence, curves) in zip(panels, overlays, strict=True):
        draw(axes, evidence, curves)
        if len(overlays) > 1:
            axes.set_title(title(", ".join(curve.name for curve in curves)))
            for line in axes.lines[-1:] if len(curves) == 1 else []:
                line.set_label("_named by the title")
    return finished(figure, beside=len(overlays) == 1)


def _out_to(horizon: float, overlay: _Overlay) -> _Overlay:
    sample = overlay.evidence.sample
    grid = time_grid(sample, horizon - sample.shift, overlay.evidence.cut)
    return overlay._replace(evidence=overlay.evidence._replace(grid=grid))


def _fit_picture(overlays: list[_Overlay]) -> Picture:
    estimates = [overlay.evidence.estimate for overlay in overlays]
    description = "The fitted curves."
    if any(len(estimate.time) for estimate in estimates):
        subject = "the data"
        curves = [curve for overlay in overlays for curve in overlay.curves]
        are_raw = [curve.fit.fitted.all_alike for curve in curves]
        if not all(are_raw):
            subject = (
                "the adjusted times: each subject's, moved to the mean covariates, and shown as "
                "far as real times reach"
            )
            if any(are_raw):
                subject = f"the data in the first panel, and elsewhere from {subject}"
        opening = "The fitted curves over the" if curves else "The"
        description = f"{opening} {estimates[0].name} estimate from {subject}."
        if estimates[0].name == "Turnbull":
            description += " Within an interval it is undetermined, and drawn as rising at the end."
    if any(overlay.evidence.band for overlay in overlays):
        description += " The band holds at each time alone, and is no test of the models."
    if overlays[0].evidence.sample.own_cause is not None:
        description += f" {ONE_CAUSE_CURVE}"
    remarks = tuple(dict.fromkeys(estimate.remark for estimate in estimates if estimate.remark))
    return Picture("fit", "fit", _overlaid(overlays, draw_fits, 4.3), description, remarks)


def _calibration_picture(findings: list[Finding]) -> Iterator[Picture]:
    if shown := _predictions(findings):
        panels = [(title(f.name), partial(draw_calibration, fit=f.result.fit)) for f in shown]
        description = (
            "The observed risk against the predicted, in groups of similar predictions. Points "
            "flatter than the diagonal mean predictions that are too extreme."
        )
        yield Picture("fit", "calibration", _side_by_side(panels, 1.2), description)


def _distribution_pictures(overlays: list[_Overlay]) -> Iterator[Picture]:
    if not (overlays := [o for o in overlays if o.curves and len(o.evidence.estimate.time)]):
        return
    panels = [
        (title(curve.name), partial(draw_paper, evidence=evidence, curve=curve))
        for evidence, curves in overlays
        for curve in curves
    ]
    description = (
        "Probability plots. Each model has its own paper, on which it is the straight line; the "
        "points follow the line where it fits."
    )
    yield Picture("distribution", "probability", _side_by_side(panels), description)
    description = "The fitted hazards over the estimate's mean hazard in a few stretches of time."
    yield Picture("distribution", "hazard", _overlaid(overlays, draw_hazards, 3.4), description)


def _misfit_picture(findings: list[Finding], alpha: float) -> Iterator[Picture]:
    if shown := [(at, f, f.misfit) for at, f in enumerate(findings) if f.misfit]:
        figure, panels = panel_grid(len(shown))
        for axes, (at, finding, misfit) in zip(panels, shown, strict=True):
            draw_misfit(axes, finding.result.fit, misfit, alpha, at)
            axes.set_title(title(finding.name))
        description = (
            "Observed minus expected events, summed up to each time. Where a curve rises, there "
            "are more events than the model expects; where it falls, fewer. A true model's curve "
            f"stays wholly inside the grey band in {100 * (1 - alpha):g}% of samples."
        )
        if not all(finding.result.fit.fitted.all_alike for _, finding, _ in shown):
            description += " Where rows have laws of their own, each one's cdf stands for time."
        yield Picture("misfit", "misfit", finished(figure), description)


def _trend_pictures(findings: list[Finding], alpha: float) -> Iterator[Picture]:
    models = [(f.name, f.trends, at) for at, f in enumerate(findings) if f.trends]
    columns = most_astray([trends for _, trends, _ in models], alpha)
    first, rest = columns[:_TRENDS_IN_VIEW], columns[_TRENDS_IN_VIEW:][:_TRENDS_FOLDED]
    descriptions = {
        "covariates": "Residuals summed along each covariate. Where a curve rises, events come "
        "later than the model expects; where it falls, sooner. A true model's curve stays wholly "
        f"inside a panel's grey band in {100 * (1 - alpha):g}% of samples."
        + (f" These are the {len(first)} of {len(columns)} that stray farthest." if rest else ""),
        "more-covariates": f"Residuals summed along the next {len(rest)} covariates.",
    }
    for (name, description), shown in zip(descriptions.items(), (first, rest), strict=True):
        if shown:
            figure, panels = panel_grid(len(shown), 0.85)
            for axes, column in zip(panels, shown, strict=True):
                draw_trend(axes, findings[0].result.sample, column, models, alpha)
                if (spec := axes.get_subplotspec()) and not spec.is_first_col():
                    axes.set_ylabel("")
            yield Picture(name, name, finished(figure), description)


def _effect_picture(findings: list[Finding]) -> Iterator[Picture]:
    panels = [
        (title(f.name), partial(draw_effect, fit=f.result.fit, effect=effect, style=at))
        for at, f in enumerate(findings)
        for effect in curved_effects(f.result.fit)
    ]
    if shown := panels[:_EFFECTS_DRAWN]:
        description = (
            "The fitted effect of all the terms that hold a covariate, against its median. The 95% "
            "band holds at each value alone. Marks show where the data lie."
        ) + _first_of(shown, panels)
        yield Picture("effects", "effects", _side_by_side(shown, 1.1), description)


def _time_varying_picture(findings: list[Finding], alpha: float) -> Iterator[Picture]:
    panels = [
        (title(f.name), partial(draw_time_varying, fit=f.result.fit, name=name, style=at))
        for at, f in enumerate(findings)
        if f.result.rejected(alpha)
        for name in time_varying(f.result.fit, f.result, alpha)
    ]
    if shown := panels[:_TRENDS_IN_VIEW]:
        description = (
            "The log hazard ratio over time, for the covariates whose check of time fails. Under "
            "proportional hazards it would be level. The band holds at each time alone."
        ) + _first_of(shown, panels)
        yield Picture("time-varying", "drift", _side_by_side(shown), description)


def _null_picture(findings: list[Finding], kernel: str) -> Iterator[Picture]:
    numbered = enumerate(with_kernel(findings, kernel))
    if shown := [(at, f) for at, f in numbered if f.result.p_value is not None]:
        figure, panels = panel_grid(len(shown))
        for axes, (at, finding) in zip(panels, shown, strict=True):
            draw_null(axes, finding.result, at)
            axes.set_title(title_with_p(finding.name, finding.result))
        description = (
            f"What the {kernel} statistic would be if the model were right, and its observed "
            "value (dashed)."
        )
        if any(finding.result.null_weights is not None for _, finding in shown):
            description += (
                " Where there is a black curve, the p-value comes from it, and the grey draws are "
                "the paper's bootstrap."
            )
        if any(finding.result.binned for _, finding in shown):
            description += " In a large sample, the draws are of the bootstrap's normal limit."
        yield Picture("null", f"null-{kernel}", finished(figure), description)


def ranked_batches(findings: list[Finding], alpha: float) -> list[list[Finding]]:
    """As many models as one panel can tell apart, the most promising first. Within a batch they
    keep the user's order."""

    def promise(at: int) -> tuple[bool, bool, float]:
        result = findings[at].result
        return result.status != "ok", result.rejected(alpha), -(result.p_any or 0.0)

    ranked = sorted(range(len(findings)), key=promise)
    drawn = ranked[:MOST_LINES] + [at for at in ranked[MOST_LINES:] if findings[at].is_fitted]
    starts = range(0, len(drawn), MOST_LINES)
    return [[findings[at] for at in sorted(drawn[first:][:MOST_LINES])] for first in starts]


def _batch_pictures(
    batch: list[Finding], alpha: float, details: bool, horizon: float
) -> Iterator[Picture]:
    if overlays := _overlays(batch):
        yield _fit_picture([_out_to(horizon, overlay) for overlay in overlays])
    yield from _calibration_picture(batch)
    yield from _effect_picture(batch)
    yield from _time_varying_picture(batch, alpha)
    yield from _misfit_picture(batch, alpha)
    yield from _trend_pictures(batch, alpha)
    yield from _distribution_pictures(overlays if details else [])


def group_pictures(
    findings: list[Finding], alpha: float, *, details: bool, horizon: float = -math.inf
) -> list[Picture]:
    primary, pictures = with_kernel(findings), []
    if not primary[0].result.n:
        return []
    with styled():
        # A panel has one sample. The one with the most covariates is in view.
        parts = sorted(by_covariates(primary), key=lambda part: -len(part[0].result.sample.levels))
        drawn = (
            batch for part in parts if part[0].result.n for batch in ranked_batches(part, alpha)
        )
        for number, batch in enumerate(drawn, start=1):
            for picture in _batch_pictures(batch, alpha, details, horizon):
                kind = picture.kind if picture.kind == "distribution" else "more-models"
                later = picture._replace(kind=kind, name=f"{picture.name}-{number}")
                pictures.append(picture if number == 1 else later)
        for kernel in dict.fromkeys(finding.result.kernel for finding in findings):
            pictures += _null_picture(findings, kernel)
    return pictures
