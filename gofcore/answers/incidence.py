"""The chance of each cause by a time. Formula: docs/method.md, "Competing causes"."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gofcore.answers.question import Answer, Question
from gofcore.answers.reading import Reading
from gofcore.answers.subjects import Side
from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.fitting.curves import Curves, Incidences
from gofcore.fitting.record import FitRecord

_FEWEST_LEFT = 1e-8  # of an average at the start of `given`; less is lost to rounding
_ONLY_CAUSES = "The incidence needs competing causes. Read the sample with `cause`."


def require_all_causes(fits: Sequence[FitRecord]) -> None:
    """These are to be the fits of one model to one group, by cause."""
    causes = [fit.sample.own_cause if fit.sample else None for fit in fits]
    if not causes or None in causes:
        raise InputError(_ONLY_CAUSES)
    competing = fits[0].sample.all_causes if fits[0].sample else None
    if missing := [cause for cause in competing or () if cause not in causes]:
        raise InputError(f"The incidence needs all causes, and {missing[0]!r} was left out.")
    for cause, fit in zip(causes, fits, strict=True):
        if fit.status != "ok":
            raise InputError(
                f"The incidence needs all causes, and {cause!r} has no fit. {fit.message}"
            )
    if len({(fit.kind, fit.discrete) for fit in fits}) > 1:
        raise InputError(
            "The incidence needs one kind of model for all causes: Cox, continuous or discrete."
        )


def _given(
    incidences: Callable[..., Incidences], side: Side, question: Question, is_discrete: bool
) -> Incidences:
    """Of those who are free of every event at the start of the window. An average is of all
    subjects from the first, so that those who last until then count for more."""
    start = question.given[0]
    if len(side.weight) == 1 or start == -np.inf:
        return incidences(*side, start, question.at)
    before = np.ceil(start) - 1 if is_discrete else start  # a count at the edge is within
    early, whole = (incidences(*side, -np.inf, time) for time in (before, max(question.at, before)))
    if not (left := 1 - early.chances.sum()) > _FEWEST_LEFT:
        raise InputError("Under these fits no one reaches the start of `given`. Check its unit.")
    chances = (whole.chances - early.chances) / left
    spreads = whole.spreads - early.spreads + np.outer(chances, early.spreads.sum(axis=0))
    return Incidences(chances, spreads / left)


def _limits(chance: float, spread: Floats, z: float) -> Floats:
    """On the scale of log(−log(1 − chance))."""
    if not 0 < chance < 1:
        return np.full(2, chance)
    hazard = -np.log1p(-chance)
    half_width = z * np.linalg.norm(spread) / ((1 - chance) * hazard)
    return -np.expm1(-hazard * np.exp([-half_width, half_width]))


def incidence_readings(
    fits: Sequence[FitRecord],
    curves: Sequence[Curves],
    side: Side,
    question: Question,
    survivals: Sequence[Reading],
    z: float | None,
) -> list[Reading]:
    """`question` is on the sample's clock, and `survivals` are each cause's own at its time."""
    incidences = partial(fits[0].kind.incidences, curves)
    found, readings = _given(incidences, side, question, fits[0].discrete), []
    unobserved = max(own.point.unobserved for own in survivals if own.point)  # of any cause
    for chance, spread, own in zip(found.chances.clip(0, 1), found.spreads, survivals, strict=True):
        low, high = (np.nan, np.nan) if z is None else _limits(chance, spread, z).tolist()
        point = own.point and own.point._replace(survival=1 - chance, unobserved=unobserved)
        answer = Answer(float(chance), low, high, notes=own.answer.notes)
        readings.append(Reading(answer, point, spread))
    return readings
