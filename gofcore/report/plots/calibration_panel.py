"""The calibration plot of outside predictions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gofcore.fitting.predictions.event_ratio import hazard_ratio
from gofcore.gram.features import mid_ranks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EVENTS_PER_GROUP, _MOST_GROUPS = 20, 10


@np.errstate(all="ignore")
def draw_calibration(axes: "Axes", result: Any) -> None:
    """By groups of predicted risk, the predicted chance of the event by one time, against that
    chance once the group's hazards are scaled to its events. That exists under every design."""
    fitted = result.fit.fitted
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
        xlabel=f"predicted {risk} by time {horizon + sample.shift:.3g}",
        ylabel=f"observed {risk}",
        xlim=(0, top),
        ylim=(0, top),
    )
