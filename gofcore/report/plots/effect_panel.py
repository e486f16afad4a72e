"""A nonlinear effect along its covariate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from gofcore.diagnostics.effect_curves import CurvedEffect
from gofcore.fitting.record import FitRecord
from gofcore.report.plots.panels import title
from gofcore.report.plots.style import line_style, literal
from gofcore.report.text.estimates import ancillary_covariates

_RUG_MARKS = 100
_LARGEST_LOG_RATIO = 30.0  # a band beyond it would leave the axis without numbers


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
        label = curve.label and f" {literal(curve.label)}"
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
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_locator(NullLocator())
    change = "change in x'β: only a part of the effect" if acts_twice else "effect"
    if effect.parameter:
        change = f"change in {effect.parameter}, unbounded"
    held = "".join(f", at {name} = {value}" for name, value in effect.held.items())
    axes.set_ylabel(title(f"{fit.ratio_name if is_ratio else change}"))
    axes.set_xlabel(title(f"{effect.covariate} (against {effect.reference:.4g}){held}"))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if effect.curves[0].label:  # each panel has its own levels
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.3), ncols=2, fontsize="small")
        for line in axes.lines:
            line.set_label("_in the panel's legend")
