"""The projected Gram matrix K⊥ in O(n) form, and its quadratic forms in NumPy.

Formula: docs/method.md, "Statistic".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gofcore.core.records import Floats, Ints, array
from gofcore.core.units import Units
from gofcore.gram.curves import SCORES, RowCurves
from gofcore.gram.grid import Bins, tile
from gofcore.gram.kernels import UNIFORM, Kernel, integrate_square
from gofcore.gram.null_model import Grid, PlacedRows
from gofcore.gram.sweep import Sweep, plan_sweep


def part_statistics(forms: Floats, n: int, integral: Floats | None, averages: Floats) -> Floats:
    """ω'K⊥ω / n as parts × draws, from the indicator integral and the bin averages."""
    parts = [] if integral is None else [integral]
    parts += [((form @ averages) * averages).sum(axis=0) for form in forms]
    return np.maximum(parts, 0.0) / n


@dataclass(frozen=True, eq=False)
class FactoredGram:
    """One K⊥ per part of the kernel: the indicator part first, if any, then the smooth parts.

    A row's multiplier is the sum of those of the subjects that it stands for.
    """

    score: str
    curves: RowCurves
    log_unit: float
    count: Floats = array(
        "number of subjects that the row stands for, times their relative weight", "row"
    )
    basis: Floats = array("likelihood scores, orthonormal under count", "row", "free_parameter")
    extra_knots: Floats = array("logit of a knot besides the pieces' ends", "extra_knot")
    nodes: Floats = array("logit of the fitted cdf where the bin starts", "bin")
    cell_weights: Floats | None = array(
        "indicator kernel: weight of left², left·right and right², in units of exp(log_unit)",
        "cell",
        "product",
    )
    smooth_forms: Floats = array(
        "smooth kernel as a quadratic form in bin averages", "smooth_part", "bin", "other_bin"
    )
    subjects: Floats | None = array("with weights, the row's own count", "row", default=None)
    cluster: Ints | None = array("index of the row's cluster", "row", default=None)

    @cached_property
    def sweep(self) -> Sweep:
        return plan_sweep(self.curves, SCORES[self.score].scale, self.extra_knots)

    @cached_property
    def bins(self) -> Bins:
        return tile(self.sweep, self.nodes, SCORES[self.score].scale)

    @cached_property
    def n(self) -> int:
        return round(self.count.sum())

    @cached_property
    def units(self) -> Units:
        return Units(self.count, self.subjects, self.cluster)

    def planned(self, sweep: Sweep, bins: Bins) -> "FactoredGram":
        """Hand over the plans that built this record, to save making them again."""
        vars(self).update(sweep=sweep, bins=bins)
        return self

    def project(self, multipliers: Floats) -> Floats:
        return multipliers - (self.count[:, None] * self.basis) @ (self.basis.T @ multipliers)

    def summed_curves(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """Σ (Pω)_i g_i at both ends of each cell, for each column ω."""
        return self.sweep.values(self.project(multipliers).take(self.curves.row, axis=0))

    def combine(self, integral: Floats | None, averages: Floats) -> Floats:
        return part_statistics(self.smooth_forms, self.n, integral, averages)

    def quadratic_forms(self, multipliers: Floats) -> Floats:
        left, right = self.summed_curves(multipliers)
        weights = self.cell_weights
        integral = None if weights is None else integrate_square(weights, left, right)
        averages = self.bins.average(left, right) if len(self.smooth_forms) else left[:0]
        return self.combine(integral, averages)

    def dense(self) -> Floats:
        """K⊥ as parts × rows × rows. For small samples only."""
        left, right = self.summed_curves(np.eye(len(self.count)))
        parts = []
        if self.cell_weights is not None:
            # a·l² + 2b·l·r + c·r² as a sum of two squares
            a, b, c = self.cell_weights.T[:, :, None]
            ratio = np.divide(b, a, out=np.zeros_like(a), where=a > 0)
            first = np.sqrt(a) * (left + ratio * right)
            second = np.sqrt(np.maximum(c - ratio * b, 0.0)) * right
            parts.append(first.T @ first + second.T @ second)
        if len(self.smooth_forms):
            averages = self.bins.average(left, right)
            parts += [averages.T @ form @ averages for form in self.smooth_forms]
        return np.array(parts)


def factor(rows: PlacedRows, kernel: Kernel, grid: Grid, basis: Floats) -> FactoredGram:
    """Each part of the kernel as weights on the grid: the indicator part's on its cells, and each
    smooth part's on its bins."""
    units, nodes = rows.fitted.units, grid.bins.nodes
    weights = grid.uniform if kernel.weight is UNIFORM else None
    if kernel.weight and weights is None:
        weights = kernel.weight.cells(grid.sweep, rows.curves, rows.score, rows.fitted.sample.n)
    smooth_forms = np.empty((0, len(nodes), len(nodes)))
    if kernel.smooth:
        clock = grid.information.clock(nodes, rows.score.scale)
        smooth_forms = np.array([part.on_bins(clock) for part in kernel.smooth])
    return FactoredGram(
        score=rows.score_name,
        curves=rows.curves,
        log_unit=weights.log_unit if weights else 0.0,
        count=units.case_weight,
        basis=basis,
        extra_knots=grid.extra_knots,
        nodes=nodes,
        cell_weights=weights.values if weights else None,
        smooth_forms=smooth_forms,
        subjects=units.subjects,
        cluster=units.cluster,
    ).planned(grid.sweep, grid.bins)
