"""Likelihoods that fall to zero close to their maximum, as when a support's edge meets a row."""

import numpy as np

from gofcore.core.records import Floats
from gofcore.fitting.parametric.likelihood import Likelihood, displaced
from gofcore.fitting.parametric.stencil import STEP
from gofcore.models.binding import BoundModel

_CLEARANCE = 20 * STEP
_SHRINK, _MOST_SHRINKS = 4.0, 7


class _NearBoundary(Likelihood):
    def predictor_steps(self, unconstrained: Floats) -> Floats:
        """Shortened until differences along them keep well clear of the boundary."""
        predictor_steps = super().predictor_steps(unconstrained)
        near = np.arange(predictor_steps.shape[1])
        for _ in range(_MOST_SHRINKS):
            if not len(near):
                break
            moves = _CLEARANCE * np.vstack([predictor_steps.T[near], -predictor_steps.T[near]])
            total = sum(
                terms(displaced(theta, moves))[0].sum(axis=1)
                for _, terms, theta in self._by_chunk(unconstrained)
            )
            near = near[~np.isfinite(total).reshape(2, -1).all(axis=0)]
            predictor_steps[:, near] /= _SHRINK
        return predictor_steps


def likelihood_of(model: BoundModel) -> Likelihood:
    return _NearBoundary(model) if model.base.hints.has_walls else Likelihood(model)
