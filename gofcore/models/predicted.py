"""Outside predictions as a model with one known law per row.

Formula: docs/predictions.md, "How the curves are read".
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit

from gofcore.families.base import Family, Hints, Parameter, Support, Theta
from gofcore.families.differences import dithered
from gofcore.families.effects import with_effect
from gofcore.models.binding import BoundModel
from gofcore.observations import Observations
from gofcore.records import Floats, Ints, array

PREDICTIONS = "predictions"
RISK = "predicted risk"
_TILT = 1e-7  # hazard added over the whole grid, so that a flat stretch still has a direction
_LAST_FALL = 7.0  # keeps the table finite beyond a curve's end: the hazard of each further step
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class PredictedCurves:
    """In the sample's order of rows, and on its clock, after any shift."""

    source: str
    times: Floats = array("time of the prediction", "predicted_time")
    survival: Floats = array("predicted survival", "row", "predicted_time")

    def hazards(self) -> tuple[Floats, Floats]:
        """Times from the one at which survival is 1, and each row's cumulative hazard there."""
        survival = np.minimum.accumulate(np.clip(self.survival, 0, 1), axis=1)
        hazards = np.maximum.accumulate(np.where(survival > 0, -np.log(survival), 0.0), axis=1)
        hazards += _LAST_FALL * (survival == 0).cumsum(axis=1)
        first, gap = self.times[0], np.diff(self.times[:2]).sum() or 1.0
        if first <= 0 and not hazards[:, 0].any() and len(self.times) > 1:
            return self.times, hazards
        times = np.append(0.0 if first > 0 else first - gap, self.times)
        return times, np.column_stack([np.zeros(len(hazards)), hazards])

    def ends(self, times: Floats) -> Floats:
        """Of the `hazards`' times, the last at which each curve is above 0."""
        gone = np.logical_or.accumulate(self.survival <= 0, axis=1)
        return times[np.maximum(len(times) - 1 - gone.sum(axis=1), 0)]


def _tabulated(times: Floats, hazards: Floats) -> Family:
    """The one parameter is a row of the table. After the last time, the hazard is that of the
    grid's last quarter."""
    hazards = hazards + _TILT * (times - times[0]) / np.ptp(times)
    late = 3 * (len(times) - 1) // 4
    last_rate = (hazards[:, -1] - hazards[:, late]) / (times[-1] - times[late])
    rates = np.column_stack([np.diff(hazards, axis=1) / np.diff(times), last_rate])

    def at(y: Floats, theta: Theta) -> tuple[Floats, Floats]:
        row = np.asarray(theta[0]).astype(int)
        piece = np.maximum(np.searchsorted(times, y) - 1, 0)
        rate = rates[row, piece]
        return hazards[row, piece] + rate * np.maximum(y - times[piece], 0.0), rate

    def log_density(y: Floats, theta: Theta) -> Floats:
        hazard, rate = at(y, theta)
        return np.log(rate) - hazard

    def quantile(position: Floats, theta: Theta) -> Floats:
        row, hazard = np.asarray(theta[0]).astype(int), -log_expit(-position)
        piece = np.zeros(position.shape, dtype=int)
        for bit in reversed(range(len(times).bit_length())):
            further = np.minimum(piece + (1 << bit), len(times) - 1)
            piece = np.where(hazards[row, further] <= hazard, further, piece)
        return times[piece] + (hazard - hazards[row, piece]) / rates[row, piece]

    return Family(
        PREDICTIONS,
        (Parameter("curve"),),
        log_density,
        log_cdf=lambda y, theta: np.log(-np.expm1(-at(y, theta)[0])),
        log_sf=lambda y, theta: -at(y, theta)[0],
        quantile=quantile,
        hints=Hints(lambda centre, spread: [], lambda theta: 1.0, lambda theta, _: [[0.0]]),
        support=Support(float(times[0]), includes_edge=True),
        log_axis=False,
    )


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
        interval, window = np.log(-np.expm1(first - last)) - first
        terms = np.nan_to_num(interval - window, nan=-50.0, neginf=-50.0, posinf=-50.0)
        return tail @ tail / 8 - sample.mass @ terms  # the penalty settles what few rows cannot

    simplex = {"initial_simplex": np.eye(3, 2) / 2, "xatol": 1e-3, "fatol": 1e-2}
    at_low, at_high = hazards(minimize(misfit, [0, 0], method="Nelder-Mead", options=simplex).x)[:2]
    return np.expm1(at_low - at_end) / np.expm1(at_low - at_high)


def _cut_at(
    end: Floats, sample: Observations, family: Family, curve: Floats, start: float
) -> tuple[Observations, Ints]:
    """The rows as if none had been watched beyond its `end`, and which still say anything."""
    low, high, window_high = sample.low, sample.high, sample.window_high
    if sample.default_score == "status":
        kept = np.flatnonzero(np.where(sample.event, high, low) <= end)
        return sample.take(kept), kept
    # An interval across the end goes to one side of it, as often as its event lies there.
    early = across = (low < end) & (high > end) & (high < np.inf)
    if across.any():
        before = _chance_before(end, sample, family, curve, start)
        early = across & ((0.5 + np.cumsum(across) * _GOLDEN) % 1 < before)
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


@np.errstate(all="ignore")
def bind_predictions(curves: PredictedCurves, sample: Observations) -> BoundModel:
    """The curves are ranked by risk, so that the mean parameter is a typical row's."""
    times, hazards = curves.hazards()
    risk = np.trapezoid(-np.expm1(-hazards), times, axis=1) / np.ptp(times)
    order = np.argsort(risk, kind="stable")
    base, curve = _tabulated(times, hazards[order]), np.argsort(order).astype(float)
    timed = with_effect(base, "ph")
    family = dithered(timed, sample.dither) if sample.dither else timed
    with_risk = replace(
        sample.plain(),
        variables=np.column_stack([risk.round(12), sample.variables]),
        levels={RISK: []} | {name + "'" * (name == RISK): v for name, v in sample.levels.items()},
    )
    cut, kept = _cut_at(curves.ends(times), with_risk, family, curve, float(times[0]))
    if (cut.window_high == np.inf).all() and (cut.high[~cut.exact] == np.inf).all():
        cut = replace(cut, default_score="hazard")
    return BoundModel(cut, base, timed, family, "ph", {0: 0.0}, (), offset=curve[kept])
