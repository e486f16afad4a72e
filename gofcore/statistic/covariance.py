"""The null covariance of the summed curve's bin averages, taken from the fitted model.

The work is done on hat functions over the nodes. The sum of the first j + 1 hats, integrated
against the curve's increments, is its average over bin j. Likelihood scores are expanded in
the same hats, so C − B I⁻¹ B' is a projection and stays positive semi-definite.
Formula: docs/method.md, "Calibrations".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gofcore.estimation.likelihood import displaced
from gofcore.estimation.row_laws import RowLaws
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


def _node_scores(laws: RowLaws, score: Score, nodes: Floats, powers: list[Floats]) -> Floats:
    """Each channel's derivative of the score's tilted quantity, in least squares on the hats."""
    family, theta = laws.family, laws.typical
    shares, weights = _gauss_rule(powers)
    positions = np.full(shares.shape, nodes[-1])
    positions[:, :-1] = score.scale.between(nodes[:-1], nodes[1:], shares[:, :-1])
    rule = stencil(laws.channels.shape[1], curvature=False)
    y = family.invert(positions.ravel(), theta)[None]
    values = score.tilted(family, y, displaced(theta, rule.points @ laws.channels.T))
    slopes = rule.gradient @ (values[1:] - values[0])
    slopes = np.where(np.isfinite(slopes), slopes, 0.0).reshape(-1, *shares.shape)
    if score.centred:  # a constant is no score, but costs digits
        slopes -= (slopes * weights).sum(axis=(1, 2), keepdims=True) / weights.sum()
    target = (slopes * weights * (1 - shares)).sum(axis=1)
    target[:, 1:] += (slopes * weights * shares).sum(axis=1)[:, :-1]
    products = _hat_products(powers)
    ridge = 1e-9 * np.abs(np.diag(products)) + 1e-14 * weights.sum()
    return np.linalg.solve(products + np.diag(ridge), target.T)


class _Exposure(NamedTuple):
    """For some pieces, in a band of bins: the share of the piece's variance in each bin, and
    the middle and the length of the stretch of that bin which it covers."""

    pieces: slice
    hats: slice
    share: Floats
    centre: Floats
    covered: Floats

    def on_hats(self, to_left: Floats, to_right: Floats) -> Floats:
        values = np.zeros((len(to_left), to_left.shape[1] + 1))
        values[:, 1:] = to_right
        values[:, :-1] += to_left
        return values


def _exposures(start: Floats, end: Floats, log_width: Floats, bins: Bins) -> Iterator[_Exposure]:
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
        share = covered * np.exp(np.clip(bins.log_length[band] - log_width[rows, None], -600, 30))
        share /= share.sum(axis=1, keepdims=True)
        yield _Exposure(rows, slice(low, high + 1), share, opens + covered / 2, covered)


def _distinct_pieces(
    sweep: Sweep, curves: Curves, mass: Floats, alike: bool
) -> tuple[Ints, Floats]:
    """The pieces that accrue variance, in order along the axis, and how much. One, if `alike`
    rows all have the same."""
    pieces = np.flatnonzero(curves.variance > 0)
    variance = mass[curves.row[pieces]] * curves.variance[pieces]
    start, end = sweep.start_knot[pieces], sweep.end_knot[pieces]
    if alike and np.ptp(start) == 0 and np.ptp(end) == 0:
        return pieces[:1], variance.sum(keepdims=True)
    order = np.argsort(start + end)
    return pieces[order], variance[order]


def _profile(at_knots: Floats, in_cells: Floats, score: Score) -> tuple[Floats, Floats]:
    right = np.cumsum(np.maximum(at_knots + in_cells, 0.0))
    left = np.maximum(right - in_cells, 0.0)
    if not score.centred:
        return left, right
    to_come = np.cumsum(np.maximum(in_cells, 0.0)[::-1])[::-1]
    return left * to_come, right * np.append(to_come[1:], 0.0)


def curve_profile(
    sweep: Sweep, curves: Curves, mass: Floats, score: Score
) -> tuple[Floats, Floats]:
    at_knots, in_cells = accrued_variance(sweep, curves, mass[:, None])
    return _profile(at_knots[:, 0], in_cells[:, 0], score)


def _add_shift(
    joint: Floats, exposure: _Exposure, slope: Floats, x: Floats, variance: Floats
) -> None:
    """The coefficients' scores are x times a function that is straight between the nodes."""
    _, band, share, centre, covered = exposure
    change, hats = np.diff(slope[band]), len(slope)
    middle = share * (slope[band][:-1] + change * centre)
    to_right = middle * centre + share * change * covered**2 / 12
    products = exposure.on_hats(middle - to_right, to_right)
    cross = products.T @ (x * variance[:, None])
    joint[band, hats:] += cross
    joint[hats:, band] += cross.T
    joint[hats:, hats:] += (x.T * (products @ slope[band] * variance)) @ x


def model_covariance(
    laws: RowLaws, score: Score, curves: Curves, sweep: Sweep, bins: Bins
) -> ModelCovariance:
    """If the rows' laws differ by more than a shift, `between` is not yet projected."""
    hats, shifts = len(bins.nodes), laws.shift_columns
    x = np.empty((len(laws.mass), 0)) if shifts is None else shifts
    moments = _BinMoments(sweep, curves, bins)
    at_knots, in_cells = moments.accrued(laws.mass)
    # The joint covariance of the hats and of the coefficients' scores.
    joint = np.zeros((hats + x.shape[1],) * 2)
    powers = moments.powers(at_knots, in_cells)
    joint[:hats, :hats] = _hat_products(powers)
    within = np.append(np.diag(joint[:hats, :hats], 1), 0.0)
    slopes = np.zeros((hats, 0))
    if laws.n_free and shifts is not None:
        slopes = _node_scores(laws, score, bins.nodes, powers)

    if score.centred or x.shape[1]:
        pieces, variance = _distinct_pieces(sweep, curves, laws.mass, alike=not x.shape[1])
        start, end = (moments.offsets[knot[pieces]] for knot in (sweep.start_knot, sweep.end_knot))
        log_width = score.scale.log_length(curves.start[pieces], curves.end[pieces])
        for exposure in _exposures(start, end, log_width, bins):
            rows, band, share, centre, covered = exposure
            own = x[curves.row[pieces[rows]]]
            if x.shape[1]:
                _add_shift(joint, exposure, slopes[:, -1], own, variance[rows])
            if score.centred:  # take out each window's mean
                within[band][:-1] -= variance[rows] @ (
                    share**2 * (centre * (1 - centre) - covered / 6)
                )
                to_right = share * centre
                means = exposure.on_hats(share - to_right, to_right)
                if x.shape[1]:
                    means = np.hstack([means, own * (means @ slopes[band, -1])[:, None]])
                means *= np.sqrt(variance[rows, None])
                columns = np.r_[band, hats : len(joint)]
                joint[np.ix_(columns, columns)] -= means.T @ means

    free = slopes.shape[1] - bool(x.shape[1])
    scores = np.zeros((len(joint), free + x.shape[1]))
    scores[:hats, :free], scores[hats:, free:] = slopes[:, :free], np.eye(x.shape[1])
    residual = project_off(joint, scores)[:hats, :hats]
    between = residual.cumsum(axis=0).cumsum(axis=1)
    profile = _profile(at_knots, in_cells, score)
    return ModelCovariance(between, np.maximum(within, 0.0), profile)


def project_off(covariance: Floats, scores: Floats) -> Floats:
    cross = covariance @ scores
    information = scores.T @ cross
    size = np.sqrt(np.maximum(np.diag(information), 1e-300))
    values, axes = np.linalg.eigh(information / size / size[:, None])
    kept = values > 1e-13
    explained = cross / size @ (axes[:, kept] / np.sqrt(values[kept]))
    return covariance - explained @ explained.T
