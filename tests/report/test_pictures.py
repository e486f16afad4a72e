"""Bands, numbers at risk, probability paper and hazards, against their definitions."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from datasets import DESIGNS, columns, sample
from scipy import stats
from scipy.special import logit

import gofcore
from gofcore.diagnostics.adjusted_times import residual_sample
from gofcore.fitting.nonparametric.bands import _tilted, confidence_band
from gofcore.fitting.nonparametric.cdfs import nonparametric_estimate, numbers_at_risk
from gofcore.report.plots.distribution_panels import binned_hazards, on_paper
from gofcore.report.plots.panels import Evidence, FittedLine

SHARES = np.array([0.01, 0.2, 0.5, 0.9])


def band_of(data):
    estimate = nonparametric_estimate(data)
    return estimate, confidence_band(data, estimate)


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_the_kaplan_meier_band_is_scipys():
    roles = columns("right", digits=1)
    roles["time"] = roles["time"].round(9)  # SciPy ties only times that are exactly equal
    estimate, band = band_of(gofcore.Sample(**roles))
    theirs = stats.ecdf(stats.CensoredData.right_censored(roles["time"], ~roles["event"])).sf
    limits = theirs.confidence_interval(method="log-log")
    np.testing.assert_allclose(1 - band.low, limits.high.evaluate(estimate.time), atol=1e-6)
    np.testing.assert_allclose(1 - band.high, limits.low.evaluate(estimate.time), atol=1e-6)


@pytest.mark.parametrize("design", ["ltrc", "double", "status", "nondetect"])
def test_weights_count_like_copies_in_the_estimate(design):
    roles, copies = columns(design, 80), np.random.default_rng(0).integers(1, 5, 80)
    weighted = nonparametric_estimate(gofcore.Sample(**roles, weight=copies / 7))
    copied = nonparametric_estimate(gofcore.Sample(**roles, count=copies))
    np.testing.assert_allclose(weighted.cdf, copied.cdf, atol=1e-6)
    assert np.abs(weighted.cdf - nonparametric_estimate(gofcore.Sample(**roles)).cdf).max() > 0.01


@pytest.mark.parametrize("design", ["ltrc", "double"])
def test_copies_within_a_cluster_and_the_unit_of_weights_do_not_narrow_the_band(design):
    roles = columns(design, 300)
    tripled = {role: np.tile(values, 3) for role, values in roles.items()}
    plain = band_of(gofcore.Sample(**roles))[1]
    for same in (
        gofcore.Sample(**tripled, cluster=np.tile(np.arange(300), 3)),
        gofcore.Sample(**roles, weight=np.full(300, 50.0)),
    ):
        np.testing.assert_allclose(band_of(same)[1], plain, atol=0.01)


def test_the_band_by_tilts_is_the_binomial_one_for_complete_data():
    data = sample("complete", 30)
    estimate = nonparametric_estimate(data)
    cdf = estimate.cdf[:-1]
    with np.errstate(all="ignore"):
        reach = logit(_tilted(data, estimate).high[:-1]) - logit(cdf)
    np.testing.assert_allclose(reach, 1.959964 / np.sqrt(30 * cdf * (1 - cdf)), rtol=1e-6)


def coverage(design, n, seeds):
    times, hits = np.array([0.4, 0.8, 1.2]), []
    for seed in seeds:
        estimate, band = band_of(sample(design, n, seed))
        if band is None:
            continue
        start, end = stats.weibull_min.cdf(estimate.given, 1.5)
        truth = (stats.weibull_min.cdf(times, 1.5) - start) / (end - start)
        at = np.searchsorted(estimate.time, times, "right") - 1
        hits.append((band.low[at] <= truth) & (truth <= band.high[at]))
    return np.mean(hits)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["ltrc", "double", "status", "nondetect"])
def test_bands_cover_the_true_cdf(design):
    assert 0.89 < coverage(design, 150, range(60)) < 0.995


def test_numbers_at_risk_by_hand():
    data = gofcore.Sample(
        time=[2, 4, 5, 6],
        event=[1, 1, 0, 1],
        entry=[0, 1, 3, 3],
        count=[1, 2, 1, 1],
        weight=[9] * 4,
    )
    assert numbers_at_risk(data, np.arange(8.0)).tolist() == [1, 1, 3, 2, 4, 2, 1, 0]


@pytest.mark.parametrize(
    ("family", "paper"),
    [
        ("weibull", np.log(-np.log1p(-SHARES))),
        ("lognormal", stats.norm.ppf(SHARES)),
        ("logistic", logit(SHARES)),
    ],
)
def test_the_paper_is_the_familys_usual_one(family, paper):
    curve = FittedLine(family, gofcore.fit(sample("right"), family), 0)
    slopes = np.diff(on_paper(curve, (-np.inf, np.inf), SHARES)) / np.diff(paper)
    np.testing.assert_allclose(slopes, slopes[0], rtol=1e-9)


@pytest.mark.parametrize("design", ["right", "ltrc", "nondetect"])
def test_the_estimated_hazard_is_the_true_one(design):
    edges, rate, _ = binned_hazards(Evidence.of(sample(design, 20_000)))
    truth = np.diff(edges**1.5) / np.diff(edges)
    assert len(rate) > 8 and np.median(np.abs(rate / truth - 1)) < 0.04


@pytest.mark.parametrize(
    "model",
    [
        gofcore.Model("lognormal", effect="ph"),
        gofcore.Model("weibull", effect="po", ancillary={"shape": "treated"}),
        gofcore.Model("cure", formula="age", ancillary={"cured": "treated"}),
    ],
    ids=lambda model: model.label,
)
@np.errstate(all="ignore")
def test_adjusted_times_keep_each_rows_probability(model):
    roles = columns("right", 300, covariates=True, reach=3)
    roles["event"] &= np.arange(300) % 4 > roles["covariates"]["treated"]
    roles["time"] = np.where(roles["event"], roles["time"], 5.0)
    fit = gofcore.fit(data := gofcore.Sample(**roles), model)
    moved, fitted = residual_sample(data, fit), fit.fitted
    position = fitted.family.logit(np.log(moved.low), fitted.typical)
    assert np.isfinite(moved.low).all() and moved.event.sum() > 100
    np.testing.assert_allclose(
        position[moved.event], fitted.positions().low[moved.event], atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_a_regression_plots_in_detail(design):
    data = sample(design, 80, covariates=True, digits=1 if "interval" in design else None)
    figure = gofcore.gof_test(data, "weibull", calibration="leverage", draws=19).plot(details=True)
    titles = [axes.get_title("left") for axes in figure.axes]
    assert titles[-2:] == ["Probability plot", "Hazard"] and "Along a covariate" in titles[3]
    assert all(axes.lines for axes in figure.axes)
    plt.close(figure)


def test_adjusted_counts_follow_the_typical_law_and_lie_on_its_paper():
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    data = gofcore.Sample(time=rng.poisson(np.exp(0.5 + 0.7 * x)), covariates={"x": x})
    fit = gofcore.fit(data, "poisson")
    estimate = nonparametric_estimate(residual_sample(data, fit))
    mean = fit.params["mean"] * np.exp(fit.coefficients["x"] * x.mean())
    np.testing.assert_allclose(estimate.cdf, stats.poisson.cdf(estimate.time, mean), atol=0.025)
    heights = on_paper(FittedLine("", fit, 0), estimate.given, estimate.cdf[:5])
    np.testing.assert_allclose(heights, np.arange(5), atol=0.15)
