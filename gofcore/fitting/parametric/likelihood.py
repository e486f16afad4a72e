"""The sample's log-likelihood and its derivatives, for any model and design.

Formula: docs/method.md, "Fit".
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.observations import Observations, RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.families.base import Extent, Family, Theta
from gofcore.fitting.parametric.row_terms import RowTerms
from gofcore.fitting.parametric.stencil import STEP, rough_stencil, stencil
from gofcore.models.binding import BoundModel

_FAR = 10.0
_CLEARANCE = 20 * STEP
_SHRINK, _MOST_SHRINKS = 4.0, 7


@dataclass(frozen=True)
class Derivatives:
    """The log-likelihood at `point`, differentiated along the columns of `directions`."""

    point: Floats
    value: float
    gradient: Floats
    hessian: Floats
    directions: Floats
    rounding: float

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.hessian).all())

    @property
    def curvature_rounding(self) -> float:
        return 10 * self.rounding / STEP**2


def _far_ends(low: Floats, high: Floats) -> Mask:
    """Of the lower ends and then the upper ones: those that stand for an open end, as 9999 does.
    They lie far outside the span in which the rows are known to differ."""
    first, last = high.min(), low.max()
    if not first < last:
        return np.zeros(2 * len(low), bool)
    margin = _FAR * (last - first)
    return np.append(low < first - margin, high > last + margin)


def data_extent(sample: Observations, family: Family) -> Extent:
    """Of the finite observed ends, on the family's axis."""
    y = family.to_axis(np.concatenate([sample.low, sample.high]))
    finite = np.isfinite(y) & ~_far_ends(sample.low, sample.high)
    if not finite.any():
        return Extent(0.0, 1.0, 0.0, 0.0)
    y, weights = y[finite], np.tile(sample.case_weight, 2)[finite]
    centre = float(weights @ y / weights.sum())
    span = float(np.ptp(y))
    if span == 0:
        return Extent(centre, 1.0 if family.log_axis else abs(centre) or 1.0, centre, centre)
    spread = span * float(np.sqrt(weights @ ((y - centre) / span) ** 2 / weights.sum()))
    return Extent(centre, spread, float(y.max()), float(y.min()))


def _triangle(columns: Any) -> Any:
    """R of the QR decomposition, but for signs."""
    products = columns.T @ columns
    size = np.sqrt(np.diag(products))
    if np.linalg.eigvalsh(products / size / size[:, None])[0] > 1e-6:
        return np.linalg.cholesky(products).T  # many times quicker
    return np.linalg.qr(columns, mode="r")


def whitening_of(columns: Floats, case_weight: Floats) -> Floats:
    """The triangle that takes centred columns to uncorrelated ones of unit variance."""
    return np.linalg.inv(_triangle(columns * np.sqrt(case_weight / case_weight.sum())[:, None]))


def displaced(theta: Theta, moves: Floats) -> Theta:
    """Each parameter as moves × rows, or moves × 1, after each of moves × parameters."""
    return [value + move[:, None] for value, move in zip(theta, moves.T, strict=True)]


class Likelihood:
    """A function of the unconstrained parameters: the family's, and then the coefficients.

    Each row's term is differentiated numerically in the linear predictors alone: an intercept for
    each free parameter, and x'β for each formula. The chain rule then gives the coefficients'.
    """

    def __init__(self, model: BoundModel) -> None:
        self.model, self.sample, self.family = model, model.sample, model.base
        self.extent = data_extent(self.sample, self.family)
        # Sampling weights have no unit: with a mean of 1, curvatures mean what they do without.
        self.weight_unit = float(self.sample.case_weight.sum() / self.sample.count.sum())
        self.case_weight = self.sample.case_weight / self.weight_unit
        # Coefficients are searched along uncorrelated combinations of unit variance.
        self.whitenings = [whitening_of(p.columns, self.case_weight) for p in model.predictors]
        self.whitened = [
            p.columns @ whitening
            for p, whitening in zip(model.predictors, self.whitenings, strict=True)
        ]
        # Where each predictor's coefficients stand among the derivatives.
        lost = len(model.held)
        self.spans = [slice(span.start - lost, span.stop - lost) for span in model.spans]

    def take(self, rows: Ints | slice, sample: Observations, case_weight: Floats) -> "Likelihood":
        """Of these rows, which are `sample` and have `case_weight`, along the same directions."""
        part = copy.copy(self)
        vars(part).pop("_chunks", None)
        part.sample, part.case_weight = sample, case_weight
        part.model = replace(self.model.take(rows), sample=sample)
        part.whitened = [columns[rows] for columns in self.whitened]
        return part

    @cached_property
    def _chunks(self) -> list[tuple[slice, RowTerms]]:
        ends, family = RowEnds.of(self.sample), self.model.family
        return [
            (rows, RowTerms(family, ends.take(rows), self.extent.spread))
            for rows in chunks(len(self.case_weight))
        ]

    def effect_step(self, unconstrained: Floats) -> float:
        """A change of the effect that alters the distribution by a moderate amount."""
        is_shift = self.model.effect == "aft"
        return self.family.hints.width(unconstrained[: self.model.size]) if is_shift else 1

    def predictor_steps(self, unconstrained: Floats) -> Floats:
        """What a moderate step in each linear predictor does to theta: parameters × predictors."""
        model, free = self.model, len(self.model.free)
        intercepts = unconstrained[: model.size]
        own = np.array(self.family.hints.directions(intercepts, self.extent), dtype=float)
        predictor_steps = np.zeros((len(model.family.parameters), free + len(model.predictors)))
        predictor_steps[: model.size, :free] = own[:, model.free]
        predictor_steps[list(model.held), :free] = 0.0
        for at, predictor in enumerate(model.predictors, start=free):
            if (index := predictor.parameter) == model.size:
                predictor_steps[index, at] = self.effect_step(unconstrained)
            elif np.isfinite(own).all() and np.diag(own).all():
                predictor_steps[index, at] = 1 / np.linalg.norm(np.linalg.inv(own)[:, index])
        if self.family.hints.has_walls:
            self._shorten_near_boundary(predictor_steps, unconstrained)
        return predictor_steps

    def _shorten_near_boundary(self, predictor_steps: Floats, unconstrained: Floats) -> None:
        """The likelihood can fall to zero close to its maximum, as when a support's edge meets a
        row. Steps are shortened until differences along them keep well clear of that boundary."""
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

    def directions(self, predictor_steps: Floats) -> Floats:
        """The change of the parameters for a unit step in each derivative's direction."""
        model, free = self.model, len(self.model.free)
        directions = np.zeros((model.size + len(model.coefficient_names), model.n_free))
        directions[: model.size, :free] = predictor_steps[: model.size, :free]
        for at, predictor in enumerate(model.predictors):
            step = predictor_steps[predictor.parameter, free + at]
            directions[model.spans[at], self.spans[at]] = self.whitenings[at] * step
        return directions

    def _by_chunk(self, candidates: Floats) -> Iterator[tuple[slice, RowTerms, Theta]]:
        for rows, terms in self._chunks:
            yield rows, terms, self.model.theta(candidates, rows=rows)

    def values(self, candidates: Floats) -> Floats:
        """The log-likelihood at each row of `candidates`; −inf where it cannot be evaluated."""
        total = sum(
            terms(theta)[0] @ self.case_weight[rows]
            for rows, terms, theta in self._by_chunk(candidates)
        )
        return np.where(np.isfinite(total), total, -np.inf)

    def spread_over_columns(self, slopes: Floats, rows: Any = slice(None)) -> Floats:
        """From derivatives along the linear predictors to those along the directions."""
        free = len(self.model.free)
        parts = (slopes[:, at, None] * x[rows] for at, x in enumerate(self.whitened, start=free))
        return np.hstack([slopes[:, :free], *parts])

    def slopes(self, unconstrained: Floats, steps: Floats) -> Floats:
        """Each row's derivatives along the linear predictors: rows × predictors."""
        by_chunk = self._by_chunk(unconstrained)
        return np.vstack([row_slopes(terms, theta, steps) for _, terms, theta in by_chunk])

    def scores(self, unconstrained: Floats) -> Floats:
        """Each row's derivatives along the directions: rows × free parameters."""
        slopes = self.slopes(unconstrained, self.predictor_steps(unconstrained))
        return self.spread_over_columns(slopes)

    def derivatives(self, unconstrained: Floats, *, rough: bool = False) -> Derivatives:
        free = len(self.model.free)
        total = self.model.n_free
        predictor_steps = self.predictor_steps(unconstrained)
        n_steps = predictor_steps.shape[1]
        rule = rough_stencil(n_steps) if rough else stencil(n_steps, curvature=True)
        moves = rule.points @ predictor_steps.T
        value = squared_size = 0.0
        gradient, hessian = np.zeros(total), np.zeros((total, total))
        for rows, terms, theta in self._by_chunk(unconstrained):
            thetas, case_weight = displaced(theta, moves), self.case_weight[rows]
            if self.spans:
                values, size = terms(thetas)
                changes = values[1:] - values[0]
                here, summed = values[0] @ case_weight, changes @ case_weight
            else:
                here, summed, size = terms.summed(thetas, case_weight)
            value += here
            squared_size += np.square(size * case_weight).sum()
            gradient[:free] += rule.gradient[:free] @ summed
            hessian[:free, :free] += rule.hessian[:free, :free] @ summed
            for at, span in enumerate(self.spans):
                x = self.whitened[at][rows]
                second = rule.hessian[free + at] @ changes * case_weight
                gradient[span] += (rule.gradient[free + at] @ changes * case_weight) @ x
                hessian[:free, span] += second[:free] @ x
                for earlier in range(at + 1):
                    other = self.whitened[earlier][rows]
                    hessian[self.spans[earlier], span] += (other.T * second[free + earlier]) @ x
        if self.spans:
            hessian = np.triu(hessian) + np.triu(hessian, 1).T
        rounding = float(2.2e-16 * (np.sqrt(squared_size) + abs(value)))
        directions = self.directions(predictor_steps)
        return Derivatives(unconstrained, float(value), gradient, hessian, directions, rounding)


def row_slopes(terms: RowTerms, theta: Theta, predictor_steps: Floats) -> Floats:
    """Each row's derivative along each linear predictor: rows × predictors."""
    if not predictor_steps.shape[1]:
        return np.empty((terms.rows, 0))
    rule = stencil(predictor_steps.shape[1], curvature=False)
    values = terms(displaced(theta, rule.points @ predictor_steps.T))[0]
    return (rule.gradient @ (values[1:] - values[0])).T
