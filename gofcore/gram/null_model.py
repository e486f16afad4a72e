"""The Gaussian limit, under the model, of the summed curve and the checks' features together,
on bins that are fine enough to resolve it.

Formula: docs/method.md, "Calibrations".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, array
from gofcore.gram.check_statistics import CheckStatistics, RowFeatures
from gofcore.gram.covariance import (
    ModelCovariance,
    curve_profile,
    listed_covariance,
    model_covariance,
)
from gofcore.gram.curves import SCORES, RowCurves, Score
from gofcore.gram.grid import Bins, Information, locate_information, tile
from gofcore.gram.kernels import UNIFORM, CellWeights, Kernel
from gofcore.gram.sweep import Sweep
from gofcore.models.contract.fitted_model import RowDistributions
from gofcore.models.contract.loadings import FeatureCovariance

_MOST_BINS = 768  # three doublings of the usual 96; the cost of eigenvalues grows with the cube
# Fractions of the statistic's null mean that lies within bins, where the null distribution is only
# approximate: refine above the first, and do not trust it above the second.
_REFINE_ABOVE, _UNRESOLVED_ABOVE = 0.15, 0.4
_LISTED_FOR_LAW = 12_000  # keeps the p-value of `law` within about 0.004
# The checks are few and smooth, and need fewer: so many per row, within these bounds.
_LISTED_PER_ROW, _LISTED_FOR_CHECKS = 12, (2000, 8000)


@dataclass(frozen=True, eq=False)
class PlacedRows:
    """The sample's rows on the probability axis, and their curves under one score."""

    fitted: RowDistributions
    score_name: str
    positions: RowEnds
    curves: RowCurves

    @classmethod
    def of(cls, fitted: RowDistributions, score: str) -> "PlacedRows":
        positions = fitted.positions()
        return cls(
            fitted, score, positions, SCORES[score].curves(RowEnds.of(fitted.sample), positions)
        )

    @property
    def score(self) -> Score:
        return SCORES[self.score_name]

    @property
    def censored(self) -> bool:
        """Whether some curves spread an event over an interval."""
        return self.score.centred and not self.fitted.sample.exact.all()


@dataclass(frozen=True, eq=False)
class Grid:
    """A sweep whose knots, besides the pieces' ends, are `extra_knots`, and its cells in bins.
    `size` is the number of bins that was asked for. If it was laid for the model: the covariance
    there, the weights by which the bins were judged, and whether they were fine enough."""

    information: Information
    extra_knots: Floats
    sweep: Sweep
    bins: Bins
    size: int
    covariance: ModelCovariance | None = None
    uniform: CellWeights | None = None
    resolved: bool = True


def _covariance(rows: PlacedRows, sweep: Sweep, bins: Bins) -> ModelCovariance:
    fitted, score, curves = rows.fitted, rows.score, rows.curves
    if not rows.censored:
        return model_covariance(fitted, score, curves, sweep, bins)
    # Censored rows have a covariance only as the cells of one partition, which are all listed.
    listed = listed_covariance(fitted, score, rows.positions, bins.nodes, None, size=0)
    profile = curve_profile(sweep, curves, fitted.case_weight, score)
    return ModelCovariance(listed.projected, listed.within, profile)


def _unresolved_fraction(model: ModelCovariance, bins: Bins, uniform: CellWeights) -> float:
    variances = np.diag(model.between)
    if not variances.min() >= -1e-6 * variances.max():
        return 1.0  # the bins lost some windows in rounding
    weights = bins.weights(uniform.values, model.profile)
    within = weights @ model.within
    return float(within / (within + weights @ variances)) if within else 0.0


def lay_grid(
    rows: PlacedRows,
    kernel: Kernel,
    *,
    for_model: bool,
    instead: Callable[[PlacedRows, Sweep, Bins], ModelCovariance] | None = None,
) -> Grid:
    """`instead` gives another covariance than the model's for the bins to resolve."""
    score, curves, size = rows.score, rows.curves, kernel.bins
    information = locate_information(curves, rows.fitted.case_weight, score, rows.censored)
    kinks = (
        kernel.weight.knots(curves, score, rows.fitted.sample.n) if kernel.weight else np.empty(0)
    )
    outer = information.outer_nodes(score.scale) if rows.censored and for_model else np.empty(0)
    while True:
        nodes = np.union1d(information.nodes(size), outer)
        sweep = information.sweep.refined(np.concatenate([nodes, kinks]), score.scale)
        bins = tile(sweep, nodes, score.scale)
        extra_knots = np.unique(np.concatenate([nodes, kinks, information.extra_knots]))
        if not for_model:
            return Grid(information, extra_knots, sweep, bins, size)
        covariance = (instead or _covariance)(rows, sweep, bins)
        uniform = UNIFORM.cells(sweep, curves, score, 0)
        unresolved = _unresolved_fraction(covariance, bins, uniform)
        if not unresolved > _REFINE_ABOVE or size >= _MOST_BINS:
            resolved = unresolved <= _UNRESOLVED_ABOVE
            return Grid(information, extra_knots, sweep, bins, size, covariance, uniform, resolved)
        size = min(size * (2 if unresolved < _UNRESOLVED_ABOVE else 8), _MOST_BINS)


@dataclass(frozen=True, eq=False)
class NullModel:
    """The Gaussian limit of the summed curve, on the bins."""

    resolved: bool
    covariance: Floats = array("null covariance of the bin averages", "bin", "other_bin")
    within: Floats = array("null variance about the bin's average", "bin")
    bin_weights: Floats | None = array("indicator kernel: weight of the squared average", "bin")

    @classmethod
    def on_grid(cls, grid: Grid, cell_weights: Floats | None) -> "NullModel":
        found = grid.covariance
        assert found is not None
        weights = None if cell_weights is None else grid.bins.weights(cell_weights, found.profile)
        return cls(grid.resolved, found.between, found.within, weights)


def null_model_and_checks(
    rows: PlacedRows, grid: Grid, cell_weights: Floats | None, features: RowFeatures | None
) -> tuple[NullModel, CheckStatistics | None]:
    fitted, nodes, model = rows.fitted, grid.bins.nodes, NullModel.on_grid(grid, cell_weights)
    checks, bins = None, len(nodes)
    # Where the rows differ by more than a shift, only a list of outcomes has their scores.
    needs_projecting = fitted.shift_columns is None and not rows.censored
    if needs_projecting or features:
        for_checks = int(np.clip(_LISTED_PER_ROW * len(fitted.case_weight), *_LISTED_FOR_CHECKS))
        size = _LISTED_FOR_LAW if needs_projecting else for_checks
        listed = listed_covariance(fitted, rows.score, rows.positions, nodes, features, size)
        if needs_projecting:
            model = replace(model, covariance=listed.projected[:bins, :bins])
        if features:
            checks = features.under_model(FeatureCovariance(listed.projected, listed.before[bins:]))
    return model, checks
