"""A hazard with a free step in every cell, times effects that may change with time.

Formula: docs/method.md, "Independence of the truncation".
"""

from typing import NamedTuple

import numpy as np

from gofcore.core.observations import RowEnds
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.ties import ranked_times
from gofcore.fitting.newton import newton_step

_MOST_ROUNDS = 15  # follow-up needs about 4; steps under interval censoring creep on for ever
_ENOUGH_GAIN = 0.2  # of the log-likelihood in a round; the projection makes up for the rest
RIDGE = 1.0  # a prior deviation of 1 for standardised columns: tames effects on few events
_FLATTEST = 1e-3  # curvature; any less would let rounding steer the search
_LONGEST_MOVE = 2.0  # in any coefficient, beyond which the quadratic says little
_HALVINGS = 12


def _covering(start: Ints, stop: Ints, values: Floats, cells: int) -> Floats:
    """In each cell, the sum of the values of the ranges that hold it."""
    steps = np.bincount(start, values, cells + 1) - np.bincount(stop, values, cells + 1)
    return steps.cumsum()[:-1]


class RankedRows(NamedTuple):
    """A row's window is the cells from `enters` up to `leaves`, and its event lies in those from
    `first` up to `stop`. Every cell can hold an event, and the last holds all that is left.
    `events` has the case weight in each of the others, with an interval's spread evenly over it."""

    enters: Ints
    first: Ints
    stop: Ints
    leaves: Ints
    events: Floats


def ranked_rows(ends: RowEnds, case_weight: Floats, *, backwards: bool) -> tuple[RankedRows, Mask]:
    """With the rows that are kept. A tie of an exact time with a limit can be read either way, so
    windows lose their edges, and with them the rows whose event is there."""
    exact = ends.low == ends.high
    # Each distinct time is a cell, and so is each gap between two. These are the cells' far ends.
    first, stop, enters, leaves = 2 * ranked_times(np.array(ends))[1] + 1
    first, leaves = first - exact, leaves - exact.all()
    kept = (enters <= first) & (first < stop) & (stop <= leaves)
    bounds = np.array([enters, first, stop, leaves])[:, kept]
    if backwards:
        bounds = bounds.max(initial=0) - bounds[::-1]
    bounds = np.minimum(bounds, cells := bounds[2].max(initial=1))
    closed = bounds[2] < cells
    first, stop = bounds[1:3, closed]
    events = _covering(first, stop, case_weight[kept][closed] / (stop - first), cells)
    possible = _covering(first, stop, np.ones(len(first)), cells) > 0
    renumbered = np.append(0, possible.cumsum())
    renumbered[-1] += 1
    enters, first, stop, leaves = renumbered[bounds]
    return RankedRows(enters, first, stop, leaves, events[possible]), kept


class HazardTerms(NamedTuple):
    """Effect j adds its coefficient times `columns[row, column_of[j]] * shapes[node, j]` to the
    log hazard at a node. Between nodes, the factor on the hazard is linear."""

    columns: Floats
    column_of: Ints
    shapes: Floats

    def first(self, count: int) -> "HazardTerms":
        return HazardTerms(self.columns, self.column_of[:count], self.shapes[:, :count])

    def factors(self, coefficients: Floats) -> Floats:
        """Nodes × rows."""
        by_column = np.eye(self.columns.shape[1])[self.column_of]
        return np.exp((self.shapes * coefficients) @ by_column @ self.columns.T)


class _Span(NamedTuple):
    """Of some rows, the cells from `start` up to `stop`. With H their hazard there, they add
    `sign` times log(1 − exp(−H)) to the log-likelihood, or with no sign −H."""

    rows: Ints | slice
    start: Ints
    stop: Ints
    sign: int

    def terms(self, hazard: Floats) -> tuple[Floats, Floats, Floats]:
        """What each row adds, and its two derivatives in H."""
        if not self.sign:
            return -hazard, -np.ones_like(hazard), np.zeros_like(hazard)
        odds = 1 / np.expm1(hazard)
        return -self.sign * np.log1p(odds), self.sign * odds, -self.sign * odds * (1 + odds)


class _State(NamedTuple):
    steps: Floats
    coefficients: Floats
    factors: Floats
    hazards: list[Floats]  # for each span, nodes × its rows
    value: float


class FreeHazard:
    """`basis` has linear B-splines, nodes × cells, which add up to 1 in each cell."""

    def __init__(
        self, rows: RankedRows, case_weight: Floats, basis: Floats, nuisance: HazardTerms
    ) -> None:
        self.rows, self.case_weight, self.basis, self.nuisance = rows, case_weight, basis, nuisance
        self.cells = len(rows.events)
        ended, closed = (np.flatnonzero(end <= self.cells) for end in (rows.stop, rows.leaves))
        self.spans = [
            _Span(slice(None), rows.enters, rows.first, 0),
            _Span(ended, rows.first[ended], rows.stop[ended], 1),
            _Span(closed, rows.enters[closed], rows.leaves[closed], -1),
        ]
        self.ridge = RIDGE * (nuisance.column_of > 0)  # the first column is the baseline's

    def _state(self, steps: Floats, coefficients: Floats) -> _State:
        factors = self.nuisance.factors(coefficients)
        cumulative = np.pad((self.basis * steps).cumsum(axis=1), ((0, 0), (1, 0)))
        hazards, value = [], -self.ridge @ coefficients**2 / 2
        for each in self.spans:
            exposure = cumulative.take(each.stop, axis=1) - cumulative.take(each.start, axis=1)
            hazards.append(factors[:, each.rows] * exposure)
            value += self.case_weight[each.rows] @ each.terms(hazards[-1].sum(axis=0))[0]
        return _State(steps, coefficients, factors, hazards, float(value))

    def derivatives(self, state: _State, effects: HazardTerms) -> tuple[Floats, Floats]:
        """Each row's scores, rows × effects, and the information."""
        columns, column_of, shapes = effects
        design = columns[:, column_of]
        slopes, hessian = np.zeros_like(state.factors), np.zeros((len(column_of),) * 2)
        for each, hazards in zip(self.spans, state.hazards, strict=True):
            _, slope, curvature = each.terms(hazards.sum(axis=0))
            slopes[:, each.rows] += hazards * slope
            if each.sign:
                change = design[each.rows] * (hazards.T @ shapes)
                hessian += (change.T * (self.case_weight[each.rows] * curvature)) @ change
        products = np.array(
            [(columns.T * at_node) @ columns for at_node in slopes * self.case_weight]
        )
        hessian += np.einsum(
            "ki,kj,kij->ij", shapes, shapes, products[:, column_of][..., column_of]
        )
        return design * (slopes.T @ shapes), -hessian

    def _self_consistent(self, state: _State) -> _State:
        """Each step becomes the events expected in its cell over the case weight at risk there."""
        gained, lost = np.zeros((2, self.cells))
        for each, hazards in zip(self.spans, state.hazards, strict=True):
            slope = each.terms(hazards.sum(axis=0))[1]
            factors = state.factors[:, each.rows] * self.case_weight[each.rows]
            if each.sign > 0:
                gained += self._in_cells(each, factors * (1 + slope))
            lost += self._in_cells(each, factors if each.sign > 0 else -factors * slope)
        moved = self._state(state.steps * gained / lost, state.coefficients)
        return moved if moved.value >= state.value else state

    def _in_cells(self, span: _Span, by_node: Floats) -> Floats:
        sums = [_covering(span.start, span.stop, values, self.cells) for values in by_node]
        return np.einsum("kj,kj->j", self.basis, sums)

    def _newton_update(self, state: _State) -> _State:
        scores, information = self.derivatives(state, self.nuisance)
        gradient = self.case_weight @ scores - self.ridge * state.coefficients
        move = newton_step(gradient, -information - np.diag(self.ridge), _FLATTEST).move
        move /= max(1.0, np.abs(move).max() / _LONGEST_MOVE)
        for halvings in range(_HALVINGS):
            moved = self._state(state.steps, state.coefficients + move / 2**halvings)
            if moved.value >= state.value:
                return moved
        return state

    def maximum(self) -> _State:
        """From Nelson and Aalen's steps. Newton's method moves the effects, the baseline's broad
        shape among them, and self-consistency its detail."""
        last_seen = np.where(self.rows.stop > self.cells, self.rows.first, self.rows.stop)
        at_risk = _covering(self.rows.enters, last_seen, self.case_weight, self.cells)
        state = self._state(self.rows.events / at_risk, np.zeros(len(self.ridge)))
        for _ in range(_MOST_ROUNDS):
            before, state = state.value, self._self_consistent(self._newton_update(state))
            if not state.value - before > _ENOUGH_GAIN:
                break
        return state

    def efficient_scores(self, effects: HazardTerms) -> tuple[Floats, Floats]:
        """At the nuisance's maximum: rows × the effects that follow it, projected off it; and rows
        × its own scores."""
        count = len(self.ridge)
        scores, information = self.derivatives(self.maximum(), effects)
        own = information[:count, :count] + np.diag(self.ridge + _FLATTEST)
        slopes = np.linalg.solve(own, information[:count, count:])
        return scores[:, count:] - scores[:, :count] @ slopes, scores[:, :count]
