"""P-values against published points, closed forms and a dense null covariance."""

import numpy as np
import pytest
from datasets import EXACT_DESIGNS, columns, sample
from oracle import Oracle
from scipy import stats

import gofcore
from gofcore.bootstrap.chisquare import weighted_chisquare_sf
from gofcore.bootstrap.holm import holm
from gofcore.bootstrap.misfit import locate_misfit
from gofcore.bootstrap.multipliers import MULTIPLIERS, MultiplierStream
from gofcore.gram.build import build_gram
from gofcore.gram.kernels import KERNELS


def model_tail(result, x):
    return weighted_chisquare_sf(result.null_weights, x - result.null_offset)


@pytest.mark.parametrize("terms", [1, 2, 7, 100, 768])
@pytest.mark.parametrize("p", [1 - 1e-6, 0.9, 0.5, 0.4, 0.05, 1e-5, 1e-10, 1e-100])
def test_equal_weights_give_the_chi_square_tail(terms, p):
    x = 0.3 * stats.chi2.isf(p, terms)
    assert weighted_chisquare_sf(np.full(terms, 0.3), x) == pytest.approx(p, rel=1e-7, abs=0)


@pytest.mark.parametrize("x", [0.01, 1, 3, 10, 50, 200])
def test_paired_weights_give_the_hypoexponential_tail(x):
    w = np.array([1, 0.6, 0.05, 1e-4])
    exact = sum(np.exp(-x / (2 * a)) * np.prod([a / (a - b) for b in w if b != a]) for a in w)
    assert weighted_chisquare_sf(np.repeat(w, 2), x) == pytest.approx(exact, rel=1e-7, abs=0)


# Upper 10%, 5% and 1% points: Anderson and Darling (1952, 1954) for the simple null, and
# Stephens (1976) for estimated parameters. The last are printed to three digits, from an
# approximation, which moves a p-value by up to 4% of itself.
@pytest.mark.parametrize(
    ("family", "fixed", "kernel", "points", "tolerance"),
    [
        ("normal", {"mu": 0, "sigma": 1}, "cvm", (0.34730, 0.46136, 0.74346), 0.001),
        ("normal", {"mu": 0, "sigma": 1}, "ad", (1.933, 2.492, 3.878), 0.003),
        ("normal", {}, "cvm", (0.104, 0.126, 0.178), 0.04),
        ("normal", {}, "ad", (0.631, 0.752, 1.035), 0.04),
        ("exponential", {}, "cvm", (0.175, 0.222, 0.338), 0.04),
        ("exponential", {}, "ad", (1.062, 1.321, 1.959), 0.04),
    ],
)
def test_model_law_meets_the_published_asymptotic_points(family, fixed, kernel, points, tolerance):
    result = gofcore.gof_test(sample("complete"), family, fixed=fixed, kernel=kernel)
    tails = [model_tail(result, x) for x in points]
    assert tails == pytest.approx([0.10, 0.05, 0.01], rel=tolerance)
    assert result.p_value == pytest.approx(model_tail(result, result.statistic), rel=1e-8)


@pytest.mark.parametrize(
    ("kernel", "eigenvalue", "mean", "x"),
    [
        ("cvm", lambda k: (np.pi * k) ** -2, 1 / 6, 4.3),
        ("ad", lambda k: 1 / (k * (k + 1)), 1, 21.8),
    ],
)
def test_model_law_is_accurate_at_1e_minus_10(kernel, eigenvalue, mean, x):
    weights = eigenvalue(np.arange(1.0, 3000))
    exact = weighted_chisquare_sf(weights, x - (mean - weights.sum()))
    result = gofcore.gof_test(sample("complete"), "exponential", fixed={"rate": 1}, kernel=kernel)
    assert 3e-11 < exact < 3e-10
    assert model_tail(result, x) == pytest.approx(exact, rel=0.01, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("covariates", [False, True], ids=["plain", "regression"])
@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal", "normal"])
@pytest.mark.parametrize("design", EXACT_DESIGNS)
def test_model_law_equals_the_dense_covariance(design, family, covariates):
    data = sample(design, 120, covariates=covariates)
    result = gofcore.gof_test(data, family, calibration="model", draws=9)
    weights = Oracle(data, result.fit).null_weights(result.score, points=700)
    for x in weights.sum() * np.array([0.5, 1, 2, 4]):
        assert model_tail(result, x) == pytest.approx(weighted_chisquare_sf(weights, x), abs=0.004)
    assert result.null_weights[0] == pytest.approx(weights[0], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["cvm", "ad", "gaussian", "laplace", "adaptive"])
@pytest.mark.parametrize("design", ["ltrc", "double", "status"])
def test_model_and_bootstrap_agree_in_a_large_sample(design, kernel):
    result = gofcore.gof_test(
        sample(design, 6000, covariates=True), "weibull", kernel=kernel, draws=4000
    )
    assert result.calibration == "model"
    assert result.p_value == pytest.approx(result.p_multiplier, abs=0.04)


@pytest.mark.parametrize("kernel", KERNELS)
def test_model_p_value_ignores_seed_draws_and_multipliers(kernel):
    data = sample("ltrc")
    first = gofcore.gof_test(data, "weibull", kernel=kernel)
    second = gofcore.gof_test(
        data, "weibull", kernel=kernel, seed=5, draws=50, multipliers="gaussian"
    )
    assert (first.statistic, first.p_value) == (second.statistic, second.p_value)
    assert first.p_multiplier != second.p_multiplier


def test_adaptive_p_value_matches_fresh_draws_from_the_joint_law():
    data = sample("ltrc", 200, shape=1.2)
    result = gofcore.gof_test(data, "exponential", kernel="adaptive")
    gram = build_gram(data, result.fit, "adaptive")
    rng = np.random.default_rng(1)
    curves = rng.multivariate_normal(0 * gram.model.within, gram.model.covariance, 40_000).T
    parts = gram.factored.combine(gram.model.bin_weights @ curves**2, curves)
    limits = [
        np.quantile(part, 1 - result.statistic * s)
        for part, s in zip(parts, gram.shares, strict=True)
    ]
    assert 0.01 < result.p_value < 0.9
    assert result.p_value == pytest.approx((limits < parts.T).any(axis=1).mean(), rel=0.06)


def test_leverage_divides_each_multiplier_by_the_root_of_one_less_its_leverage():
    data = sample("interval")
    result = gofcore.gof_test(data, "weibull", draws=128)
    oracle = Oracle(data, result.fit)
    omega = MultiplierStream.of("mammen", data.count, 0).values(0)
    omega /= np.sqrt(np.diag(oracle.project(np.eye(data.n))))[:, None]
    draws = np.einsum("id,ij,jd->d", omega, oracle.gram("conditional"), omega) / data.n
    assert result.calibration == "leverage"
    assert result.p_value == (1 + (draws >= result.statistic).sum()) / 129


def test_multiplier_calibration_is_the_papers_p_value():
    data = sample("right")
    asked, default = (
        gofcore.gof_test(data, "weibull", calibration=c) for c in ("multiplier", "auto")
    )
    assert asked.p_value == asked.p_multiplier == default.p_multiplier != default.p_value


@pytest.mark.parametrize(("design", "score"), [("interval", "auto"), ("right", "conditional")])
def test_a_calibration_that_the_design_cannot_have_is_an_error(design, score):
    with pytest.raises(gofcore.InputError, match=r"'model' does not exist.*leverage"):
        gofcore.gof_test(sample(design), "weibull", calibration="model", score=score)


def test_windows_too_narrow_for_the_model_fall_back_to_leverage():
    rng = np.random.default_rng(0)
    start = rng.exponential(size=3000)
    data = gofcore.Sample(
        time=start + 1e-4 * rng.random(3000), trunc_lower=start, trunc_upper=start + 1e-4
    )
    null = {"family": "exponential", "fixed": {"rate": 1}}
    assert gofcore.gof_test(data, **null).calibration == "leverage"
    assert "too narrow" in gofcore.gof_test(data, **null, calibration="model").warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 7])
@pytest.mark.parametrize(("name", "skew"), [("mammen", 1), ("rademacher", 0), ("gaussian", 0)])
def test_multipliers_have_their_moments_and_are_independent(name, skew, count):
    stream = MultiplierStream.of(name, np.full(10_000, float(count)), 0)
    omega = np.hstack([stream.values(0), stream.values(1)]) / np.sqrt(count)
    moments = [np.mean(omega**power) for power in (1, 2, 3)]
    assert moments == pytest.approx([0, 1, skew / np.sqrt(count)], abs=0.01)
    assert np.abs(np.corrcoef(omega.T) - np.eye(256)).max() < 0.055


def test_mammens_two_points():
    root = np.sqrt(5)
    assert MULTIPLIERS["mammen"].values == pytest.approx([(1 - root) / 2, (1 + root) / 2], rel=1e-4)


def test_holm_by_hand():
    assert holm([0.04, None, 0.01, 0.03, 0.5]) == pytest.approx([0.09, None, 0.04, 0.09, 0.5])


def test_misfit_is_observed_minus_expected_events_on_the_time_axis():
    roles = columns("right", 2000)
    data = gofcore.Sample(**roles)
    fit = gofcore.fit(data, "exponential")
    misfit = locate_misfit(build_gram(data, fit), fit, seed=0)
    time, at = roles["time"][:, None], misfit.time
    expected = (roles["event"][:, None] & (time <= at)) - fit.params["rate"] * np.minimum(time, at)
    np.testing.assert_allclose(misfit.excess, expected.sum(axis=0), atol=4)
    assert np.abs(misfit.excess).max() > 100


@pytest.mark.slow
@pytest.mark.parametrize("design", ["ltrc", "interval"])
def test_the_band_holds_a_true_models_curve_in_95_percent_of_samples(design):
    left = 0
    for seed in range(300):
        data = sample(design, 150, seed)
        fit = gofcore.fit(data, "weibull")
        misfit = locate_misfit(build_gram(data, fit), fit, seed)
        left += (np.abs(misfit.excess) > misfit.band(0.05)).any()
    assert stats.binomtest(int(left), 300, 0.05).pvalue > 0.001


@pytest.mark.parametrize("seed", range(6))
def test_a_level_with_one_weighted_row_does_not_hide_a_wrong_law(seed):
    rng = np.random.default_rng(seed)
    time, level = rng.lognormal(size=400), np.array(["a", "b"])[rng.integers(0, 2, 400)]
    level[0] = "c"
    data = gofcore.Sample(time=time, covariates={"g": level}, weight=rng.uniform(1, 3, 400))
    result = gofcore.gof_test(data, "weibull", draws=199)
    assert result.p_any < 0.05 and result.size.high < 0.5
