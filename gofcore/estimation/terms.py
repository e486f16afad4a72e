"""Each row's log-likelihood: log f or log P(low < X ≤ high), less log P(window)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from gofcore.families.base import Family, LawFunction, Theta
from gofcore.records import Floats, Ints, Mask

# Narrower intervals, relative to the data's spread, are a density times a width: a difference
# of two cdfs would be mostly rounding.
_NARROW = 1e-5


class _Formula(Protocol):
    def __call__(self, ends: list[Floats], theta: Theta) -> Floats: ...


@dataclass(frozen=True)
class Term:
    rows: Ints | slice
    sign: float
    ends: tuple[Floats, ...]
    formula: _Formula
    is_density: bool = False
    constant: Floats | float = 0.0


def axis_ends(family: Family, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Interval ends on the family's axis; those at or beyond its support become open."""
    exact = low == high
    y_low, y_high = family.to_axis(low), family.to_axis(high)
    bottom, top = family.support
    return (
        np.where((low <= bottom) & ~exact, -np.inf, y_low),
        np.where((high >= top) & ~exact, np.inf, y_high),
    )


def interval_terms(
    family: Family, low: Floats, high: Floats, sign: float, spread: float
) -> Iterator[Term]:
    """Rows sorted by the formula that gives their probability or density."""
    y_low, y_high = axis_ends(family, low, high)
    exact = low == high
    has_low, has_high = np.isfinite(y_low) & ~exact, np.isfinite(y_high) & ~exact
    narrow = has_low & has_high & (y_high - y_low < _NARROW * spread)
    kinds: list[tuple[Mask, tuple[Floats, ...], _Formula]] = [
        (has_low & ~has_high, (y_low,), partial(_at_end, family.log_sf)),
        (has_high & ~has_low, (y_high,), partial(_at_end, family.log_cdf)),
        (has_low & has_high & ~narrow, (y_low, y_high), partial(_log_between, family)),
    ]
    for chosen, ends, formula in kinds:
        if chosen.any():
            rows = _rows(chosen)
            yield Term(rows, sign, tuple(end[rows] for end in ends), formula)
    if (exact | narrow).any():
        rows = _rows(exact | narrow)
        width = high[rows] - low[rows]
        middle = family.to_axis(low[rows] + width / 2)
        log_width = np.log(np.where(width > 0, width, 1.0)) if narrow.any() else 0.0
        yield Term(rows, sign, (middle,), partial(_at_end, family.log_density), True, log_width)


def _rows(chosen: Mask) -> Ints | slice:
    return slice(None) if chosen.all() else np.flatnonzero(chosen)


def _at_end(function: LawFunction, ends: list[Floats], theta: Theta) -> Floats:
    return function(ends[0], theta)


def _log_between(family: Family, ends: list[Floats], theta: Theta) -> Floats:
    """Subtract in whichever tail is the smaller, as judged under the first law in `theta`."""
    low, high = ends
    upper_half = family.log_cdf(low[:1], theta[:, :1])[0] > -0.7
    result = np.empty((theta.shape[1], low.shape[1]))
    for rows, tail, larger, smaller in (
        (~upper_half, family.log_cdf, high, low),
        (upper_half, family.log_sf, low, high),
    ):
        if rows.any():
            outer, inner = tail(larger[:, rows], theta), tail(smaller[:, rows], theta)
            result[:, rows] = outer + np.log(-np.expm1(inner - outer))
    return result
