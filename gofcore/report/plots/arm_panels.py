"""A panel with a colour for each arm: its estimate, a model's curve, and its numbers at risk."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Mask
from gofcore.core.risk_sets import recorded_times
from gofcore.core.ties import snapped
from gofcore.fitting.nonparametric.cdfs import numbers_at_risk
from gofcore.report.arms import Arm
from gofcore.report.plots.common_axis import time_grid
from gofcore.report.plots.mean_curves import STEPS
from gofcore.report.plots.panels import label_time_axis
from gofcore.report.plots.style import WIDTH, lay_out, line_style, literal, to_svg

ESTIMATE_LOOK: dict[str, Any] = {"linewidth": 1.1, "drawstyle": "steps-post"}
FITTED_LOOK: dict[str, Any] = {"linewidth": 1.8, "linestyle": (0, (3, 1.5))}
UNADJUSTED = "So the gap between arms is not adjusted for other covariates."
_TABLE_LETTERS = 20
_ROW_POINTS, _TABLE_POINTS = 12, 42  # a row's height, and the table's distance below the axis


def colour_of(arm: int) -> str:
    return str(line_style(arm)["color"])


def follow_up_grid(sample: Observations, horizon: float = -np.inf) -> Floats:
    """As `time_grid`, but from the start of follow-up, where the numbers at risk begin."""
    grid = time_grid(sample, horizon)
    if grid[0] > 0 and grid[-1] - grid[-2] > 2 * (grid[1] - grid[0]):
        return np.geomspace(grid[0], grid[-1], STEPS + 1)
    start = grid[0]
    if sample.is_read_as_survival:
        start = min(start, max(recorded_times(sample)[0].min(), 0.0))
    return np.linspace(start, grid[-1], STEPS + 1)


def part_of(grid: Floats, start: float, end: float) -> Floats:
    return np.concatenate([[start], grid[(start < grid) & (grid < end)], [end]])


def at_risk(sample: Observations, rows: Mask, times: Floats) -> Floats:
    """The subjects of these rows, by the times as they were recorded."""
    entry, exit_ = recorded_times(sample)
    times = snapped(times, np.unique(np.append(entry[np.isfinite(entry)], exit_)), sample.shift)
    own = replace(sample.plain(), window_low=entry, low=exit_, count=sample.count * rows)
    return numbers_at_risk(own, times)


def arm_labels(arms: Sequence[Arm], most: int) -> list[str]:
    """Where the table shortens two alike, a number tells them apart."""
    labels = [literal(shortened(arm.label, most)) for arm in arms]
    if len({shortened(arm.label, _TABLE_LETTERS) for arm in arms}) == len(arms):
        return labels
    return [f"({number}) {label}" for number, label in enumerate(labels, start=1)]


def arm_grid(rows: int, columns: int, table_rows: int) -> tuple[Figure, list[Axes]]:
    height = (3.7 if columns == 1 else 3.1) + table_rows * _ROW_POINTS / 72
    size = WIDTH if columns > 1 else 7.2, 0.6 + rows * height
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw={"hspace": 0.08})
    return figure, list(panels.flat)


def label_arms(axes: Axes, sample: Observations, grid: Floats, arms: Sequence[Arm]) -> None:
    """The time axis, and below it the numbers at risk where the design has them."""
    label_time_axis(axes, sample, grid)
    if not sample.has_event_times:
        return
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(6 if sample.n > 9999 else 8, steps=[1, 2, 5, 10]))
    first, last = axes.get_xlim()
    ticks = np.array([tick for tick in axes.get_xticks() if first <= tick <= last])
    axes.set_xticks(ticks)
    counts = [at_risk(sample, arm.rows(sample), ticks - sample.shift) for arm in arms]
    margin = 8 + 3 * len(f"{np.max(counts, initial=0):,.0f}")

    def write(text: str, x: float, row: int, offset: float = 0, **look: Any) -> None:
        place = offset, -_TABLE_POINTS - _ROW_POINTS * row
        below = axes.get_xaxis_transform()
        axes.annotate(text, (x, 0), place, below, "offset points", None, False, size=8.5, **look)

    write("number at risk", first, 0, ha="left", weight="bold")
    for at, (label, own) in enumerate(zip(arm_labels(arms, _TABLE_LETTERS), counts, strict=True)):
        write(label, first, at + 1, -margin, ha="right", color=colour_of(at))
        for tick, count in zip(ticks, own, strict=True):
            write(f"{count:,.0f}", tick, at + 1, ha="center")


def finished_arms(figure: Figure, arms: Sequence[Arm], estimate: str, has_fits: bool) -> bytes:
    name = literal(shortened(arms[0].covariate, 24))
    entries = [
        (f" {name}: {label}", Line2D([], [], color=colour_of(at), lw=5))
        for at, label in enumerate(arm_labels(arms, 56))
    ]
    if estimate:
        entries.append((f"{estimate} estimate", Line2D([], [], color="black", **ESTIMATE_LOOK)))
    if has_fits:
        entries.append(("fitted", Line2D([], [], color="black", **FITTED_LOOK)))
    labels, lines = zip(*entries, strict=True)
    widths, room = [len(label) + 6 for label in labels], figure.get_figwidth() * 14
    columns = len(labels) if sum(widths) <= room else max(int(room / max(widths)), 1)
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(labels) - 1) // columns))
    figure.legend(lines, labels, loc="outside lower center", ncols=columns)
    lay_out(figure)
    return to_svg(figure)
