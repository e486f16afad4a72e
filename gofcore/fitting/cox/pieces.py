"""Rows split where a coefficient changes, as by R's survSplit. Only the risk sets see the pieces.

Formula: docs/method.md, "Cox models".
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gofcore.core.records import Floats, Ints
from gofcore.core.ties import snapped
from gofcore.fitting.cox.follow_up import FollowUp


def periods_of(times: Floats, cuts: Floats, shift: float) -> Ints:
    """`cuts` are on the user's clock, and `times` on the sample's. A period includes its end."""
    if not (len(cuts) and len(times)):
        return np.zeros(len(times), int)
    return np.searchsorted(snapped(np.asarray(cuts) - shift, np.unique(times), shift), times)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each has the risk sets of the row `parent` within one `period`, and each row has at least
    one. `time_period` has each event time's. With one period, the pieces are the rows."""

    follow_up: FollowUp
    parent: Ints | slice
    period: Ints
    time_period: Ints

    @classmethod
    def of(cls, rows: FollowUp, time_period: Ints) -> "Pieces":
        if not time_period.any():
            return cls(rows, slice(None), np.zeros(len(rows.start), int), time_period)
        first = time_period[np.minimum(rows.start, rows.n_event_times - 1)]
        last = np.where(rows.is_compared, time_period[rows.stop - 1], first)
        sizes = last - first + 1
        parent = np.repeat(np.arange(len(sizes)), sizes)
        period = np.arange(len(parent)) - (np.cumsum(sizes) - 1 - last)[parent]

        width, stratum = time_period.max() + 1, rows.stratum[parent]
        cells = np.arange((rows.stratum.max() + 1) * width + 1)
        edges = np.searchsorted(rows.time_stratum * width + time_period, cells)
        low, high = (edges[stratum * width + period + step] for step in (0, 1))
        follow_up = replace(
            rows,
            entry=rows.entry[parent],
            exit=rows.exit[parent],
            event=rows.event[parent] & (period == last[parent]),
            case_weight=rows.case_weight[parent],
            stratum=stratum,
            start=rows.start[parent].clip(low, high),
            stop=rows.stop[parent].clip(low, high),
        )
        return cls(follow_up, parent, period, time_period)

    @cached_property
    def _firsts(self) -> Ints:
        return np.flatnonzero(np.diff(np.asarray(self.parent), prepend=-1))

    def of_rows(self, by_row: Floats) -> Floats:
        """Each piece gets its row's value. The rows are the last axis."""
        return by_row[..., self.parent]

    def by_row(self, by_piece: Floats) -> Floats:
        """Each row gets the sum of its pieces' values. The pieces are the last axis."""
        if isinstance(self.parent, slice):
            return by_piece
        return np.add.reduceat(by_piece, self._firsts, axis=-1)
