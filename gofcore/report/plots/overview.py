"""One test's pictures in one pyplot figure."""

from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from gofcore.bootstrap.misfit import locate_misfit
from gofcore.bootstrap.outcome import Outcome
from gofcore.bootstrap.trends import locate_trends
from gofcore.core.formatting import format_p
from gofcore.core.observations import Observations
from gofcore.diagnostics.effect_curves import curved_effects
from gofcore.fitting.record import FitRecord
from gofcore.gram.build import Gram, build_gram
from gofcore.models.contract.aspects import FORM, Aspect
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
    draw_message,
    draw_misfit,
    draw_null,
    title_with_p,
)
from gofcore.report.plots.style import lay_out, shared_legend, styled
from gofcore.report.text.model_names import short_labels

_ACROSS = 3


def _distribution_rows(
    sample: Observations, fit: FitRecord, outcome: Outcome, gram: Gram, alpha: float, details: bool
) -> tuple[list[Panel], list[Panel]]:
    """The first row of panels, and the last."""
    name, fitted, last = short_labels([fit])[0], fit.status == "ok", list[Panel]()
    if fitted and not fit.is_estimated:
        first: list[Panel] = [("Calibration", partial(draw_calibration, fit=fit))]
    else:
        evidence = Evidence.adjusted(sample, fit) if fitted else Evidence.of(sample)
        curves, estimate = [FittedLine(name, fit, 0)] if fitted else [], evidence.estimate
        heading = "Fit" if len(estimate.time) else f"Fit (no unique {estimate.name} estimate)"
        first = [(heading, lambda axes: draw_fits(axes, evidence, curves))]
        if details and fitted:
            last.append(("Probability plot", lambda axes: draw_paper(axes, evidence, curves[0])))
            last.append(("Hazard", lambda axes: draw_hazards(axes, evidence, curves)))
    if outcome.status == "ok" and (misfit := locate_misfit(gram, fit, outcome.seed)):
        first.append(("Where it departs", lambda axes: draw_misfit(axes, fit, misfit, alpha, 0)))
        first.append((title_with_p(name, outcome), lambda axes: draw_null(axes, outcome, 0)))
    else:
        first.append(("", partial(draw_message, message=outcome.message)))
    return first, last


def _covariate_panels(
    sample: Observations, fit: FitRecord, outcome: Outcome, gram: Gram, alpha: float, details: bool
) -> Iterator[Panel]:
    if outcome.status == "ok" and (trends := locate_trends(gram, outcome.seed)):
        models = [(short_labels([fit])[0], trends, 0)]
        for column in most_astray([trends], alpha)[: None if details else _ACROSS]:
            p = format_p(outcome.check_p_values.get(Aspect(FORM, (column,)).name))
            draw = partial(draw_trend, sample=sample, column=column, models=models, alpha=alpha)
            yield "Along a covariate" + (f" (p of its form: {p})" if p else ""), draw
    for name in time_varying(fit, outcome, alpha)[: None if details else _ACROSS]:
        yield "A coefficient over time", partial(draw_time_varying, fit=fit, name=name, style=0)
    for effect in curved_effects(fit):
        draw = partial(draw_effect, fit=fit, effect=effect, style=0)
        yield "Nonlinear effect, with 95% band", draw


def _in_rows(panels: list[Panel]) -> list[list[Panel]]:
    return [panels[at : at + _ACROSS] for at in range(0, len(panels), _ACROSS)]


def _rows(
    sample: Observations, fit: FitRecord, outcome: Outcome, alpha: float, details: bool
) -> list[list[Panel]]:
    why_no_test: Panel = "", partial(draw_message, message=outcome.message)
    if not sample.n:
        return [[why_no_test]]
    data: Panel = "Data", lambda axes: draw_fits(axes, Evidence.of(sample), [])
    if reason := fit.why_not_restored:
        message = f"The fitted law is not drawn. {reason}"
        stored: list[Panel] = [data, ("", partial(draw_message, message=message))]
        if outcome.status == "ok":
            heading = title_with_p(short_labels([fit])[0], outcome)
            stored.append((heading, lambda axes: draw_null(axes, outcome, 0)))
        return [stored]
    gram = build_gram(sample, fit, outcome.kernel, outcome.score, outcome.bandwidth)
    panels = list(_covariate_panels(sample, fit, outcome, gram, alpha, details))
    if not fit.has_distribution:
        return _in_rows([data, *panels] if outcome.status == "ok" else [data, *panels, why_no_test])
    first, last = _distribution_rows(sample, fit, outcome, gram, alpha, details)
    return [first, *_in_rows(panels), *_in_rows(last)]


def plot_test(
    sample: Observations, fit: FitRecord, outcome: Outcome, alpha: float, details: bool = False
) -> Figure:
    import matplotlib.pyplot as plt

    rows = _rows(sample, fit, outcome, alpha, details)
    with styled():
        figure = plt.figure(figsize=(13, 0.9 + 3.4 * len(rows)), layout="constrained")
        grid = figure.add_gridspec(len(rows), _ACROSS)
        for down, row in enumerate(rows):
            for across, (heading, draw) in enumerate(row):
                draw(axes := figure.add_subplot(grid[down, across]))
                axes.set_title(heading)
        shared_legend(figure)
        lay_out(figure)
    return figure
