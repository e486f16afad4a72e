"""The checks of a regression, in words."""

import itertools
from typing import NamedTuple

from gofcore.estimation.fit_record import Fit
from gofcore.inference.outcome import LAW, Outcome
from gofcore.observations import Observations
from gofcore.presentation.labels import shortened
from gofcore.presentation.wording import format_p, format_p_is, is_predictions

_MEANINGS = {
    LAW: "the law has the wrong shape",
    "form": "the effect of {} has the wrong form, or is missing",
    "time": "the effect of {} changes with time, or the spread changes with it",
    "interaction": "the effect of {} depends on {}",
}
_OF_PREDICTIONS = {
    LAW: "the predicted curves are too high, too low or of the wrong shape",
    "form": "the predictions are too high for some values of {}, and too low for others",
    "risk": "the predicted risks are too extreme or too timid",
}


class Subject(NamedTuple):
    """What a check looks at."""

    kind: str
    columns: tuple[str, ...] = ()


def subject_of(check: str, sample: Observations) -> Subject:
    """A column's name may hold commas and brackets, so a pair is matched, not parsed."""
    kind, _, rest = check.removesuffix(")").partition("(")
    if kind != "interaction":
        return Subject(kind, (rest,) if rest else ())
    pairs = itertools.combinations(sample.levels, 2)
    return Subject(kind, next(pair for pair in pairs if ",".join(pair) == rest))


def meaning(check: str, sample: Observations, fit: Fit) -> str:
    kind, columns = subject_of(check, sample)
    return (_OF_PREDICTIONS if is_predictions(fit) else _MEANINGS)[kind].format(*columns)


def describe_failure(check: str, outcome: Outcome, what: str) -> str:
    return f"The check {check} fails ({format_p_is(outcome.check_p_values[check])}): {what}."


def has_checks(outcome: Outcome) -> bool:
    return len(outcome.check_p_values) > 1


def ranked_checks(outcome: Outcome) -> list[tuple[str, float]]:
    """The most extreme first."""
    return sorted(
        outcome.check_p_values.items(), key=lambda item: (item[0] != outcome.worst_check, item[1])
    )


def format_checks(outcome: Outcome, most: int) -> str:
    ranked = ranked_checks(outcome)
    shown = ", ".join(f"{shortened(name, 40)} {format_p(p)}" for name, p in ranked[:most])
    return shown + (f" and {len(ranked) - most} more" if len(ranked) > most else "")


def describe_worst(outcome: Outcome, sample: Observations, fit: Fit) -> str:
    check = outcome.worst_check or LAW
    return describe_failure(check, outcome, meaning(check, sample, fit))


def describe_failed_refits(outcome: Outcome) -> str:
    if not outcome.failed_refits or outcome.status != "ok":
        return ""
    return f"{outcome.failed_refits:,} of {outcome.draws:,} refits failed, and are left out"
