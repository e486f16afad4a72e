"""What can be read from any fit, or from the fits of all causes, for any subjects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from gofcore.answers.extrapolation import CovariateRanges, DataRange, mark_extrapolation
from gofcore.answers.incidence import causes_that_occur, incidence_readings, with_absent_causes
from gofcore.answers.question import Answer, Question, notes_on_meaning
from gofcore.answers.reading import Reading, contrast
from gofcore.answers.smooth_answers import smooth_reading
from gofcore.answers.step_answers import step_reading
from gofcore.answers.subjects import Side, Subjects, covariates_used, new_rows
from gofcore.core.confidence import critical_value
from gofcore.core.errors import InputError
from gofcore.core.progress import working_on
from gofcore.core.records import Floats
from gofcore.fitting.curves import Curve
from gofcore.fitting.parametric.smooth_curves import SmoothCurve
from gofcore.fitting.record import FitRecord

_SAME_SIDES = "The two sides are the same."
_ONE_FIT = (
    "The incidence depends on the hazards of all causes. Read the sample with `cause`, and ask "
    'what gof_test returns: gof_test(sample, model).predict("incidence", ...).'
)


@np.errstate(all="ignore")
def evaluate(
    fit: FitRecord, function: Callable[[Floats, Floats], Floats], at: ArrayLike, covariates: Any
) -> Floats:
    """A function of the fit's `curves`, shaped as `at`; with several subjects, a row for each."""
    (variables, several), values = new_rows([fit], covariates), np.asarray(at)
    found = np.where(np.isnan(values.ravel()), np.nan, function(variables, values.ravel()))
    return found.reshape((len(found), *values.shape) if several else values.shape)[()]


class _Reader:
    """Reads one fit's curves, and marks what is extrapolated."""

    def __init__(self, fit: FitRecord, subjects: Subjects) -> None:
        self.fit, self.curves, self.subjects = fit, fit.curves(), subjects
        ranges = CovariateRanges(fit.fitted.sample, covariates_used(fit))
        self.range_of = cache(partial(DataRange, covariates=ranges))

    def each_subjects_curves(self) -> Iterator[list[Curve]]:
        subjects, rows = self.subjects, self.subjects.rows
        if subjects.population is None:
            by_side = (self.curves.of_subjects(each) for each in rows.swapaxes(0, 1))
            return map(list, zip(*by_side, strict=True))
        by_subject = map(subjects.sides, range(len(rows)))
        mean_curve = partial(self.fit.kind.mean_curve, self.curves)
        return ([mean_curve(*side) for side in sides] for sides in by_subject)

    def read(self, curve: Any, asked: Question, z: float | None) -> Reading:
        """With an interval at the critical value `z`, or else with a spread."""
        data = self.range_of(curve.follow_up)
        read: Callable[..., Reading]
        read = smooth_reading if isinstance(curve, SmoothCurve) else step_reading
        return read(curve.given(asked.on_clock(data.rows.shift).given), asked, z, data)

    def marked(self, reading: Reading, curve: Curve, asked: Question, side: Side) -> Reading:
        if not reading.point:
            return reading
        data = self.range_of(curve.follow_up)
        question = asked.on_clock(data.rows.shift)
        answer = mark_extrapolation(reading.answer, question, reading.point, side.row, data)
        return reading._replace(answer=answer)


def _critical_value_of_spread(fit: FitRecord, level: float) -> float:
    """The sandwich is too small in few clusters, and uncertain. So with G of them its variance is
    multiplied by G / (G − 1), and Student's t replaces the normal."""
    z, clusters = critical_value(level), fit.fitted.sample.n_clusters
    if clusters is None or clusters < 2:
        return z
    return float(stdtrit(clusters - 1, (1 + level) / 2) * np.sqrt(clusters / (clusters - 1)))


def _joined(
    sides: Sequence[Reading], subjects: Subjects, subject: int, asked: Question, z: float
) -> Answer:
    if len(sides) == 1:
        return sides[0].answer.noting(*subjects.notes)
    if subjects.are_same(subject):
        same = sides[0]._replace(grain=0.0)
        return contrast(same, same, asked, subjects.scale, z).noting(_SAME_SIDES, *subjects.notes)
    return contrast(sides[0], sides[1], asked, subjects.scale, z).noting(*subjects.notes)


@working_on("finding the intervals")
@np.errstate(all="ignore")
def answer_each(
    fit: FitRecord, questions: Sequence[Sequence[Question]], subjects: Subjects, level: float
) -> list[Answer]:
    """For each subject, the answers to its own questions."""
    reader, z, answers = _Reader(fit, subjects), critical_value(level), []
    if subjects.population or subjects.rows.shape[1] > 1:
        z = _critical_value_of_spread(fit, level)
    meaning = tuple(notes_on_meaning(fit.fitted.sample))
    for at, (curves, own) in enumerate(zip(reader.each_subjects_curves(), questions, strict=True)):
        sides, own_z = subjects.sides(at), z if len(curves) == 1 else None
        for asked in own:
            if asked.estimand.needs_all_causes:
                raise InputError(_ONE_FIT)
            readings = [
                reader.marked(reader.read(curve, asked, own_z), curve, asked, side)
                for curve, side in zip(curves, sides, strict=True)
            ]
            answer = _joined(readings, subjects, at, asked, z)
            # A mean curve's hazard is weighted by survivals, and so is no better defined than they.
            keeps_meaning = asked.estimand.is_of_hazard and subjects.population is None
            answers.append(answer if keeps_meaning else answer.noting(*meaning))
    return answers


def _incidences(
    readers: Sequence[_Reader],
    curves: Sequence[Curve],
    side: Side,
    asked: Question,
    z: float | None,
) -> list[Reading]:
    """By cause. An incidence reaches as far beyond the data as a survival at its time does."""
    as_survival = replace(asked, quantity="survival")
    own = [each.read(curve, as_survival, None) for each, curve in zip(readers, curves, strict=True)]
    if unknown := [each for each in own if not each.point]:
        return unknown[:1] * len(own)
    fits, all_curves = [each.fit for each in readers], [each.curves for each in readers]
    question = asked.on_clock(fits[0].fitted.sample.shift)
    found = incidence_readings(fits, all_curves, side, question, own, z)
    return [
        reader.marked(reading, curve, asked, side)
        for reader, reading, curve in zip(readers, found, curves, strict=True)
    ]


@working_on("finding the intervals")
@np.errstate(all="ignore")
def answer_causes(
    all_fits: Sequence[FitRecord],
    questions: Sequence[Sequence[Question]],
    subjects: Subjects,
    level: float,
) -> list[list[Answer]]:
    """For each cause's fit, as `answer_each`, of a quantity that needs them all."""
    fits = causes_that_occur(all_fits)
    readers = [_Reader(fit, subjects) for fit in fits]
    z = min(_critical_value_of_spread(fit, level) for fit in fits)  # that of the most clusters
    by_subject = zip(*(each.each_subjects_curves() for each in readers), strict=True)
    answers: list[list[Answer]] = [[] for _ in fits]
    meaning = [
        *dict.fromkeys(note for fit in fits for note in notes_on_meaning(fit.fitted.sample, False))
    ]
    for at, (by_cause, own) in enumerate(zip(by_subject, questions, strict=True)):
        sides = subjects.sides(at)
        for asked in own:
            by_side = [
                _incidences(readers, curves, side, asked, z if len(sides) == 1 else None)
                for curves, side in zip(zip(*by_cause, strict=True), sides, strict=True)
            ]
            for found, readings in zip(answers, zip(*by_side, strict=True), strict=True):
                found.append(_joined(readings, subjects, at, asked, z).noting(*meaning))
    return with_absent_causes(all_fits, answers, subjects.scale)
