"""A walk through a large sample, which sums the checks' features and picks rows to stand for all.

Formula: docs/method.md, "Large samples".
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gofcore.core.arithmetic import CHUNK_ROWS, chunks, even_lots
from gofcore.core.records import Floats, Ints
from gofcore.gram import testability
from gofcore.gram.check_statistics import RowFeatures
from gofcore.gram.features import CheckDesign, tallied_ranks
from gofcore.gram.null_model import PlacedRows
from gofcore.models.contract.axis import TAIL_DEPTH
from gofcore.models.contract.fitted_model import RowDistributions
from gofcore.models.contract.loadings import alternative_units

_SLABS = 2 * int(TAIL_DEPTH) + 1  # of the axis, one logit wide; the outermost take all beyond
_SLAB_PROPORTION = 0.15  # of the part: about a hundred rows for each slab that has any
_TOP_UPS = 2  # fill the part to within a few percent


class Part(NamedTuple):
    """Some rows, and what each one's count is raised by so that they stand for all."""

    rows: Ints
    gain: Floats


def _variances(rows: PlacedRows) -> Floats:
    """Roughly, in proportion: the variance that the model gives each row's curve, and the square
    of the curve that it shows."""
    curves, at, size = rows.curves, rows.positions, len(rows.fitted.case_weight)
    if not rows.score.centred:
        return np.array(
            [np.bincount(curves.row, by, size) for by in (curves.variance, curves.rise**2)]
        )
    # Both ends are taken from the nearer tail, so that a window far out keeps its length.
    side = np.where(at.window_low > 0, -1.0, 1.0)
    low, high, opens, closes = (expit(side * end) for end in at)
    window, ruled_out = np.abs(closes - opens), np.abs(closes - opens - (high - low))
    return np.array([window, np.nan_to_num(ruled_out**2 / window)])


def _slabs(rows: PlacedRows) -> Floats:
    """Where on the axis each row was last seen, counted from 0."""
    at = rows.positions
    seen = np.where(rows.fitted.sample.event, at.high, at.low)
    return np.round(np.clip(seen, -TAIL_DEPTH, TAIL_DEPTH) + TAIL_DEPTH)


def _importance(fitted: RowDistributions, design: CheckDesign | None, variances: Floats) -> Floats:
    """Proportions of the part. A third follows the rows' weight in any variance, and a third each
    of `variances`, which favours rare events. Rare covariates raise all three."""
    proportion = np.ones(len(fitted.case_weight))
    weight = fitted.case_weight * fitted.units.scale
    for variance in variances:
        if (total := weight @ variance) > 0:
            proportion += variance * (weight.sum() / total)
    proportion *= weight
    if design:
        proportion *= 1 + fitted.extremeness + design.rarity(fitted.case_weight)
    return proportion / proportion.sum()


@dataclass(frozen=True, eq=False)
class Survey:
    """Each row has its `proportion` of the subsample. The `outermost` rows' curves start first and
    end last. `sums` are the features' over all rows, in the `units` of the smooth alternatives."""

    fitted: RowDistributions
    proportion: Floats
    outermost: list[int]
    design: CheckDesign | None
    sums: Floats
    units: Floats

    @classmethod
    def of(cls, fitted: RowDistributions, score: str) -> "Survey | None":
        """None if some row overflows."""
        size = len(fitted.case_weight)
        design = CheckDesign.of(fitted, tallied_ranks) if fitted.aspects else None
        variances, slab = np.empty((2, size)), np.empty(size, np.uint8)
        starts, ends, sums, spread = [], [], np.zeros(0), 0.0
        for some in chunks(size, 4 * CHUNK_ROWS):
            rows = PlacedRows.of(fitted.take(some), score)
            curves, case_weight = rows.curves, rows.fitted.case_weight
            variances[:, some], slab[some] = _variances(rows), _slabs(rows)
            if len(curves.row):
                starts.append((curves.start.min(), some.start + curves.row[curves.start.argmin()]))
                ends.append((curves.end.max(), some.start + curves.row[curves.end.argmax()]))
            if design:
                own = rows.fitted.residuals(rows.positions)
                unscaled = replace(own, alternative_units=np.ones_like(own.alternative_units))
                found = RowFeatures(rows.fitted, design.take(some), unscaled).sums
                sums = found + (sums if len(sums) else 0)
                spread = spread + case_weight @ own.alternatives[0] ** 2
            if testability.overflows(curves, sums):
                return None
        if not starts:
            return None
        units = alternative_units(spread / fitted.case_weight.sum())
        if design and (in_time := sum(map(len, design.loadings(slice(1)).on_alternatives))):
            sums[-in_time * len(units) :] *= np.tile(units, in_time)
        # Each slab gets the same proportion, so that the few rows far out in a tail are all taken.
        in_slab = np.bincount(slab, minlength=_SLABS)
        proportion = _importance(fitted, design, variances) * (1 - _SLAB_PROPORTION)
        proportion += (_SLAB_PROPORTION / np.count_nonzero(in_slab) / in_slab)[slab]
        return cls(fitted, proportion, [min(starts)[1], max(ends)[1]], design, sums, units)

    def part(self, size: int) -> Part:
        """About so many rows, evenly along the sorted sample, and the same ones every time."""
        inclusion = self.proportion * size
        for _ in range(_TOP_UPS):  # what a row gets beyond certainty goes to the others
            np.minimum(inclusion, 1.0, out=inclusion)
            inclusion *= size / inclusion.sum()
        inclusion[self.outermost] = 1.0
        certain = np.flatnonzero(inclusion >= 1)
        inclusion[certain] = 0.0
        # One mark in each unit of the running total, at no fixed place: rows may come in a cycle.
        running = inclusion.cumsum()
        marks = np.arange(np.ceil(running[-1]))
        marks = (marks + even_lots(marks.astype(int))) * (running[-1] / max(len(marks), 1))
        drawn, times = np.unique(np.searchsorted(running, marks), return_counts=True)
        gain, count = times / inclusion[drawn], self.fitted.sample.count
        gain *= (count.sum() - count[certain].sum()) / (count[drawn] @ gain)
        rows = np.append(certain, drawn)
        order = np.argsort(rows)
        return Part(rows[order], np.append(np.ones(len(certain)), gain)[order])

    def features(self, part: Part, rows: PlacedRows) -> RowFeatures | None:
        """Those of the part's `rows`, with the sums of the whole sample."""
        if self.design is None:
            return None
        residuals = replace(rows.fitted.residuals(rows.positions), alternative_units=self.units)
        return RowFeatures(rows.fitted, self.design.take(part.rows), residuals, self.sums)
