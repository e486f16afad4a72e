"""A subject's distribution of time, given that the time lies in a window.

Formula: docs/method.md, "Answers".
"""

from dataclasses import dataclass

import numpy as np

from gofcore.core.arithmetic import log_one_minus_exp
from gofcore.core.records import Floats
from gofcore.families.base import Family
from gofcore.models.contract.axis import PROBABILITY, log_probability

# Pairs of log times on the way to 0. The deep one tells a limit from the slowest drift, but only
# a family that is written in logs gets there.
_DEEP, _SHALLOW = np.array([-5e4, -1e5]), np.array([-300.0, -600.0])
_FAR_HAZARDS = np.array([1e2, 1e4, 1e6])  # cumulative; further out, log f − log S cancels
_SETTLED = 1e-7  # a change of the log hazard that is only rounding


def log_between(start: Floats, end: Floats) -> Floats:
    """The log probability between two positions, which is −inf unless they rise."""
    return np.where(end > start, log_probability(start, end), -np.inf)


@dataclass(frozen=True)
class TimeDistribution:
    """Each method takes `thetas`, the working values as parameters × distributions, and gives
    distributions × values. A window of whole numbers includes both its ends."""

    family: Family
    given: tuple[float, float] = (-np.inf, np.inf)

    @property
    def bounds(self) -> tuple[float, float]:
        """The time lies above the first, and at or below the second."""
        (low, high), support = self.given, self.family.support
        if support.discrete:
            low, high = np.ceil(low) - 1, np.floor(high)
        return max(low, support.low), min(high, support.high)

    def positions(self, times: Floats, thetas: Floats) -> Floats:
        """logit F(t) of the whole distribution. At infinity, that leaves out those who never
        fail."""
        family, support = self.family, self.family.support
        times = np.floor(times) if support.discrete else times
        inside = (times > support.low) & (times < support.high)
        found = np.where(times > support.low, np.inf, -np.inf) + np.zeros((thetas.shape[1], 1))
        if inside.any():
            y = family.to_axis(times[inside])[None]
            found[:, inside] = family.logit(y, list(thetas[:, :, None]))
        if (never := (times == np.inf) & (support.high == np.inf)).any():
            log_never = family.log_never(list(thetas), thetas.shape[1])[:, None]
            found[:, never] = log_one_minus_exp(log_never) - log_never
        return found

    def window(self, thetas: Floats) -> tuple[Floats, Floats]:
        low, high = self.bounds
        start = self.positions(np.array([low]), thetas)
        if high == np.inf:
            return start, np.full_like(start, np.inf)
        return start, self.positions(np.array([high]), thetas)

    def logits(self, times: Floats, thetas: Floats) -> Floats:
        """Of the cdf within the window."""
        start, end = self.window(thetas)
        at = np.clip(self.positions(times, thetas), start, end)
        return log_between(start, at) - log_between(at, end)

    def log_hazards(self, times: Floats, thetas: Floats) -> Floats:
        """For whole numbers, the log odds of X = t among those with X ≥ t. At an end of the
        support it is the limit."""
        family, (start, end) = self.family, self.window(thetas)
        at = np.clip(self.positions(times, thetas), start, end)
        if family.support.discrete:
            before = np.clip(self.positions(np.ceil(times) - 1, thetas), start, end)
            return log_between(before, at) - log_between(at, end)
        log_density = family.log_density(family.to_axis(times)[None], list(thetas[:, :, None]))
        if family.log_axis and (at_origin := times == family.support.low).any():
            log_density = np.where(at_origin, self._log_density_at_origin(thetas), log_density)
        # Where none is left at risk, the hazard has run to infinity.
        found = np.where(at < end, log_density - log_between(at, end), np.inf)
        if (at_infinity := times == np.inf).any():
            found = np.where(at_infinity, self._log_hazard_at_infinity(thetas), found)
        return np.where((times < self.bounds[0]) | (times == -np.inf), -np.inf, found)

    def log_densities_near_origin(self, thetas: Floats) -> Floats:
        """At two times, of which the second is the nearer."""
        deep, shallow = (
            self.family.log_density(y[None], list(thetas[:, :, None]))
            + np.zeros((thetas.shape[1], 1))
            for y in (_DEEP, _SHALLOW)
        )
        return np.where(np.isfinite(deep).all(axis=1, keepdims=True), deep, shallow)

    def _log_density_at_origin(self, thetas: Floats) -> Floats:
        farther, nearer = self.log_densities_near_origin(thetas).T[:, :, None]
        return np.where(np.abs(nearer - farther) > _SETTLED, (nearer - farther) * np.inf, nearer)

    def _log_hazard_at_infinity(self, thetas: Floats) -> Floats:
        """NaN for a family whose formulas do not reach far enough to tell."""
        family, size = self.family, len(_FAR_HAZARDS)
        flat = list(thetas.repeat(size, axis=1))
        y = family.invert(np.tile(_FAR_HAZARDS, thetas.shape[1]), flat)
        log_sf = family.log_sf(y, flat)
        is_reached = np.isclose(-log_sf, np.tile(_FAR_HAZARDS, thetas.shape[1]), rtol=1e-3)
        log_hazards = np.where(is_reached, family.log_density(y, flat) - log_sf, np.nan)
        log_hazards = log_hazards.reshape(-1, size)
        earlier, later = np.diff(log_hazards).T
        settles = np.abs(later) < np.abs(earlier) / 10 + _SETTLED
        found = np.where(settles, log_hazards[:, -1], later * np.inf)
        # A plateau, or a tail like a power's, leaves some at risk at the largest time there is.
        is_heavy = self.positions(np.array([1e300]), thetas)[:, 0] < _FAR_HAZARDS[-1]
        found = np.where(is_heavy, -np.inf, found)
        has_end = np.isfinite(family.invert(np.full(thetas.shape[1], np.inf), list(thetas)))
        return np.where(has_end, np.inf, found)[:, None]

    def _whole_positions(self, probabilities: Floats, thetas: Floats) -> Floats:
        return PROBABILITY.between(*self.window(thetas), probabilities)

    def quantiles(self, probabilities: Floats, thetas: Floats) -> Floats:
        return self.inverse(self._whole_positions(probabilities, thetas), thetas)

    def inverse(self, positions: Floats, thetas: Floats) -> Floats:
        """The times at these positions of the whole distribution, which are distributions × values
        too."""
        y = self.family.invert(positions.ravel(), list(thetas.repeat(positions.shape[1], axis=1)))
        return self.family.to_time(y).reshape(positions.shape)

    def smooth_quantiles(self, probabilities: Floats, thetas: Floats) -> Floats:
        """As `quantiles`, but a count k is spread over (k − 1, k], so that it has a slope."""
        positions = self._whole_positions(probabilities, thetas)
        times = self.inverse(positions, thetas)
        if not self.family.support.discrete:
            return times
        flat = list(thetas.repeat(times.shape[1], axis=1))
        before, at = (self.family.locate(times.ravel() - back, flat) for back in (1, 0))
        short = np.exp(log_between(positions.ravel(), at) - log_between(before, at))
        return times - np.nan_to_num(short).clip(max=1 - 1e-9).reshape(times.shape)
