"""The contract, as far as it follows from each row having a known distribution.

Formula: docs/method.md, "Models" and "Checks".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from gofcore.core.arithmetic import cosine_waves
from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.units import Units
from gofcore.families.base import Family, Theta, take_rows
from gofcore.fitting.parametric.likelihood import displaced, row_slopes
from gofcore.fitting.parametric.row_terms import RowTerms, locate_ends
from gofcore.fitting.parametric.stencil import stencil
from gofcore.models.contract.aspects import Aspect
from gofcore.models.contract.axis import log_probability
from gofcore.models.contract.fitted_model import Quantity, Refitted, RowDistributions
from gofcore.models.contract.loadings import (
    WAVES,
    LoadingsOf,
    Projected,
    Residuals,
    alternative_units,
    off_basis,
)
from gofcore.models.predictor import Predictor

_POINTLIKE = 1e-6  # logits; over less, the mean is the value, and its formula mostly rounding


def _mean_spread(start: Floats, end: Floats, log_width: Floats) -> Floats:
    """The mean of 1 + (1 − 2s)·logit s, whose integral is s(1 − s)·logit s."""
    low, high = (
        np.where(np.isfinite(at), at * np.exp(log_expit(at) + log_expit(-at) - log_width), 0.0)
        for at in (start, end)
    )
    return high - low


def _mean_alternatives(start: Floats, end: Floats) -> Floats:
    """The mean of each smooth alternative over each interval of the axis."""
    means = np.zeros((1 + WAVES, len(start)))  # as over the whole axis
    rows = np.flatnonzero((start > -np.inf) | (end < np.inf) | (start == end))
    start, end = start[rows], end[rows]
    middle = (expit(start) + expit(end)) / 2
    values = np.vstack([1 + start * (1 - 2 * middle), cosine_waves(np.cos(np.pi * middle), WAVES)])
    if len(wide := np.flatnonzero(end - start > _POINTLIKE)):
        log_width = log_probability(start[wide], end[wide])
        values[0, wide] = _mean_spread(start[wide], end[wide], log_width)
        # A cosine's mean is its value at the middle times sin(k·angle) / (k·angle).
        angle = np.pi / 2 * np.maximum(np.exp(log_width), 1e-20)
        sine, before, twice = np.sin(angle), 0.0, 2 * np.cos(angle)
        for k in range(1, WAVES + 1):
            values[k, wide] *= sine / (k * angle)
            sine, before = twice * sine - before, sine
    means[:, rows] = values
    return np.nan_to_num(means, nan=0.0, posinf=0.0, neginf=0.0)


def alternative_scores(at: RowEnds) -> Floats:
    """Alternatives × rows: the scores for a change of spread, and then for the cosines."""
    return _mean_alternatives(at.low, at.high) - _mean_alternatives(at.window_low, at.window_high)


def _log_density_or_cure(family: Family, y: Floats, theta: Theta) -> Floats:
    """A defective distribution's probability at infinity counts as one more outcome."""
    never = y == np.inf
    if not never.any():
        return family.log_density(y, theta)
    far = np.full_like(y, 600 if family.log_axis else 1e150)  # close to the end of floating point
    return np.where(never, family.log_sf(far, theta), family.log_density(y, theta))


_QUANTITIES: dict[Quantity, Callable[[Family, Floats, Theta], Floats]] = {
    "density": _log_density_or_cure,
    "hazard": lambda family, y, theta: family.log_density(y, theta) - family.log_sf(y, theta),
    "logit": Family.logit,
    "arcsine": lambda family, y, theta: 2 * np.arctan(np.tanh(family.logit(y, theta) / 4)),
}


class FittedFamily(ABC):
    """Row i's distribution is that of `family` at row i of `theta`, whose last entry is the effect
    if the rows have one. `spread` is the data's, on the family's axis. The public methods are those
    of `RowDistributions`, which explains them."""

    _OF_THE_WHOLE: tuple[str, ...] = ()  # a subclass's attributes that `take` hands on as they are

    def __init__(
        self, sample: Observations, case_weight: Floats, family: Family, theta: Theta, spread: float
    ) -> None:
        self.sample, self.case_weight = sample, case_weight
        self.family, self.theta, self.spread = family, theta, spread

    @property
    @abstractmethod
    def aspects(self) -> Sequence[Aspect]: ...

    @abstractmethod
    def shares(self, aspects: Sequence[Aspect]) -> Floats: ...

    @abstractmethod
    def scores(self) -> Floats: ...

    @abstractmethod
    def scores_of(self, ends: RowEnds, parents: Ints | slice) -> tuple[Floats, Floats]: ...

    @property
    @abstractmethod
    def effect_scores(self) -> Floats: ...

    @property
    @abstractmethod
    def effect_move(self) -> Floats:
        """The change of `theta` along which `effect_scores` are derivatives: parameters × 1."""

    @abstractmethod
    def _fit_again(self, drawn: RowEnds, parents: Ints) -> tuple[Mask, Theta, Floats]:
        """Which samples have a maximum; for those, `theta` by sample and subject, and the length
        of their own `effect_move` as a multiple of ours."""

    # With nothing fitted:

    @property
    def n_free(self) -> int:
        return 0

    @property
    def is_regular(self) -> bool:
        return True

    @property
    def effect_delays(self) -> bool:
        return False

    @property
    def predictor_steps(self) -> Floats:
        """What a step in each linear predictor does to `theta`: parameters × predictors."""
        return np.empty((len(self.theta), 0))

    @property
    def shift_columns(self) -> Floats | None:
        return np.empty((len(self.case_weight), 0))

    @property
    def extremeness(self) -> Floats:
        return np.zeros(len(self.case_weight))

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        """In the order of the coefficients, and then any that have only an offset."""
        return ()

    def estimated_columns(self, predictor: Predictor) -> Mask:
        return np.ones(len(predictor.coefficients), bool)

    def term_columns(self, rows: Ints) -> Floats:
        """Rows × all that makes their distributions differ, but for any `strata`."""
        columns = [np.empty((len(rows), 0))]
        for each in self.predictors:
            columns.append(each.columns[rows])
            if each.offset:
                columns.append(each.offset.values[rows])
        return np.column_stack(columns)

    @property
    def strata(self) -> Ints | None:
        """Each row's, if some rows have a baseline of their own."""
        return None

    def by_subject(self) -> Self:
        return self

    # The same for all:

    @property
    def distributions(self) -> RowDistributions:
        return self

    @cached_property
    def units(self) -> Units:
        return replace(self.sample.units, case_weight=self.case_weight)

    @property
    def support(self) -> tuple[float, float]:
        return self.family.support.low, self.family.support.high

    @property
    def all_alike(self) -> bool:
        return all(len(value) == 1 for value in self.theta)

    @cached_property
    def typical(self) -> Floats:
        """The parameters of a row with the mean value of every term."""
        weight = self.case_weight / self.case_weight.sum()
        return np.array([weight @ value if len(value) > 1 else value[0] for value in self.theta])

    def take(self, rows: Ints | slice, gain: Floats | float = 1.0) -> Self:
        part = object.__new__(type(self))
        kept = (*self._OF_THE_WHOLE, "family", "spread", "aspects", "typical")
        vars(part).update({name: getattr(self, name) for name in kept})
        part.sample = replace(self.sample.take(rows), count=self.sample.count[rows] * gain)
        part.case_weight, part.theta = self.case_weight[rows] * gain, take_rows(self.theta, rows)
        return part

    def positions(
        self, ends: RowEnds | None = None, parents: Ints | slice = slice(None)
    ) -> RowEnds:
        ends = RowEnds.of(self.sample) if ends is None else ends
        return locate_ends(self.family, ends, take_rows(self.theta, parents))

    def times(self, position: Floats, parents: Ints | None = None) -> Floats:
        theta = self.typical if parents is None else take_rows(self.theta, parents)
        return self.family.to_time(self.family.invert(position, theta))

    def slopes(self, ends: RowEnds, theta: Theta, moves: Floats) -> Floats:
        """The derivatives of any rows' log-likelihoods: rows × columns of `moves`."""
        return row_slopes(RowTerms(self.family, ends, self.spread), theta, moves)

    def typical_slopes(self, quantity: Quantity, position: Floats) -> Floats:
        rule = stencil(self.predictor_steps.shape[1], curvature=False)
        y = self.family.invert(position, self.typical)[None]
        nearby = displaced(self.typical, rule.points @ self.predictor_steps.T)
        values = _QUANTITIES[quantity](self.family, y, nearby)
        return rule.gradient @ (values[1:] - values[0])

    def alternatives_at(self, positions: RowEnds) -> Floats:
        return alternative_scores(positions)

    def residuals(self, positions: RowEnds | None = None) -> Residuals:
        alternatives = alternative_scores(self.positions() if positions is None else positions)
        mean_square = float(self.case_weight / self.case_weight.sum() @ alternatives[0] ** 2)
        return Residuals(self.effect_scores, alternatives, alternative_units(mean_square))

    def off_nuisance(self, loadings: LoadingsOf, residuals: Residuals, basis: Floats) -> Projected:
        return off_basis(
            lambda rows: loadings(rows).features(residuals.take(rows)), basis, self.case_weight
        )

    def null_covariance(self, loadings: LoadingsOf) -> None:
        return None

    def refitted(self, drawn: RowEnds, parents: Ints, *, with_residuals: bool) -> Refitted | None:
        found, theta, effect_lengths = self._fit_again(drawn, parents)
        if not (samples := int(found.sum())):
            return None
        times = RowEnds(*(values[found].ravel() for values in drawn))
        positions = locate_ends(self.family, times, theta)
        if not with_residuals:
            return Refitted(samples, times, positions, None)
        # Each sample's residuals are in its own units, as the data's were in theirs.
        effect = self.slopes(times, theta, self.effect_move).reshape(samples, -1).T * effect_lengths
        by_sample = alternative_scores(positions).reshape(-1, samples, len(parents))
        alternatives = by_sample.transpose(0, 2, 1)
        alternatives[0] /= np.sqrt(np.mean(alternatives[0] ** 2, axis=0))
        residuals = Residuals(effect, alternatives, alternative_units(1.0))
        return Refitted(samples, times, positions, residuals)
