"""The chance of each cause by a time. Formula: docs/method.md, "Competing causes"."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gofcore.answers.question import Answer, Question
from gofcore.answers.reading import NO_INTERVAL, Reading
from gofcore.answers.subjects import Side
from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.fitting.curves import Curves, Incidences
from gofcore.fitting.record import FitRecord

_FEWEST_LEFT = 1e-8  # of an average at the start of `given`; less is lost to rounding
_ONLY_CAUSES = "The incidence needs competing causes. Read the sample with `cause`."


def _reading_of(sample: Observations) -> tuple[Any, ...]:
    """What the samples of one group's causes have in common."""
    given = sample.n + sample.n_uninformative
    return given, [*sample.levels.items()], sample.shift, sample.units.is_dependent


def _is_absent(fit: FitRecord) -> bool:
    return fit.sample is not None and not fit.sample.n_events


def causes_that_occur(fits: Sequence[FitRecord]) -> list[FitRecord]:
    """Of the fits of all causes to one group. A cause with no event has no fit, and no hazard."""
    samples = [fit.sample for fit in fits if fit.sample]
    causes = [sample.own_cause for sample in samples]
    if not causes or len(causes) < len(fits) or None in causes:
        raise InputError(_ONLY_CAUSES)
    if missing := [cause for cause in samples[0].all_causes or () if cause not in causes]:
        raise InputError(f"The incidence needs all causes, and {missing[0]!r} was left out.")
    if any(_reading_of(sample) != _reading_of(samples[0]) for sample in samples):
        raise InputError(
            "The incidence needs all causes fitted to the same rows, with the same `covariates`. "
            "To give a cause fewer terms, give its model a `formula` instead."
        )
    occurring = [fit for fit in fits if not _is_absent(fit)] or list(fits)
    for fit in occurring:
        if fit.status != "ok":
            cause = fit.sample and fit.sample.own_cause
            raise InputError(
                f"The incidence needs all causes, and {cause!r} has no fit. {fit.message}"
            )
    if len({(fit.kind, fit.discrete) for fit in occurring}) > 1:
        raise InputError(
            "The incidence needs one kind of model for all causes: Cox, continuous or discrete."
        )
    return occurring


def with_absent_causes(
    fits: Sequence[FitRecord], found: Sequence[list[Answer]], scale: str
) -> list[list[Answer]]:
    """For each of the fits, from the answers of the `causes_that_occur`."""
    absent = [repr(fit.sample.own_cause) for fit in fits if fit.sample and _is_absent(fit)]
    if not absent:
        return list(found)
    note = f"No event here is of {' or '.join(absent)}, whose hazard is taken to be 0."
    others = iter([[answer.noting(note) for answer in own] for own in found])
    nothing = []
    for answer in found[0]:
        is_unknown = scale == "ratio" or (np.isnan(answer.estimate) and answer.extrapolated)
        value, notes = np.nan if is_unknown else 0.0, (note, NO_INTERVAL)
        nothing.append(Answer(value, np.nan, np.nan, answer.extrapolated, notes))
    return [nothing if _is_absent(fit) else next(others) for fit in fits]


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


def incidence_limits(chance: float, spread: Floats, z: float) -> Floats:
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
        low, high = (np.nan, np.nan) if z is None else incidence_limits(chance, spread, z).tolist()
        point = own.point and own.point._replace(survival=1 - chance, unobserved=unobserved)
        answer = Answer(float(chance), low, high, notes=own.answer.notes)
        readings.append(Reading(answer, point, spread))
    return readings
