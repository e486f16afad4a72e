"""The log-rank test of a Cox model's one factor. Formula: docs/method.md, "Tests of effects"."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.core.records import Floats
from gofcore.fitting.cox.follow_up import TieSteps
from gofcore.fitting.cox.partial_likelihood import PartialLikelihood
from gofcore.fitting.cox.running_sums import RiskSums
from gofcore.fitting.joint_tests import is_by_period, joint_test
from gofcore.models.coefficients import Coefficient

_NEGLIGIBLE = 1e-12  # of the variance of untied events


class LogRank(NamedTuple):
    """A test that the levels of `term` have one hazard. `name` says which test it is."""

    name: str
    term: str
    statistic: float
    df: int
    p_value: float


def is_one_steady_term(coefficients: Sequence[Coefficient]) -> bool:
    if len({each.term for each in coefficients}) != 1:
        return False
    return len(coefficients[0].covariates) == 1 and not is_by_period(coefficients[0])


def _hypergeometric(likelihood: PartialLikelihood) -> tuple[Floats, Floats]:
    """Observed less expected events, and their covariance given each time's margins."""
    rows, columns, no_effect = likelihood.rows, likelihood.whitened, 0 * likelihood.offset
    events, one_step = rows.event_weight, np.ones(rows.n_event_times)
    sums = RiskSums(replace(rows, steps=TieSteps.of(one_step, events)), no_effect)
    at_risk = sums.total
    # Tied events are drawn without replacement. RiskSums divides by this weight, so it is never 0.
    finite_population = np.maximum((at_risk - events) / np.maximum(at_risk - 1, 1), _NEGLIGIBLE**2)
    steps = TieSteps.of(one_step, events * finite_population)
    covariance = RiskSums(replace(rows, steps=steps), no_effect).covariance(columns).matrix
    return columns @ (rows.case_weight * sums.martingale), covariance


def _robust(likelihood: PartialLikelihood) -> tuple[Floats, Floats]:
    """The score at no effect, under the model's rule for ties, and its sandwich covariance."""
    sums = likelihood.sums_at(np.zeros(len(likelihood.names)))
    scores = sums.score_residuals(likelihood.whitened)
    independent = likelihood.units.summed(scores.T)
    return scores @ likelihood.units.case_weight, independent.T @ independent


def log_rank_test(likelihood: PartialLikelihood) -> LogRank | None:
    """For a likelihood of one steady term. None unless that gives each of its values a hazard of
    its own, as a factor does, and the events could have fallen otherwise."""
    columns = likelihood.columns[likelihood.rows.is_compared]
    if likelihood.predictor.offset or len(np.unique(columns, axis=0)) != columns.shape[1] + 1:
        return None
    is_robust = likelihood.units.is_dependent
    score, covariance = _robust(likelihood) if is_robust else _hypergeometric(likelihood)
    least_variance = _NEGLIGIBLE * np.trace(-likelihood.derivatives(0 * score).hessian)
    statistic, df, p_value = joint_test(score, covariance)
    if statistic is None or p_value is None or np.trace(covariance) < least_variance:
        return None
    name = "robust score test" if is_robust else "log-rank test"
    if likelihood.rows.stratum.any():
        name = f"stratified {name}"
    return LogRank(name, likelihood.coefficients[0].term, statistic, df, p_value)
