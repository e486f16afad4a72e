"""Warnings that the way in which times were recorded may cause a rejection by itself."""

import numpy as np

from gofcore.provenance import TIE_MARK
from gofcore.reading.intervals import Intervals
from gofcore.records import Floats

# Ties add about Σ t(t² − 1) / (12 n²) to a statistic whose null mean is near 0.06.
_NOTABLE_TIE_EFFECT = 0.002
# The wrong `window_edges` misplaces about as many events as lie on the edges, and chance √n.
_NOTABLE_EDGE_EFFECT = 1.0


def tie_warning(times: Floats, count: Floats) -> list[str]:
    if not len(times):
        return []
    distinct, index = np.unique(times, return_inverse=True)
    ties, total = np.bincount(index, count), count.sum()
    if total - len(distinct) < 3 or ties @ (ties**2 - 1) < 12 * total**2 * _NOTABLE_TIE_EFFECT:
        return []
    return [
        f"The {total:,.0f} event times take only {len(distinct):,} distinct values, so they look "
        f"rounded. {TIE_MARK}: set `resolution` to the unit of record, and `rounding: difference` "
        "if each time is the difference of two dates."
    ]


def edge_warning(rows: Intervals, count: Floats, rounding: str) -> list[str]:
    """`rows` are as recorded."""
    on_edge = rows.exact & ((rows.low == rows.window_low) | (rows.high == rows.window_high))
    if rounding == "difference":  # the first and the last day are seen whole
        on_edge &= (rows.low == rows.window_low) & (rows.low > 0)
    edge_events = count[on_edge].sum()
    if edge_events < 3 or edge_events < _NOTABLE_EDGE_EFFECT * np.sqrt(count[rows.event].sum()):
        return []
    return [
        f"{edge_events:,.0f} events fall in the same unit as a truncation limit, and subjects were "
        "taken to be observable for that whole unit. If the limits were themselves rounded, a "
        "rejection may come from that alone: set `window_edges` to middle, or to whole to confirm."
    ]
