"""The covariance of a fit's estimates, and what its parameters cost in the AIC.

Formula: docs/method.md, "Fit".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofcore.core.records import Floats
from gofcore.fitting.parametric.likelihood import Derivatives, Likelihood

_NUDGE = 1e-5  # of a direction: central differences then keep about ten digits
_KINKED = 5.0  # differences across a kink give many times the curvature that the scores imply


@dataclass(frozen=True)
class Ellipsoid:
    """The spread of the estimate about `point`.

    The rows of `axes` are changes of the estimate by one standard error, by the observed
    information. With clusters or weights, `sandwich_correction` makes them the robust ones.
    """

    point: Floats
    axes: Floats
    nudges: Floats
    sandwich_correction: Floats | None

    @classmethod
    def at(cls, likelihood: Likelihood, mle: Floats, at_mle: Derivatives) -> "Ellipsoid":
        curvatures, turn = np.linalg.eigh(-at_mle.hessian)
        errors = turn / np.sqrt(curvatures)
        correction: Any = None
        if (units := likelihood.sample.units).is_dependent:
            units = replace(units, case_weight=likelihood.case_weight)
            correction = np.linalg.qr(units.summed(likelihood.scores(mle)) @ errors, mode="r")
        return cls(mle, (at_mle.directions @ errors).T, _NUDGE * np.sqrt(curvatures), correction)

    @classmethod
    def of_estimate(cls, likelihood: Likelihood, unconstrained: Floats) -> "Ellipsoid":
        """For a fit that no longer has its search. A maximum at a kink has no Hessian, and the
        scores' information stands in, as it did in the search."""
        at_mle, scores = likelihood.derivatives(unconstrained), likelihood.scores(unconstrained)
        information = (scores.T * likelihood.case_weight) @ scores
        is_smooth = at_mle.finite and np.linalg.eigvalsh(at_mle.hessian)[-1] < 0
        if is_smooth and likelihood.family.hints.may_have_kinks:
            is_smooth = (np.diag(-at_mle.hessian) < _KINKED * np.diag(information)).all()
        if not is_smooth:
            at_mle = replace(at_mle, hessian=-information)
        return cls.at(likelihood, unconstrained, at_mle)

    @property
    def effective_parameters(self) -> float:
        """The trace of the covariance times the information (Lumley and Scott, 2015)."""
        correction = self.sandwich_correction
        return len(self.axes) if correction is None else float(np.square(correction).sum())

    def spread_of(self, function: Callable[[Floats], Floats]) -> Floats:
        """By the delta method, a matrix R such that R'R is the covariance of the function."""
        moves = self.nudges[:, None] * self.axes
        changes = [function(self.point + move) - function(self.point - move) for move in moves]
        slopes = (np.array(changes).T / (2 * self.nudges)).T
        return slopes if self.sandwich_correction is None else self.sandwich_correction @ slopes


def stated_covariance(likelihood: Likelihood, unconstrained: Floats) -> Floats:
    model = likelihood.model
    spread = Ellipsoid.of_estimate(likelihood, unconstrained).spread_of(model.stated_parameters)
    return spread[:, model.estimated].T @ spread[:, model.estimated]
