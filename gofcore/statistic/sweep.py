"""Weighted sums of all curves in O(n): sort the knots once, then keep running sums.

Cell k runs from knot k to knot k + 1, and the last cell to the end of the axis. Every curve is
straight within a cell.

One running slope would lose a wide ramp in the rounding of a far narrower one. So ramps are
split into levels of like steepness, each with its own running slope in its own unit, which
counts only in cells where a ramp of that level is open. Level 0 holds the steps.
"""

from dataclasses import dataclass

import numpy as np

from gofcore.records import Floats, Ints
from gofcore.statistic.axis import Scale
from gofcore.statistic.curves import Curves

_LEVEL_LOG_RATIO = 8.0  # slopes within one level differ by less than 3,000 times


@dataclass(frozen=True)
class Level:
    """At `event_knot`, the running sum gains `event_amount` times its piece's weight.

    In each of `cells`, the curve then gains the sum after `last_event`, times `span`.
    """

    event_piece: Ints
    event_knot: Ints
    event_amount: Floats
    cells: Ints
    last_event: Ints
    span: Floats


@dataclass(frozen=True)
class Sweep:
    knots: Floats
    log_length: Floats
    start_knot: Ints
    end_knot: Ints
    levels: tuple[Level, ...]

    def increments(self, piece_weights: Floats) -> tuple[Floats, Floats]:
        """Steps so far, and the rise within each cell: cells × columns of `piece_weights`."""
        stepped = np.zeros((len(self.knots), piece_weights.shape[1]))
        rises = np.zeros_like(stepped)
        for level, target in zip(self.levels, [stepped] + [rises] * len(self.levels), strict=False):
            running = piece_weights[level.event_piece]
            running *= level.event_amount[:, None]
            np.cumsum(running, axis=0, out=running)
            target[level.cells] += running[level.last_event] * level.span[:, None]
        return stepped, rises

    def values(self, piece_weights: Floats) -> tuple[Floats, Floats]:
        """The weighted sum of the curves at the left and at the right end of each cell."""
        right, rises = self.increments(piece_weights)
        right += np.cumsum(rises, axis=0)
        return np.subtract(right, rises, out=rises), right


def plan_sweep(curves: Curves, scale: Scale, extra_knots: Floats) -> Sweep:
    pieces = len(curves.row)
    is_ramp = curves.end > curves.start
    ramps = np.flatnonzero(is_ramp)
    positions = np.concatenate([curves.start, curves.end[ramps], extra_knots])
    order = np.argsort(positions)
    ordered = positions[order]
    is_new = np.concatenate([[True], ordered[1:] > ordered[:-1]])
    knots, sorted_knot = ordered[is_new], np.cumsum(is_new) - 1
    knot_of = np.empty_like(order)
    knot_of[order] = sorted_knot
    start_knot, end_knot = knot_of[:pieces].copy(), knot_of[:pieces].copy()
    end_knot[ramps] = knot_of[pieces : pieces + len(ramps)]
    log_length = np.append(scale.log_length(knots[:-1], knots[1:]), -np.inf)

    log_slope = np.log(np.abs(curves.rise[ramps]))
    log_slope -= scale.log_length(curves.start[ramps], curves.end[ramps])
    gentlest = log_slope.min(initial=np.inf)
    rung = np.floor((log_slope - gentlest) / _LEVEL_LOG_RATIO)
    log_unit = gentlest + _LEVEL_LOG_RATIO * rung
    slope = np.sign(curves.rise[ramps]) * np.exp(log_slope - log_unit)

    # One event per position: a step, a ramp's start or end, or nothing for an extra knot.
    piece = np.concatenate([np.arange(pieces), ramps])
    amount = np.concatenate([curves.rise, -slope])
    amount[ramps] = slope
    event_rung = np.full(len(positions), -2.0)
    event_rung[:pieces] = -1.0
    event_rung[ramps] = event_rung[pieces : pieces + len(ramps)] = rung
    event_rung = event_rung[order]

    levels = []
    for this_rung in [-1.0, *np.unique(rung)]:
        chosen = event_rung == this_rung
        events, event_knot = order[chosen], sorted_knot[chosen]
        last_event = np.cumsum(np.bincount(event_knot, minlength=len(knots))) - 1
        if this_rung < 0:
            cells = np.flatnonzero(last_event >= 0)
            span = np.ones(len(cells))
        else:
            opened = np.bincount(event_knot, np.where(events < pieces, 1, -1), len(knots))
            cells = np.flatnonzero(np.cumsum(opened) > 0)
            span = np.exp(log_length[cells] + (gentlest + _LEVEL_LOG_RATIO * this_rung))
        levels.append(
            Level(piece[events], event_knot, amount[events], cells, last_event[cells], span)
        )
    return Sweep(knots, log_length, start_knot, end_knot, tuple(levels))
