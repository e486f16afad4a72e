"""Rows as if none had been watched beyond the end of its predicted curve.

Formula: docs/predictions.md, "How the curves are read".
"""

from dataclasses import replace

import numpy as np

from gofcore.core.arithmetic import even_lots, log_difference
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.families.base import Family


def _chance_before(
    end: Floats, sample: Observations, family: Family, curve: Floats, start: float
) -> Floats:
    """That a row's event, given its interval, lies before its curve's end. The predictions are
    silent on what follows, so the level and trend of that hazard are fitted to the rows."""
    from scipy.optimize import minimize  # slow to import

    span = np.maximum(end - start, 1e-300)
    at_end, earlier = (-family.log_sf(at, [curve, 0.0]) for at in (end, end - span / 4))
    slope = np.maximum(4 * (at_end - earlier), at_end / 10)
    high = np.where(sample.exact, sample.high + 1e-6 * span, sample.high)
    limits = np.array([sample.low, high, sample.window_low, sample.window_high])
    given = -np.array([family.log_sf(np.clip(at, start, end), [curve, 0.0]) for at in limits])
    beyond = np.maximum(limits - end, 0) / span
    growth = np.log1p(np.minimum(beyond, 1e6))

    def hazards(tail: Floats) -> Floats:
        return given + slope * beyond * np.exp(tail[0] + np.expm1(tail[1]) * growth)

    def misfit(tail: Floats) -> float:
        first, last = hazards(tail).reshape(2, 2, -1).transpose(1, 0, 2)
        interval, window = log_difference(-first, -last)
        terms = np.nan_to_num(interval - window, nan=-50.0, neginf=-50.0, posinf=-50.0)
        return (
            tail @ tail / 8 - sample.case_weight @ terms
        )  # the penalty settles what few rows cannot

    simplex = {"initial_simplex": np.eye(3, 2) / 2, "xatol": 1e-3, "fatol": 1e-2}
    at_low, at_high = hazards(minimize(misfit, [0, 0], method="Nelder-Mead", options=simplex).x)[:2]
    return np.expm1(at_low - at_end) / np.expm1(at_low - at_high)


def cut_at(
    end: Floats, sample: Observations, family: Family, curve: Floats, start: float
) -> tuple[Observations, Ints]:
    """The rows as if none had been watched beyond its `end`, and which still say anything."""
    low, high, window_high = sample.low, sample.high, sample.window_high
    if sample.is_inspected_once:
        kept = np.flatnonzero(np.where(sample.event, high, low) <= end)
        return sample.take(kept), kept
    # An interval across the end goes to one side of it, as often as its event lies there.
    early = across = (low < end) & (high > end) & (high < np.inf)
    if across.any():
        before = _chance_before(end, sample, family, curve, start)
        early = across & (even_lots(np.cumsum(across)) < before)
    late = (high > end) & (low >= end) | (across & ~early)
    # Truncation beyond the end has no predicted chance, so condition on an event before it.
    closed = (window_high > end) & (window_high < np.inf)
    cut = replace(
        sample.plain(),
        low=np.where(late, end, low),
        high=np.where(late, np.inf, np.where(early, end, high)),
        window_high=np.where(closed, end, window_high),
        event=sample.event & ~late,
    )
    says_nothing = (cut.low <= cut.window_low) & (cut.high >= cut.window_high)
    kept = np.flatnonzero(~(says_nothing | (closed & late) | (sample.window_low > end)))
    return cut.take(kept), kept
