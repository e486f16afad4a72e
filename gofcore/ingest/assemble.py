"""Check a table's rows and turn them into observations."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_COEFFICIENTS, MAX_TOTAL_COUNT, require_row_limit
from gofcore.core.observations import (
    LimitRows,
    Observations,
    by_cause,
    linear_names,
    redundant_columns,
)
from gofcore.core.progress import working_on
from gofcore.core.provenance import Provenance
from gofcore.core.records import Floats, Ints, Mask
from gofcore.ingest.options import FLAG_ROLES, Options
from gofcore.ingest.parsing.censoring import Ends, check_for_non_detects, read_ends
from gofcore.ingest.parsing.covariates import read_covariate
from gofcore.ingest.parsing.flags import Causes, Flags, read_causes, read_flags
from gofcore.ingest.parsing.intervals import (
    Intervals,
    as_current_status,
    check_roles,
    name_design,
    read_intervals,
)
from gofcore.ingest.parsing.labels import (
    group_rows,
    rare_level_warnings,
    read_clusters,
    read_levels,
)
from gofcore.ingest.parsing.numbers import NumberReader
from gofcore.ingest.parsing.rounding import Recording, choose_recording, tie_warning, unround
from gofcore.ingest.parsing.spellings import normalise
from gofcore.ingest.parsing.timeline import Timeline, read_timeline
from gofcore.ingest.request import names_among
from gofcore.ingest.table import Table
from gofcore.ingest.validation.misshapen import check_shape
from gofcore.ingest.validation.suspects import check_unused, exposure_columns

_OUTCOME_ROLES = ("time", "event", "censored", "cause", "lower", "upper")
_OF_LIMIT_ROWS = ("count", "group", "position", "row_number", "weight", "cluster")
# With the times, the counts and the covariates, these fields tell one row from another.
_SAMPLING = ("weight", "cluster", "cause", "includes_low", "excludes_high")
_Covariates = list[Floats | tuple[list[str], Ints]]


@dataclass
class _Rows:
    """The rows that are left, with their places in the table and their other `Observations` fields.
    Each step changes them in place, as a large sample has no memory to spare for copies."""

    intervals: Intervals
    in_table: Ints
    fields: dict[str, Any]

    def keep(self, which: Ints | Mask) -> None:
        self.intervals, self.in_table = self.intervals.take(which), self.in_table[which]
        for name, values in self.fields.items():
            self.fields[name] = values[which]

    @property
    def sampling(self) -> list[Any]:
        return [self.fields[name] for name in _SAMPLING if name in self.fields]


def _read_counts(table: Table, numbers: NumberReader) -> Floats:
    if "count" not in table.roles:
        return np.ones(len(table))
    column = table.roles["count"]
    count = numbers.read(column)
    table.flag(
        ~(np.isfinite(count) & (count >= 0) & (count == np.floor(count))),
        f"{column.name!r} is not a whole number of subjects",
        "Counts are frequencies. Give sampling weights the role `weight` (--weight).",
        column,
    )
    total = count[~table.invalid()].sum()
    if total > MAX_TOTAL_COUNT:
        raise InputError(
            f"{table.source}, column {column.name!r} sums to {total:.3g}, above the limit of "
            f"{MAX_TOTAL_COUNT:.0e} subjects. Check that it is the column of counts."
        )
    return count


def _read_sampling(table: Table, numbers: NumberReader) -> dict[str, Any]:
    """Each row's count, and its weight and its cluster if the table has them."""
    fields: dict[str, Any] = {"count": _read_counts(table, numbers)}
    if column := table.roles.get("weight"):
        weight = fields["weight"] = numbers.read(column)
        table.flag(
            ~(np.isfinite(weight) & (weight >= 0)),
            f"the weight {column.name!r} is missing, negative or infinite",
            "Give a positive number, or 0 for a row that stands for no one.",
            column,
        )
    if column := table.roles.get("cluster"):
        fields["cluster"] = read_clusters(table, column)
    return fields


def _require_distinct(names: Sequence[str], source: str) -> None:
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(
            f"{source}: two covariates are named {repeated[0]!r}. List each once, under a name "
            "of its own."
        )


def _levels_note(name: str, labels: list[str]) -> str:
    if len(labels) > MAX_COEFFICIENTS + 1:
        return f"{name!r} has {len(labels):,} levels, too many for a coefficient each."
    return f"Unless a formula says otherwise, {labels[0]!r} is the reference level of {name!r}."


def _require_variation(levels: dict[str, list[str]], variables: Floats, source: str) -> None:
    """Of the covariates that make one column each. One with more levels may be meant as strata,
    so the model judges it."""
    single = {name: labels for name, labels in levels.items() if len(labels) <= 2}
    matrix = variables if single == levels else variables[:, [name in single for name in levels]]
    names = linear_names(single)
    if names and (redundant := redundant_columns(matrix)).any():
        culprits = ", ".join(repr(name) for name, bad in zip(names, redundant, strict=True) if bad)
        raise InputError(
            f"{source}: the covariate(s) {culprits} are constant, or collinear with those "
            f"before them in: {', '.join(names)}. Remove them from `covariates`; the intercept "
            "is always included."
        )


def _variables(
    table: Table, covariates: _Covariates, rows: Ints
) -> tuple[dict[str, list[str]], Floats]:
    """Each covariate's levels, if it has any, and its values or the index of its level."""
    levels: dict[str, list[str]] = {}
    variables = np.empty((len(rows), len(covariates)), order="F")
    for column, values, out in zip(table.covariates, covariates, variables.T, strict=True):
        if isinstance(values, tuple):
            present, out[:] = np.unique(values[1][rows], return_inverse=True)
            labels = levels[column.name] = [values[0][at] for at in present]
            table.notes.append(_levels_note(column.name, labels))
        else:
            levels[column.name], out[:] = [], values[rows]
    _require_distinct(linear_names(levels), table.source)
    _require_variation(levels, variables, table.source)
    return levels, variables


def _limit_rows(table: Table, covariates: _Covariates, rows: _Rows, shift: float) -> LimitRows:
    coded = [values if isinstance(values, tuple) else ([], values) for values in covariates]
    levels = {c.name: list(labels) for c, (labels, _) in zip(table.covariates, coded, strict=True)}
    variables = np.array([values[rows.in_table] for _, values in coded], dtype=float)
    variables = variables.reshape(len(coded), len(rows.in_table)).T
    ends = rows.intervals.shifted(shift)
    return LimitRows(
        levels, ends.low, ends.window_high, ends.event, variables=variables, **rows.fields
    )


def _canonical_order(rows: Intervals, group: Ints, others: list[Floats]) -> Ints:
    time = np.where(rows.low > -np.inf, rows.low, rows.high)
    order = np.argsort(time)
    same = time[order[1:]] == time[order[:-1]]
    if same.any():
        places = np.flatnonzero(np.append(same, False) | np.append(False, same))
        tied = order[places]
        keys = [key[tied] for key in (*others, *vars(rows).values())]
        varying = [key for key in keys if (key != key[0]).any()]
        order[places] = tied[np.lexsort([*varying, time[tied]])]
    return order[np.argsort(group[order], kind="stable")] if group.any() else order


def _check_options_apply(table: Table, options: Options) -> None:
    check_roles(set(table.roles), table.source)
    if options.event_value is not None and "event" not in table.roles:
        raise InputError(
            f"{table.source}: `event_value` is set, but no column has the role `event`."
        )
    if options.no_event is not None and "cause" not in table.roles:
        raise InputError(f"{table.source}: `no_event` is set, but no column has the role `cause`.")
    if "cause" in table.roles and options.censoring == "left":
        raise InputError(
            f"{table.source}: competing causes censor on the right. Unset `censoring`."
        )
    if len(table.covariates) > MAX_COEFFICIENTS:
        raise InputError(
            f"{table.source}: {len(table.covariates):,} covariates are above the limit of "
            f"{MAX_COEFFICIENTS} coefficients. Use fewer."
        )
    covariates = {normalise(column.name) for column in table.covariates}
    _require_distinct([column.name for column in table.covariates], table.source)
    for name in options.categorical or ():
        if normalise(name) not in covariates:
            raise InputError(
                f"{table.source}: {name!r} is in `categorical` but not in `covariates`."
            )
    if not len(table):
        raise InputError(f"{table.source} has no rows of data.")
    require_row_limit(table.source, len(table))


def _valid_rows(table: Table, options: Options, fields: dict[str, Any]) -> Mask:
    valid = ~table.invalid()
    if any(options.invalid_rows != "drop" or fault.dropping == "refused" for fault in table.faults):
        raise table.refusal()
    if not valid.any():
        raise InputError(f"No valid row is left. {table.refusal()}".rsplit("\n", 1)[0])
    if table.faults:
        table.warnings.append(table.left_out())
    for name in ("count", "weight"):
        if name in fields and (empty := valid & (fields[name] == 0)).any():
            table.notes.append(f"{empty.sum():,} row(s) have a {name} of 0 and stand for no one.")
            valid &= ~empty
    return valid


def _name_design(table: Table, rows: Intervals, options: Options) -> tuple[Intervals, str, str]:
    """The rows in their design's form, its name and its default score."""
    status_rows = None if "time" in table.roles else as_current_status(rows)
    if status_rows is not None and "lower" in table.roles:
        table.notes.append("Every row is (0, c] or (c, ∞), so these are current status data.")
    rows = status_rows or rows
    inspected = (
        "inspection" in table.roles and not np.isfinite([rows.window_low, rows.window_high]).any()
    )
    roles = set(table.roles)
    if "left" in (options.censoring, table.censoring):
        roles -= set(FLAG_ROLES)
    return rows, *name_design(rows, roles, inspected or status_rows is not None)


def _read_outcome(
    table: Table, timeline: Timeline, options: Options
) -> tuple[Ends, Flags | None, Causes | None]:
    if "cause" not in table.roles:
        flags = read_flags(table, options.event_value)
        return read_ends(table, timeline, flags, options), flags, None
    causes = read_causes(table, options.no_event)
    ends = read_ends(table, timeline, causes.flags, options)
    bounded = (ends.high < np.inf) & (ends.low < ends.high)
    reason = "the time of an event with a `cause` is only bounded"
    table.flag(bounded, reason, "Give its time.", causes.flags.column)
    return ends, causes.flags, causes


def _read_rows(
    table: Table, timeline: Timeline, options: Options
) -> tuple[_Rows, _Covariates, tuple[str, ...], tuple[str, ...]]:
    """The valid rows; the covariates of all rows; and the labels of the groups and the causes."""
    ends, flags, causes = _read_outcome(table, timeline, options)
    check_unused(table, timeline, ends.low, ends.high)
    intervals = read_intervals(table, timeline, ends, options.missing_limits)
    fields = _read_sampling(table, timeline.numbers)
    covariates = [
        read_covariate(
            table, c, timeline.numbers, timeline.calendar, options.is_categorical(c.name)
        )
        for c in table.covariates
    ]
    levels = [read_levels(table, column) for column in table.by]
    valid = _valid_rows(table, options, fields)
    group_labels, group = group_rows(table, levels, valid, len(causes.labels) if causes else 1)
    if causes:
        fields["cause"] = causes.of_row
    elif flags is not None and timeline.day is None:
        check_for_non_detects(table, flags, ends, fields["count"], group, valid)
    for name in ("includes_low", "excludes_high"):
        if getattr(ends, name)[valid].any():
            fields[name] = getattr(ends, name)
    in_table = np.arange(len(table))
    fields["position"] = in_table if table.filled is None else np.flatnonzero(table.filled)
    rows = _Rows(
        intervals, in_table, fields | {"row_number": table.row_numbers, "turned": ends.turned}
    )
    rows.keep(valid)
    rows.fields["group"] = group
    if "cluster" in fields:
        rows.fields["cluster"] = np.unique(rows.fields["cluster"], return_inverse=True)[1]
    return rows, covariates, group_labels, causes.labels if causes else ()


def _undo_rounding(table: Table, timeline: Timeline, options: Options, rows: _Rows) -> Recording:
    recorded, count, turned = rows.intervals, rows.fields["count"], rows.fields.pop("turned")
    chosen = choose_recording(table, timeline, options, recorded, count, rows.fields["group"])
    rows.intervals, recording = unround(
        table, chosen, options.window_edges, recorded, count, turned
    )
    if recording.resolution:
        rows.fields["recorded_time"] = recorded.low
        if "cluster" in rows.fields:
            rows.intervals = rows.intervals.ending_at_next_entry(recorded, rows.fields["cluster"])
    return recording


def _shift(rows: Intervals, options: Options) -> float:
    if not isinstance(options.shift, str):
        return float(options.shift or 0.0)
    ends = np.concatenate([rows.low, rows.high])
    return float(ends[np.isfinite(ends)].min())


def _keep_informative(
    table: Table, covariates: _Covariates, options: Options, rows: _Rows
) -> tuple[float, int, LimitRows | None]:
    """The shift of the times, the number of subjects left out, and those that inform a count."""
    used = ~rows.intervals.uninformative()
    if not used.any():
        raise InputError(
            f"{table.source}: no row carries information, as each is censored at its entry, "
            "fills its whole window or has a count of 0. Check which column plays which role."
        )
    n_uninformative, limit_rows = round(rows.fields["count"][~used].sum()), None
    shift = _shift(rows.intervals.take(used).within_windows(), options)
    above_limit = rows.intervals.shifted(shift).above_limit()
    if "includes_low" in rows.fields:
        above_limit &= ~rows.fields["includes_low"]
    if (above_limit & ~used).any():
        aside = replace(rows, fields={k: v for k, v in rows.fields.items() if k in _OF_LIMIT_ROWS})
        aside.keep(above_limit & ~used)
        limit_rows = _limit_rows(table, covariates, aside, shift)
    if above_limit.any():
        rows.fields["above_limit"] = above_limit
    if not used.all():
        rows.keep(used)
    rows.intervals = rows.intervals.within_windows()
    return shift, n_uninformative, limit_rows


def _sort_and_shift(rows: _Rows, shift: float) -> None:
    tie_breakers = [*rows.sampling, rows.fields["count"], *rows.fields["variables"].T]
    order = _canonical_order(rows.intervals, rows.fields["group"], tie_breakers)
    del tie_breakers  # or the unsorted columns would outlive their copies
    rows.keep(order)
    rows.intervals = rows.intervals.shifted(shift)
    if "recorded_time" in rows.fields:
        rows.fields["recorded_time"] -= shift


def _checksum(rows: _Rows) -> str:
    digest, fields = hashlib.sha256(), rows.fields
    for values in (
        *vars(rows.intervals).values(),
        fields["count"],
        fields["variables"],
        *rows.sampling,
    ):
        digest.update(values.tobytes())
    return digest.hexdigest()


def _provenance(
    table: Table, timeline: Timeline, options: Options, recording: Recording, **of_rows: Any
) -> Provenance:
    return Provenance(
        **of_rows,
        dropped_rows=table.row_numbers[table.invalid()],
        dropped_reasons=table.reasons(),
        rows_given=len(table if table.filled is None else table.filled),
        weight_label=table.roles["weight"].name if "weight" in table.roles else None,
        source=table.source,
        row_word=table.row_word,
        time_label=timeline.label,
        time_unit=timeline.unit,
        resolution=recording.resolution,
        rounding=recording.rounding,
        window_edges=options.window_edges,
        exposure_columns=exposure_columns(table, timeline.numbers),
        outcome_columns=tuple(c.name for role, c in table.roles.items() if role in _OUTCOME_ROLES),
        date_origins=table.date_origins,
        date_format=timeline.calendar.pattern or timeline.calendar.order,
        decimal=timeline.numbers.mark,
        duration_units=table.duration_units,
        level_codes=table.level_codes,
        readings=tuple(table.readings),
        notes=tuple(table.notes),
        warnings=tuple(table.warnings),
    )


@working_on("checking the rows")
@np.errstate(invalid="ignore")
def assemble(table: Table, options: Options) -> Observations:
    listed = names_among(options.categorical or (), [column.name for column in table.covariates])
    options = replace(options, categorical=listed)
    _check_options_apply(table, options)
    check_shape(table, options)
    timeline = read_timeline(table, options)
    rows, covariates, groups, causes = _read_rows(table, timeline, options)
    recording = _undo_rounding(table, timeline, options, rows)
    shift, n_uninformative, limit_rows = _keep_informative(table, covariates, options, rows)
    fields = rows.fields
    levels, fields["variables"] = _variables(table, covariates, rows.in_table)
    rows.intervals, design, score = _name_design(table, rows.intervals, options)
    table.warnings += rare_level_warnings(
        levels, fields["variables"], fields["count"], fields["group"], groups
    )
    table.warnings += tie_warning(rows.intervals, fields["count"], fields["group"], groups)
    _sort_and_shift(rows, shift)
    checksum = table.checksum or _checksum(rows)
    of_rows = {"checksum": checksum, "shift": shift, "n_uninformative": n_uninformative}
    return Observations(
        design=design,
        default_score=score,
        **vars(rows.intervals),
        **fields,
        levels=levels,
        logical=tuple(table.logical),
        group_labels=by_cause(groups, causes) if causes else groups,
        cause_labels=causes,
        limit_rows=limit_rows,
        dither=recording.dither,
        provenance=_provenance(table, timeline, options, recording, **of_rows),
    )
