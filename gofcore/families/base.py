"""What a parametric family must provide."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from gofcore.records import Floats

# Working values of the parameters: one number each, or one column each to broadcast over rows.
Theta: TypeAlias = Any
LawFunction: TypeAlias = Callable[[Floats, Theta], Floats]


@dataclass(frozen=True)
class Parameter:
    """A parameter in the open range (low, high), and its map to an unbounded working value."""

    name: str
    low: float = -math.inf
    high: float = math.inf

    def natural(self, working: Any) -> Any:
        if self.high == math.inf:
            return working if self.low == -math.inf else self.low + np.exp(working)
        if self.low == -math.inf:
            return self.high - np.exp(working)
        return self.low + (self.high - self.low) * expit(working)

    def working(self, natural: float) -> float:
        if self.high == math.inf:
            return natural if self.low == -math.inf else math.log(natural - self.low)
        if self.low == -math.inf:
            return math.log(self.high - natural)
        return math.log((natural - self.low) / (self.high - natural))


def positive(name: str) -> Parameter:
    return Parameter(name, low=0.0)


class Extent(NamedTuple):
    """Where the data lie on the family's axis."""

    centre: float
    spread: float
    top: float


@dataclass(frozen=True)
class Family:
    """A family of laws, written on its axis y: log time for lifetimes, else time itself.

    `log_density` is that of the time, not of y. `quantile` maps logit F to y.
    `starts` proposes parameters for laws of about that centre and spread.
    `width` is the distance in y over which the law changes.
    `directions` has one column per parameter: a change of the working values that alters
    the law by a moderate amount. Derivatives, steps and flatness are all measured in them.
    `shifted` gives the parameters of the law moved along y; without it, no covariates.
    """

    name: str
    parameters: tuple[Parameter, ...]
    log_density: LawFunction
    log_cdf: LawFunction
    log_sf: LawFunction
    quantile: LawFunction
    starts: Callable[[float, float], Sequence[Sequence[float]]]
    width: Callable[[Theta], float]
    directions: Callable[[Theta, Extent], Sequence[Sequence[float]]]
    shifted: Callable[[Theta, float], Sequence[float]] | None
    support: tuple[float, float] = (0.0, math.inf)
    log_axis: bool = True
    # Whether the density at the support's edge is finite and positive for all parameters.
    includes_edge: bool = False
    # Either of these makes the search for the maximum wider.
    may_have_several_peaks: bool = False
    may_have_kinks: bool = False

    def to_axis(self, time: Floats) -> Floats:
        if not self.log_axis:
            return time
        return np.log(np.maximum(time - self.support[0], 0.0))

    def to_time(self, y: Floats) -> Floats:
        return self.support[0] + np.exp(y) if self.log_axis else y

    def logit(self, y: Floats, theta: Theta) -> Floats:
        """log F − log S: one number that keeps full precision in both tails."""
        return self.log_cdf(y, theta) - self.log_sf(y, theta)

    def locate(self, y: Floats, theta: Theta) -> Floats:
        """`logit` for one law, with open ends mapped to the ends of the probability axis."""
        position = y.copy()
        finite = np.isfinite(y)
        position[finite] = self.logit(y[finite], theta)
        return position

    def invert(self, position: Floats, theta: Theta) -> Floats:
        """`quantile`, finished by bisection in tails too far out for its formula."""
        y = self.quantile(position, theta)
        lost = ~np.isfinite(y) & np.isfinite(position)
        if lost.any():
            reach = 7.0 if self.log_axis else 700.0
            low, high = np.full(lost.sum(), -700.0), np.full(lost.sum(), reach)
            for _ in range(64):
                middle = (low + high) / 2
                below = self.logit(np.sinh(middle), theta) < position[lost]
                low, high = np.where(below, middle, low), np.where(below, high, middle)
            y[lost] = np.where(high == reach, np.inf, np.sinh(high))
        return y
