"""Scores: each row of a fitted sample as a curve of steps and straight pieces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gofcore.errors import InputError, require_choice
from gofcore.estimation.fitting import Fit
from gofcore.estimation.terms import axis_ends
from gofcore.families.base import Family, Theta
from gofcore.observations import Observations
from gofcore.records import Floats, Ints, array
from gofcore.statistic.axis import CUMULATIVE_HAZARD, PROBABILITY, Scale


@dataclass(frozen=True, eq=False)
class Curves:
    """Row i's curve is the sum of its pieces. Nothing after this record knows the design."""

    row: Ints = array("row that the piece belongs to", "piece")
    start: Floats = array("logit of the fitted cdf where the piece starts", "piece")
    end: Floats = array("logit of the fitted cdf where it ends; a step if equal to start", "piece")
    rise: Floats = array("change of the curve over the piece", "piece")
    variance: Floats = array("variance that the model accrues over the piece", "piece")


class Positions(NamedTuple):
    """A sample's four ends as logits of each row's own fitted cdf."""

    low: Floats
    high: Floats
    window_low: Floats
    window_high: Floats


@dataclass(frozen=True)
class Score:
    """`tilted` is the quantity whose parameter derivative the curves' increments multiply to
    give the likelihood score; a rate, unlike a probability, changes with the unit of time.
    `centred` curves return to zero at the end of their window.
    """

    scale: Scale
    curves: Callable[[Observations, Positions], Curves]
    tilted: Callable[[Family, Floats, Theta], Floats]
    tilts_a_rate: bool
    centred: bool
    needs: str
    applies: Callable[[Observations], bool]
    has_model_covariance: Callable[[Observations], bool] = lambda sample: True


def _pieces(*kinds: tuple[Floats, Floats, Floats, Floats]) -> Curves:
    """Curves from kinds of piece, each one (start, end, rise, variance) per row."""
    start, end, rise, variance = map(np.concatenate, zip(*kinds, strict=True))
    row = np.tile(np.arange(len(kinds[0][0])), len(kinds))
    kept = rise != 0
    return Curves(row[kept], start[kept], end[kept], rise[kept], variance[kept])


def _conditional_curves(sample: Observations, at: Positions) -> Curves:
    one = np.ones_like(at.low)
    return _pieces((at.low, at.high, one, 0 * one), (at.window_low, at.window_high, -one, one))


def _hazard_curves(sample: Observations, at: Positions) -> Curves:
    gained = np.exp(CUMULATIVE_HAZARD.log_length(at.window_low, at.low))
    exposure = np.where(at.low > at.window_low, gained, 0.0)
    return _pieces(
        (at.low, at.low, sample.exact.astype(float), np.zeros_like(exposure)),
        (at.window_low, at.low, -exposure, exposure),
    )


def _status_curves(sample: Observations, at: Positions) -> Curves:
    happened = sample.event
    seen = np.where(happened, at.high, at.low)
    cdf, sf = expit(seen), expit(-seen)
    return _pieces((seen, seen, np.where(happened, sf, -cdf), cdf * sf))


def _log_density_or_cure(family: Family, y: Floats, theta: Theta) -> Floats:
    """A defective law's mass at infinity counts as one more outcome."""
    never = y == np.inf
    if not never.any():
        return family.log_density(y, theta)
    return np.where(never, family.log_sf(np.full_like(y, 600), theta), family.log_density(y, theta))


def _is_followed_up(sample: Observations) -> bool:
    return bool(
        (sample.window_high == np.inf).all() and (sample.high[~sample.exact] == np.inf).all()
    )


SCORES = {
    "conditional": Score(
        PROBABILITY,
        _conditional_curves,
        _log_density_or_cure,
        tilts_a_rate=True,
        centred=True,
        needs="",
        applies=lambda sample: True,
        has_model_covariance=lambda sample: bool(sample.exact.all()),
    ),
    "hazard": Score(
        CUMULATIVE_HAZARD,
        _hazard_curves,
        lambda family, y, theta: family.log_density(y, theta) - family.log_sf(y, theta),
        tilts_a_rate=True,
        centred=False,
        needs="exact or right-censored times and no upper truncation limit",
        applies=_is_followed_up,
    ),
    "status": Score(
        PROBABILITY,
        _status_curves,
        Family.logit,
        tilts_a_rate=False,
        centred=False,
        needs="current status data",
        applies=lambda sample: sample.default_score == "status",
    ),
}


def choose_score(sample: Observations, score: str) -> str:
    require_choice("score", score, ["auto", *SCORES])
    if score == "auto":
        return sample.default_score
    if not SCORES[score].applies(sample):
        raise InputError(
            f"The {score} score needs {SCORES[score].needs}, and these data are "
            f"{sample.design}. Use score 'auto'."
        )
    return score


def row_curves(sample: Observations, fit: Fit, score: Score) -> Curves:
    family, shifts = fit.law, fit.shifts(sample)
    ends = (
        *axis_ends(family, sample.low, sample.high),
        *axis_ends(family, sample.window_low, sample.window_high),
    )
    low, high, window_low, window_high = (family.locate(y - shifts, fit.theta) for y in ends)
    # Rounding in a cdf must not reorder ends that lie very close together.
    window_high = np.maximum(window_low, window_high)
    low = np.clip(low, window_low, window_high)
    high = np.clip(high, low, window_high)
    return score.curves(sample, Positions(low, high, window_low, window_high))
