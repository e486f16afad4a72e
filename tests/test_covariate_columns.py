"""Covariates as people keep them: dates, labels, missing cells, and exposures left unused."""

import pandas as pd
import pytest

from gofcore import read_sample
from gofcore.provenance import looks_like_exposure


@pytest.mark.parametrize(
    "name",
    [
        "person_years",
        "PersonYears",
        "pyears",
        "pyrs",
        "PY",
        "exposure",
        "Population",
        "pop2020",
        "time_at_risk",
        "n_at_risk",
        "patient.days",
        "exposure_time",
        "follow_up_years",
        "years_exposed",
    ],
)
def test_names_of_an_exposure(name):
    assert looks_like_exposure(name)


@pytest.mark.parametrize(
    "name", ["year", "age", "exposed", "exposure_group", "popular", "time", "risk", "p"]
)
def test_names_of_no_exposure(name):
    assert not looks_like_exposure(name)


def test_an_unused_exposure_is_recorded_if_it_is_positive_and_varies():
    frame = pd.DataFrame(
        {
            "time": [0, 3, 1],
            "pyears": [1.5, 2, 4],
            "exposure": [0, 1, 2],
            "population": [9, 9, 9],
            "pop": ["north", "south", "east"],
        }
    )
    assert read_sample(frame).exposure_columns == ("pyears",)
    assert read_sample(frame, covariates="pyears").exposure_columns == ()
