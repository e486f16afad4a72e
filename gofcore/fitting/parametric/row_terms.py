"""Each row's log-likelihood: log f or log P(low < X ≤ high), less log P(window).

Formula: docs/method.md, "Fit".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gofcore.core.arithmetic import log_difference
from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.families.base import Family, Theta, take_rows

# Narrower intervals, relative to the data's spread, are a density times a width: a difference
# of two cdfs would be mostly rounding.
_NARROW = 1e-5
_LOG_HALF = -0.7  # roughly; near the median either tail will do


@dataclass(frozen=True)
class _Term:
    rows: Ints | slice
    sign: float
    ends: tuple[Floats, ...]
    formula: Callable[..., Floats]  # of each of the ends, and then theta
    constant: Floats | float = 0.0


class RowTerms:
    """Rows sorted by the formulas that they need, to be evaluated at many values of theta."""

    def __init__(self, family: Family, ends: RowEnds, spread: float) -> None:
        self.rows = len(ends.low)
        self.terms = list(_interval_terms(family, ends.low, ends.high, 1.0, spread))
        low, high = ends.window_low, ends.window_high
        if (low > family.support.low).any() or (high < family.support.high).any():
            self.terms += _interval_terms(family, low, high, -1.0, spread)

    def __call__(self, theta: Theta) -> tuple[Floats, Floats]:
        """Log-likelihoods (thetas × rows), and the size of the terms summed in the first theta's.

        Each parameter is thetas × 1 or thetas × rows.
        """
        total, size = np.zeros((len(theta[0]), self.rows)), np.ones(self.rows)
        for term in self.terms:
            values = term.formula(*term.ends, take_rows(theta, term.rows))
            total[:, term.rows] += term.sign * (values + term.constant)
            size[term.rows] += np.abs(values[0])
        return total, size

    def summed(self, theta: Theta, case_weight: Floats) -> tuple[float, Floats, Floats]:
        """The first theta's log-likelihood, the others' gains over it, and each row's size. It is
        quicker than gathering the terms by row."""
        value, gains, size = 0.0, np.zeros(len(theta[0]) - 1), np.ones(self.rows)
        for term in self.terms:
            values = term.formula(*term.ends, take_rows(theta, term.rows))
            own = case_weight[term.rows]
            value += term.sign * ((values[0] + term.constant) @ own)
            gains += term.sign * ((values[1:] - values[0]) @ own)
            size[term.rows] += np.abs(values[0])
        return value, gains, size


def axis_ends(family: Family, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Interval ends on the family's axis; those at or beyond its support become open."""
    exact = low == high
    y_low, y_high = family.to_axis(low), family.to_axis(high)
    return (
        np.where((low <= family.support.low) & ~exact, -np.inf, y_low),
        np.where((high >= family.support.high) & ~exact, np.inf, y_high),
    )


def locate_ends(family: Family, ends: RowEnds, theta: Theta) -> RowEnds:
    """Times as logits of each row's own cdf."""
    y_low, y_high = axis_ends(family, ends.low, ends.high)
    low = family.locate(y_low, theta)
    exact = y_low == y_high
    high = np.where(exact, low, family.locate(np.where(exact, np.inf, y_high), theta))
    window_low, window_high = (
        family.locate(y, theta) for y in axis_ends(family, ends.window_low, ends.window_high)
    )
    # Rounding in a cdf must not reorder ends that lie very close together.
    window_high = np.maximum(window_low, window_high)
    low = np.clip(low, window_low, window_high)
    return RowEnds(low, np.clip(high, low, window_high), window_low, window_high)


def _interval_terms(
    family: Family, low: Floats, high: Floats, sign: float, spread: float
) -> Iterator[_Term]:
    y_low, y_high = axis_ends(family, low, high)
    exact = low == high
    has_low, has_high = np.isfinite(y_low) & ~exact, np.isfinite(y_high) & ~exact
    least = 0.0 if family.support.discrete else _NARROW * spread
    narrow = has_low & has_high & (y_high - y_low < least)
    kinds: list[tuple[Mask, tuple[Floats, ...], Callable[..., Floats]]] = [
        (has_low & ~has_high, (y_low,), family.log_sf),
        (has_high & ~has_low, (y_high,), family.log_cdf),
        (has_low & has_high & ~narrow, (y_low, y_high), partial(_log_between, family)),
    ]
    for chosen, ends, formula in kinds:
        if chosen.any():
            rows = _rows(chosen)
            yield _Term(rows, sign, tuple(end[rows][None] for end in ends), formula)
    if (exact | narrow).any():
        rows = _rows(exact | narrow)
        width = high[rows] - low[rows]
        middle = family.to_axis(low[rows] + width / 2)
        log_width = np.log(np.where(width > 0, width, 1.0)) if narrow.any() else 0.0
        yield _Term(rows, sign, (middle[None],), family.log_density, log_width)


def _rows(chosen: Mask) -> Ints | slice:
    return slice(None) if chosen.all() else np.flatnonzero(chosen)


def _log_between(family: Family, low: Floats, high: Floats, theta: Theta) -> Floats:
    """Subtract in whichever tail is the smaller, as judged at the first of the thetas."""
    upper_half = family.log_cdf(low, [value[:1] for value in theta])[0] > _LOG_HALF
    result = np.empty((len(theta[0]), low.shape[1]))
    for rows, tail, larger, smaller in (
        (np.flatnonzero(~upper_half), family.log_cdf, high, low),
        (np.flatnonzero(upper_half), family.log_sf, low, high),
    ):
        if len(rows):
            own = take_rows(theta, rows)
            outer, inner = tail(larger[:, rows], own), tail(smaller[:, rows], own)
            result[:, rows] = log_difference(outer, inner)
    return result
