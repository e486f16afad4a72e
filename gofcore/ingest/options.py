"""The roles and the reading options, each declared once. The flags are derived from these, and
the signatures in `sample.py`, the config's schema and its manual are tested against them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from numbers import Real
from typing import Any, Literal, ParamSpec, TypeVar

from gofcore.core.errors import InputError, require_choice
from gofcore.ingest.parsing.spellings import normalise

_Arguments = ParamSpec("_Arguments")
_Made = TypeVar("_Made")

DAY = 86400.0
SECONDS_IN = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}


@dataclass(frozen=True)
class Role:
    """`by_name`: a column of this name takes the role unless a time column is named.
    `shareable`: one number or date may stand for the column."""

    help: str
    by_name: bool = False
    shareable: bool = False


ROLES = {
    "time": Role("the time or value; cells may read <0.5, >100, 12+ or ND", by_name=True),
    "event": Role("true where the event was seen", by_name=True),
    "censored": Role("true, or any positive code, where the row is censored"),
    "cause": Role("which of several competing events it was; see no_event"),
    "entry": Role("when the subject came under observation", by_name=True, shareable=True),
    "trunc_lower": Role("the lower truncation limit", by_name=True, shareable=True),
    "trunc_upper": Role("the upper truncation limit", by_name=True, shareable=True),
    "inspection": Role("the time of a single inspection", by_name=True),
    "lower": Role("the event came after this time", by_name=True),
    "upper": Role("the event came by this time", by_name=True),
    "detection_limit": Role("the limit for cells such as ND", shareable=True),
    "origin": Role("the date from which times and limits are counted", shareable=True),
    "count": Role("the number of subjects that the row stands for", by_name=True),
    "cluster": Role("a label shared by rows that may depend on each other"),
    "weight": Role("the sampling weight"),
}
TIME_ROLES = ("time", "inspection", "lower", "upper")
LIMIT_ROLES = ("entry", "trunc_lower", "trunc_upper")
FLAG_ROLES = ("event", "censored", "cause")

Kind = Literal["text", "positive", "shift", "codes", "columns"]


@dataclass(frozen=True)
class Declaration:
    help: str
    kind: Kind = "text"
    choices: tuple[str, ...] = ()
    default: str | None = None
    files_only: bool = False


def _option(help: str, kind: Kind = "text", **details: Any) -> Any:
    option = Declaration(help, kind, **details)
    return field(default=option.default, metadata={"option": option})


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class Options:
    """None stands for an option that was left to the data."""

    event_value: Any = _option("the code of an event; repeatable", "codes")
    no_event: Any = _option("with cause, the code of a censored row; repeatable", "codes")
    censoring: str | None = _option(
        "what a row that is no event says; left for non-detects (default: right)",
        choices=("right", "left"),
    )
    unit: str | None = _option(f"of time: {', '.join(SECONDS_IN)} (for dates, days by default)")
    date_format: str | None = _option("such as %d/%m/%Y, or just dmy or mdy (default: detect)")
    shift: float | str | None = _option("a number, or min, to subtract from all times", "shift")
    resolution: float | None = _option("the unit to which times were rounded", "positive")
    rounding: str | None = _option(
        "how they were rounded (default: nearest; for whole dates, difference where it matters)",
        choices=("nearest", "down", "up", "difference", "none"),
    )
    window_edges: str | None = _option(
        "a window covers its end units whole (default), or to their middles",
        choices=("whole", "middle"),
    )
    covariates: Sequence[str] | None = _option("fit and test a regression on these", "columns")
    categorical: Sequence[str] | None = _option("covariates whose numbers are labels", "columns")
    by: Sequence[str] | None = _option("test each group on its own", "columns")
    invalid_rows: str = _option(
        "refuse them, or leave them out", choices=("error", "drop"), default="error"
    )
    missing_limits: str = _option(
        "the meaning of an empty truncation limit, or of a declared missing end",
        choices=("error", "open"),
        default="error",
    )
    sheet: str | None = _option("the worksheet, R object or SAS transport table", files_only=True)
    delimiter: str | None = _option(
        "one character, tab or whitespace (default: detect)", files_only=True
    )
    decimal: str | None = _option("the decimal mark (default: detect)", choices=(".", ","))
    encoding: str | None = _option("such as cp1250 (default: detect)", files_only=True)

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked(name, option, value))
        if self.unit is not None:
            plural = self.unit.lower().removesuffix("s") + "s"
            require_choice("unit", plural if plural in SECONDS_IN else self.unit, SECONDS_IN)
            object.__setattr__(self, "unit", plural)
        if self.rounding == "none" and self.resolution is not None:
            raise InputError("`rounding: none` takes times as exact, so remove `resolution`.")

    def is_categorical(self, name: str) -> bool:
        return normalise(name) in map(normalise, self.categorical or ())


OPTIONS: dict[str, Declaration] = {item.name: item.metadata["option"] for item in fields(Options)}


def _checked(name: str, option: Declaration, value: Any) -> Any:
    if option.choices:
        require_choice(name, value, option.choices)
    if option.kind == "positive" and not (_is_number(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    if option.kind == "shift" and not (_is_number(value) or str(value) == "min"):
        raise InputError(f"{name} must be a number or 'min', not {value!r}.")
    if option.kind == "columns":
        return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
    return str(value) if option.kind == "text" else value


def explaining_unknown_keywords(
    from_file: bool,
) -> Callable[[Callable[_Arguments, _Made]], Callable[_Arguments, _Made]]:
    """Python's own TypeError would not list the roles and the options."""
    names = [name for name, option in OPTIONS.items() if from_file or not option.files_only]
    known = {"source", *ROLES, *names} if from_file else {*ROLES, *names}

    def decorate(function: Callable[_Arguments, _Made]) -> Callable[_Arguments, _Made]:
        @wraps(function)
        def checked(*values: _Arguments.args, **keywords: _Arguments.kwargs) -> _Made:
            if unknown := set(keywords) - known:
                raise InputError(
                    f"Unknown role or option: {', '.join(sorted(unknown))}. The roles are "
                    f"{', '.join(ROLES)}; the options are {', '.join(names)}."
                )
            return function(*values, **keywords)

        return checked

    return decorate


def split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Options]:
    """The roles that were given, and the options."""
    given = {key: value for key, value in keywords.items() if value is not None}
    options = Options(**{name: given[name] for name in OPTIONS if name in given})
    return {role: given[role] for role in ROLES if role in given}, options
