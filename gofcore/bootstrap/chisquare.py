"""The upper tail of Σ λ_k χ²₁, to about nine digits however far out.

Formula: docs/method.md, "Calibrations".
"""

import numpy as np

from gofcore.core.records import Floats

_STEP = 0.1  # of the trapezoid rule, whose error falls exponentially with 1 / step
_BEND = 0.5  # the slope at which the contour leans towards the side where exp(−t·x) dies off
SMALLEST_P = 1e-300  # close to the end of floating point; a p-value is never 0


def _saddle(weights: Floats, x: float, upper: bool) -> float:
    """Roughly where exp(K(t) − t·x) / |t| is least, on the side of 0 of the smaller tail."""
    low, high = -36.0, 36.0
    for _ in range(3):
        grid = np.linspace(low, high, 17)
        t = 0.5 / (1 + np.exp(-grid)) if upper else -np.exp(grid)
        height = -0.5 * np.log1p(-2 * t[:, None] * weights).sum(axis=1) - t * x - np.log(np.abs(t))
        best = int(np.argmin(height))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 16)]
    return float(t[best])


def weighted_chisquare_sf(weights: Floats, x: float) -> float:
    """Invert the moment generating function along a hyperbola through its saddle point.

    There the integrand hardly oscillates and dies off doubly exponentially, so the trapezoid
    rule keeps its relative accuracy in the far tail, where Imhof's formula has none.
    """
    largest = weights.max()
    weights, x = weights[weights > 1e-14 * largest] / largest, x / largest
    if x < 1e-14:
        return 1.0
    if x > 2000 + 3 * weights.sum():
        return SMALLEST_P
    upper = x > weights.sum()
    centre = _saddle(weights, x, upper)
    # The integrand's mode there has this width, in which the contour is measured.
    perturbed = 2 * weights / (1 - 2 * centre * weights)
    width = (0.5 * perturbed @ perturbed + centre**-2) ** -0.5
    # The contour's upper half, until exp(−t·x) has fallen by e⁻⁶⁰. The lower is its mirror image.
    u = np.arange(0, np.arccosh(1 + 60 / (_BEND * x * width)) + _STEP, _STEP)
    offset = width * (_BEND * (np.cosh(u) - 1) + 1j * np.sinh(u))
    # Σ log(1 − 2λt), relative to the saddle, in real arithmetic, which is quicker.
    real = 1 - offset.real[:, None] * perturbed
    imaginary = -offset.imag[:, None] * perturbed
    logs = 0.5 * np.log(real**2 + imaginary**2).sum(axis=1)
    logs = logs + 1j * np.arctan2(imaginary, real).sum(axis=1)
    velocity = width * (_BEND * np.sinh(u) + 1j * np.cosh(u))
    terms = (np.exp(-0.5 * logs - offset * x) * velocity / (centre + offset)).imag
    at_saddle = np.exp(-0.5 * np.log1p(-2 * centre * weights).sum() - centre * x)
    tail = at_saddle * _STEP * (terms.sum() - terms[0] / 2) / np.pi
    return float(np.clip(tail if upper else 1 + tail, SMALLEST_P, 1.0))
