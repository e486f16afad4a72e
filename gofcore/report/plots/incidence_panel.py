"""One cause's cumulative incidence: the models' over Aalen and Johansen's estimate."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.nonparametric.aalen_johansen import Incidences
from gofcore.report.plots.panels import FittedLine, label_time_axis, points_shown


def draw_incidence(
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
