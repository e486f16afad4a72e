"""Scores: each row as a curve of steps and straight pieces.

Formula: docs/method.md, "Statistic".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from gofcore.core.errors import InputError, require_choice
from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats, Ints, array
from gofcore.gram.possible_rows import (
    Budget,
    PossibleRows,
    either_status,
    events_in_windows,
    events_while_at_risk,
    has_listable_outcomes,
)
from gofcore.models.contract.axis import CUMULATIVE_HAZARD, PROBABILITY, Scale
from gofcore.models.contract.fitted_model import Quantity, RowDistributions

_KEEPS_DIGITS = 1e-6  # a difference that is this fraction of its terms still has ten digits


def _pieces_in_cells(
    cuts: Floats, start: Floats, end: Floats, rise: Floats, scale: Scale
) -> Floats:
    """Cells × pieces. A step at a cut belongs to the cell that the cut closes."""
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])[:, None]
    if (is_ramp := end > start).any():
        before, after = scale.from_start(start), scale.from_start(end)
        is_wide = after - before > _KEEPS_DIGITS * after + 1e-200
        reached = np.minimum(scale.from_start(edges), np.where(is_wide, after, 0.0))
        np.maximum(reached, np.where(is_wide, before, 0.0), out=reached)
        values = reached[1:] - reached[:-1]
        values *= np.where(is_wide, rise / (after - before), 0.0)
        if len(thin := np.flatnonzero(is_ramp & ~is_wide)):
            low, high = np.maximum(edges[:-1], start[thin]), np.minimum(edges[1:], end[thin])
            log_fraction = scale.log_length(low, high) - scale.log_length(start[thin], end[thin])
            values[:, thin] = np.where(high > low, rise[thin] * np.exp(log_fraction), 0.0)
    else:
        values = np.zeros((len(cuts) + 1, len(rise)))
    steps = np.flatnonzero(~is_ramp)
    values[np.searchsorted(cuts, end[steps]), steps] = rise[steps]
    return values


@dataclass(frozen=True, eq=False)
class RowCurves:
    """Row i's curve is the sum of its pieces. Nothing after this record knows the design."""

    row: Ints = array("row that the piece belongs to", "piece")
    start: Floats = array("logit of the fitted cdf where the piece starts", "piece")
    end: Floats = array("logit of the fitted cdf where it ends; a step if equal to start", "piece")
    rise: Floats = array("change of the curve over the piece", "piece")
    variance: Floats = array("variance that the model accrues over the piece", "piece")

    def in_cells(self, cuts: Floats, scale: Scale, rows: int) -> Floats:
        """Cells × rows: each curve's change up to the first cut, up to the next, …, and after."""
        # Within a run of rising rows none comes twice, so its pieces can be added all at once.
        bounds, total = [0, *np.flatnonzero(np.diff(self.row) <= 0) + 1, len(self.row)], None
        for run in map(slice, bounds, bounds[1:]):
            start, end, rise = np.zeros((3, rows))
            row = self.row[run]
            start[row], end[row], rise[row] = self.start[run], self.end[run], self.rise[run]
            values = _pieces_in_cells(cuts, start, end, rise, scale)
            total = values if total is None else np.add(total, values, out=total)
        assert total is not None
        return total


@dataclass(frozen=True)
class Score:
    """`curves` takes the rows' ends in time, and as logits of each row's own fitted cdf.

    `perturbed` is the quantity whose parameter derivative the curves' increments multiply to give
    the likelihood score. `centred` curves return to zero at the end of their window.
    `possible_rows` exist for samples that have a model covariance.
    """

    scale: Scale
    curves: Callable[[RowEnds, RowEnds], RowCurves]
    perturbed: Quantity
    possible_rows: Callable[[RowDistributions, RowEnds, Budget], PossibleRows]
    centred: bool
    needs: str
    applies: Callable[[Observations], bool]
    has_model_covariance: Callable[[Observations], bool] = lambda sample: True
    # Whether single rows can be so large that the normal limit sets in only very late.
    has_heavy_tails: bool = False


def _pieces(*kinds: tuple[Floats, Floats, Floats, Floats]) -> RowCurves:
    """Curves from kinds of piece, each one (start, end, rise, variance) per row."""
    start, end, rise, variance = map(np.concatenate, zip(*kinds, strict=True))
    row = np.tile(np.arange(len(kinds[0][0])), len(kinds))
    kept = np.flatnonzero(rise != 0)  # quicker to take by than a mask
    return RowCurves(row[kept], start[kept], end[kept], rise[kept], variance[kept])


def _conditional_curves(rows: RowEnds, at: RowEnds) -> RowCurves:
    one = np.ones_like(at.low)
    return _pieces((at.low, at.high, one, 0 * one), (at.window_low, at.window_high, -one, one))


def _hazard_curves(rows: RowEnds, at: RowEnds) -> RowCurves:
    gained = np.exp(CUMULATIVE_HAZARD.log_length(at.window_low, at.low))
    exposure = np.where(at.low > at.window_low, gained, 0.0)
    return _pieces(
        (at.low, at.low, 1.0 * (rows.low == rows.high), np.zeros_like(exposure)),
        (at.window_low, at.low, -exposure, exposure),
    )


def _status_curves(rows: RowEnds, at: RowEnds) -> RowCurves:
    happened = rows.high < np.inf
    seen = np.where(happened, at.high, at.low)
    cdf, sf = expit(seen), expit(-seen)
    return _pieces((seen, seen, np.where(happened, sf, -cdf), cdf * sf))


def _standardized_curves(rows: RowEnds, at: RowEnds) -> RowCurves:
    """An inspection whose outcome is certain, as before the support, adds nothing."""
    happened = rows.high < np.inf
    seen = np.where(happened, at.high, at.low)
    rise = np.where(happened, np.exp(-seen / 2), -np.exp(seen / 2))
    return _pieces((seen, seen, rise, np.ones_like(seen)))


_STATUS = Score(
    PROBABILITY,
    _status_curves,
    "logit",
    either_status,
    centred=False,
    needs="current status data",
    applies=lambda sample: sample.is_inspected_once,
)
SCORES = {
    "conditional": Score(
        PROBABILITY,
        _conditional_curves,
        "density",
        events_in_windows,
        centred=True,
        needs="",
        applies=lambda sample: True,
        has_model_covariance=has_listable_outcomes,
    ),
    "hazard": Score(
        CUMULATIVE_HAZARD,
        _hazard_curves,
        "hazard",
        events_while_at_risk,
        centred=False,
        needs="exact or right-censored times and no upper truncation limit",
        applies=lambda sample: sample.is_followed_up,
    ),
    "status": _STATUS,
    "standardized": replace(
        _STATUS, curves=_standardized_curves, perturbed="arcsine", has_heavy_tails=True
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
