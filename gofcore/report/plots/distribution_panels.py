"""A fitted distribution on its probability paper and as a hazard; predictions as a calibration."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from scipy.special import expit, log_expit

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.diagnostics.adjusted_times import fitted_position
from gofcore.fitting.nonparametric.bands import CRITICAL_VALUE
from gofcore.fitting.predictions.event_ratio import hazard_ratio
from gofcore.fitting.predictions.fitted_predictions import FittedPredictions
from gofcore.fitting.record import FitRecord
from gofcore.gram.features import mid_ranks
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
from gofcore.report.plots.style import BAND_COLOUR, line_style, literal, plain_ticks
from gofcore.report.text.time_words import hazard_title, time_title, with_unit

# In the order in which they get their place, if they do not crowd.
_PERCENTS = (
    *(50, 10, 90, 1, 99, 0.1, 99.9, 30, 70, 5, 20, 80, 95, 2, 40, 60, 99.99),
    *(digit * 10.0**-power for digit in (1, 5, 2) for power in range(1, 13)),
)
_MOST_MARKERS, _LEAST_STEP = 100, 1e-5
_BINS, _FEW_EVENTS = (4, 14), 5
_EVENTS_PER_GROUP, _MOST_GROUPS = 20, 10


@np.errstate(all="ignore")
def on_paper(curve: FittedLine, given: tuple[float, float], cdf: Floats) -> Floats:
    """Heights on the paper whose diagonal is the fitted distribution: its quantiles, on its axis.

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
    spacing, ticks = np.ptp(scale(np.array([bottom, top]))) / 11, dict[float, str]()
    for height, percent in zip(heights, _PERCENTS, strict=True):
        if (
            bottom <= height <= top
            and (np.abs(scale(np.array([*ticks])) - scale(np.array([height]))) > spacing).all()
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
    cdf = estimate.cdf - steps / 2 if exact else estimate.cdf
    at = np.flatnonzero(steps > _LEAST_STEP / sample.n)
    at = at[estimate.time[at] <= cut]
    if len(at) > _MOST_MARKERS:  # keep the tails, which this picture is for
        rank = expit(np.linspace(-1, 1, _MOST_MARKERS) * np.log(2 * len(at)))
        at = at[np.unique((rank * len(at)).astype(int))]
    at = at[(steps[at] > (0 if exact else _LEAST_STEP)) & (cdf[at] < 1 - 1e-9)]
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
        literal(time_title(sample)) + (f" − {origin:g}" if logarithmic and origin else "")
    )
    if logarithmic:
        decades = np.ptp(along) / np.log(10)
        axes.set_xscale("log")
        digits = (1, 2, 5) if decades < 1.5 else (1, 3) if decades < 2.5 else (1,)
        by_decade = LogLocator(subs=digits, numticks=6)
        axes.xaxis.set_major_locator(MaxNLocator(4) if decades < 0.8 else by_decade)
        plain_ticks(axes.xaxis)


def _bin_ends(events: Observations, span: tuple[float, float]) -> Floats:
    """Quantiles of the events, and more where those lie far apart, with a few events in each."""
    order = np.argsort(events.high)
    time, so_far = events.high[order], events.count[order].cumsum()
    count = int(np.clip(events.n**0.4, *_BINS))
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
def binned_hazards(
    evidence: Evidence, earliest: float = -np.inf
) -> tuple[Floats, Floats, Floats | None]:
    """The edges of a few bins of time, the estimate's mean hazard over each, and with known
    times the standard error of its logarithm."""
    sample, estimate, _, grid, given, _ = evidence
    usable = estimate.cdf < 1 - (1e-9 if sample.is_followed_up else _LEAST_STEP)
    if not sample.is_followed_up:
        usable &= np.diff(estimate.cdf, prepend=0.0) > _LEAST_STEP / sample.n
    time, cdf, events = estimate.time[usable], estimate.cdf[usable], sample.take(sample.event)
    start = max(grid[0], given[0], earliest)
    if not len(time) or time[-1] <= start or not events.n:
        return np.empty(0), np.empty(0), None
    if events.exact.all():
        ends = _bin_ends(events, (start, time[-1]))
    else:  # intervals say less, and only the estimate knows where their events lie
        count = int(np.clip(min(events.n**0.4, len(time) / 3), *_BINS))
        ends = time[
            np.searchsorted(cdf, np.linspace(0, cdf[-1], count + 1)[1:]).clip(max=len(cdf) - 1)
        ]
    # Follow-up after the last event belongs to the last bin, which shows a plateau.
    at = np.unique(np.append(np.searchsorted(time, ends[:-1], "right"), len(time)).clip(min=1) - 1)
    at = at[time[at] > start]
    edges, before = np.append(start, time[at]), cdf[time <= start].max(initial=0.0)
    rate = np.diff(-np.log1p(-np.append(before, cdf[at]))) / np.diff(edges)
    if not sample.is_followed_up or sample.cluster is not None:
        return edges, rate, None
    bins = np.searchsorted(time[at], events.high)
    total, squares = (
        np.bincount(bins, case_weight, len(at))[: len(at)]
        for case_weight in (events.case_weight, events.case_weight**2 / events.count)
    )
    return edges, rate, np.sqrt(squares) / total


@np.errstate(all="ignore")
def _fitted_hazard(curve: FittedLine, evidence: Evidence) -> tuple[Floats, Floats]:
    """Like the estimate, given an event before the last window ends."""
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
    sample, (edges, rate, error) = evidence.sample, binned_hazards(evidence, earliest)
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
    name = "hazard" if any(curve.fit.discrete for curve in curves) else hazard_title(sample)
    axes.set(ylabel=f"{name}{within}", ylim=(0, max(tops) or 1.0))
    if (least := rate[rate > 0].min(initial=np.inf)) < rate.max(initial=0.0) / 100:
        axes.set_ylim(least / 5, 3 * max(tops))
        axes.set_yscale("log")
        plain_ticks(axes.yaxis)


@np.errstate(all="ignore")
def draw_calibration(axes: Axes, fit: FitRecord) -> None:
    """By groups of predicted risk, the predicted risk by one time, against that risk once the
    group's hazards are scaled to its events. That exists under every design."""
    fitted = cast(FittedPredictions, fit.fitted)
    sample = fitted.sample
    seen = np.where(sample.event, sample.high, sample.low)
    horizon = float(np.quantile(seen[sample.event] if sample.n_events else seen, 0.75))
    log_sf = fitted.timed.log_sf(np.full(len(seen), horizon), fitted.theta)
    groups = int(np.clip(sample.n_events // _EVENTS_PER_GROUP, 2, _MOST_GROUPS))
    group = (mid_ranks(log_sf, fitted.case_weight) * groups).astype(int)
    points = []
    for rows in (np.flatnonzero(group == each) for each in np.unique(group)):
        factors = [1.0, *(hazard_ratio(fitted, rows) or [np.nan] * 3)]
        risks = -np.expm1(np.outer(factors, log_sf[rows]))
        points.append(np.average(risks, axis=1, weights=fitted.case_weight[rows]))
    predicted, observed, low, high = np.transpose(points)
    top = min(1.0, 1.1 * np.nanmax([predicted, high]))
    axes.plot([0, top], [0, top], color="#999999", linewidth=1, label="perfect calibration")
    axes.errorbar(
        predicted,
        observed,
        np.abs([observed - low, high - observed]),
        fmt="o",
        color="#0072B2",
        label="groups of predicted risk, with 95% intervals",
    )
    if (lost := np.isnan(observed)).any():
        axes.plot(
            predicted[lost],
            np.zeros(lost.sum()),
            "|",
            color="#555555",
            markersize=12,
            label="no estimate, as with no events",
        )
    risk = "risk" if sample.own_cause is None else "1 − exp(−H)"
    axes.set(
        xlabel=f"predicted {risk} by time {with_unit(horizon + sample.shift, sample.time_unit, 3)}",
        ylabel=f"observed {risk}",
        xlim=(0, top),
        ylim=(0, top),
    )
