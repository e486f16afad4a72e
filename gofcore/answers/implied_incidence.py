"""The cumulative incidences that the fits of all causes imply together.

Formula: docs/method.md, "Competing causes".
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import log_expit

from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.subjects import last_seen
from gofcore.fitting.cox.baseline import CoxCurves, StratumBaseline
from gofcore.fitting.curves import accumulate
from gofcore.fitting.record import FitRecord

_MOST_ROWS = 4000  # their mean hazard is the sample's to about 2%, which is finer than a figure


def _levelling_off(baseline: StratumBaseline, risks: Floats, grid: Floats) -> Floats:
    return baseline.cumulative_hazards(risks, grid.clip(max=baseline.end))


def _cumulative_hazards(fit: FitRecord, rows: Ints, grid: Floats) -> Floats:
    """Rows × times."""
    fitted = fit.fitted
    if not fit.has_distribution:
        return CoxCurves(fit.fitted_cox).read(_levelling_off, fitted.sample.variables[rows], grid)
    never = np.full(len(rows), np.inf)
    censored_at = (RowEnds(np.full(len(rows), time), never, -never, never) for time in grid)
    return -log_expit(-np.transpose([fitted.positions(ends, rows).low for ends in censored_at]))


def _mean_rises(
    fit: FitRecord, grid: Floats, among: Callable[[Observations], Mask] | None
) -> Floats:
    """Of the cumulative hazard in each step, over the rows that are at risk in its middle."""
    sample, middles = fit.fitted.sample, (grid[1:] + grid[:-1]) / 2
    by_exit = np.argsort(sample.low)
    if among:
        by_exit = by_exit[among(sample)[by_exit]]
    rows = by_exit[np.linspace(0, len(by_exit) - 1, min(len(by_exit), _MOST_ROWS)).astype(int)]
    exits = last_seen(sample)[rows, None]
    at_risk = (sample.window_low[rows, None] < middles) & (middles <= exits)
    rises = np.where(at_risk, np.diff(_cumulative_hazards(fit, rows, grid)), 0.0)
    return np.nan_to_num(sample.case_weight[rows] @ rises / (sample.case_weight[rows] @ at_risk))


@np.errstate(all="ignore")
def implied_incidences(
    fits: Sequence[FitRecord], grid: Floats, among: Callable[[Observations], Mask] | None = None
) -> Floats:
    """Causes × the times of `grid`, for those who are free of every event at its first. They are
    of the same subjects as Aalen and Johansen's estimate: at each time, those at risk.
    `among` picks some of each fit's rows."""
    rises = np.array([_mean_rises(fit, grid, among) for fit in fits])
    of_any = rises.sum(axis=0)
    steps = np.nan_to_num(rises / of_any) * -np.expm1(-of_any)
    return np.pad(accumulate(steps), ((0, 0), (1, 0)))
