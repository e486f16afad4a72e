"""The subjects over whom an average runs: the sample's own, with one row for each."""

from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.subjects import Turnover, first_entries, has_recurrent_events

_NEARLY_ALL = 0.9  # of the late entries; so many meet a censored row by no coincidence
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


def population_of(sample: Observations) -> Population:
    """A start/stop row is no subject, so a subject's first row stands for it."""
    turnover, notes = Turnover.of(sample), [FIXED_COVARIATES]
    late, continuing = turnover.entering[1:].sum(), turnover.continuing.sum()
    is_first = sample.window_low == first_entries(sample)
    if sample.n_clusters == len(is_first):  # each row is known to be another subject
        continuing = 0.0
    if not is_first.all():
        notes.append("Each cluster is taken as one subject, with the covariates of its first row.")
    elif continuing > _NEARLY_ALL * late or has_recurrent_events(sample):
        is_first = sample.window_low == turnover.time[0]
        notes.append(
            "Later rows start where others end, and are taken to continue them. So the rows that "
            f"start first stand for the {turnover.entering[0]:,.0f} subject(s). {_NAME_SUBJECTS}"
        )
    elif continuing:
        notes.append(
            f"Each row counts as a subject, though some start where others end. {_NAME_SUBJECTS}"
        )
    weight = sample.case_weight * is_first
    is_counted = weight > 0
    return Population(
        np.asarray(sample.variables[is_counted]), weight[is_counted] / weight.sum(), tuple(notes)
    )
