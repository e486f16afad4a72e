"""Each design's own nonparametric estimate of the cdf. The test never uses it; the figures do."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints
from gofcore.core.risk_sets import RiskSets, Spells, recorded_times, weight_below

_MOST_DISTINCT_ENDS = 3000  # beyond this, ends are merged to the 500 that a figure can show
_MERGED_ENDS = 500
_MOST_ITERATIONS, _TOLERANCE = 20_000, 1e-8  # the iteration is slow where masses tend to zero
_WORK_LIMIT = 3e8  # iterations × distinct rows: a few seconds, which is all that a figure is worth


@dataclass(frozen=True)
class CdfEstimate:
    """The cdf from each `time` on, given an event within `given`. Empty if there is none.

    With `since`, the data say only that each rise comes after that time and by its `time`. Without
    it, or where the two are equal, the rise is at `time`.
    """

    name: str
    time: Floats = field(default_factory=lambda: np.empty(0))
    cdf: Floats = field(default_factory=lambda: np.empty(0))
    given: tuple[float, float] = (-np.inf, np.inf)
    remark: str = ""
    since: Floats | None = None


def _none(name: str, reason: str) -> CdfEstimate:
    remark = (
        f"The {name} estimate does not exist or is not unique for these data: {reason}. The test "
        "does not use it, and stands without it."
    )
    return CdfEstimate(name, remark=remark)


def risk_sets(sample: Observations, case_weight: Floats) -> RiskSets:
    return RiskSets.of(Spells.of(sample), sample.event, case_weight)


def numbers_at_risk(sample: Observations, times: Floats) -> Floats:
    """Subjects, whatever their weights, that had entered and were known to be free of the event
    just before each time."""
    seen = sample.low >= sample.window_low
    entry, exit_, count = sample.window_low[seen], sample.low[seen], sample.count[seen]
    # At the very start, count those that enter there.
    after = np.where(times <= sample.window_low.min(), np.nextafter(times, np.inf), times)
    return weight_below(entry, count, after) - weight_below(exit_, count, times)


def kaplan_meier(sample: Observations) -> CdfEstimate:
    name, sets = "Kaplan–Meier", risk_sets(sample, sample.count)
    # Where nobody stays at risk, the estimate cannot join what comes before and after.
    breaks = np.flatnonzero((sets.remaining == 0) | (sets.events == sets.at_risk))
    breaks = breaks[breaks < len(sets.time) - 1] + 1
    if sample.weight is not None:
        sets = risk_sets(sample, sample.case_weight)
    time, events = sets.time, sets.events
    bounds = np.concatenate([[0], breaks, [len(time)]])
    held = np.add.reduceat(events, bounds[:-1])
    if held.max() < events.sum() / 2:
        return _none(name, "the risk set runs empty between the subjects' times of observation")
    part = slice(*bounds[held.argmax() :][:2])
    start = recorded_times(sample)[0][sets.last >= part.start].min()
    remark = ""
    if len(breaks):
        remark = (
            f"The risk set runs empty {len(breaks)} time(s), so the {name} estimate is not unique "
            "overall. It is shown for the unbroken stretch with the most events."
        )
    return CdfEstimate(name, time[part], sets.product_limit(part), (start, np.inf), remark)


def inspections(sample: Observations) -> tuple[Floats, Floats, Floats]:
    """The distinct times of inspection, the case weight at each, and the proportion with the
    event."""
    time, index = np.unique(np.where(sample.event, sample.high, sample.low), return_inverse=True)
    seen = np.bincount(index, sample.case_weight).astype(float)
    return time, seen, np.bincount(index, sample.case_weight * sample.event) / seen


def isotonic(sample: Observations) -> CdfEstimate:
    from scipy.optimize import isotonic_regression  # slow to import

    time, seen, proportion = inspections(sample)
    cdf = isotonic_regression(proportion, weights=seen).x
    return CdfEstimate("isotonic", time, cdf, since=np.append(-np.inf, time[:-1]))


def _nearest_covering(upper_ends: list[int]) -> list[int]:
    """For each point, the nearest earlier one whose window covers it, or else itself."""
    stack: list[int] = []
    found = []
    for point in range(len(upper_ends)):
        while stack and upper_ends[stack[-1]] < point:
            stack.pop()
        found.append(stack[-1] if stack else point)
        stack.append(point)
    return found


def windows_connect(sample: Observations) -> bool:
    """Whether each time leads to every other through a chain of windows, which is the condition
    for a unique Efron–Petrosian estimate. Links to nearest neighbours keep the graph O(n)."""
    time, index = np.unique(sample.low, return_inverse=True)
    last, points = len(time) - 1, np.arange(len(time))
    up, down = points.copy(), points.copy()
    np.maximum.at(up, index, np.searchsorted(time, sample.window_high, side="right") - 1)
    np.minimum.at(down, index, np.searchsorted(time, sample.window_low))
    from_below = np.array(_nearest_covering(up.tolist()))
    from_above = last - np.array(_nearest_covering((last - down[::-1]).tolist()))[::-1]
    links = np.concatenate([from_below, from_above]), np.tile(points, 2)
    graph = coo_array((np.ones(2 * len(time)), links), shape=(len(time),) * 2)
    return connected_components(graph, connection="strong")[0] == 1


class _Ranges:
    """Distinct runs of support points [first, stop), with the subjects that have each."""

    def __init__(self, first: Ints, stop: Ints, count: Floats, points: int) -> None:
        keys, index = np.unique(first * (points + 1) + stop, return_inverse=True)
        self.first, self.stop = np.divmod(keys, points + 1)
        self.count, self.size = np.bincount(index, count), points + 1

    def probability(self, cumulative: Floats) -> Floats:
        return np.maximum(cumulative[self.stop] - cumulative[self.first], 1e-14)

    def pull(self, cumulative: Floats) -> Floats:
        """At each point, Σ count / probability over the runs that hold it."""
        weight = self.count / self.probability(cumulative)
        opened, closed = (np.bincount(end, weight, self.size) for end in (self.first, self.stop))
        return np.maximum((opened - closed).cumsum()[:-1], 1e-14)


def self_consistent(sample: Observations, name: str) -> CdfEstimate:
    """Turnbull's estimate with truncation, which for exact times is Efron and Petrosian's."""
    ends = np.array([sample.low, sample.high, sample.window_low, sample.window_high])
    values = np.unique(ends[:2])
    if len(values) > _MOST_DISTINCT_ENDS:
        values = values[np.linspace(0, len(values) - 1, _MERGED_ENDS).astype(int)]
        ends = np.append(-np.inf, values)[np.searchsorted(values, ends, side="right")]
    values, index = np.unique(ends, return_inverse=True)
    low, high, window_low, window_high = 2 * index.reshape(ends.shape)
    # Atom 2k is the point values[k], and atom 2k + 1 the gap after it. Mass belongs only where
    # an opening is directly followed by a closing.
    first = low + (low < high)
    openings = np.unique(np.concatenate([first, window_high + 1]))
    closings = np.unique(np.concatenate([high, window_low - 1]))
    atoms = closings[np.diff(np.searchsorted(openings, closings, side="right"), prepend=0) > 0]
    if sample.exact.all():
        atoms = np.unique(high)
    seen, windows = (
        _Ranges(
            np.searchsorted(atoms, a),
            np.searchsorted(atoms, b, "right"),
            sample.case_weight,
            len(atoms),
        )
        for a, b in ((first, high), (window_low, window_high))
    )
    cumulative = np.linspace(0, 1, len(atoms) + 1)
    affordable = int(_WORK_LIMIT / (len(seen.count) + len(windows.count)))
    for _ in range(min(_MOST_ITERATIONS, affordable)):
        probability = np.diff(cumulative) * seen.pull(cumulative) / windows.pull(cumulative)
        previous, cumulative = cumulative, np.append(0.0, probability.cumsum() / probability.sum())
        if (change := np.abs(cumulative - previous).max()) < _TOLERANCE:
            break
    windowed = len(windows.count) > 1 and not sample.exact.all()
    if windowed and not _chain_holds(windows, cumulative):
        return _none(name, "the truncation windows do not tie all the times together")
    remark = "" if change < 1e-5 else f"The {name} iteration had not quite settled."
    time = values[np.minimum((atoms + 1) // 2, len(values) - 1)]
    since = values[openings[np.searchsorted(openings, atoms, "right") - 1] // 2]
    cdf = cumulative[1:]
    if time[-1] == np.inf:  # that mass lies after the last follow-up, up to which the cdf is flat
        time[-1], cdf[-1] = since[-1], cumulative[-2]
    kept = np.isfinite(time)
    kept[-1] &= len(time) == 1 or time[-1] > time[-2]
    given = sample.window_low.min(), sample.window_high.max()
    return CdfEstimate(name, time[kept], cdf[kept], given, remark, since[kept])


def _chain_holds(windows: _Ranges, cumulative: Floats) -> bool:
    """False if the windows fall into separate blocks, or the mass drains out of some."""
    upper_ends = np.maximum.accumulate(windows.stop)
    apart = (windows.first[1:] >= upper_ends[:-1]).any()
    return not apart and bool(windows.probability(cumulative).min() > 1e-4)


def nonparametric_estimate(sample: Observations) -> CdfEstimate:
    if sample.is_inspected_once:
        return isotonic(sample)
    if sample.is_followed_up:
        estimate = kaplan_meier(sample)
        return replace(estimate, name="empirical") if sample.is_complete else estimate
    if not sample.exact.all():
        return self_consistent(sample, "Turnbull")
    if not windows_connect(sample):
        return _none("Efron–Petrosian", "the truncation windows do not tie all the times together")
    return self_consistent(sample, "Efron–Petrosian")
