"""The sweep of `gram.sweep`, compiled, with a block of draws in the inner loop.

Importing this module imports numba, which takes longer than a whole small test.

Formula: docs/method.md, "Statistic".
"""

from dataclasses import dataclass
from pickle import UnpicklingError
from typing import Any

import numba
import numpy as np

from gofcore.bootstrap.multipliers import MultiplierStream
from gofcore.core.records import Floats
from gofcore.gram.factored import FactoredGram

_MOST_SCORES_IN_SWEEP = 12  # each costs a pass over the draws at every event; see `_is_wide`
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def _compile(function: Any) -> Any:
    """Cached on disk where that works: on a cluster's nodes it may be read-only, or full."""
    uncached = numba.njit(**_OPTIONS)(function)
    try:
        chosen = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache
        return uncached

    def call(*arguments: Any) -> Any:
        nonlocal chosen
        try:
            return chosen(*arguments)
        except (OSError, EOFError, UnpicklingError):  # from the cache, before the function ran
            chosen = uncached
            return chosen(*arguments)

    return call


@_compile
def _score_sums(words: Any, low: float, high: float, basis: Any, out: Any) -> None:
    """basis' · ω for packed multipliers, from sums of the basis by the value of each byte."""
    octets = words.view(np.uint8)
    for k in range(basis.shape[1]):
        by_value = np.zeros((octets.shape[1], 256))
        for row in range(len(basis)):
            weight = basis[row, k]
            for place in range(octets.shape[1]):
                by_value[place, octets[row, place]] += weight
        for place, sums in enumerate(by_value):
            for bit in range(7, -1, -1):  # read off the top bit, then fold it away
                half, unset, set_ = 1 << bit, 0.0, 0.0
                for value in range(half):
                    unset += sums[value]
                    set_ += sums[half + value]
                    sums[value] += sums[half + value]
                out[k, 8 * place + bit] = high * unset + low * set_


@_compile
def _sweep(
    words: Any,
    values: Any,
    low: float,
    high: float,
    score_sums: Any,
    events: tuple[Any, Any, Any, Any],
    spans: tuple[Any, Any, Any],
    cells: tuple[Any, Any, Any],
    levels: int,
    integral: Any,
    averages: Any,
) -> None:
    """`words` holds one row per event, `values` one per sample row.

    Row 0 of `state` is the curve's value, and the others are the levels' slopes.
    """
    event_end, event_row, event_level, terms = events
    span_end, span_level, span_size = spans
    weights, bin_of_cell, fraction = cells
    width, pairs = len(integral), len(score_sums) // 2
    state = np.zeros((levels + 1, width))
    event = span = 0
    for cell in range(len(event_end)):
        for at in range(event, event_end[cell]):
            level, gain, first, second = event_level[at], terms[at, 0], terms[at, 1], terms[at, 2]
            if len(words):
                down, up = gain * low, gain * high
                for index in range(words.shape[1]):
                    word = words[at, index]
                    for bit in range(64):
                        draw = 64 * index + bit
                        state[level, draw] += (
                            (down if word & (np.uint64(1) << np.uint64(bit)) else up)
                            - first * score_sums[0, draw]
                            - second * score_sums[1, draw]
                        )
            else:
                row = event_row[at]
                for draw in range(width):
                    state[level, draw] += (
                        gain * values[row, draw]
                        - first * score_sums[0, draw]
                        - second * score_sums[1, draw]
                    )
            for k in range(2, 2 * pairs):
                further = terms[at, k + 1]
                for draw in range(width):
                    state[level, draw] -= further * score_sums[k, draw]
        event = event_end[cell]

        # The cell's rise is size · state[level]; several levels are summed in the spare row.
        level, size = levels, 0.0
        if span < span_end[cell]:
            level, size = span_level[span], span_size[span]
        for at in range(span + 1, span_end[cell]):
            other, other_size = span_level[at], span_size[at]
            for draw in range(width):
                state[levels, draw] = size * state[level, draw] + other_size * state[other, draw]
            level, size = levels, 1.0
        span = span_end[cell]

        if len(fraction):
            target, part = bin_of_cell[cell], fraction[cell]
            for draw in range(width):
                averages[target, draw] += part * (state[0, draw] + size / 2 * state[level, draw])
        a, b, c = weights[cell, 0], 2 * weights[cell, 1], weights[cell, 2]
        for draw in range(width):
            left = state[0, draw]
            right = left + size * state[level, draw]
            integral[draw] += left * (a * left + b * right) + c * right * right
            state[0, draw] = right


def _is_wide(gram: FactoredGram) -> bool:
    """With many scores, matrix products project the multipliers faster than the sweep does."""
    return gram.basis.shape[1] > _MOST_SCORES_IN_SWEEP


@dataclass(frozen=True)
class CompiledSweep:
    """A sweep's levels merged into one stream in the order of the cells."""

    gram: FactoredGram
    basis: Any
    fitted: Any
    events: tuple[Any, ...]
    spans: tuple[Any, ...]
    cells: tuple[Any, ...]

    @classmethod
    def of(cls, gram: FactoredGram, gain: Floats, *, with_averages: bool) -> "CompiledSweep":
        levels, cells = gram.sweep.levels, len(gram.sweep.knots)

        def merged(parts: list[Any], first_level: int) -> tuple[Any, Any, Any]:
            """Where each cell's items end, and the order and level of the items."""
            cell = np.concatenate([np.empty(0, dtype=int), *parts])
            order = np.argsort(cell, kind="stable")
            level = np.repeat(np.arange(len(parts), dtype=np.int32), list(map(len, parts)))
            return np.bincount(cell, minlength=cells).cumsum(), order, level[order] + first_level

        # Events: each row's gain and scores, times the amount that the event adds to its level.
        event_end, order, event_level = merged([level.event_knot for level in levels], 0)
        row = gram.curves.row[np.concatenate([level.event_piece for level in levels])[order]]
        # The kernel takes the scores in pairs.
        free = 0 if _is_wide(gram) else gram.basis.shape[1]
        by_row = np.zeros((len(gain), 1 + max(free + free % 2, 2)))
        by_row[:, 0], by_row[:, 1 : 1 + free] = gain, (gram.basis * gram.count[:, None])[:, :free]
        terms = by_row.take(row, axis=0)
        terms *= np.concatenate([level.event_amount for level in levels])[order, None]
        # Spans: how far each open level's slope carries the curve across each cell.
        span_end, order, span_level = merged([level.cells for level in levels[1:]], 1)
        span_size = np.concatenate([np.empty(0), *(level.span for level in levels[1:])])[order]
        weights = np.zeros((cells, 3)) if gram.cell_weights is None else gram.cell_weights
        # In a long sample the projection is so small a part that single precision leaves 8 digits.
        kind = np.float32 if _is_wide(gram) and len(gain) > 500 * gram.basis.shape[1] else float
        return cls(
            gram,
            np.ascontiguousarray(gram.basis * gain[:, None], kind),
            (gram.basis * (gram.count / gain)[:, None]).astype(kind)
            if _is_wide(gram)
            else np.empty(0),
            (event_end, row, event_level, terms),
            (span_end, span_level, span_size),
            (weights, gram.bins.of_cell, gram.bins.fraction[: None if with_averages else 0]),
        )

    def _projected(self, stream: MultiplierStream, block: int) -> Floats:
        """A few rows at a time, so that each is finished while it is in the cache."""
        pieces, kind = stream.pieces(block), self.basis.dtype
        sums = sum(
            self.basis[rows].T @ values.astype(kind, copy=False) for rows, values in pieces()
        )
        projected = np.empty((len(self.basis), stream.width))
        for rows, values in pieces():
            np.subtract(values, self.fitted[rows] @ sums, out=projected[rows])
        return projected

    def block(self, stream: MultiplierStream, block: int) -> tuple[Floats, Floats]:
        """The indicator integral and the bin averages for one block of draws."""
        _, event_row, _, terms = self.events
        score_sums = np.zeros((terms.shape[1] - 1, stream.width))
        words, values, low, high = np.empty((0, 0), np.uint64), np.empty((0, 0)), 0.0, 0.0
        if _is_wide(self.gram):
            values = self._projected(stream, block)
        elif stream.packed and stream.two_point:
            words, (low, high) = stream.words(block), stream.two_point.values
            _score_sums(words, low, high, self.basis, score_sums)
            words = words.take(event_row, axis=0)  # faster than cache misses in the sweep
        else:
            values = stream.values(block)
            score_sums[: self.basis.shape[1]] = self.basis.T @ values
        integral, averages = np.zeros(stream.width), np.zeros((len(self.gram.nodes), stream.width))
        plan = self.events, self.spans, self.cells, len(self.gram.sweep.levels)
        _sweep(words, values, low, high, score_sums, *plan, integral, averages)
        return integral, averages
