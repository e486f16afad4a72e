"""A Cox model's coefficients within periods of the follow-up, from rows split as by survSplit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints, Mask
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.cox.partial_likelihood import PartialLikelihood
from gofcore.fitting.newton import newton_search
from gofcore.models.model import COX, Model

_ON_CUT = 1e-9  # of the span of the event times: an event this near a cut is at the cut


class SplitRows(NamedTuple):
    """Each has the follow-up of the row `parent` within one `period`."""

    parent: Ints
    period: Ints
    entry: Floats
    exit: Floats
    event: Mask


def split_follow_up(entry: Floats, exit_: Floats, event: Mask, cuts: Floats) -> SplitRows:
    """At increasing `cuts`. A period includes its end.

    >>> rows = split_follow_up(np.zeros(2), np.array([2.0, 5.0]), np.ones(2, bool), np.array([2.0]))
    >>> rows.parent.tolist(), rows.entry.tolist(), rows.exit.tolist(), rows.event.tolist()
    ([0, 1, 1], [0.0, 0.0, 2.0], [2.0, 2.0, 5.0], [True, False, True])
    """
    last = np.searchsorted(cuts, exit_)
    first = np.minimum(np.searchsorted(cuts, entry, "right"), last)
    every = np.arange(len(cuts) + 1)
    parent, period = np.nonzero((first[:, None] <= every) & (every <= last[:, None]))
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    return SplitRows(
        parent,
        period,
        np.maximum(entry[parent], edges[period]),
        np.minimum(exit_[parent], edges[period + 1]),
        event[parent] & (period == last[parent]),
    )


class PeriodCoefficients(NamedTuple):
    """`cuts` are on the user's clock. `value` and `error` are coefficients × periods."""

    names: Sequence[str]
    cuts: Floats
    events: Floats
    value: Floats
    error: Floats


def _last_events(likelihood: PartialLikelihood, cuts: Floats) -> Floats:
    """The last event time up to each cut. It parts the risk sets as the cut does, and unlike the
    cut cannot differ from a row's time by rounding alone."""
    times = np.unique(likelihood.rows.event_times)
    ends = cuts - likelihood.sample.shift + _ON_CUT * np.ptp(times)
    return np.append(-np.inf, times)[np.searchsorted(times, ends, "right")]


def even_cuts(likelihood: PartialLikelihood, periods: int) -> Floats:
    """Round times that part the events about evenly. Ties may leave fewer periods."""
    rows, sample = likelihood.rows, likelihood.sample
    inner, times = np.arange(1, periods) / periods, rows.event_times + sample.shift
    exact = np.quantile(times, [0, *inner, 1], weights=rows.event_weight, method="inverted_cdf")
    cuts = []
    for before, cut, after in zip(exact, exact[1:], exact[2:], strict=False):
        tolerance = min(cut - before, after - cut) / 10
        roundings = (float(f"{cut:.{digits}g}") for digits in range(1, 13))
        cuts.append(next((each for each in roundings if abs(each - cut) <= tolerance), cut))
    ends, first = np.unique(_last_events(likelihood, np.array(cuts)), return_index=True)
    return np.array(cuts)[first[(ends > rows.entry.min()) & (ends < rows.event_times.max())]]


def _split_sample(likelihood: PartialLikelihood, split: SplitRows, columns: Floats) -> Observations:
    """The columns are the fit's own, as knots and centres must not move with the splitting."""
    sample, parent = likelihood.sample, split.parent
    names = [*(f"x{at}" for at in range(columns.shape[1])), "stratum", "known"]
    return replace(
        sample.take(parent),
        window_low=split.entry,
        low=split.exit,
        high=np.where(split.event, split.exit, np.inf),
        event=split.event,
        levels={name: [] for name in names},
        variables=np.column_stack(
            [columns, likelihood.rows.stratum[parent], likelihood.offset[parent]]
        ),
        provenance=replace(sample.provenance, resolution=None),
        recorded_time=None,
        dither=0.0,
        is_group=True,  # so that a column with nothing to estimate is left out, not refused
    )


def _covariance(fitted: FittedCox, whole: PartialLikelihood, parent: Ints) -> Floats:
    covariance = fitted.inverse_information
    if whole.units.is_dependent:  # a subject's rows count as one
        scores = np.column_stack(
            [np.bincount(parent, each).astype(float) for each in fitted.scores().T]
        )
        influence = whole.units.summed(scores) @ covariance
        influence *= whole.weight_unit / fitted.likelihood.weight_unit
        covariance = influence.T @ influence
    return fitted.likelihood.whitening @ covariance @ fitted.likelihood.whitening.T


@np.errstate(all="ignore")
def coefficients_by_period(
    whole: PartialLikelihood, names: Sequence[str], cuts: Floats
) -> PeriodCoefficients | None:
    """The fit in which each of `names` has a coefficient for each period, and the others keep one.
    None if one of them has no finite estimate."""
    rows, periods = whole.rows, len(cuts) + 1
    split = split_follow_up(rows.entry, rows.exit, rows.event, _last_events(whole, cuts))
    varying, columns = [whole.names.index(name) for name in names], whole.columns[split.parent]
    within = [columns[:, at] * (split.period == k) for at in varying for k in range(periods)]
    columns = np.column_stack([*within, np.delete(columns, varying, axis=1)])
    sample = _split_sample(whole, split, columns)
    formula = " + ".join([*list(sample.levels)[:-2], "strata(stratum)", "offset(known)"])
    likelihood = PartialLikelihood(
        Model(COX, formula=formula, options={"ties": whole.ties}), sample
    )
    if len(likelihood.names) < columns.shape[1]:
        return None
    if (search := newton_search(likelihood, np.zeros(columns.shape[1]))).ending != "maximum":
        return None
    errors = np.sqrt(np.diag(_covariance(FittedCox(likelihood, search.point), whole, split.parent)))
    value, error = (each[: len(within)].reshape(-1, periods) for each in (search.point, errors))
    events = np.bincount(split.period, sample.count * split.event, periods).astype(float)
    return PeriodCoefficients(names, cuts, events, value, error)
