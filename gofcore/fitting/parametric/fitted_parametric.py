"""What a parametric fit hands to the test. Nothing after it knows of formulas or effects.

Formula: docs/method.md, "Models".
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.subjects import joined_follow_up
from gofcore.families.base import Theta, take_rows
from gofcore.fitting.parametric.fitted_family import FittedFamily
from gofcore.fitting.parametric.likelihood import Likelihood
from gofcore.models.contract.aspects import Aspect, regression_aspects, regression_shares
from gofcore.models.predictor import Predictor


class FittedParametric(FittedFamily):
    """The distributions of a model's rows at the `unconstrained` parameters."""

    _OF_THE_WHOLE = ("unconstrained", "predictor_steps", "all_predictor_steps")

    def __init__(self, likelihood: Likelihood, unconstrained: Floats) -> None:
        self.likelihood, self.model = likelihood, likelihood.model
        self.unconstrained, family = unconstrained, self.model.family
        theta, spread = self.model.theta(unconstrained), likelihood.extent.spread
        super().__init__(likelihood.sample, likelihood.case_weight, family, theta, spread)

    def take(self, rows: Ints | slice, gain: Floats | float = 1.0) -> Self:
        part = super().take(rows, gain)
        part.likelihood = self.likelihood.take(rows, part.sample, part.case_weight)
        part.model = part.likelihood.model
        return part

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        return self.model.acting

    def by_subject(self) -> Self:
        if (joined := joined_follow_up(self.sample)) is None:
            return self
        model = replace(self.model.take(joined.rows), sample=joined.sample)
        return type(self)(Likelihood(model), self.unconstrained)

    @property
    def n_free(self) -> int:
        return self.model.n_free

    @cached_property
    def is_regular(self) -> bool:
        """Judged at the rows with the least and the greatest value of each parameter."""
        theta = np.array(np.broadcast_arrays(*self.theta[: self.model.size]))
        extremes = np.unique([theta.argmin(axis=1), theta.argmax(axis=1)])
        return all(map(self.family.hints.is_regular, theta.T[extremes]))

    @property
    def effect_delays(self) -> bool:
        return self.model.effect == "aft"

    @cached_property
    def aspects(self) -> Sequence[Aspect]:
        return regression_aspects(self.sample)

    def shares(self, aspects: Sequence[Aspect]) -> Floats:
        return regression_shares(aspects)

    @cached_property
    def predictor_steps(self) -> Floats:
        return self.likelihood.predictor_steps(self.unconstrained)

    @property
    def shift_columns(self) -> Floats | None:
        if not self.model.rows_differ_by_shift:
            return None
        return np.hstack([np.empty((len(self.case_weight), 0)), *self.likelihood.whitened])

    @property
    def extremeness(self) -> Floats:
        squares = (np.einsum("ij,ij->i", x, x) / x.shape[1] for x in self.likelihood.whitened)
        return sum(squares, np.zeros(len(self.case_weight)))

    @cached_property
    def effect_predictor(self) -> int | None:
        """The column of `all_predictor_steps` through which a covariate would act."""
        model = self.model
        if model.effect is None:
            return None
        in_use = any(predictor.parameter == model.size for predictor in model.predictors)
        return len(model.free) if in_use else self.predictor_steps.shape[1]

    @cached_property
    def all_predictor_steps(self) -> Floats:
        """`predictor_steps`, and that of the effect even if no term acts through it."""
        if self.effect_predictor != self.predictor_steps.shape[1]:
            return self.predictor_steps
        effect = np.eye(len(self.theta))[-1] * self.likelihood.effect_step(self.unconstrained)
        return np.column_stack([self.predictor_steps, effect])

    @property
    def effect_move(self) -> Floats:
        return self.all_predictor_steps[:, [self.effect_predictor or 0]]

    @cached_property
    def _own_slopes(self) -> Floats:
        return self.likelihood.slopes(self.unconstrained, self.all_predictor_steps)

    def scores(self) -> Floats:
        return self.likelihood.spread_over_columns(self._own_slopes)

    @property
    def effect_scores(self) -> Floats:
        if "_own_slopes" not in vars(self):  # one derivative is cheaper than all
            return self.likelihood.slopes(self.unconstrained, self.effect_move)[:, 0]
        return self._own_slopes[:, self.effect_predictor or 0]

    def scores_of(self, ends: RowEnds, parents: Ints | slice) -> tuple[Floats, Floats]:
        """Without covariates there is no effect, and its residuals are empty."""
        slopes = self.slopes(ends, take_rows(self.theta, parents), self.all_predictor_steps)
        effect = np.empty(0) if self.effect_predictor is None else slopes[:, self.effect_predictor]
        return self.likelihood.spread_over_columns(slopes, parents), effect

    def _fit_again(self, drawn: RowEnds, parents: Ints) -> tuple[Mask, Theta, Floats]:
        from gofcore.fitting.parametric.refits import refit  # which starts from these distributions

        fits, step = refit(self, parents, drawn), self.likelihood.effect_step
        steps = np.array([step(each) for each in fits.estimates] if self.model.effect else [])
        return fits.found, fits.theta, steps / step(self.unconstrained)
