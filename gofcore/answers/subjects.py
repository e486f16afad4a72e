"""Whom a question is about: subjects or averages, each perhaps against a second."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gofcore.answers.population import Population, population_of
from gofcore.answers.question import SCALES
from gofcore.core.errors import InputError, require_choice
from gofcore.core.records import Floats
from gofcore.fitting.record import FitRecord
from gofcore.models.formula.syntax import matching_columns
from gofcore.models.new_rows import columns_given, variables_from


def covariates_used(*fits: FitRecord) -> set[str]:
    return {name for fit in fits for each in fit.fitted.predictors for name in each.uses}


def new_rows(
    fits: Sequence[FitRecord], covariates: Any, *, may_lack: bool = False
) -> tuple[Floats, bool]:
    """As `variables_from`. A covariate that never varied in the fitted rows need not be given, but
    if so must agree. If they `may_lack` some, those are NaN."""
    sample = fits[0].fitted.sample
    given = columns_given(covariates, sample.levels)
    idle = [each for fit in fits for each in fit.curves().unfitted if given.keys() >= {*each.uses}]
    uses = covariates_used(*fits).union(*(predictor.uses for predictor in idle))
    needed = uses & given.keys() if may_lack else uses
    variables, several = variables_from(
        given, sample.levels, needed, sample.date_origins, sample.provenance
    )
    for predictor in idle:
        predictor.on(variables)
    if may_lack:
        if not np.isfinite(variables).all():
            raise InputError("Give each covariate a finite value, or leave it out of the average.")
        variables = np.where([name in needed for name in sample.levels], variables, np.nan)
    return variables, several


class Side(NamedTuple):
    """The rows whose mean curve is read. `row` is one of them."""

    variables: Floats
    weight: Floats

    @property
    def row(self) -> Floats:
        return self.variables[0]


@dataclass(frozen=True, eq=False)
class Subjects:
    """`rows` is subjects × sides × variables, with two sides in a contrast. With a `population`,
    a variable that is NaN is as observed. `shown` has the columns that name them in a table."""

    rows: Floats
    population: Population | None
    scale: str
    shown: dict[str, Any]
    notes: tuple[str, ...]

    def sides(self, subject: int) -> list[Side]:
        if (all_ := self.population) is None:
            return [Side(row[None], np.ones(1)) for row in self.rows[subject]]
        return [
            Side(np.where(np.isnan(row), all_.variables, row), all_.weight)
            for row in self.rows[subject]
        ]

    def are_same(self, subject: int) -> bool:
        first, *others = self.rows[subject]
        return any(np.array_equal(first, other, equal_nan=True) for other in others)


def _named(values: Any, argument: str, known: Sequence[str], *, is_whole: bool) -> dict[str, Any]:
    """As `columns_given`, where a name that is passed over would change the answer in silence.
    Unless `known` is the whole of the data's covariates, other names stay, to be noted."""
    found = columns_given(values, known)
    names = values.keys() if hasattr(values, "keys") else getattr(values, "columns", ())
    others = [n for n in map(str, names) if not any(matching_columns(e, [n]) for e in found)]
    if others and is_whole:
        hint = f"They are: {', '.join(known)}." if known else "There are none."
        raise InputError(
            f"{others[0]!r} in `{argument}` is not among the data's covariates. {hint}"
        )
    return found | columns_given(values, others)


def subjects_from(
    fits: Sequence[FitRecord],
    covariates: Any = None,
    versus: Any = None,
    scale: str = SCALES[0],
    average: bool = False,
    *,
    are_checked: bool = False,
) -> Subjects:
    """From the arguments of `predict`, for one fit or for those of all causes. Names that
    `are_checked` are known to be among the data's covariates."""
    require_choice("scale", scale, SCALES)
    if not isinstance(average, bool | np.bool_):
        raise InputError(f"`average` must be True or False, not {average!r:.80}.")
    for fit in fits:
        fit.curves()  # which refuses a fit that cannot predict
    # A row that another cause ends at its entry is only in that cause's sample.
    sample = max((fit.fitted.sample for fit in fits), key=lambda each: each.n)
    known, used = list(sample.levels), covariates_used(*fits)
    named = partial(_named, known=known, is_whole=fits[0].covariates is None and not are_checked)
    is_plain = not (average or are_checked)  # then a data frame may bring any other columns
    first = columns_given(covariates, known) if is_plain else named(covariates, "covariates")
    changed = named(versus, "versus")
    if not changed and scale != SCALES[0]:
        raise InputError(f"A {scale} needs `versus`: the covariates of a second subject.")
    if changed and used.isdisjoint(changed):
        raise InputError(
            f"This fit does not use {', '.join(changed)}, so it has no contrast with `versus`."
        )
    sides = [first, first | changed] if changed else [first]
    rows = [new_rows(fits, each, may_lack=average)[0] for each in sides]
    shown = first | {f"versus_{name}": values for name, values in changed.items()}
    if len(lengths := {np.size(values) for values in shown.values()} - {1}) > 1:
        raise InputError("The columns of `covariates` and `versus` must have the same length.")
    rows = [np.broadcast_to(each, (max(lengths, default=len(each)), len(known))) for each in rows]
    population = population_of(sample) if average else None
    notes = list(population.notes if population else ())
    if (changed or not is_plain) and (unused := [name for name in sides[-1] if name not in used]):
        notes.append(f"This fit does not use {', '.join(unused)}.")
    found = Subjects(np.stack(rows, 1), population, scale, shown, (*notes,))
    if changed and len(found.rows) and all(map(found.are_same, range(len(found.rows)))):
        raise InputError("`versus` changes nothing. Give it values that differ from `covariates`.")
    return found
