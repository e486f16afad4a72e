"""The main pictures of a test, each drawn on axes that the caller provides."""

import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, NullLocator

from gofcore.bootstrap.chisquare import weighted_chisquare_sf
from gofcore.bootstrap.misfit import Misfit
from gofcore.bootstrap.outcome import Outcome
from gofcore.core.formatting import format_p_is, shortened
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.diagnostics.adjusted_times import residual_sample
from gofcore.diagnostics.verdicts import has_checks
from gofcore.fitting.nonparametric.bands import Band, confidence_band
from gofcore.fitting.nonparametric.cdfs import CdfEstimate, nonparametric_estimate, numbers_at_risk
from gofcore.fitting.record import FitRecord
from gofcore.report.plots.common_axis import (
    ONE_CAUSE_CDF,
    POINTS_SHOWN,
    finite_ends,
    fitted_cdf,
    on_misfit_axis,
    time_grid,
)
from gofcore.report.plots.style import BAND_COLOUR, line_style, literal
from gofcore.report.text.time_words import time_title

BAND_LABEL = "95% confidence band"
_GREY, _BEYOND_COLOUR = "#555555", "#FFF6E0"
Panel = tuple[str, Callable[[Axes], None]]  # a title, and what draws under it


class FittedLine(NamedTuple):
    """A fitted model, with its name and the index of its line style."""

    name: str
    fit: FitRecord
    style: int

    def draw(self, axes: Axes, x: Floats, y: Floats) -> None:
        axes.plot(
            x,
            y,
            label=f" {literal(shortened(self.name, 48))}",
            linewidth=1.8,
            drawstyle="steps-post" if self.fit.discrete else "default",
            **line_style(self.style),
        )


class Evidence(NamedTuple):
    """What the data say with no model. Several pictures share it, as it can be slow to make."""

    sample: Observations
    estimate: CdfEstimate
    band: Band | None
    grid: Floats
    given: tuple[float, float]
    cut: float

    @classmethod
    def adjusted(cls, sample: Observations, fit: FitRecord) -> "Evidence":
        """Of a regression's adjusted times, up to the last real time."""
        return cls.of(residual_sample(sample, fit), finite_ends(sample).max())

    @classmethod
    def of(cls, sample: Observations, cut: float = np.inf) -> "Evidence":
        estimate = nonparametric_estimate(sample)
        windows = sample.window_low.min(), sample.window_high.max()
        given = estimate.given if len(estimate.time) else windows
        grid = time_grid(sample, cut=cut)
        return cls(sample, estimate, confidence_band(sample, estimate), grid, given, cut)


def label_time_axis(axes: Axes, sample: Observations, grid: Floats) -> None:
    if grid[-1] - grid[-2] > 2 * (grid[1] - grid[0]) > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    if grid[0] < grid[-1]:
        axes.set_xlim(grid[0] + sample.shift, grid[-1] + sample.shift)
    axes.set_xlabel(literal(time_title(sample)))


def points_shown(cdf: Floats) -> Ints:
    """Enough of a step function's points to draw it."""
    stride = np.linspace(0, len(cdf) - 1, min(len(cdf), POINTS_SHOWN)).astype(int)
    jumps = np.searchsorted(cdf, np.linspace(0, cdf[-1], POINTS_SHOWN)).clip(max=len(cdf) - 1)
    return np.union1d(stride, np.union1d(jumps, (jumps - 1).clip(min=0)))


def _as_shown(sample: Observations, cdf: Floats) -> Floats:
    return 1 - cdf if sample.is_read_as_survival else cdf


def _step(
    axes: Axes, sample: Observations, time: Floats, cdf: Floats, start: float, **style: object
) -> None:
    kept = points_shown(cdf)
    x = np.append(min(start, time[0]), time[kept]) + sample.shift
    axes.step(x, _as_shown(sample, np.append(0.0, cdf[kept])), where="post", **style)  # type: ignore[arg-type]


def _count_row(sample: Observations, times: Floats) -> tuple[str, Floats] | None:
    """How many subjects the estimate rests on at each time, where the design has such a number."""
    if sample.is_inspected_once or sample.is_complete:
        return None
    if np.isfinite(sample.window_high).any():
        covering = ((sample.window_low <= t) & (t <= sample.window_high) for t in times)
        return "windows that cover the time", np.array([sample.count @ rows for rows in covering])
    known = (sample.exact | ~sample.event).all()
    label = "number at risk" if known else "number known to be at risk"
    return label, numbers_at_risk(sample, times)


def _draw_count_row(axes: Axes, sample: Observations) -> None:
    first, last = axes.get_xlim()
    ticks = np.array([tick for tick in axes.get_xticks() if first <= tick <= last])
    if not len(ticks) or not (row := _count_row(sample, ticks - sample.shift)):
        return
    axes.set_xticks(ticks)
    below = axes.secondary_xaxis("bottom")
    below.spines["bottom"].set(position=("outward", 32), visible=False)
    below.set_xticks(ticks, [f"{count:,.0f}" for count in row[1]], color=_GREY)
    below.xaxis.set_minor_locator(NullLocator())
    below.tick_params(length=0)
    below.set_xlabel(row[0], color=_GREY, labelpad=2)


def _fit_height(axes: Axes) -> None:
    """To the lines' parts that are in view, as an estimate may go on far beyond."""
    lines = (np.asarray(line.get_xydata()) for line in axes.lines)
    heights = np.concatenate([[], *(xy[xy[:, 0] <= axes.get_xlim()[1], 1] for xy in lines)])
    if len(heights) and (span := np.ptp(heights)) < 0.5 * np.ptp(axes.get_ylim()) and span:
        axes.set_ylim(max(heights.min() - span / 4, -0.02), min(heights.max() + span / 4, 1.02))


def mark_beyond(axes: Axes, last: float, horizon: float) -> None:
    axes.axvspan(last, horizon, color=_BEYOND_COLOUR, lw=0, zorder=0, label="beyond the data")


def draw_fits(axes: Axes, evidence: Evidence, curves: Sequence[FittedLine]) -> None:
    """Fitted curves over the nonparametric estimate, with its band and the numbers at risk."""
    sample, estimate, band, grid, given, cut = evidence
    if len(estimate.time):
        start, label = max(grid[0], given[0]), f"{estimate.name} estimate"
        _step(axes, sample, estimate.time, estimate.cdf, start, color="black", label=label)
    if band:
        kept = points_shown(estimate.cdf)
        low, high = (_as_shown(sample, limit[kept]) for limit in band)
        time = estimate.time[kept] + sample.shift
        axes.fill_between(time, low, high, step="post", color=BAND_COLOUR, lw=0, label=BAND_LABEL)
    if sample.exact.all() and np.isfinite(sample.window_high).any():
        order = np.argsort(sample.low)
        naive = sample.case_weight[order].cumsum() / sample.case_weight.sum()
        look = {"color": "#999999", "linestyle": "--", "linewidth": 1}
        label = "empirical, ignoring truncation"
        _step(axes, sample, sample.low[order], naive, grid[0], label=label, **look)
    for curve in curves:
        curve.draw(axes, grid + sample.shift, _as_shown(sample, fitted_cdf(curve.fit, grid, given)))
    if grid[-1] > (last := time_grid(sample, cut=cut)[-1]):
        mark_beyond(axes, last + sample.shift, grid[-1] + sample.shift)
    label_time_axis(axes, sample, grid)
    _draw_count_row(axes, sample)
    quantity = "survival" if sample.is_read_as_survival else "cumulative probability"
    if sample.own_cause is not None:
        quantity = "exp(−H) of this cause" if sample.is_read_as_survival else ONE_CAUSE_CDF
    axes.set_ylabel(quantity + (", within the windows" if np.isfinite(given).any() else ""))
    _fit_height(axes)


def draw_misfit(axes: Axes, fit: FitRecord, misfit: Misfit, alpha: float, style: int) -> None:
    sample, misfit = on_misfit_axis(fit, misfit)
    time, band = misfit.time + sample.shift, misfit.band(alpha)
    label = f"band of chance ({100 * (1 - alpha):g}%, simultaneous)"
    axes.fill_between(time, -band, band, color=BAND_COLOUR, linewidth=0, label=label)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.plot(time, misfit.excess, color=line_style(style)["color"], linewidth=1.8)
    label_time_axis(axes, sample, time_grid(sample))
    axes.set_ylabel("observed − expected events")


def draw_null(axes: Axes, outcome: Outcome, style: int) -> None:
    draws, statistic = outcome.null_draws, outcome.statistic
    assert draws is not None and statistic is not None
    bulk = float(np.quantile(draws, 0.995))
    if not bulk > 1e-290:
        draw_message(axes, "The statistic is too small to draw, as all data lie far out in a tail.")
        return
    top = min(max(bulk, 1.08 * statistic), 4 * bulk)
    heights, edges = np.histogram(draws, np.linspace(0, top, 41))
    density = heights / len(draws) / edges[1]
    axes.stairs(density, edges, fill=True, color=BAND_COLOUR, label="null draws")
    if outcome.null_weights is not None:
        x = np.linspace(0, top, 81)
        tails = [weighted_chisquare_sf(outcome.null_weights, at - outcome.null_offset) for at in x]
        axes.plot(
            (x[1:] + x[:-1]) / 2,
            -np.diff(tails) / x[1],
            color="black",
            linewidth=1,
            label="model's null law",
        )
    axes.axvline(min(statistic, top), color=line_style(style)["color"], linestyle="--", linewidth=2)
    axes.plot([], [], color="#555555", linestyle="--", linewidth=2, label="observed")
    beyond = ", off the scale" if statistic > top else ""
    name = "least p / share; small is extreme" if outcome.part_p_values else "statistic"
    axes.set(xlabel=f"{name} (observed {statistic:.3g}{beyond})", ylabel="density", yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(4))


def draw_message(axes: Axes, message: str) -> None:
    axes.axis("off")
    axes.text(0.5, 0.5, textwrap.fill(message, 45).replace("$", r"\$"), ha="center", va="center")


def title(name: str, width: int = 28) -> str:
    """On several lines if it is wider than a panel."""
    lines = textwrap.wrap(shortened(name, 60), width, break_on_hyphens=False)
    return "\n".join(map(literal, lines))


def title_with_p(name: str, outcome: Outcome) -> str:
    whose = "law's " if has_checks(outcome) else ""
    joint = ": " if len(name) + len(whose) < 22 else "\n"
    return f"{title(name)}{joint}{whose}{format_p_is(outcome.p_value)}"
