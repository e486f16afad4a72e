"""New samples from the fitted model, observed as the design would have observed them.

What a row does not show of its own design, such as the censoring time of a subject who had the
event, is drawn from the other rows, and never depends on the new time.
Formula: docs/method.md, "Refits".
"""

from functools import cached_property

import numpy as np

from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.risk_sets import RiskSets, Spells
from gofcore.core.ties import TOLERANCE, merged_ties, spread_of
from gofcore.gram.possible_rows import shared_edges
from gofcore.models.contract.axis import PROBABILITY, log_probability
from gofcore.models.contract.fitted_model import RowDistributions

_MOST_VISITS = 100  # bounds the walk to a time far in the tail, which then stays censored
_MOST_EDGES = 1_000_000  # bounds the memory for cells that no row is in
_LEAST_PROBABILITY = 0.01  # caps the weight of an interval that was seen against the odds


class _WatchLimits:
    """Each subject's limit of observation: its own if it was reached, or else one beyond what it
    showed, from the reverse Kaplan–Meier estimate."""

    def __init__(self, shown: Floats, reached: Mask, start: Floats) -> None:
        # Follow-up may end at an age or after a length of time: take whichever varies less.
        from_start = reached.sum() > 1 and np.std((shown - start)[reached]) < np.std(shown[reached])
        self.start, self.shown, self.reached = start if from_start else 0.0, shown, reached
        length = merged_ties(shown - self.start)
        everyone = np.ones(len(length))
        sets = RiskSets.of(Spells.between(-np.inf * everyone, length, reached), reached, everyone)
        times, self.ended = sets.time[sets.events > 0], sets.product_limit(sets.events > 0)
        self.times = np.append(times, np.inf)
        self.passed = np.append(0.0, self.ended)[np.searchsorted(times, sets.time[sets.last])]

    def draw(self, rng: np.random.Generator, samples: int) -> Floats:
        if not self.reached.any():
            return np.full((samples, len(self.shown)), np.inf)
        uniform = self.passed + (1 - self.passed) * rng.random((samples, len(self.shown)))
        drawn = self.start + self.times[np.searchsorted(self.ended, uniform)]
        return np.where(self.reached, self.shown, drawn)


class _VisitGaps:
    """From a visit to the next, by the intervals that begin near it. A long interval is the
    likelier to hold an event and so to be seen, which `weight` undoes."""

    def __init__(self, begins: Floats, gaps: Floats, weight: Floats) -> None:
        begins = merged_ties(begins)
        order = np.argsort(begins, kind="stable")
        self.begins, self.gaps = begins[order], gaps[order]
        self.total = np.append(0.0, weight[order].cumsum())
        self.neighbours = 2 + int(len(order) ** 0.5)

    def walk(self, rng: np.random.Generator, visit: Floats, time: Floats) -> tuple[Floats, Floats]:
        """The visits on either side of each time, going on from `visit`."""
        before, after = visit.copy(), np.full(len(visit), np.inf)
        going = np.arange(len(visit) if len(self.gaps) else 0)
        tolerance = TOLERANCE * spread_of(self.begins[np.isfinite(self.begins)])
        for _ in range(_MOST_VISITS):
            if not len(going):
                break
            # Donors are the intervals that begin at this visit, and `neighbours` on either side.
            left = np.searchsorted(self.begins, before[going] - tolerance)
            right = np.searchsorted(self.begins, before[going] + tolerance, "right")
            spare = np.maximum(self.neighbours - (right - left) // 2, 0)
            low = self.total[np.maximum(left - spare, 0)]
            high = self.total[np.minimum(right + spare, len(self.gaps))]
            donor = np.searchsorted(self.total[1:-1], low + (high - low) * rng.random(len(going)))
            following = before[going] + self.gaps[donor]
            passed = following >= time[going]
            after[going[passed]], before[going[~passed]] = following[passed], following[~passed]
            going = going[~passed]
        return before, after


def _with_unseen_units(edges: Floats, widths: Floats) -> Floats:
    """If all cells have one width, so have those that happen to be empty."""
    unit = float(np.median(widths))
    steps = (edges - edges[0]) / unit
    if np.ptp(widths) > 1e-6 * unit or np.abs(steps - steps.round()).max() > 1e-3:
        return edges
    if 3 * steps[-1] > _MOST_EDGES:
        return edges
    span = round(steps[-1]) + 10
    lattice = edges[0] + unit * np.arange(-span, 2 * span)
    lattice[span + steps.round().astype(int)] = edges
    return lattice


class Redrawer:
    """A row with a count is that many subjects; `parents` gives each subject's row."""

    def __init__(self, fitted: RowDistributions) -> None:
        sample = fitted.sample
        self.fitted = fitted
        self.parents: Ints = np.repeat(np.arange(len(sample.count)), sample.count.astype(int))
        self.seen = seen = RowEnds.of(sample).take(self.parents)
        self.at = fitted.positions().take(self.parents)
        self.exact = seen.low == seen.high
        origin = np.maximum(seen.window_low, fitted.support[0])
        self.open_below = ~self.exact & (seen.low <= origin)
        self.open_above = ~self.exact & (seen.high >= seen.window_high)
        self.closed = ~(self.exact | self.open_below | self.open_above)
        self.has_start = bool(np.isfinite(origin).all())
        self.start = np.where(self.has_start, origin, 0.0)

    @cached_property
    def edges(self) -> Floats | None:
        """Those of the cells in which all events are recorded, if there are such."""
        if self.exact.any() or not self.closed.any():
            return None
        sample, seen = self.fitted.sample, self.seen
        edges = shared_edges(sample, np.unique(self.parents[~self.open_above]))
        if edges is None:
            return None
        filled = _with_unseen_units(edges, (seen.high - seen.low)[self.closed])
        if filled is not edges:
            return filled
        # A readout at which nothing had failed shows only in the survivors.
        later = seen.low[self.open_above]
        return np.union1d(edges, later[later > edges[-1]])

    @cached_property
    def limits(self) -> tuple[_WatchLimits, _WatchLimits]:
        """Of follow-up, and with the sign turned, of detection."""
        low, high = self.seen[:2]
        return (
            _WatchLimits(np.where(self.open_above, low, high), self.open_above, self.start),
            _WatchLimits(-np.where(self.open_below, high, low), self.open_below, 0 * self.start),
        )

    def _backwards(self, since: Floats) -> Floats:
        """A clock that runs backwards, and never quite reaches the start if there is one."""
        return -np.log(np.maximum(since, 0.0)) if self.has_start else -since

    @cached_property
    def gaps(self) -> tuple[_VisitGaps, _VisitGaps]:
        """Forwards and backwards, in time since the start."""
        at, low, high = self.at, self.seen.low - self.start, self.seen.high - self.start
        probability = np.exp(
            log_probability(at.low, at.high) - log_probability(at.window_low, at.window_high)
        )
        weight = 1 / np.fmax(probability, _LEAST_PROBABILITY)

        def onwards(begins: Floats, ends: Floats, lacks_one: Mask) -> _VisitGaps:
            rows = ~self.exact & ~lacks_one
            return _VisitGaps(
                begins[rows], np.where(self.closed, ends - begins, np.inf)[rows], weight[rows]
            )

        back = self._backwards(high), self._backwards(low)
        return onwards(low, high, self.open_below), onwards(*back, self.open_above)

    def _by_limits(self, time: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Each time as it would be recorded between its subject's limits: exactly, or by cell."""
        end = self.limits[0].draw(rng, len(time))
        if self.edges is None:
            least = np.minimum(-self.limits[1].draw(rng, len(time)), end)
            low, high = np.where(time <= least, -np.inf, time), np.maximum(time, least)
        else:
            cell, padded = np.searchsorted(self.edges, time), np.r_[-np.inf, self.edges, np.inf]
            low, high = padded[cell], np.minimum(padded[cell + 1], end)
        return np.where(time > end, end, low), np.where(time > end, np.inf, high)

    def _by_visits(self, time: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A time in the subject's own interval keeps it. Any other is met by further visits."""
        low, high = (np.tile(ends, (len(time), 1)) for ends in self.seen[:2])
        later, earlier = (time > high) & ~self.exact, (time <= low) & ~self.exact
        (forwards, backwards), start = self.gaps, np.broadcast_to(self.start, time.shape)
        since = time - start
        low[later], high[later] = start[later] + forwards.walk(
            rng, (high - start)[later], since[later]
        )
        visit, target = (self._backwards(each[earlier]) for each in (low - start, since))
        found = -np.array(backwards.walk(rng, visit, target))
        high[earlier], low[earlier] = start[earlier] + (np.exp(found) if self.has_start else found)
        return low, high

    def draw(self, rng: np.random.Generator, samples: int) -> RowEnds:
        """Samples × subjects."""
        seen, size = self.seen, len(self.parents)
        uniform = rng.random((samples, size))
        position = PROBABILITY.between(self.at.window_low, self.at.window_high, uniform)
        time = self.fitted.times(position.ravel(), np.tile(self.parents, samples)).reshape(-1, size)
        time = np.clip(time, seen.window_low, seen.window_high)
        if self.edges is not None or (self.exact.any() and not self.closed.any()):
            low, high = self._by_limits(time, rng)
        else:
            low, high = self._by_visits(time, rng)
            if self.exact.any():
                watched = self._by_limits(time, rng)
                low, high = np.where(self.exact, watched, (low, high))
        windows = (np.broadcast_to(ends, time.shape) for ends in seen[2:])
        return RowEnds(
            np.maximum(low, seen.window_low), np.minimum(high, seen.window_high), *windows
        )
