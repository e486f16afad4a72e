"""Who is at risk at each time, and the product-limit estimate that follows from it."""

from typing import NamedTuple

import numpy as np

from gofcore.records import Floats, Ints, Mask


def mass_below(values: Floats, mass: Floats, limits: Floats) -> Floats:
    order = np.argsort(values)
    return np.append(0.0, mass[order].cumsum())[np.searchsorted(values[order], limits)]


class RiskSets(NamedTuple):
    """The distinct exit times, each row's among them, and the mass of events and at risk there."""

    time: Floats
    of_row: Ints
    events: Floats
    at_risk: Floats

    @classmethod
    def of(cls, entry: Floats, exit_: Floats, event: Mask, mass: Floats) -> "RiskSets":
        """A subject is at risk after entry, and at it only if the event falls there."""
        time, of_row = np.unique(exit_, return_inverse=True)
        at_risk = mass_below(entry, mass, time) - mass_below(exit_, mass, time)
        at_risk += np.bincount(of_row, mass * (entry == exit_))
        return cls(time, of_row, np.bincount(of_row, mass * event).astype(float), at_risk)

    def product_limit(self, times: slice | Mask) -> Floats:
        """Kaplan and Meier's cdf, from the events at these of the times."""
        return 1 - np.cumprod(1 - (self.events[times] / self.at_risk[times]).clip(0, 1))
