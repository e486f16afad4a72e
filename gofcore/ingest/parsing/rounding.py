"""How recorded times stand to true ones, and warnings that this may itself cause a rejection."""

from dataclasses import dataclass

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.notes import TIES, Note
from gofcore.core.records import Floats, Ints, Mask
from gofcore.ingest.options import Options
from gofcore.ingest.parsing.intervals import Intervals
from gofcore.ingest.parsing.timeline import Timeline, is_a_day
from gofcore.ingest.table import Table

# Ties add about Σ t(t² − 1) / (12 n²) to a statistic whose null mean is near 0.06.
_NOTABLE_TIE_EFFECT = 0.002
# The wrong `window_edges` misplaces about as many events as lie on the edges, and chance √n.
_NOTABLE_EDGE_EFFECT = 1.0
# Against a span of 5√n days, half a day is about a tenth of a standard error.
_LONG_DAYS, _LONG_DAYS_PER_ROOT_N = 50, 5
_GROUPS_NAMED = 5
_MAY_REJECT = "A rejection may come from rounding alone"
# Dilutions are written to two digits, as 0.12 for 1/8, which moves a step by up to a twelfth.
_DILUTION_FACTORS, _STEP_TOLERANCE = (2, 3, 4, 5, 10), 0.1
_DILUTION_HINT = (
    "give each reading as an interval between two neighbouring dilutions, in `lower` and `upper`. "
    "An MIC lies between the dilution below it and itself, and a titre between itself and the "
    "next. Leave the open end of a reading such as ≤0.25 or >8 empty."
)


@dataclass(frozen=True)
class Recording:
    """With no `resolution`, times are exact."""

    resolution: float | None
    rounding: str

    @property
    def dither(self) -> float:
        return self.resolution if self.resolution and self.rounding == "difference" else 0.0


def _ties_are_notable(times: Floats, count: Floats) -> bool:
    distinct, index = np.unique(times, return_inverse=True)
    ties, total = np.bincount(index, count), count.sum()
    return bool(
        total - len(distinct) >= 3 and ties @ (ties**2 - 1) >= 12 * total**2 * _NOTABLE_TIE_EFFECT
    )


def _dilution_factor(times: Floats, fewest: int) -> int | None:
    """By which the distinct values rise, if they do so: most by one step, and all by whole ones."""
    distinct = np.unique(times)
    if len(distinct) < fewest or distinct[0] <= 0:
        return None
    for factor in _DILUTION_FACTORS:
        steps = np.diff(np.log(distinct)) / np.log(factor)
        whole = np.round(steps)
        if np.abs(steps - whole).max() < _STEP_TOLERANCE and np.median(whole) == 1:
            return factor
    return None


def _by_group(group: Ints, rows: Mask) -> list[Ints]:
    """The chosen rows of each group."""
    chosen = np.flatnonzero(rows)
    if not group.any():
        return [chosen]
    chosen = chosen[np.argsort(group[chosen], kind="stable")]
    return np.split(chosen, np.searchsorted(group[chosen], np.arange(1, group.max() + 1)))


def tie_warning(rows: Intervals, count: Floats, group: Ints, labels: tuple[str, ...]) -> list[str]:
    """Each group is tested on its own, so others must not dilute its ties."""
    tied = [
        (at, own)
        for at, own in enumerate(_by_group(group, rows.exact))
        if _ties_are_notable(rows.low[own], count[own])
    ]
    if not tied and labels and _ties_are_notable(rows.low[rows.exact], count[rows.exact]):
        tied, labels = [(0, np.flatnonzero(rows.exact))], ()
    if not tied:
        return []
    own, where = np.concatenate([own for _, own in tied]), ""
    if len(tied) < len(labels):
        names = ", ".join(repr(labels[at]) for at, _ in tied[:_GROUPS_NAMED])
        where = f" of the group(s) {names}" + (", …" if len(tied) > _GROUPS_NAMED else "")
    distinct = len(np.unique(rows.low[own]))
    ties = f"The {count[own].sum():,.0f} event times{where} take only {distinct:,} distinct values"
    if factor := _dilution_factor(rows.low[own], fewest=3):
        text = (
            f"{ties}, which look like {factor}-fold dilutions. {_MAY_REJECT}: {_DILUTION_HINT} "
            "Only for values that were rounded to a fixed unit, set `resolution` instead."
        )
    else:
        text = (
            f"{ties}, so they look rounded. {_MAY_REJECT}: set `resolution` to the unit of record, "
            "and `rounding: difference` if each time is the difference of two dates."
        )
    return [Note(text, TIES)]


def _dilution_warning(rows: Intervals, count: Floats) -> list[str]:
    """`rows` are as recorded. Whole units can be 1, 2 and 4 by chance, so it takes a fourth."""
    times = rows.low[rows.exact]
    factor = _dilution_factor(times, fewest=4)
    if not factor or not _ties_are_notable(times, count[rows.exact]):
        return []
    text = (
        f"The values look like {factor}-fold dilutions, whose steps no one `resolution` describes. "
        f"{_MAY_REJECT}: remove it, and {_DILUTION_HINT}"
    )
    return [Note(text, TIES)]


def _edge_warning(rows: Intervals, count: Floats, rounding: str) -> list[str]:
    """`rows` are as recorded."""
    on_edge = rows.exact & ((rows.low == rows.window_low) | (rows.high == rows.window_high))
    if rounding == "difference":  # the first and the last day are seen whole
        on_edge &= (rows.low == rows.window_low) & (rows.low > 0)
    edge_events = count[on_edge].sum()
    if edge_events < 3 or edge_events < _NOTABLE_EDGE_EFFECT * np.sqrt(count[rows.event].sum()):
        return []
    text = (
        f"{edge_events:,.0f} events fall in the same unit as a truncation limit, and subjects "
        "were taken to be observable for that whole unit. If the limits were themselves rounded, "
        "a rejection may come from that alone: set `window_edges` to middle, or to whole to "
        "confirm."
    )
    return [Note(text, TIES)]


def _a_day_can_matter(rows: Intervals, count: Floats, group: Ints, day: float, zero: float) -> bool:
    """Not if, in each group, no event is on its first day, three in four come long after it, the
    middle half spans a long time, and ties are few."""
    since_start = rows.high - np.maximum(rows.window_low, zero)
    for own in _by_group(group, rows.event):
        if not len(own) or since_start[own].min() <= 0:
            return True
        long = day * max(_LONG_DAYS, _LONG_DAYS_PER_ROOT_N * np.sqrt(count[own].sum()))
        (early, _), (first, third) = (
            np.quantile(values[own], [0.25, 0.75], weights=count[own], method="inverted_cdf")
            for values in (since_start, rows.high)
        )
        exact = own[rows.exact[own]]
        if min(early, third - first) < long or _ties_are_notable(rows.low[exact], count[exact]):
            return True
    return False


def choose_recording(
    table: Table, timeline: Timeline, options: Options, rows: Intervals, count: Floats, group: Ints
) -> Recording:
    resolution, rounding, day = options.resolution, options.rounding, timeline.day
    if day is not None and (timeline.is_dated or timeline.whole_dates) and rounding != "none":
        if resolution is not None:
            resolution = day if is_a_day(resolution, day) else resolution
        elif rounding or options.window_edges:
            resolution = day if timeline.whole_dates or rounding else None
        elif timeline.whole_dates:
            shift = options.shift or 0.0
            if isinstance(shift, str) or _a_day_can_matter(rows, count, group, day, shift):
                resolution = day
            else:
                table.state(
                    "Times in whole days were taken as exact, as a day is too short to matter here."
                )
        rounding = rounding or ("difference" if resolution else None)
    if resolution is None:
        if options.window_edges is not None:
            raise InputError("`window_edges` needs `resolution`, the unit of record.")
        if rounding == "difference":
            raise InputError("`rounding: difference` needs `resolution`: 1 for whole days.")
        if rounding in ("down", "up"):
            table.warnings.append("`rounding` has no effect without `resolution`.")
    return Recording(None if resolution is None else float(resolution), rounding or "nearest")


def unround(
    table: Table,
    recording: Recording,
    window_edges: str | None,
    rows: Intervals,
    count: Floats,
    turned: Mask,
) -> tuple[Intervals, Recording]:
    """What the recorded rows say of the true times, and the recording that took effect."""
    if recording.resolution is None:
        return rows, recording
    if not rows.exact.any() and not recording.dither:
        table.warnings.append("`resolution` has no effect, as no row has an exact time.")
        return rows, Recording(None, recording.rounding)
    table.warnings += _dilution_warning(rows, count)
    if window_edges is None:
        table.warnings += _edge_warning(rows, count, recording.rounding)
    edges = window_edges or "whole"
    if not recording.dither:
        return rows.unrounded(recording.resolution, recording.rounding, edges), recording
    table.notes.append(
        f"Times were read as differences of two dates or clock readings, each rounded down to "
        f"{recording.dither:.4g} (`rounding: difference`)."
    )
    from_start = (rows.low == 0) & ("lower" in table.roles)
    return rows.dithered(recording.dither, edges, from_start, turned), recording
