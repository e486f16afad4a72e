"""A fit at the edge of its family, or outside the theory, is never a clean `ok`."""

import numpy as np
import pytest
from datasets import rescaled
from scipy import stats

import gofcore
from gofcore import Model, Sample


def quantiles(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


def mixture_of(*components):
    return Model("mixture", options={"components": list(components)})


def followed(time, end):
    return Sample(time=np.minimum(time, end), event=time <= end)


def test_no_plateau_is_a_cured_share_of_zero():
    fit = gofcore.fit(Sample(time=quantiles(stats.weibull_min(1.5), 100)), "cure")
    assert fit.status == "no_mle"
    assert "cured share of 0, which is weibull alone" in fit.message


@pytest.mark.parametrize("seed", range(8))
def test_a_cure_fit_is_clean_only_if_it_beats_its_base(seed):
    rng = np.random.default_rng(seed)
    time = np.where(rng.random(150) < 0.02 * seed, np.inf, rng.weibull(1.5, 150))
    sample = followed(time, rng.uniform(0, 3, 150))
    cure, base = (gofcore.fit(sample, name) for name in ("cure", "weibull"))
    clean = cure.status == "ok" and not any("cured share" in text for text in cure.warnings)
    assert clean == (cure.status == "ok" and 2 * (cure.loglik - base.loglik) > 2.706)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [2, 3])
def test_a_component_too_many_is_never_clean(seed, size):
    time = np.random.default_rng(seed).normal(size=120) + 6 * (np.arange(120) % (size - 1))
    fit = gofcore.fit(Sample(time=time), mixture_of(*["normal"] * size))
    assert fit.status == "no_mle" or any("cannot tell" in text for text in fit.warnings)


def test_a_component_on_one_repeated_time_collapses():
    time = np.r_[quantiles(stats.norm, 60), np.full(25, 4.0)]
    fit = gofcore.fit(Sample(time=time), mixture_of("normal", "normal"))
    assert (fit.status, "collapses" in fit.message) == ("no_mle", True)


def test_separated_components_are_clean_in_order_and_called_interior():
    time = np.r_[quantiles(stats.norm(20, 2), 30), quantiles(stats.norm(0, 1), 70)]
    fit = gofcore.fit(Sample(time=time), mixture_of("normal", "normal"))
    expected = {"share1": 0.7, "mu1": 0, "sigma1": time[30:].std()}
    assert fit.params == pytest.approx(expected | {"mu2": 20, "sigma2": time[:30].std()}, abs=1e-6)
    assert fit.warnings == ()
    assert "best interior maximum" in fit.message


@pytest.mark.slow
@pytest.mark.parametrize("others", [["lognormal"], ["normal"], ["lognormal", "weibull"]])
def test_the_order_of_components_changes_nothing(others):
    rng = np.random.default_rng(0)
    groups = [rng.weibull(2, 100), rng.lognormal(1.5, 0.1, 80), 9 * rng.weibull(12, 60)]
    sample = Sample(time=np.concatenate(groups[: 1 + len(others)]))
    first, second = (
        gofcore.gof_test(sample, mixture_of(*order))
        for order in (["weibull", *others], [*others, "weibull"])
    )
    assert first.fit.loglik == pytest.approx(second.fit.loglik, abs=1e-8)
    assert first.p_value == pytest.approx(second.p_value, rel=1e-5)


def test_a_spline_whose_hazard_dips_below_zero_is_no_fit():
    time = np.exp(np.r_[quantiles(stats.norm(0, 0.1), 50), quantiles(stats.norm(3, 0.1), 50)])
    fit = gofcore.fit(Sample(time=time), Model("spline", options={"knots": 4}))
    assert (fit.status, "hazard is negative" in fit.message) == ("no_mle", True)


def test_fixed_values_that_are_no_law_are_not_tested():
    fixed = {"gamma0": 0, "gamma1": -1}
    model = Model("spline", options={"knots": 0}, fixed=fixed)
    result = gofcore.gof_test(Sample(inspection=[1, 2, 3, 4], event=[1, 0, 1, 1]), model)
    assert (result.status, "hazard is negative" in result.message) == ("failed", True)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Model("spline", options={"knots": 3}), "too few to place the knots"),
        (Model("spline", options={"knots": [30]}), "between the boundary knots"),
        (Model("piecewise", options={"cuts": [3.5]}), "rate2 falls"),
    ],
)
def test_a_structure_that_the_sample_cannot_carry_has_a_status(model, words):
    fit = gofcore.fit(Sample(time=[1, 2, 3, 4, 5], event=[1, 1, 1, 0, 0]), model)
    assert (fit.status, words in fit.message) == ("no_mle", True)


@pytest.mark.slow
def test_gengamma_is_never_ok_below_its_pareto_limit():
    statuses = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        time = np.where(rng.random(40) < 0.4, np.inf, rng.lognormal(0, 0.7, 40))
        sample = followed(time, rng.uniform(1, 10, 40))
        y, events = np.log(sample.low), sample.n_events
        power = events / np.maximum(y - y[sample.event].min(), 0).sum()
        limit = events * (np.log(power) - 1) - y[sample.event].sum()
        fit = gofcore.fit(sample, "gengamma")
        assert fit.status == "no_mle" or fit.loglik > limit
        statuses.append(fit.status)
    assert set(statuses) == {"ok", "no_mle"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "law", "words"),
    [
        ("negbin", stats.binom(10, 0.5), "which is poisson"),
        ("genf", stats.truncnorm(-2, 2, 5), "which is gengamma"),
        ("weibull3", stats.loggamma(0.5), "which is gumbel"),
        ("weibull3", stats.weibull_min(0.7), "edge of the support meets the data"),
        ("gpd", stats.beta(1, 0.5), "edge of the support meets the data"),
        ("gev", stats.genextreme(1.5), "edge of the support meets the data"),
        ("pearson3", stats.gamma(0.5), "edge of the support meets the data"),
    ],
)
def test_a_likelihood_that_is_highest_at_an_edge_says_which(family, law, words):
    fit = gofcore.fit(Sample(time=quantiles(law, 80)), family)
    assert fit.status == "no_mle"
    assert words in fit.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "irregular", "regular"),
    [
        ("weibull3", stats.weibull_min(1.5), stats.weibull_min(3)),
        ("gev", stats.genextreme(0.7), stats.genextreme(0.3)),
        ("gpd", stats.genpareto(-0.7), stats.genpareto(-0.2)),
        ("genextreme", stats.genextreme(0.7), stats.genextreme(-0.7)),
        ("pearson3", stats.gamma(1.6), stats.gamma(3)),
    ],
)
def test_outside_the_theory_only_the_refit_gives_a_p_value(family, irregular, regular):
    outside, inside = (Sample(time=quantiles(law, 200)) for law in (irregular, regular))
    result = gofcore.gof_test(outside, family, draws=19)
    assert (result.status, result.calibration) == ("ok", "refit")
    assert gofcore.gof_test(outside, family, calibration="model").status == "not_testable"
    assert gofcore.gof_test(inside, family).calibration == "model"


def test_a_threshold_very_close_to_the_first_time_is_still_a_verified_maximum():
    time = 5 + np.random.default_rng(0).weibull(1.15, 3000)
    fit = gofcore.fit(Sample(time=time), "weibull3")
    assert 0 < time.min() - fit.params["threshold"] < 1e-3
    for share in (0.7, 1.4):
        held = time.min() - share * (time.min() - fit.params["threshold"])
        assert 0 < fit.loglik - gofcore.fit(Sample(time=time - held), "weibull").loglik < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gompertz", "cure"])
@pytest.mark.parametrize("kernel", ["cvm", "ad", "adaptive"])
def test_rows_on_a_plateau_do_not_bring_in_the_unit(family, kernel):
    rng = np.random.default_rng(0)
    with np.errstate(invalid="ignore"):
        time = np.nan_to_num(-2 * np.log1p(-rng.exponential(size=300) / 2), nan=np.inf)
    seen = np.exp(rng.uniform(-2, 7, 300))
    for roles in (
        {"inspection": seen, "event": time <= seen},
        {"time": np.minimum(time, seen), "event": time <= seen},
    ):
        plain, *others = (
            gofcore.gof_test(Sample(**rescaled(roles, unit)), family, kernel=kernel)
            for unit in (1, 365.25, 1e-9, 1e9)
        )
        assert [other.p_value for other in others] == pytest.approx([plain.p_value] * 3, rel=1e-6)


def test_invgauss_meets_its_closed_form_where_scipys_quantiles_stall():
    time = np.random.default_rng(0).normal(1000, 0.1, 80)
    result = gofcore.gof_test(Sample(time=time), "invgauss")
    scale = 1 / np.mean((time - time.mean()) ** 2 / time / time.mean() ** 2)
    assert result.status == "ok"
    assert result.fit.params == pytest.approx({"mu": time.mean() / scale, "scale": scale}, rel=1e-5)


def test_a_mixture_on_a_plateau_names_the_cure_model():
    time = np.r_[quantiles(stats.weibull_min(2), 70), np.full(30, np.inf)]
    fit = gofcore.fit(followed(time, np.linspace(4, 9, 100)), "mixture")
    assert (fit.status, "which is cure over weibull" in fit.message) == ("no_mle", True)


def test_a_held_parameter_can_belong_to_either_component():
    time = np.r_[quantiles(stats.norm(0, 1), 70), quantiles(stats.norm(20, 3), 30)]
    first, second = (
        gofcore.fit(Sample(time=time), mixture_of("normal", "normal"), fixed={name: 3})
        for name in ("sigma1", "sigma2")
    )
    assert (first.params["mu1"], second.params["mu2"]) == pytest.approx((20, 20))


@pytest.mark.parametrize("slope", [0, 5])
def test_gumbel_on_maxima_points_to_the_law_of_maxima(slope):
    rng = np.random.default_rng(0)
    maxima, x = rng.gumbel(size=80), rng.exponential(size=80)
    covariates = {"x": x} if slope else None

    def warnings(values, family):
        data = gofcore.Sample(time=values + slope * x, covariates=covariates)
        return " ".join(gofcore.fit(data, family).warnings)

    assert "gumbel_r" in warnings(maxima, "gumbel")
    assert warnings(-maxima, "gumbel") == warnings(maxima, "gumbel_min") == ""


def test_values_below_a_threshold_are_shown_a_way_out_that_works():
    values = 10 * np.random.default_rng(0).pareto(3, 600)
    model = gofcore.Model("gpd", options={"threshold": 2.5})
    refused = gofcore.fit(gofcore.Sample(time=values), model)
    assert "--trunc-lower 2.5 --invalid-rows drop" in refused.message
    cured = gofcore.fit(gofcore.Sample(time=values, trunc_lower=2.5, invalid_rows="drop"), model)
    by_hand = gofcore.fit(gofcore.Sample(time=values[values > 2.5]), model)
    assert cured.params == pytest.approx(by_hand.params)
