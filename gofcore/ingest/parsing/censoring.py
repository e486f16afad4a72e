"""Each row's interval, from its times, its marks and its flag; and the signs that rows which were
taken as right-censored are in fact non-detects."""

import re
from dataclasses import dataclass

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Ints, Mask
from gofcore.ingest.options import Options
from gofcore.ingest.parsing.flags import Flags
from gofcore.ingest.parsing.spellings import squeezed, words
from gofcore.ingest.parsing.timeline import Timeline
from gofcore.ingest.table import Column, Table

_SIDE_HINT = (
    "Set `censoring: left` (--censoring left) if they are non-detects, which lie below their "
    "value, or `censoring: right` if the event had not come by then."
)
_FEW_LIMITS, _ROWS_PER_LIMIT = 10, 3
_CONCENTRATION = re.compile(
    r"\b(conc|concentration|pp[mbt]|tit(er|re)|copies|[mμunp]g [dmk]?[lg])\b"
)


@dataclass(frozen=True)
class Ends:
    """`turned` rows were written with < or ≥. `assumed` rows are right-censored only by default.

    `includes_low` (≥5, 5+) and `excludes_high` (<5) matter to a distribution of counts alone.
    """

    low: Floats
    high: Floats
    turned: Mask
    assumed: Mask
    includes_low: Mask
    excludes_high: Mask


def _with_limits(
    table: Table, timeline: Timeline, role: str, flagged: Mask | None = None
) -> Floats:
    """The role's values, with the detection limit for ND and for rows `flagged` as non-detects."""
    column, values, wordy = table.roles[role], timeline.values[role], timeline.marks[role].wordy
    needs = wordy if flagged is None else wordy | (flagged & np.isnan(values))
    if "detection_limit" not in table.roles:
        table.flag(
            needs,
            f"{column.name!r} is a non-detect with no limit",
            "Give the limit, as a column or a number, with `detection_limit` (--detection-limit), "
            "or write it in the cell, as in <0.5.",
            column,
            dropping="refused",
        )
        return values
    limit, limits = timeline.values["detection_limit"], table.roles["detection_limit"]
    table.flag(
        needs & ~np.isfinite(limit),
        f"a non-detect's limit {limits.name!r} is missing or no number",
        "Give the `detection_limit` of this row.",
        column,
        limits,
        dropping="refused",
    )
    kinds = {"q" in squeezed(text) for text in column.take(wordy).distinct()[0]}
    if len(kinds) > 1:
        table.warnings.append(
            f"{column.name!r} has values below the limit of detection and below that of "
            f"quantification. Both kinds were put below {limits.name!r}: check it for each."
        )
    # Laboratories put 0, or half the limit, where a non-detect has no value.
    stand_in = np.zeros_like(needs) if flagged is None else flagged & (values < limit)
    if (needs | stand_in).any() and not limits.shared:
        table.state(
            f"{(needs | stand_in).sum():,} non-detect(s) took their limit from {limits.name!r}."
        )
    return np.where(needs | stand_in, limit, values)


def _require_times(table: Table, timeline: Timeline, role: str, time: Floats) -> None:
    column, missing = table.roles[role], np.isnan(time)
    reason = f"{column.name!r} is missing"
    pending = (
        "For an event that has not come, give the last time seen and mark the row as censored."
    )
    if "detection_limit" in table.roles:
        hint = "Give the value, or ND for a non-detect."
        table.flag(missing, reason, hint, column, dropping="allowed")
    elif timeline.origin is not None:
        table.flag(missing, reason, f"Give the time. {pending}", column, dropping="allowed")
    else:
        table.flag(missing, reason, "Give the time.", column)
    table.flag(np.isinf(time), f"{column.name!r} is infinite", pending, column, dropping="allowed")


def _check_declared_missing(table: Table, column: Column, missing_limits: str) -> None:
    """A code such as 999 or .d may stand for an open end, or for one that is not known."""
    if column.declared_missing is None:
        return
    if missing_limits != "open":
        table.flag(
            column.declared_missing,
            f"{column.name!r} holds a special or declared missing value",
            "If such a value is an open end, set `missing_limits: open` (--missing-limits open).",
            column,
            dropping="refused",
        )
    elif n_open := (column.declared_missing & ~table.invalid()).sum():
        table.warnings.append(
            f"{n_open:,} value(s) of {column.name!r} are declared missing, and were read as open "
            "ends. If they are unknown instead, mend them."
        )


def _two_ends(table: Table, timeline: Timeline, missing_limits: str) -> Ends:
    columns = table.roles["lower"], table.roles["upper"]
    low, high = (_with_limits(table, timeline, role) for role in ("lower", "upper"))
    table.flag(
        np.isnan(low) & np.isnan(high), "both ends are missing", "Give at least one end.", *columns
    )
    for column in columns:
        _check_declared_missing(table, column, missing_limits)
        if (
            column.is_text
            and column.plain is None
            and (errors := (column.cells[~table.invalid()] == "#N/A").sum())
        ):
            table.warnings.append(
                f"{errors:,} cell(s) of {column.name!r} hold a spreadsheet's error #N/A, and were "
                "read as open ends. If the values are unknown instead, mend them."
            )
    # "<6" as a lower end and ">300" as an upper end each stand for the whole row.
    lower, upper = timeline.marks["lower"], timeline.marks["upper"]
    below, above = lower.below, upper.above
    table.flag(
        (below & above) | ((below | above) & (low != high) & ~np.isnan(low + high)),
        "a marked end disagrees with the other end",
        "Write the two ends as plain numbers, with an empty cell for an open one.",
        *columns,
        dropping="refused",
    )
    low, high = (
        np.where(below, np.nan, np.where(above, high, low)),
        np.where(above, np.nan, np.where(below, low, high)),
    )
    # The same mark in both columns, or in one beside the bare value.
    same = low == high
    low = np.where(np.isnan(low) | (same & upper.below), -np.inf, low)
    high = np.where(np.isnan(high) | (same & lower.above), np.inf, high)
    table.flag(
        (low > high) | (low == np.inf) | (high == -np.inf),
        f"{columns[0].name!r} is not below {columns[1].name!r}",
        "An open lower end is empty or -Inf, an open upper end empty or Inf.",
        *columns,
    )
    return Ends(
        low,
        high,
        turned=np.zeros(len(low), dtype=bool),
        assumed=np.zeros(len(low), dtype=bool),
        includes_low=(lower.at_least | upper.at_least) & (low > -np.inf),
        excludes_high=(lower.less_than | upper.less_than) & (high < np.inf),
    )


def _one_time(table: Table, timeline: Timeline, flags: Flags | None, censoring: str | None) -> Ends:
    column, marks = table.roles["time"], timeline.marks["time"]
    below, above, nobody = marks.below, marks.above, np.zeros(len(table), dtype=bool)
    flagged = assumed = nobody
    turned = marks.turned
    if flags is not None:
        disagreement = f"the mark in {column.name!r} disagrees with {flags.column.name!r}"
        table.flag(
            (above & flags.below) | (below & flags.above),
            disagreement,
            "Correct one of them.",
            column,
            flags.column,
            dropping="refused",
        )
        bare = ~below & ~above & ~table.invalid()
        unmarked = bare & ~flags.event & ~flags.above & ~flags.below
        laboratory = censoring == "left" or (
            censoring is None
            and (flags.speaks_of_detection or (below.any() and not unmarked.any()))
        )
        if not laboratory:
            table.flag(
                (above & flags.event) | (below & ~flags.event & ~flags.below & ~marks.wordy),
                disagreement,
                "Correct one of them. If the flag marks non-detects, set `censoring: left`.",
                column,
                flags.column,
                dropping="refused",
            )
        flagged, above = flags.below & bare, above | (flags.above & bare)
        if censoring == "left":
            flagged = flagged | unmarked
        else:
            above = above | unmarked
            assumed = unmarked if censoring is None else nobody
        if censoring == "right" and flags.likely_non_detects and unmarked.any():
            table.warnings.append(
                f"Under `censoring: right`, these codes of {flags.column.name!r} were read as "
                f"above their value: {flags.likely_non_detects}. If they mean below, set "
                "`censoring: left`."
            )
        below = below | flagged
        turned = turned | (flags.turned & (flagged | (flags.above & bare)))
        no_value = assumed & np.isnan(timeline.values["time"])
        if assumed.any() and ("detection_limit" in table.roles or (laboratory and no_value.any())):
            raise _unstated_side(table, flags, "non-detects seem to be meant")
    time = _with_limits(table, timeline, "time", flagged)
    _require_times(table, timeline, "time", time)
    _describe_marks(table, timeline, time, flagged, ~below & ~above)
    if censoring == "left" and flags is None and not below.any():
        table.warnings.append(
            "`censoring: left` has no effect, as no row is marked. Name the column that marks "
            "non-detects as `censored`, or the one that marks detected values as `event`."
        )
    return Ends(
        np.where(below, -np.inf, time),
        np.where(above, np.inf, time),
        turned,
        assumed,
        includes_low=above & (turned | marks.plus),
        excludes_high=below & turned,
    )


def _describe_marks(
    table: Table, timeline: Timeline, time: Floats, flagged: Mask, exact: Mask
) -> None:
    column, marks = table.roles["time"], timeline.marks["time"]
    for rows, side in ((marks.below, "left"), (marks.above, "right")):
        if rows.any():
            example = min(column.take(rows).distinct()[0])
            table.state(
                f"{rows.sum():,} value(s) written like {example!r} were read as {side}-censored."
            )
    if flagged.any():
        table.state(
            f"{flagged.sum():,} flagged row(s) were read as left-censored: at or below their value."
        )
    if "detection_limit" in timeline.values:
        limit, name = timeline.values["detection_limit"], table.roles["detection_limit"].name
        any_marked = (marks.below | flagged).any()
        if low := (exact & (time < limit if any_marked else time <= limit)).sum():
            table.warnings.append(
                f"{low:,} value(s) of {column.name!r} do not exceed {name!r}, but are not marked "
                "and were taken as measured. If they stand for non-detects, write ND there."
            )


def read_ends(table: Table, timeline: Timeline, flags: Flags | None, options: Options) -> Ends:
    censoring = table.censoring or options.censoring
    if options.censoring not in (None, censoring):
        raise InputError(f"{table.source} says that censoring is {censoring}. Remove `censoring`.")
    if "lower" in table.roles:
        return _two_ends(table, timeline, options.missing_limits)
    if "time" in table.roles:
        return _one_time(table, timeline, flags, censoring)
    if censoring == "left":
        raise InputError(f"{table.source}: `censoring` does not go with `inspection`. Remove it.")
    assert flags is not None
    time = timeline.values["inspection"]
    _require_times(table, timeline, "inspection", time)
    happened, nobody = flags.event | flags.below, np.zeros(len(time), dtype=bool)
    return Ends(
        np.where(happened, -np.inf, time),
        np.where(happened, time, np.inf),
        nobody,
        nobody,
        includes_low=flags.above & flags.turned,
        excludes_high=flags.below & flags.turned,
    )


def _unstated_side(table: Table, flags: Flags, why: str) -> InputError:
    return InputError(
        f"{table.source}: {flags.column.name!r} marks censored rows, and {why}. {_SIDE_HINT}"
    )


def _at_few_low_values(limits: Floats, count: Floats, events: Floats, event_count: Floats) -> bool:
    """Whether the censored values repeat as a laboratory's limits do, under most of the events."""
    values, index = np.unique(limits, return_inverse=True)
    proportions = np.bincount(index, count) / count.sum()
    few = 1 + int(np.searchsorted(np.cumsum(np.sort(proportions)[::-1]), 0.9 - 1e-9))
    if few > min(_FEW_LIMITS, count.sum() / _ROWS_PER_LIMIT):
        return False
    order = np.argsort(events)
    # In a life table, events and withdrawals share a few times, and in matched sets just one.
    if len(np.unique(events)) < 2 * few:
        return not len(events)
    event_cdf = np.append(0, np.cumsum(event_count[order])) / event_count.sum()
    under = event_cdf[np.searchsorted(events[order], values)]
    not_over = event_cdf[np.searchsorted(events[order], values, side="right")]
    return bool(proportions @ not_over <= (0.5 if under[0] <= 0.05 else 0.25))


def check_for_non_detects(
    table: Table, flags: Flags, ends: Ends, count: Floats, group: Ints, valid: Mask
) -> None:
    """One sign of non-detects brings a warning, and both a refusal. `group` is of `valid` rows."""
    time, assumed, count = ends.low[valid], ends.assumed[valid], count[valid]
    if not assumed.any():
        return
    exact = time == ends.high[valid]
    named = flags.speaks_of_detection or bool((time == -np.inf).any())

    def subjects_low(rows: Mask) -> float:
        censored, events = rows & assumed, rows & exact
        if not censored.any() or not (named or events.any()):
            return 0.0
        low = _at_few_low_values(time[censored], count[censored], time[events], count[events])
        return count[censored].sum() if low else 0.0

    # Each analyte has limits of its own.
    low = subjects_low(np.ones_like(assumed)) > 0 or (
        group.any()
        and 2 * sum(subjects_low(group == at) for at in range(group.max() + 1))
        > count[assumed].sum()
    )
    if named and low:
        raise _unstated_side(
            table, flags, "it speaks of detection while they sit at a few low values"
        )
    name = table.roles["time"].name
    if named:
        sign = f"{flags.column.name!r} speaks of detection"
    elif low:
        sign = "they sit at a few low values"
    elif _CONCENTRATION.search(" ".join(words(name))):
        sign = f"{name!r} looks like a concentration"
    else:
        return
    table.warnings.append(f"Censored rows were read as right-censored, but {sign}. {_SIDE_HINT}")
