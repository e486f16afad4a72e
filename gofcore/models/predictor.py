"""One formula on one sample: its columns there, and at the covariates of a prediction."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise
from typing import Any

import numpy as np

from gofcore.core.arithmetic import chunks
from gofcore.core.errors import InputError
from gofcore.core.formatting import clipped
from gofcore.core.observations import Observations, redundant_columns
from gofcore.core.records import Floats, Mask
from gofcore.models.coefficients import Coefficient
from gofcore.models.formula.design_matrix import Blueprint
from gofcore.models.formula.syntax import refusal
from gofcore.models.formula.varying import Cuts, in_each_period

# Ten times the proportion of a column's spread below which it counts as collinear.
_SAME = 1e-6
# Proportion of a covariate's spread that the others leave: its error is then 50 times as large.
_NEARLY_COLLINEAR = 0.02


@dataclass(frozen=True)
class Offset:
    """The terms whose coefficient is 1. `values` are less `centre`, and those of `at` are not."""

    values: Floats
    at: Callable[[Floats], Floats]
    centre: float = 0.0


@dataclass(frozen=True)
class Predictor:
    """Columns that add to the working value of one parameter. `columns` are less `centre`;
    `at` makes them, uncentred, from any values of the covariates in `uses`. With varying(),
    each acts only in its own of the `periods`, which are on the user's clock."""

    parameter: int
    coefficients: tuple[Coefficient, ...]
    columns: Floats
    centre: Floats
    at: Callable[[Floats], Floats]
    uses: tuple[str, ...]
    offset: Offset | None = None
    knots: dict[str, list[float]] = field(default_factory=dict)
    periods: tuple[tuple[float, float], ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """Of its columns, for messages. A model's coefficients have names of their own."""
        return tuple(each.column_name for each in self.coefficients)

    def centred(self, case_weight: Floats) -> "Predictor":
        mean, offset = case_weight @ self.columns / case_weight.sum(), self.offset
        if offset:
            middle = float(case_weight @ offset.values / case_weight.sum())
            offset = replace(offset, values=offset.values - middle, centre=middle)
        return replace(self, columns=self.columns - mean, centre=mean, offset=offset)

    def take(self, rows: Any) -> "Predictor":
        offset = self.offset and replace(self.offset, values=self.offset.values[rows])
        return replace(self, columns=self.columns[rows], offset=offset)

    def by_period(self, cuts: Sequence[Cuts]) -> "Predictor":
        """With a copy of each column for each period between its own `cuts`."""
        source = np.repeat(np.arange(len(cuts)), [len(own) + 1 for own in cuts])
        periods = [span for own in cuts for span in pairwise([-np.inf, *own, np.inf])]
        return replace(
            self,
            coefficients=in_each_period(self.coefficients, cuts),
            columns=self.columns[:, source],
            centre=self.centre[source],
            at=lambda variables: self.at(variables)[:, source],
            periods=tuple(periods),
        )

    def cuts_of(self, covariate: str) -> list[float]:
        """The times at which its effect changes."""
        own = zip(self.coefficients, self.periods, strict=False)
        return sorted({end for each, (_, end) in own if covariate in each.covariates} - {np.inf})

    def acts(self, cuts: Sequence[float]) -> Mask:
        """Periods × columns: which act at the end of each period between these cuts."""
        spans = self.periods or ((-np.inf, np.inf),) * len(self.coefficients)
        (starts, ends), times = np.reshape(spans, (-1, 2)).T, np.append(cuts, np.inf)[:, None]
        return (starts < times) & (times <= ends)

    def on(self, variables: Floats) -> "Predictor":
        """With these rows in place of the sample's."""
        columns, offset = self.at(variables) - self.centre, self.offset
        offset = offset and replace(offset, values=offset.at(variables) - offset.centre)
        if not np.isfinite(columns).all() or (offset and not np.isfinite(offset.values).all()):
            raise InputError("A term of the formula has no finite value at these covariates.")
        return replace(self, columns=columns, offset=offset)


def _listed(blueprint: Blueprint, which: Mask) -> str:
    names = (blueprint.coefficients[at].column_name for at in np.flatnonzero(which))
    return clipped(", ".join(names), 300)


def _require_seen_levels(sample: Observations, uses: tuple[str, ...], variables: Floats) -> None:
    for at, (name, labels) in enumerate(sample.levels.items()):
        if not labels or name not in uses:
            continue
        seen = np.unique(sample.variables[:, at])
        if len(unseen := np.setdiff1d(variables[:, at], seen)):
            raise InputError(
                f"There is no prediction for the level {labels[int(unseen[0])]!r} of {name!r}, "
                "which was fitted with these levels only: "
                f"{clipped(', '.join(labels[int(place)] for place in seen), 300)}."
            )


def _departures(fitted: Floats, new: Floats, kept: Mask) -> Mask:
    """The columns with no coefficient that, in the new rows, no longer follow from the others."""
    origin, spread = fitted[0], np.ptp(fitted, axis=0)
    unit = np.where(spread > 0, spread, np.maximum(np.abs(origin), 1e-300) * _SAME)
    fitted, new = (fitted - origin) / unit, (new - origin) / unit
    relation = np.linalg.lstsq(fitted[:, kept], fitted[:, ~kept])[0]
    usual, found = (np.abs(x[:, ~kept] - x[:, kept] @ relation) for x in (fitted, new))
    departs = np.zeros_like(kept)
    departs[~kept] = (found > 10 * usual.max(axis=0) + _SAME * (1 + np.abs(new[:, ~kept]))).any(0)
    return departs


def require_estimable(names: Sequence[str], fitted: Floats, new: Floats, kept: Mask) -> None:
    if (departs := _departures(fitted, new, kept)).any():
        raise InputError(
            "There is no prediction at these covariates: it needs the effect of "
            f"{clipped(', '.join(compress(names, departs)), 300)}, which the fitted rows cannot "
            "tell, as it is constant or collinear in them."
        )


def _nearly_collinear(
    coefficients: Sequence[Coefficient], columns: Floats, case_weight: Floats
) -> Iterator[str]:
    """Of each covariate's first term as a number. A power or a product may well follow it."""
    first: dict[tuple[str, ...], int] = {}
    for at, each in enumerate(coefficients):
        if len(each.covariates) == 1 and all(level is None for _, level in each.column):
            first.setdefault(each.covariates, at)
    if len(places := list(first.values())) < 2:
        return
    names = np.array([coefficients[at].column_name for at in places])
    centre = (case_weight @ columns / case_weight.sum())[places]
    spread = np.ptp(columns, axis=0)[places]
    products = np.zeros((len(places), len(places)))
    for rows in chunks(len(case_weight)):
        standardised = (columns[rows][:, places] - centre) / spread
        products += (standardised.T * case_weight[rows]) @ standardised
    correlation = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    if not np.isfinite(correlation).all():
        return
    for at in range(1, len(places)):
        slopes = np.linalg.lstsq(correlation[:at, :at], correlation[:at, at])[0]
        if 1 - slopes @ correlation[:at, at] < _NEARLY_COLLINEAR**2:
            others = ", ".join(names[:at][np.abs(slopes) > _NEARLY_COLLINEAR])
            yield (
                f"{names[at]} is almost a linear function of {clipped(others, 300)}, so the data "
                "can hardly tell their effects apart. If they measure one thing, as in two units, "
                "leave one out."
            )


def make_predictor(
    parameter: int,
    formula: str | None,
    blueprint: Blueprint,
    sample: Observations,
    warnings: list[str],
    old_dialect: bool,
) -> Predictor:
    columns = blueprint.columns(sample.variables)
    kept = np.ones(columns.shape[1], dtype=bool)
    # Reading has checked the covariates that make one column each.
    if formula is not None or sample.is_group or columns.shape[1] > len(sample.levels):
        kept = ~redundant_columns(columns)
    if formula is None and not sample.is_group and not kept.all():
        raise InputError(
            f"{sample.source}: the covariate(s) {_listed(blueprint, ~kept)} are collinear with "
            "those before them. Remove them from `covariates`, or leave them out of a `formula`."
        )
    warnings += blueprint.warnings
    if formula is not None and not kept.all():
        lost = [blueprint.coefficients[at] for at in np.flatnonzero(~kept)]
        # A group, or a cell of two crossed factors, may just be empty.
        are_numbers = any(all(at is None for _, at in each.column) for each in lost)
        if are_numbers and not (sample.is_group or old_dialect):
            raise refusal(
                formula,
                "these terms are constant, or collinear with those before them: "
                f"{_listed(blueprint, ~kept)}. Remove them; for high powers of one column, use "
                "poly().",
            )
        warnings.append(f"Constant or collinear, so not fitted: {_listed(blueprint, ~kept)}.")

    def at(variables: Floats) -> Floats:
        _require_seen_levels(sample, blueprint.uses, variables)
        new = blueprint.columns(variables)
        if not (kept.all() or old_dialect):
            names = [each.column_name for each in blueprint.coefficients]
            require_estimable(names, blueprint.columns(sample.variables), new, kept)
        return new[:, kept]

    coefficients = tuple(compress(blueprint.coefficients, kept))
    columns = columns if kept.all() else columns[:, kept]
    warnings += _nearly_collinear(coefficients, columns, sample.case_weight)
    return Predictor(
        parameter,
        coefficients,
        columns,
        np.zeros(kept.sum()),
        at,
        blueprint.uses,
        Offset(blueprint.offset(sample.variables), blueprint.offset) if blueprint.offset else None,
        blueprint.knots,
    )
