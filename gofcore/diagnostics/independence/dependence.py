"""From a fit to what is found of its truncation limits, in numbers and in words.

Formula: docs/method.md, "Independence of the truncation".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.formatting import format_p_is
from gofcore.core.notes import SHARED_VALUE, code_of_note
from gofcore.core.observations import Observations, RowEnds, redundant_columns
from gofcore.core.records import Floats, Ints
from gofcore.core.risk_sets import recorded_times
from gofcore.core.subjects import first_entries
from gofcore.core.units import Units
from gofcore.diagnostics.independence.limit_test import (
    LimitTest,
    NotCheckable,
    entry_test_in_strata,
    limit_test,
    most_columns,
)
from gofcore.fitting.parametric.fitted_family import FittedFamily
from gofcore.fitting.record import FitRecord

CLEAR_P = 0.01  # the check runs unasked, so a true assumption should seldom bring a warning
MOST_ROWS = 5000  # with up to half of them events, this finds a correlation of about 0.1
# A stratum can have an effect of its own, which may change with time, if it has so many events.
_EVENTS_IN_STRATUM, _FEW_STRATA, _MOST_STRATA = 30, 3, 12

TermsAt: TypeAlias = Callable[[Ints], Floats]


@dataclass(frozen=True)
class Dependence:
    """Of the time on its truncation limits, given the model's terms.

    `statistic` is a chi-square with one degree of freedom for each limit tested. `limit` is the
    one with most evidence, "lower" or "upper", and `direction` is 1 if longer times go with higher
    values of it, or else −1. `warning` is empty unless the failure is clear. `message` says why
    there is no p-value, or that only a part of the rows was used.
    """

    p_value: float | None = None
    statistic: float | None = None
    limit: str = ""
    direction: int = 0
    warning: str = ""
    message: str = ""


def _part(sample: Observations) -> tuple[Ints, Units]:
    """About `MOST_ROWS` rows in whole clusters, the same every time, weighted to stand for all.
    Half are of units with an event, if there are so many: rare events hold the information."""
    units, n_rows = sample.units, len(sample.low)
    if n_rows <= MOST_ROWS:
        return np.arange(n_rows), units
    cluster, has_event = units.cluster, sample.event
    if cluster is not None:
        has_event = (np.bincount(cluster, has_event) > 0)[cluster]
    available = np.bincount(has_event, minlength=2)
    wanted = np.maximum(MOST_ROWS / 2, MOST_ROWS - available[::-1])
    size = sample.count if cluster is None else np.ones(n_rows)
    rate = wanted / np.maximum(np.bincount(has_event, size, 2), 1)
    chance = np.where(wanted >= available, 1.0, rate)[has_event.astype(np.int8)] * size
    uniform = np.random.default_rng(0).random(len(units.counts))
    rows = np.flatnonzero((uniform if cluster is None else uniform[cluster]) < chance)
    chance, part = np.minimum(chance[rows], 1), units.take(rows)
    # A row that was drawn at random varies as one subject, however many it stands for.
    subjects = np.where(chance < 1, 1.0, sample.count[rows])
    return rows, Units(part.case_weight / chance, subjects, part.cluster)


def _strata(fitted: FittedFamily) -> Ints | None:
    """A Cox model's own; or else the levels of a factor that has few events for each."""
    if fitted.strata is not None:
        return fitted.strata
    sample = fitted.sample
    sizes = [len(labels) for labels in sample.levels.values()]
    if not sizes or max(sizes) <= max(_FEW_STRATA, sample.n_events / _EVENTS_IN_STRATUM):
        return None
    level = sample.variables[:, np.argmax(sizes)].astype(int)
    terms = fitted.term_columns(np.arange(len(level)))
    is_in_model = redundant_columns(np.column_stack([terms, level]))[-1]
    return level if is_in_model else None


def _ends(sample: Observations) -> RowEnds:
    """Follow-up counts as recorded, as in any risk set."""
    if not sample.has_event_times:
        return RowEnds.of(sample)
    entry, exit_ = recorded_times(sample)
    return RowEnds(exit_, np.where(sample.event, exit_, np.inf), entry, sample.window_high)


def _test(
    sample: Observations, limits: dict[str, Floats], terms: TermsAt, strata: Ints | None
) -> tuple[LimitTest, int]:
    """With the number of rows that it used."""
    stratum = np.zeros(len(sample.low), int) if strata is None else strata
    n_strata, events = np.count_nonzero(np.bincount(stratum)), sample.n_events
    are_small = n_strata > np.clip(events / _EVENTS_IN_STRATUM, _FEW_STRATA, _MOST_STRATA)
    n_columns = terms(np.arange(1)).shape[1] + n_strata - 1
    if sample.has_event_times and (are_small or n_columns > most_columns(events)):
        every = np.arange(len(stratum))
        return entry_test_in_strata(sample, limits["lower"], terms(every), stratum), len(every)
    rows, units = _part(sample)
    columns = terms(rows)
    if strata is not None:
        columns = np.column_stack([columns, strata[rows, None] == np.unique(strata[rows])])
    limits = {name: limit[rows] for name, limit in limits.items()}
    return limit_test(_ends(sample).take(rows), limits, columns, units), len(rows)


def _is_a_date(sample: Observations, limit: str) -> bool:
    """A limit given once for all rows can vary only by being counted from their origins."""
    roles = ("trunc_upper",) if limit == "upper" else ("trunc_lower", "entry")
    shared = {SHARED_VALUE.format(role=role) for role in roles}
    return not shared.isdisjoint(map(code_of_note, sample.readings))


def _warning(sample: Observations, p_value: float, limit: str, direction: int, alone: bool) -> str:
    """Under one limit, each time is judged from the rows whose limits let it be seen. If times rise
    with the limit, these are rows with short times under a lower limit, and long under an upper."""
    longer, other = ("longer", "shorter") if direction > 0 else ("shorter", "longer")
    if _is_a_date(sample, limit):
        word = "delay" if limit == "upper" or not alone else "time"
        found = (
            f"The {word} changes over the calendar: it is {other} for later origins "
            f"(independence, {format_p_is(p_value)})."
        )
        hint = "Add the origin's date to the model as a covariate, or fit a shorter period."
    else:
        found = (
            f"The time depends on its {limit} truncation limit: it is {longer} where that is "
            f"higher (independence, {format_p_is(p_value)})."
        )
        found += " If the limit comes from a fixed date, times change over the calendar."
        hint = (
            "Add to the model a covariate that explains both, or the limit itself, which gives the "
            "law at each limit."
        )
    too = "short" if (direction > 0) == (limit == "lower") else "long"
    bias = f", towards times that are too {too} for the whole population" if alone else ""
    return (
        f"{found} The fit and its checks assume otherwise, so the estimated law can be "
        f"biased{bias}, even if it is not rejected. {hint}"
    )


@np.errstate(all="ignore")
def dependence_given(
    sample: Observations, terms: TermsAt, strata: Ints | None = None
) -> Dependence | None:
    """`terms` gives the columns to allow for, at some of the rows. None if no limit varies."""
    try:
        both = {"lower": first_entries(sample), "upper": sample.window_high}
        if not (limits := {name: at for name, at in both.items() if at.min() < at.max()}):
            return None
        (p_value, statistic, z), n_rows = _test(sample, limits, terms, strata)
    except Exception as error:  # a check on the side must never cost the user a test
        why = error if isinstance(error, NotCheckable) else f"it could not be computed ({error})"
        return Dependence(message=f"Independence of the truncation was not checked: {why}.")
    limit = max(z, key=lambda name: abs(z[name]))
    direction = 1 if z[limit] > 0 else -1
    warning = message = ""
    if p_value < CLEAR_P:
        warning = _warning(sample, p_value, limit, direction, len(limits) == 1)
    if n_rows < len(sample.low):
        message = f"Independence of the truncation was checked on {n_rows:,} of the rows."
    return Dependence(p_value, statistic, limit, direction, warning, message)


def dependence_on_limits(fit: FitRecord) -> Dependence | None:
    """None if the fit has no estimates, or no limit varies. It takes only its terms from the model,
    so all families get the same answer."""
    try:
        fitted = fit.fitted.by_subject()
    except InputError:
        return None
    return dependence_given(fitted.sample, fitted.term_columns, _strata(fitted))
