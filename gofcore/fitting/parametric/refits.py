"""Fit many samples at once, each drawn from the fitted model and started there.

A stack of 999 samples takes a fourteenth of the time of as many calls of `newton_search`, which
earns it a loop of its own around the same step. Formula: docs/method.md, "Refits".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.families.base import Theta, take_rows
from gofcore.fitting.newton import newton_step
from gofcore.fitting.parametric.centring import CentredParameterisation, search_from_centred
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.likelihood import Likelihood, displaced
from gofcore.fitting.parametric.row_terms import RowTerms
from gofcore.fitting.parametric.search import SAME_HEIGHT
from gofcore.fitting.parametric.stencil import rough_stencil

# A draw's maximum lies a few standard errors from the fit, which takes 2 to 5 steps. One that needs
# more steps, or goes more directions away, than these is on its way to the family's edge.
_MOST_STEPS, _FARTHEST = 40, 30.0
_LONGEST_STEP = 1.5  # in directions: beyond that, the quadratic says little of the likelihood
_LEAST_CURVATURE = 1e-4  # the rough stencil cannot tell less from none
# The step that is still taken after these leaves about their square.
_SHORT_STEP, _SMALL_GAIN = 0.02, 2e-3
_ROUNDING, _VANISHED_STEP = 1e-9, 1e-7  # of a log-likelihood; of a step that was halved in vain


class Refits(NamedTuple):
    """For the samples that have an MLE: that, and each parameter by sample and row."""

    found: Mask
    estimates: Floats
    theta: Theta


class _Stack:
    """Samples of the same subjects, as functions of their steps from the fit."""

    def __init__(self, fitted: FittedParametric, parents: Ints) -> None:
        likelihood, free = fitted.likelihood, len(fitted.likelihood.model.free)
        self.fitted, self.size = fitted, len(parents)
        self.start = take_rows(fitted.theta, parents)
        # Each linear predictor's place among the free parameters, and its columns.
        self.blocks = [(slice(at, at + 1), np.ones((self.size, 1))) for at in range(free)]
        self.blocks += zip(likelihood.spans, (x[parents] for x in likelihood.whitened), strict=True)
        self.rule = rough_stencil(len(self.blocks))

    def theta(self, steps: Floats) -> Theta:
        values = [np.tile(value, (len(steps), self.size // len(value))) for value in self.start]
        for predictor_step, (span, columns) in zip(
            self.fitted.predictor_steps.T, self.blocks, strict=True
        ):
            amount = steps[:, span] @ columns.T
            for at in np.flatnonzero(predictor_step):
                values[at] += predictor_step[at] * amount
        return [value.ravel() for value in values]

    def derivatives(self, terms: RowTerms, steps: Floats) -> tuple[Floats, Floats, Floats]:
        rule, (samples, free) = self.rule, steps.shape
        values = terms(displaced(self.theta(steps), rule.points @ self.fitted.predictor_steps.T))[0]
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


def _maximise_all(stack: _Stack, ends: RowEnds) -> tuple[Mask, Floats]:
    """Newton's method with step halving: which samples reach a maximum, and their steps to it."""
    fitted, samples = stack.fitted, len(ends.low)
    steps, last_move = np.zeros((2, samples, fitted.n_free))
    best, found = np.full(samples, -np.inf), np.full(samples, not fitted.n_free)
    active, terms = np.flatnonzero(~found), None
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        if terms is None or terms.rows != len(active) * stack.size:
            flat = RowEnds(*(values[active].ravel() for values in ends))
            terms = RowTerms(fitted.family, flat, fitted.likelihood.extent.spread)
        value, gradient, hessian = stack.derivatives(terms, steps[active])
        rose = (value >= best[active] - _ROUNDING) & np.isfinite(value + hessian.sum(axis=(1, 2)))
        fell, rising = active[~rose], active[rose]
        last_move[fell] /= 2
        steps[fell] -= last_move[fell]

        move, gain, curvature = newton_step(gradient[rose], hessian[rose], _LEAST_CURVATURE / 100)
        length, curved = np.linalg.norm(move, axis=1), curvature > _LEAST_CURVATURE
        last_move[rising] = move * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None]
        steps[rising] += last_move[rising]
        best[rising] = value[rose]

        found[rising] = curved & (length < _SHORT_STEP) & (gain < _SMALL_GAIN)
        lost = np.abs(steps[active]).max(axis=1) > _FARTHEST
        lost[rose] |= ~curved & (gain < SAME_HEIGHT)
        lost[~rose] |= np.abs(last_move[fell]).max(axis=1) < _VANISHED_STEP
        active = active[~(found[active] | lost)]
    return found, steps


def _via_centring(centring: CentredParameterisation, parents: Ints, ends: RowEnds) -> Floats | None:
    """One sample's maximum, by the slow search that the data's own fit had."""
    subjects = centring.stated.take(parents)
    drawn = replace(subjects.sample, **ends._asdict(), count=np.ones(len(parents)))
    stated = replace(subjects, sample=drawn)
    own_centring = CentredParameterisation(stated, stated.centred_at(centring.centred.centre))
    mle = search_from_centred(Likelihood(stated), own_centring)
    return mle[0].point if mle else None


def refit(fitted: FittedParametric, parents: Ints, ends: RowEnds) -> Refits:
    """`ends` are samples × subjects."""
    model = fitted.likelihood.model
    found, steps = _maximise_all(_Stack(fitted, parents), ends)
    directions = fitted.likelihood.directions(fitted.predictor_steps)
    estimates = fitted.unconstrained + steps @ directions.T
    # A far origin bends the ridge.
    if not found.all() and (centring := CentredParameterisation.of(model)):
        for sample in np.flatnonzero(~found):
            if (estimate := _via_centring(centring, parents, ends.take(sample))) is not None:
                found[sample], estimates[sample] = True, estimate
    if flaw := model.base.hints.flaw:  # the data's own fit was held to this too
        found[found] = [not flaw(model.theta(each)[: model.size]) for each in estimates[found]]
    shape = found.sum(), len(parents)
    theta = model.theta(estimates[found], rows=parents)
    return Refits(found, estimates[found], [np.broadcast_to(v, shape).ravel() for v in theta])
