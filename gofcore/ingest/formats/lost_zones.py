"""R's date-times that were saved with no zone. They are instants, so their dates are in doubt."""

import datetime
import zoneinfo
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gofcore.ingest.columns import Column
from gofcore.ingest.options import DAY, LIMIT_ROLES, TIME_ROLES, Options
from gofcore.ingest.table import Table

_QUARTER_HOUR = 900  # every zone's offset is a multiple of it
_MOST_OFFSETS = 4  # of one zone: summer and winter, before and after a reform
# Midnight in UTC+13 (New Zealand) is also midnight in UTC−11, where hardly anyone lives.
_FURTHEST_EAST = 13 * 3600


def _is_midnight(instant: float, zone: zoneinfo.ZoneInfo) -> bool:
    try:
        return datetime.datetime.fromtimestamp(instant, zone).time() == datetime.time()
    except (OverflowError, ValueError, OSError):
        return False


def _are_midnights(columns: Sequence[Column]) -> bool:
    """Whether one zone, with its changes of clocks, puts them all at midnight."""
    instants = np.concatenate([column.cells[np.isfinite(column.cells)] for column in columns])
    if (instants % _QUARTER_HOUR).any() or len(np.unique(instants % DAY)) > _MOST_OFFSETS:
        return False
    if not (instants % DAY).any():
        return True
    distinct = np.unique(instants).tolist()
    zones = map(zoneinfo.ZoneInfo, zoneinfo.available_timezones())
    return any(all(_is_midnight(instant, zone) for instant in distinct) for zone in zones)


def _as_dates(table: Table, column: Column) -> Column:
    if not column.is_whole_days():
        table.notes.append(
            f"{column.name!r} names no time zone, but all its times are midnights in one zone, so "
            "they were read as dates."
        )
    days = np.floor((column.cells + _FURTHEST_EAST) / DAY)
    return replace(column, cells=days * DAY, utc_offset=None, zone_is_lost=False)


def _zone_matters(table: Table, lost: Sequence[Column], options: Options) -> bool:
    """The time between two instants is the same in every zone, but not that from a date."""
    others = [table.roles.get(role) for role in (*TIME_ROLES, *LIMIT_ROLES, "origin")]
    has_dates = any(c and c.utc_offset is None and (c.clock == "date" or c.is_text) for c in others)
    is_rounded = options.rounding == "difference" or options.resolution is not None
    hides_dates = any(_are_midnights([c]) and len(np.unique(c.cells)) > 2 for c in lost)
    return has_dates or is_rounded or hides_dates


def settle_lost_zones(table: Table, options: Options) -> None:
    """Local midnights become dates. Other times stay in UTC, with a warning where that matters."""
    for columns in (table.covariates, table.by):
        columns[:] = [
            _as_dates(table, c) if c.zone_is_lost and _are_midnights([c]) else c for c in columns
        ]
    lost = {role: column for role, column in table.roles.items() if column.zone_is_lost}
    if lost and _are_midnights([*lost.values()]):
        table.roles |= {role: _as_dates(table, column) for role, column in lost.items()}
    elif lost and _zone_matters(table, [*lost.values()], options):
        names = ", ".join(repr(column.name) for column in lost.values())
        table.warnings.append(
            f"No time zone was saved with {names}, so the dates are those of UTC, and times may be "
            'off by hours. In R, set it, as in attr(x, "tzone") <- "Europe/Berlin".'
        )
