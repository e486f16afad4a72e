"""A subject's law of time, given that the time lies in a window.

Formula: docs/method.md, "Answers".
"""

from dataclasses import dataclass

import numpy as np

from gofcore.arithmetic import log_one_minus_exp
from gofcore.contract.axis import PROBABILITY, log_mass
from gofcore.families.base import Family
from gofcore.records import Floats

_LEAST_LOG_TIME = -700.0  # just inside the edge, where a density may tend to 0 or to infinity


def log_between(start: Floats, end: Floats) -> Floats:
    """The log probability between two positions, which is −inf unless they rise."""
    return np.where(end > start, log_mass(start, end), -np.inf)


@dataclass(frozen=True)
class TimeLaw:
    """Each method takes `laws`, the working values as parameters × laws, and gives laws × values.
    A window of whole numbers includes both its ends."""

    family: Family
    given: tuple[float, float] = (-np.inf, np.inf)

    @property
    def bounds(self) -> tuple[float, float]:
        """The time lies above the first, and at or below the second."""
        (low, high), support = self.given, self.family.support
        if support.discrete:
            low, high = np.ceil(low) - 1, np.floor(high)
        return max(low, support.low), min(high, support.high)

    def positions(self, times: Floats, laws: Floats) -> Floats:
        """logit F(t) of the whole law. At infinity, that leaves out those who never fail."""
        family, support = self.family, self.family.support
        times = np.floor(times) if support.discrete else times
        inside = (times > support.low) & (times < support.high)
        found = np.where(times > support.low, np.inf, -np.inf) + np.zeros((laws.shape[1], 1))
        if inside.any():
            y = family.to_axis(times[inside])[None]
            found[:, inside] = family.logit(y, list(laws[:, :, None]))
        if (never := (times == np.inf) & (support.high == np.inf)).any():
            log_never = family.log_never(list(laws), laws.shape[1])[:, None]
            found[:, never] = log_one_minus_exp(log_never) - log_never
        return found

    def window(self, laws: Floats) -> tuple[Floats, Floats]:
        low, high = self.bounds
        start = self.positions(np.array([low]), laws)
        return start, self.positions(np.array([high]), laws) if high < np.inf else np.full_like(
            start, np.inf
        )

    def logits(self, times: Floats, laws: Floats) -> Floats:
        """Of the cdf within the window."""
        start, end = self.window(laws)
        at = np.clip(self.positions(times, laws), start, end)
        return log_between(start, at) - log_between(at, end)

    def log_hazards(self, times: Floats, laws: Floats) -> Floats:
        """For whole numbers, the log odds of X = t among those with X ≥ t."""
        family, (start, end) = self.family, self.window(laws)
        at = np.clip(self.positions(times, laws), start, end)
        if family.support.discrete:
            before = np.clip(self.positions(np.ceil(times) - 1, laws), start, end)
            return log_between(before, at) - log_between(at, end)
        y = family.to_axis(times).clip(min=_LEAST_LOG_TIME if family.log_axis else -np.inf)
        log_density = family.log_density(y[None], list(laws[:, :, None]))
        return np.where(times < self.bounds[0], -np.inf, log_density - log_between(at, end))

    def _whole_positions(self, shares: Floats, laws: Floats) -> Floats:
        return PROBABILITY.between(*self.window(laws), shares)

    def quantiles(self, shares: Floats, laws: Floats) -> Floats:
        return self.inverse(self._whole_positions(shares, laws), laws)

    def inverse(self, positions: Floats, laws: Floats) -> Floats:
        """The times at these positions of the whole law, which are laws × values too."""
        y = self.family.invert(positions.ravel(), list(laws.repeat(positions.shape[1], axis=1)))
        return self.family.to_time(y).reshape(positions.shape)

    def smooth_quantiles(self, shares: Floats, laws: Floats) -> Floats:
        """As `quantiles`, but a count k is spread over (k − 1, k], so that it has a slope."""
        positions = self._whole_positions(shares, laws)
        times = self.inverse(positions, laws)
        if not self.family.support.discrete:
            return times
        flat = list(laws.repeat(times.shape[1], axis=1))
        before, at = (self.family.locate(times.ravel() - back, flat) for back in (1, 0))
        short = np.exp(log_between(positions.ravel(), at) - log_between(before, at))
        return times - np.nan_to_num(short).clip(max=1 - 1e-9).reshape(times.shape)
