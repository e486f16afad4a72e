"""A Cox model's coefficients within periods of the follow-up, as varying() would give them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats
from gofcore.fitting.cox.fitted_cox import FittedCox
from gofcore.fitting.cox.partial_likelihood import PartialLikelihood
from gofcore.fitting.cox.pieces import periods_of
from gofcore.fitting.newton import newton_search
from gofcore.models.coefficients import distinct_names


class PeriodCoefficients(NamedTuple):
    """`cuts` are on the user's clock. `value` and `error` are coefficients × periods."""

    names: Sequence[str]
    cuts: Floats
    events: Floats
    value: Floats
    error: Floats


def _last_events(likelihood: PartialLikelihood, cuts: Floats) -> Floats:
    """The last event time up to each cut, which parts the risk sets as the cut does."""
    times = np.unique(likelihood.rows.event_times)
    periods = periods_of(times, cuts, likelihood.sample.shift)
    return np.append(-np.inf, times)[np.searchsorted(periods, np.arange(len(cuts)), "right")]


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


@np.errstate(all="ignore")
def coefficients_by_period(
    whole: PartialLikelihood, names: Sequence[str], cuts: Floats
) -> PeriodCoefficients | None:
    """The fit in which the column of each of `names` has a coefficient for each of these periods,
    and the others stay as they are. None if a coefficient has no finite estimate."""
    changing = list(dict.fromkeys(int(whole.source[whole.place_of(name)]) for name in names))
    try:
        likelihood = whole.with_cuts(
            [tuple(cuts.tolist()) if at in changing else own for at, own in enumerate(whole.cuts)]
        )
    except InputError:  # above a limit of size
        return None
    places = np.array([np.flatnonzero(likelihood.source == at) for at in changing])
    if not likelihood.kept[places].all():
        return None
    if (search := newton_search(likelihood, np.zeros(len(likelihood.names)))).ending != "maximum":
        return None
    errors = np.sqrt(np.diag(FittedCox(likelihood, search.point).covariance()[0]))
    fitted, rows = (np.cumsum(likelihood.kept) - 1)[places], whole.rows
    period = periods_of(rows.event_times, cuts, whole.sample.shift)[rows.stop[rows.event] - 1]
    events = np.bincount(period, whole.sample.count[rows.event], len(cuts) + 1).astype(float)
    columns = distinct_names(whole.steady.coefficients, ())
    return PeriodCoefficients(
        [columns[at] for at in changing], cuts, events, search.point[fitted], errors[fitted]
    )
