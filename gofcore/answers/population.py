"""The subjects over whom an average runs: the sample's own, with one row for each."""

from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.subjects import (
    Turnover,
    count_subjects,
    first_entries,
    has_recurrent_events,
    of_first_rows,
)

_NEARLY_ALL = 0.9
_NAME_SUBJECTS = "To say which rows are one subject's, give its identifier as `cluster`."
FIXED_COVARIATES = (
    "This is read from the mean of the sample's own curves. The interval holds the sample's "
    "covariates fixed."
)


class Population(NamedTuple):
    """The weights sum to 1."""

    variables: Floats
    weight: Floats
    notes: tuple[str, ...]


def _first_rows(sample: Observations) -> tuple[Floats, str]:
    """How many subjects each row begins, and a note if that takes a guess."""
    if not (is_first := sample.window_low == first_entries(sample)).all():
        note = "Each cluster is taken as one subject, with the covariates of its first row."
        return sample.count * is_first, note
    if sample.n_clusters == len(is_first):  # each row is known to be another subject
        return sample.count, ""
    turnover, recurring = Turnover.of(sample), has_recurrent_events(sample)
    begun = of_first_rows(sample, sample.count, recurring=recurring)
    # Ties can hide which rows go on, but not that nearly all subjects start together.
    at_first, continuing = turnover.entering[0], turnover.continuing.sum()
    goes_on = continuing > _NEARLY_ALL * turnover.entering[1:].sum()
    start_together = at_first > _NEARLY_ALL * count_subjects(sample)
    if goes_on and start_together and at_first < _NEARLY_ALL * begun.sum():
        begun = sample.count * (sample.window_low == turnover.time[0])
    if (subjects := round(begun.sum())) < sample.n:
        return begun, (
            "Rows that start where others end are taken to continue them. So first rows stand for "
            f"the {subjects:,} subject(s). {_NAME_SUBJECTS}"
        )
    note = f"Each row counts as a subject, though some start where others end. {_NAME_SUBJECTS}"
    return begun, note if continuing else ""


def population_of(sample: Observations) -> Population:
    """A start/stop row is no subject, so a subject's first row stands for it."""
    begun, note = _first_rows(sample)
    weight = begun if sample.weight is None else begun * sample.weight
    is_counted, notes = weight > 0, tuple(filter(None, (FIXED_COVARIATES, note)))
    return Population(
        np.asarray(sample.variables[is_counted]), weight[is_counted] / weight.sum(), notes
    )
