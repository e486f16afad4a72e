"""Covariates of new subjects, in the form in which a sample holds its own."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.records import Floats


def _level(name: str, value: Any, labels: list[str]) -> float:
    spellings = [str(value).strip()]
    if isinstance(value, int | float):
        spellings.append(f"{value:.15g}")
    for text in spellings:
        if text in labels:
            return labels.index(text)
    raise InputError(f"{name!r} has no level {value!r}. It has: {', '.join(labels)}.")


def variables_from(
    covariates: Any, levels: dict[str, list[str]], needed: Collection[str]
) -> tuple[Floats, bool]:
    """Rows × variables, and whether the values came as columns rather than one each."""
    given = {} if covariates is None else covariates
    if not isinstance(given, Mapping) and not hasattr(given, "keys"):
        raise InputError("Give covariates as a mapping of names to values, or as a data frame.")
    if missing := [name for name in levels if name in needed and name not in given]:
        raise InputError(f"Give a value for each covariate of the model: {', '.join(missing)}.")
    present = {name: np.asarray(given[name]) for name in levels if name in given}
    try:
        shape = np.broadcast_shapes(*(values.shape for values in present.values()))
    except ValueError:
        shape = (0, 0)
    if len(shape) > 1:
        raise InputError("Give each covariate one value, or one column; all of the same length.")
    variables = np.zeros((shape[0] if shape else 1, len(levels)))
    for column, (name, labels) in zip(variables.T, levels.items(), strict=True):
        if name not in needed:
            continue
        values = np.atleast_1d(present[name]).tolist()
        try:
            column[:] = [_level(name, v, labels) for v in values] if labels else values
        except (TypeError, ValueError) as error:
            if labels:
                raise
            raise InputError(f"The covariate {name!r} must be a number ({error}).") from None
    return variables, bool(shape)
