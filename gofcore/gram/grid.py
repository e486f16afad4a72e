"""A coarse grid of bins, placed where the sample's information is.

The averages of the summed curve over these bins carry the smooth kernels, the model's null
covariance and the picture of the misfit. Bin j runs from node j to node j + 1. The last bin is
all that lies beyond the last node, where every curve is constant.
Formula: docs/method.md, "Calibrations".
"""

from dataclasses import dataclass

import numpy as np

from gofcore.core.records import Floats, Ints
from gofcore.gram.curves import RowCurves, Score
from gofcore.gram.sweep import Sweep, plan_sweep
from gofcore.models.contract.axis import Scale, lattice

_SLAB = 1.5  # logits; across this, the probability per logit changes less than fivefold
_NOTABLE_FRACTION = 2e-4  # of the events; a slab with fewer is not worth two more nodes
_OUTER_FRACTIONS = np.arange(1, 13) / 12  # k bins lose 1/(4k²) of a ramp's integral: here 0.2%


@dataclass(frozen=True)
class Bins:
    """How a sweep's cells tile the bins: each cell's bin, and its fraction of that bin's length."""

    nodes: Floats
    log_length: Floats
    first_cell: Ints
    of_cell: Ints
    fraction: Floats

    def total(self, by_cell: Floats) -> Floats:
        return np.add.reduceat(by_cell, self.first_cell, axis=0)

    def average(self, left: Floats, right: Floats) -> Floats:
        return self.total((left + right) * (self.fraction / 2)[:, None])

    def weights(self, cell_weights: Floats, profile: tuple[Floats, Floats]) -> Floats:
        """Weights for squared bin averages. They keep the expected integral right even where
        the kernel's weight soars as the curve's variance, `profile`, vanishes."""
        a, b, c = cell_weights.T
        left, right = profile
        integral = self.total(left * (a + b) + right * (b + c))
        mean = self.total((left + right) * self.fraction / 2)
        return np.where(mean > 0, integral / mean, 0.0)

    def offsets(self) -> Floats:
        """Where each knot lies, counted in bins from the first node."""
        before = np.cumsum(self.fraction) - self.fraction
        return np.clip(before - before[self.first_cell][self.of_cell], 0, 1) + self.of_cell


def tile(sweep: Sweep, nodes: Floats, scale: Scale) -> Bins:
    first_cell = np.searchsorted(sweep.knots, nodes)
    of_cell = np.repeat(np.arange(len(nodes)), np.diff(first_cell, append=len(sweep.knots)))
    log_length = np.append(scale.log_length(nodes[:-1], nodes[1:]), np.inf)
    fraction = np.exp(sweep.log_length - log_length[of_cell])
    fraction[-1] = 1.0
    return Bins(nodes, log_length, first_cell, of_cell, fraction)


def accrued_variance(sweep: Sweep, curves: RowCurves, row_weights: Floats) -> tuple[Floats, Floats]:
    """Expected events (their variance, for current status) at each knot and in each cell."""
    factor = curves.variance / curves.rise
    stepped, rises = sweep.increments(row_weights[curves.row] * factor[:, None])
    return np.diff(stepped, axis=0, prepend=0.0), rises


@dataclass(frozen=True)
class Information:
    """Expected events in each cell of a sweep; `stepwise` if they all fall on knots."""

    sweep: Sweep
    extra_knots: Floats
    events: Floats
    stepwise: bool

    @property
    def knots(self) -> Floats:
        return self.sweep.knots

    def nodes(self, bins: int) -> Floats:
        """A third of the nodes follow the events, and a third each suit `cvm` and `ad`.

        The error of a bin is its variance times its weight, hence the geometric means.
        """
        knots, events = self.knots, self.events
        if self.stepwise and len(knots) <= bins + 1:
            return knots
        following = np.append(knots[1:], np.inf)
        width = np.fmin(following - knots, 1.0)
        # The probability per logit is s(1 − s), taken at the cell's end nearer the middle.
        depth = np.where(events > 0, np.minimum(np.abs(knots), np.abs(following)), np.inf)
        by_logit = np.sqrt(events * width)
        measures = [
            events,
            by_logit * np.exp((depth.min() - depth) / 2) / (1 + np.exp(-depth)),
            by_logit,
        ]
        # The nodes divide the sum of the three measures equally.
        clock = np.cumsum(sum((m / m.sum() for m in measures if m.sum() > 0), 0 * events))
        marks = clock[-1] * np.arange(1, bins) / bins
        if self.stepwise:
            inner = knots[np.searchsorted(clock, marks)]
        else:
            finite = knots[np.isfinite(knots)]
            ends = np.clip(knots, finite[0], finite[-1])
            inner = np.interp(marks, np.append(0.0, clock[:-1]), ends)
        nodes = np.unique(np.concatenate([knots[[0, -1]], inner]))
        return nodes if self.stepwise else np.union1d(nodes, self._splits(nodes, bins))

    def _splits(self, nodes: Floats, most: int) -> Floats:
        """Further nodes around events in bins that span many logits. Such a bin would shrink
        the events at its thin end to a point."""
        knots, events = self.knots, self.events[:-1]
        heavy_end = np.where(knots[1:] <= 0, knots[1:], knots[:-1])
        in_wide_bin = (np.diff(nodes) > 2 * _SLAB)[np.searchsorted(nodes, knots[:-1], "right") - 1]
        chosen = in_wide_bin & np.isfinite(heavy_end)
        slabs, index = np.unique(np.floor(heavy_end[chosen] / _SLAB), return_inverse=True)
        fraction = np.bincount(index, events[chosen]) / events.sum()
        busiest = np.argsort(-fraction)[: min(most, np.count_nonzero(fraction > _NOTABLE_FRACTION))]
        edges = _SLAB * np.concatenate([slabs[busiest], slabs[busiest] + 1])
        return edges[(edges > knots[0]) & (edges < knots[-1])]

    def outer_nodes(self, scale: Scale) -> Floats:
        """Nodes before and after all that censored rows show. The clock stands still there, but
        the curves run on, so one bin each would lose a quarter of their integral."""
        seen = np.flatnonzero(self.events)
        ends = self.knots[[seen[0], min(seen[-1] + 1, len(self.knots) - 1)]]
        inner = [
            scale.between(min(outer, end), max(outer, end), _OUTER_FRACTIONS[:-1])
            for end, outer in zip(ends, self.knots[[0, -1]], strict=True)
            if end != outer
        ]
        nodes = np.concatenate([ends, *inner])
        return nodes[(nodes >= self.knots[0]) & (nodes <= self.knots[-1])]

    def clock(self, nodes: Floats, scale: Scale) -> Floats:
        """The fraction of all expected events that come before each node."""
        cell = np.searchsorted(self.knots, nodes, side="right") - 1
        within = np.full(len(nodes), 0.5)
        if not self.stepwise:
            start, end = self.knots[cell], self.knots[np.minimum(cell + 1, len(self.knots) - 1)]
            within = np.exp(scale.log_length(start, nodes) - scale.log_length(start, end))
        through = np.cumsum(self.events)
        return (through[cell] - (1 - np.nan_to_num(within)) * self.events[cell]) / through[-1]


def locate_information(
    curves: RowCurves, count: Floats, score: Score, censored: bool
) -> Information:
    """`censored` rows say nothing beyond their outermost finite ends, whatever their windows."""
    stepwise = not (curves.end > curves.start).any()
    extra = np.empty(0) if stepwise else lattice(curves.start.min(), curves.end.max())
    sweep = plan_sweep(curves, score.scale, extra)
    at_knots, in_cells = accrued_variance(sweep, curves, count[:, None])
    events = np.maximum(at_knots + in_cells, 0.0)[:, 0]
    if censored:
        observed = curves.variance == 0
        ends = np.concatenate([curves.start[observed], curves.end[observed]])
        ends = ends[np.isfinite(ends)]
        if len(ends) and ends.min() < ends.max():
            events[(sweep.knots < ends.min()) | (sweep.knots >= ends.max())] = 0.0
    return Information(sweep, extra, events, stepwise)
