"""Simulated designs against closed forms, and studies in the real workflow."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from datasets import ROOT, table
from scipy import stats

import gofcore
from gofcore.pipeline.simulation.designs import Design
from gofcore.pipeline.simulation.distributions import distribution_from
from gofcore.pipeline.simulation.rejection_rates import rejection_rates
from gofcore.pipeline.simulation.trials import Experiment, run_trials

UNIT = {"family": "exponential", "params": {"rate": 1}}
AUDIT = yaml.safe_load((ROOT / "config/level.yaml").read_text())["studies"]


def experiment(design, truth=UNIT, size=100, **changes):
    settings = {
        "family": truth["family"],
        "fixed": {},
        "kernels": ["cvm"],
        "calibrations": ["auto"],
    }
    settings |= {
        "score": "auto",
        "bandwidth": None,
        "multipliers": "mammen",
        "draws": 99,
        "seed": 0,
    }
    return Experiment.of({"design": design, "truth": truth, "size": size} | settings | changes)


@pytest.mark.parametrize(
    ("design", "name", "truncated", "events"),
    [
        ({}, "complete", 0, 1),
        ({"follow_up": UNIT}, "right-censored", 0, 1 / 2),
        ({"entry": UNIT, "follow_up": 1}, "LTRC", 1 / 2, 1 - np.exp(-1)),
        ({"entry": UNIT, "window": 1}, "doubly truncated", (1 + np.exp(-1)) / 2, 1),
        ({"upper_limit": UNIT}, "right-truncated", 1 / 2, 1),
        ({"inspection": UNIT}, "current status", 0, 1 / 2),
        ({"visits": {"gap": UNIT, "number": 3}}, "interval-censored", 0, 7 / 8),
        ({"detection_limit": 1}, "left-censored", 0, 1),
    ],
)
def test_designs_have_their_closed_form_proportions(design, name, truncated, events):
    arguments, drawn = Design(design).observe(
        distribution_from(UNIT), np.random.default_rng(0), 20_000
    )
    sample = gofcore.Sample(**arguments)
    assert sample.design == name
    assert (1 - 20_000 / drawn, sample.n_events / sample.n) == pytest.approx(
        (truncated, events), abs=0.012
    )
    fit = gofcore.fit(sample, "exponential")
    assert fit.params["rate"] == pytest.approx(1, abs=4 * fit.standard_errors["rate"])


def test_mixtures_and_covariates_are_drawn_as_described():
    parts = [
        {"share": 0.3, **UNIT, "offset": 2},
        {"share": 0.7, "family": "norm", "params": {"loc": 0, "scale": 1}},
    ]
    draws = distribution_from({"mixture": parts}).draw(np.random.default_rng(0), 20_000)
    assert (
        stats.kstest(draws, lambda x: 0.3 * stats.expon.cdf(x - 2) + 0.7 * stats.norm.cdf(x)).pvalue
        > 0.001
    )
    design = Design(AUDIT["level_regression_ltrc"]["design"])
    sample = gofcore.Sample(
        **design.observe(distribution_from(UNIT), np.random.default_rng(0), 20_000)[0]
    )
    assert gofcore.fit(sample, "exponential").coefficients == pytest.approx(
        {"x1": 0.3, "x2": -0.4, "x3": 0.4}, abs=0.08
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ltrc_heavy", "current_status", "interval_entry", "regression_ltrc", "rounded"]
)
def test_a_slice_of_the_level_audit(name):
    study = AUDIT[f"level_{name}"]
    trials = run_trials(
        replace(
            experiment(study["design"], study["truths"]["weibull"], study["sizes"][0]),
            calibrations=study["calibrations"][:1],
        ),
        range(400),
    )
    p_values = trials.p_value[trials.status == "ok"].ravel()
    for alpha in (0.05, 0.5):
        assert stats.binomtest(int((p_values <= alpha).sum()), len(p_values), alpha).pvalue > 0.001


@pytest.mark.slow
def test_trials_without_a_fit_are_counted_and_left_out_of_the_rate():
    cell = experiment({"follow_up": 0.05}, size=20)
    trials = run_trials(cell, range(200))
    (row,) = rejection_rates(cell, [trials], [0.5], {"rates": {"20": 0.5}, "trials": 100})
    assert row["no_fit"] == row["no_fit_reasons"]["no_mle"] == (trials.censored == 1).sum() > 40
    tested = 200 - row["no_fit"]
    rejected = (trials.p_value <= 0.5).sum()
    assert row["rate"] == rejected / tested
    counts = [[rejected, tested - rejected], [50, 50]]
    assert row["z"] ** 2 == pytest.approx(
        stats.chi2_contingency(counts, correction=False).statistic
    )


def test_more_trials_reuse_chunks_and_chunking_changes_nothing(project):
    study = {
        "truths": {"gamma": {"family": "gamma", "params": {"shape": 2, "rate": 1}}},
        "sizes": [30],
    }
    study |= {
        "design": {"follow_up": 3, "groups": 2},
        "null_family": "exponential",
        "trials": 20,
        "chunk": 10,
    }
    project.config = {"studies": {"s": study}}
    project.run()
    study["trials"] = 30
    pages = {"index.html", "studies/s/table.csv", "studies/s/report.html"}
    assert project.run() == pages | {"studies/s/gamma/n30/trials_21-30.nc"}
    study["alphas"] = [0.05, 0.2, 0.5]
    assert project.run() == pages
    rows = table(project.results / "studies/s/table.csv")
    assert float(rows[0]["rate"]) > 0.3 and rows[0]["trials"] == "30"
    study["chunk"] = 17
    project.run(cores=1)
    assert table(project.results / "studies/s/table.csv") == rows
