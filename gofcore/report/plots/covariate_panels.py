"""A covariate's panels: the residuals along it, its coefficient over time, its nonlinear effect."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from gofcore.bootstrap.outcome import Outcome
from gofcore.bootstrap.trends import Trends
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.diagnostics.effect_curves import CurvedEffect
from gofcore.diagnostics.time_varying import coefficient_path
from gofcore.diagnostics.verdicts import changing_covariates, understated_failures
from gofcore.fitting.record import FitRecord
from gofcore.report.plots.panels import title
from gofcore.report.plots.style import BAND_COLOUR, line_style, literal, plain_ticks
from gofcore.report.text.estimates import ancillary_covariates
from gofcore.report.text.time_words import time_title

_LEVELS_NAMED = 6
_RUG_MARKS = 100
_LARGEST_LOG_RATIO = 30.0  # a band beyond it would leave the axis without numbers


def most_astray(every: Sequence[Trends], alpha: float) -> list[str]:
    """The covariates, by how far the residuals stray along them in any of the models."""
    farthest: dict[str, float] = {}
    for trends in every:
        for name in trends.names:
            trend = trends.along(name, alpha)
            farthest[name] = max(farthest.get(name, 0.0), np.abs(trend.total).max() / trend.band)
    return sorted(farthest, key=lambda name: -farthest[name])


def draw_trend(
    axes: Axes,
    sample: Observations,
    column: str,
    models: Sequence[tuple[str, Trends, int]],
    alpha: float,
) -> None:
    """Each (name, trends, style) in units of its own band, so that one band serves them all."""
    label = f"band of chance ({100 * (1 - alpha):g}%, simultaneous)"
    axes.axhspan(-1, 1, color=BAND_COLOUR, linewidth=0, label=label)
    axes.axhline(0, color="black", linewidth=0.6)
    shown = [(name, t.along(column, alpha), at) for name, t, at in models if column in t.names]
    for name, trend, style in shown:
        axes.plot(
            trend.value,
            trend.total / trend.band,
            marker="o" if len(trend.value) < 12 else "",
            markersize=3,
            linewidth=1.6,
            label=f" {literal(shortened(name, 48))}",
            **line_style(style),
        )
    values, levels = shown[0][1].value, sample.levels.get(column)
    if levels:
        named = values[:: -(-len(values) // _LEVELS_NAMED)]
        axes.set_xticks(named, [literal(shortened(levels[int(at)], 8)) for at in named])
    elif values[0] > 0 and values[-1] > 20 * values[0] and np.median(values) < values[-1] / 6:
        axes.set_xscale("log")
        plain_ticks(axes.xaxis)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    limit = max(1.3, *np.abs(axes.get_ylim()))
    axes.set(xlabel=title(column), ylabel="summed residuals / band", ylim=(-limit, limit))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, symmetric=True))


def time_varying(fit: FitRecord, outcome: Outcome, alpha: float) -> list[str]:
    """Of a rejected Cox model, the coefficients whose `time` check fails, the worst first."""
    if fit.kind.likelihood != "partial" or outcome.p_any is None or outcome.p_any > alpha:
        return []
    failed = understated_failures(outcome, fit.fitted_cox.sample, alpha)
    return [
        name
        for covariate in changing_covariates(failed)
        for name, term in zip(fit.coefficients, fit.coefficient_terms, strict=True)
        if term.covariates == (covariate,) and not term.is_basis
    ]


def draw_time_varying(axes: Axes, fit: FitRecord, name: str, style: int) -> None:
    time, value, low, high = coefficient_path(fit.fitted_cox, name)
    axes.fill_between(time, low, high, color=BAND_COLOUR, linewidth=0, label="95% band")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axhline(fit.coefficients[name], color="#555555", linestyle="--", label="the fitted β")
    axes.plot(time, value, color=line_style(style)["color"], linewidth=1.8)
    axes.set(xlabel=literal(time_title(fit.fitted.sample)), ylabel=title(f"β of {name}"))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def draw_effect(axes: Axes, fit: FitRecord, effect: CurvedEffect, style: int) -> None:
    """As a ratio where the model has one, over marks at the covariate's quantiles."""
    acts_twice = effect.covariate in ancillary_covariates(fit)
    is_ratio = effect.parameter is None and bool(fit.ratio_name) and not acts_twice
    for at, curve in enumerate(effect.curves):
        look, lines = line_style(at if curve.label else style), np.array(curve[1:])
        value, low, high = (
            np.exp(lines.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)) if is_ratio else lines
        )
        axes.fill_between(effect.along, low, high, color=look["color"], alpha=0.18, linewidth=0)
        label = f" {literal(curve.label)}" if curve.label else ""
        axes.plot(effect.along, value, linewidth=1.8, label=label, **look)
    axes.axhline(float(is_ratio), color="black", linewidth=0.6)
    sample = fit.fitted.sample
    seen = sample.variables[:, list(sample.levels).index(effect.covariate)]
    marks = np.unique(np.quantile(seen, np.linspace(0, 1, _RUG_MARKS), method="nearest"))
    axes.plot(marks, 0 * marks + 0.02, "|k", ms=5, mew=0.5, transform=axes.get_xaxis_transform())
    if is_ratio:
        axes.set_yscale("log")
        decades = np.ptp(np.log10(axes.get_ylim()))
        by_decade = LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=7)
        axes.yaxis.set_major_locator(MaxNLocator(5) if decades < 1 else by_decade)
        plain_ticks(axes.yaxis)
    change = "change in x'β: only a part of the effect" if acts_twice else "effect"
    if effect.parameter:
        change = f"change in {effect.parameter}, unbounded"
    held = "".join(f", at {name} = {value}" for name, value in effect.held.items())
    axes.set_ylabel(title(str(fit.ratio_name) if is_ratio else change))
    axes.set_xlabel(title(f"{effect.covariate} (against {effect.reference:.4g}){held}"))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if effect.curves[0].label:  # each panel has its own levels
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.3), ncols=2, fontsize="small")
        for line in axes.lines:
            line.set_label("_in the panel's legend")
