"""The chance of each competing cause, by every model that was fitted to all causes."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from gofcore.answers.implied_incidence import implied_incidences
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.fitting.nonparametric.aalen_johansen import aalen_johansen
from gofcore.report.figures import Picture, finished
from gofcore.report.findings import Finding, by_group, with_kernel
from gofcore.report.plots.incidence_panel import draw_incidence
from gofcore.report.plots.panels import FittedLine, title
from gofcore.report.plots.style import MOST_LINES, panel_grid, styled
from gofcore.report.text.group_words import by_value

_STEPS = 200  # of time; finer ones do not show
_GROUPS_DRAWN, _CAUSES_DRAWN = 6, 12


def _picture(sample: Observations, by_cause: list[list[Finding]], name: str) -> Picture | None:
    if not (estimate := aalen_johansen(sample)):
        return None
    grid = np.linspace(estimate.start, estimate.time[-1], _STEPS + 1)
    whole = [
        model
        for model in zip(*by_cause, strict=True)
        if all(each.result.fit.status == "ok" and not each.result.fit.discrete for each in model)
    ]
    models = [
        (FittedLine(model[0].name, fits[0], at), implied_incidences(fits, grid))
        for at, model in enumerate(whole[:MOST_LINES])
        for fits in [[each.result.fit for each in model]]
    ]
    figure, panels = panel_grid(min(len(by_cause), _CAUSES_DRAWN))
    figure.set_figheight(figure.get_figheight() * 1.2)
    for cause, (axes, findings) in enumerate(zip(panels, by_cause, strict=False)):
        draw_incidence(axes, sample, cause, estimate, grid, models)
        axes.set_title(title(shortened(str(findings[0].result.group), 60)))
    start = estimate.start + sample.shift
    first = by_cause[0][0].result
    group = by_value(first.sample, first.group)
    sentences = {
        f"In group {shortened(group or '')}": group is not None,
        "The chance of each cause by each time, which depends on the hazards of all": True,
        f"It is that of subjects who have had no event by {start:.4g}": start > 0,
        "The models' hazards are averaged over those at risk": bool(sample.levels and models),
        "A Cox model's free baseline follows the estimate closely, whether or not it fits": any(
            not line.fit.has_distribution for line, _ in models
        ),
        "A model is drawn only if it has a fit to every cause": len(whole) < len(by_cause[0]),
        f"These are the first {MOST_LINES} models": len(whole) > MOST_LINES,
    }
    description = " ".join(f"{text}." for text, applies in sentences.items() if applies)
    return Picture("incidence", name, finished(figure), description)


def incidence_pictures(sample: Observations, findings: list[Finding]) -> Iterator[Picture]:
    """One for each value of `by`."""
    if not sample.cause_labels:
        return
    groups, parts = iter(by_group(with_kernel(findings)).values()), sample.by_groups()
    for number, part in enumerate(parts[:_GROUPS_DRAWN], start=1):
        by_cause = list(islice(groups, len(sample.cause_labels)))
        with styled():
            picture = _picture(part, by_cause, "incidence" + f"-{number}" * (len(parts) > 1))
        yield from [picture] if picture else []
