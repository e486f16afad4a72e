"""Rows as ranges of cells, of which only the order counts.

Formula: docs/method.md, "Independence of the truncation".
"""

from typing import NamedTuple

import numpy as np

from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.ties import ranked_times


def covering(start: Ints, stop: Ints, values: Floats, cells: int) -> Floats:
    """In each cell, the sum of the values of the ranges that hold it."""
    steps = np.bincount(start, values, cells + 1) - np.bincount(stop, values, cells + 1)
    return steps.cumsum()[:-1]


class RankedRows(NamedTuple):
    """A row's window is the cells from `enters` up to `leaves`, and its event lies in those from
    `first` up to `stop`. Every cell can hold an event, and the last holds all that is left.
    `events` has the mass in each of the others, with an interval's spread evenly over it."""

    enters: Ints
    first: Ints
    stop: Ints
    leaves: Ints
    events: Floats


def ranked_rows(ends: RowEnds, case_weight: Floats, *, backwards: bool) -> tuple[RankedRows, Mask]:
    """With the rows that are kept. A tie of an exact time with a limit can be read either way, so
    windows lose their edges, and with them the rows whose event is there."""
    exact = ends.low == ends.high
    # Each distinct time is a cell, and so is each gap between two. These are the cells' far ends.
    first, stop, enters, leaves = 2 * ranked_times(np.array(ends))[1] + 1
    first, leaves = first - exact, leaves - exact.all()
    kept = (enters <= first) & (first < stop) & (stop <= leaves)
    bounds = np.array([enters, first, stop, leaves])[:, kept]
    if backwards:
        bounds = bounds.max(initial=0) - bounds[::-1]
    bounds = np.minimum(bounds, cells := bounds[2].max(initial=1))
    closed = bounds[2] < cells
    first, stop = bounds[1:3, closed]
    events = covering(first, stop, case_weight[kept][closed] / (stop - first), cells)
    possible = covering(first, stop, np.ones(len(first)), cells) > 0
    renumbered = np.append(0, possible.cumsum())
    renumbered[-1] += 1
    enters, first, stop, leaves = renumbered[bounds]
    return RankedRows(enters, first, stop, leaves, events[possible]), kept
