"""What a fit hands on: each row's law and scores. Nothing after it knows of formulas or effects.

Formula: docs/method.md, "Models".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gofcore.estimation.likelihood import Likelihood, row_slopes
from gofcore.estimation.terms import Ends, RowTerms, locate_ends
from gofcore.families.base import Family, Theta, take_rows
from gofcore.observations import Observations
from gofcore.records import Floats, Ints


@dataclass(frozen=True, eq=False)
class RowLaws:
    """Methods that take `ends` evaluate any rows, each under the law of its row in `parents`."""

    likelihood: Likelihood
    point: Floats

    @property
    def sample(self) -> Observations:
        return self.likelihood.sample

    @property
    def family(self) -> Family:
        return self.likelihood.model.family

    @property
    def mass(self) -> Floats:
        """Each row's count, times its sampling weight as a multiple of the mean one."""
        return self.likelihood.mass

    @property
    def n_free(self) -> int:
        return self.likelihood.model.n_free

    @cached_property
    def theta(self) -> Theta:
        return self.likelihood.model.theta(self.point)

    @property
    def is_predicted(self) -> bool:
        """Whether the laws were given row by row, with their risk as the first covariate."""
        return self.likelihood.model.offset is not None

    @property
    def all_alike(self) -> bool:
        return all(len(value) == 1 for value in self.theta)

    @cached_property
    def typical(self) -> Floats:
        """The parameters of a row with the mean value of every term."""
        share = self.mass / self.mass.sum()
        return np.array([share @ value if len(value) > 1 else value[0] for value in self.theta])

    @cached_property
    def channels(self) -> Floats:
        return self.likelihood.channels(self.point)

    @property
    def shift_columns(self) -> Floats | None:
        """If the rows' laws differ only by a shift, the columns that the last channel acts on.

        Each channel's score is then the same function of F(t) in every row.
        """
        if not self.likelihood.model.rows_differ_by_shift:
            return None
        return np.hstack([np.empty((len(self.mass), 0)), *self.likelihood.whitened])

    def positions(self, ends: Ends | None = None, parents: Any = slice(None)) -> Ends:
        ends = Ends.of(self.sample) if ends is None else ends
        return locate_ends(self.family, ends, take_rows(self.theta, parents))

    def times(self, position: Floats, parents: Any = None) -> Floats:
        """Quantiles at these logits: of each parent's law, or else of the typical one."""
        theta = self.typical if parents is None else take_rows(self.theta, parents)
        return self.family.to_time(self.family.invert(position, theta))

    @cached_property
    def effect_channel(self) -> int | None:
        """The one of `all_channels` in which a covariate would move a row's law."""
        model = self.likelihood.model
        if model.effect is None:
            return None
        in_use = any(predictor.parameter == model.size for predictor in model.predictors)
        return len(model.free) if in_use else self.channels.shape[1]

    @cached_property
    def all_channels(self) -> Floats:
        """`channels`, and that of the effect even if no term acts through it."""
        if self.effect_channel != self.channels.shape[1]:
            return self.channels
        effect = np.eye(len(self.theta))[-1] * self.likelihood.effect_step(self.point)
        return np.column_stack([self.channels, effect])

    @cached_property
    def _slopes(self) -> Floats:
        return self.likelihood.slopes(self.point, self.all_channels)

    def scores(self) -> Floats:
        """Rows × free parameters, in a basis of moderate size."""
        return self.likelihood.spread_over_columns(self._slopes)

    @property
    def effect_scores(self) -> Floats:
        return self._slopes[:, self.effect_channel or 0]

    def scores_of(self, ends: Ends, parents: Ints) -> tuple[Floats, Floats]:
        """`scores` and `effect_scores` of other rows. Without covariates the last are empty."""
        terms = RowTerms(self.family, ends, self.likelihood.extent.spread)
        slopes = row_slopes(terms, take_rows(self.theta, parents), self.all_channels)
        effect = np.empty(0) if self.effect_channel is None else slopes[:, self.effect_channel]
        return self.likelihood.spread_over_columns(slopes, parents), effect

    @property
    def extremeness(self) -> Floats:
        """The mean square of each row's standardised terms."""
        squares = (np.einsum("ij,ij->i", x, x) / x.shape[1] for x in self.likelihood.whitened)
        return sum(squares, np.zeros(len(self.mass)))
