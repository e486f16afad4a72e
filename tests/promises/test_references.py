"""Public data against independent computations and other packages' fits."""

import json

import pytest
from datasets import SHARED, needs_shared, shared_sample, table

import gofcore

pytestmark = needs_shared


def label(row):
    return f"{row['dataset']}-{row['family']}"


@pytest.mark.slow
@pytest.mark.parametrize("row", table(SHARED / "expected_tests.csv"), ids=label)
def test_expected_results(row):
    result = gofcore.gof_test(shared_sample(row["dataset"]), row["family"], draws=20_000)
    assert (result.n, result.score) == (int(row["n"]), row["score"])
    assert result.fit.loglik == pytest.approx(float(row["loglik"]), abs=1e-5)
    assert result.fit.params == pytest.approx(json.loads(row["params"]), rel=1e-4)
    assert result.statistic == pytest.approx(float(row["statistic"]), rel=1e-4)
    p = max(float(row["p_multiplier"]), 1e-4)
    error = (p * (1 - p) * (1 / 20_000 + 1 / 40_000)) ** 0.5
    assert result.p_multiplier == pytest.approx(p, abs=4 * error)
    if row["p_model"]:
        assert result.calibration == "model"
        assert result.p_value == pytest.approx(float(row["p_model"]), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("row", table(SHARED / "reference_fits.csv"), ids=label)
def test_reference_fits_are_matched_or_beaten(row):
    family, _, formula = row["family"].partition(" ~ ")
    covariates = formula.split(" + ") if formula else None
    sample = shared_sample(row["dataset"], covariates=covariates, invalid_rows="drop")
    if sample.n > int(row["n_used"]):  # these tools refuse an event at its entry time
        sample = sample.take(sample.high > sample.window_low)
    assert sample.n == int(row["n_used"])
    fit = gofcore.fit(sample, family)
    if row["status"] == "boundary":
        assert fit.status == "no_mle"
    else:
        assert float(row["loglik"]) - 1e-5 <= fit.loglik <= float(row["loglik"]) + 0.01
        assert row["status"] != "flat" or "very flat" in fit.warnings[0]


def test_quasars():
    result = gofcore.gof_test(shared_sample("quasars", shift="min"), "exponential", draws=100_000)
    assert result.fit.params["rate"] == pytest.approx(1.776155, abs=1e-6)
    assert result.statistic == pytest.approx(0.0223315, abs=1e-7)
    assert result.p_multiplier == pytest.approx(0.068, abs=0.004)


def test_menarche_counts_equal_their_expansion():
    counted = shared_sample("menarche")
    repeats = counted.count.astype(int)
    times = counted.high.copy()
    times[~counted.event] = counted.low[~counted.event]
    expanded = gofcore.Sample(inspection=times.repeat(repeats), event=counted.event.repeat(repeats))
    first, second = (gofcore.gof_test(s, "lognormal") for s in (counted, expanded))
    assert (first.statistic, first.p_value) == pytest.approx(
        (second.statistic, second.p_value), rel=1e-8
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("channing_boot", r"entry is after exit: line 435 "),
        ("pd_early", r"(?s)line 20.*line 66.*missing_limits"),
    ],
)
def test_known_bad_rows_are_refused_by_line(name, message):
    with pytest.raises(gofcore.InputError, match=message):
        shared_sample(name)
