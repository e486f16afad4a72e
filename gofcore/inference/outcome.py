"""What a test found."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gofcore.records import Floats, Status, array


class Check(NamedTuple):
    """One way in which a model can be wrong. Its `p_value` takes no account of the others."""

    p_value: float
    statistic: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """A test of one model with one kernel. Any status but "ok" has a message and no p-value.

    `p_value` checks the law, and `p_any` all that is in `checks`. A model that leaves the law open
    has only the latter. For a kernel of several parts, `statistic` is the smallest of their
    p-values, each divided by its share: small is extreme.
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

    @property
    def checks(self) -> dict[str, Check]:
        return {
            name: Check(p_value, self.check_statistics[name])
            for name, p_value in self.check_p_values.items()
        }
