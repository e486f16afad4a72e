"""What all discrete laws share. Their axis is the count itself."""

import numpy as np

from gofcore.families.base import Family, LawFunction, Theta, take_rows
from gofcore.records import Floats

_LARGEST = 2.0**53


def least_reaching(family: Family) -> LawFunction:
    """The quantile function: the least count whose logit reaches the position."""

    def quantile(position: Floats, theta: Theta) -> Floats:
        lowest, highest = family.support[:2]
        low = np.full(len(position), max(lowest, -_LARGEST))
        high = np.full(len(position), min(highest, _LARGEST))
        rows = np.flatnonzero(np.isfinite(position))
        while len(rows):
            below, above = low[rows], high[rows]
            # Small counts first, as some laws find their cdf by summing up to the count.
            middle = np.clip(0.0, below + 1, above - 1)
            middle = np.where(
                below >= 0, 2 * below + 2, np.where(above <= 0, 2 * above - 2, middle)
            )
            inside = (below < middle) & (middle < above)
            middle = np.where(inside, middle, np.floor(below / 2 + above / 2))
            short = family.logit(middle, take_rows(theta, rows)) < position[rows]
            low[rows], high[rows] = np.where(short, middle, below), np.where(short, above, middle)
            rows = rows[high[rows] - low[rows] > 1]
        return np.where(position == -np.inf, lowest + 1, np.where(high < _LARGEST, high, np.inf))

    return quantile
