"""A part of a law that rests on a handful of events brings a warning, and a sound one none."""

import json

import numpy as np
import pytest
from datasets import SHARED, shared_sample, table

import gofcore
from gofcore import Model
from gofcore.core.notes import FEW_INFORMING_ROWS, code_of_note

REFERENCES = [
    row
    for row in table(SHARED / "reference_models.csv")
    if json.loads(row["model"])["family"] in ("cure", "mixture", "spline")
]


def thin(sample, model):
    fit = gofcore.fit(sample, model)
    assert fit.status == "ok", fit.message
    return " ".join(text for text in fit.warnings if code_of_note(text) == FEW_INFORMING_ROWS)


@pytest.mark.parametrize("late", [4, 12])
@pytest.mark.parametrize("design", ["exact", "interval", "aft"])
def test_a_component_is_counted_by_its_events(late, design):
    rng = np.random.default_rng(0)
    time, x = (
        np.exp(np.r_[rng.normal(0, 0.3, 200), np.linspace(2.6, 3.4, late)]),
        rng.random(200 + late),
    )
    sample = {
        "exact": gofcore.Sample(time=time),
        "interval": gofcore.Sample(lower=np.floor(time * 5) / 5, upper=np.floor(time * 5 + 1) / 5),
        "aft": gofcore.Sample(time=time * np.exp(5 * x), covariates={"x": x}),
    }[design]
    said = thin(sample, Model("mixture", options={"components": ["lognormal"] * 2}))
    assert said.startswith("Component 2 of the mixture rests on 4 event") if late == 4 else not said


@pytest.mark.parametrize("survivors", [3, 30])
def test_a_cured_share_is_counted_by_those_who_outlast_the_rest(survivors):
    time = np.r_[np.random.default_rng(0).weibull(2, 100), [0.1] * 50, [9.0] * survivors]
    sample = gofcore.Sample(time=time, event=np.arange(len(time)) < 100)
    said = thin(sample, "cure")
    assert said.startswith("The cured share rests on 3 subject") if survivors == 3 else not said
    assert not thin(sample, Model("cure", fixed={"cured": 0.03}))


def test_a_splines_tail_is_counted_beyond_its_last_inner_knot():
    time = np.sort(np.random.default_rng(0).weibull(2, 200))
    sample, late = (
        gofcore.Sample(time=time),
        Model("spline", options={"knots": [time[-5:-3].mean()]}),
    )
    assert "tail" in thin(sample, late) and "rests on 4 event" in thin(sample, late)
    assert not thin(sample, "spline")


@pytest.mark.parametrize("row", REFERENCES, ids=lambda row: row["id"])
def test_published_fits_are_not_warned_of(row):
    sample = shared_sample(row["dataset"], **json.loads(row["sample"]))
    assert not thin(sample, Model(**json.loads(row["model"])))
