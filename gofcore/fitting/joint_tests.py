"""Chi-square tests that several effects are all 0. Formula: docs/method.md, "Tests of effects"."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gofcore.core.records import Floats
from gofcore.models.coefficients import Coefficient, distinct_names
from gofcore.models.formula.expansion import VARYING

_SINGULAR = 1e-12  # an eigenvalue of a correlation matrix that rounding alone can leave


class JointTest(NamedTuple):
    """It has no statistic if the covariance is singular, as with too few clusters."""

    statistic: float | None
    df: int
    p_value: float | None


def joint_test(values: Floats, covariance: Floats) -> JointTest:
    variances, df = np.diag(covariance), len(values)
    if not (np.isfinite(covariance).all() and (variances > 0).all()):
        return JointTest(None, df, None)
    errors = np.sqrt(variances)
    eigenvalues, axes = np.linalg.eigh(covariance / errors / errors[:, None])
    if eigenvalues[0] < _SINGULAR:
        return JointTest(None, df, None)
    statistic = float(np.sum((values / errors @ axes) ** 2 / eigenvalues))
    return JointTest(statistic, df, float(chdtrc(df, statistic)))


def is_by_period(coefficient: Coefficient) -> bool:
    """varying() cannot be crossed, so it is a whole term. With no formula, a term is a column's
    bare name, which may look like a call."""
    term = coefficient.term
    return term.startswith(f"{VARYING}(") and term not in coefficient.covariates


def places_by_term(coefficients: Sequence[Coefficient]) -> dict[str, list[int]]:
    """A term on a parameter is named as its coefficients are, as in shape(arm)."""
    places: dict[tuple[str | None, str], list[int]] = {}
    for place, each in enumerate(coefficients):
        places.setdefault((each.parameter, each.term), []).append(place)
    terms = [Coefficient(term, ((term, None),), (), parameter=on) for on, term in places]
    return dict(zip(distinct_names(terms, ()), places.values(), strict=True))
