"""A model as the user states it, before it meets any data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from gofcore.core.errors import InputError, require_choice
from gofcore.core.formatting import clipped
from gofcore.core.observations import Observations
from gofcore.families.base import Family
from gofcore.families.effects import EFFECTS
from gofcore.families.files import allow_files
from gofcore.families.registry import comparable, find_family, frozen_values

COX, TIES = "cox", ("efron", "breslow")  # the first is the default
OPEN_BASELINE = "A Cox model leaves the law of the times open."


def _formula_text(setting: str, formula: object) -> str:
    if formula == 1 and isinstance(formula, int):
        return "1"
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(
            f"{setting} must be text such as 'age + log(dose)', or '1' for no covariates, "
            f"not {clipped(repr(formula))}."
        )
    return formula.strip()


def _as_list(option: Any) -> Any:
    """So that models compare equal, whichever kind of sequence their options came in."""
    if hasattr(option, "tolist"):
        return option.tolist()
    return list(option) if isinstance(option, tuple) else option


def _covariate_names(given: Any) -> tuple[str, ...]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    names = list(given) if is_several else [given]
    if not all(isinstance(name, str | int) and not isinstance(name, bool) for name in names):
        raise InputError(
            "A model's `covariates` must be names, as in ['arm', 'age'], or [] for none, not "
            f"{clipped(repr(given))}."
        )
    return tuple(map(str, sorted(names, key=str) if isinstance(given, set) else names))


@dataclass(frozen=True)
class Model:
    """A family, and how covariates act on it.

    `family` is a name, FILE.py:NAME, a family from `make_family`, or a distribution of
    `scipy.stats`. A frozen one has all its parameters fixed.

    `formula` has the terms that enter through `effect` (aft, ph or po): by default all the
    sample's covariates, and none if it is "1". `ancillary` gives any parameter a formula of its
    own, on its unbounded scale. `fixed` holds parameters at given values, and `options` set the
    structure of a family that has one.

    `covariates` are those of the sample's that this model is checked against, and whose missing
    values drop its rows: all by default. The result is that of reading the data with these alone.

    The family "cox" leaves the baseline hazard open. Its formula may have `strata()`, and its
    option `ties` is "efron" or "breslow".

    >>> Model("weibull", formula="age + log(bili)", effect="ph", ancillary={"shape": "sex"}).label
    'weibull (ph) ~ age + log(bili); shape ~ sex'
    """

    family: Any
    _: KW_ONLY
    formula: str | None = None
    effect: str | None = None
    ancillary: Mapping[str, str] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    covariates: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name in ("ancillary", "fixed", "options"):
            keys = "option" if name == "options" else "parameter"
            value = {} if getattr(self, name) is None else getattr(self, name)
            if not isinstance(value, Mapping):
                raise InputError(f"{name} must map {keys} names to values, not be {value!r}.")
            vars(self)[name] = dict(value)
        allow_files({"family": self.family, "options": self.options})
        vars(self)["fixed"] = frozen_values(self.family) | dict(self.fixed)
        if self.effect is not None:
            require_choice("effect", self.effect, EFFECTS)
        if self.formula is not None:
            vars(self)["formula"] = _formula_text("formula", self.formula)
        if self.covariates is not None:
            vars(self)["covariates"] = _covariate_names(self.covariates)
        if self.is_cox:
            self._require_cox_settings()
        names = [] if self.is_cox else [parameter.name for parameter in self.law().parameters]
        for key in self.ancillary:
            if key not in names:
                raise InputError(
                    f"{self.name} has no parameter {key!r} for `ancillary`. It has: "
                    f"{', '.join(names)}."
                )
        vars(self)["options"] = {key: _as_list(value) for key, value in self.options.items()}
        vars(self)["fixed"] = {key: float(value) for key, value in self.fixed.items()}
        vars(self)["ancillary"] = {
            key: _formula_text(f"The formula of {key}", self.ancillary[key])
            for key in names
            if key in self.ancillary
        }

    def _require_cox_settings(self) -> None:
        if self.effect not in (None, "ph"):
            raise InputError(
                f"A Cox model has proportional hazards, so its effect cannot be {self.effect}. "
                "Leave `effect` out, or use the family spline."
            )
        if self.ancillary:
            raise InputError(
                "A Cox model has no parameters for `ancillary`. For a baseline that differs by "
                "level, add strata(column) to the formula."
            )
        if self.fixed:
            raise InputError(
                "A Cox model has no parameters for `fixed`. To hold a coefficient, write its term "
                "as in offset(0.5 * x)."
            )
        for key, value in self.options.items():
            if key != "ties":
                raise InputError(f"cox has no option {clipped(repr(key))}. It has: ties.")
            require_choice("ties", value, TIES)

    @property
    def is_cox(self) -> bool:
        return isinstance(self.family, str) and self.family == COX

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and comparable(vars(self)) == comparable(vars(other))

    def __hash__(self) -> int:
        """Options and families may hold lists and functions, so their names stand for them."""
        settings = self.ancillary.items(), self.fixed.items(), self.options
        return hash((self.name, self.formula, self.effect, *map(frozenset, settings)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that is sent to another process is still the user's."""
        vars(self).update(state)
        allow_files({"family": self.family, "options": self.options})

    def law(self, sample: Observations | None = None) -> Family:
        if self.is_cox:
            raise InputError(OPEN_BASELINE)
        return find_family(self.family, self.fixed, self.options, sample)

    @property
    def name(self) -> str:
        return self.family if isinstance(self.family, str) else self.law().name

    @property
    def label(self) -> str:
        """All that tells it from other models of its family, but for `fixed`."""
        return model_label(
            self.name, self.formula, self.effect, self.ancillary, self.options, self.covariates
        )


def plain(value: Any) -> Any:
    """Options as they are stored and shown: lists, numbers and names."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    name = find_family(value, fixed := frozen_values(value)).name
    return {"family": name, "fixed": plain(fixed)} if fixed else name


def model_label(
    family: str,
    formula: str | None,
    effect: str | None,
    ancillary: Mapping[str, str],
    options: Mapping[str, Any],
    covariates: Sequence[str] | None = None,
) -> str:
    details = [f"{key}: {value}".replace("'", "") for key, value in plain(options).items()]
    if effect not in (None, "aft") and family != COX:
        details.append(effect)
    head = family + (f" ({', '.join(details)})" if details else "")
    tail = "".join(f"; {name} ~ {terms}" for name, terms in ancillary.items())
    if covariates is not None:
        tail += f" [covariates: {', '.join(covariates)}]" if covariates else " [no covariates]"
    return head + (f" ~ {formula}" if formula else "") + tail


def as_model(family: Any, fixed: Mapping[str, float] | None = None) -> Model:
    if not isinstance(family, Model):
        return Model(family, fixed=fixed)  # type: ignore[arg-type]
    if fixed and family.fixed:
        raise InputError("`fixed` is given twice. Give it in the Model alone.")
    return replace(family, fixed=fixed) if fixed else family
