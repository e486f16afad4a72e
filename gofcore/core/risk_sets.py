"""Who is at risk at each time: for Cox models, product-limit estimates and competing causes.

Formula: docs/method.md, "Ties and risk sets".
"""

from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.ties import ranked_times

# Where a recorded value stands in its unit, as the fraction of the unit that lies before it.
FRACTION_BEFORE = {"nearest": 0.5, "down": 0.0, "up": 1.0, "difference": 0.0}


def weight_below(values: Floats, case_weight: Floats, limits: Floats) -> Floats:
    order = np.argsort(values)
    return np.append(0.0, case_weight[order].cumsum())[np.searchsorted(values[order], limits)]


def recorded_times(sample: Observations) -> tuple[Floats, Floats]:
    """Entries and exits, with what reading did to rounded times undone: they are ties here."""
    if not (unit := sample.resolution):
        return sample.window_low, sample.low
    before = FRACTION_BEFORE[sample.rounding] * unit
    to_middle = unit / 2 - before
    if sample.window_edges == "middle":
        entry = sample.window_low - to_middle
    elif sample.window_edges == "whole":  # the user's word that the unit of entry is at risk too
        entry = sample.window_low + before - unit / 2
    else:
        entry = sample.window_low + before
    if sample.recorded_time is not None:
        return entry, sample.recorded_time
    # A sample of release 0.3.0 or earlier holds only the intervals.
    to_censoring = unit if sample.dither and sample.window_edges != "middle" else to_middle
    return entry, np.where(sample.event, sample.high - (unit - before), sample.low - to_censoring)


class Spells(NamedTuple):
    """Each row's time under observation, as places among the distinct `times`. It is at risk from
    the place `first` up to and including `exit`."""

    times: Floats
    entry: Ints
    first: Ints
    exit: Ints

    @classmethod
    def between(cls, entry: Floats, exit_: Floats, event: Mask, origin: float = 0.0) -> "Spells":
        """A subject is at risk after entry, so that a subject's rows never overlap; and at entry
        if the event falls there, or if no row enters earlier."""
        times, (enters, exits) = ranked_times(np.array([entry, exit_]), origin)
        is_at_risk_on_entry = (enters == enters.min()) | (event & (enters == exits))
        return cls(times, enters, enters + ~is_at_risk_on_entry, exits)

    @classmethod
    def of(cls, sample: Observations) -> "Spells":
        origin = abs(sample.shift) + (sample.resolution or 0.0)
        return cls.between(*recorded_times(sample), sample.event, origin)


class RiskSets(NamedTuple):
    """At each distinct exit time, the case weight of the events, of those at risk, and of those
    still under observation just after it. A row is at risk from the time `first` up to `last`."""

    time: Floats
    first: Ints
    last: Ints
    events: Floats
    at_risk: Floats
    remaining: Floats

    @classmethod
    def of(cls, spells: Spells, event: Mask, case_weight: Floats) -> "RiskSets":
        exits, last = np.unique(spells.exit, return_inverse=True)
        first = np.searchsorted(exits, spells.first)

        def so_far(places: Ints) -> Floats:
            return np.bincount(places, case_weight, len(exits) + 1).cumsum()[:-1]

        at_risk = so_far(first) - so_far(last + 1)
        remaining = so_far(np.searchsorted(exits, spells.entry)) - so_far(last)
        events = np.bincount(last, case_weight * event).astype(float)
        return cls(spells.times[exits], first, last, events, at_risk, remaining)

    def product_limit(self, times: slice | Mask) -> Floats:
        """Kaplan and Meier's cdf, from the events at these of the times."""
        return 1 - np.cumprod(1 - (self.events[times] / self.at_risk[times]).clip(0, 1))
