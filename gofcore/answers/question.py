"""A question to a fitted model, and its answer."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gofcore.answers.estimands import ESTIMANDS, Estimand
from gofcore.core.errors import InputError, require_choice
from gofcore.core.observations import Observations
from gofcore.core.subjects import has_recurrent_events

SCALES = ("difference", "ratio")  # of a contrast; the first is the default
ONE_CAUSE = (
    "This is read from one cause's hazard alone, as if no other cause existed. It is no "
    "probability of the event, nor a time to it. For the probability, ask for the `incidence`."
)
RECURRENT_EVENTS = (
    "Follow-up goes on after an event, as with recurrent events. This is read from the rate of "
    "all events, so it is not the chance of having none, nor a time to the first. For those, keep "
    "each subject's rows up to its first event."
)


def notes_on_meaning(sample: Observations, is_alone: bool = True) -> Iterator[str]:
    """Why exp(−H) is no survival probability here. They go with every answer but a hazard.
    `is_alone` unless the answer counts the other causes too."""
    if is_alone and sample.own_cause is not None:
        yield ONE_CAUSE
    if has_recurrent_events(sample):
        yield RECURRENT_EVENTS


class Answer(NamedTuple):
    """An open end is the end of the quantity's range, which may be infinite. `notes` say so, and
    say why an answer is `extrapolated`."""

    estimate: float
    low: float
    high: float
    extrapolated: bool = False
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> "Answer":
        return self._replace(notes=(*self.notes, *filter(None, notes)))

    def warned(self, warnings: Iterable[str]) -> "Answer":
        return self.noting(*(f"Warning: {warning}" for warning in warnings))


@dataclass(frozen=True)
class Question:
    """One quantity at one value. A mean that is not restricted is `at` infinity."""

    quantity: str
    at: float
    given: tuple[float, float] = (-math.inf, math.inf)

    @property
    def estimand(self) -> Estimand:
        return ESTIMANDS[self.quantity](self.at)

    def on_clock(self, shift: float) -> "Question":
        """From the times of the user's file to those of the sample."""
        at = self.at if self.estimand.is_inverse else self.at - shift
        return replace(self, at=at, given=(self.given[0] - shift, self.given[1] - shift))


def _is_pair(given: Any) -> bool:
    return isinstance(given, Sized) and not isinstance(given, str | Mapping) and len(given) == 2


def _window(given: Any) -> tuple[float, float]:
    ends: Any = (None, None) if given is None else given
    if _is_pair(ends):
        low, high = ends
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if all(isinstance(end, numbers.Real) for end in (low, high)) and low < high:
            return float(low), float(high)
    raise InputError(
        "`given` must be two rising times, with None for an open end, as in (70, None), "
        f"not {given!r:.80}."
    )


def windows_by_subject(given: Any) -> list[tuple[float, float]] | None:
    """None unless an end of `given` is a column."""
    if not _is_pair(given):
        return None
    columns = [np.asarray(end, dtype=object) for end in given]
    if not any(column.ndim for column in columns):
        return None
    if len({column.shape for column in columns if column.ndim}) > 1 or any(
        column.ndim > 1 for column in columns
    ):
        raise InputError("Give each end of `given` one time, or one column; of the same length.")
    windows = []
    for number, ends in enumerate(zip(*np.broadcast_arrays(*columns), strict=True), start=1):
        try:
            windows.append(_window(ends))
        except InputError as error:
            raise InputError(f"Subject {number}: {error}") from None
    return windows


def questions_from(quantity: str, at: Any, given: Any) -> list[Question]:
    """One for each value of `at`."""
    require_choice("quantity", quantity, tuple(ESTIMANDS))
    estimand = ESTIMANDS[quantity]
    if at is None and not estimand.is_integral:
        needed = "a probability, such as 0.5" if estimand.is_inverse else "a time"
        raise InputError(f"The {quantity} needs `at`: {needed}.")
    values = np.atleast_1d(math.inf if at is None else at)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or np.isnan(values).any():
        raise InputError(f"`at` must be a number or a list of numbers, not {at!r:.80}.")
    if estimand.is_inverse and not ((values >= 0) & (values <= 1)).all():
        raise InputError("`at` of a quantile is a probability between 0 and 1: 0.1 for 10%.")
    window = _window(given)
    if estimand.is_rate and window[1] < math.inf and (values >= window[1]).any():
        raise InputError(f"A hazard exists only before {window[1]:g}, where none is left at risk.")
    if estimand.needs_all_causes and window[1] < math.inf:
        raise InputError(
            f"The {quantity} takes only the start of `given`, as in (70, None): it is then of "
            "those who are free of every event at that time."
        )
    return [Question(quantity, float(value), window) for value in values]
