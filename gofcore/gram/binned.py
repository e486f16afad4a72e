"""The test of a large sample: sums by bin over all rows, and null distributions from a subsample.

Formula: docs/method.md, "Large samples".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, array
from gofcore.core.units import leverage_gain
from gofcore.gram import testability
from gofcore.gram.averages import BinnedCurves
from gofcore.gram.check_statistics import CheckStatistics, RowFeatures
from gofcore.gram.covariance import ModelCovariance, curve_profile
from gofcore.gram.curves import SCORES
from gofcore.gram.factored import factor, part_statistics
from gofcore.gram.grid import Bins, tile
from gofcore.gram.kernels import Kernel, integrate_square
from gofcore.gram.null_model import Grid, NullModel, PlacedRows, lay_grid, null_model_and_checks
from gofcore.gram.survey import Part, Survey
from gofcore.gram.sweep import Sweep, plan_sweep
from gofcore.models.contract.fitted_model import RowDistributions
from gofcore.models.contract.loadings import orthonormal

_BLOCK_ROWS = 1024  # whose averages in a hundred bins stay in the cache
# So many rows give a variance to about 2%, which moves a p-value less than 999 draws do. Each
# feature adds some, as the rows that are rare in one covariate are not those of the next.
PART_ROWS, ROWS_PER_FEATURE = 10_000, 40
_SWEEP_ROWS = 1 << 17  # each sweep sorts the part's knots again, so it takes several times as many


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


def empirical_covariance(
    rows: PlacedRows,
    basis: Floats,
    nodes: Floats,
    features: RowFeatures | None = None,
    *,
    leverage: bool = False,
) -> tuple[Floats, Floats]:
    """The empirical covariance, which is that of the multiplier bootstrap's normal limit: of the
    bin averages and then the features, off the scores; and the variance that each bin's average
    misses. The rows must not be clustered."""
    units, curves = rows.fitted.units, rows.curves
    binned = BinnedCurves(curves, nodes, rows.score.scale)
    root = np.sqrt(units.case_weight * units.scale)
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


@dataclass(frozen=True, eq=False)
class BinnedGram:
    """`plain` and `adjusted` are the normal limits of the multiplier bootstrap, without and with
    the gain for leverage. The latter is there only if the model implies no covariance."""

    n: int
    log_unit: float
    plain: NullModel
    adjusted: NullModel | None
    nodes: Floats = array("logit of the fitted cdf where the bin starts", "bin")
    smooth_forms: Floats = array(
        "smooth kernel as a quadratic form in bin averages", "smooth_part", "bin", "other_bin"
    )
    excess: Floats = array("average over the bin of all rows' summed curve", "bin")
    rows: Ints = array("index of a row that stands for others in the null laws", "part_row")
    gain: Floats = array("factor on that row's count", "part_row")


class BinnedTest(NamedTuple):
    binned: BinnedGram
    observed: Floats
    model: NullModel | None
    checks: CheckStatistics | None
    censored: bool


def _summed_curve(fitted: RowDistributions, score: str, knots: Floats) -> Floats:
    """All rows' summed curve in each cell between `knots`, which no curve reaches beyond: at the
    left end, at the right end, and its average. The scores sum to zero at the fit, so projection
    would leave it as it is."""
    scale, total = SCORES[score].scale, np.zeros((3, len(knots), 1))
    for some in chunks(len(fitted.case_weight), _SWEEP_ROWS):
        curves = PlacedRows.of(fitted.take(some), score).curves
        sweep = plan_sweep(curves, scale, knots)
        left, right = sweep.values(fitted.case_weight[some][curves.row, None])
        cells = tile(sweep, knots, scale)
        last_cell = np.append(cells.first_cell[1:], len(right)) - 1
        total += [left[cells.first_cell], right[last_cell], cells.average(left, right)]
    return total


def _integral(weights: Floats, left: Floats, right: Floats, average: Floats) -> Floats:
    """Exact where the curve is straight in each cell. Elsewhere it strays from its chord as a
    Brownian bridge does, whose mean square is twice the square of its mean."""
    stray = average - (left + right) / 2
    straight = integrate_square(weights, left + stray, right + stray)
    return straight + integrate_square(weights, stray, stray)


class _Laid(NamedTuple):
    part: Part
    rows: PlacedRows
    basis: Floats
    grid: Grid


def _lay(survey: Survey, size: int, score: str, kernel: Kernel, has_model: bool) -> _Laid | None:
    part = survey.part(size)
    fitted = survey.fitted.take(*part)
    rows, scores = PlacedRows.of(fitted, score), fitted.scores()
    if testability.overflows(rows.curves, scores):
        return None
    basis = orthonormal(scores, fitted.case_weight)
    if testability.is_saturated(rows.curves, fitted.case_weight, basis, rows.score):
        return None

    def own(rows: PlacedRows, sweep: Sweep, bins: Bins) -> ModelCovariance:
        profile = curve_profile(sweep, rows.curves, fitted.case_weight, rows.score)
        return ModelCovariance(*empirical_covariance(rows, basis, bins.nodes), profile)

    grid = lay_grid(rows, kernel, for_model=True, instead=None if has_model else own)
    return _Laid(part, rows, basis, grid) if grid.resolved else None


def _limits(
    laid: _Laid, cell_weights: Floats | None, features: RowFeatures | None, has_model: bool
) -> tuple[NullModel, NullModel, CheckStatistics | None]:
    """The plain bootstrap's limit; and the model's or else the adjusted one, with the checks."""
    _, rows, basis, grid = laid
    nodes, bins = grid.bins.nodes, slice(len(grid.bins.nodes))
    if has_model:
        model, checks = null_model_and_checks(rows, grid, cell_weights, features)
        between, within = empirical_covariance(rows, basis, nodes)
        return replace(model, covariance=between, within=within), model, checks
    plain = NullModel.on_grid(grid, cell_weights)
    joint, within = empirical_covariance(rows, basis, nodes, features, leverage=True)
    checks = features.under_rows(basis) if features else None
    adjusted = replace(plain, covariance=joint[bins, bins], within=within)
    return plain, adjusted, replace(checks, covariance=joint) if checks else None


def binned_test(
    fitted: RowDistributions, score: str, kernel: Kernel, has_model: bool
) -> BinnedTest | None:
    """None if it takes all rows to test this sample, or to say why it cannot be tested."""
    if (survey := Survey.of(fitted, score)) is None:
        return None
    size = PART_ROWS + ROWS_PER_FEATURE * len(survey.sums)
    laid = _lay(survey, size, score, kernel, has_model)
    # Narrow windows need finer bins. Their statistic varies less, so its mean needs more rows.
    if laid and (finer := laid.grid.size // kernel.bins) > 1:
        laid = _lay(survey, size * finer, score, kernel, has_model)
    if laid is None:
        return None
    part, rows, basis, grid = laid
    features = survey.features(part, rows)
    del survey
    factored, n = factor(rows, kernel, grid, basis), round(fitted.case_weight.sum())
    left, right, average = _summed_curve(fitted, score, grid.sweep.knots)
    weights, excess = factored.cell_weights, grid.bins.average(average, average)
    integral = None if weights is None else _integral(weights, left, right, average)
    observed = part_statistics(factored.smooth_forms, n, integral, excess)[:, 0]
    if not np.isfinite(observed).all():
        return None
    plain, deciding, checks = _limits(laid, weights, features, has_model)
    model, adjusted = (deciding, None) if has_model else (None, deciding)
    nodes, forms = factored.nodes, factored.smooth_forms
    binned = BinnedGram(n, factored.log_unit, plain, adjusted, nodes, forms, excess[:, 0], *part)
    return BinnedTest(binned, observed, model, checks, rows.censored)
