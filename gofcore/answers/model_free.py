"""A query's answer from the nonparametric estimate, where the data have one.

Formula: docs/method.md, "Answers".
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gofcore.answers.model_free_estimates import (
    DirectEstimate,
    from_all_causes,
    from_survival_curve,
)
from gofcore.answers.queries import Query
from gofcore.answers.question import Answer, Question, notes_on_meaning
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Mask
from gofcore.core.subjects import count_subjects, of_first_rows

_FEWEST_SUBJECTS = 10  # with the very covariates of a query; fewer say next to nothing


class DirectAnswer(NamedTuple):
    """With a 95% interval, or NaN for its ends. `within` is the window that it is given, if the
    truncation makes that narrower than the query's. Where the estimate is not defined, `span` has
    the least and greatest value that it may take, and the answer's `estimate` is the greatest."""

    name: str
    answer: Answer
    subjects: int
    within: tuple[float, float] | None
    span: tuple[float, float] | None = None
    versus_subjects: int = 0


def _matching(sample: Observations, query: Query) -> Mask:
    named = np.isin(list(sample.levels), list(query.values_for(sample.levels)))
    return (sample.variables == query.row(sample))[:, named].all(axis=1)


def _in_one_window(
    estimate: Callable[[Observations, Question], DirectEstimate | None],
    arms: list[Observations],
    question: Question,
) -> list[DirectEstimate]:
    """Truncation may show the arms in different windows. They are compared in what these share."""
    for _ in range(2):
        found = [each for arm in arms if (each := estimate(arm, question))]
        if len(found) < len(arms):
            break
        starts, ends = zip(*(each.window for each in found), strict=True)
        if max(starts) == min(starts) and max(ends) == min(ends):
            return found
        question = replace(question, given=(max(starts), min(*ends, question.given[1])))
    return []


def _correlation(sample: Observations, first: DirectEstimate, second: DirectEstimate) -> float:
    """Through the subjects or clusters that both have. NaN if that cannot be told."""

    def by_unit(estimate: DirectEstimate, values: Floats | float) -> Floats:
        by_row = np.zeros(len(sample.low))
        by_row[estimate.rows.position] = values
        return sample.units.summed(by_row)

    if not by_unit(first, 1.0) @ by_unit(second, 1.0):
        return 0.0
    if not (first.influence and second.influence):
        return np.nan
    one, other = by_unit(first, first.influence()), by_unit(second, second.influence())
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other)))


def _joint_margin(one: float, other: float, correlation: float) -> float:
    """From two estimates' distances to their own limits, by variance estimates recovery."""
    if np.inf in (one, other):
        return one + other
    return np.sqrt(np.maximum(one**2 + other**2 - 2 * correlation * one * other, 0.0))


def _difference(first: Floats, second: Floats, correlation: float) -> Floats:
    """Each has the least and greatest value of an estimate, and then its limits."""
    (least, most, low, high), (other_least, other_most, other_low, other_high) = first, second
    below = _joint_margin(least - low, other_high - other_most, correlation)
    above = _joint_margin(high - most, other_least - other_low, correlation)
    least, most = least - other_most, most - other_least
    if np.isnan([below, above, correlation]).any():
        below = above = np.nan
    return np.array([least, most, least - below, most + above])


def _contrast(sample: Observations, sides: list[DirectEstimate], scale: str) -> Floats:
    first, second = (np.array([side.least, side.value, side.low, side.high]) for side in sides)
    correlation = _correlation(sample, *sides)
    if scale != "ratio":
        return _difference(first, second, correlation)
    if first[0] < 0 or second[0] <= 0:
        return np.full(4, np.nan)
    return np.exp(_difference(np.log(first.clip(min=0)), np.log(second.clip(min=0)), correlation))


@np.errstate(all="ignore")
def direct_answer(
    sample: Observations, query: Query, discrete: bool = False, cause: int = 0
) -> DirectAnswer | None:
    """From the subjects that have the query's covariates. None where the data cannot tell.

    For an incidence, `sample` has all the causes, and `cause` is the index of one."""
    question, shift = query.question.on_clock(sample.shift), sample.shift
    sample = replace(sample.plain(), position=np.arange(len(sample.low)))
    subjects = query.sides(sample.levels)
    matches = [_matching(sample, subject) for subject in subjects]
    arms = [sample.take(rows) for rows in matches]
    for subject, arm in zip(subjects, arms, strict=True):
        if not arm.n or (subject.covariates and count_subjects(arm) < _FEWEST_SUBJECTS):
            return None
    if query.versus and (matches[0] == matches[1]).all():
        return None
    estimate = partial(from_survival_curve, discrete=discrete)
    if question.estimand.needs_all_causes:
        estimate = partial(from_all_causes, cause=cause)
    if not (sides := _in_one_window(estimate, arms, question)):
        return None
    first = sides[0]
    least, value, low, high = first.least, first.value, first.low, first.high
    if query.versus:
        least, value, low, high = _contrast(sample, sides, query.scale).tolist()
    if not np.isfinite(value):
        return None
    meaning = () if question.estimand.is_of_hazard else notes_on_meaning(sample)
    notes = dict.fromkeys([*meaning, *(side.note for side in sides)])
    start, end = first.window
    is_narrower = (start > question.given[0] and start != 0) or end < question.given[1]
    sizes = [round(of_first_rows(side.rows, side.rows.count).sum()) for side in sides]
    return DirectAnswer(
        " and ".join(dict.fromkeys(side.name for side in sides)),
        Answer(value, low, high).noting(*notes),
        sizes[0],
        (start + shift, end + shift) if is_narrower else None,
        (least, value) if least < value else None,
        sum(sizes[1:]),
    )
