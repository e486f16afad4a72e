"""Weights for the integral ∫ G(s)² w(s) ds of the indicator kernels.

G is straight in a cell, with values l and r at its ends, so the cell gives
a·l² + 2b·l·r + c·r². A weight is these three numbers per cell.

Formula: docs/method.md, "Kernels".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, log_expit

from gofcore.core.records import Floats
from gofcore.gram.curves import RowCurves, Score
from gofcore.gram.sweep import Sweep
from gofcore.models.contract.axis import TAIL_DEPTH, decay_moments, lattice, log_mass

_FLAT = np.array([1 / 3, 1 / 6, 1 / 3])  # ∫ (1 − x)², ∫ x(1 − x) and ∫ x² over (0, 1)
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)  # 1e-8 over half a logit
_BLOCK = 8192


class CellWeights(NamedTuple):
    """Cells × (a, b, c), in units of exp(log_unit), so that far tails do not underflow."""

    values: Floats
    log_unit: float


@dataclass(frozen=True)
class Weight:
    knots: Callable[[RowCurves, Score, int], Floats]
    cells: Callable[[Sweep, RowCurves, Score, int], CellWeights]


def _blocks(cells: int) -> list[slice]:
    """Few enough cells at a time for the temporaries to stay in the cache."""
    return [slice(start, start + _BLOCK) for start in range(0, cells, _BLOCK)]


def _cells(sweep: Sweep, score: Score) -> tuple[Floats, Floats, Floats]:
    """Each cell's upper end, log probability and decay. Cells with no curve get no mass."""
    knots = sweep.knots
    ends = np.append(knots[1:], np.inf)
    if score.scale.decay is None:
        case_weight, decay = (
            np.append(sweep.log_length[:-1], log_expit(-knots[-1])),
            np.zeros(len(knots)),
        )
    else:
        case_weight, decay = log_mass(knots, ends), score.scale.decay(sweep.log_length)
        case_weight[-1] = log_expit(-knots[-1])
    if score.centred:
        in_a_window = np.zeros(len(knots), dtype=bool)
        for level in sweep.levels[1:]:
            in_a_window[level.cells] = True
        case_weight[~in_a_window] = -np.inf
    return ends, case_weight, decay


def _uniform(sweep: Sweep, curves: RowCurves, score: Score, n: int) -> CellWeights:
    _, case_weight, decay = _cells(sweep, score)
    values, shape, log_unit = np.empty((len(case_weight), 3)), _FLAT, float(case_weight.max())
    for part in _blocks(len(case_weight)):
        if score.scale.decay is not None:
            first, second = decay_moments(decay[part])
            shape = np.column_stack([1 - 2 * first + second, first - second, second])
        values[part] = np.exp(case_weight[part] - log_unit)[:, None] * shape
    return CellWeights(values, log_unit)


def _floors(curves: RowCurves, score: Score, n: int) -> tuple[float, float]:
    """Logs of the least s and the least 1 − s that the Anderson–Darling weight takes.

    Where a curve does not vanish at an end, the weight stops growing once less than one
    subject's worth of probability is left. Elsewhere it grows as far as rounding allows.
    """
    steps = curves.start[curves.start == curves.end]
    open_below = (steps == -np.inf).any()
    open_above = (steps == np.inf).any() or not score.centred
    depth_below, depth_above = (
        math.log(n + 1) if is_open else TAIL_DEPTH for is_open in (open_below, open_above)
    )
    return log_expit(curves.end.max()) - depth_below, log_expit(-curves.start.min()) - depth_above


def _tail_knots(curves: RowCurves, score: Score, n: int) -> Floats:
    floors = np.array(_floors(curves, score, n))
    kinks = (floors - np.log1p(-np.exp(floors))) * [1, -1]
    first = curves.start.min()
    even = lattice(first, curves.end.max(), to_the_top=not score.centred)
    return np.concatenate([even, kinks[kinks > first]])


def _tail_heavy(sweep: Sweep, curves: RowCurves, score: Score, n: int) -> CellWeights:
    """1 / (s (1 − s)) with floors, by Gauss's rule on cells at most half a logit wide."""
    ends, case_weight, decay = _cells(sweep, score)
    floor_cdf, floor_sf = _floors(curves, score, n)
    x = (_GAUSS_POINTS[:, None] + 1) / 2
    basis = np.hstack([(1 - x) ** 2, x * (1 - x), x**2]) * _GAUSS_WEIGHTS[:, None] / 2
    values = np.empty((len(case_weight), 3))
    for part in _blocks(len(case_weight)):
        # Work relative to the cell's largest s and 1 − s.
        top_cdf, top_sf = log_expit(ends[part]), log_expit(-sweep.knots[part])
        unit_cdf, unit_sf = np.maximum(top_cdf, floor_cdf), np.maximum(top_sf, floor_sf)
        passed, density = x, np.ones(1)
        if score.scale.decay is not None:
            rate, total = -decay[part], exprel(-decay[part])
            passed, density = x * exprel(rate * x) / total, np.exp(rate * x) / total
        cdf = np.exp(top_cdf - unit_cdf) - (1 - passed) * np.exp(case_weight[part] - unit_cdf)
        sf = np.exp(top_sf - unit_sf) - passed * np.exp(case_weight[part] - unit_sf)
        cdf = np.maximum(cdf, np.exp(floor_cdf - unit_cdf))
        sf = np.maximum(sf, np.exp(floor_sf - unit_sf))
        values[part] = (
            np.exp(case_weight[part] - unit_cdf - unit_sf) * density / (cdf * sf)
        ).T @ basis
    return CellWeights(values, 0.0)


UNIFORM = Weight(lambda curves, score, n: np.empty(0), _uniform)
TAIL_HEAVY = Weight(_tail_knots, _tail_heavy)


def integrate_square(weights: Floats, left: Floats, right: Floats) -> Floats:
    a, b, c = weights.T
    return a @ (left * left) + 2 * b @ (left * right) + c @ (right * right)
