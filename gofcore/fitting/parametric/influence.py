"""How far each row moves a parametric fit's coefficients. Formula: docs/method.md, "Residuals"."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gofcore.core.records import Floats
from gofcore.fitting.parametric.centring import CentredParameterisation
from gofcore.fitting.parametric.uncertainty import Ellipsoid
from gofcore.fitting.record import FitRecord
from gofcore.models.binding import bind


def reported_coefficients(fit: FitRecord) -> Callable[[Floats], Floats]:
    """As a function of the likelihood's unconstrained parameters."""
    model = fit.likelihood.model
    if fit.centred_coefficients is None or fit.at_means:
        return lambda point: point[model.size :]
    assert fit.sample is not None
    stated = bind(fit.model, fit.sample, old_dialect=fit.old_dialect)
    centring = CentredParameterisation(stated, model)
    return lambda point: centring.as_stated(point)[model.size :]


def parametric_dfbeta(fit: FitRecord) -> Floats:
    """Rows × coefficients: each row's weighted score times the inverse information."""
    likelihood, point = fit.likelihood, fit.unconstrained
    ellipsoid = replace(Ellipsoid.of_estimate(likelihood, point), sandwich_correction=None)
    estimated = likelihood.model.estimated
    directions = likelihood.directions(likelihood.predictor_steps(point))
    axes = np.linalg.solve(directions[estimated], ellipsoid.axes.T[estimated])
    per_score = axes @ ellipsoid.spread_of(reported_coefficients(fit))
    return likelihood.case_weight[:, None] * (likelihood.scores(point) @ per_score)
