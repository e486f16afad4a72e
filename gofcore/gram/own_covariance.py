"""The rows' own covariance on the bins: that of the multiplier bootstrap's normal limit.

Formula: docs/method.md, "Large samples".
"""

from collections.abc import Callable

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats
from gofcore.core.units import leverage_gain
from gofcore.gram.averages import BinnedCurves
from gofcore.gram.check_statistics import RowFeatures
from gofcore.gram.resolution import PlacedRows

_BLOCK_ROWS = 1024  # whose averages in a hundred bins stay in the cache


def _averages_off_basis(
    rows: PlacedRows, binned: BinnedCurves, basis: Floats
) -> Callable[[slice], Floats]:
    """As `off_basis`, which would make every row's averages twice."""
    score, times, row = rows.score, RowEnds.of(rows.fitted.sample), rows.curves.row
    weighted, together = basis * rows.fitted.case_weight[:, None], np.zeros_like(row)
    sums = [binned.averages(together, column[row], 1)[0] for column in weighted.T]
    coefficients = np.reshape(sums, (-1, binned.size))

    def of_rows(some: slice) -> Floats:
        own = times.take(some)
        curves = score.curves(own, rows.positions.take(some))
        pieces = BinnedCurves(curves, binned.nodes, score.scale)
        averages = pieces.averages(curves.row, np.ones(len(curves.row)), len(own.low))
        return (averages - basis[some] @ coefficients).T

    return of_rows


def own_covariance(
    rows: PlacedRows,
    basis: Floats,
    nodes: Floats,
    features: RowFeatures | None = None,
    *,
    leverage: bool = False,
) -> tuple[Floats, Floats]:
    """Of the bin averages and then the features, off the scores; and the variance that each bin's
    average misses. The rows must not be clustered."""
    units, curves = rows.fitted.units, rows.curves
    binned, root = (
        BinnedCurves(curves, nodes, rows.score.scale),
        np.sqrt(units.case_weight * units.scale),
    )
    of_law, of_checks = (
        root * leverage_gain(units, basis, of_checks=which) if leverage else root
        for which in (False, True)
    )
    blocks = [(_averages_off_basis(rows, binned, basis), of_law)]
    blocks += [(features.projected(basis).of_rows, of_checks)] if features else []
    joint = np.zeros((len(nodes) + (len(features.owner) if features else 0),) * 2)
    for some in chunks(len(root), _BLOCK_ROWS):
        stacked = np.vstack([of_rows(some) * gain[some] for of_rows, gain in blocks])
        joint += stacked @ stacked.T
    # Only in a centred curve is a falling piece a window, which takes variance away.
    signs = 1.0 if rows.score.centred else np.sign(curves.rise)
    within = binned.within(of_law[curves.row] ** 2 * signs, partial_only=True)
    return joint, np.maximum(within, 0.0)
