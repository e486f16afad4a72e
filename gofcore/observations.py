"""The one observation model that every design is reduced to."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gofcore.records import Floats, Ints, Mask, Texts, array


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """Rows that each say: the event lies in (low, high], at a point when the two are equal,
    and the row was seen only because the event lies in [window_low, window_high].

    Rows are sorted, so that no result depends on the order in which they came. `notes` say how
    the source was read; `warnings` bear on the result.
    """

    design: str
    default_score: str
    low: Floats = array("the event is after this time, or at it if high is equal", "row")
    high: Floats = array("the event is at or before this time", "row")
    window_low: Floats = array("lower truncation limit", "row")
    window_high: Floats = array("upper truncation limit", "row")
    event: Mask = array("whether the event had come when the subject was last seen", "row")
    count: Floats = array("number of subjects that the row stands for", "row")
    covariates: Floats = array("covariate value", "row", "covariate")
    group: Ints = array("index of the row's group in group_labels", "row")
    dropped_rows: Ints = array("line or row number of an invalid row left out", "dropped")
    dropped_reasons: Texts = array("why the row was left out", "dropped")
    covariate_names: tuple[str, ...]
    group_labels: tuple[str, ...]
    n_uninformative: int
    source: str
    checksum: str
    row_word: str
    time_label: str
    shift: float
    resolution: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    rounding: str | None = None
    window_edges: str | None = None
    is_group: bool = False

    @cached_property
    def n(self) -> int:
        """Subjects that take part in the test."""
        return round(self.count.sum())

    @cached_property
    def exact(self) -> Mask:
        return self.low == self.high

    @property
    def n_events(self) -> int:
        """Subjects whose event was seen, at a known time or within an interval."""
        return round(self.count[self.event].sum())

    @property
    def n_censored(self) -> int:
        """Subjects whose event had not come when last seen."""
        return self.n - self.n_events

    def describe(self) -> str:
        """One line on what was read."""
        parts = [f"{self.design}, n = {self.n:,}: {self.n_events:,} events"]
        inexact = round(self.count[~self.exact & self.event].sum())
        if inexact:
            parts[0] += f" ({inexact:,} known only to an interval)"
        parts[0] += f", {self.n_censored:,} censored"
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

    def take(self, rows: Ints | Mask | slice) -> "Observations":
        by_row = [f.name for f in fields(self) if "row" in f.metadata.get("dimensions", ())]
        return replace(self.plain(), **{name: getattr(self, name)[rows] for name in by_row})

    def groups(self) -> dict[str | None, "Observations"]:
        """Each group by its label, or the whole sample under None when there are no groups."""
        if not self.group_labels:
            return {None: self}
        bounds = np.searchsorted(self.group, np.arange(len(self.group_labels) + 1))
        return {
            label: _as_own_sample(self.take(slice(start, stop)))
            for label, start, stop in zip(self.group_labels, bounds, bounds[1:], strict=False)
        }


def redundant_columns(covariates: Floats) -> Mask:
    """Columns that are constant, or a linear function of the columns before them."""
    redundant = np.zeros(covariates.shape[1], dtype=bool)
    basis = np.full((len(covariates), 1), max(len(covariates), 1) ** -0.5)
    for index, column in enumerate(covariates.T):
        varying = column - column[:1]
        rest = varying - basis @ (basis.T @ varying)
        size = np.linalg.norm(rest)
        redundant[index] = size <= 1e-7 * np.linalg.norm(varying)
        if not redundant[index]:
            basis = np.column_stack([basis, rest / size])
    return redundant


def _as_own_sample(group: Observations) -> Observations:
    """A level that never occurs in a group leaves it a column with nothing to estimate."""
    redundant = redundant_columns(group.covariates)
    names = np.array(group.covariate_names, dtype=object)
    warnings = group.warnings
    if redundant.any():
        left_out = ", ".join(names[redundant])
        warnings += (f"Constant or collinear within this group, so not fitted: {left_out}.",)
    return replace(
        group,
        covariates=group.covariates[:, ~redundant],
        covariate_names=tuple(names[~redundant]),
        group=np.zeros_like(group.group),
        group_labels=(),
        n_uninformative=0,
        dropped_rows=group.dropped_rows[:0],
        dropped_reasons=group.dropped_reasons[:0],
        warnings=warnings,
        is_group=True,
    )
