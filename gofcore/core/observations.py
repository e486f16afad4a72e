"""The one observation model that every design is reduced to."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_COEFFICIENTS
from gofcore.core.provenance import Provenance
from gofcore.core.records import Floats, Ints, Mask, array, inline, transient
from gofcore.core.units import Units


@dataclass(frozen=True, eq=False)
class LimitRows:
    """Rows censored at their own lower truncation limit c: they say that X > c, given X ≥ c.

    That is certain under a continuous distribution, so a sample sets them aside; but they inform
    one of counts. The fields mean what those of `Observations` do.
    """

    levels: dict[str, list[str]]
    low: Floats = array("the count is above this, its lower truncation limit", "limit_row")
    high: Floats = array("upper truncation limit", "limit_row")
    event: Mask = array("whether the count is known to be finite", "limit_row")
    count: Floats = array("number of subjects that the row stands for", "limit_row")
    variables: Floats = array("covariate value, or index of its level", "limit_row", "variable")
    group: Ints = array("index of the row's group in group_labels", "limit_row")
    position: Ints = array("place among the rows as given, from 0", "limit_row")
    row_number: Ints = array("line or row number in the source", "limit_row")
    weight: Floats | None = array("sampling weight of each subject", "limit_row", default=None)
    cluster: Ints | None = array("index of the row's cluster", "limit_row", default=None)

    def by_row(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata}
        return {name: column for name, column in values.items() if column is not None}

    def of_group(self, group: int) -> "LimitRows | None":
        if not (own := self.group == group).any():
            return None
        columns = {name: column[own] for name, column in self.by_row().items()}
        return replace(self, **columns | {"group": 0 * self.group[own]})


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """Rows that each say: the event lies in (low, high], at a point when the two are equal,
    and the row was seen only because the event lies in [window_low, window_high].

    With a `dither` r, these ends are of X + r·U, not of the time X itself, with U uniform on
    (0, 1): that is what a difference of two clock readings, each rounded down to r, measures.

    `levels` has each covariate's name, in the order of `variables`, with a factor's labels; a
    number has none. The `logical` ones are 0 or 1, and have labels if they came as text.
    A model's own copy of the sample names those that its formulas use `only_as_levels`, and those
    that it is `stratified_by`.
    Rows are sorted, so that no result depends on the order in which they came.
    With competing causes, there is a group for each cause within each value of `group`. In that
    group's sample, `own_cause` is the event, and the other causes censor.
    The fields of `provenance` can be read as the sample's own.
    """

    design: str
    default_score: str
    low: Floats = array("the event is after this time, or at it if high is equal", "row")
    high: Floats = array("the event is at or before this time", "row")
    window_low: Floats = array("lower truncation limit", "row")
    window_high: Floats = array("upper truncation limit", "row")
    event: Mask = array("whether the event had come when the subject was last seen", "row")
    count: Floats = array("number of subjects that the row stands for", "row")
    variables: Floats = array("covariate value, or index of a factor's level", "row", "variable")
    levels: dict[str, list[str]]
    group: Ints = array("index of the row's group in group_labels", "row")
    group_labels: tuple[str, ...]
    provenance: Provenance = inline()
    weight: Floats | None = array("sampling weight of each of its subjects", "row", default=None)
    cluster: Ints | None = array("index of the row's cluster", "row", default=None)
    position: Ints | None = array("place among the rows as given, from 0", "row", default=None)
    row_number: Ints | None = array("line or row number in the source", "row", default=None)
    above_limit: Mask | None = array(
        "whether the row itself says that the event is above its lower limit", "row", default=None
    )
    recorded_time: Floats | None = array(
        "with a resolution, the time of the event or the censoring as recorded", "row", default=None
    )
    includes_low: Mask | None = array("whether a count may equal low: ≥5, 5+", "row", default=None)
    excludes_high: Mask | None = array("whether a count is less than high: <5", "row", default=None)
    cause: Ints | None = array("index in cause_labels; −1 if censored", "row", default=None)
    cause_labels: tuple[str, ...] = ()
    own_cause: str | None = None
    limit_rows: LimitRows | None = None
    dither: float = 0.0
    is_group: bool = False
    logical: tuple[str, ...] | None = None  # None if it was stored by release 0.3.0 or earlier
    only_as_levels: tuple[str, ...] | None = transient()
    stratified_by: tuple[str, ...] | None = transient()
    provenance_of_whole: Provenance | None = transient()  # of a group

    def __getattr__(self, name: str) -> Any:
        if name in Provenance.__dataclass_fields__:
            return getattr(self.provenance, name)
        raise AttributeError(f"A sample has no attribute {name!r}")

    @cached_property
    def n(self) -> int:
        """Subjects that take part in the test."""
        return round(self.count.sum())

    @cached_property
    def exact(self) -> Mask:
        return self.low == self.high

    @cached_property
    def case_weight(self) -> Floats:
        """What each row's log-likelihood is multiplied by."""
        return self.count if self.weight is None else self.count * self.weight

    mass = property(lambda self: self.case_weight)  # its name in earlier releases

    @cached_property
    def units(self) -> Units:
        cluster = None if self.cluster is None else np.unique(self.cluster, return_inverse=True)[1]
        return Units(self.case_weight, None if self.weight is None else self.count, cluster)

    @property
    def dropped_in_all_groups(self) -> Ints:
        """The numbers of the invalid rows, which belong to no one group."""
        return (self.provenance_of_whole or self.provenance).dropped_rows

    @property
    def n_clusters(self) -> int | None:
        return None if self.cluster is None else self.units.n

    @property
    def is_inspected_once(self) -> bool:
        """Whether each row says only if the event had come by one time: current status."""
        return self.default_score == "status"

    @property
    def is_followed_up(self) -> bool:
        """Whether each row is watched until its event or its censoring, with no upper limit."""
        return bool((self.window_high == np.inf).all() and (self.high[~self.exact] == np.inf).all())

    @cached_property
    def has_event_times(self) -> bool:
        """Whether follow-up has no upper limit, and each event has its time, if only a rounded one.
        Such rows have risk sets."""
        widest = (self.high - self.low)[self.event].max(initial=0.0)
        is_timed = widest <= (self.resolution or 0.0) * (1 + 1e-3)
        return bool(is_timed and (self.window_high == np.inf).all())

    @property
    def is_read_as_survival(self) -> bool:
        """Whether the rows came as follow-up, whose custom is hazards and survival curves."""
        return self.default_score == "hazard"

    @property
    def is_complete(self) -> bool:
        """Whether the rows came as plain times, with no censoring or truncation."""
        return self.design == "complete"

    @cached_property
    def n_left_censored(self) -> int:
        """Those of `n_events` of whom only an upper limit is known, unless all rows are single
        inspections."""
        inexact = self.event & ~self.exact
        below = inexact & (self.low <= self.window_low)
        # Within a window, that is told from an interval only where all else is exact.
        if not (self.exact.any() and np.array_equal(below, inexact)):
            below = inexact & (self.low == -np.inf)
        inspected = self.is_inspected_once or (
            np.array_equal(below, self.event) and not self.event.all()
        )
        return 0 if inspected else round(self.count[below].sum())

    @property
    def n_events(self) -> int:
        """Subjects whose event was seen: at a known time, within an interval or below a limit."""
        return round(self.count[self.event].sum())

    @property
    def n_censored(self) -> int:
        """Subjects whose event had not come when last seen: the right-censored ones."""
        return self.n - self.n_events

    @property
    def group_word(self) -> str:
        return "cause" if self.cause_labels or self.own_cause is not None else "group"

    def is_factor(self, covariate: str) -> bool:
        """Whether its values are only names, whose order and distances mean nothing."""
        unlabelled = (*(self.logical or ()), *(self.only_as_levels or ()))
        return bool(self.levels[covariate]) or covariate in unlabelled

    @cached_property
    def _coded(self) -> tuple[tuple[str, ...], Floats]:
        if len(linear_columns(self.levels)) > MAX_COEFFICIENTS:
            return tuple(self.levels), self.variables
        names, matrix = linear_names(self.levels), linear_terms(self.levels, self.variables)
        if not self.is_group:
            return names, matrix
        # A level that never occurs in a group leaves it a column with nothing to estimate.
        kept = np.flatnonzero(~redundant_columns(matrix))
        return tuple(names[at] for at in kept), matrix[:, kept]

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return self._coded[0]

    @property
    def covariates(self) -> Floats:
        """The columns of a regression on all covariates. If they would be more than a model may
        have, as with many strata, these are just the `variables`."""
        return self._coded[1]

    def describe(self) -> str:
        """One line on what was read."""
        left, right = self.n_left_censored, self.n_censored
        parts = [f"{self.design}, n = {self.n:,}: {self.n_events - left:,} events"]
        if inexact := round(self.count[~self.exact & self.event].sum()) - left:
            parts[0] += f" ({inexact:,} known only to an interval)"
        if left:
            parts[0] += f", {left:,} left-censored"
        if left and right:
            parts[0] += f", {right:,} right-censored"
        if not left:
            parts[0] += f", {right:,} censored"
        if self.cause is not None:
            events = np.bincount(self.cause + 1, self.count, len(self.cause_labels) + 1)[1:]
            parts.append(
                ", ".join(f"{c}: {k:,.0f}" for c, k in zip(self.cause_labels, events, strict=True))
            )
        if self.own_cause is not None:
            parts.append("the other causes count as censoring")
        if self.n_clusters is not None:
            parts.append(f"{len(self.count):,} rows in {self.n_clusters:,} clusters")
        if self.weight is not None:
            parts.append(f"weighted by {self.weight_label or 'weight'!r}")
        if self.n_uninformative:
            parts.append(f"{self.n_uninformative:,} left out as they carry no information")
        if len(self.dropped_rows):
            parts.append(f"{len(self.dropped_rows):,} left out as invalid")
        return "; ".join(parts)

    def __repr__(self) -> str:
        return f"<Sample: {self.describe()}>"

    def plain(self) -> "Observations":
        """This record alone, whichever subclass built it."""
        return Observations(**{f.name: getattr(self, f.name) for f in fields(Observations)})

    def read_again(self, covariates: Sequence[str]) -> "Observations":
        """The source as read with only these of its covariates, spelt as in `levels`."""
        raise InputError(
            "A model with `covariates` of its own needs the data as they were given, which a "
            "stored sample or a part of one does not have. Pass the sample that gofcore.Sample or "
            "gofcore.read_sample made."
        )

    def take(self, rows: Ints | Mask | slice) -> "Observations":
        by_row = [f.name for f in fields(self) if "row" in f.metadata.get("dimensions", ())]
        present = {name: getattr(self, name) for name in by_row if getattr(self, name) is not None}
        taken = {name: values[rows] for name, values in present.items()}
        return replace(self.plain(), **taken, limit_rows=None)

    def as_counts(self) -> "Observations":
        """The rows that inform a distribution of whole numbers, which are `limit_rows` too."""
        sample = _with_ends_of_counts(self)
        return sample if self.limit_rows is None else _with_limit_rows(sample, self.limit_rows)

    def groups(self) -> dict[str | None, "Observations"]:
        """Each group by its label, or the whole sample under None when there are no groups."""
        if not self.group_labels:
            return {None: self}
        parts = self.by_groups()
        if self.cause_labels:
            parts = [_of_cause(part, at) for part in parts for at in range(len(self.cause_labels))]
        return dict(zip(self.group_labels, parts, strict=True))

    def by_groups(self) -> list["Observations"]:
        """The rows of each value of `by`, with all their causes."""
        size = max(len(self.group_labels) // max(len(self.cause_labels), 1), 1)
        bounds, parts = np.searchsorted(self.group, np.arange(size + 1)), []
        for at in range(size):
            own = _as_own_sample(self.take(slice(bounds[at], bounds[at + 1])))
            parts.append(replace(own, limit_rows=self.limit_rows and self.limit_rows.of_group(at)))
        return parts


def groups_of(sample: Observations) -> dict[str | None, Observations]:
    if not isinstance(sample, Observations):
        raise InputError(
            f"Expected a sample, not a {type(sample).__name__}. Make one with "
            "gofcore.Sample(time=...) or gofcore.read_sample(...)."
        )
    return sample.groups()


def delimited(label: str) -> str:
    """Quoted as in a CSV file, so that labels joined by commas can be told apart."""
    return '"' + label.replace('"', '""') + '"' if "," in label or '"' in label else label


def by_cause(groups: tuple[str, ...], causes: tuple[str, ...]) -> tuple[str, ...]:
    labels = tuple(map(", ".join, product(groups, causes)))
    if len(set(labels)) < len(labels):
        labels = tuple(map(", ".join, product(map(delimited, groups), map(delimited, causes))))
    return labels or causes


def _of_cause(sample: Observations, cause: int) -> Observations:
    """Another cause censors at its time: in the middle of its unit, if that was rounded."""
    others = sample.event & (sample.cause != cause)
    own = replace(
        sample,
        low=np.where(others, (sample.low + sample.high) / 2, sample.low),
        high=np.where(others, np.inf, sample.high),
        event=sample.event & ~others,
        cause=None,
        cause_labels=(),
        own_cause=sample.cause_labels[cause],
    )
    if not (at_entry := others & (own.low <= own.window_low)).any():
        return own
    provenance = replace(own.provenance, n_uninformative=round(own.count[at_entry].sum()))
    return replace(own.take(~at_entry), limit_rows=own.limit_rows, provenance=provenance)


def _with_ends_of_counts(sample: Observations) -> Observations:
    """Of a count, ≥5 says >4, and <5 says ≤4."""
    if sample.includes_low is None and sample.excludes_high is None:
        return sample
    low, high, above_limit = sample.low, sample.high, sample.above_limit
    if (included := sample.includes_low) is not None:
        below = np.ceil(low) - 1
        low = np.where(included, np.maximum(below, sample.window_low), low)
        on_limit = included & (below == sample.window_low)
        above_limit = on_limit if above_limit is None else above_limit | on_limit
    if (excluded := sample.excludes_high) is not None:
        high = np.where(excluded, np.ceil(high) - 1, high)
    ends: dict[str, Any] = {"low": low, "high": high, "includes_low": None, "excludes_high": None}
    return replace(sample.plain(), **ends, above_limit=above_limit)


def _with_limit_rows(sample: Observations, rows: LimitRows) -> Observations:
    added = rows.by_row() | {"window_low": rows.low, "window_high": rows.high}
    added |= {"above_limit": np.ones(len(rows.low), bool), "variables": rows.variables.copy()}
    if sample.cause is not None:
        added["cause"] = np.full(len(rows.low), -1)
    levels = {}
    for (name, own), column in zip(sample.levels.items(), added["variables"].T, strict=True):
        labels = [rows.levels[name][int(code)] for code in column] if own else []
        levels[name] = list(dict.fromkeys([*own, *labels]))
        if own:
            place = {label: at for at, label in enumerate(levels[name])}
            column[:] = [place[label] for label in labels]
    left_out = max(sample.n_uninformative - round(rows.count.sum()), 0)
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(sample, name), new]) for name, new in added.items()
    }
    merged = replace(
        sample.plain(),
        **joined,
        levels=levels,
        recorded_time=None,
        provenance=replace(sample.provenance, n_uninformative=left_out),
    )
    return merged.take(np.argsort(merged.group, kind="stable"))


class RowEnds(NamedTuple):
    """Rows' intervals and windows: in time, or as positions on the probability axis."""

    low: Floats
    high: Floats
    window_low: Floats
    window_high: Floats

    @classmethod
    def of(cls, sample: Observations) -> "RowEnds":
        return cls(sample.low, sample.high, sample.window_low, sample.window_high)

    def take(self, rows: Any) -> "RowEnds":
        return RowEnds(*(values[rows] for values in self))


def linear_columns(levels: dict[str, list[str]]) -> list[tuple[str, str | None]]:
    """The covariate and level of each column that `linear_terms` would make."""
    return [
        (name, label)
        for name, labels in levels.items()
        for label in labels[1:] or labels or (None,)
    ]


def linear_names(levels: dict[str, list[str]]) -> tuple[str, ...]:
    return tuple(name if at is None else f"{name}[{at}]" for name, at in linear_columns(levels))


def linear_terms(levels: dict[str, list[str]], variables: Floats) -> Floats:
    """Numbers as they are, and an indicator for each level of a factor but the first."""
    columns = []
    for labels, values in zip(levels.values(), variables.T, strict=True):
        if not labels:
            columns.append(values)
        columns += [values == at for at in range(1 if len(labels) > 1 else 0, len(labels))]
    return np.array(columns, dtype=float).reshape(len(columns), len(variables)).T


def redundant_columns(covariates: Floats) -> Mask:
    """Columns that are constant, or a linear function of the columns before them."""
    redundant = np.zeros(covariates.shape[1], dtype=bool)
    basis = np.empty((covariates.shape[1] + 1, len(covariates)))
    basis[0], rank = max(len(covariates), 1) ** -0.5, 1
    for index, column in enumerate(covariates.T):
        varying = column - column[:1]
        rest = varying - (basis[:rank] @ varying) @ basis[:rank]
        size = np.linalg.norm(rest)
        redundant[index] = size <= 1e-7 * np.linalg.norm(varying)
        if not redundant[index]:
            basis[rank], rank = rest / size, rank + 1
    return redundant


def _as_own_sample(group: Observations) -> Observations:
    whole = group.provenance
    provenance = replace(
        whole,
        n_uninformative=0,
        dropped_rows=whole.dropped_rows[:0],
        dropped_reasons=whole.dropped_reasons[:0],
    )
    own = replace(
        group,
        group=np.zeros_like(group.group),
        group_labels=(),
        provenance=provenance,
        provenance_of_whole=group.provenance_of_whole or whole,
        is_group=True,
    )
    if left_out := [name for name in group.covariate_names if name not in own.covariate_names]:
        warning = f"Constant or collinear within this group, so not fitted: {', '.join(left_out)}."
        return replace(own, provenance=replace(provenance, warnings=(*whole.warnings, warning)))
    return own
