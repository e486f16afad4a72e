"""What the printed result, the table and the page say of regressions and predictions."""

import html
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from datasets import columns

import gofcore
from gofcore.bootstrap.misfit import locate_misfit
from gofcore.bootstrap.trends import locate_trends
from gofcore.gram.build import build_gram
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.report.dataset_page import dataset_page
from gofcore.report.findings import Finding, labelled
from gofcore.report.methods import model_sentences
from gofcore.report.study_page import study_page
from gofcore.report.terminal import next_steps, results_table
from gofcore.report.text.advice import advice_for

QUICK = {"calibration": "leverage", "draws": 199}


def page_of(*results, names=()):
    findings = []
    for result, name in zip(results, names or [r.fit.label for r in results], strict=True):
        gram = build_gram(result.sample, result.fit)
        misfit, trends = locate_misfit(gram, result.fit, 0), locate_trends(gram, 0)
        findings.append(Finding(name, result, misfit, trends))
    advice = advice_for([(each.name, each.result) for each in findings])
    page, files = dataset_page("x", results[0].sample, findings, 0.05, advice=advice)
    return " ".join(
        html.unescape(re.sub("<style>.*</style>|<[^>]*>", " ", page, flags=re.S)).split()
    ), files


def terminal(*results):
    return "\n".join([results_table(results[0].sample, results), *next_steps(results)])


def everywhere(result):
    return str(result), terminal(result), page_of(result)[0]


def test_a_hazard_ratio_has_its_closed_form_and_its_name():
    # Rates of 40/80 and 10/80, so the ratio is 1/4, and its log has the variance 1/40 + 1/10.
    time = np.append(np.linspace(0.1, 3.9, 40), np.linspace(1, 15, 10))
    data = gofcore.Sample(time=time, covariates={"arm": ["a"] * 40 + ["b"] * 10})
    result = gofcore.gof_test(data, gofcore.Model("exponential", effect="ph"), **QUICK)
    for text in everywhere(result):
        assert "exponential (ph)" in text and "hazard ratio" in text and "robust" not in text
        assert "0.25 (0.125 to 0.5)" in text
    assert "proportional hazards" in " ".join(model_sentences([result]))


def test_weights_and_clusters_are_named():
    roles = columns("right", 120, covariates=True)
    data = gofcore.Sample(**roles, weight=1 + np.arange(120) % 3, cluster=np.arange(120) // 2)
    for text in everywhere(gofcore.gof_test(data, "weibull", **QUICK)):
        assert all(words in text for words in ("robust", "pseudo-likelihood", "60 clusters"))


@pytest.mark.slow
def test_failed_refits_are_counted():
    data = gofcore.Sample(time=[1, 2, 3, 3, 3, 3, 3, 3], event=[1, 1, 0, 0, 0, 0, 0, 0])
    result = gofcore.gof_test(data, "weibull", calibration="refit", draws=99)
    assert result.failed_refits
    for text in everywhere(result):
        assert f"{result.failed_refits} of 99 refits failed" in text


@pytest.mark.slow
def test_fifty_covariates_stay_short():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 50))
    time = rng.weibull(1.5, 1000) * np.exp(0.4 * x[:, 37] ** 2)
    data = gofcore.Sample(time=time, covariates={f"x{at}": x[:, at] for at in range(50)})
    result = gofcore.gof_test(data, "weibull", calibration="model", draws=9)
    for text in str(result), terminal(result):
        assert len(text.splitlines()) < 38 and "I(x37^2)" in text
    text, files = page_of(result)
    assert "the 6 of 50 that stray farthest" in text and b"x37" in files["covariates.svg"]


def test_models_are_shown_by_label_unless_the_user_named_them():
    long = "log(age) + treated + I(age^2)"
    entries = [
        {"family": "weibull", "formula": long},
        {"family": "weibull", "formula": f"{long} + age", "fixed": {"shape": 2}},
        {"family": "spline", "formula": long, "options": {"knots": 1}},
        {"family": "weibull", "formula": long, "effect": "po", "name": "weibull-mine"},
    ]
    config = load_config({"families": entries, "datasets": {"a": {"path": "a.csv"}}}, SCHEMA)
    data = gofcore.Sample(**columns("right", 150, covariates=True))
    findings = [
        Finding(name, gofcore.gof_test(data, gofcore.Model(**settings), **QUICK), None)
        for name, settings in config["datasets"]["a"]["families"].items()
    ]
    assert [finding.name for finding in labelled(findings)] == [
        "weibull ~ …",
        "weibull ~ … + age with shape = 2",
        "spline (knots: 1, ph) ~ …",
        "weibull-mine",
    ]


@pytest.mark.slow
def test_predictions_are_reported_like_a_model_with_no_formula_advice():
    roles, times = columns("ltrc", 300, covariates=True), np.linspace(0.05, 5, 50)
    effect = 3 * (
        0.02 * (roles["covariates"]["age"] - 60) - 0.4 * roles["covariates"]["treated"] + 0.13
    )
    curves = np.exp(-((times * np.exp(-effect)[:, None]) ** 1.5))
    result = gofcore.check_predictions(gofcore.Sample(**roles), curves, times)
    for text in (" ".join(text.split()) for text in everywhere(result)):
        assert f"The check {result.worst_check} fails" in text and "held out" in text
        assert f"{result.observed_to_expected.value:.2f}" in text and "ext step" not in text
    assert {"calibration.svg", "covariates.svg", "misfit.svg"} < set(page_of(result)[1])
    assert result.plot().axes[0].get_ylabel() == "observed risk"
    plt.close("all")


@pytest.mark.parametrize("rate_any", [0.05, 0.625])
def test_a_study_shows_the_rate_of_any_check_where_it_differs(rate_any):
    row = {"truth": "t", "null_family": "weibull", "n": 50, "kernel": "cvm", "calibration": "model"}
    row |= {"alpha": 0.05, "rate": 0.05, "rate_any": rate_any, "mc_error": 0.01, "trials": 400}
    row |= dict.fromkeys(["z", "published", "published_truncated", "truncated", "censored"])
    page, curves = study_page("s", [row | {"no_fit": 0}])
    assert ("any check: 0.625" in page) == (b"any check" in curves) == (rate_any != 0.05)
