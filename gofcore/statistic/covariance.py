"""The null covariance of the summed curve's bin averages, taken from the fitted model.

The work is done on hat functions over the nodes. The sum of the first j + 1 hats, integrated
against the curve's increments, is its average over bin j. Likelihood scores are expanded in
the same hats, so C − B I⁻¹ B' is a projection and stays positive semi-definite.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gofcore.estimation.likelihood import Likelihood
from gofcore.estimation.stencil import stencil
from gofcore.records import Floats, Ints
from gofcore.statistic.curves import Curves, Score
from gofcore.statistic.grid import Bins, accrued_variance
from gofcore.statistic.sweep import Sweep

_CHUNK_VALUES = 1 << 15


@dataclass(frozen=True)
class ModelCovariance:
    """`within` is the variance that each bin's average misses; `profile` is proportional,
    within a bin, to the curve's variance at the left and right end of each cell."""

    between: Floats
    within: Floats
    profile: tuple[Floats, Floats]

    def bin_weights(self, cell_weights: Floats, bins: Bins) -> Floats:
        """Weights for squared bin averages. They keep the expected integral right even where
        the kernel's weight soars as the variance vanishes."""
        a, b, c = cell_weights.T
        left, right = self.profile
        integral = bins.total(left * (a + b) + right * (b + c))
        mean = bins.total((left + right) * bins.share / 2)
        return np.where(mean > 0, integral / mean, 0.0)


class _BinMoments:
    """∫ xᵏ dA in each bin: x runs from 0 to 1 along it, and A is the accrued variance."""

    def __init__(self, sweep: Sweep, curves: Curves, bins: Bins) -> None:
        self.sweep, self.curves, self.bins = sweep, curves, bins
        self.offsets = bins.offsets()

    def accrued(self, row_weights: Floats) -> tuple[Floats, Floats]:
        at_knots, in_cells = accrued_variance(self.sweep, self.curves, row_weights[:, None])
        return at_knots[:, 0], in_cells[:, 0]

    def powers(self, at_knots: Floats, in_cells: Floats) -> list[Floats]:
        total, start = self.bins.total, self.offsets - self.bins.of_cell
        middle, variance = start + self.bins.share / 2, self.bins.share**2 / 12
        square = middle**2 + variance
        return [
            total(at_knots + in_cells),
            total(at_knots * start + in_cells * middle),
            total(at_knots * start**2 + in_cells * square),
            total(at_knots * start**2 * start + in_cells * middle * (square + 2 * variance)),
        ]

    def hats(self, row_weights: Floats) -> Floats:
        return _hat_products(self.powers(*self.accrued(row_weights)))


def _hat_products(powers: list[Floats]) -> Floats:
    """∫ hat_j hat_k dA."""
    mass, first, second = powers[:3]
    diagonal = mass - 2 * first + second
    diagonal[1:] += second[:-1]
    beside = (first - second)[:-1]
    return np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)


def _gauss_rule(powers: list[Floats]) -> tuple[Floats, Floats]:
    """Two points and weights per bin that integrate cubics exactly against A."""
    mass = powers[0]
    mean, square, cube = (np.where(mass > 0, power / mass, 0.0) for power in powers[1:])
    deviation = np.sqrt(np.maximum(square - mean**2, 0.0))
    skew = np.where(deviation > 1e-4, (cube - 3 * mean * square + 2 * mean**3) / deviation**3, 0.0)
    standard = skew / 2 + np.hypot(1, skew / 2) * np.array([[-1.0], [1.0]])
    return np.clip(mean + deviation * standard, 0, 1), np.maximum(mass, 0.0) / (1 + standard**2)


def _node_scores(
    likelihood: Likelihood, theta: Floats, score: Score, nodes: Floats, powers: list[Floats]
) -> Floats:
    """Parameter derivatives of the score's tilted quantity, in least squares on the hats.

    With covariates, the last column is the derivative for a shift along the family's axis.
    """
    family, free = likelihood.family, len(likelihood.free)
    shares, weights = _gauss_rule(powers)
    positions = np.full(shares.shape, nodes[-1])
    positions[:, :-1] = score.scale.between(nodes[:-1], nodes[1:], shares[:, :-1])
    rule = stencil(free + bool(likelihood.regressors), curvature=False)
    thetas = theta + rule.points[:, :free] @ likelihood.family_directions(theta).T
    y = family.invert(positions.ravel(), theta)[None]
    shift = rule.points[:, free:] * family.width(theta) if likelihood.regressors else 0.0
    values = score.tilted(family, y - shift, thetas.T[:, :, None])
    if score.tilts_a_rate and family.log_axis:
        values = values - shift
    slopes = rule.gradient @ (values[1:] - values[0])
    slopes = np.where(np.isfinite(slopes), slopes, 0.0).reshape(-1, *shares.shape)
    if score.centred:  # a constant is no score, but costs digits
        slopes -= (slopes * weights).sum(axis=(1, 2), keepdims=True) / weights.sum()
    target = (slopes * weights * (1 - shares)).sum(axis=1)
    target[:, 1:] += (slopes * weights * shares).sum(axis=1)[:, :-1]
    products = _hat_products(powers)
    ridge = 1e-9 * np.abs(np.diag(products)) + 1e-14 * weights.sum()
    return np.linalg.solve(products + np.diag(ridge), target.T)


def _window_means(
    start: Floats, end: Floats, log_width: Floats, bins: Bins
) -> Iterator[tuple[slice, slice, Floats, Floats]]:
    """In chunks of windows: the hats they touch, those hats' means under each window, and
    each window's variance about its own average within each bin."""
    last_bin = len(bins.nodes) - 2
    start = np.minimum(start, last_bin + 1 - 1e-12)
    end = np.maximum(end, start + 1e-12)
    size = max(_CHUNK_VALUES // (last_bin + 1), 256)
    for at in range(0, len(start), size):
        rows = slice(at, at + size)
        low, high = int(start[rows].min()), min(int(end[rows].max()), last_bin) + 1
        band = np.arange(low, high)
        opens = np.clip(start[rows, None] - band, 0, 1)
        covered = np.clip(end[rows, None] - band, 0, 1) - opens
        mass = covered * np.exp(np.clip(bins.log_length[band] - log_width[rows, None], -600, 30))
        mass /= mass.sum(axis=1, keepdims=True)
        centre = opens + covered / 2
        means = np.zeros((len(mass), len(band) + 1))
        means[:, 1:] = mass * centre
        means[:, :-1] += mass - means[:, 1:]
        yield rows, slice(low, high + 1), means, mass**2 * (centre * (1 - centre) - covered / 6)


def _distinct_windows(sweep: Sweep, curves: Curves, likelihood: Likelihood) -> tuple[Ints, Floats]:
    """The window pieces in order along the axis, and their counts. One, if all are alike."""
    pieces = np.flatnonzero(curves.variance > 0)
    count = likelihood.sample.count[curves.row[pieces]]
    start, end = sweep.start_knot[pieces], sweep.end_knot[pieces]
    if not likelihood.regressors and np.ptp(start) == 0 and np.ptp(end) == 0:
        return pieces[:1], count.sum(keepdims=True)
    order = np.argsort(start + end)
    return pieces[order], count[order]


def model_covariance(
    likelihood: Likelihood, theta: Floats, score: Score, curves: Curves, sweep: Sweep, bins: Bins
) -> ModelCovariance:
    count, x, hats = likelihood.sample.count, likelihood.whitened, len(bins.nodes)
    moments = _BinMoments(sweep, curves, bins)
    at_knots, in_cells = moments.accrued(count)
    # The joint covariance of the hats and of the coefficients' scores.
    joint = np.zeros((hats + x.shape[1],) * 2)
    powers = moments.powers(at_knots, in_cells)
    joint[:hats, :hats] = _hat_products(powers)
    within = np.append(np.diag(joint[:hats, :hats], 1), 0.0)
    slopes = np.zeros((hats, 0))
    if likelihood.free or likelihood.regressors:
        slopes = _node_scores(likelihood, theta, score, bins.nodes, powers)
    for a in range(x.shape[1]):
        along = slopes[:, -1]
        cross = moments.hats(count * x[:, a]) @ along
        joint[:hats, hats + a] = joint[hats + a, :hats] = cross
        for b in range(a + 1):
            both = along @ moments.hats(count * x[:, a] * x[:, b]) @ along
            joint[hats + a, hats + b] = joint[hats + b, hats + a] = both

    right = np.cumsum(np.maximum(at_knots + in_cells, 0.0))
    left = np.maximum(right - in_cells, 0.0)
    if score.centred:
        to_come = np.cumsum(np.maximum(in_cells, 0.0)[::-1])[::-1]
        left, right = left * to_come, right * np.append(to_come[1:], 0.0)
        pieces, weight = _distinct_windows(sweep, curves, likelihood)
        start, end = (moments.offsets[knot[pieces]] for knot in (sweep.start_knot, sweep.end_knot))
        log_width = score.scale.log_length(curves.start[pieces], curves.end[pieces])
        for rows, band, means, spread in _window_means(start, end, log_width, bins):
            within[band][:-1] -= weight[rows] @ spread
            columns = np.r_[band, hats : len(joint)]
            if x.shape[1]:
                mean_slope = means @ slopes[band, -1]
                means = np.hstack([means, x[curves.row[pieces[rows]]] * mean_slope[:, None]])
            means *= np.sqrt(weight[rows, None])
            joint[np.ix_(columns, columns)] -= means.T @ means

    free = len(likelihood.free)
    scores = np.zeros((len(joint), free + x.shape[1]))
    scores[:hats, :free], scores[hats:, free:] = slopes[:, :free], np.eye(x.shape[1])
    residual = _project_off(joint, scores)[:hats, :hats]
    between = residual.cumsum(axis=0).cumsum(axis=1)
    return ModelCovariance(between, np.maximum(within, 0.0), (left, right))


def _project_off(covariance: Floats, scores: Floats) -> Floats:
    cross = covariance @ scores
    information = scores.T @ cross
    size = np.sqrt(np.maximum(np.diag(information), 1e-300))
    values, axes = np.linalg.eigh(information / size / size[:, None])
    kept = values > 1e-13
    explained = cross / size @ (axes[:, kept] / np.sqrt(values[kept]))
    return covariance - explained @ explained.T
