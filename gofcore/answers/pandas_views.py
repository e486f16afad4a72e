"""A fit's numbers as pandas tables. Importing pandas is slow, so only these calls do it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gofcore.answers.question import Answer, Question
from gofcore.core.records import Floats
from gofcore.fitting.joint_tests import JointTest

_ANSWER_COLUMNS = ("at", "estimate", "low", "high", "extrapolated", "note")


def summary_frame(
    params: Mapping[str, float],
    coefficients: Mapping[str, float],
    errors: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
) -> pd.DataFrame:
    """A parameter that was held has neither an error nor an interval."""
    rows = {
        name: (value, errors.get(name, np.nan), *intervals.get(name, (np.nan, np.nan)))
        for name, value in {**params, **coefficients}.items()
    }
    frame = pd.DataFrame.from_dict(rows, "index", float, ["estimate", "error", "low", "high"])
    wald = 2 * ndtr(-np.abs(frame["estimate"] / frame["error"]))
    return frame.assign(p_value=wald.where(frame.index.isin(list(coefficients))))


def joint_test_frame(tests: Mapping[str, JointTest]) -> pd.DataFrame:
    frame = pd.DataFrame(list(tests.values()), list(tests), list(JointTest._fields))
    return frame.astype({"statistic": float, "df": int, "p_value": float})


def covariance_frame(names: Sequence[str], covariance: Floats) -> pd.DataFrame:
    return pd.DataFrame(covariance, index=list(names), columns=list(names), copy=True)


def labelled_frame(parts: Sequence[tuple[Mapping[str, Any], pd.DataFrame]]) -> pd.DataFrame:
    """The tables in turn, each after its labels. A covariate of such a name gets a prime."""
    frames = []
    for labels, table in parts:
        frames.append(table.rename(columns={name: f"{name}'" for name in labels}))
        for place, (name, label) in enumerate(labels.items()):
            frames[-1].insert(place, name, label)
    return pd.concat(frames, ignore_index=True)


def answer_frame(
    covariates: Mapping[str, Any],
    questions: Sequence[Sequence[Question]],
    answers: Sequence[Answer],
    warnings: Sequence[str],
    shows_windows: bool,
) -> pd.DataFrame:
    """`answers` run through each subject's `questions` in turn."""
    asked, rows = [question for own in questions for question in own], []
    for question, answer in zip(asked, answers, strict=True):
        at = np.nan if question.estimand.is_integral and question.at == np.inf else question.at
        rows.append((at, *answer[:4], " ".join(answer.warned(warnings).notes)))
    frame = pd.DataFrame(rows, columns=_ANSWER_COLUMNS)
    if shows_windows:
        frame.insert(0, "given_low", [question.given[0] for question in asked])
        frame.insert(1, "given_high", [question.given[1] for question in asked])
    taken = set(frame.columns)
    for place, (name, values) in enumerate(covariates.items()):
        column = np.broadcast_to(values, len(questions)).repeat([len(own) for own in questions])
        frame.insert(place, f"{name}'" if name in taken else name, column)
    return frame
