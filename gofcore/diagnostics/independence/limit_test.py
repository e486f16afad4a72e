"""The score test of the truncation limits as further covariates of a free hazard.

Formula: docs/method.md, "Independence of the truncation".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gofcore.core.observations import Observations, RowEnds, redundant_columns
from gofcore.core.records import Floats, Ints
from gofcore.core.ties import ranked_times
from gofcore.core.units import Units
from gofcore.diagnostics.independence.free_hazard import RIDGE, FreeHazard, HazardTerms, ranked_rows
from gofcore.fitting.cox.follow_up import FollowUp
from gofcore.fitting.cox.running_sums import RiskSums

_FEWEST_EVENTS = 10  # and clusters; with fewer, a sandwich says nothing
# As proportions of the events, crowded towards the ends, where the risk sets change fastest. Eight
# follow the mean limit of those at risk, which is all that they must do.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
_EVENTS_PER_EFFECT = 10  # the usual rule for a regression on a hazard
_ALWAYS_ALLOWED = 5  # columns, which the ridge tames however few the events are
_MOST_CHANGING = 12  # columns whose effects each change with time; the cost grows with the square
_EXPLAINED = 0.99  # proportion of a limit's variance, above which the terms leave nothing to test
_ALIKE = 0.95  # correlation of two limits' ranks, above which they move as one
_LEAST_INFORMATION = 1e-12  # for each unit; below it the windows do not overlap, but for rounding
_MOST_STEPS, _SHORT_STEP, _LONGEST_STEP = 20, 1e-6, 2.0
_SMALLEST_P = 1e-300  # a p-value is never 0


class NotCheckable(Exception):
    """Its text says why."""


class LimitTest(NamedTuple):
    """`z` is by limit, and positive where longer times go with higher limits."""

    p_value: float
    statistic: float
    z: dict[str, float]


def most_columns(n_events: float) -> float:
    """Beyond so many, a free hazard is fitted too closely for its score test to hold its level."""
    return max(n_events / _EVENTS_PER_EFFECT, _ALWAYS_ALLOWED)


def _mid_ranks(values: Floats, case_weight: Floats) -> Floats:
    """From −1 to 1."""
    rank = ranked_times(values)[1]
    tied = np.bincount(rank, case_weight)
    return ((2 * tied.cumsum() - tied) / tied.sum() - 1)[rank]


def _standardised(columns: Floats, case_weight: Floats) -> Floats:
    """Uncorrelated, with unit variance, and less those that add nothing."""
    columns = columns[:, ~redundant_columns(columns)]
    proportion = case_weight / case_weight.sum()
    centred = columns - proportion @ columns
    return centred @ np.linalg.inv(np.linalg.qr(centred * np.sqrt(proportion)[:, None], mode="r"))


def _explained(values: Floats, standard: Floats, case_weight: Floats) -> tuple[Floats, float]:
    """The least-squares fit on standardised columns, and its proportion of the variance."""
    proportion = case_weight / case_weight.sum()
    centred = values - proportion @ values
    slopes = (proportion * centred) @ standard
    return standard @ slopes, float(slopes @ slopes / (proportion @ centred**2))


def _with_bends(terms: Floats, ranks: Floats, case_weight: Floats) -> tuple[Floats, int]:
    """Standardised columns, and how many come first as the ones that matter most.

    An effect on another scale than the hazard's is curved on this one. It can pass for an effect of
    the limit only along the combination of the terms that predicts the limit, so that gets a cubic.
    """
    index = np.column_stack([_explained(each, terms, case_weight)[0] for each in ranks.T])
    index_ranks = np.column_stack([_mid_ranks(each.round(9), case_weight) for each in index.T])
    leading = _standardised(np.hstack([index, index_ranks**2, index_ranks**3]), case_weight)
    return _standardised(np.hstack([leading, terms]), case_weight), leading.shape[1]


def _effects(columns: Floats, leading: int, ranks: Floats, n_events: float) -> HazardTerms:
    """The baseline at each node, the columns' effects, their changes in time, and the limits'."""
    count, spare = columns.shape[1], n_events / _EVENTS_PER_EFFECT
    all_change = count <= _MOST_CHANGING and 3 * count <= spare
    changing = count if all_change else min(leading, int(spare / 3))
    time, flat = 2 * _NODES - 1, np.ones(len(_NODES))
    effects = [(0, spline) for spline in np.eye(len(_NODES))]
    effects += [(1 + at, flat) for at in range(count)]
    effects += [(1 + at, shape) for at in range(changing) for shape in (time, time**2)]
    effects += [(1 + count + at, flat) for at in range(ranks.shape[1])]
    column_of, shapes = map(np.array, zip(*effects, strict=True))
    return HazardTerms(np.column_stack([np.ones(len(ranks)), columns, ranks]), column_of, shapes.T)


def _linear_splines(events: Floats) -> Floats:
    """Nodes × cells, linear in the proportion of the events so far."""
    proportion = (events.cumsum() - events / 2) / events.sum()
    return np.array([np.interp(proportion, _NODES, spline) for spline in np.eye(len(_NODES))])


def _testable(limits: dict[str, Floats], terms: Floats, case_weight: Floats) -> dict[str, Floats]:
    """The ranks of the limits that vary apart from the terms, and from each other."""
    found: dict[str, Floats] = {}
    for name, limit in limits.items():
        ranks = _mid_ranks(limit, case_weight)
        if not np.ptp(ranks):
            continue
        columns = _with_bends(terms, ranks[:, None], case_weight)[0]
        forms = [ranks, limit] if np.isfinite(limit).all() else [ranks]
        if any(_explained(form, columns, case_weight)[1] > _EXPLAINED for form in forms):
            continue
        others = _standardised(np.reshape([*found.values()], (-1, len(case_weight))).T, case_weight)
        if _explained(ranks, others, case_weight)[1] <= _ALIKE**2:
            found[name] = ranks
    if not found:
        why = "is all but fixed by the model's terms" if terms.size else "hardly varies"
        raise NotCheckable(f"the limit {why}")
    return found


def _sandwich(scores: Floats, fitted: Floats, units: Units) -> Floats:
    """Fitting shrinks each unit's square. Its leverage among the `fitted` scores overstates that,
    as it grows with the unit's own residual, so only the root of the usual factor is taken."""
    independent, nuisance = units.summed(scores), units.summed(fitted)
    products = nuisance.T @ nuisance + np.eye(nuisance.shape[1])  # keeps each leverage below 1
    leverage = np.vecdot(nuisance @ np.linalg.inv(products), nuisance) / units.counts
    return (independent.T / np.sqrt(1 - leverage)) @ independent


def _relative(units: Units) -> Units:
    """With sampling weights as multiples of their mean."""
    return replace(
        units, case_weight=units.case_weight / (units.case_weight.sum() / _subjects(units).sum())
    )


def _subjects(units: Units) -> Floats:
    return units.case_weight if units.subjects is None else units.subjects


def _require_events(n_events: float, units: Units) -> None:
    if min(n_events, units.n) < _FEWEST_EVENTS:
        few = "clusters" if n_events >= _FEWEST_EVENTS else "events inside the windows"
        raise NotCheckable(f"there are fewer than {_FEWEST_EVENTS} {few}")


def _score_test(names: list[str], total: Floats, covariance: Floats, units: Units) -> LimitTest:
    """A positive `total` says that longer times go with higher limits."""
    if not np.isfinite(covariance).all():
        raise NotCheckable("its hazard could not be fitted")
    if np.linalg.eigvalsh(covariance)[0] < _LEAST_INFORMATION * len(units.counts):
        raise NotCheckable("too few rows with different limits are at risk together")
    statistic = float(total @ np.linalg.solve(covariance, total))
    z = total / np.sqrt(covariance.diagonal())
    p_value = max(float(chdtrc(len(total), statistic)), _SMALLEST_P)
    return LimitTest(p_value, statistic, dict(zip(names, z.tolist(), strict=True)))


def limit_test(ends: RowEnds, limits: dict[str, Floats], terms: Floats, units: Units) -> LimitTest:
    """`limits` are those that vary, as "lower" and "upper". `terms` are rows × columns."""
    # An upper limit is a late entry, if time runs backwards.
    backwards, units = "lower" not in limits, _relative(units)
    rows, kept = ranked_rows(ends, units.case_weight, backwards=backwards)
    units = units.take(np.flatnonzero(kept))
    case_weight, n_events = units.case_weight, _subjects(units)[rows.stop <= len(rows.events)].sum()
    _require_events(n_events, units)
    terms = _standardised(terms[kept], case_weight)
    if terms.shape[1] > most_columns(n_events):
        raise NotCheckable(f"the model has over one term for every {_EVENTS_PER_EFFECT} events")
    tested = _testable({name: limit[kept] for name, limit in limits.items()}, terms, case_weight)
    ranks = np.column_stack([*tested.values()])
    effects = _effects(*_with_bends(terms, ranks, case_weight), ranks, n_events)
    nuisance = effects.first(len(effects.column_of) - len(tested))
    hazard = FreeHazard(rows, case_weight, _linear_splines(rows.events), nuisance)
    scores, fitted = hazard.efficient_scores(effects)
    total = case_weight @ scores if backwards else -case_weight @ scores
    return _score_test([*tested], total, _sandwich(scores, fitted, units), units)


def _fitted_sums(rows: FollowUp, terms: Floats) -> RiskSums:
    """At the maximum of the partial likelihood with a ridge. `terms` are columns × rows."""
    coefficients, ridge = np.zeros(len(terms)), RIDGE * np.eye(len(terms))
    for _ in range(_MOST_STEPS):
        sums = RiskSums(rows, coefficients @ terms)
        gradient = terms @ (rows.case_weight * sums.martingale) - RIDGE * coefficients
        step = np.linalg.solve(sums.covariance(terms).matrix + ridge, gradient)
        if (length := np.abs(step).max(initial=0.0)) < _SHORT_STEP:
            break
        coefficients += step * min(1.0, _LONGEST_STEP / length)
    return sums


def entry_test_in_strata(
    sample: Observations, entry: Floats, terms: Floats, stratum: Ints
) -> LimitTest:
    """For rows with risk sets, in strata that are too small for effects of their own. Each stratum
    has a baseline of its own. The score for the entry's rank is projected off the terms."""
    units = _relative(sample.units)
    _require_events(sample.n_events, units)
    case_weight, terms = units.case_weight, _standardised(terms, units.case_weight)
    ranks = _testable({"lower": entry}, terms, case_weight)["lower"][:, None]
    rows = FollowUp.of(sample, case_weight, stratum, "efron")
    terms = _with_bends(terms, ranks, case_weight)[0]
    count, columns = terms.shape[1], np.vstack([terms.T, ranks.T])
    sums = _fitted_sums(rows, terms.T)
    information = sums.covariance(columns).matrix
    of_terms = information[:count, :count] + RIDGE * np.eye(count)
    slopes = np.linalg.solve(of_terms, information[:count, count:])
    off_terms = np.vstack([-slopes, np.eye(ranks.shape[1])])
    scores = sums.score_residuals(columns).T @ off_terms
    if units.is_dependent:
        independent = units.summed(scores)
        covariance = independent.T @ independent
    else:
        events = rows.event_weight.sum()
        freedom = events / max(events - count, 1)  # as for a Cox model's checks
        covariance = freedom * off_terms.T @ information @ off_terms
    return _score_test(["lower"], -rows.case_weight @ scores, covariance, units)
