"""What outside predictions hand to the test: each row's distribution, with nothing fitted.

Formula: docs/predictions.md, "How the curves are read".
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gofcore.core.arithmetic import chunks, even_lots, log_difference
from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.families.base import Family, Theta, take_rows
from gofcore.families.differences import dithered
from gofcore.families.effects import with_effect
from gofcore.fitting.parametric.fitted_family import FittedFamily
from gofcore.fitting.parametric.likelihood import data_extent
from gofcore.fitting.predictions.tabulated import PredictedCurves, interpolated
from gofcore.models.contract.aspects import FORM, LAW, Aspect, regression_shares, varying_covariates

_RISK = "predicted risk"
RISK_ASPECT = Aspect(FORM, (_RISK,), title="risk")


def _probability_before(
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
        penalty = tail @ tail / 8  # settles what few rows cannot
        return penalty - sample.case_weight @ terms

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
        before = _probability_before(end, sample, family, curve, start)
        early = across & (even_lots(np.cumsum(across)) < before)
    late = (high > end) & (low >= end) | (across & ~early)
    # Truncation beyond the end has no predicted probability, so condition on an event before it.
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


def levels_with_risk(levels: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The predicted risk is the first covariate. One of the user's by that name gets a prime."""
    names = [f"{name}'" if name == _RISK else name for name in levels]
    return {_RISK: []} | dict(zip(names, levels.values(), strict=True))


class FittedPredictions(FittedFamily):
    """`sample` has the rows that say anything before their curves end, cut there. The effect is
    the log of a factor on the predicted hazard. `timed` is the distribution of the time itself."""

    @np.errstate(all="ignore")
    def __init__(self, curves: PredictedCurves, whole: Observations) -> None:
        times, hazards = curves.hazards()
        risk = np.trapezoid(-np.expm1(-hazards), times, axis=1) / np.ptp(times)
        # In order of risk, the middle of the table is a typical row's curve.
        order = np.argsort(risk, kind="stable")
        place = np.argsort(order).astype(float)
        self.timed = with_effect(interpolated(times, hazards[order]), "ph")
        recorded = dithered(self.timed, whole.dither) if whole.dither else self.timed
        with_risk = replace(
            whole.plain(),
            # Rounded, so that equal curves tie whatever the order of the sum.
            variables=np.column_stack([risk.round(12), whole.variables]),
            levels=levels_with_risk(whole.levels),
        )
        sample, kept = cut_at(curves.ends(times), with_risk, recorded, place, float(times[0]))
        if sample.is_followed_up:
            sample = replace(sample, default_score="hazard")
        case_weight = sample.case_weight / (sample.case_weight.sum() / sample.count.sum())
        spread = data_extent(sample, recorded).spread
        super().__init__(sample, case_weight, recorded, [place[kept], np.zeros(1)], spread)

    @cached_property
    def aspects(self) -> Sequence[Aspect]:
        """Only forms: predictions make no claim about effects over time, or about interactions."""
        names = varying_covariates(self.sample)
        return [RISK_ASPECT if name == _RISK else Aspect(FORM, (name,)) for name in names]

    def term_columns(self, rows: Ints) -> Floats:
        risk = self.sample.variables[rows, :1].clip(1e-12, 1 - 1e-12)
        return np.log(-np.log1p(-risk))

    def shares(self, aspects: Sequence[Aspect]) -> Floats:
        """`law`, the risk and all covariates together get equal alpha shares."""
        if RISK_ASPECT not in aspects:
            return regression_shares(aspects)
        is_whole = np.array([aspect in (Aspect(LAW), RISK_ASPECT) for aspect in aspects])
        shares = np.where(is_whole, 1.0, 1 / max(int((~is_whole).sum()), 1))
        return shares / shares.sum()

    @property
    def effect_move(self) -> Floats:
        return np.array([[0.0], [1.0]])

    def effect_scores_of(self, ends: RowEnds, parents: Ints | slice) -> Floats:
        return self.slopes(ends, take_rows(self.theta, parents), self.effect_move)[:, 0]

    @cached_property
    def effect_scores(self) -> Floats:
        ends, parts = RowEnds.of(self.sample), chunks(len(self.case_weight))
        return np.concatenate([self.effect_scores_of(ends.take(rows), rows) for rows in parts])

    def scores(self) -> Floats:
        return np.empty((len(self.case_weight), 0))

    def scores_of(self, ends: RowEnds, parents: Ints | slice) -> tuple[Floats, Floats]:
        return np.empty((len(ends.low), 0)), self.effect_scores_of(ends, parents)

    def _fit_again(self, drawn: RowEnds, parents: Ints) -> tuple[Mask, Theta, Floats]:
        samples, (place, effect) = len(drawn.low), self.theta
        theta = [np.tile(np.take(place, parents), samples), effect]
        return np.ones(samples, dtype=bool), theta, np.ones(samples)
