"""The sweep of `statistic.sweep`, compiled, with a block of draws in the inner loop.

Importing this module imports numba, which takes longer than a whole small test.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from gofcore.inference.multipliers import MultiplierStream
from gofcore.records import Floats
from gofcore.statistic.factored import FactoredGram

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def _compile(function: Any) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write the cache, as on some cluster nodes
        return numba.njit(**_OPTIONS)(function)


@numba.njit(inline="always", **_OPTIONS)
def _load(out: Any, words: Any, values: Any, row: int, low: float, high: float) -> None:
    if words.shape[0]:
        for index in range(words.shape[1]):
            word, first = words[row, index], np.uint64(64 * index)
            for bit in range(64):
                is_low = word & (np.uint64(1) << np.uint64(bit))
                out[first + np.uint64(bit)] = low if is_low else high
    else:
        for draw in range(len(out)):
            out[draw] = values[row, draw]


@_compile
def _score_sums(words: Any, values: Any, low: float, high: float, basis: Any, out: Any) -> None:
    omega = np.empty(out.shape[1])
    for row in range(len(basis)):
        _load(omega, words, values, row, low, high)
        for k in range(len(out)):
            weight = basis[row, k]
            for draw in range(len(omega)):
                out[k, draw] += weight * omega[draw]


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
    state: Any,
    integral: Any,
    averages: Any,
) -> None:
    """`words` holds one row per event, `values` one per sample row."""
    event_end, event_row, event_level, event_terms = events
    span_end, span_level, span_size = spans
    weights, bin_of_cell, share = cells
    width = len(integral)
    omega, rise = np.empty(width), np.zeros(width)
    event = span = 0
    for cell in range(len(event_end)):
        while event < event_end[cell]:
            level, gain = event_level[event], event_terms[event, 0]
            _load(omega, words, values, event if words.shape[0] else event_row[event], low, high)
            for k in range(0, len(score_sums), 2):
                first, second = event_terms[event, k + 1], event_terms[event, k + 2]
                for draw in range(width):
                    state[level, draw] += (
                        gain * omega[draw]
                        - first * score_sums[k, draw]
                        - second * score_sums[k + 1, draw]
                    )
                gain = 0.0
            event += 1
        size = 0.0
        level = 0
        if span < span_end[cell]:
            level, size = span_level[span], span_size[span]
            span += 1
        for draw in range(width):
            rise[draw] = size * state[level, draw]
        while span < span_end[cell]:
            level, size = span_level[span], span_size[span]
            for draw in range(width):
                rise[draw] += size * state[level, draw]
            span += 1
        if len(share):
            target, part = bin_of_cell[cell], share[cell]
            for draw in range(width):
                averages[target, draw] += part * (state[0, draw] + 0.5 * rise[draw])
        a, b, c = weights[cell, 0], 2 * weights[cell, 1], weights[cell, 2]
        for draw in range(width):
            left = state[0, draw]
            right = left + rise[draw]
            integral[draw] += left * (a * left + b * right) + c * right * right
            state[0, draw] = right


@dataclass(frozen=True)
class CompiledSweep:
    """A sweep's levels merged into one stream in the order of the cells."""

    gram: FactoredGram
    basis: Floats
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

        event_end, order, event_level = merged([level.event_knot for level in levels], 0)
        row = gram.curves.row[np.concatenate([level.event_piece for level in levels])[order]]
        # The kernel takes the scores in pairs.
        free = gram.basis.shape[1]
        by_row = np.zeros((len(gain), 1 + max(free + free % 2, 2)))
        by_row[:, 0], by_row[:, 1 : 1 + free] = gain, gram.basis * gram.count[:, None]
        terms = by_row.take(row, axis=0)
        terms *= np.concatenate([level.event_amount for level in levels])[order, None]
        span_end, order, span_level = merged([level.cells for level in levels[1:]], 1)
        span_size = np.concatenate([np.empty(0), *(level.span for level in levels[1:])])[order]
        weights = np.zeros((cells, 3)) if gram.cell_weights is None else gram.cell_weights
        return cls(
            gram,
            np.ascontiguousarray(gram.basis * gain[:, None]),
            (event_end, row, event_level, terms),
            (span_end, span_level, span_size),
            (weights, gram.bins.of_cell, gram.bins.share[: None if with_averages else 0]),
        )

    def block(self, stream: MultiplierStream, block: int) -> tuple[Floats, Floats]:
        """The indicator integral and the bin averages for one block of draws."""
        words, values, low, high = np.empty((0, 0), np.uint64), np.empty((0, 0)), 0.0, 0.0
        if stream.packed and stream.law:
            words, (low, high) = stream.words(block), stream.law.values
        else:
            values = stream.values(block)
        _, event_row, _, terms = self.events
        score_sums = np.zeros((terms.shape[1] - 1, stream.width))
        _score_sums(words, values, low, high, self.basis, score_sums[: self.basis.shape[1]])
        if len(words):
            words = words.take(event_row, axis=0)  # faster than cache misses in the sweep
        state = np.zeros((len(self.gram.sweep.levels), stream.width))
        integral, averages = np.zeros(stream.width), np.zeros((len(self.gram.nodes), stream.width))
        plan = self.events, self.spans, self.cells
        _sweep(words, values, low, high, score_sums, *plan, state, integral, averages)
        return integral, averages
