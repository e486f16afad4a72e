"""The cumulative incidence of each cause: the models' over Aalen and Johansen's estimate."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from matplotlib.axes import Axes

from gofcore.answers.implied_incidence import implied_incidences
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.nonparametric.aalen_johansen import Incidences, aalen_johansen
from gofcore.report.findings import Finding, by_group, with_kernel
from gofcore.report.plots.figures import Picture, finished
from gofcore.report.plots.panels import FittedLine, label_time_axis, points_shown, title
from gofcore.report.plots.style import MOST_LINES, panel_grid, styled
from gofcore.report.text.group_words import by_value

_STEPS = 200  # of time; finer ones do not show
_GROUPS_DRAWN, _CAUSES_DRAWN = 6, 12


def _draw_incidence(
    axes: Axes,
    sample: Observations,
    cause: int,
    estimate: Incidences,
    grid: Floats,
    models: Sequence[tuple[FittedLine, Floats]],
) -> None:
    """Each model comes with its incidences: causes × the times of `grid`."""
    kept = points_shown(chances := estimate.chances[cause])
    time = np.append(estimate.start, estimate.time[kept]) + sample.shift
    label = "Aalen–Johansen estimate"
    axes.step(time, np.append(0.0, chances[kept]), where="post", color="black", label=label)
    for line, fitted in models:
        line.draw(axes, grid + sample.shift, fitted[cause])
    label_time_axis(axes, sample, grid)
    axes.set(ylabel="cumulative incidence", ylim=(0, None))


def _picture(sample: Observations, by_cause: list[list[Finding]], name: str) -> Picture | None:
    if not (estimate := aalen_johansen(sample)):
        return None
    grid = np.linspace(estimate.start, estimate.time[-1], _STEPS + 1)
    whole = [
        model
        for model in zip(*by_cause, strict=True)
        if all(each.is_fitted and not each.result.fit.discrete for each in model)
    ]
    models = [
        (FittedLine(model[0].name, fits[0], at), implied_incidences(fits, grid))
        for at, model in enumerate(whole[:MOST_LINES])
        for fits in [[each.result.fit for each in model]]
    ]
    figure, panels = panel_grid(min(len(by_cause), _CAUSES_DRAWN), 1.2)
    for cause, (axes, findings) in enumerate(zip(panels, by_cause, strict=False)):
        _draw_incidence(axes, sample, cause, estimate, grid, models)
        axes.set_title(title(shortened(str(findings[0].result.group), 60)))
    start = estimate.start + sample.shift
    first = by_cause[0][0].result
    group = by_value(first.sample, first.group)
    said = [] if group is None else [f"In group {shortened(group)}."]
    said.append("The chance of each cause by each time, which depends on the hazards of all.")
    if start > 0:
        said.append(f"It is that of subjects who have had no event by {start:.4g}.")
    if sample.levels and models:
        said.append("The models' hazards are averaged over those at risk.")
    if not all(line.fit.has_distribution for line, _ in models):
        said.append(
            "A Cox model's free baseline follows the estimate closely, whether or not it fits."
        )
    if len(whole) < len(by_cause[0]):
        said.append("A model is drawn only if it has a fit to every cause.")
    if len(whole) > MOST_LINES:
        said.append(f"These are the first {MOST_LINES} models.")
    return Picture("incidence", name, finished(figure), " ".join(said))


def incidence_pictures(sample: Observations, findings: list[Finding]) -> Iterator[Picture]:
    """One for each value of `by`."""
    if not sample.cause_labels:
        return
    groups, parts = iter(by_group(with_kernel(findings)).values()), sample.by_groups()
    for number, part in enumerate(parts[:_GROUPS_DRAWN], start=1):
        by_cause = list(islice(groups, len(sample.cause_labels)))
        name = f"incidence-{number}" if len(parts) > 1 else "incidence"
        with styled():
            picture = _picture(part, by_cause, name)
        if picture:
            yield picture
