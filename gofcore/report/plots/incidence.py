"""The cumulative incidence of each cause: the models' over Aalen and Johansen's estimate."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np
from matplotlib.axes import Axes

from gofcore.answers.implied_incidence import implied_incidences
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.nonparametric.aalen_johansen import Incidences, aalen_johansen
from gofcore.report.arms import Arm, arms_of, lone_factor
from gofcore.report.findings import Finding, by_group, with_kernel
from gofcore.report.plots.arm_panels import (
    ESTIMATE_LOOK,
    FITTED_LOOK,
    UNADJUSTED,
    arm_grid,
    colour_of,
    finished_arms,
    follow_up_grid,
    label_arms,
    part_of,
)
from gofcore.report.plots.figures import Picture, finished
from gofcore.report.plots.mean_curves import STEPS
from gofcore.report.plots.panels import FittedLine, label_time_axis, points_shown, title
from gofcore.report.plots.style import MOST_LINES, panel_grid, styled
from gofcore.report.text.group_words import by_value
from gofcore.report.text.time_words import with_unit

_GROUPS_DRAWN, _PANELS_DRAWN = 6, 12


def _steps(sample: Observations, estimate: Incidences, cause: int) -> tuple[Floats, Floats]:
    kept = points_shown(chances := estimate.chances[cause])
    time = np.append(estimate.start, estimate.time[kept]) + sample.shift
    return time, np.append(0.0, chances[kept])


def _draw_incidence(
    axes: Axes,
    sample: Observations,
    cause: int,
    estimate: Incidences,
    grid: Floats,
    models: Sequence[tuple[FittedLine, Floats]],
) -> None:
    """Each model comes with its incidences: causes × the times of `grid`."""
    label = "Aalen–Johansen estimate"
    axes.step(*_steps(sample, estimate, cause), where="post", color="black", label=label)
    for line, fitted in models:
        line.draw(axes, grid + sample.shift, fitted[cause])
    label_time_axis(axes, sample, grid)
    axes.set(ylabel="cumulative incidence", ylim=(0, None))


def _pooled(
    sample: Observations, causes: list[str], models: list[Sequence[Finding]]
) -> tuple[bytes, list[float]] | None:
    """A panel for each cause, with all the models. The figure, and where its estimate starts."""
    if not (estimate := aalen_johansen(sample)):
        return None
    grid = np.linspace(estimate.start, estimate.time[-1], STEPS + 1)
    lines = [
        (FittedLine(model[0].name, fits[0], at), implied_incidences(fits, grid))
        for at, model in enumerate(models)
        for fits in [[each.result.fit for each in model]]
    ]
    figure, panels = panel_grid(len(causes), 1.2)
    for cause, axes in enumerate(panels):
        _draw_incidence(axes, sample, cause, estimate, grid, lines)
        axes.set_title(title(causes[cause]))
    return finished(figure), [estimate.start]


def _by_arm(
    sample: Observations, causes: list[str], models: list[Sequence[Finding]], arms: list[Arm]
) -> tuple[bytes, list[float]] | None:
    """A panel for each model and cause, with all the arms."""
    estimates = {
        at: estimate
        for at, arm in enumerate(arms)
        if (estimate := aalen_johansen(sample.take(arm.rows(sample))))
    }
    if not estimates:
        return None
    grid, shown = follow_up_grid(sample), list(product(models or [()], range(len(causes))))
    columns = 3 if len(causes) % 3 == 0 else min(len(shown), 2)
    figure, panels = arm_grid(math.ceil(len(shown) / columns), columns, len(arms) + 1)
    for at, estimate in estimates.items():
        time, colour = part_of(grid, estimate.start, estimate.time[-1]), colour_of(at)
        for axes, (model, cause) in zip(panels, shown, strict=False):
            axes.plot(*_steps(sample, estimate, cause), color=colour, **ESTIMATE_LOOK)
            if model and cause == 0:
                fitted = implied_incidences([f.result.fit for f in model], time, arms[at].rows)
            if model:
                axes.plot(time + sample.shift, fitted[cause], color=colour, **FITTED_LOOK)
    for number, (axes, (model, cause)) in enumerate(zip(panels, shown, strict=False)):
        label_arms(axes, sample, grid, arms)
        top = max(each.get_ylim()[1] for each in panels[cause : len(shown) : len(causes)])
        axes.set(ylabel="" if number % columns else "cumulative incidence", ylim=(0, top))
        names = [causes[cause], model[0].name] if model else [causes[cause]]
        axes.set_title("\n".join(title(name, 88 // columns) for name in names))
    for unused in panels[len(shown) :]:
        unused.remove()
    svg = finished_arms(figure, arms, "Aalen–Johansen", bool(models))
    return svg, [estimate.start for estimate in estimates.values()]


def _picture(
    sample: Observations, by_cause: list[list[Finding]], name: str, arms: list[Arm], on_arms: str
) -> Picture | None:
    causes = [shortened(str(each[0].result.group), 60) for each in by_cause[:_PANELS_DRAWN]]
    whole: list[Sequence[Finding]] = [
        model
        for model in zip(*by_cause, strict=True)
        if all(each.is_fitted and not each.result.fit.discrete for each in model)
    ]
    models = whole[: _PANELS_DRAWN // len(causes) if arms else MOST_LINES]
    drawn = _by_arm(sample, causes, models, arms) if arms else _pooled(sample, causes, models)
    if not drawn:
        return None
    svg, starts = drawn
    first = by_cause[0][0].result
    group = by_value(first.sample, first.group)
    said = [] if group is None else [f"In group {shortened(group)}."]
    said.append("The chance of each cause by each time, which depends on the hazards of all.")
    if (start := max(starts) + sample.shift) > 0 and min(starts) == max(starts):
        time = with_unit(start, sample.time_unit, 4)
        said.append(f"It is that of subjects who have had no event by {time}.")
    elif start > 0:
        said.append("It is that of subjects who have had no event by the start of their curve.")
    if arms and models:
        said.append(
            "A dashed curve comes from the model's hazards, averaged over those of the arm who "
            "are at risk."
        )
        if len(sample.levels) > 1:
            said.append(UNADJUSTED)
    elif sample.levels and models:
        said.append("The models' hazards are averaged over those at risk.")
    if len(starts) < len(arms):
        said.append("An arm with no events, or whose risk set keeps running empty, has no curves.")
    said.append(on_arms)
    if not all(model[0].result.fit.has_distribution for model in models):
        pooled = " of all arms together" if arms else ""
        said.append(
            f"A Cox model's free baseline follows the estimate{pooled} closely, whether or not it "
            "fits."
        )
    if len(whole) < len(by_cause[0]):
        said.append("A model is drawn only if it has a fit to every cause.")
    if len(whole) > len(models):
        said.append(f"These are the first {len(models)} models.")
    return Picture("incidence", name, svg, " ".join(filter(None, said)))


def incidence_pictures(
    sample: Observations, findings: list[Finding], focus: str | None = None
) -> Iterator[Picture]:
    """One for each value of `by`. The arms are those of the focus, or else of a lone factor."""
    if not sample.cause_labels:
        return
    covariate = focus if focus in sample.levels else lone_factor(sample)
    arms, on_arms = arms_of(sample, covariate) if covariate else ([], "")
    groups, parts = iter(by_group(with_kernel(findings)).values()), sample.by_groups()
    for number, part in enumerate(parts[:_GROUPS_DRAWN], start=1):
        by_cause = list(islice(groups, len(sample.cause_labels)))
        name = f"incidence-{number}" if len(parts) > 1 else "incidence"
        with styled():
            picture = _picture(part, by_cause, name, arms, on_arms)
        if picture:
            yield picture
