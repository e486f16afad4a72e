"""Fourth-order central differences, laid out so that one vectorised call evaluates them.

Formula: docs/method.md, "Fit".
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from gofcore.core.records import Floats

# Along a family's directions this step leaves truncation near 1e-12 and rounding near 1e-13.
STEP = 2e-3
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
_FIRST = np.array([1.0, -8.0, 8.0, -1.0]) / (12 * STEP)
_SECOND = np.array([-1.0, 16.0, 16.0, -1.0]) / (12 * STEP**2)


@dataclass(frozen=True)
class Stencil:
    """Points (the origin first), and weights for the differences from the origin's value."""

    points: Floats
    gradient: Floats
    hessian: Floats


@cache
def stencil(dimensions: int, *, curvature: bool) -> Stencil:
    unit = np.eye(dimensions)
    pairs = list(itertools.combinations(range(dimensions), 2)) if curvature else []
    lines = np.vstack([unit, *[unit[a] + unit[b] for a, b in pairs]])
    points = np.vstack([np.zeros(dimensions), np.kron(lines, STEP * _OFFSETS[:, None])])
    along = np.kron(np.eye(len(lines)), _SECOND)
    hessian = unit[:, :, None] * along[:dimensions]
    for line, (a, b) in enumerate(pairs, start=dimensions):
        hessian[a, b] = hessian[b, a] = (along[line] - along[a] - along[b]) / 2
    return Stencil(points, np.kron(np.eye(len(lines)), _FIRST)[:dimensions], hessian)


@cache
def rough_stencil(dimensions: int) -> Stencil:
    """Under half the points, for about six digits in the gradient and three in the Hessian."""
    unit, step = np.eye(dimensions), STEP / 4
    pairs = list(itertools.combinations(range(dimensions), 2))
    points = step * np.vstack([0 * unit[:1], unit, -unit, *[unit[a] + unit[b] for a, b in pairs]])
    value = np.eye(max(len(points) - 1, 0))
    ahead, behind = value[:dimensions], value[dimensions : 2 * dimensions]
    hessian = unit[:, :, None] * (ahead + behind) / step**2
    for at, (a, b) in enumerate(pairs, start=2 * dimensions):
        hessian[a, b] = hessian[b, a] = (value[at] - ahead[a] - ahead[b]) / step**2
    return Stencil(points, (ahead - behind) / (2 * step), hessian)
