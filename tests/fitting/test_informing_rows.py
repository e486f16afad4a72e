"""What a row says depends on the family; and what a sample cannot say is named."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gofcore
from gofcore import Model, Sample, fit
from gofcore.core.observations import Observations
from gofcore.pipeline.codec import Node


def capped_counts(size=700):
    rng = np.random.default_rng(0)
    x = rng.poisson(2, size)
    x = x[x > 0]
    cap = rng.integers(1, 4, len(x))
    return np.minimum(x, cap), x <= cap


def poisson_mean(loglik):
    options = {"bounds": (0.1, 9), "options": {"xatol": 1e-9}}
    return optimize.minimize_scalar(lambda m: -loglik(stats.poisson(m)).sum(), **options).x


def right_mean(seen, event):
    return poisson_mean(lambda p: np.where(event, p.logpmf(seen), p.logsf(seen)) - p.logsf(0))


def test_counts_censored_at_their_limit_inform_a_law_of_counts_alone():
    seen, event = capped_counts()
    sample = Sample(time=seen, event=event, trunc_lower=1)
    counted, timed = (gofcore.gof_test(sample, name) for name in ("poisson", "weibull"))
    assert counted.fit.params["mean"] == pytest.approx(right_mean(seen, event), abs=1e-6)
    assert counted.n == len(seen) and "no information" not in counted.sample.describe()
    assert timed.n == sample.n == len(seen) - (~event & (seen == 1)).sum()


def test_rows_at_their_limit_keep_their_group_level_and_cluster_when_stored():
    seen, event = capped_counts()
    arm, site = (np.resize(list(labels), len(seen)) for labels in ("ab", "xyz"))
    roles = {"time": seen, "event": event, "covariates": {"arm": arm}, "by": site}
    roles["cluster"] = np.arange(len(seen)) // 6
    stored = Node().add(Sample(**roles, trunc_lower=1)).record(Observations)
    kept = fit(Sample(**roles, trunc_lower=0.5), "poisson")
    for label, found in fit(stored, "poisson").items():
        assert found.coefficients == pytest.approx(kept[label].coefficients, abs=1e-7)
        assert found.coefficient_errors == pytest.approx(kept[label].coefficient_errors, 1e-5)


def test_an_interval_of_counts_is_open_at_its_limit():
    low, high, count = np.array([[-np.inf, 1, 1, 3], [2, 3, np.inf, np.inf], [30, 20, 15, 10]])
    sample = Sample(lower=low, upper=high, count=count, trunc_lower=1)
    right = poisson_mean(lambda p: count * np.log((p.cdf(high) - p.cdf(low.clip(0))) / p.sf(0)))
    assert fit(sample, "poisson").params["mean"] == pytest.approx(right, abs=1e-6)


@pytest.fixture(scope="module")
def with_cured():
    rng = np.random.default_rng(1)
    time = np.where(rng.random(400) < 0.4, np.inf, 2 * rng.weibull(1.4, 400))
    return Sample(time=np.minimum(time, 10), event=time <= 10)


@pytest.mark.parametrize("base", ["weibull", "gamma", "gengamma", "spline", "normal", "invgauss"])
def test_the_cured_survive_for_ever(with_cured, base):
    found = fit(with_cured, Model("cure", options={"base": base}))
    assert found.survival([0.5, np.inf])[1] == pytest.approx(found.params["cured"])
    assert fit(with_cured, Model("weibull")).survival(np.inf) == 0


def test_a_falling_gompertz_hazard_leaves_survivors(with_cured):
    found = fit(with_cured, "gompertz")
    assert found.survival(np.inf) == pytest.approx(
        np.exp(found.params["rate"] / found.params["shape"])
    )


ARM, SEX = np.repeat(["control", "low", "top"], 50), np.resize([0, 1], 150)


@pytest.mark.parametrize(
    ("formula", "lacking", "named"),
    [
        (None, ARM == "control", "arm is 'control'"),
        ("arm", ARM == "top", "arm is 'top'"),
        ("sex", SEX == 1, "sex is 1"),
        ("arm * sex", (ARM == "low") & (SEX == 0), "arm is 'low' and sex is 0"),
        ("I(age > 140)", np.arange(150) > 140, "is at its higher value"),
    ],
)
def test_a_level_with_no_events_is_named(formula, lacking, named):
    time = np.random.default_rng(0).weibull(1.5, 150)
    covariates = {
        "arm": ARM,
        "sex": SEX,
        "age": np.random.default_rng(1).random(150) / 2 + range(150) - 0.5,
    }
    sample = Sample(time=time, event=~lacking, covariates=covariates)
    found = fit(sample, Model("weibull", formula=formula))
    assert found.status == "no_mle" and f"{named}, so" in found.message
    assert "no subject has an event" in found.message


def test_a_level_of_zero_counts_is_named_and_leaving_it_out_works():
    counts = np.random.default_rng(0).poisson(2.0 * (ARM != "low"))
    assert "arm is 'low'" in fit(Sample(time=counts, covariates={"arm": ARM}), "poisson").message
    rest = Sample(time=counts[ARM != "low"], covariates={"arm": ARM[ARM != "low"]})
    assert fit(rest, "poisson").status == "ok"


@pytest.mark.parametrize(
    ("model", "reading"),
    [
        (Model("gpd", options={"threshold": 20}), {}),
        (Model("exponential"), {"shift": 20}),
        (Model("lognormal"), {}),
    ],
)
def test_rounded_exceedances_point_to_the_limit(model, reading):
    rng = np.random.default_rng(0)
    y = (20 + stats.genpareto.rvs(0.1, scale=6, size=1500, random_state=rng)).round()
    cut, told = (
        fit(Sample(time=y[y > 20], resolution=1, **reading, **limit), model)
        for limit in ({}, {"trunc_lower": 21})
    )
    assert "`trunc_lower` = 21:" in cut.warnings[-1] and not told.warnings


def test_counts_without_their_zeros_point_to_the_limit():
    counts = np.random.default_rng(0).poisson(1.2, 300)
    assert "`trunc_lower` = 1:" in fit(Sample(time=counts[counts > 0]), "poisson").warnings[0]
    assert not fit(Sample(time=counts), "poisson").warnings


def test_the_design_based_aic_of_an_exponential_has_a_closed_form():
    rng = np.random.default_rng(0)
    time, weight, cluster = rng.weibull(1.4, 300), rng.uniform(0.2, 2, 300), np.arange(300) // 3
    scaled = weight / weight.mean()
    rate = 300 / (scaled @ time)
    loglik, scores = scaled @ (np.log(rate) - rate * time), scaled * (1 - rate * time)
    for unit in (1, 130):
        found = fit(Sample(time=time, weight=unit * weight), "exponential")
        assert found.aic == pytest.approx(2 * (scores @ scores / 300 - loglik))
        assert found.loglik == pytest.approx(loglik * unit * weight.mean())
    paired = fit(Sample(time=time, weight=weight, cluster=cluster), "exponential")
    assert paired.aic == pytest.approx(
        2 * ((np.bincount(cluster, scores) ** 2).sum() / 300 - loglik)
    )
    held = fit(Sample(time=time, weight=130 * weight), "exponential", fixed={"rate": rate})
    assert held.aic == pytest.approx(-2 * loglik)


def test_counts_are_warned_of_an_exposure_that_their_model_leaves_out():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"person_years": rng.uniform(1, 5, 99)})
    frame["time"] = 1 + rng.poisson(frame.person_years)
    unused, listed = (gofcore.read_sample(frame, covariates=c) for c in (None, ["person_years"]))
    assert "offset(log(person_years))" in fit(unused, "poisson").warnings[0]
    assert "offset(" in fit(listed, Model("poisson", formula="1")).warnings[0]
    assert not fit(unused, "weibull").warnings
    assert "offset(" not in " ".join(fit(listed, "poisson").warnings)
