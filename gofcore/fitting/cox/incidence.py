"""Each cause's incidence under Cox fits of all causes, in the product-limit form.

Formula: docs/method.md, "Competing causes".
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofcore.core.records import Floats
from gofcore.fitting.cox.baseline import CoxCurves
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.cox.follow_up import TieSteps
from gofcore.fitting.cox.mean_curve import StratumSubjects, subjects_by_strata
from gofcore.fitting.cox.running_sums import RiskSums
from gofcore.fitting.cox.spread import CoxSpread
from gofcore.fitting.curves import Incidences, joint_spread

_ALL = 1 - 1e-9  # a step in which so many have an event leaves no one


def _with_breslows_jumps(fitted: FittedCox) -> CoxSpread:
    """Events over the risk set's sum are chances, whatever the rule for ties. Efron's jumps are
    larger, as they are meant for exp(−H)."""
    rows, likelihood = fitted.sums.rows, fitted.likelihood
    if not rows.steps.gone.any():
        return CoxSpread(fitted, fitted.sums)
    untied = replace(rows, steps=TieSteps.of(np.ones(rows.n_event_times), rows.event_weight))
    log_ratios = likelihood.columns @ fitted.unconstrained + likelihood.offset
    return CoxSpread(fitted, RiskSums(untied, log_ratios))


def _product_limit(hazards: Floats) -> tuple[Floats, Floats, Floats]:
    """From causes × subjects × steps. Gives each incidence, and its derivative by a step's hazard:
    what that of its own cause gains, and what that of any cause loses. Hazards that sum to over 1
    are scaled down to it."""
    of_any = hazards.sum(axis=0)
    is_last, free = of_any > _ALL, np.cumprod((1 - of_any).clip(min=0.0), axis=1)
    gain = np.hstack([np.ones((len(free), 1)), free[:, :-1]]) / of_any.clip(min=1.0)
    rises = gain * hazards
    from_here_on = np.cumsum(rises[..., ::-1], axis=-1)[..., ::-1]
    loss = np.where(is_last, rises / of_any, (from_here_on - rises) / (1 - of_any))
    return rises.sum(axis=-1), gain, loss


class _Totals:
    """Each cause's incidence, and for each fit its derivatives: causes × jumps or coefficients."""

    def __init__(self, spreads: Sequence[CoxSpread]) -> None:
        self.spreads, causes = spreads, len(spreads)
        self.chances = np.zeros(causes)
        self.by_jump = [np.zeros((causes, len(each.sums.hazard))) for each in spreads]
        self.by_coefficient = [np.zeros((causes, each.fitted.n_free)) for each in spreads]

    def add(self, subjects: Sequence[StratumSubjects], start: float, stop: float) -> None:
        indices, periods, times = [], [], []
        for baseline in (each.baseline for each in subjects):
            edges = baseline.snapped(np.array([start, stop]))
            steps = np.arange(*np.searchsorted(baseline.times, edges, "right"))
            indices.append(baseline.time_indices.start + steps)
            periods.append(baseline.periods[steps])
            times.append(baseline.times[steps])
        if not len(every_time := np.unique(np.concatenate(times))):
            return
        places = [np.searchsorted(every_time, own) for own in times]
        jumps = [each.sums.hazard[at] for each, at in zip(self.spreads, indices, strict=True)]
        for rows in subjects[0].chunks(len(subjects) * len(every_time)):
            weight = subjects[0].weight[rows]
            risks = [own.risks[rows][:, at] for own, at in zip(subjects, periods, strict=True)]
            hazards = np.zeros((len(subjects), len(weight), len(every_time)))
            for cause, place in enumerate(places):
                hazards[cause][:, place] = risks[cause] * jumps[cause]
            chances, gain, loss = _product_limit(hazards)
            self.chances += chances @ weight
            for cause, (own, place) in enumerate(zip(subjects, places, strict=True)):
                by_jump = -loss[..., place]
                by_jump[cause] += gain[:, place]
                by_jump *= weight[:, None] * risks[cause]
                self.by_jump[cause][:, indices[cause]] += by_jump.sum(axis=1)
                in_period = periods[cause][:, None] == np.arange(own.risks.shape[1])
                by_log_risk = by_jump @ (jumps[cause][:, None] * in_period)
                by_term = by_log_risk @ own.baseline.acts * own.columns[rows]
                self.by_coefficient[cause] += by_term.sum(axis=1)


def cox_incidences(
    causes: Sequence[CoxCurves], variables: Floats, weight: Floats, start: float, stop: float
) -> Incidences:
    totals = _Totals([_with_breslows_jumps(each.fitted) for each in causes])
    for subjects in subjects_by_strata(causes, variables, weight):
        totals.add(subjects, start, stop)
    by_fit = zip(totals.spreads, totals.by_jump, totals.by_coefficient, strict=True)
    spreads = [np.column_stack(list(map(*each))) for each in by_fit]
    samples = [each.fitted.sample for each in causes]
    return Incidences(totals.chances, joint_spread(samples, spreads).T)
