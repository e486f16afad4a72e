"""Residuals summed along a covariate."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from gofcore.bootstrap.trends import Trends
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.report.plots.panels import title
from gofcore.report.plots.style import BAND_COLOUR, line_style, literal

_LEVELS_NAMED = 6


def most_astray(every: Sequence[Trends], alpha: float) -> list[str]:
    """The covariates, by how far the residuals stray along them in any of the models."""
    reach: dict[str, float] = {}
    for trends in every:
        for name in trends.names:
            trend = trends.along(name, alpha)
            reach[name] = max(reach.get(name, 0.0), np.abs(trend.total).max() / trend.band)
    return sorted(reach, key=lambda name: -reach[name])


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
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    reach = max(1.3, *np.abs(axes.get_ylim()))
    axes.set(xlabel=title(column), ylabel="summed residuals / band", ylim=(-reach, reach))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, symmetric=True))
