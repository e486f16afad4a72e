"""Weighted sums of all curves in O(n): sort the knots once, then keep running sums.

Cell k runs from knot k to knot k + 1, and the last cell to the end of the axis. Every curve is
straight within a cell.

One running slope would lose a wide ramp in the rounding of a far narrower one. So ramps are
split into levels of like steepness, each with its own running slope in its own unit, which
counts only in cells where a ramp of that level is open. Level 0 holds the steps.

Formula: docs/method.md, "Statistic".
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gofcore.core.records import Floats, Ints
from gofcore.gram.curves import RowCurves
from gofcore.models.contract.axis import Scale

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
        # Each old cell falls into one or more parts, and `moved` is the index of its first.
        parts = np.bincount(places - 1, minlength=len(self.knots)) + 1
        moved = np.cumsum(parts) - parts
        before = np.repeat(self.log_length, parts)
        log_length = before.copy()
        cut = np.flatnonzero(np.repeat(parts > 1, parts)[:-1])
        log_length[cut] = scale.log_length(knots[cut], knots[cut + 1])
        # The parts of a cell share its running sum, and a ramp's span is divided among them.
        levels = []
        for index, level in enumerate(self.levels):
            repeats = parts[level.cells]
            is_open = np.zeros(len(self.knots), dtype=bool)
            is_open[level.cells] = True
            cells = np.flatnonzero(np.repeat(is_open, parts))
            span = level.span.repeat(repeats)
            if index:  # not the steps
                changed = np.flatnonzero((repeats > 1).repeat(repeats))
                span[changed] *= np.exp(log_length[cells[changed]] - before[cells[changed]])
            last_event, event_knot = level.last_event.repeat(repeats), moved[level.event_knot]
            levels.append(
                replace(level, event_knot=event_knot, cells=cells, last_event=last_event, span=span)
            )
        return Sweep(knots, log_length, moved[self.start_knot], moved[self.end_knot], tuple(levels))


def _sort_positions(positions: Floats) -> tuple[Floats, Ints, Ints]:
    """The distinct positions, the order that sorts all, and the knot of each in that order."""
    order = np.argsort(positions, kind="stable")  # fast on the runs that sorted rows leave
    positions = positions[order]
    is_new = np.concatenate([[True], positions[1:] > positions[:-1]])
    return positions[is_new], order, np.cumsum(is_new) - 1


def _end_knots(order: Ints, sorted_knot: Ints, pieces: int, ramps: Ints) -> tuple[Ints, Ints]:
    knot_of = np.empty_like(order)
    knot_of[order] = sorted_knot
    start_knot, end_knot = knot_of[:pieces].copy(), knot_of[:pieces].copy()
    end_knot[ramps] = knot_of[pieces : pieces + len(ramps)]
    return start_knot, end_knot


def _grade_ramps(curves: RowCurves, scale: Scale, ramps: Ints) -> tuple[Floats, Ints, Floats]:
    """Each level's log unit; each ramp's level, counted from 1; and its slope in that unit."""
    log_slope = np.log(np.abs(curves.rise[ramps]))
    log_slope -= scale.log_length(curves.start[ramps], curves.end[ramps])
    gentlest = log_slope.min(initial=np.inf)
    log_unit = gentlest + _LEVEL_LOG_RATIO * np.floor((log_slope - gentlest) / _LEVEL_LOG_RATIO)
    log_units = np.unique(log_unit)
    slope = np.sign(curves.rise[ramps]) * np.exp(log_slope - log_unit)
    return log_units, np.searchsorted(log_units, log_unit) + 1, slope


def _events(
    curves: RowCurves, scale: Scale, ramps: Ints, order: Ints
) -> tuple[Floats, NDArray[np.int32], Floats]:
    """The levels' log units, each sorted position's level, and each position's amount.

    A position is a step, a ramp's start or end, or an extra knot, which is on no level.
    """
    pieces = len(curves.row)
    log_units, ramp_level, slope = _grade_ramps(curves, scale, ramps)
    amount = np.concatenate([curves.rise, -slope])
    amount[ramps] = slope
    level = np.full(len(order), -1, dtype=np.int32)
    level[:pieces] = 0
    level[ramps] = level[pieces : pieces + len(ramps)] = ramp_level
    return log_units, level[order], amount


def plan_sweep(curves: RowCurves, scale: Scale, extra_knots: Floats) -> Sweep:
    pieces, ramps = len(curves.row), np.flatnonzero(curves.end > curves.start)
    knots, order, sorted_knot = _sort_positions(
        np.concatenate([curves.start, curves.end[ramps], extra_knots])
    )
    log_length = np.append(scale.log_length(knots[:-1], knots[1:]), -np.inf)
    log_units, event_level, amount = _events(curves, scale, ramps, order)

    def level(index: int) -> Level:
        chosen = event_level == index
        events, event_knot = order[chosen], sorted_knot[chosen]
        is_end = events >= pieces
        last_event = np.cumsum(np.bincount(event_knot, minlength=len(knots))) - 1
        cells = np.flatnonzero(last_event >= 0)
        if index:  # only while one of its ramps is open
            is_open = np.cumsum(np.where(is_end, -1, 1)) > 0
            cells = cells[is_open[last_event[cells]]]
        span = np.exp(log_length[cells] + log_units[index - 1]) if index else np.ones(len(cells))
        event_amount = amount[events]
        events[is_end] = ramps[events[is_end] - pieces]
        return Level(events, event_knot, event_amount, cells, last_event[cells], span)

    levels = tuple(map(level, range(len(log_units) + 1)))
    return Sweep(knots, log_length, *_end_knots(order, sorted_knot, pieces, ramps), levels)
