"""Where a sample's rows came from and how they were read. No number depends on it."""

import re
from dataclasses import dataclass, field

from gofcore.core.records import Ints, Texts, array

_SPAN = r"(time|years?|yrs?|months?|weeks?|days?|hours?|hrs)"
_EXPOSURE = (
    rf"(total|tot|n|num|midyear)?({_SPAN}(of)?)?("
    rf"(person|pers|patient|pat|pt|subject|p|policy|bed|catheter|device|trap|risk){_SPAN}|pys?|pyar|"
    rf"expos?|exposures?|pop|popn|population|popsize|populationsize|(?<=[a-z])exposed|"
    rf"(person\w*|pop|population)?atrisk|followup|effort"
    rf"){_SPAN}?"
)


def looks_like_exposure(name: str) -> bool:
    """Whether a column's name speaks of the time or the population over which events were counted.

    >>> [looks_like_exposure(name) for name in ("Person-Years", "time_at_risk", "exposure_group")]
    [True, True, False]
    """
    return bool(re.fullmatch(_EXPOSURE, re.sub(r"[\W\d_]", "", name.casefold())))


@dataclass(frozen=True, eq=False, kw_only=True)
class Provenance:
    """`notes` say how the source was read; `warnings` bear on the result.

    `readings` are those of the notes that belong in a paper's methods. `exposure_columns`
    had no role, but look like an exposure by their names and values. `date_origins` has the day
    from which each covariate that is a date counts its years. With the fields after it, the
    covariates of a prediction are read as the sample's were.
    """

    source: str
    checksum: str
    row_word: str
    time_label: str
    dropped_rows: Ints = array("line or row number of an invalid row left out", "dropped")
    dropped_reasons: Texts = array("why the row was left out", "dropped")
    n_uninformative: int
    shift: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    time_unit: str | None = None  # known where the times came from dates or durations, or by `unit`
    resolution: float | None = None
    rounding: str | None = None
    window_edges: str | None = None
    rows_given: int | None = None
    weight_label: str | None = None
    readings: tuple[str, ...] = ()
    exposure_columns: tuple[str, ...] = ()
    outcome_columns: tuple[str, ...] = ()
    date_origins: dict[str, str] = field(default_factory=dict)
    date_format: str | None = None
    decimal: str = "."
    duration_units: dict[str, str] = field(default_factory=dict)
    level_codes: dict[str, dict[str, str]] = field(default_factory=dict)  # of labelled values
