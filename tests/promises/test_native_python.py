"""The library as a user of SciPy, statsmodels or lifelines expects it."""

import numpy as np
import pytest
from datasets import ROOT

import gofcore
from gofcore import Model, Sample


def lung(**more):
    roles = {"time": "time", "event": "status", "event_value": 2}
    return gofcore.read_sample(ROOT / "data/lung.csv", **roles, **more)


@pytest.fixture(scope="module")
def regression():
    return gofcore.fit(lung(covariates=["age", "sex"]), "weibull")


def test_the_summary_and_the_covariance_are_those_of_survreg(regression):
    """R's survival 3.5-3: survreg(Surv(time, status) ~ age + sex, lung)."""
    summary, covariance = regression.summary(), regression.covariance
    assert summary.index.tolist() == covariance.index.tolist() == ["shape", "scale", "age", "sex"]
    assert summary.columns.tolist() == ["estimate", "error", "low", "high", "p_value"]
    assert regression.loglik == pytest.approx(-1147.054431, abs=1e-6)
    assert summary.loc["sex", ["estimate", "error", "p_value"]].tolist() == pytest.approx(
        [0.3820851397, 0.1274768405, 0.002723908926], 1e-5
    )
    assert covariance.loc["scale"].tolist() == pytest.approx(
        [-0.0007233667839, 0.2317141433, -0.003109761754, -0.02384352203], 1e-4
    )
    assert summary.p_value.isna().tolist() == [True, True, False, False]
    assert (
        tuple(regression.summary(0.5).loc["age", ["low", "high"]])
        == regression.intervals(0.5)["age"]
    )


@pytest.mark.parametrize(
    ("family", "loglik"),
    [("lognormal", -1158.750143), ("loglogistic", -1152.897225), ("exponential", -1156.099037)],
)
def test_other_regressions_are_those_of_survreg(family, loglik):
    assert gofcore.fit(lung(covariates=["age", "sex"]), family).loglik == pytest.approx(
        loglik, abs=1e-5
    )


def test_the_covariance_of_clusters_is_survregs_sandwich():
    """R: survreg(Surv(time, status) ~ sex, lung, cluster = age)."""
    fit = gofcore.fit(lung(covariates=["sex"], cluster="age"), "weibull")
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx(
        [0.0788221386, 0.1670995699, 0.1132401895], 1e-4
    )


def test_repr_is_brief_and_print_keeps_the_advice():
    result, by_sex = (gofcore.gof_test(lung(**by), "exponential") for by in ({}, {"by": "sex"}))
    assert "p-value" in repr(result) and "<table>" in result._repr_html_()
    assert "p_holm" in repr(by_sex) and "<table>" in by_sex._repr_html_()
    assert "gofcore.Model(" in str(result) and "gofcore.Model(" not in repr(result)


def test_a_fit_shows_its_estimates_and_keeps_a_users_text_as_text():
    time, x = np.random.default_rng(0).random((2, 30))
    fit = gofcore.fit(Sample(time=time, covariates={"<b>$x$": x}), "weibull")
    assert repr(fit).startswith("Fit: weibull\n") and "time ratio (95% CI)" in repr(fit)
    assert "&lt;b&gt;<span>$</span>x" in fit._repr_html_() and len(repr(fit)) < 700
    assert "no fit" in repr(gofcore.fit(Sample(time=[1, 1]), "weibull"))


def test_a_fit_can_be_tested(regression):
    direct = gofcore.gof_test(regression.sample, "weibull")
    given = gofcore.gof_test(regression.sample, regression)
    assert given.fit is regression and given.p_any == direct.p_any
    assert not gofcore.gof_test(lung(covariates=["age", "sex"]), regression).warnings
    other = gofcore.gof_test(lung(covariates=["age"]), regression)
    assert "not that of these rows" in other.warnings[0] and list(other.fit.coefficients) == ["age"]
    by_sex = lung(by="sex")
    tests = (gofcore.gof_test(by_sex, each) for each in (gofcore.fit(by_sex, "gamma"), "gamma"))
    assert len({tuple((r.p_holm, r.warnings) for r in results) for results in tests}) == 1


def test_equal_models_are_one_key():
    own = gofcore.make_family("own", cumulative_hazard=lambda t, k: t**k, starts={"k": 1})
    spellings = [[1, 2], (1, 2), np.array([1.0, 2.0])]
    models = {Model("spline", options={"knots": knots}) for knots in spellings}
    models |= {Model("spline"), Model(own), Model(own), Model("weibull", fixed={"shape": 1})}
    assert len(models) == 4 and Model("weibull", fixed={"shape": 1.0}) in models


def test_what_the_calls_return_is_exported(regression):
    result = gofcore.gof_test(lung(by="sex"), "exponential")["1"]
    returned = [result, result.fit, result.sample, result.advice, result.checks["law"]]
    returned += [regression.ratios()["sex"], regression.law, regression.model]
    for value in [*returned, regression.coefficient_terms[0]]:
        assert getattr(gofcore, type(value).__name__) is type(value)
