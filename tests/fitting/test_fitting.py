"""Fits against closed forms, scipy.stats and R's survreg; and inputs that break other fitters."""

import json

import numpy as np
import pytest
from datasets import DESIGNS, ROOT, columns, sample, table
from oracle import LAWS, Oracle
from scipy import integrate, optimize, stats

import gofcore
from gofcore.families.classical import FAMILIES

HARD_FITS = ROOT / "tests" / "fixtures" / "hard_fits"
EXAMPLES = {
    "exponential": (0.7,),
    "weibull": (1.7, 2.0),
    "lognormal": (0.3, 0.8),
    "loglogistic": (2.5, 1.5),
    "gamma": (0.6, 2.0),
    "normal": (1.0, 2.0),
    "logistic": (1.0, 0.5),
    "gumbel": (1.0, 2.0),
    "gompertz": (0.8, 0.3),
    "gengamma": (0.2, 0.7, -0.6),
}


def working(name, values):
    return np.array([p.working(v) for p, v in zip(FAMILIES[name].parameters, values, strict=True)])


@pytest.mark.parametrize("name", EXAMPLES)
def test_families_equal_scipys(name):
    family, theta, law = FAMILIES[name], working(name, EXAMPLES[name]), LAWS[name](*EXAMPLES[name])
    time = law.ppf([1e-9, 0.01, 0.4, 0.9, 1 - 1e-6])
    y = family.to_axis(time)
    with np.errstate(all="ignore"):
        ours = [f(y, theta) for f in (family.log_density, family.log_cdf, family.log_sf)]
        back = family.invert(family.logit(y, theta), theta)
    np.testing.assert_allclose(
        ours, [law.logpdf(time), law.logcdf(time), law.logsf(time)], atol=1e-8
    )
    np.testing.assert_allclose(back, y, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("q", [-1.5, -0.0031, -0.0029, -1e-9, 0, 1e-5, 0.0029, 0.0031, 0.02, 3])
@pytest.mark.parametrize("w", [-45, -3, 0, 0.5, 45])
@np.errstate(all="ignore")
def test_gengamma_tails_are_the_integral_of_its_density_even_beyond_underflow(q, w):
    family, theta, side = FAMILIES["gengamma"], np.array([0.0, 0.0, q]), 1 if w > 0 else -1
    if q * w > 20:
        w = 7.5 / q  # where the doubly exponential tail has just underflowed

    def log_density(y):
        return family.log_density(np.array([y]), theta)[0] + y

    rate = max(abs(log_density(w + 1e-4) - log_density(w)) / 1e-4, 0.3)
    area = integrate.quad(
        lambda d: np.exp(log_density(w + side * d / rate) - log_density(w)), 0, 80
    )
    tail = (family.log_sf if w > 0 else family.log_cdf)(np.array([float(w)]), theta)
    back = family.invert(family.logit(np.array([float(w)]), theta), theta)
    assert tail[0] == pytest.approx(log_density(w) + np.log(area[0] / rate), abs=1e-6)
    assert back[0] == pytest.approx(w, abs=1e-2)


def test_exponential_under_ltrc_has_its_closed_form():
    roles = columns("ltrc")
    events, exposure = roles["event"].sum(), (roles["time"] - np.maximum(roles["entry"], 0)).sum()
    fit = gofcore.fit(gofcore.Sample(**roles), "exponential")
    assert fit.params["rate"] == pytest.approx(events / exposure, rel=1e-9)
    assert fit.standard_errors["rate"] == pytest.approx(np.sqrt(events) / exposure, rel=1e-5)
    assert fit.aic == pytest.approx(2 - 2 * events * (np.log(events / exposure) - 1))


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("family", EXAMPLES)
def test_fit_is_a_stationary_point_of_an_independent_likelihood(design, family):
    data = sample(design, 300, covariates=design in ("ltrc", "status", "interval"), shape=2)
    fit = gofcore.fit(data, family)
    if (design, family) == ("upper", "exponential"):
        return test_a_rising_density_has_no_exponential_fit_under_right_truncation()
    oracle = Oracle(data, fit)
    assert fit.loglik == pytest.approx(oracle.row_logliks(oracle.point).sum(), abs=1e-7)
    scores = oracle.derivative(oracle.row_logliks)
    assert np.abs(scores.sum(axis=0) / np.linalg.norm(scores, axis=0)).max() < 1e-4


def test_a_rising_density_has_no_exponential_fit_under_right_truncation():
    fit = gofcore.fit(
        gofcore.Sample(time=[0.5, 0.7, 0.8, 0.95], trunc_upper=[1] * 4), "exponential"
    )
    assert (fit.status, fit.loglik, fit.params) == ("no_mle", None, {})
    assert "rate falls" in fit.message


def test_regression_is_least_squares_for_the_normal():
    roles = columns("complete", covariates=True)
    fit = gofcore.fit(gofcore.Sample(**roles), "normal")
    x = np.column_stack([np.ones(60), *roles["covariates"].values()])
    beta, (squares,), *_ = np.linalg.lstsq(x, roles["time"])
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * squares / 60)
    assert [fit.params["mu"], *fit.coefficients.values()] == pytest.approx(beta, rel=1e-7)
    assert [fit.standard_errors["mu"], *fit.coefficient_errors.values()] == pytest.approx(
        errors, rel=1e-5
    )


def test_lung_regression_equals_survreg():
    lung = gofcore.read_sample(
        ROOT / "data/lung.csv", event="status", event_value=2, covariates=["age", "sex"]
    )
    fit = gofcore.fit(lung, "weibull")
    assert fit.loglik == pytest.approx(-1147.054431, abs=1e-6)
    assert fit.coefficients == pytest.approx(
        {"age": -0.01225702559, "sex": 0.38208513968}, rel=1e-6
    )
    assert np.log(fit.params["scale"]) == pytest.approx(6.27485305842, rel=1e-7)


def test_a_fixed_location_is_held_at_covariates_of_zero():
    roles = columns("complete", covariates=True)
    fit = gofcore.fit(gofcore.Sample(**roles), "normal", fixed={"mu": 0})
    x = np.column_stack([*roles["covariates"].values()])
    assert [*fit.coefficients.values()] == pytest.approx(
        np.linalg.lstsq(x, roles["time"])[0], rel=1e-7
    )


def test_a_fixed_shape_gives_the_rayleigh_estimate():
    time = columns("complete")["time"]
    fit = gofcore.fit(gofcore.Sample(time=time), "weibull", fixed={"shape": 2})
    assert fit.params == pytest.approx({"shape": 2, "scale": np.sqrt(np.mean(time**2))}, rel=1e-9)
    assert list(fit.standard_errors) == ["scale"]
    assert fit.aic == 2 - 2 * fit.loglik


def test_gompertz_fits_a_falling_hazard():
    rng = np.random.default_rng(0)
    with np.errstate(invalid="ignore"):
        time = np.nan_to_num(-2 * np.log1p(-rng.exponential(size=3000) / 2), nan=np.inf)
    end = rng.uniform(0, 8, 3000)
    result = gofcore.gof_test(
        gofcore.Sample(time=np.minimum(time, end), event=time <= end), "gompertz"
    )
    for name, value in {"shape": -0.5, "rate": 1.0}.items():
        assert result.fit.params[name] == pytest.approx(
            value, abs=3 * result.fit.standard_errors[name]
        )
    assert result.p_value == pytest.approx(result.p_multiplier, abs=0.06)


def test_a_large_sample_reaches_the_same_maximum_through_its_pilot():
    time = columns("complete", 20_000)["time"]
    shape = optimize.brentq(
        lambda k: 1 / k + np.log(time).mean() - np.average(np.log(time), weights=time**k), 1, 2
    )
    assert gofcore.fit(gofcore.Sample(time=time), "weibull").params["shape"] == pytest.approx(
        shape, rel=1e-9
    )


@pytest.mark.parametrize("row", table(HARD_FITS / "expected.csv"), ids=lambda row: row["dataset"])
def test_hard_fits(row):
    result = gofcore.gof_test(
        gofcore.read_sample(HARD_FITS / f"{row['dataset']}.csv"), row["family"]
    )
    assert result.status == result.fit.status == row["status"]
    if row["status"] == "ok":
        assert result.fit.loglik == pytest.approx(float(row["loglik"]), abs=1e-5)
        assert result.fit.params == pytest.approx(json.loads(row["params"]), rel=1e-3)
    else:
        assert result.message and result.p_value is None


@pytest.mark.slow
@pytest.mark.parametrize("family", [name for name in EXAMPLES if name != "exponential"])
@pytest.mark.parametrize("seed", range(3))
def test_fresh_cases_without_a_maximum(family, seed):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(1, 3, 8 + 10 * seed)) * 10.0 ** rng.integers(-6, 7)
    late = np.arange(len(time)) >= len(time) // 2
    cases = {
        "no events": {"time": time, "event": 0 * time},
        "all happened": {"inspection": time, "event": time > 0},
        "separation": {"inspection": time, "event": late},
        "all equal": {"time": 0 * time + time[0]},
        "only event last": {"time": time, "event": time == time[-1]},
        "one inspection time": {"inspection": 0 * time + time[0], "event": late},
    }
    statuses = {
        name: gofcore.fit(gofcore.Sample(**roles), family).status for name, roles in cases.items()
    }
    assert statuses == dict.fromkeys(cases, "no_mle")


@pytest.mark.parametrize("sigma", [1e-7, 1e-4, 1, 12])
def test_tiny_and_huge_spreads_meet_the_lognormal_closed_form(sigma):
    logs = 9 + sigma * np.random.default_rng(0).normal(size=80)
    data = gofcore.Sample(time=np.exp(logs))
    assert gofcore.fit(data, "lognormal").params["sigma"] == pytest.approx(logs.std(), rel=1e-6)
    assert {gofcore.gof_test(data, f).status for f in ("weibull", "gamma", "loglogistic")} == {"ok"}


def test_a_level_without_events_has_no_coefficient():
    roles = columns("right")
    arm = np.where(~roles["event"] & (np.arange(60) % 2 == 0), "spared", "control")
    fit = gofcore.fit(gofcore.Sample(**roles, covariates={"arm": arm}), "weibull")
    assert fit.status == "no_mle"
    assert "arm[spared] grows" in fit.message


def test_a_flat_likelihood_warns():
    time = (np.arange(1, 41) / 41) ** 1.02
    result = gofcore.gof_test(gofcore.Sample(time=time, trunc_upper=np.ones(40)), "exponential")
    assert result.status == "ok"
    assert "very flat" in result.warnings[0]


def test_a_saturated_model_is_not_testable():
    data = gofcore.Sample(inspection=[1, 1, 2, 2], event=[0, 1, 0, 1], count=[30, 10, 15, 25])
    assert gofcore.gof_test(data, "weibull").status == "not_testable"
    assert gofcore.gof_test(data, "exponential").status == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("design", ["ltrc", "double", "status", "interval"])
@pytest.mark.parametrize(
    ("ours", "theirs"), [("weibull", "weibull_min"), ("normal", "norm"), ("gamma", "scipy.gamma")]
)
def test_a_scipy_law_gives_the_test_of_its_twin(design, ours, theirs):
    data = sample(design, 100, covariates=design == "ltrc")
    first, second = (gofcore.gof_test(data, name) for name in (ours, theirs))
    assert second.fit.loglik == pytest.approx(first.fit.loglik, abs=1e-7)
    assert (second.statistic, second.p_value) == pytest.approx(
        (first.statistic, first.p_value), rel=1e-5
    )


@pytest.mark.parametrize(
    ("name", "shapes", "fixed"),
    [
        ("invgauss", (0.6,), {}),
        ("t", (4,), {}),
        ("laplace", (), {}),
        ("rayleigh", (), {}),
        ("beta", (2, 3), {"loc": 0, "scale": 1}),
        ("pareto", (3,), {"loc": 0, "scale": 1}),
    ],
)
def test_scipy_laws_match_or_beat_scipys_own_fit(name, shapes, fixed):
    law = getattr(stats, name)
    time = law.rvs(*shapes, size=200, random_state=0)
    held = fixed or ({"loc": 0} if time.min() > 0 else {})
    theirs = law.logpdf(time, *law.fit(time, **{f"f{key}": v for key, v in held.items()})).sum()
    result = gofcore.gof_test(gofcore.Sample(time=time), name, fixed=fixed)
    assert result.status == "ok"
    assert theirs - 1e-6 <= result.fit.loglik <= theirs + 1e-3


@pytest.mark.parametrize("name", ["uniform", "pareto", "powerlaw", "truncexpon"])
def test_a_moving_edge_at_which_the_density_jumps_is_refused(name):
    with pytest.raises(gofcore.InputError, match=r"support.*moves.*theory"):
        gofcore.fit(sample("complete"), name)


@pytest.mark.parametrize("fixed", [None, {"rate": 0.25}])
def test_censoring_before_the_support_brings_a_warning(fixed):
    def fit(last, family="exponential", fixed=fixed):
        sample = gofcore.Sample(time=[1, 2, 5, last], event=[1, 1, 0, 0])
        return gofcore.fit(sample, family, fixed=fixed)

    assert fit(-99).params["rate"] == pytest.approx(2 / 8)
    assert "1 subject(s) are censored before" in fit(-99).warnings[0]
    assert "-99" in fit(-99).warnings[0]
    assert fit(0).warnings == fit(-99, "normal", None).warnings == ()
