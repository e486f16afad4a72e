"""The columns of times and limits as numbers on one scale, counted from `origin`."""

from dataclasses import dataclass, field, replace

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.notes import SHARED_VALUE, Note
from gofcore.core.records import Floats, Ints
from gofcore.core.ties import with_ties_merged
from gofcore.ingest.options import DAY, LIMIT_ROLES, SECONDS_IN, TIME_ROLES, Options
from gofcore.ingest.parsing.covariates import holds_dates
from gofcore.ingest.parsing.dates import Calendar, settle_calendar, warn_of_placeholders
from gofcore.ingest.parsing.numbers import Marks, NumberReader, split_marks
from gofcore.ingest.table import Column, Table

_MARKED_ROLES = ("time", "lower", "upper", "detection_limit")
_SCALED_ROLES = (*TIME_ROLES, *LIMIT_ROLES, "detection_limit", "origin")
_EXCEL_1970 = 25569
_NEGATIVE_HINT = (
    "Check both. If times can truly be negative, give them as numbers, with no `origin`."
)
# Calendar months differ from their mean length by less than this proportion of it.
_GRID_TOLERANCE = 0.1
_MICROSECOND = 1e-6  # above the error of a date's seconds as a float


@dataclass(frozen=True)
class Timeline:
    """`day` is a day's length if times come from dates or durations, and `whole_dates` says that
    none has a time of day."""

    values: dict[str, Floats]
    marks: dict[str, Marks]
    numbers: NumberReader
    label: str
    unit: str | None = None
    day: float | None = None
    whole_dates: bool = False
    origin: Column | None = None
    calendar: Calendar = field(default_factory=Calendar)

    @property
    def is_dated(self) -> bool:
        return self.origin is not None and self.origin.clock == "date"

    def place(self, column: Column, rows: Ints) -> Floats | None:
        """Another column, given at these rows, on the same scale if it can be."""
        dated = self.is_dated
        if not (kind := self.calendar.kind_of(column, dated)):
            values = self.numbers.parse(column)[0]
            return values if self.origin is None or dated else values - self.origin.cells[rows]
        if self.day is None or (kind == "date" and not dated):
            return None
        seconds = self.calendar.read(column, kind)[0].cells
        if self.origin is not None and kind == "date":
            seconds = seconds - self.origin.cells[rows]
        return seconds / DAY * self.day


def read_timeline(table: Table, options: Options) -> Timeline:
    columns, marks = {}, {}
    for role in _SCALED_ROLES:
        if role in table.roles:
            columns[role], marks[role] = split_marks(table.roles[role], role in _MARKED_ROLES)
    calendar = _read_clocks(table, columns, options)
    plain = {role: column for role, column in columns.items() if not column.clock}
    amounts = [table.roles[role] for role in ("count", "weight") if role in table.roles]
    numbers = NumberReader(table, [*plain.values(), *amounts], options)
    for role, column in plain.items():
        if role == "detection_limit":  # it need not be there for a measured value
            values = numbers.parse(column)[0]
        else:
            values = numbers.read(column, is_time=role in TIME_ROLES)
        columns[role] = replace(column, cells=values)
    for role, column in table.roles.items():
        if column.shared:
            text = f"All rows share the {role} {column.text_of(column.cells[0])}."
            table.state(Note(text, SHARED_VALUE.format(role=role)))
    origin = columns.pop("origin", None)
    names = [table.roles[role].name for role in TIME_ROLES if role in columns]
    cells = {role: column.cells for role, column in columns.items()}
    label = names[0] if len(names) == 1 else "time"
    timeline = Timeline(cells, marks, numbers, label, origin=origin, calendar=calendar)
    if origin is not None:
        _check_kinds(table, columns, origin)
        reason = f"the origin {origin.name!r} is missing"
        table.flag(~np.isfinite(origin.cells), reason, "Give it.", table.roles["origin"])
    if any(column.clock for column in columns.values()):
        timeline = _from_clocks(table, columns, options, timeline)
    else:
        if options.unit is not None:
            table.warnings.append(
                "`unit` has no effect on times that are plain numbers: they are taken to be in "
                f"{options.unit} already."
            )
            timeline = replace(timeline, unit=options.unit)
        if origin is not None:
            timeline = replace(timeline, values=_from_numbers(table, cells, origin))
    times = {role: values for role, values in timeline.values.items() if role in TIME_ROLES}
    limits = {role: values for role, values in timeline.values.items() if role not in times}
    timeline = replace(timeline, values=with_ties_merged(times, limits))
    for role in {"time", "inspection", "upper"} & set(columns):
        if origin is not None:
            reason = f"{columns[role].name!r} is before the origin"
            shown = table.roles[role], table.roles["origin"]
            table.flag(timeline.values[role] < 0, reason, _NEGATIVE_HINT, *shown)
    return timeline


def _read_clocks(table: Table, columns: dict[str, Column], options: Options) -> Calendar:
    """Put the columns of dates and durations into seconds."""
    calendar = Calendar.stated(options.date_format)
    kinds = {
        role: calendar.kind_of(column, "origin" in columns) for role, column in columns.items()
    }
    dates = [columns[role] for role, kind in kinds.items() if kind == "date"]
    if dates and "origin" not in columns:
        row = int(np.argmax(~dates[0].empty))
        raise InputError(
            f"{table.where(row, dates[0])} ({dates[0].show(row)}) is a date. Name the column, or "
            "the date, from which times count as `origin` (--origin), or give durations."
        )
    for role in set(TIME_ROLES) & set(columns):
        if (
            "origin" not in columns
            and not kinds[role]
            and (values := columns[role].plain) is not None
            and values[0] > 18e6
            and len(values) > 2
            and calendar.kind_of(columns[role], True)
        ):
            table.warnings.append(
                f"{columns[role].name!r} was read as numbers, but looks like dates written as "
                "yyyymmdd. If so, name the date from which times count as `origin`."
            )
    dates += [
        c
        for c in table.covariates
        if not options.is_categorical(c.name) and holds_dates(c, calendar)
    ]
    if dates:
        calendar = settle_calendar(table, dates, options.date_format)
    for role, kind in kinds.items():
        if not kind:
            continue
        given = table.roles[role]
        columns[role], unreadable = calendar.read(columns[role], kind)
        hint = "Write it like the others."
        if kind == "date":
            hint = "Write a whole date, such as 2026-03-12, or set `date_format` (--date-format)."
            if role in (*TIME_ROLES, "origin"):
                warn_of_placeholders(table, given, columns[role].cells)
        if given.shared and unreadable.any():
            raise InputError(f"{table.where(0, given)}: {given.show(0)} is no {kind}. {hint}")
        reason = f"{given.name!r} is not a {kind}"
        table.flag(
            unreadable, reason, hint, given, dropping="allowed" if role in TIME_ROLES else "offered"
        )
    return calendar


def _check_kinds(table: Table, columns: dict[str, Column], origin: Column) -> None:
    dates = [column for column in columns.values() if column.clock == "date"]
    if dates and origin.clock != "date":
        raise InputError(
            f"{table.source}: {dates[0].name!r} holds dates, but the origin {origin.name!r} does "
            "not. Give dates in both: format a spreadsheet's day numbers as dates, or set "
            "`date_format` (--date-format)."
        )
    if origin.clock == "date" and not dates:
        raise InputError(
            f"{table.source}: the origin {origin.name!r} holds dates, but no time or limit does. "
            "If the times are durations already, remove `origin`. If they are a spreadsheet's "
            "day numbers, format them as dates; for other forms, set `date_format`."
        )
    if origin.clock != "date" and any(
        bool(column.clock) != bool(origin.clock) and not column.empty.all()
        for column in columns.values()
    ):
        raise InputError(
            f"{table.source}: the origin {origin.name!r} is written otherwise than the times and "
            "limits. Give dates, clock times or plain numbers in all of them."
        )


def _from_numbers(table: Table, cells: dict[str, Floats], origin: Column) -> dict[str, Floats]:
    table.state(f"Times and limits were counted from {origin.name!r}.")
    size = np.abs(origin.cells[np.isfinite(origin.cells)]).max(initial=1)
    digits = 14 - int(np.log10(size))  # so that equal differences stay equal
    return {role: np.round(values - origin.cells, digits) for role, values in cells.items()}


def _from_clocks(
    table: Table, columns: dict[str, Column], options: Options, timeline: Timeline
) -> Timeline:
    origin, dated = timeline.origin, timeline.is_dated
    times = [column for role, column in columns.items() if role in TIME_ROLES]
    own_units = [column.clock for column in times if column.clock in SECONDS_IN]
    if not (own_units or dated or options.unit):
        raise InputError(
            f"{table.source}: a limit is a duration, but {times[0].name!r} holds plain numbers. "
            "Say what they count with `unit` (--unit)."
        )
    unit = options.unit or (own_units[0] if own_units else "days")
    length = SECONDS_IN[unit]
    for role, column in columns.items():
        if not column.clock:
            _note_plain_numbers(table, column, unit, origin if dated else None)
            columns[role] = replace(column, cells=column.cells * length)
    whole = set(own_units) <= {"days"} and all(
        columns[role].is_whole_days() for role in TIME_ROLES if role in columns
    )
    if origin is not None and dated:
        seconds = _since_origin(table, columns, origin, options, whole, length)
        start = origin.text_of(origin.cells[0]) if origin.shared else origin.name
        label = f"{unit} from {start}"
        table.state(f"Dates were counted in {unit} from {start!r}.")
    else:
        zero = 0.0 if origin is None else origin.cells
        seconds = {role: column.cells - zero for role, column in columns.items()}
        label = f"{timeline.label} ({unit})"
        table.state(f"Durations were counted in {unit}.")
    values = {role: value / length for role, value in seconds.items()}
    return replace(
        timeline, values=values, label=label, unit=unit, day=DAY / length, whole_dates=whole
    )


def _note_plain_numbers(table: Table, column: Column, unit: str, origin: Column | None) -> None:
    known = np.isfinite(column.cells)
    if not known.any():
        return
    table.notes.append(f"The plain numbers of {column.name!r} were taken as durations in {unit}.")
    if origin is not None:
        years_on = (column.cells - _EXCEL_1970 - origin.cells / DAY)[known] / 365.25
        if (column.cells[known] > _EXCEL_1970).all() and (np.abs(years_on) < 30).all():
            table.warnings.append(
                f"{column.name!r} looks like a spreadsheet's day numbers, but was taken as "
                "durations. If it holds dates, format it as dates."
            )


def _since_origin(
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
