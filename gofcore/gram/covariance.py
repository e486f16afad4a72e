"""The null covariance of the summed curve's bin averages, taken from the fitted model.

The work is done on linear B-splines over the nodes. The sum of the first j + 1 B-splines,
integrated against the curve's increments, is its average over bin j. Likelihood scores are expanded
in the same B-splines, so C − B I⁻¹ B' is a projection and stays positive semi-definite.
Formula: docs/method.md, "Calibrations".
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints
from gofcore.gram.averages import BinnedCurves
from gofcore.gram.check_statistics import RowFeatures
from gofcore.gram.curves import RowCurves, Score
from gofcore.gram.grid import Bins, accrued_variance
from gofcore.gram.possible_rows import Budget
from gofcore.gram.sweep import Sweep
from gofcore.models.contract.axis import Scale
from gofcore.models.contract.fitted_model import RowDistributions

_CHUNK_VALUES = 1 << 15  # pieces × bins at a time, which stay in the cache
_LEAST_INFORMATION = 1e-13  # an eigenvalue of the scores' correlations that is only rounding


@dataclass(frozen=True)
class ModelCovariance:
    """`within` is the variance that each bin's average misses; `profile` is proportional,
    within a bin, to the curve's variance at the left and right end of each cell."""

    between: Floats
    within: Floats
    profile: tuple[Floats, Floats]


def _accrued(sweep: Sweep, curves: RowCurves, case_weight: Floats) -> tuple[Floats, Floats]:
    """The gains of A, the variance that all rows have accrued: at each knot, and in each cell."""
    at_knots, in_cells = accrued_variance(sweep, curves, case_weight[:, None])
    return at_knots[:, 0], in_cells[:, 0]


def _bin_moments(bins: Bins, offsets: Floats, at_knots: Floats, in_cells: Floats) -> list[Floats]:
    """∫ xᵏ dA in each bin for k = 0…3, where x runs from 0 to 1 along the bin."""
    start = offsets - bins.of_cell
    middle, variance = start + bins.fraction / 2, bins.fraction**2 / 12
    square = middle**2 + variance
    return [
        bins.total(at_knots + in_cells),
        bins.total(at_knots * start + in_cells * middle),
        bins.total(at_knots * start**2 + in_cells * square),
        bins.total(at_knots * start**2 * start + in_cells * middle * (square + 2 * variance)),
    ]


def _spline_products(moments: list[Floats]) -> Floats:
    """∫ hat_j hat_k dA."""
    total, first, second = moments[:3]
    diagonal = total - 2 * first + second
    diagonal[1:] += second[:-1]
    beside = (first - second)[:-1]
    return np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)


def _gauss_rule(moments: list[Floats]) -> tuple[Floats, Floats]:
    """Two nodes and weights per bin that integrate cubics exactly against A."""
    total = moments[0]
    mean, square, cube = (np.where(total > 0, power / total, 0.0) for power in moments[1:])
    deviation = np.sqrt(np.maximum(square - mean**2, 0.0))
    skew = np.where(deviation > 1e-4, (cube - 3 * mean * square + 2 * mean**3) / deviation**3, 0.0)
    standard = skew / 2 + np.hypot(1, skew / 2) * np.array([[-1.0], [1.0]])
    return np.clip(mean + deviation * standard, 0, 1), np.maximum(total, 0.0) / (1 + standard**2)


def _node_scores(
    fitted: RowDistributions, score: Score, nodes: Floats, moments: list[Floats]
) -> Floats:
    """The derivatives of the score's perturbed quantity, fitted by the B-splines × predictors."""
    fractions, weights = _gauss_rule(moments)
    positions = np.full(fractions.shape, nodes[-1])
    positions[:, :-1] = score.scale.between(nodes[:-1], nodes[1:], fractions[:, :-1])
    slopes = fitted.typical_slopes(score.perturbed, positions.ravel())
    slopes = np.where(np.isfinite(slopes), slopes, 0.0).reshape(-1, *fractions.shape)
    if score.centred:  # a constant is no score, but costs digits
        slopes -= (slopes * weights).sum(axis=(1, 2), keepdims=True) / weights.sum()
    target = (slopes * weights * (1 - fractions)).sum(axis=1)
    target[:, 1:] += (slopes * weights * fractions).sum(axis=1)[:, :-1]
    products = _spline_products(moments)
    # A B-spline over no variance would make the products singular.
    ridge = 1e-9 * np.abs(np.diag(products)) + 1e-14 * weights.sum()
    return np.linalg.solve(products + np.diag(ridge), target.T)


class _Exposure(NamedTuple):
    """Some pieces × a band of bins: the fraction of the piece's variance in each bin, and the
    middle and the length of the segment of that bin which it covers. `variance` and the shift's
    `columns` are by piece."""

    splines: slice
    fraction: Floats
    centre: Floats
    covered: Floats
    variance: Floats
    columns: Floats


def _on_splines(amount: Floats, to_right: Floats) -> Floats:
    """Pieces × B-splines, from each bin's amount and the part that goes to the later spline."""
    values = np.zeros((len(amount), amount.shape[1] + 1))
    values[:, 1:] = to_right
    values[:, :-1] += amount - to_right
    return values


def _exposures(
    sweep: Sweep,
    curves: RowCurves,
    scale: Scale,
    bins: Bins,
    offsets: Floats,
    case_weight: Floats,
    columns: Floats,
) -> Iterator[_Exposure]:
    pieces, variance = _distinct_pieces(sweep, curves, case_weight, alike=not columns.shape[1])
    log_width = scale.log_length(curves.start[pieces], curves.end[pieces])
    # In bins from the first node. A step counts as a very short ramp inside the last bin or before.
    last_bin = len(bins.nodes) - 2
    start = np.minimum(offsets[sweep.start_knot[pieces]], last_bin + 1 - 1e-12)
    end = np.maximum(offsets[sweep.end_knot[pieces]], start + 1e-12)
    size = max(_CHUNK_VALUES // (last_bin + 1), 256)
    for at in range(0, len(pieces), size):
        some = slice(at, at + size)
        low, high = int(start[some].min()), min(int(end[some].max()), last_bin) + 1
        band = np.arange(low, high, dtype=float)
        opens = np.clip(start[some, None] - band, 0, 1)
        covered: Floats = np.clip(end[some, None] - band, 0, 1) - opens
        fraction = covered * np.exp(
            np.clip(bins.log_length[low:high] - log_width[some, None], -600, 30)
        )
        fraction /= fraction.sum(axis=1, keepdims=True)
        centre: Floats = opens + covered / 2
        own = columns[curves.row[pieces[some]]]
        yield _Exposure(slice(low, high + 1), fraction, centre, covered, variance[some], own)


def _distinct_pieces(
    sweep: Sweep, curves: RowCurves, case_weight: Floats, alike: bool
) -> tuple[Ints, Floats]:
    """The pieces that accrue variance, in order along the axis, and how much. One, if `alike`
    rows all have the same."""
    pieces = np.flatnonzero(curves.variance > 0)
    variance = case_weight[curves.row[pieces]] * curves.variance[pieces]
    start, end = sweep.start_knot[pieces], sweep.end_knot[pieces]
    if alike and np.ptp(start) == 0 and np.ptp(end) == 0:
        return pieces[:1], variance.sum(keepdims=True)
    order = np.argsort(start + end)
    return pieces[order], variance[order]


def _profile(at_knots: Floats, in_cells: Floats, score: Score) -> tuple[Floats, Floats]:
    """The variance so far; for a curve that returns to zero, times that which is still to come."""
    right = np.cumsum(np.maximum(at_knots + in_cells, 0.0))
    left = np.maximum(right - in_cells, 0.0)
    if not score.centred:
        return left, right
    to_come = np.cumsum(np.maximum(in_cells, 0.0)[::-1])[::-1]
    return left * to_come, right * np.append(to_come[1:], 0.0)


def curve_profile(
    sweep: Sweep, curves: RowCurves, case_weight: Floats, score: Score
) -> tuple[Floats, Floats]:
    return _profile(*_accrued(sweep, curves, case_weight), score)


class _Joint:
    """The covariance of the B-splines and then of the coefficients' scores, as it is summed up.

    A coefficient's score is its column times the shift's score, which is straight between the
    nodes. `slopes` has each linear predictor's score at the nodes, the shift's last.
    """

    def __init__(self, spline_products: Floats, slopes: Floats, coefficients: int) -> None:
        self.splines, self.slopes, self.coefficients = len(spline_products), slopes, coefficients
        self.matrix = np.zeros((self.splines + coefficients,) * 2)
        self.matrix[: self.splines, : self.splines] = spline_products
        # About its average in a bin, the curve varies by ∫ x(1 − x) dA: two neighbours' product.
        self.within = np.append(np.diag(spline_products, 1), 0.0)

    def add_coefficients(self, exposure: _Exposure) -> None:
        """∫ B-spline · score dA and ∫ score · score dA, over these pieces."""
        band, fraction, centre, covered, variance, x = exposure
        shift = self.slopes[band, -1]
        change = np.diff(shift)
        in_bin = fraction * (shift[:-1] + change * centre)
        with_splines = _on_splines(in_bin, in_bin * centre + fraction * change * covered**2 / 12)
        cross = with_splines.T @ (x * variance[:, None])
        self.matrix[band, self.splines :] += cross
        self.matrix[self.splines :, band] += cross.T
        self.matrix[self.splines :, self.splines :] += (x.T * (with_splines @ shift * variance)) @ x

    def subtract_window_means(self, exposure: _Exposure) -> None:
        """A window holds exactly one event, so its covariance is E[hh'] − E[h]E[h]'."""
        band, fraction, centre, covered, variance, x = exposure
        self.within[band][:-1] -= variance @ (fraction**2 * (centre * (1 - centre) - covered / 6))
        means = _on_splines(fraction, fraction * centre)
        if self.coefficients:
            means = np.hstack([means, x * (means @ self.slopes[band, -1])[:, None]])
        means *= np.sqrt(variance[:, None])
        entries = np.r_[band, self.splines : len(self.matrix)]
        self.matrix[np.ix_(entries, entries)] -= means.T @ means

    def splines_off_scores(self) -> Floats:
        """C − B I⁻¹ B'. The family's own parameters have scores that are sums of B-splines."""
        own = self.slopes.shape[1] - (1 if self.coefficients else 0)
        scores = np.zeros((len(self.matrix), own + self.coefficients))
        scores[: self.splines, :own] = self.slopes[:, :own]
        scores[self.splines :, own:] = np.eye(self.coefficients)
        return project_off(self.matrix, scores)[: self.splines, : self.splines]


def model_covariance(
    fitted: RowDistributions, score: Score, curves: RowCurves, sweep: Sweep, bins: Bins
) -> ModelCovariance:
    """If the rows' distributions differ by more than a shift, `between` is not yet projected."""
    accrued, offsets = _accrued(sweep, curves, fitted.case_weight), bins.offsets()
    moments = _bin_moments(bins, offsets, *accrued)
    columns, slopes = fitted.shift_columns, np.zeros((len(bins.nodes), 0))
    if columns is None:
        columns = np.empty((len(fitted.case_weight), 0))
    elif fitted.n_free:
        slopes = _node_scores(fitted, score, bins.nodes, moments)

    joint = _Joint(_spline_products(moments), slopes, columns.shape[1])
    if joint.coefficients or score.centred:
        for exposure in _exposures(
            sweep, curves, score.scale, bins, offsets, fitted.case_weight, columns
        ):
            if joint.coefficients:
                joint.add_coefficients(exposure)
            if score.centred:
                joint.subtract_window_means(exposure)

    between = joint.splines_off_scores().cumsum(axis=0).cumsum(axis=1)  # to bin averages
    return ModelCovariance(between, np.maximum(joint.within, 0.0), _profile(*accrued, score))


def project_off(covariance: Floats, scores: Floats) -> Floats:
    """What is left of some variables' covariance, given those combinations of them that are the
    columns of `scores`."""
    cross = covariance @ scores
    information = scores.T @ cross
    size = np.sqrt(np.maximum(np.diag(information), 1e-300))
    values, axes = np.linalg.eigh(information / size / size[:, None])
    kept = values > _LEAST_INFORMATION
    explained = cross / size @ (axes[:, kept] / np.sqrt(values[kept]))
    return covariance - explained @ explained.T


class ListedCovariance(NamedTuple):
    """Of the bin averages and then the features: their covariance off the scores, and their
    variances before that. `within` is the variance that each bin's average misses."""

    projected: Floats
    before: Floats
    within: Floats


def listed_covariance(
    fitted: RowDistributions,
    score: Score,
    positions: RowEnds,
    nodes: Floats,
    features: RowFeatures | None,
    size: int,
) -> ListedCovariance:
    """The model's covariance as a weighted sum over about `size` outcomes that the rows might
    have shown. Rows with rare covariates get the more."""
    rarity = features.design.rarity(fitted.case_weight) if features else 0.0
    possible = score.possible_rows(fitted, positions, Budget(size, 1 + fitted.extremeness + rarity))
    possible = possible.take(np.flatnonzero(possible.weight > 0))
    kept = len(nodes) + (len(features.owner) if features else 0)
    joint, within = np.zeros((kept + fitted.n_free,) * 2), np.zeros(len(nodes))
    for some in chunks(len(possible.weight)):
        parents, weight, times, at = possible.take(some)
        curves = score.curves(times, at)
        binned = BinnedCurves(curves, nodes, score.scale)
        scores, effect = fitted.scores_of(times, parents)
        values = [binned.averages(curves.row, np.ones(len(curves.row)), len(parents)).T]
        if features:
            residuals = replace(
                features.residuals, effect=effect, alternatives=fitted.alternatives_at(at)
            )
            values.append(features.loadings(parents).features(residuals))
        stacked = np.vstack([*values, scores.T])
        stacked *= np.sqrt(weight)
        # Outcomes beyond the reach of floating point have next to no weight.
        stacked[:, ~np.isfinite(stacked.sum(axis=0))] = 0.0
        joint += stacked @ stacked.T
        within += binned.within(weight[curves.row])
    projected = project_off(joint, np.eye(len(joint))[:, kept:])
    return ListedCovariance(projected[:kept, :kept], np.diag(joint)[:kept], np.maximum(within, 0.0))
