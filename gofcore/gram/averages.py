"""Bin averages of many separate sums of curves, without a sort for each.

They equal those of `Bins.average`. Formula: docs/method.md, "Calibrations".
"""

from typing import NamedTuple

import numpy as np

from gofcore.core.records import Floats, Ints
from gofcore.gram.curves import RowCurves
from gofcore.models.contract.axis import Scale


class _Segments(NamedTuple):
    """Segments of pieces that each lie in one bin. Centre and length are fractions of the bin."""

    piece: Ints
    bin: Ints
    rise: Floats
    centre: Floats
    covered: Floats


def _fraction(scale: Scale, start: Floats, end: Floats, log_whole: Floats) -> Floats:
    return np.where(end > start, np.exp(scale.log_length(start, end) - log_whole), 0.0)


class BinnedCurves:
    """Bins are counted from 1 here: bin 0 lies before the first node, and the last one after
    the last node."""

    def __init__(self, curves: RowCurves, nodes: Floats, scale: Scale) -> None:
        self.curves, self.nodes, self.size = curves, nodes, len(nodes)
        edges = np.concatenate([[-np.inf], nodes, [np.inf]])
        self.log_length = np.concatenate(
            [[np.inf], scale.log_length(nodes[:-1], nodes[1:]), [np.inf]]
        )

        # Every piece closes in some bin, and `closes_at` is how far along that bin.
        last = np.searchsorted(nodes, curves.end, side="right")
        closes_at = _fraction(scale, edges[last], curves.end, self.log_length[last])

        # A ramp opens with its part in its first bin, which may be all of it.
        ramps = np.flatnonzero(curves.end > curves.start)
        start, end, rise = curves.start[ramps], curves.end[ramps], curves.rise[ramps]
        first = np.searchsorted(nodes, start, side="right")
        log_width = scale.log_length(start, end)
        log_head = scale.log_length(start, np.minimum(edges[first + 1], end))
        head, covered = np.exp(log_head - log_width), np.exp(log_head - self.log_length[first])
        goes_on = first < last[ramps]
        centre = np.where(goes_on, 1, closes_at[ramps]) - covered / 2
        opening = _Segments(ramps, first, rise * head, centre, covered)

        # What is left of a ramp in its last bin, and the steps.
        tail, covered = curves.rise.copy(), np.zeros(len(last))
        tail[ramps] = goes_on * rise * _fraction(scale, edges[last[ramps]], end, log_width)
        covered[ramps] = closes_at[ramps]
        closing = _Segments(np.arange(len(last)), last, tail, closes_at - covered / 2, covered)
        self.parts = opening, closing

        # Between the two, a ramp may cross bins whole: from one bin, up to but not into another.
        whole = np.flatnonzero(last[ramps] > first + 1)
        self.crossings = ramps[whole], first[whole] + 1, last[ramps[whole]], log_width[whole]

    def _whole_bins(self, target: Ints, weight: Floats, targets: int) -> Floats:
        """The rise in the bins that ramps cross whole. Slopes are summed outwards from the
        longest bin, so that the rounding of a steep one meets only shorter bins."""
        pieces, first, stop, log_width = self.crossings
        width, inner = self.size + 2, self.log_length[1:-1]
        pivot = 1 + int(np.argmax(inner))
        slope = (weight * self.curves.rise)[pieces] * np.exp(np.fmin(inner.max() - log_width, 600))

        def marks(opens: Ints, closes: Ints) -> Floats:
            real = opens != closes
            base, amount = target[pieces[real]] * width, slope[real]
            added, removed = (
                np.bincount(base + at[real], amount, targets * width) for at in (opens, closes)
            )
            return np.subtract(added, removed, dtype=float).reshape(targets, width)

        up = marks(np.maximum(first, pivot), np.maximum(stop, pivot)).cumsum(axis=1)
        down = marks(np.minimum(stop, pivot) - 1, np.minimum(first, pivot) - 1)
        slopes = up + down[:, ::-1].cumsum(axis=1)[:, ::-1]
        return slopes[:, 1:-2] * np.exp(inner - inner.max())

    def averages(self, target: Ints, weight: Floats, targets: int) -> Floats:
        """Targets × bins, for the sums in which each piece goes to its target with its weight."""
        # A rise counts for its own bin's average as far as it comes early, and for all later ones.
        total = np.zeros(targets * self.size)
        for piece, at, rise, centre, _ in self.parts:
            base, amount = target[piece] * self.size, weight[piece] * rise
            total += np.bincount(base + np.maximum(at - 1, 0), amount * (1 - centre), len(total))
            total += np.bincount(base + np.minimum(at, self.size - 1), amount * centre, len(total))
        rises = total.reshape(targets, self.size)
        if len(self.crossings[0]) and self.size > 1:
            half = self._whole_bins(target, weight, targets) / 2
            rises[:, :-1] += half
            rises[:, 1:] += half
        return rises.cumsum(axis=1)

    def within(self, weight: Floats, *, partial_only: bool = False) -> Floats:
        """Each bin's weighted sum of the pieces' variances about their averages there. A falling
        piece, a window, counts negative. Bins crossed whole add too little to count.

        `partial_only` leaves out a ramp's first and last bin too, if it fills them. Where all rows
        are censored at one node, their ramps would count there and their windows would not.
        """
        longest = 1 - 1e-9 if partial_only else np.inf
        total = np.zeros(self.size + 1)
        for piece, at, rise, centre, covered in self.parts:
            variance = rise * np.abs(rise) * (centre * (1 - centre) - covered / 6)
            total += np.bincount(at, weight[piece] * variance * ~(covered > longest), len(total))
        return np.append(total[1:-1], 0.0)
