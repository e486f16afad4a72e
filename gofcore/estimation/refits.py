"""Fit many samples at once, each drawn from the fitted model and started there.

Formula: docs/method.md, "Refits".
"""

from typing import NamedTuple

import numpy as np

from gofcore.estimation.likelihood import displaced
from gofcore.estimation.row_laws import RowLaws
from gofcore.estimation.stencil import rough_stencil
from gofcore.estimation.terms import Ends, RowTerms
from gofcore.families.base import Theta, take_rows
from gofcore.records import Floats, Ints, Mask

_MOST_STEPS = 40
_LONGEST_STEP, _FARTHEST = 1.5, 30.0
_LEAST_CURVATURE = 1e-4
# The step that is still taken after these leaves about their square.
_SHORT_STEP, _SMALL_GAIN = 0.02, 2e-3


class Refits(NamedTuple):
    """For the samples that have a maximum: their points, and each parameter by sample and row."""

    found: Mask
    points: Floats
    theta: Theta


class _Stack:
    """Samples of the same subjects, as functions of their steps from the fit."""

    def __init__(self, laws: RowLaws, parents: Ints) -> None:
        likelihood, free = laws.likelihood, len(laws.likelihood.model.free)
        self.laws, self.size = laws, len(parents)
        self.start = take_rows(laws.theta, parents)
        # Each channel's place among the free parameters, and its columns.
        self.blocks = [(slice(at, at + 1), np.ones((self.size, 1))) for at in range(free)]
        self.blocks += zip(likelihood.spans, (x[parents] for x in likelihood.whitened), strict=True)
        self.rule = rough_stencil(len(self.blocks))

    def theta(self, steps: Floats) -> Theta:
        values = [np.tile(value, (len(steps), self.size // len(value))) for value in self.start]
        for channel, (span, columns) in zip(self.laws.channels.T, self.blocks, strict=True):
            amount = steps[:, span] @ columns.T
            for at in np.flatnonzero(channel):
                values[at] += channel[at] * amount
        return [value.ravel() for value in values]

    def derivatives(self, terms: RowTerms, steps: Floats) -> tuple[Floats, Floats, Floats]:
        rule, (samples, free) = self.rule, steps.shape
        values = terms(displaced(self.theta(steps), rule.points @ self.laws.channels.T))[0]
        changes = values[1:] - values[0]
        gradient, hessian = np.empty((samples, free)), np.empty((samples, free, free))
        for a, (span, x) in enumerate(self.blocks):
            gradient[:, span] = (rule.gradient[a] @ changes).reshape(samples, -1) @ x
            for b, (other_span, other) in enumerate(self.blocks[: a + 1]):
                second = (rule.hessian[a, b] @ changes).reshape(samples, -1)
                if other.shape[1] == 1:
                    block = (second @ (x * other))[:, :, None]
                else:
                    block = x.T @ (second[:, :, None] * other)
                hessian[:, span, other_span] = block
                hessian[:, other_span, span] = block.transpose(0, 2, 1)
        return values[0].reshape(samples, -1).sum(axis=1), gradient, hessian


def refit(laws: RowLaws, parents: Ints, ends: Ends) -> Refits:
    """Newton's method with step halving. `ends` are samples × subjects."""
    stack, samples = _Stack(laws, parents), len(ends.low)
    steps, last_move = np.zeros((2, samples, laws.n_free))
    best, found = np.full(samples, -np.inf), np.full(samples, not laws.n_free)
    active, terms = np.flatnonzero(~found), None
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        if terms is None or terms.rows != len(active) * len(parents):
            flat = Ends(*(values[active].ravel() for values in ends))
            terms = RowTerms(laws.family, flat, laws.likelihood.extent.spread)
        value, gradient, hessian = stack.derivatives(terms, steps[active])
        rose = (value >= best[active] - 1e-9) & np.isfinite(value + hessian.sum(axis=(1, 2)))
        fell, climbing = active[~rose], active[rose]
        last_move[fell] /= 2
        steps[fell] -= last_move[fell]

        curvatures, axes = np.linalg.eigh(-hessian[rose])
        along = np.einsum("dij,di->dj", axes, gradient[rose])
        lengths = along / np.maximum(np.abs(curvatures), _LEAST_CURVATURE / 100)
        length, gain = np.linalg.norm(lengths, axis=1), (along * lengths).sum(axis=1) / 2
        shrink = _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
        last_move[climbing] = np.einsum("dij,dj->di", axes, lengths) * shrink[:, None]
        steps[climbing] += last_move[climbing]
        best[climbing] = value[rose]
        curved = curvatures[:, 0] > _LEAST_CURVATURE
        found[climbing] = curved & (length < _SHORT_STEP) & (gain < _SMALL_GAIN)
        lost = np.abs(steps[active]).max(axis=1) > _FARTHEST
        lost[rose] |= ~curved & (gain < 1e-6)
        lost[~rose] |= np.abs(last_move[fell]).max(axis=1) < 1e-7
        active = active[~(found[active] | lost)]
    directions = laws.likelihood.directions(laws.channels)
    points, model = laws.point + steps @ directions.T, laws.likelihood.model
    if flaw := model.base.hints.flaw:  # the data's own fit was held to this too
        found[found] = [not flaw(model.theta(point)[: model.size]) for point in points[found]]
    return Refits(found, points[found], stack.theta(steps[found]))
