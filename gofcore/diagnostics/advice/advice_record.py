"""What the search for advice finds: plain facts, which can be stored. `report/` words them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

from gofcore.core.confidence import Estimate
from gofcore.core.records import transient
from gofcore.families.files import require_allowed
from gofcore.models.model import Model, plain


def settings_of(model: Model | Mapping[str, Any]) -> dict[str, Any]:
    """As an entry of `families` has them."""
    if isinstance(model, Mapping):
        return dict(model)
    first = ("family", "options", "formula", "effect", "ancillary", "fixed")
    values = {key: getattr(model, key) for key in (*first, *(f.name for f in fields(model)))}
    del values["family"]
    given = {key: plain(value) for key, value in values.items() if value not in (None, {})}
    return {"family": model.name} | given


@dataclass(frozen=True)
class Step:
    """The check that a change was made for, as it stood in `group` under the model before it. It
    `is_established` if it fails among the `n_checks` of all groups and models so far."""

    check: str
    group: str | None
    p_value: float
    p_adjusted: float
    n_checks: int
    is_established: bool


@dataclass(frozen=True)
class FocusEffect:
    """What the advised model makes of the effect of the focus. The rejected model had the
    `old_ratio_name`, and no such effect if it `was_missing`."""

    name: str
    _: KW_ONLY
    was_missing: bool
    is_missing: bool
    is_by_period: bool
    is_on_shape: bool
    is_among_uncured: bool
    is_curved: bool
    depends_on: tuple[str, ...]
    ratio_name: str | None = None
    old_ratio_name: str | None = None


@dataclass(frozen=True)
class Search:
    """From the rejected model's worst check, in its worst group, to the next model."""

    group: str | None
    check: str
    p_value: float | None
    time_varying: tuple[str, ...]  # covariates whose check of time fails
    why_not_tried: str
    n_fitted: int
    steps: tuple[Step, ...]
    old_aic: float | None  # if the last step's compares with it
    n_rejected: int  # groups in which the last step is rejected
    last_worst_check: str
    new_strata: tuple[str, ...] = ()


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
    focus: FocusEffect | None = field(default=None, repr=False)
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
