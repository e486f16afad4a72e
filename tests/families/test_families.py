"""The richer families against scipy.stats and closed forms, under each design and effect."""

import numpy as np
import pytest
from datasets import DESIGNS, columns, rescaled
from scipy import integrate, interpolate, optimize, special, stats

import gofcore
from gofcore import Model, Sample
from gofcore.families.beta_tails import log_beta_cdf
from gofcore.families.differences import dithered
from gofcore.families.effects import with_effect
from gofcore.models.entries import expand_sets
from gofcore.pipeline.simulation.designs import Design
from gofcore.pipeline.simulation.distributions import distribution_from

KNOTS = np.log([0.1, 0.7, 1.6, 5])
GAMMAS = {"gamma0": -0.5, "gamma1": 1.8, "gamma2": 0.05, "gamma3": 0.02}


def spline_curve(y):
    """SciPy's natural spline through the values at the knots, with straight tails."""
    first, last, inner = KNOTS[0], KNOTS[-1], KNOTS[1:-1]
    at_knots = [
        -0.5
        + 1.8 * k
        + [0.05, 0.02]
        @ (np.maximum(k - inner, 0) ** 3 - (last - inner) / (last - first) * (k - first) ** 3)
        for k in KNOTS
    ]
    curve, inside = interpolate.CubicSpline(KNOTS, at_knots, bc_type="natural"), y.clip(first, last)
    return curve(inside) + curve(inside, 1) * (y - inside)


def genf_cdf(t, mu=0.0, sigma=0.5, q=0.3, p=2.0):
    delta = np.sqrt(q * q + 2 * p)
    freedom = (4 / (delta**2 + sign * q * delta) for sign in (1, -1))
    return stats.f(*freedom).cdf((t / np.exp(mu)) ** (delta / sigma))


def spline_case(scale, link):
    options = {"knots": [0.7, 1.6], "boundary": [0.1, 5], "scale": scale}
    return "spline", options, GAMMAS, lambda t: link.cdf(spline_curve(np.log(t)))


# Family, options, parameters, and an independent cdf.
CASES = {
    "cure": (
        "cure",
        {},
        {"cured": 0.3, "shape": 1.5, "scale": 1},
        lambda t: 0.7 * stats.weibull_min(1.5).cdf(t),
    ),
    "mixture": (
        "mixture",
        {},
        {"share1": 0.4, "shape1": 3, "scale1": 0.8, "shape2": 6, "scale2": 3},
        lambda t: (
            0.4 * stats.weibull_min.cdf(t, 3, 0, 0.8) + 0.6 * stats.weibull_min.cdf(t, 6, 0, 3)
        ),
    ),
    "mixed axes": (
        "mixture",
        {"components": ["exponential", "normal", "normal"]},
        {"share1": 0.5, "share2_of_rest": 0.4, "rate1": 1}
        | {"mu2": 1.5, "sigma2": 0.1, "mu3": 3, "sigma3": 0.2},
        lambda t: (
            0.5 * stats.expon.cdf(t)
            + 0.2 * stats.norm.cdf(t, 1.5, 0.1)
            + 0.3 * stats.norm.cdf(t, 3, 0.2)
        ),
    ),
    "spline": spline_case("hazard", stats.gumbel_l),
    "odds spline": spline_case("odds", stats.logistic),
    "normal spline": spline_case("normal", stats.norm),
    "piecewise": (
        "piecewise",
        {"cuts": [1, 2]},
        {"rate1": 0.4, "rate2": 1, "rate3": 0.5},
        lambda t: -np.expm1(-np.interp(t, [0, 1, 2, 2002], [0, 0.4, 1.4, 1001.4])),
    ),
    "genf": ("genf", {}, {"mu": 0, "sigma": 0.5, "Q": 0.3, "P": 2}, genf_cdf),
    "weibull3": (
        "weibull3",
        {},
        {"shape": 2.8, "scale": 1.5, "threshold": 0.3},
        stats.weibull_min(2.8, 0.3, 1.5).cdf,
    ),
    "gev": ("gev", {}, {"mu": 1.5, "sigma": 0.5, "xi": -0.2}, stats.genextreme(0.2, 1.5, 0.5).cdf),
    "gpd": (
        "gpd",
        {"threshold": 0.1},
        {"sigma": 1.5, "xi": 0.2},
        stats.genpareto(0.2, 0.1, 1.5).cdf,
    ),
    "poisson": ("poisson", {}, {"mean": 2.5}, stats.poisson(2.5).cdf),
    "negbin": ("negbin", {}, {"mean": 3, "size": 2}, stats.nbinom(2, 0.4).cdf),
    "zipf": ("zipf", {}, {"a": 2.5}, stats.zipf(2.5).cdf),
}
DISCRETE = ("poisson", "negbin", "zipf")


def waiting(rate, offset=0):
    return {"family": "exponential", "params": {"rate": rate}, "offset": offset}


SCHEMES = {
    "ltrc": {"entry": waiting(2), "follow_up": waiting(0.2)},
    "double": {"entry": waiting(1, -0.5), "window": 5},
    "status": {"inspection": waiting(0.4)},
    "visits": {"visits": {"gap": waiting(2), "number": 10}},
    "dates": {"resolution": 0.25, "rounding": "difference", "follow_up": waiting(0.2)},
}


def law_of(case):
    name, options, params, _ = CASES[case]
    family = Model(name, options=options).law()
    return family, [p.working(params[p.name]) for p in family.parameters]


@np.errstate(all="ignore")
def drawn(case, design, n=400):
    name, options, params, _ = CASES[case]
    truth = distribution_from({"family": name, "options": options, "params": params})
    return Design(design).observe(truth, np.random.default_rng(0), n)[0]


@pytest.mark.parametrize("case", CASES)
@np.errstate(all="ignore")
def test_cdf_equals_an_independent_one(case):
    (family, theta), time = law_of(case), np.array([0.05, 0.31, 1, 1.3, 2, 2.9, 3.9, 6, 20])
    y, expected = family.to_axis(time), CASES[case][3](time)
    np.testing.assert_allclose(np.exp(family.log_cdf(y, theta)), expected, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(np.exp(family.log_sf(y, theta)), 1 - expected, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_conformance_at_these_parameters(case):
    name, options, params, _ = CASES[case]
    gofcore.check_family(Model(name, options=options), params)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "design"),
    [
        (case, design)
        for case in CASES
        for design in SCHEMES
        if " " not in case
        and (case, design) != ("cure", "double")  # truncation above hides the cured
        and not (case in DISCRETE and design == "dates")
    ],
)
def test_each_design_finds_the_truth_and_does_not_reject_it(case, design):
    name, options, params, _ = CASES[case]
    # One bit from each subject says little of four or five parameters.
    n = 2000 if design == "status" and len(params) > 3 else 300
    sample, model = Sample(**drawn(case, SCHEMES[design], n)), Model(name, options=options)
    result = gofcore.gof_test(sample, model, draws=399)
    assert result.status == "ok", result.message
    gain = 2 * (result.fit.loglik - gofcore.fit(sample, model, fixed=params).loglik)
    assert 0 <= gain < stats.chi2.isf(1e-4, len(params))
    assert result.p_value > 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["cure", "mixture", "spline", "piecewise", "genf", "weibull3", "gev", "gpd"]
)
def test_results_do_not_depend_on_the_unit(case):
    roles = drawn(case, SCHEMES["ltrc"], 300)
    roles = {role: roles[role] for role in ("time", "event", "entry")}
    plain, *others = (
        gofcore.gof_test(Sample(**rescaled(roles, unit)), case) for unit in (1, 1e-9, 1e9)
    )
    for other in others:
        assert other.status == plain.status == "ok"
        assert (other.statistic, other.p_value) == pytest.approx(
            (plain.statistic, plain.p_value), rel=1e-5
        )


LINKS = {"ph": stats.gumbel_l, "po": stats.logistic, "probit": stats.norm}


@pytest.mark.parametrize("effect", LINKS)
@pytest.mark.parametrize("case", [case for case in CASES if case != "cure"])
@np.errstate(all="ignore")
def test_an_effect_adds_to_its_link(case, effect):
    (family, theta), time = law_of(case), np.array([1.0, 1.4, 2.2])
    affected, y, theta = with_effect(family, effect), family.to_axis(time), [*theta, 0.4]

    def expected(time):
        return LINKS[effect].cdf(LINKS[effect].ppf(CASES[case][3](time)) + 0.4)

    np.testing.assert_allclose(np.exp(affected.log_cdf(y, theta)), expected(time), rtol=1e-8)
    if case not in DISCRETE:
        slope = (expected(time) - expected(time - 1e-7)) / 1e-7
        np.testing.assert_allclose(np.exp(affected.log_density(y, theta)), slope, 1e-4, 1e-8)
        np.testing.assert_allclose(affected.invert(affected.logit(y, theta), theta), y, atol=1e-6)


@pytest.mark.parametrize("case", ["cure", "weibull3", "gev", "gpd", "piecewise", "mixture"])
@np.errstate(all="ignore")
def test_differences_of_dates_average_the_cdf(case):
    (family, theta), time = law_of(case), np.array([0.5, 1.0, 1.5, 4.0, 4.5])
    found = np.exp(dithered(family, 0.5).log_cdf(family.to_axis(time), theta))
    expected = [2 * integrate.quad(CASES[case][3], end - 0.5, end)[0] for end in time]
    np.testing.assert_allclose(found, expected, atol=3e-5)


def test_cure_regression_maximises_an_independent_likelihood():
    rng = np.random.default_rng(0)
    x, end = rng.normal(2, 1, 500), rng.uniform(1, 8, 500)
    time = rng.weibull(1.5, 500) * np.exp(0.3 * (x - 2))
    time[rng.random(500) < special.expit(x - 3)] = np.inf
    seen, event = np.minimum(time, end), time <= end

    def loss(p):
        cured, base = special.expit(p[0] + p[1] * x), stats.weibull_min(p[2], 0, np.exp(p[3]))
        ratio = np.exp(p[4] * x)
        alive = base.sf(seen) ** ratio
        density = ratio * alive * base.pdf(seen) / base.sf(seen)
        return -np.log(np.where(event, (1 - cured) * density, cured + (1 - cured) * alive)).sum()

    best = optimize.minimize(loss, [-3, 1, 1.5, -0.6, -0.45])
    sample = Sample(time=seen, event=event, covariates={"x": x})
    fit = gofcore.fit(sample, Model("cure", effect="ph", ancillary={"cured": "x"}))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert fit.coefficients == pytest.approx({"x": best.x[4], "cured(x)": best.x[1]}, abs=1e-3)
    assert fit.params["cured"] == pytest.approx(special.expit(best.x[0]), rel=1e-3)


@pytest.mark.parametrize(
    ("scale", "twin", "effect"),
    [("hazard", "weibull", "ph"), ("odds", "loglogistic", "po"), ("normal", "lognormal", "probit")],
)
def test_a_spline_without_knots_is_its_classical_regression(scale, twin, effect):
    sample = Sample(**columns("ltrc", 200, covariates=True))
    spline = gofcore.gof_test(sample, Model("spline", options={"knots": 0, "scale": scale}))
    classical = gofcore.gof_test(sample, twin)
    assert spline.fit.effect == effect
    assert spline.fit.loglik == pytest.approx(classical.fit.loglik, abs=1e-7)
    assert spline.statistic == pytest.approx(classical.statistic, rel=1e-6)
    assert spline.p_value == pytest.approx(classical.p_value, abs=0.01)


def test_weibull3_with_its_threshold_held_is_the_weibull_regression():
    sample = Sample(**columns("right", 200, covariates=True, shape=1.2))
    held, plain = (
        gofcore.gof_test(sample, model, calibration="model")
        for model in (Model("weibull3", fixed={"threshold": 0}), "weibull")
    )
    assert held.fit.coefficients == pytest.approx(plain.fit.coefficients, rel=1e-5)
    assert held.statistic == pytest.approx(plain.statistic, rel=1e-6)
    assert (held.message, held.fit.ratio_name) == ("", "time ratio")


def test_piecewise_rates_are_events_over_exposure_and_a_cut_closes_its_piece():
    sample = Sample(time=[11, 13, 13, 14, 17, 19], event=[1, 1, 1, 0, 1, 0], shift=10)
    fit = gofcore.fit(sample, Model("piecewise", options={"cuts": [13]}))
    assert fit.params == pytest.approx({"rate1": 3 / 16, "rate2": 1 / 11}, rel=1e-8)


def test_knots_are_quantiles_of_the_log_event_times_with_counts_expanded():
    roles, count = columns("right", 80), np.random.default_rng(0).integers(1, 5, 80)
    logs = np.log(roles["time"]).repeat(count * roles["event"])
    knots = np.exp(np.quantile(logs, [0, 1 / 3, 2 / 3, 1]))
    message = gofcore.fit(Sample(**roles, count=count), "spline").message
    assert ", ".join(f"{knot:.6g}" for knot in knots) in message


@pytest.mark.parametrize("family", ["poisson", "scipy.poisson"])
def test_poisson_regression_on_a_factor_gives_the_groups_means(family):
    arm = np.arange(300) % 2
    counts = np.random.default_rng(0).poisson(3 + 4 * arm)
    fit = gofcore.fit(Sample(time=counts, covariates={"arm": arm}), family)
    means = np.array([counts[arm == 0].mean(), counts[arm == 1].mean()])
    assert fit.ratios()["arm"].value == pytest.approx(means[1] / means[0], rel=1e-7)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(counts, means[arm]).sum())


def test_nbinom_is_negbin_in_scipys_terms():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 3, 300)
    sample = Sample(time=rng.negative_binomial(2.5, 1 / (1 + np.exp(0.4 * x))), covariates={"x": x})
    ours, theirs = (gofcore.fit(sample, name) for name in ("negbin", "nbinom"))
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-7)
    assert theirs.coefficients == pytest.approx(ours.coefficients, rel=1e-5)


def test_zipf_with_a_lower_limit_is_the_discrete_power_law():
    counts = np.random.default_rng(0).zipf(1.8, 3000)
    counts = counts[counts >= 4]
    best = optimize.minimize_scalar(
        lambda a: a * np.log(counts).sum() + len(counts) * np.log(special.zeta(a, 4)),
        bounds=(1.1, 4),
    )
    fit = gofcore.fit(Sample(time=counts, trunc_lower=np.full(len(counts), 4)), "zipf")
    assert (fit.params["a"], fit.loglik) == pytest.approx((best.x, -best.fun), rel=1e-5)


def test_a_censored_count_exceeds_its_value():
    fit = gofcore.fit(Sample(time=[1, 2, 4, 3], event=[1, 1, 1, 0]), "geom")
    assert fit.params["p"] == pytest.approx(3 / 10, rel=1e-7)


@pytest.mark.parametrize("mean", [0.02, 1e7])
def test_tiny_and_huge_counts(mean):
    counts = np.random.default_rng(0).poisson(mean, 1000)
    fit = gofcore.fit(Sample(time=counts), "poisson")
    assert fit.params["mean"] == pytest.approx(counts.mean(), rel=1e-7)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(counts, counts.mean()).sum(), abs=1e-2)


@pytest.mark.parametrize(("value", "words"), [(2.5, "whole numbers"), (-1, "from 0 up")])
def test_what_is_no_count_is_named(value, words):
    fit = gofcore.fit(Sample(time=[0, 1, 3, value]), "poisson")
    assert fit.status == "outside_support"
    assert words in fit.message and f"{value}" in fit.message


@pytest.mark.parametrize(("a", "b"), [(0.05, 3), (4, 0.05), (30, 200), (2, 1e5)])
@pytest.mark.parametrize("logit", [-900, -40, -3, 0.5, 40, 900])
@np.errstate(all="ignore")
def test_beta_tails_are_the_integral_of_the_density_even_beyond_underflow(a, b, logit):
    def log_density(z):
        return a * special.log_expit(z) + b * special.log_expit(-z) - special.betaln(a, b)

    side = -1 if logit < np.log(a / b) else 1
    rate = abs(a - (a + b) * special.expit(logit))
    area = integrate.quad(
        lambda d: np.exp(log_density(logit + side * d / rate) - log_density(logit)), 0, np.inf
    )
    found = log_beta_cdf(*((a, b) if side < 0 else (b, a)), np.array([-side * logit], float))
    assert found[0] == pytest.approx(log_density(logit) + np.log(area[0] / rate), rel=1e-7)


@pytest.mark.parametrize(("ours", "theirs"), [("gev", "genextreme"), ("gpd", "genpareto")])
@pytest.mark.parametrize("design", DESIGNS[2:4])
def test_scipys_moving_supports_give_the_test_of_their_twins(ours, theirs, design):
    sample = Sample(**columns(design, 150, shape=1.1))
    first, second = (gofcore.gof_test(sample, name) for name in (ours, theirs))
    assert second.fit.loglik == pytest.approx(first.fit.loglik, abs=1e-7)
    assert second.p_value == pytest.approx(first.p_value, rel=1e-3)


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        ("spline", {"knots": [3, 2]}, "rising times"),
        ("spline", {"knots": 365}, "from 0 to 20"),
        ("spline", {"scale": "probit"}, "hazard, odds, normal"),
        ("spline", {"boundary": [1]}, "two rising times"),
        ("piecewise", {"cuts": [0, 1]}, "after the origin"),
        ("piecewise", {"knots": 2}, "It has: cuts"),
        ("mixture", {"components": "weibull"}, "list of 2 to 5"),
        ("mixture", {"components": ["poisson", "normal"]}, "all discrete"),
        ("cure", {"base": "cure"}, "cured share already"),
        ("cure", {"base": {"name": "weibull"}}, "mapping with `family`"),
        ("gpd", {"threshold": "high"}, "must be a number"),
    ],
)
def test_bad_options_are_explained(family, options, words):
    with pytest.raises(gofcore.InputError, match=words):
        gofcore.fit(Sample(**columns("right")), Model(family, options=options))


def test_piecewise_refuses_to_move_its_cuts():
    with pytest.raises(gofcore.InputError, match="ph or po"):
        gofcore.fit(Sample(**columns("right", covariates=True)), Model("piecewise", effect="aft"))


def test_a_spline_cannot_be_drawn_from_without_its_knots():
    with pytest.raises(gofcore.InputError, match="`knots` and `boundary`"):
        distribution_from({"family": "spline", "params": GAMMAS}).draw(np.random.default_rng(0), 5)


def test_the_named_sets_are_valid_and_distinct():
    labels = [Model(**entry).label for entry in expand_sets(["standard", "flexible", "genf"])]
    assert len(labels) == len(set(labels)) == 14


def test_a_zero_inflated_regression_leaves_the_zeros_alone():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    counts = rng.poisson(4 * np.exp(0.3 * x)) * (rng.random(300) < 0.6)

    def loss(p):
        mass = p[0] * stats.poisson.pmf(counts, p[1] * np.exp(p[2] * x))
        return -np.log(mass + (1 - p[0]) * (counts == 0)).sum()

    best = optimize.minimize(loss, [0.6, 4, 0.3], method="Nelder-Mead", tol=1e-9)
    zeros = {"family": "randint", "fixed": {"low": 0, "high": 1}}
    model = Model("mixture", options={"components": ["poisson", zeros]})
    fit = gofcore.fit(Sample(time=counts, covariates={"x": x}), model)
    assert [*fit.params.values(), fit.coefficients["x"]] == pytest.approx(best.x, rel=1e-5)
