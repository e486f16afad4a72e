"""Two more views of a fitted law: on its own probability paper, and as a hazard."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from scipy.special import expit, log_expit

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.diagnostics.adjusted_times import fitted_position
from gofcore.fitting.nonparametric.bands import CRITICAL_VALUE
from gofcore.fitting.nonparametric.cdfs import has_risk_sets
from gofcore.models.contract.axis import PROBABILITY
from gofcore.report.plots.common_axis import ONE_CAUSE_CDF, fitted_cdf, window_positions
from gofcore.report.plots.panels import (
    BAND_LABEL,
    Evidence,
    FittedLine,
    draw_message,
    label_time_axis,
    points_shown,
)
from gofcore.report.plots.style import BAND_COLOUR, line_style, literal

# In the order in which they get their place, if there is room.
_PERCENTS = (
    *(50, 10, 90, 1, 99, 0.1, 99.9, 30, 70, 5, 20, 80, 95, 2, 40, 60, 99.99),
    *(digit * 10.0**-power for digit in (1, 5, 2) for power in range(1, 13)),
)
_MOST_MARKERS, _LEAST_STEP = 100, 1e-5
_STRETCHES, _FEW_EVENTS = (4, 14), 5


@np.errstate(all="ignore")
def on_paper(curve: FittedLine, given: tuple[float, float], cdf: Floats) -> Floats:
    """Heights on the paper on which the fitted law is the diagonal: its quantiles, on its axis.

    For a family of location and scale, such as the Weibull, that is the family's usual paper.
    What truncation hides from the estimate is taken from the fit.
    """
    fitted = curve.fit.fitted
    position = PROBABILITY.between(*window_positions(curve.fit, given), cdf)
    height = fitted.family.invert(position, fitted.typical)
    if curve.fit.discrete:  # run straight from one whole number to the next
        height = np.ceil(height)
        below, at = (fitted_position(curve.fit, height - back) for back in (1, 0))
        height = height - np.nan_to_num((at - position) / (at - below))
    return np.where(np.isfinite(height), height, np.nan)


def _mark_percents(axes: Axes, curve: FittedLine) -> None:
    bottom, top = axes.get_ylim()
    heights = on_paper(curve, (-np.inf, np.inf), np.array(_PERCENTS) / 100)
    scale = axes.yaxis.get_transform().transform
    room, ticks = np.ptp(scale(np.array([bottom, top]))) / 11, dict[float, str]()
    for height, percent in zip(heights, _PERCENTS, strict=True):
        if (
            bottom <= height <= top
            and (np.abs(scale(np.array([*ticks])) - scale(np.array([height]))) > room).all()
        ):
            ticks[height] = f"{percent:g}%"
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(axis="y", color="#eeeeee", linewidth=0.6)
    is_probability = curve.fit.fitted.sample.own_cause is None
    axes.set(ylabel="cumulative probability" if is_probability else ONE_CAUSE_CDF, axisbelow=True)


@np.errstate(all="ignore")
def draw_paper(axes: Axes, evidence: Evidence, curve: FittedLine) -> None:
    sample, estimate, band, _, given, cut = evidence
    family, steps = curve.fit.fitted.family, np.diff(estimate.cdf, prepend=0.0)
    # The middle of a jump is the usual plotting position of an exact time.
    exact = (sample.exact | ~sample.event).all() and not curve.fit.discrete
    cdf, at = estimate.cdf - exact * steps / 2, np.flatnonzero(steps > _LEAST_STEP / sample.n)
    at = at[estimate.time[at] <= cut]
    if len(at) > _MOST_MARKERS:  # keep the tails, which this picture is for
        rank = expit(np.linspace(-1, 1, _MOST_MARKERS) * np.log(2 * len(at)))
        at = at[np.unique((rank * len(at)).astype(int))]
    at = at[(steps[at] > _LEAST_STEP * (not exact)) & (cdf[at] < 1 - 1e-9)]
    along, height = family.to_axis(estimate.time[at]), on_paper(curve, given, cdf[at])
    if (drawn := np.isfinite(along + height)).sum() < 2:
        draw_message(axes, "The estimate has too few steps for a probability plot.")
        return
    origin = family.support.low + sample.shift
    logarithmic = family.log_axis

    def x(y: Floats) -> Floats:
        return np.exp(y) if logarithmic else y + sample.shift

    along, height = along[drawn], height[drawn]
    if curve.fit.discrete and along[-1] > 100 * along[0] > 0 and not sample.shift:
        axes.set(xscale="log", yscale="log")  # as a power law is drawn
    axes.plot(x(along), height, "o", color="black", ms=2.5, label=f"{estimate.name} estimate")
    axes.plot(x(along[[0, -1]]), along[[0, -1]], linewidth=1.8, **line_style(curve.style))
    bottom, top = axes.get_ylim()
    if band:
        kept = points_shown(estimate.cdf)
        kept = kept[(kept >= at[drawn][0]) & (kept <= at[drawn][-1])]
        low, high = (on_paper(curve, given, limit[kept]) for limit in band)
        high = np.where(np.isnan(high) & np.isfinite(low), top, high)
        time = x(family.to_axis(estimate.time[kept]))
        axes.fill_between(time, low, high, step="post", color=BAND_COLOUR, lw=0, label=BAND_LABEL)
    axes.set_ylim(bottom, top)
    _mark_percents(axes, curve)
    axes.set_xlabel(
        literal(sample.time_label) + (f" − {origin:g}" if logarithmic and origin else "")
    )
    if logarithmic:
        decades = np.ptp(along) / np.log(10)
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(
            MaxNLocator(4)
            if decades < 0.8
            else LogLocator(
                subs=(1, 2, 5) if decades < 1.5 else (1, 3)[: 1 + (decades < 2.5)], numticks=6
            )
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_locator(NullLocator())


def _stretch_ends(events: Observations, span: tuple[float, float]) -> Floats:
    """Quantiles of the events, and more where those lie far apart, with a few events in each."""
    order = np.argsort(events.high)
    time, so_far = events.high[order], events.count[order].cumsum()
    count = int(np.clip(events.n**0.4, *_STRETCHES))
    by_number = np.searchsorted(so_far, np.arange(1, count) / count * events.n)
    by_time = (np.searchsorted(time, np.linspace(*span, count)) - 1).clip(min=0)
    ends, passed, since = [], 0.0, span[0]
    for at in np.union1d(by_number, by_time):
        held = so_far[at] - passed
        is_sliver = max(held / events.n, (time[at] - since) / (span[1] - span[0])) < 0.7 / count
        if min(held, events.n - so_far[at]) >= _FEW_EVENTS and not is_sliver:
            ends.append(since := time[at])
            passed = so_far[at]
    return np.array([*ends, time[-1]])


@np.errstate(all="ignore")
def stretch_hazards(
    evidence: Evidence, earliest: float = -np.inf
) -> tuple[Floats, Floats, Floats | None]:
    """The edges of a few stretches of time, the estimate's mean hazard over each, and with known
    times the standard error of its logarithm."""
    sample, estimate, _, grid, given, _ = evidence
    usable = estimate.cdf < 1 - (1e-9 if has_risk_sets(sample) else _LEAST_STEP)
    if not has_risk_sets(sample):
        usable &= np.diff(estimate.cdf, prepend=0.0) > _LEAST_STEP / sample.n
    time, cdf, events = estimate.time[usable], estimate.cdf[usable], sample.take(sample.event)
    start = max(grid[0], given[0], earliest)
    if not len(time) or time[-1] <= start or not events.n:
        return np.empty(0), np.empty(0), None
    if events.exact.all():
        ends = _stretch_ends(events, (start, time[-1]))
    else:  # intervals say less, and only the estimate knows where their events lie
        count = int(np.clip(min(events.n**0.4, len(time) / 3), *_STRETCHES))
        ends = time[
            np.searchsorted(cdf, np.linspace(0, cdf[-1], count + 1)[1:]).clip(max=len(cdf) - 1)
        ]
    # Follow-up after the last event belongs to the last stretch, which shows a plateau.
    at = np.unique(np.append(np.searchsorted(time, ends[:-1], "right"), len(time)).clip(min=1) - 1)
    at = at[time[at] > start]
    edges, before = np.append(start, time[at]), cdf[time <= start].max(initial=0.0)
    rate = np.diff(-np.log1p(-np.append(before, cdf[at]))) / np.diff(edges)
    if not has_risk_sets(sample) or sample.cluster is not None:
        return edges, rate, None
    stretch = np.searchsorted(time[at], events.high)
    total, squares = (
        np.bincount(stretch, case_weight, len(at))[: len(at)]
        for case_weight in (events.case_weight, events.case_weight**2 / events.count)
    )
    return edges, rate, np.sqrt(squares) / total


@np.errstate(all="ignore")
def _fitted_hazard(curve: FittedLine, evidence: Evidence) -> tuple[Floats, Floats]:
    """Of the law that the estimate is of: given an event before the last window ends."""
    grid = evidence.grid
    if curve.fit.discrete:
        grid = np.unique(np.floor(np.append(grid[0] - 1, grid)))
    if np.isfinite(evidence.given[1]):
        log_survival = np.log1p(-fitted_cdf(curve.fit, grid, evidence.given))
    else:
        log_survival = log_expit(-fitted_position(curve.fit, grid))
    time = grid[:-1] if curve.fit.discrete else (grid[1:] + grid[:-1]) / 2
    return time, -np.diff(log_survival) / np.diff(grid)


def draw_hazards(axes: Axes, evidence: Evidence, curves: Sequence[FittedLine]) -> None:
    earliest = min(curve.fit.fitted.family.support.low for curve in curves)
    sample, (edges, rate, error) = evidence.sample, stretch_hazards(evidence, earliest)
    tops = [0.0]
    if len(rate):
        edges = edges + sample.shift
        axes.stairs(rate, edges, baseline=None, color="black", label="estimate, by stretches")
        tops.append(1.5 * rate.max())
    if error is not None:
        low, high = (rate * np.exp(sign * CRITICAL_VALUE * error) for sign in (-1, 1))
        axes.stairs(
            high, edges, baseline=low, fill=True, color=BAND_COLOUR, label=BAND_LABEL, zorder=0
        )
    for curve in curves:
        time, hazard = _fitted_hazard(curve, evidence)
        curve.draw(axes, time + sample.shift, hazard)
        if (finite := hazard[np.isfinite(hazard)]).size:
            tops.append(1.2 * np.quantile(finite, 0.6))
    label_time_axis(axes, sample, evidence.grid)
    within = ", within the windows" if np.isfinite(evidence.given[1]) else ""
    axes.set(ylabel=f"hazard{within}", ylim=(0, max(tops) or 1.0))
    if (least := rate[rate > 0].min(initial=np.inf)) < rate.max(initial=0.0) / 100:
        axes.set_ylim(least / 5, 3 * max(tops))
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_locator(NullLocator())
