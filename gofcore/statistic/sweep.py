"""Weighted sums of all curves in O(n): sort the knots once, then keep running sums.

Cell k runs from knot k to knot k + 1, and the last cell to the end of the axis. Every curve is
straight within a cell.

One running slope would lose a wide ramp in the rounding of a far narrower one. So ramps are
split into levels of like steepness, each with its own running slope in its own unit, which
counts only in cells where a ramp of that level is open. Level 0 holds the steps.
"""

from dataclasses import dataclass, replace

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


def _as_slice(cells: Ints) -> Ints | slice:
    unbroken = len(cells) and cells[-1] - cells[0] == len(cells) - 1
    return slice(cells[0], cells[-1] + 1) if unbroken else cells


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
            running = piece_weights.take(level.event_piece, axis=0)
            running *= level.event_amount[:, None]
            gains = np.cumsum(running, axis=0, out=running).take(level.last_event, axis=0)
            gains *= level.span[:, None]
            target[_as_slice(level.cells)] += gains
        return stepped, rises

    def values(self, piece_weights: Floats) -> tuple[Floats, Floats]:
        """The weighted sum of the curves at the left and at the right end of each cell."""
        right, rises = self.increments(piece_weights)
        right += np.cumsum(rises, axis=0)
        return np.subtract(right, rises, out=rises), right

    def refined(self, extra_knots: Floats, scale: Scale) -> "Sweep":
        """The same sweep with a few more knots, none before the first, without sorting again."""
        extra = np.unique(extra_knots)
        places = np.searchsorted(self.knots, extra)
        is_new = self.knots[np.minimum(places, len(self.knots) - 1)] != extra
        extra, places = extra[is_new], places[is_new]
        knots = np.insert(self.knots, places, extra)
        pieces_of_cell = np.bincount(places - 1, minlength=len(self.knots)) + 1
        moved = np.cumsum(pieces_of_cell) - pieces_of_cell
        before = np.repeat(self.log_length, pieces_of_cell)
        log_length = before.copy()
        cut = np.flatnonzero(np.repeat(pieces_of_cell > 1, pieces_of_cell)[:-1])
        log_length[cut] = scale.log_length(knots[cut], knots[cut + 1])
        levels = []
        for index, level in enumerate(self.levels):
            repeats = pieces_of_cell[level.cells]
            is_open = np.zeros(len(self.knots), dtype=bool)
            is_open[level.cells] = True
            cells, span = (
                np.flatnonzero(np.repeat(is_open, pieces_of_cell)),
                level.span.repeat(repeats),
            )
            if index:
                changed = np.flatnonzero((repeats > 1).repeat(repeats))
                span[changed] *= np.exp(log_length[cells[changed]] - before[cells[changed]])
            last_event, event_knot = level.last_event.repeat(repeats), moved[level.event_knot]
            levels.append(
                replace(level, event_knot=event_knot, cells=cells, last_event=last_event, span=span)
            )
        return Sweep(knots, log_length, moved[self.start_knot], moved[self.end_knot], tuple(levels))


def plan_sweep(curves: Curves, scale: Scale, extra_knots: Floats) -> Sweep:
    pieces = len(curves.row)
    is_ramp = curves.end > curves.start
    ramps = np.flatnonzero(is_ramp)
    positions = np.concatenate([curves.start, curves.end[ramps], extra_knots])
    order = np.argsort(positions, kind="stable")  # fast on the runs that sorted rows leave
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
