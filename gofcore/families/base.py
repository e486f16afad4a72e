"""What a parametric family must provide."""

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, SupportsIndex, TypeAlias

import numpy as np
from scipy.special import expit

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats

_MOST_SOLVER_STEPS = 150
QUARTILES = np.log([1 / 3, 1.0, 3.0])  # as logits
# Working values of the parameters: a number each, or an array to broadcast against y.
Theta: TypeAlias = Any
DistributionFunction: TypeAlias = Callable[[Floats, Theta], Floats]
# From working values and the size of an effect, to the working values of the distribution after it.
Absorb: TypeAlias = Callable[[Theta, Any], Sequence[Any]]


class UnfittableError(InputError):
    """The settings are valid, but this sample cannot support the family's structure."""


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

    def slope(self, working: float) -> float:
        """The size of the change of the natural value, per change of the working one."""
        if self.high - self.low < math.inf:
            return (self.high - self.low) * expit(working) * expit(-working)
        return 1.0 if self.high == -self.low else np.exp(working)

    def interval(self, value: float, reach: float) -> tuple[float, float]:
        """A Wald interval of half-width `reach`, on the working scale so that it stays in range."""
        gaps = [gap for gap in (value - self.low, self.high - value) if gap < math.inf]
        if 0 in gaps:  # rounded onto the end of its range
            return self.low, self.high
        step = reach * (sum(1 / gap for gap in gaps) or 1.0)
        with np.errstate(over="ignore"):
            ends = self.natural(self.working(value) + np.array([-step, step]))
        return float(ends.min()), float(ends.max())


def positive(name: str) -> Parameter:
    return Parameter(name, low=0.0)


class Extent(NamedTuple):
    """Where the data lie on the family's axis."""

    centre: float
    spread: float
    top: float
    bottom: float


class Support(NamedTuple):
    """The times that any distribution of the family can give. A `discrete` distribution gives whole
    numbers only, and its `low` is one below the least of them.

    `includes_edge` if the density at the edge is finite and positive for all parameters.
    """

    low: float = 0.0
    high: float = math.inf
    includes_edge: bool = False
    discrete: bool = False


HALF_LINE, REAL_LINE = Support(), Support(-math.inf)


class Limit(NamedTuple):
    """A simpler family that this one tends to at an edge of its parameters, if `needs` are free.

    `names` maps our parameters to those of the limit. A fit that gains less log-likelihood than
    `margin` over the limit's brings the warning `doubt`. `effects` lists those that mean the
    same in the limit, if not all do.
    """

    family: "Family"
    words: str
    needs: tuple[str, ...]
    names: Mapping[str, str] = {}
    margin: float = 0.0
    doubt: str = ""
    effects: tuple[str, ...] | None = None


class Backing(NamedTuple):
    """How many `witnesses` inform the `part` of a family that these `parameters` describe."""

    part: str
    parameters: tuple[str, ...]
    number: float
    witnesses: str = "event(s)"


@dataclass(frozen=True)
class Hints:
    """What the search for the maximum, and the choice of a calibration, need to know.

    `starts` proposes parameters for distributions of about that centre and spread.
    `width` is an accelerated effect that alters the distribution by a moderate amount: as a rule,
    the distance in y over which the distribution changes.
    `directions` has one column per parameter: a change of the working values that alters
    the distribution by a moderate amount. Derivatives, steps and flatness are all measured in them.
    `is_regular` says whether the large-sample theory holds at these parameters.
    `further_starts` are each searched from, and `near_limits` only if they come near the best
    maximum; neighbours in that list are interpolated. Its extent ends at the first and the last
    event.
    `flaw` says why the rows' parameters are no acceptable maximum, if they are not.
    `at_wall` explains a search that found no maximum at such parameters, if it can.
    `unbounded` says how the likelihood can grow without bound; then only maxima compete. Holding
    all `edge_parameters` puts an end to that.
    `backing` has the parts of the family that can follow a few rows, given rows with no effect.
    `note` is told with every fit.
    """

    starts: Callable[[float, float], Sequence[Sequence[float]]]
    width: Callable[[Theta], float]
    directions: Callable[[Theta, Extent], Sequence[Sequence[float]]]
    # Either of these makes the search wider.
    may_have_several_peaks: bool = False
    may_have_kinks: bool = False
    is_regular: Callable[[Theta], bool] = lambda theta: True
    # Whether parameters close to the maximum can make a row impossible.
    has_walls: bool = False
    further_starts: Callable[[Extent], Sequence[Sequence[float]]] = lambda extent: ()
    near_limits: Callable[[Extent], Sequence[Sequence[float]]] | None = None
    limits: Callable[[], Sequence[Limit]] = tuple
    flaw: Callable[[Theta], str] | None = None
    # The same distribution, with exchangeable parts in rising (1) or falling (−1) order.
    relabelled: Callable[[Theta, int], Sequence[float]] | None = None
    at_wall: Callable[[Theta], str] = lambda theta: ""
    unbounded: str = ""
    edge_parameters: tuple[str, ...] = ()
    note: str = ""
    backing: Callable[[Observations, Theta], Sequence[Backing]] | None = None


@dataclass(frozen=True)
class Response:
    """How a family takes the effects of `families.effects`.

    `absorbs` has the effects under which the family is closed: the parameters of the distribution
    after an effect of that size. `same_as_shift` are those that only move it along its axis.
    `build` replaces the usual way to add an effect, for a family that passes it to a part.
    `ratio` names exp(coefficient) of an accelerated effect that is no shift along the axis.
    """

    absorbs: Mapping[str, Absorb] = field(default_factory=dict)
    same_as_shift: tuple[str, ...] = ("aft",)
    default: str = "aft"
    build: Callable[[str], "Family"] | None = None
    ratio: str | None = None


@dataclass(frozen=True)
class Family:
    """A family of distributions, written on its axis y: log time for lifetimes, else time itself.

    `log_density` is that of the time, not of y. `quantile` maps logit F to y; without it, the
    cdf is inverted numerically. All four broadcast y against each parameter.
    """

    name: str
    parameters: tuple[Parameter, ...]
    log_density: DistributionFunction
    log_cdf: DistributionFunction
    log_sf: DistributionFunction
    quantile: DistributionFunction | None
    hints: Hints
    response: Response = field(default_factory=Response)
    support: Support = HALF_LINE
    log_axis: bool = True
    # Its functions are closures, which do not pickle, so a pickle holds the call that made it.
    # `replace` drops this, as it must: the family that it gives is another.
    recipe: Callable[[], bytes] | None = field(default=None, init=False, repr=False, compare=False)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (_remade, (self.recipe(),)) if self.recipe else super().__reduce_ex__(protocol)

    def __copy__(self) -> "Family":
        return self

    def __deepcopy__(self, memo: Any) -> "Family":
        return self

    def to_axis(self, time: Floats) -> Floats:
        if not self.log_axis:
            return time
        return np.log(np.maximum(time - self.support.low, 0.0))

    def to_time(self, y: Floats) -> Floats:
        return self.support.low + np.exp(y) if self.log_axis else y

    def logit(self, y: Floats, theta: Theta) -> Floats:
        """log F − log S: one number that keeps full precision in both tails."""
        return self.log_cdf(y, theta) - self.log_sf(y, theta)

    def locate(self, y: Floats, theta: Theta) -> Floats:
        """`logit` of a row of values, with open ends mapped to the ends of the probability axis."""
        position = y.copy()
        finite = np.isfinite(y)
        position[finite] = self.logit(y[finite], take_rows(theta, finite))
        return position

    @np.errstate(all="ignore")
    def log_never(self, theta: Theta, rows: int) -> Floats:
        """log S(∞), of the proportion that never has the event: −∞ unless F is defective."""
        found = np.full(rows, np.nan)
        for y in (np.inf, 1e150, 700.0):  # some formulas are undefined at infinity, or near it
            if np.isnan(found).any():
                found = np.where(np.isnan(found), self.log_sf(np.full(rows, y), theta), found)
        return np.where(np.exp(found) > 0, found, -np.inf)

    @np.errstate(all="ignore")
    def invert(self, position: Floats, theta: Theta) -> Floats:
        """The inverse of `locate`: infinite beyond F(∞), where F is defective."""
        y = np.where(np.isfinite(position), np.nan, position)
        if self.quantile:
            y = self.quantile(position, theta)
        lost = ~np.isfinite(y) & np.isfinite(position)
        if lost.any():
            y[lost] = self._solve(position[lost], take_rows(theta, lost))
        return y

    def _solve(self, position: Floats, theta: Theta) -> Floats:
        """Newton's method on the logit, kept within a bracket that is halved in arcsinh y."""
        bound = np.sinh(6.5 if self.log_axis else 700.0)
        found = np.full(len(position), np.inf)
        rows = np.flatnonzero(~(self.logit(np.full_like(found, bound), theta) < position))
        position, theta = position[rows], take_rows(theta, rows)
        y = np.zeros(len(rows))
        low, high, last_miss = y - np.sinh(700.0), y + bound, y + np.inf
        for _ in range(_MOST_SOLVER_STEPS):
            log_cdf, log_sf = self.log_cdf(y, theta), self.log_sf(y, theta)
            miss = log_cdf - log_sf - position
            low, high = np.where(miss < 0, y, low), np.where(miss < 0, high, y)
            log_slope = self.log_density(y, theta) - log_cdf - log_sf + (y if self.log_axis else 0)
            newton = y - miss * np.exp(-log_slope)
            trusted = (low <= newton) & (newton <= high) & (np.abs(miss) < last_miss / 2)
            middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
            y, last_miss = np.where(trusted, newton, middle), np.abs(miss)
            found[rows] = y
            settled = trusted & (last_miss < 1e-7)
            going = ~settled & (high - low > 1e-13 * np.abs(y))
            if not going.any():
                break
            rows, position, y = rows[going], position[going], y[going]
            low, high, last_miss = low[going], high[going], last_miss[going]
            theta = take_rows(theta, going)
        return found


def _remade(call: bytes) -> Any:
    return pickle.loads(call)()


def take_rows(theta: Theta, rows: Any) -> Theta:
    """The parameters of some rows. Rows are the last axis of those parameters that vary."""
    return [value if np.shape(value)[-1:] in ((), (1,)) else value[..., rows] for value in theta]
