"""What the search for advice finds: plain facts, which can be stored. `report/` words them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from gofcore.core.confidence import Estimate
from gofcore.core.records import transient
from gofcore.families.files import require_allowed
from gofcore.models.model import Model, plain


def settings_of(model: Model | Mapping[str, Any]) -> dict[str, Any]:
    """As an entry of `families` has them."""
    if isinstance(model, Mapping):
        return dict(model)
    keys = ("options", "formula", "effect", "ancillary", "fixed")
    given = {key: plain(getattr(model, key)) for key in keys if getattr(model, key)}
    return {"family": model.name} | given


@dataclass(frozen=True)
class Search:
    """From the rejected model's worst check, in its worst group, to the next model."""

    group: str | None
    check: str
    p_value: float | None
    time_varying: tuple[str, ...]  # covariates whose check of time fails
    why_not_tried: str
    n_fitted: int
    steps: tuple[str, ...]  # the check that each change was made for
    old_aic: float | None  # if the last step's compares with it
    n_rejected: int  # groups in which the last step is rejected
    last_worst_check: str


@dataclass(frozen=True)
class AdviceRecord:
    """The fields are those of the public `Advice`, which explains them, less its sentences."""

    label: str
    _: KW_ONLY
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
    search: Search | None = field(default=None, repr=False)  # release 0.3.0 stored none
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
