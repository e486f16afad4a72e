"""A fit's numbers as pandas tables. Importing pandas is slow, so only these calls do it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gofcore.answers.question import Answer, Question
from gofcore.records import Floats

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


def covariance_frame(names: Sequence[str], covariance: Floats) -> pd.DataFrame:
    return pd.DataFrame(covariance, index=list(names), columns=list(names), copy=True)


def answer_frame(
    covariates: Mapping[str, Any], questions: Sequence[Question], answers: Sequence[Answer]
) -> pd.DataFrame:
    """`answers` run through the questions for each row of the covariates in turn."""
    subjects = len(answers) // max(len(questions), 1)
    asked = [np.nan if q.quantity == "mean" and q.at == np.inf else q.at for q in questions]
    rows = [
        (at, *a[:4], " ".join(a.notes)) for at, a in zip(asked * subjects, answers, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=_ANSWER_COLUMNS)
    for place, (name, values) in enumerate(covariates.items()):
        column = np.broadcast_to(values, subjects).repeat(len(questions))
        frame.insert(place, name + "'" * (name in _ANSWER_COLUMNS), column)
    return frame
