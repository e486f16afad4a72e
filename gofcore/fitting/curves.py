"""What every kind of estimate hands to the answers. Times are on the sample's clock.

A curve is smooth (`parametric.smooth_curves.SmoothCurve`), or else a `StepCurve`.

The *spread* of an estimate is a vector of its independent errors, whose length is the standard
error. Those from one fit add up as the estimates do. With clusters or weights, each entry is one
unit's influence.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.models.predictor import Predictor

# A curve this close to a probability has reached it: a plateau's quantile is its first time.
PLATEAU_TOLERANCE = 1e-12


class Steps(NamedTuple):
    """The survival from each time on, known up to `end` and to within `tolerance`. No time lies
    before `start`. With the `side` "left", each step comes just after its time."""

    times: Floats
    survival: Floats
    end: float
    start: float = -np.inf
    tolerance: float = 0.0
    side: Literal["left", "right"] = "right"

    def passed(self, time: float) -> int:
        return int(np.searchsorted(self.times, time, self.side))

    def survival_at(self, time: float) -> float:
        return float(np.append(1.0, self.survival)[self.passed(time)])


class StepCurve(Protocol):
    @property
    def steps(self) -> Steps: ...

    def error(self, gradient: Floats) -> float:
        """The standard error of a function with these derivatives by the survival at each step."""


class Incidences(NamedTuple):
    """Each cause's chance, and its spread as a row."""

    chances: Floats
    spreads: Floats


def accumulate(steps: Floats) -> Floats:
    """From each cause's chance in each step, for those who reach it, to its chance by then. The
    causes are the first axis, and the steps the last."""
    still_free = np.cumprod(1 - steps.sum(axis=0).clip(max=1), axis=-1)
    return np.cumsum(steps * np.insert(still_free[..., :-1], 0, 1.0, axis=-1), axis=-1)


def _unit_numbers(sample: Observations) -> Ints:
    if sample.cluster is not None:
        return np.unique(sample.cluster)
    return np.arange(len(sample.low)) if sample.position is None else sample.position


def joint_spread(samples: Sequence[Observations], spreads: Sequence[Floats]) -> Floats:
    """Of a function of all causes' fits, from its spread under each. Those are independent, but
    for a unit's influences, which add up."""
    stacked = np.concatenate(spreads)
    if not samples[0].units.is_dependent:
        return stacked
    numbers = np.concatenate([_unit_numbers(sample) for sample in samples])
    return np.column_stack([np.bincount(numbers, column) for column in stacked.T])


class Curves(Protocol):
    """A fit's curves for any subjects, each of which is a row of the sample's `variables`. The
    functions give subjects × values, with no intervals."""

    @property
    def unfitted(self) -> Sequence[Predictor]:
        """Those whose covariates never varied in the fitted rows."""

    @property
    def hazards(self) -> Callable[[Floats, Floats], Floats] | None: ...

    def cumulative_hazards(self, variables: Floats, times: Floats) -> Floats: ...

    def quantiles(self, variables: Floats, probabilities: Floats) -> Floats: ...

    def of_subjects(self, variables: Floats) -> Iterator["Curve"]: ...


class Curve(Protocol):
    @property
    def follow_up(self) -> Observations:
        """The rows that show it: the sample's, or one stratum's."""

    def given(self, window: tuple[float, float]) -> Self:
        """The curve of those whose time lies in the window."""
