"""What the advice takes, and what it gives: plain data, which can be stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gofcore.bootstrap.outcome import Outcome
from gofcore.core.confidence import Estimate
from gofcore.core.records import transient
from gofcore.families.files import require_allowed
from gofcore.fitting.record import FitRecord
from gofcore.models.model import Model, plain


class Tested(NamedTuple):
    """A model of the user's list, in one group."""

    label: str
    fit: FitRecord
    outcome: Outcome
    rejected: bool
    group: str | None = None


def settings_of(model: Model | Mapping[str, Any]) -> dict[str, Any]:
    """As an entry of `families` has them."""
    if isinstance(model, Mapping):
        return dict(model)
    keys = ("options", "formula", "effect", "ancillary", "fixed")
    given = {key: plain(getattr(model, key)) for key in keys if getattr(model, key)}
    return {"family": model.name} | given


@dataclass(frozen=True)
class Advice:
    """The next step for the rejected model `label`, in all groups or in one `group`.

    `findings` say what failed, and `reading` names the shape of a wrong law. `proposal` introduces
    `model`, which is one to try, or names in `listed` a model of the list that serves. `aic`,
    `p_any`, `size` and `rejected` are those of `model` on all rows. With groups they are the sum,
    the least after Holm's adjustment, the largest, and whether any is. `old_misplaced` is the
    rejected model's size, which `is_understated` if a check of time or of an interaction fails.

    `by` is a covariate whose levels could be tested apart instead, by the options in `by_reading`
    and the model in `by_settings`.
    """

    label: str
    findings: tuple[str, ...]
    proposal: str
    by: str | None = None
    reading: str | None = None
    listed: str | None = None
    group: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    aic: float | None = None
    p_any: float | None = None
    misplaced: tuple[float, ...] = ()
    rejected: bool | None = None
    by_reading: dict[str, list[str]] = field(default_factory=dict)
    by_settings: dict[str, Any] = field(default_factory=dict)
    old_misplaced: tuple[float, ...] = ()
    n_groups: int = 1
    is_understated: bool = False
    stated: Model | None = transient()

    @property
    def size(self) -> Estimate | None:
        return Estimate(*self.misplaced) if self.misplaced else None

    @property
    def model(self) -> Model | None:
        if self.stated or not self.settings:
            return self.stated
        require_allowed(self.settings)  # a Model counts as the user's word, and an artifact is not
        return Model(**self.settings)
