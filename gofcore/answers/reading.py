"""What is read from one curve, and the contrast of two such readings.

Formula: docs/method.md, "Averages and contrasts".
"""

from typing import NamedTuple

import numpy as np

from gofcore.answers.extrapolation import CurvePoint
from gofcore.answers.question import Answer, Question
from gofcore.core.records import Floats

NO_INTERVAL = "The estimate has no standard error here, and so there is no interval."


class Reading(NamedTuple):
    """An answer, and the point of the curve where it was read, if it has one.

    For a contrast it has a `spread`, as `fitting.curves` defines it, in place of an interval. A
    value that can only move in steps has their size as its `grain`."""

    answer: Answer
    point: CurvePoint | None = None
    spread: Floats = np.full(1, np.nan)
    grain: float = 0.0


def _why_no_contrast(first: float, second: float, scale: str) -> str:
    if np.isinf(first) and np.isinf(second):
        return f"Both sides are infinite, so they have no {scale}."
    if scale == "ratio" and (second == 0 or first < 0 or second < 0):
        return (
            f"A ratio needs positive values, and these are {first:g} and {second:g}. Ask for the "
            "difference."
        )
    return ""


def contrast(first: Reading, second: Reading, question: Question, scale: str, z: float) -> Answer:
    """By the delta method. The sides share their parameters, so their spreads are subtracted."""
    values = np.array([first.answer.estimate, second.answer.estimate])
    notes = tuple(dict.fromkeys(first.answer.notes + second.answer.notes))
    is_extrapolated = first.answer.extrapolated or second.answer.extrapolated
    blank = Answer(np.nan, np.nan, np.nan, is_extrapolated, notes)
    if np.isnan(values).any():
        return blank
    if reason := _why_no_contrast(values[0], values[1], scale):
        return blank.noting(reason)
    is_ratio = scale == "ratio"
    slopes = 1 / values if is_ratio else np.ones(2)
    spread = slopes[0] * first.spread - slopes[1] * second.spread
    # A step either way is within the interval, however small the spread.
    of_steps = slopes * [first.grain, second.grain] / 2
    half_width = z * np.linalg.norm(np.append(spread, of_steps))
    estimate = float(values[0] / values[1] if is_ratio else values[0] - values[1])
    if not (np.isfinite(values).all() and np.isfinite(half_width)):
        return blank._replace(estimate=estimate).noting(NO_INTERVAL)
    moves = np.array([-half_width, half_width])
    limits = estimate * np.exp(moves) if is_ratio else estimate + moves
    if question.estimand.is_probability and not is_ratio:
        limits = limits.clip(-1.0, 1.0)
    return blank._replace(estimate=estimate, low=float(limits[0]), high=float(limits[1]))
