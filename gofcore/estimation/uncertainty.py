"""The covariance of a fit's estimates, and what its parameters cost in the AIC.

Formula: docs/method.md, "Fit".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofcore.estimation.likelihood import Derivatives, Likelihood
from gofcore.records import Floats

_NUDGE = 1e-5  # of a direction: central differences then keep about ten digits


@dataclass(frozen=True)
class Ellipsoid:
    """The spread of the estimate about `point`.

    The rows of `axes` are changes of the point by one standard error, by the observed
    information. With clusters or weights, `stretch` takes them to those of the sandwich.
    """

    point: Floats
    axes: Floats
    nudges: Floats
    stretch: Floats | None

    @classmethod
    def at(cls, likelihood: Likelihood, point: Floats, peak: Derivatives) -> "Ellipsoid":
        curvatures, turn = np.linalg.eigh(-peak.hessian)
        errors = turn / np.sqrt(curvatures)
        stretch: Any = None
        if (units := likelihood.sample.units).is_dependent:
            independent = replace(units, mass=likelihood.mass).summed(likelihood.scores(point))
            stretch = np.linalg.qr(independent @ errors, mode="r")
        return cls(point, (peak.directions @ errors).T, _NUDGE * np.sqrt(curvatures), stretch)

    @property
    def effective_parameters(self) -> float:
        """The trace of the covariance times the information (Lumley and Scott, 2015)."""
        return len(self.axes) if self.stretch is None else float(np.square(self.stretch).sum())

    def spread_of(self, function: Callable[[Floats], Floats]) -> Floats:
        """By the delta method, a matrix R such that R'R is the covariance of the function."""
        slopes = np.array(
            [
                (function(self.point + nudge * axis) - function(self.point - nudge * axis))
                / (2 * nudge)
                for axis, nudge in zip(self.axes, self.nudges, strict=True)
            ]
        )
        return slopes if self.stretch is None else self.stretch @ slopes
