"""From columns with roles to each row's interval and window, and to the name of the design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.reading.labels import read_events
from gofcore.reading.numbers import NumberReader
from gofcore.reading.table import Table
from gofcore.records import Floats, Mask

# Where the recorded value stands in its unit, as a share of the unit that lies before it.
_SHARE_BEFORE = {"nearest": 0.5, "down": 0.0, "up": 1.0}
ROUNDINGS = (*_SHARE_BEFORE, "difference")
WINDOW_EDGES = ("whole", "middle")


@dataclass(frozen=True)
class Intervals:
    low: Floats
    high: Floats
    window_low: Floats
    window_high: Floats
    event: Mask

    @property
    def exact(self) -> Mask:
        return self.low == self.high

    def take(self, rows: Any) -> "Intervals":
        return Intervals(*(values[rows] for values in vars(self).values()))

    def uninformative(self) -> Mask:
        """Rows whose event could have fallen nowhere else in their window."""
        return (self.low <= self.window_low) & (self.high >= self.window_high)

    def within_windows(self) -> "Intervals":
        low, high = np.maximum(self.low, self.window_low), np.minimum(self.high, self.window_high)
        return replace(self, low=low, high=high)

    def shifted(self, by: float) -> "Intervals":
        return Intervals(
            self.low - by, self.high - by, self.window_low - by, self.window_high - by, self.event
        )

    def unrounded(self, resolution: float, rounding: str, window_edges: str) -> "Intervals":
        """Events widen to whole units, and censoring falls in the middle of its unit.

        A window covers its end units whole, or reaches to their middles.
        """
        before = _SHARE_BEFORE[rounding] * resolution
        after, exact = resolution - before, self.exact
        to_middle = np.where(self.event & ~exact, 0.0, resolution / 2 - before)
        whole = window_edges == "whole"
        return Intervals(
            np.where(exact, self.low - before, self.low + to_middle),
            np.where(exact, self.high + after, self.high),
            self.window_low + (-before if whole else to_middle),
            self.window_high + (after if whole else to_middle),
            self.event,
        )

    def dithered(self, resolution: float, window_edges: str, from_start: Mask) -> "Intervals":
        """Statements about a recorded difference D = r·floor(Y/r), as statements about Y.

        The rows `from_start` have a lower end of 0 that means the origin, not D > 0.
        """
        exact, whole = self.exact, window_edges == "whole"
        step = resolution if whole else resolution / 2
        return Intervals(
            np.where(exact | from_start, self.low, self.low + step),
            self.high + np.where(exact, resolution, step),
            self.window_low + (0.0 if whole else step),
            self.window_high + step,
            self.event,
        )


def check_roles(roles: set[str], source: str) -> None:
    forms = [form for form in ({"time"}, {"inspection"}, {"lower", "upper"}) if form & roles]
    problem = ""
    if len(forms) != 1:
        problem = "Give exactly one of: `time`; `inspection` with `event`; `lower` with `upper`"
    elif not forms[0] <= roles:
        problem = "`lower` and `upper` go together"
    elif "inspection" in roles and "event" not in roles:
        problem = "`inspection` needs `event`, which says whether the event had happened by then"
    elif {"lower", "event"} <= roles:
        problem = "`event` does not go with `lower` and `upper`; an open end marks censoring"
    elif {"entry", "trunc_lower"} <= roles:
        problem = "`entry` and `trunc_lower` are the same limit, so give only one"
    if problem:
        raise InputError(
            f"{source}: {problem}. The roles found are: {', '.join(sorted(roles)) or 'none'}."
        )


def _read_time(table: Table, numbers: NumberReader, role: str) -> Floats:
    column = table.roles[role]
    time = numbers.read(column)
    table.flag(np.isnan(time), f"{column.name!r} is missing", "Give the time.", column)
    cure = "For an event that has not come, give the last time seen and mark the row as censored."
    table.flag(np.isinf(time), f"{column.name!r} is infinite", cure, column)
    return time


def _read_limit(
    table: Table,
    numbers: NumberReader,
    roles: tuple[str, ...],
    open_end: float,
    missing_limits: str,
) -> Floats:
    column = next((table.roles[role] for role in roles if role in table.roles), None)
    if column is None:
        return np.full(len(table.row_numbers), open_end)
    limit = numbers.read(column)
    if missing_limits != "open":
        table.flag(
            np.isnan(limit),
            f"the truncation limit {column.name!r} is empty, which may mean unknown or unlimited",
            "If there is no limit, write Inf or -Inf, or set `missing_limits: open` "
            "(--missing-limits open). If it is unknown, the row cannot be used.",
            column,
        )
    return np.where(np.isnan(limit), open_end, limit)


def _read_event_ends(
    table: Table, numbers: NumberReader, event_value: Any
) -> tuple[Floats, Floats, Mask]:
    roles = table.roles
    if "lower" in roles:
        columns = roles["lower"], roles["upper"]
        low, high = map(numbers.read, columns)
        cure = "Give at least one end."
        table.flag(np.isnan(low) & np.isnan(high), "both ends are missing", cure, *columns)
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        table.flag(
            (low > high) | (low == np.inf) | (high == -np.inf),
            f"{columns[0].name!r} is not below {columns[1].name!r}",
            "An open lower end is empty or -Inf, an open upper end empty or Inf.",
            *columns,
        )
        return low, high, high < np.inf
    time = _read_time(table, numbers, "time" if "time" in roles else "inspection")
    event = np.ones(len(time), dtype=bool)
    if "event" in roles:
        event = read_events(table, roles["event"], event_value)
    low = time if "time" in roles else np.where(event, -np.inf, time)
    return low, np.where(event, time, np.inf), event


def read_intervals(
    table: Table, numbers: NumberReader, event_value: Any, missing_limits: str
) -> Intervals:
    """Every row's interval and window, with the impossible rows flagged in the table."""
    low, high, event = _read_event_ends(table, numbers, event_value)
    window_low = _read_limit(table, numbers, ("entry", "trunc_lower"), -np.inf, missing_limits)
    window_high = _read_limit(table, numbers, ("trunc_upper",), np.inf, missing_limits)
    shown = [
        column
        for role, column in table.roles.items()
        if role not in ("event", "count", "cluster", "weight")
    ]
    table.flag(
        (window_low > window_high) | (window_low == np.inf) | (window_high == -np.inf),
        "the lower truncation limit is above the upper one",
        "Check that the two columns are not swapped.",
        *shown,
    )
    exact, followed = low == high, "time" in table.roles
    table.flag(
        np.where(exact | followed, low < window_low, high <= window_low),
        "entry is after exit" if "entry" in table.roles else "the time is below its window",
        "A time is on the same clock as its limits: the age at exit, not the length of follow-up.",
        *shown,
    )
    table.flag(
        np.where(exact, high > window_high, low >= window_high),
        "the time is above its window",
        "A row is seen only if its event lies within its truncation limits.",
        *shown,
    )
    return Intervals(low, high, window_low, window_high, event)


def as_current_status(rows: Intervals) -> Intervals | None:
    """The rows with open lower ends, if they are all (0, c] or (c, ∞) and have no windows."""
    if np.isfinite(rows.window_low).any() or np.isfinite(rows.window_high).any():
        return None
    low, high = rows.low[rows.event], rows.high[rows.event]
    negative = (high <= 0).any() or (rows.low[~rows.event] < 0).any()
    is_open = (low == -np.inf) | ((low == 0) & (not negative))
    if not len(low) or not is_open.all():
        return None
    return replace(rows, low=np.where(rows.event, -np.inf, rows.low))


def name_design(rows: Intervals, roles: set[str], current_status: bool) -> tuple[str, str]:
    """The design and its default score."""
    if current_status:
        return "current status", "status"
    below, above = np.isfinite(rows.window_low).any(), np.isfinite(rows.window_high).any()
    exact = rows.exact
    if (rows.event & ~exact).any() or (above and not exact.all()):
        only_left = (exact | (rows.low == -np.inf)).all()
        name = "left-censored" if only_left else "interval-censored"
        return name + (" and truncated" if below or above else ""), "conditional"
    if above:
        return ("doubly truncated" if below else "right-truncated"), "conditional"
    if "event" in roles or not exact.all():
        return ("LTRC" if below else "right-censored"), "hazard"
    score = "hazard" if "entry" in roles else "conditional"
    return ("left-truncated" if below else "complete"), score
