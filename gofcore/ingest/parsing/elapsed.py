"""The time from an origin to dates, whole or with a time of day."""

import numpy as np

from gofcore.core.records import Floats
from gofcore.ingest.columns import Column
from gofcore.ingest.options import DAY, TIME_ROLES, Options
from gofcore.ingest.table import Table

# Calendar months differ from their mean length by less than this share of it.
_GRID_TOLERANCE = 0.1
_MICROSECOND = 1e-6  # above the error of a date's seconds as a float


def since_origin(
    table: Table,
    columns: dict[str, Column],
    origin: Column,
    options: Options,
    whole: bool,
    length: float,
) -> dict[str, Floats]:
    """Seconds from the origin. For differences, each reading is first rounded down."""
    dates = {role: column for role, column in columns.items() if column.clock == "date"}
    seconds = {role: column.cells for role, column in columns.items()}
    asked = options.rounding == "difference" or (options.resolution and not options.rounding)
    if not (whole or asked):
        return seconds | _elapsed(table, dates, origin)
    step = DAY
    if asked and options.resolution and not is_a_day(options.resolution, DAY / length):
        step = options.resolution * length
    elif whole and not options.resolution and "time" in dates:
        _warn_of_coarser_dates(table, [origin, dates["time"]])
    steps = {role: (column.cells - origin.cells) / step for role, column in dates.items()}
    # Weeks and months start where the data say, not at a multiple of their length since 1970.
    on_grid = step > DAY and not any(
        (np.abs(value - np.round(value)) > _GRID_TOLERANCE).any()
        for role, value in steps.items()
        if role in TIME_ROLES
    )
    for role, column in dates.items():
        end = column.cells
        if step < DAY:
            end = end - np.nan_to_num(_zone_change(column, origin))
            if role == "trunc_upper" and _names_days(table, role, column):
                end = end + DAY - step
        clock_steps = (end + _MICROSECOND) // step - (origin.cells + _MICROSECOND) // step
        counted = np.floor(steps[role] + _GRID_TOLERANCE) if on_grid else clock_steps
        seconds[role] = np.where(np.isinf(end), end, step * counted)
    return seconds


def _zone_change(column: Column, origin: Column) -> Floats | float:
    """NaN where either has no time zone."""
    if column.utc_offset is None or origin.utc_offset is None:
        return np.nan
    return column.utc_offset - origin.utc_offset


def is_a_day(resolution: float, day: float) -> bool:
    """A day in weeks or years cannot be typed exactly."""
    return abs(resolution / day - 1) < 0.02


def _names_days(table: Table, role: str, column: Column) -> bool:
    given = table.roles[role]
    return column.is_whole_days() and not (given.shared and ":" in given.show(0))


def _elapsed(table: Table, dates: dict[str, Column], origin: Column) -> dict[str, Floats]:
    """For readings with a time of day."""
    seconds, partly_zoned = {}, False
    for role, column in dates.items():
        own, start = (np.nan if c.utc_offset is None else c.utc_offset for c in (column, origin))
        seconds[role] = column.cells - origin.cells - np.nan_to_num(_zone_change(column, origin))
        partly_zoned |= (
            bool(((np.isnan(own) != np.isnan(start)) & ~column.empty).any()) and not column.shared
        )
        if role == "trunc_upper" and _names_days(table, role, column):
            seconds[role] += DAY
            table.state("The last date was counted to its end.")
    if partly_zoned and not origin.shared:
        table.warnings.append(
            "Only some of the dates name a time zone. The others were taken to be in the same one."
        )
    spans = np.concatenate([[], *(seconds[role] for role in TIME_ROLES if role in seconds)])
    if not origin.shared and origin.is_whole_days() and 4 * (spans < 50 * DAY).sum() > len(spans):
        table.warnings.append(
            f"The origin {origin.name!r} has no time of day, so times count from midnight. If it "
            "may lie anywhere in its day, set `rounding: difference`."
        )
    return seconds


def _warn_of_coarser_dates(table: Table, columns: list[Column]) -> None:
    seconds = np.concatenate([[], *(column.cells for column in columns if not column.shared)])
    days = np.unique(seconds[np.isfinite(seconds)] // DAY).astype(int)
    if len(days) < 6:
        return
    calendar_days = days.astype("M8[D]")
    of_month = calendar_days - calendar_days.astype("M8[M]")
    for name, length, places in (("week", "7", days % 7), ("month", "30.4375", of_month)):
        if (places == places[0]).all():
            table.warnings.append(
                f"All dates fall on one day of the {name}. If they are known only to the {name}, "
                f"set `resolution` to one {name} ({length} days), or a rejection may come of it."
            )
