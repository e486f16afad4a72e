"""Kernels by name. Each is one or more parts: a weighted indicator kernel, or a smooth one.

An indicator kernel gives ∫ G(s)² w(s) ds. G is straight in a cell, with values l and r at its ends,
so the cell gives a·l² + 2b·l·r + c·r². A weight is these three numbers per cell.
Formula: docs/method.md, "Kernels".
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, log_expit

from gofcore.core.arithmetic import chunks
from gofcore.core.errors import InputError, require_choice
from gofcore.core.records import Floats
from gofcore.gram.curves import RowCurves, Score
from gofcore.gram.sweep import Sweep
from gofcore.models.contract.axis import TAIL_DEPTH, decay_moments, lattice, log_probability

_FLAT = np.array([1 / 3, 1 / 6, 1 / 3])  # ∫ (1 − x)², ∫ x(1 − x) and ∫ x² over (0, 1)
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)  # 1e-8 over half a logit
_BLOCK = 8192  # cells, whose temporaries stay in the cache
_LEAST_BINS = 96  # for a simple null, puts even a p-value of 1e-10 within 1% of the limit's
_BINS_PER_BANDWIDTH = 4.8  # keeps an interpolated Gaussian kernel within 3% of the ideal one
BANDWIDTH_RANGE = (0.01, 10.0)  # a narrower one needs too many bins, and a wider one is flat


class CellWeights(NamedTuple):
    """Cells × (a, b, c), in units of exp(log_unit), so that far tails do not underflow."""

    values: Floats
    log_unit: float


@dataclass(frozen=True)
class Weight:
    knots: Callable[[RowCurves, Score, int], Floats]
    cells: Callable[[Sweep, RowCurves, Score, int], CellWeights]


def _cells(sweep: Sweep, score: Score) -> tuple[Floats, Floats, Floats]:
    """Each cell's upper end, log probability and decay. Cells with no curve get no probability."""
    knots = sweep.knots
    ends = np.append(knots[1:], np.inf)
    if score.scale.decay is None:
        log_prob = np.append(sweep.log_length[:-1], log_expit(-knots[-1]))
        decay = np.zeros(len(knots))
    else:
        log_prob, decay = log_probability(knots, ends), score.scale.decay(sweep.log_length)
        log_prob[-1] = log_expit(-knots[-1])
    if score.centred:
        in_a_window = np.zeros(len(knots), dtype=bool)
        for level in sweep.levels[1:]:
            in_a_window[level.cells] = True
        log_prob[~in_a_window] = -np.inf
    return ends, log_prob, decay


def _uniform(sweep: Sweep, curves: RowCurves, score: Score, n: int) -> CellWeights:
    _, log_prob, decay = _cells(sweep, score)
    values, shape, log_unit = np.empty((len(log_prob), 3)), _FLAT, float(log_prob.max())
    for part in chunks(len(log_prob), _BLOCK):
        if score.scale.decay is not None:
            first, second = decay_moments(decay[part])
            shape = np.column_stack([1 - 2 * first + second, first - second, second])
        values[part] = np.exp(log_prob[part] - log_unit)[:, None] * shape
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
    ends, log_prob, decay = _cells(sweep, score)
    floor_cdf, floor_sf = _floors(curves, score, n)
    x = (_GAUSS_POINTS[:, None] + 1) / 2
    basis = np.hstack([(1 - x) ** 2, x * (1 - x), x**2]) * _GAUSS_WEIGHTS[:, None] / 2
    values = np.empty((len(log_prob), 3))
    for part in chunks(len(log_prob), _BLOCK):
        # Work relative to the cell's largest s and 1 − s.
        top_cdf, top_sf = log_expit(ends[part]), log_expit(-sweep.knots[part])
        unit_cdf, unit_sf = np.maximum(top_cdf, floor_cdf), np.maximum(top_sf, floor_sf)
        passed, density = x, np.ones(1)
        if score.scale.decay is not None:
            rate, total = -decay[part], exprel(-decay[part])
            passed, density = x * exprel(rate * x) / total, np.exp(rate * x) / total
        cdf = np.exp(top_cdf - unit_cdf) - (1 - passed) * np.exp(log_prob[part] - unit_cdf)
        sf = np.exp(top_sf - unit_sf) - passed * np.exp(log_prob[part] - unit_sf)
        cdf = np.maximum(cdf, np.exp(floor_cdf - unit_cdf))
        sf = np.maximum(sf, np.exp(floor_sf - unit_sf))
        values[part] = (
            np.exp(log_prob[part] - unit_cdf - unit_sf) * density / (cdf * sf)
        ).T @ basis
    return CellWeights(values, 0.0)


UNIFORM = Weight(lambda curves, score, n: np.empty(0), _uniform)
TAIL_HEAVY = Weight(_tail_knots, _tail_heavy)


def integrate_square(weights: Floats, left: Floats, right: Floats) -> Floats:
    a, b, c = weights.T
    return a @ (left * left) + 2 * b @ (left * right) + c @ (right * right)


@dataclass(frozen=True)
class Smooth:
    """A function of distance on the clock of expected events, which runs from 0 to 1."""

    profile: Callable[[Floats], Floats]
    bandwidth: float

    def on_bins(self, clock: Floats) -> Floats:
        """The kernel, interpolated between the nodes, as a quadratic form in bin averages."""
        at_nodes = self.profile(np.abs(clock[:, None] - clock) / self.bandwidth)
        return np.diff(np.diff(at_nodes, axis=0, append=0.0), axis=1, append=0.0)


@dataclass(frozen=True)
class Kernel:
    """`shares` divide the significance level among the parts, the indicator part first. Current
    status data, which blur all detail, may have their own."""

    weight: Weight | None = None
    smooth: tuple[Smooth, ...] = ()
    shares: tuple[float, ...] = (1.0,)
    status_shares: tuple[float, ...] = ()

    @property
    def takes_bandwidth(self) -> bool:
        return self.weight is None and len(self.smooth) == 1

    @property
    def bins(self) -> int:
        needed = [math.ceil(_BINS_PER_BANDWIDTH / part.bandwidth - 1e-9) for part in self.smooth]
        return max([_LEAST_BINS, *needed])


def _gaussian(distance: Floats) -> Floats:
    return np.exp(-0.5 * distance**2)


def _laplace(distance: Floats) -> Floats:
    return np.exp(-distance)


KERNELS = {
    "cvm": Kernel(UNIFORM),
    "ad": Kernel(TAIL_HEAVY),
    "gaussian": Kernel(smooth=(Smooth(_gaussian, 0.2),)),
    "laplace": Kernel(smooth=(Smooth(_laplace, 0.3),)),
    # The shares were chosen for their mean power over the distributions in docs/studies.md.
    "adaptive": Kernel(
        TAIL_HEAVY,
        (Smooth(_gaussian, 0.2), Smooth(_gaussian, 0.05)),
        shares=(0.6, 0.1, 0.3),
        status_shares=(0.5, 0.45, 0.05),
    ),
}


def find_kernel(name: str, bandwidth: float | None = None) -> Kernel:
    require_choice("kernel", name, KERNELS)
    kernel = KERNELS[name]
    if bandwidth is None:
        return kernel
    if not kernel.takes_bandwidth:
        raise InputError(f"The {name} kernel takes no bandwidth. Use gaussian or laplace.")
    least, most = BANDWIDTH_RANGE
    if not isinstance(bandwidth, numbers.Real) or not least <= float(bandwidth) <= most:
        raise InputError(
            f"bandwidth is a share of the expected events and must lie between {least} and "
            f"{most:g}, not {bandwidth!r}."
        )
    return replace(kernel, smooth=(replace(kernel.smooth[0], bandwidth=float(bandwidth)),))


def bandwidth_for(name: str, bandwidth: float | None) -> float | None:
    """One `bandwidth` setting serves a list of kernels: it reaches those that take one."""
    return bandwidth if find_kernel(name).takes_bandwidth else None
