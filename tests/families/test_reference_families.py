"""The richer families against fits by R's flexsurv, evd, MASS and others."""

import json

import pytest
from datasets import SHARED, shared_sample, table

import gofcore

ROWS = [row for row in table(SHARED / "reference_models.csv") if row["kind"] == "family"]


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_reference_fit(row):
    sample = shared_sample(row["dataset"], **json.loads(row["sample"]))
    result = gofcore.gof_test(sample, gofcore.Model(**json.loads(row["model"])), draws=99)
    assert result.status == row["status"], result.message
    assert result.fit.loglik == pytest.approx(float(row["loglik"]), abs=1e-3)
    assert result.fit.aic == pytest.approx(2 * (int(row["free_parameters"]) - result.fit.loglik))
    assert 0 < result.p_value <= 1
