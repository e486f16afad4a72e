"""Check a table's rows and turn them into observations."""

import hashlib
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_COEFFICIENTS, MAX_TOTAL_COUNT, require_row_limit
from gofcore.core.observations import (
    LimitRows,
    Observations,
    by_cause,
    linear_columns,
    redundant_columns,
)
from gofcore.core.progress import working_on
from gofcore.core.provenance import Provenance
from gofcore.core.records import Floats, Ints, Mask
from gofcore.ingest.options import FLAG_ROLES, Options
from gofcore.ingest.parsing import intervals
from gofcore.ingest.parsing.censoring import read_ends
from gofcore.ingest.parsing.covariates import read_covariate
from gofcore.ingest.parsing.flags import read_causes, read_flags
from gofcore.ingest.parsing.labels import (
    group_rows,
    rare_level_warnings,
    read_clusters,
    read_levels,
)
from gofcore.ingest.parsing.numbers import NumberReader
from gofcore.ingest.parsing.rounding import choose_recording, tie_warning, unround
from gofcore.ingest.parsing.spellings import normalise
from gofcore.ingest.parsing.timeline import read_timeline
from gofcore.ingest.request import names_among
from gofcore.ingest.table import Table
from gofcore.ingest.validation.misshapen import check_shape
from gofcore.ingest.validation.non_detects import check_for_non_detects
from gofcore.ingest.validation.suspects import check_unused, exposure_columns

_OUTCOME_ROLES = ("time", "event", "censored", "cause", "lower", "upper")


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


def _read_weights(table: Table, numbers: NumberReader) -> Floats | None:
    if "weight" not in table.roles:
        return None
    column = table.roles["weight"]
    weight = numbers.read(column)
    table.flag(
        ~(np.isfinite(weight) & (weight >= 0)),
        f"the weight {column.name!r} is missing, negative or infinite",
        "Give a positive number, or 0 for a row that stands for no one.",
        column,
    )
    return weight


def _require_distinct(names: list[str], source: str) -> None:
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(
            f"{source}: two covariates are named {repeated[0]!r}. List each once, under a name "
            "of its own."
        )


def _levels_note(name: str, labels: list[str]) -> str:
    if len(labels) > MAX_COEFFICIENTS + 1:
        return f"{name!r} has {len(labels):,} levels, too many for a coefficient each."
    return f"Unless a formula says otherwise, {labels[0]!r} is the reference level of {name!r}."


def _column_names(levels: dict[str, list[str]]) -> list[str]:
    return [name if at is None else f"{name}[{at}]" for name, at in linear_columns(levels)]


def _require_variation(levels: dict[str, list[str]], variables: Floats, source: str) -> None:
    """Of the covariates that make one column each. One with more levels may be meant as strata,
    so the model judges it."""
    single = {name: labels for name, labels in levels.items() if len(labels) <= 2}
    matrix = variables if single == levels else variables[:, [name in single for name in levels]]
    names = _column_names(single)
    if names and (redundant := redundant_columns(matrix)).any():
        culprits = ", ".join(repr(name) for name, bad in zip(names, redundant, strict=True) if bad)
        raise InputError(
            f"{source}: the covariate(s) {culprits} are constant, or collinear with those "
            f"before them in: {', '.join(names)}. Remove them from `covariates`; the intercept "
            "is always included."
        )


def _variables(
    table: Table, covariates: list[Floats | tuple[list[str], Ints]], rows: Ints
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
    _require_distinct(_column_names(levels), table.source)
    _require_variation(levels, variables, table.source)
    return levels, variables


def _limit_rows(
    table: Table,
    covariates: list[Floats | tuple[list[str], Ints]],
    rows: intervals.Intervals,
    in_table: Ints,
    by_row: dict[str, Any],
) -> LimitRows:
    coded = [values if isinstance(values, tuple) else ([], values) for values in covariates]
    levels = {c.name: list(labels) for c, (labels, _) in zip(table.covariates, coded, strict=True)}
    variables = np.array([values[in_table] for _, values in coded], dtype=float)
    variables = variables.reshape(len(coded), len(in_table)).T
    return LimitRows(levels, rows.low, rows.window_high, rows.event, variables=variables, **by_row)


def _canonical_order(rows: intervals.Intervals, group: Ints, others: list[Floats]) -> Ints:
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
    intervals.check_roles(set(table.roles), table.source)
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


def _valid_rows(table: Table, options: Options, count: Floats, weight: Floats | None) -> Mask:
    valid = ~table.invalid()
    if any(options.invalid_rows != "drop" or fault.dropping == "refused" for fault in table.faults):
        raise table.refusal()
    if not valid.any():
        raise InputError(f"No valid row is left. {table.refusal()}".rsplit("\n", 1)[0])
    if table.faults:
        table.warnings.append(table.left_out())
    for name, values in (("count", count), ("weight", weight)):
        if values is not None and (empty := valid & (values == 0)).any():
            table.notes.append(f"{empty.sum():,} row(s) have a {name} of 0 and stand for no one.")
            valid &= ~empty
    return valid


def _name_design(
    table: Table, rows: intervals.Intervals, options: Options
) -> tuple[intervals.Intervals, str, str]:
    """The rows in their design's form, its name and its default score."""
    status_rows = None if "time" in table.roles else intervals.as_current_status(rows)
    if status_rows is not None and "lower" in table.roles:
        table.notes.append("Every row is (0, c] or (c, ∞), so these are current status data.")
    rows = status_rows or rows
    inspected = (
        "inspection" in table.roles and not np.isfinite([rows.window_low, rows.window_high]).any()
    )
    roles = set(table.roles)
    if "left" in (options.censoring, table.censoring):
        roles -= set(FLAG_ROLES)
    return rows, *intervals.name_design(rows, roles, inspected or status_rows is not None)


def _shift(rows: intervals.Intervals, options: Options) -> float:
    if not isinstance(options.shift, str):
        return float(options.shift or 0.0)
    ends = np.concatenate([rows.low, rows.high])
    return float(ends[np.isfinite(ends)].min())


@working_on("checking the rows")
@np.errstate(invalid="ignore")
def assemble(table: Table, options: Options) -> Observations:
    listed = names_among(options.categorical or (), [column.name for column in table.covariates])
    options = replace(options, categorical=listed)
    _check_options_apply(table, options)
    check_shape(table, options)
    timeline = read_timeline(table, options)
    causes = read_causes(table, options.no_event) if "cause" in table.roles else None
    flags = causes.flags if causes else read_flags(table, options.event_value)
    ends = read_ends(table, timeline, flags, options)
    if causes:
        reason = "the time of an event with a `cause` is only bounded"
        table.flag(
            (ends.high < np.inf) & (ends.low < ends.high),
            reason,
            "Give its time.",
            causes.flags.column,
        )
    check_unused(table, timeline, ends.low, ends.high)
    rows = intervals.read_intervals(table, timeline, ends, options.missing_limits)
    count = _read_counts(table, timeline.numbers)
    weight = _read_weights(table, timeline.numbers)
    cluster = read_clusters(table, table.roles["cluster"]) if "cluster" in table.roles else None
    categorical = set(map(normalise, options.categorical or ()))
    covariates = [
        read_covariate(
            table,
            column,
            timeline.numbers,
            timeline.calendar,
            normalise(column.name) in categorical,
        )
        for column in table.covariates
    ]
    levels = [read_levels(table, column) for column in table.by]

    valid = _valid_rows(table, options, count, weight)
    group_labels, group = group_rows(table, levels, valid, len(causes.labels) if causes else 1)
    if flags is not None and timeline.day is None and not causes:
        check_for_non_detects(table, flags, ends, count, group, valid)
    rows, count = rows.take(valid), count[valid]
    recording = choose_recording(table, timeline, options, rows, count, group)
    recorded = rows
    rows, recording = unround(
        table, recording, options.window_edges, rows, count, ends.turned[valid]
    )
    recorded_time = recorded.low if recording.resolution else None
    if recording.resolution and cluster is not None:
        rows = rows.ending_at_next_entry(recorded, cluster[valid])
    marked = {"includes_low": ends.includes_low[valid], "excludes_high": ends.excludes_high[valid]}
    del ends, recorded  # as below, a large sample has no room for copies that are done with
    used = ~rows.uninformative()
    if not used.any():
        raise InputError(
            f"{table.source}: no row carries information, as each is censored at its entry, "
            "fills its whole window or has a count of 0. Check which column plays which role."
        )
    n_uninformative = round(count[~used].sum())
    shift = _shift(rows.take(used).within_windows(), options)
    above_limit, in_table = rows.shifted(shift).above_limit(), np.flatnonzero(valid)
    above_limit &= ~marked["includes_low"]
    as_given = in_table if table.filled is None else np.flatnonzero(table.filled)[in_table]
    by_row: dict[str, Any] = {"count": count, "group": group, "position": as_given}
    by_row["row_number"] = table.row_numbers[in_table]
    if weight is not None:
        by_row["weight"] = weight[valid]
    if cluster is not None:
        by_row["cluster"] = np.unique(cluster[valid], return_inverse=True)[1]
    limit_rows = None
    if (aside := above_limit & ~used).any():
        own = {name: values[aside] for name, values in by_row.items()}
        limit_rows = _limit_rows(
            table, covariates, rows.take(aside).shifted(shift), in_table[aside], own
        )
    if causes:
        by_row["cause"] = causes.of_row[valid]
    if recorded_time is not None:
        by_row["recorded_time"] = recorded_time - shift
    if above_limit.any():
        by_row["above_limit"] = above_limit
    by_row |= {name: mask for name, mask in marked.items() if mask.any()}

    if not used.all():
        rows, by_row = rows.take(used), {name: values[used] for name, values in by_row.items()}
    rows = rows.within_windows()
    factors, matrix = _variables(table, covariates, in_table[used])
    rows, design, score = _name_design(table, rows, options)
    table.warnings += rare_level_warnings(
        factors, matrix, by_row["count"], by_row["group"], group_labels
    )
    table.warnings += tie_warning(rows, by_row["count"], by_row["group"], group_labels)
    sampling = [name for name in ("weight", "cluster", "cause", *marked) if name in by_row]
    tie_breakers = [by_row[name] for name in (*sampling, "count")]
    order = _canonical_order(rows, by_row["group"], [*tie_breakers, *matrix.T])
    del count, group, in_table, as_given, tie_breakers
    rows, matrix = rows.take(order), matrix[order]
    rows = rows.shifted(shift)
    for name in by_row:
        by_row[name] = by_row[name][order]
    provenance = Provenance(
        dropped_rows=table.row_numbers[table.invalid()],
        dropped_reasons=table.reasons(),
        rows_given=len(table if table.filled is None else table.filled),
        weight_label=table.roles["weight"].name if weight is not None else None,
        n_uninformative=n_uninformative,
        source=table.source,
        checksum=table.checksum
        or _checksum([*vars(rows).values(), by_row["count"], matrix, *map(by_row.get, sampling)]),
        row_word=table.row_word,
        time_label=timeline.label,
        time_unit=timeline.unit,
        shift=shift,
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
    return Observations(
        design=design,
        default_score=score,
        **vars(rows),
        **by_row,
        variables=matrix,
        levels=factors,
        logical=tuple(table.logical),
        group_labels=by_cause(group_labels, causes.labels) if causes else group_labels,
        cause_labels=causes.labels if causes else (),
        limit_rows=limit_rows,
        dither=recording.dither,
        provenance=provenance,
    )


def _checksum(arrays: list[Any]) -> str:
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(values.tobytes())
    return digest.hexdigest()
