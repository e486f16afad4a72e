"""The Gaussian limit, under the model, of the summed curve and the checks' features together.

Formula: docs/method.md, "Calibrations".
"""

from dataclasses import dataclass, replace

import numpy as np

from gofcore.core.records import Floats, array
from gofcore.gram.check_statistics import CheckStatistics, RowFeatures
from gofcore.gram.listed_covariance import listed_covariance
from gofcore.gram.resolution import Grid, PlacedRows
from gofcore.models.contract.loadings import FeatureCovariance

_LISTED_FOR_LAW = 12_000  # keeps the law's p-value within about 0.004
# The checks are few and smooth, and need fewer: so many per row, within these bounds.
_LISTED_PER_ROW, _LISTED_FOR_CHECKS = 12, (2000, 8000)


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
    # Where the rows' laws differ by more than a shift, only a list of outcomes has their scores.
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
