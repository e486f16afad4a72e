"""A question to a fitted model, and its answer."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gofcore.errors import InputError, require_choice

QUANTITIES = ("survival", "hazard", "quantile", "mean")
_NEEDS = {"survival": "a time", "hazard": "a time", "quantile": "a probability, such as 0.5"}


class Answer(NamedTuple):
    """An open end is the end of the quantity's range, which may be infinite. `notes` say so, and
    say why an answer is `extrapolated`."""

    estimate: float
    low: float
    high: float
    extrapolated: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Question:
    """One quantity at one value. A mean that is not restricted is `at` infinity."""

    quantity: str
    at: float
    given: tuple[float, float] = (-math.inf, math.inf)

    def on_clock(self, shift: float) -> "Question":
        """From the times of the user's file to those of the sample."""
        at = self.at if self.quantity == "quantile" else self.at - shift
        return replace(self, at=at, given=(self.given[0] - shift, self.given[1] - shift))


def _window(given: Any) -> tuple[float, float]:
    ends: Any = (None, None) if given is None else given
    if np.ndim(ends) == 1 and len(ends) == 2:
        low = -math.inf if ends[0] is None else ends[0]
        high = math.inf if ends[1] is None else ends[1]
        if all(isinstance(end, numbers.Real) for end in (low, high)) and low < high:
            return float(low), float(high)
    raise InputError(
        "`given` must be two rising times, with None for an open end, as in (70, None), "
        f"not {given!r}."
    )


def questions_from(quantity: str, at: Any, given: Any) -> list[Question]:
    """One for each value of `at`."""
    require_choice("quantity", quantity, QUANTITIES)
    if at is None and quantity in _NEEDS:
        raise InputError(f"The {quantity} needs `at`: {_NEEDS[quantity]}.")
    values = np.atleast_1d(math.inf if at is None else at)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or np.isnan(values).any():
        raise InputError(f"`at` must be a number or a list of numbers, not {at!r:.80}.")
    if quantity == "quantile" and not ((values >= 0) & (values <= 1)).all():
        raise InputError("`at` of a quantile is a probability between 0 and 1: 0.1 for 10%.")
    window = _window(given)
    if quantity == "hazard" and (values >= window[1]).any():
        raise InputError(f"A hazard exists only before {window[1]:g}, where none is left at risk.")
    return [Question(quantity, float(value), window) for value in values]
