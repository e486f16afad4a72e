"""One test's pictures in one pyplot figure."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gofcore.contract.aspects import FORM, Aspect
from gofcore.fitted.effect_curves import curved_effects
from gofcore.fitted.fit_record import Fit, why_no_law
from gofcore.formatting import format_p
from gofcore.inference.misfit import locate_misfit
from gofcore.inference.outcome import Outcome
from gofcore.inference.trends import locate_trends
from gofcore.observations import Observations
from gofcore.plots.calibration_panel import draw_calibration
from gofcore.plots.common_axis import on_predicted_axis, residual_sample
from gofcore.plots.effect_panel import draw_effect
from gofcore.plots.law_panels import draw_hazards, draw_paper
from gofcore.plots.panels import (
    Evidence,
    FittedLine,
    draw_fits,
    draw_message,
    draw_misfit,
    draw_null,
    title_with_p,
)
from gofcore.plots.style import styled
from gofcore.plots.trend_panels import draw_trend, most_astray
from gofcore.statistic.gram import build_gram
from gofcore.text.model_names import short_labels
from gofcore.text.wording import is_predictions

_TRENDS_SHOWN = 3
# A title, and what draws the panel.
Panel = tuple[str, Callable[[Axes], None]]


def _rows(
    sample: Observations, fit: Fit, outcome: Outcome, alpha: float, details: bool
) -> list[list[Panel]]:
    name, fitted = short_labels([fit])[0], fit.status == "ok"
    if not sample.n:
        return [[("", partial(draw_message, message=outcome.message))]]
    if reason := why_no_law(fit):
        stored: list[Panel] = [
            ("Data", lambda axes: draw_fits(axes, Evidence.of(sample), [])),
            ("", partial(draw_message, message=f"The fitted law is not drawn. {reason}")),
        ]
        if outcome.status == "ok":
            stored.append((title_with_p(name, outcome), lambda axes: draw_null(axes, outcome, 0)))
        return [stored]
    if predicted := fitted and is_predictions(fit):
        rows: list[list[Panel]] = [[("Calibration", partial(draw_calibration, result=outcome))]]
    else:
        shown, curves = (
            residual_sample(sample, fit) if fitted else sample,
            [FittedLine(name, fit, 0)],
        )
        evidence = Evidence.of(shown)
        estimate = evidence.estimate
        heading = "Fit" if len(estimate.time) else f"Fit (no unique {estimate.name} estimate)"
        rows = [[(heading, lambda axes: draw_fits(axes, evidence, curves * fitted))]]
    gram = build_gram(sample, fit, outcome.kernel, outcome.score, outcome.bandwidth)
    if outcome.status == "ok" and (misfit := locate_misfit(gram, fit, outcome.seed)):
        shown, misfit = on_predicted_axis(fit, misfit) if predicted else (shown, misfit)
        rows[0] += [
            (
                "Where it departs",
                partial(draw_misfit, sample=shown, misfit=misfit, alpha=alpha, style=0),
            ),
            (title_with_p(name, outcome), lambda axes: draw_null(axes, outcome, 0)),
        ]
    else:
        rows[0].append(("", partial(draw_message, message=outcome.message)))
    if outcome.status == "ok" and (trends := locate_trends(gram, outcome.seed)):
        rows.append([])
        for column in most_astray([trends], alpha)[: None if details else _TRENDS_SHOWN]:
            p = format_p(outcome.check_p_values.get(Aspect(FORM, (column,)).name))
            draw = partial(
                draw_trend, sample=sample, column=column, models=[(name, trends, 0)], alpha=alpha
            )
            if len(rows[-1]) == _TRENDS_SHOWN:
                rows.append([])
            rows[-1].append(("Along a covariate" + (p and f" (p of its form: {p})"), draw))
    effects: list[Panel] = [
        ("Nonlinear effect, with 95% band", partial(draw_effect, fit=fit, effect=effect, style=0))
        for effect in curved_effects(fit)
    ]
    rows += [effects[at : at + 3] for at in range(0, len(effects), 3)]
    if details and fitted and not predicted:
        paper: Panel = "Probability plot", lambda axes: draw_paper(axes, evidence, curves[0])
        rows.append([paper, ("Hazard", lambda axes: draw_hazards(axes, evidence, curves))])
    return rows


def plot_test(
    sample: Observations, fit: Fit, outcome: Outcome, alpha: float, details: bool = False
) -> Figure:
    import matplotlib.pyplot as plt

    rows = _rows(sample, fit, outcome, alpha, details)
    with styled():
        figure = plt.figure(figsize=(13, 0.9 + 3.4 * len(rows)), layout="constrained")
        grid = figure.add_gridspec(len(rows), 3)
        for down, row in enumerate(rows):
            for across, (heading, draw) in enumerate(row):
                draw(axes := figure.add_subplot(grid[down, across]))
                axes.set_title(heading)
                if axes.get_legend_handles_labels()[0]:
                    axes.legend()
    return figure
