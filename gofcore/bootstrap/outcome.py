"""What a test found."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gofcore.core.confidence import Estimate
from gofcore.core.records import Floats, Status, array


class Check(NamedTuple):
    """One way in which a model can be wrong. Its `p_value` takes no account of the others."""

    p_value: float
    statistic: float


@dataclass(frozen=True)
class Box:
    """Where a model misplaces the most events. `part` is its key in `sizes`.

    Each range runs from above its first end up to its second, and an open end is infinite.
    There are `times`, on the file's clock, or where each row has a distribution of its own
    `probabilities`: values of that distribution's cdf. A `covariate` has a range of `values`, or a
    `level`; a number has both if the range holds one value.

    If `shared_out`, a time known only to an interval, even an open one, is `observed` by the
    model's probability that it lies in the box. With current status, the box holds the subjects
    inspected in it, and the events that they had had by then. Events count by their weights.
    """

    part: str
    observed: float
    expected: float
    times: tuple[float, float] | None = None
    probabilities: tuple[float, float] | None = None
    covariate: str | None = None
    values: tuple[float, float] | None = None
    level: str | None = None
    shared_out: bool = False


@dataclass(frozen=True)
class Sizing:
    """The size of the misfit as (value, low, high), in proportions of `events`."""

    overall: tuple[float, float, float]
    parts: dict[str, list[float]]
    events: float
    box: Box

    @property
    def size(self) -> Estimate:
        return Estimate(*self.overall)

    @property
    def sizes(self) -> dict[str, Estimate]:
        return {name: Estimate(*each) for name, each in self.parts.items()}


@dataclass(frozen=True, eq=False)
class Outcome:
    """A test of one model with one kernel. Any status but "ok" has a message and no p-value.

    `p_value` checks the distribution, and `p_any` all that is in `checks`. A model that leaves the
    distribution open has only the latter. For a kernel of several parts, `statistic` is the
    smallest of their p-values, each divided by its alpha share: small is extreme.

    If a large sample was `binned`, nothing was drawn: `p_multiplier`, and the p-values of the
    calibration "leverage", come from the bootstrap's normal limit.
    """

    status: Status
    message: str
    kernel: str
    bandwidth: float | None
    score: str
    calibration: str
    multipliers: str
    draws: int
    seed: int
    statistic: float | None = None
    p_value: float | None = None
    p_multiplier: float | None = None
    warnings: tuple[str, ...] = ()
    part_p_values: tuple[float, ...] = ()
    null_offset: float = 0.0
    null_weights: Floats | None = array(
        "the model's null law is null_offset + Σ weight·χ²(1)", "eigenvalue", default=None
    )
    null_draws: Floats | None = array(
        "null draws of the statistic: those behind p_value, or behind p_multiplier where "
        "p_value comes from null_weights",
        "draw",
        default=None,
    )
    p_any: float | None = None
    check_p_values: dict[str, float] = field(default_factory=dict)
    check_statistics: dict[str, float] = field(default_factory=dict)
    worst_check: str | None = None
    failed_refits: int = 0
    refits: int = 0  # those made, which are fewer than `draws` if the answer was plain early
    sizing: Sizing | None = None
    binned: bool = False
    assumption_p_values: dict[str, float] = field(default_factory=dict)  # by kind of check

    @property
    def size(self) -> Estimate | None:
        """The largest proportion of all events that the model misplaces in one range of time and of
        a covariate, with its 95% interval. In a small sample the value alone is mostly noise."""
        return self.sizing.size if self.sizing else None

    @property
    def sizes(self) -> dict[str, Estimate]:
        """The same for `law`, and along each covariate."""
        return self.sizing.sizes if self.sizing else {}

    @property
    def worst_box(self) -> Box | None:
        return self.sizing.box if self.sizing else None

    @property
    def checks(self) -> dict[str, Check]:
        return {
            name: Check(p_value, self.check_statistics[name])
            for name, p_value in self.check_p_values.items()
        }
