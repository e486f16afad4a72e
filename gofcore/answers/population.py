"""The subjects over whom an average runs: the sample's own, with one row for each."""

from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.core.subjects import Turnover, first_entries, has_recurrent_events

_NEARLY_ALL = 0.9  # of the late entries; so many meet a censored row by no coincidence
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
    if not is_first.all():
        notes.append("Each cluster is taken as one subject, with the covariates of its first row.")
    elif continuing > _NEARLY_ALL * late or has_recurrent_events(sample):
        is_first = sample.window_low == turnover.time[0]
        notes.append(
            "Later rows continue earlier ones, so the rows that start first stand for the "
            f"subjects ({turnover.entering[0]:,.0f})."
        )
    elif continuing:
        notes.append(
            "Each row counts as a subject. If rows split a subject's follow-up, give its "
            "identifier as `cluster`."
        )
    weight = sample.case_weight * is_first
    is_counted = weight > 0
    return Population(
        np.asarray(sample.variables[is_counted]), weight[is_counted] / weight.sum(), tuple(notes)
    )
