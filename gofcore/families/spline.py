"""Royston and Parmar's family: a link of F(t) is a natural cubic spline in log time."""

import itertools
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families import placing
from gofcore.families.base import (
    Backing,
    Extent,
    Family,
    Hints,
    Parameter,
    Response,
    Theta,
    UnfittableError,
)
from gofcore.families.effects import absorbing
from gofcore.families.location_scale import LOGISTIC, MINIMUM_EXTREME, NORMAL, StandardDistribution

_SCALES = {"hazard": MINIMUM_EXTREME, "odds": LOGISTIC, "normal": NORMAL}
_MOST_STEPS = 60


class _Curve:
    """gamma0 + gamma1 · y + Σ gamma_j · v_j(y), in the truncated power basis."""

    def __init__(self, knots: Floats) -> None:
        self.knots = knots
        self.lean = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])

    def basis(self, y: Floats) -> tuple[list[Floats], list[Floats]]:
        """The v_j and their slopes. Beyond the last knot the cubes would cancel, so extend them."""
        inside = np.clip(y, self.knots[0], self.knots[-1])
        first, beyond = inside - self.knots[0], np.maximum(y - self.knots[-1], 0.0)
        values, slopes = [], []
        for knot, lean in zip(self.knots[1:-1], self.lean, strict=True):
            past = np.maximum(inside - knot, 0.0)
            own, outer = past * past, lean * first * first
            slopes.append(3 * (own - outer))
            values.append(own * past - outer * first + slopes[-1] * beyond)
        return values, slopes

    def value(self, y: Floats, theta: Theta) -> Floats:
        return theta[0] + _combine(theta[1:], [y, *self.basis(y)[0]])

    def with_slope(self, y: Floats, theta: Theta) -> tuple[Floats, Floats]:
        values, slopes = self.basis(y)
        value = theta[0] + _combine(theta[1:], [y, *values])
        return value, _combine(theta[1:], [np.ones_like(y), *slopes])

    def falling_segment(self, theta: Theta) -> int | None:
        """The first segment between knots in which the slope, a parabola, is not positive."""
        for at, (start, end) in enumerate(itertools.pairwise(self.knots)):
            y = np.array([[start], [(start + end) / 2], [end]])
            left, middle, right = self.with_slope(y, theta)[1]
            # In Bernstein's form, a parabola stays positive under just this condition.
            control = 2 * middle - (left + right) / 2
            if not ((left > 0) & (right > 0) & (control > -np.sqrt(np.abs(left * right)))).all():
                return at
        return None

    def solve(self, target: Floats, theta: Theta) -> Floats:
        """Newton's method from the chord between two knots. The tails are straight."""
        shape = np.broadcast(target, *theta).shape
        low, high = np.full(shape, self.knots[0]), np.full(shape, self.knots[-1])
        for knot in self.knots[1:-1]:
            before = self.value(np.array([knot]), theta) < target
            low, high = np.where(before, knot, low), np.where(before, high, np.minimum(high, knot))
        at_low, at_high = self.value(low, theta), self.value(high, theta)
        inner = np.clip(target, at_low, at_high)
        y = low + (high - low) * (inner - at_low) / (at_high - at_low)
        for _ in range(_MOST_STEPS):
            value, slope = self.with_slope(y, theta)
            step = (inner - value) / slope
            if not (np.abs(step) > 1e-7 * (self.knots[-1] - self.knots[0])).any():
                break
            low, high = np.where(value < inner, y, low), np.where(value > inner, y, high)
            y = np.where((low <= y + step) & (y + step <= high), y + step, (low + high) / 2)
        return y + (target - value) / slope


def _combine(weights: Theta, columns: list[Floats]) -> Floats:
    """Many distributions at the same few points, as in a derivative, are one matrix product."""
    shape, *others = set(map(np.shape, weights))
    if not others and shape[1:] == columns[0].shape[:-1] == (1,):
        return np.hstack(weights) @ np.vstack(columns)
    total = weights[0] * columns[0]
    for weight, column in zip(weights[1:], columns[1:], strict=True):
        total = total + weight * column
    return total


def _hints(curve: _Curve, standard: StandardDistribution, sample: Observations | None) -> Hints:
    knots = curve.knots
    grid = np.interp(np.arange(0, len(knots) - 0.9, 0.25), np.arange(len(knots)), knots)
    values, slopes = curve.basis(grid)
    levels = np.array([np.ones_like(grid), grid, *values]).T
    rises = np.array([np.zeros_like(grid), np.ones_like(grid), *slopes]).T

    def starts(centre: float, spread: float) -> list[list[float]]:
        slope = standard.deviation / spread
        return [[standard.mean - centre * slope, slope, *[0.0] * len(values)]]

    def width(theta: Theta) -> float:
        return float(1 / np.abs(rises @ theta).max())

    def directions(theta: Theta, _: Extent) -> list[list[float]]:
        """Orthonormal in the changes of the curve and of the log of its slope."""
        slope = np.abs(rises @ theta)
        slope = np.maximum(slope, max(0.02 * slope.mean(), 1e-3 / np.ptp(knots)))
        changes = np.vstack([levels, rises / slope[:, None]]) / np.sqrt(len(grid))
        return np.linalg.inv(np.linalg.qr(changes, mode="r")).tolist()

    def flaw(theta: Theta) -> str:
        if (at := curve.falling_segment(theta)) is None:
            return ""
        ends = placing.listed(knots[at : at + 2], sample).replace(",", " and")
        return (
            f"the spline's hazard is negative somewhere between the knots at {ends}, so it is "
            "no law. Use fewer knots, or other ones."
        )

    def backing(*_: Any) -> list[Backing]:
        if sample is None or len(knots) < 3:
            return []
        times, counts = placing.event_times(sample, 0.0)
        names = tuple(f"gamma{index}" for index in range(2, len(knots)))
        first, last = (placing.listed(knots[[at]], sample) for at in (1, -2))
        return [
            Backing(
                f"The spline's start, to {first},", names, counts @ (np.log(times) <= knots[1])
            ),
            Backing(
                f"The spline's tail, from {last},", names, counts @ (np.log(times) >= knots[-2])
            ),
        ]

    note = f"Knots, the boundary ones included: {placing.listed(knots, sample)}."
    return Hints(starts, width, directions, flaw=flaw, note=note, backing=backing)


def _log_knots(inner: int | Floats, ends: Floats | None, sample: Observations | None) -> Floats:
    if isinstance(inner, int):
        assert sample is not None
        knots = placing.spread_over_events("knots", inner, sample)
    else:
        knots = np.r_[-np.inf, np.log(placing.on_sample_clock("knots", inner, sample)), np.inf]
    if ends is not None:
        knots[[0, -1]] = np.log(placing.on_sample_clock("boundary", ends, sample))
    elif sample is not None and not isinstance(inner, int):
        knots[[0, -1]] = placing.spread_over_events("knots", 0, sample)
    if not (np.diff(knots) > 0).all():
        raise UnfittableError(
            f"The knots ({placing.listed(knots[1:-1], sample)}) must lie between the boundary "
            f"knots ({placing.listed(knots[[0, -1]], sample)}), which by default are the first "
            "and the last event. Check their unit, or give `knots` as a number."
        )
    return knots


@np.errstate(all="ignore")
def spline(sample: Observations | None, knots: Any, scale: Any, boundary: Any) -> Family:
    if not isinstance(scale, str) or scale not in _SCALES:
        raise InputError(
            f"Unknown scale {placing.brief(scale)}. Choose one of: {', '.join(_SCALES)}."
        )
    inner = placing.count_or_times("knots", knots)
    ends = None if boundary is None else placing.count_or_times("boundary", boundary)
    if isinstance(ends, int) or (ends is not None and len(ends) != 2):
        raise InputError(f"`boundary` must be two rising times, not {placing.brief(boundary)}.")
    size = 2 + (inner if isinstance(inner, int) else len(inner))
    parameters = tuple(Parameter(f"gamma{index}") for index in range(size))
    if sample is None and (isinstance(inner, int) or ends is None or ends[0] <= 0):
        return placing.unplaced("spline", parameters, "`knots` and `boundary` as times above 0")
    curve, standard = _Curve(_log_knots(inner, ends, sample)), _SCALES[scale]
    effect = standard.shift_effect

    def log_density(y: Floats, theta: Theta) -> Floats:
        value, slope = curve.with_slope(y, theta)
        return standard.log_density(value) + np.log(slope) - y

    family = Family(
        "spline",
        parameters,
        log_density,
        log_cdf=lambda y, theta: standard.log_cdf(curve.value(y, theta)),
        log_sf=lambda y, theta: standard.log_sf(curve.value(y, theta)),
        quantile=lambda position, theta: curve.solve(standard.quantile(position), theta),
        hints=_hints(curve, standard, sample),
        response=Response({effect: lambda theta, by: [theta[0] + by, *theta[1:]]}, default=effect),
    )
    return absorbing(family)
