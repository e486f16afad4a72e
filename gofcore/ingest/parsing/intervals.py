"""From columns with roles to each row's interval and window, and to the name of the design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Ints, Mask
from gofcore.core.risk_sets import FRACTION_BEFORE
from gofcore.ingest.options import FLAG_ROLES, LIMIT_ROLES, TIME_ROLES
from gofcore.ingest.parsing.censoring import Ends
from gofcore.ingest.parsing.timeline import Timeline
from gofcore.ingest.table import Table

_NOT_WITH_CAUSE = ("inspection", "lower", "upper", "trunc_upper", "detection_limit")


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

    def above_limit(self) -> Mask:
        """Rows that rule out their own lower limit, if the data may be counts. For these alone,
        it matters that an interval is open below and a window closed."""
        above = (self.low == self.window_low) & ~self.exact & np.isfinite(self.low)
        if not above.any():
            return above
        events = self.low[self.exact]
        return above & (self.low == np.floor(self.low)) & (events == np.floor(events)).all()

    def within_windows(self) -> "Intervals":
        low, high = np.maximum(self.low, self.window_low), np.minimum(self.high, self.window_high)
        return replace(self, low=low, high=high)

    def ending_at_next_entry(self, recorded: "Intervals", cluster: Ints) -> "Intervals":
        """A censored row and the row that continues it share a unit of record. It counts once."""
        order = np.lexsort((recorded.low, recorded.window_low, cluster))
        earlier, later = order[:-1], order[1:]
        is_continued = (cluster[earlier] == cluster[later]) & ~self.event[earlier]
        is_continued &= recorded.low[earlier] == recorded.window_low[later]
        low = self.low.copy()
        low[earlier[is_continued]] = self.window_low[later[is_continued]]
        return replace(self, low=low)

    def shifted(self, by: float) -> "Intervals":
        return Intervals(
            self.low - by, self.high - by, self.window_low - by, self.window_high - by, self.event
        )

    def unrounded(self, resolution: float, rounding: str, window_edges: str) -> "Intervals":
        """Events widen to whole units, and censoring falls in the middle of its unit.

        A window covers its end units whole, or reaches to their middles.
        """
        before = FRACTION_BEFORE[rounding] * resolution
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

    def dithered(
        self, resolution: float, window_edges: str, from_start: Mask, turned: Mask
    ) -> "Intervals":
        """Statements about a recorded difference D = r·floor(Y/r), as statements about Y.

        The rows `from_start` have a lower end of 0 that means the origin, not D > 0. The `turned`
        ones say D < c or D ≥ c, which is so of Y too.
        """

        def moved(values: Floats, units: Floats | float) -> Floats:
            # Counting whole units keeps one row's upper end equal to the next row's lower end.
            steps = np.round(values / resolution)
            on_grid = np.abs(values / resolution - steps) < 1e-9
            return np.where(on_grid, (steps + units) * resolution, values + units * resolution)

        exact, whole = self.exact, window_edges == "whole"
        edge = 1.0 if whole else 0.5
        return Intervals(
            moved(self.low, np.where(exact | from_start | turned, 0.0, edge)),
            moved(self.high, np.where(exact, 1.0, np.where(turned, 0.0, edge))),
            moved(self.window_low, 0.0 if whole else edge),
            moved(self.window_high, edge),
            self.event,
        )


def check_roles(roles: set[str], source: str) -> None:
    forms = [form for form in ({"time"}, {"inspection"}, {"lower", "upper"}) if form & roles]
    problem = ""
    if len(forms) != 1:
        problem = "Give exactly one of: `time`; `inspection` with `event`; `lower` with `upper`"
    elif not forms[0] <= roles:
        problem = "`lower` and `upper` go together"
    elif "cause" in roles and (others := {"event", "censored", *_NOT_WITH_CAUSE} & roles):
        problem = (
            f"`cause` does not go with `{min(others)}`: it says itself which rows are censored, "
            "and each cause's hazard needs a `time` with no upper limit"
        )
    elif {"event", "censored"} <= roles:
        problem = "`event` and `censored` are opposites, so give only one"
    elif "inspection" in roles and not set(FLAG_ROLES) & roles:
        problem = "`inspection` needs `event`, which says whether the event had happened by then"
    elif "lower" in roles and (flags := set(FLAG_ROLES) & roles):
        problem = (
            f"`{min(flags)}` does not go with `lower` and `upper`; an open end marks censoring"
        )
    elif {"inspection", "detection_limit"} <= roles:
        problem = "`detection_limit` does not go with `inspection`"
    elif {"entry", "trunc_lower"} <= roles:
        problem = "`entry` and `trunc_lower` are the same limit, so give only one"
    if problem:
        raise InputError(
            f"{source}: {problem}. The roles found are: {', '.join(sorted(roles)) or 'none'}."
        )


def _read_limit(
    table: Table, timeline: Timeline, roles: tuple[str, ...], open_end: float, missing_limits: str
) -> Floats:
    role = next((role for role in roles if role in table.roles), None)
    if role is None:
        return np.full(len(table), open_end)
    column, limit = table.roles[role], timeline.values[role]
    if missing_limits != "open":
        table.flag(
            np.isnan(limit),
            f"the truncation limit {column.name!r} is empty, which may mean unknown or unlimited",
            "If there is no limit, write Inf or -Inf, or set `missing_limits: open` "
            "(--missing-limits open). If it is unknown, the row cannot be used.",
            column,
        )
    return np.where(np.isnan(limit), open_end, limit)


def read_intervals(table: Table, timeline: Timeline, ends: Ends, missing_limits: str) -> Intervals:
    """Every row's interval and window, with the impossible rows flagged in the table."""
    low, high = ends.low, ends.high
    event = high < np.inf
    window_low = _read_limit(table, timeline, ("entry", "trunc_lower"), -np.inf, missing_limits)
    window_high = _read_limit(table, timeline, ("trunc_upper",), np.inf, missing_limits)
    shown = [c for role, c in table.roles.items() if role in (*TIME_ROLES, *LIMIT_ROLES, "origin")]
    table.flag(
        (window_low > window_high) | (window_low == np.inf) | (window_high == -np.inf),
        "the lower truncation limit is above the upper one",
        "Check that the two columns are not swapped.",
        *shown,
    )
    exact, followed = low == high, ~event & ("time" in table.roles)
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
    if set(FLAG_ROLES) & roles or not exact.all():
        return ("LTRC" if below else "right-censored"), "hazard"
    score = "hazard" if "entry" in roles else "conditional"
    return ("left-truncated" if below else "complete"), score
