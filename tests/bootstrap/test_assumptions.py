"""One p-value for each kind of check."""

from dataclasses import replace

import numpy as np
import pytest
from datasets import ROOT, columns, sample
from report.test_model_reports import page_of, terminal

import gofcore
from gofcore.bootstrap.comparisons import against_distributions, any_against_draws
from gofcore.bootstrap.null_distribution import WeightedChiSquare
from gofcore.bootstrap.outcome import Outcome
from gofcore.pipeline.codec import Node
from gofcore.report import dataset_page
from gofcore.report.view import ResultView


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(dataset_page, "group_pictures", lambda *_, **__: [])


@pytest.mark.parametrize("drawn", [True, False])
def test_independent_checks_follow_sidak_and_copies_count_once(drawn):
    draws = np.random.default_rng(0).chisquare(1, (4, 40_000))[[0, 1, 2, 3, 3]]
    observed, shares = np.array([30.0, 3.841459, 1.0, 2.705543, 2.705543]), np.full(5, 0.2)
    if drawn:
        found = any_against_draws(observed, draws, shares)[0]
    else:
        found = against_distributions(observed, [WeightedChiSquare(np.ones(1))] * 5, draws, shares)
    assert found.p_among(np.array([1, 2, 3])) == pytest.approx(1 - 0.95**3, abs=0.01)
    assert found.p_among(np.array([3, 4])) == pytest.approx(0.1, abs=0.005)


def assert_between_least_and_bonferroni(result, kinds):
    assert list(result.assumptions) == kinds
    for kind, found in result.assumptions.items():
        names = [name for name in result.checks if name.replace("risk", "form").startswith(kind)]
        least = min(result.checks[name].p_value for name in names)
        assert found.statistic == least and result.record()[f"p_{kind}"] == found.p_value
        if len(names) == 1:
            assert found.p_value == least
        else:
            assert least <= found.p_value <= len(names) * least + 1e-12
            assert least < found.p_value or result.calibration != "model"  # draws can tie
    assert Node().add(result).record(Outcome).assumption_p_values == result.assumption_p_values


@pytest.mark.parametrize(
    ("model", "calibration"),
    [("weibull", each) for each in ("model", "leverage", "multiplier", "refit", "auto")]
    + [("cox", each) for each in ("model", "leverage", "multiplier")],
)
def test_every_calibration_gives_them(model, calibration):
    data = sample("ltrc", 60, covariates=True)
    result = gofcore.gof_test(data, model, calibration=calibration, draws=99)
    assert_between_least_and_bonferroni(result, ["time", "form", "interaction"])


@pytest.mark.parametrize("weight", [None, 1 + np.arange(51_000) % 2])
def test_a_large_sample_has_them(weight):
    rng = np.random.default_rng(0)
    x = {"a": rng.normal(size=51_000), "b": rng.normal(size=51_000)}
    data = gofcore.Sample(time=rng.exponential(size=51_000), covariates=x, weight=weight)
    result = gofcore.gof_test(data, "exponential")
    assert result.binned
    assert_between_least_and_bonferroni(result, ["time", "form", "interaction"])


def test_predictions_have_only_form():
    roles, times = columns("right", 80, covariates=True), np.linspace(0.05, 5, 50)
    scale = np.exp(0.02 * (roles["covariates"]["age"] - 60) - 0.4 * roles["covariates"]["treated"])
    curves = np.exp(-((times / scale[:, None]) ** 1.5))
    result = gofcore.check_predictions(gofcore.Sample(**roles), curves, times)
    assert_between_least_and_bonferroni(result, ["form"])
    assert result.record()["p_time"] is None and "calibration along the risk" in repr(result)


def test_the_flaw_shows_under_its_own_assumption():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=400), rng.integers(2, size=400)
    data = gofcore.Sample(time=rng.weibull(1.0 + arm), covariates={"x": x, "arm": arm})
    found = gofcore.gof_test(data, "cox").assumptions
    assert found["time"].p_value < 1e-6 < 0.01 < found["form"].p_value
    assert gofcore.gof_test(sample("right"), "weibull", draws=19).assumptions == {}


def test_an_earlier_release_has_those_with_one_check():
    stored = gofcore.load_results(ROOT / "tests/fixtures/format_3")[2]
    assert list(stored.assumptions) == ["form", "interaction"]
    assert stored.assumptions["form"].p_value == stored.checks["form(age)"].p_value
    assert stored.record()["p_time"] is None and "no joint p-value for time" in repr(stored)


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (gofcore.Model("cox"), "proportional hazards"),
        (gofcore.Model("weibull", effect="ph"), "proportional hazards"),
        (gofcore.Model("lognormal"), "a constant time ratio"),
        (gofcore.Model("loglogistic", effect="po"), "proportional odds"),
        (
            gofcore.Model("weibull", effect="ph", ancillary={"shape": "treated"}),
            "effects that run over time as modelled",
        ),
    ],
)
def test_time_is_named_for_what_the_model_claims(model, claim):
    result = gofcore.gof_test(sample("right", 150, covariates=True), model, draws=19, advice=False)
    assert ResultView(result).assumptions[0][:2] == ("time", claim)


def test_a_small_one_beside_not_rejected_is_explained_everywhere():
    result = gofcore.gof_test(sample("right", 100, covariates=True), "cox", advice=False)
    result = replace(result, p_any=0.2, assumption_p_values={"time": 0.0312})
    for text in str(result), result._repr_html_(), terminal(result), page_of(result)[0]:
        assert "proportional hazards" in text and "0.0312" in text
        assert "Taken alone, time would fail at 0.05" in text
    assert "Taken alone" not in repr(replace(result, p_any=0.04))
