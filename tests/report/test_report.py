"""Nonparametric estimates against their definitions, and the pages in a real browser."""

import os
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from datasets import DESIGNS, columns, sample
from playwright.sync_api import sync_playwright
from scipy import optimize, stats
from scipy.sparse.csgraph import connected_components

import gofcore
from gofcore.bootstrap.misfit import locate_misfit
from gofcore.diagnostics.adjusted_times import residual_sample
from gofcore.fitting.nonparametric.cdfs import nonparametric_estimate, windows_connect
from gofcore.gram.build import build_gram
from gofcore.report.dataset_page import dataset_page
from gofcore.report.findings import Finding
from gofcore.report.plots.common_axis import fitted_cdf

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


def finding(result):
    misfit = locate_misfit(build_gram(result.sample, result.fit), result.fit, 0)
    return Finding(result.family, result, misfit)


def test_kaplan_meier_is_scipys_and_respects_delayed_entry():
    roles = columns("right", digits=1)
    roles["time"] = roles["time"].round(9)  # SciPy ties only times that are exactly equal
    ours = nonparametric_estimate(gofcore.Sample(**roles))
    theirs = stats.ecdf(stats.CensoredData.right_censored(roles["time"], ~roles["event"])).cdf
    np.testing.assert_allclose(ours.cdf, theirs.evaluate(ours.time), atol=1e-12)
    late = gofcore.Sample(time=[2, 4, 5, 6], event=[1, 1, 0, 1], entry=[0, 1, 3, 3])
    np.testing.assert_allclose(nonparametric_estimate(late).cdf, [1 / 2, 2 / 3, 2 / 3, 1])


def test_an_empty_risk_set_is_said():
    estimate = nonparametric_estimate(gofcore.Sample(time=[1, 5, 6, 7], entry=[0, 2, 3, 3]))
    assert "not unique" in estimate.remark
    assert (estimate.given[0], estimate.time.tolist()) == (2, [5, 6, 7])


def test_isotonic_by_hand():
    data = gofcore.Sample(inspection=[1, 2, 3, 4], event=[0, 1, 0, 1], count=[1, 1, 3, 1])
    assert nonparametric_estimate(data).cdf.tolist() == [0, 0.25, 0.25, 1]


@pytest.mark.slow
@pytest.mark.parametrize("design", ["double", "upper", "interval", "nondetect", "interval_entry"])
def test_self_consistent_estimates_maximise_the_likelihood(design):
    data = sample(design, 40, digits=1)
    ends = np.unique([data.low, data.high, data.window_low, data.window_high])
    points = np.append(ends[np.isfinite(ends)], 1e9)
    low, high = data.low[:, None], data.high[:, None]
    seen = ((low < points) | (low == high) & (low == points)) & (points <= high)
    # A mass stands for the gap before its point, unless times are exact.
    start = data.window_low[:, None]
    window = ((start <= points) if data.exact.all() else (start < points)) & (
        points <= data.window_high[:, None]
    )

    def loglik(mass):
        return np.log(seen @ mass).sum() - np.log(window @ mass).sum()

    best = -optimize.minimize(lambda z: -loglik(np.exp(z)), 0 * points, method="L-BFGS-B").fun
    estimate = nonparametric_estimate(data)
    cdf = np.append(0, estimate.cdf)[np.searchsorted(estimate.time, points[:-1], "right")]
    assert loglik(np.diff(cdf, prepend=0, append=1).clip(min=0)) == pytest.approx(best, abs=0.01)


def test_window_connection_equals_the_dense_graph():
    verdicts = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        time = rng.integers(0, 12, 8)
        low, high = time - rng.integers(0, 7, 8), time + rng.integers(1, 7, 8)
        dense = connected_components(
            (low[:, None] <= time) & (time <= high[:, None]), connection="strong"
        )[0]
        verdicts.append(
            windows_connect(gofcore.Sample(time=time, trunc_lower=low, trunc_upper=high))
        )
        assert verdicts[-1] == (dense == 1)
    assert 20 < sum(verdicts) < 180


@pytest.mark.slow
@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_true_models_curve_lies_on_the_estimate(design, covariates):
    data = sample(design, 4000, covariates=covariates)
    fit = gofcore.fit(data, "weibull")
    estimate = nonparametric_estimate(residual_sample(data, fit))
    gaps = np.abs(fitted_cdf(fit, estimate.time, estimate.given) - estimate.cdf)
    assert np.quantile(gaps, 0.9) < 0.06


def test_the_misfit_curve_rises_over_a_bump_and_leaves_its_band():
    rng = np.random.default_rng(0)
    in_bump = rng.random(5000) < 0.15
    time = np.where(in_bump, rng.uniform(0.9, 1.1, 5000), rng.exponential(size=5000))
    misfit = finding(gofcore.gof_test(gofcore.Sample(time=time), "exponential", draws=9)).misfit
    turns = misfit.time[[misfit.excess.argmin(), misfit.excess.argmax()]]
    assert turns == pytest.approx((0.9, 1.1), abs=0.06)
    assert (np.abs(misfit.excess) > misfit.band(0.05)).any()


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_a_result_prints_and_plots(design):
    result = gofcore.gof_test(
        sample(design), "weibull", kernel="adaptive" if design == "ltrc" else "cvm"
    )
    assert "events" in repr(result) and f"{result.p_value:#.3g}" in str(result)
    figure = result.plot()
    figure.canvas.draw()
    assert len(figure.axes) == 3 and all(axes.get_xlabel() and axes.lines for axes in figure.axes)
    plt.close(figure)


def test_a_result_without_a_fit_prints_and_plots():
    result = gofcore.gof_test(gofcore.Sample(time=[3, 3, 3]), "weibull")
    assert "no_mle" in repr(result)
    assert "no maximum" in " ".join(result.plot().axes[1].texts[0].get_text().split())
    plt.close("all")


def test_the_page_says_when_no_estimate_exists_and_lists_dropped_rows():
    time = np.append(np.linspace(1, 5, 30), 9)
    data = gofcore.Sample(
        time=time,
        trunc_lower=time.clip(max=5) - 0.1,
        trunc_upper=time.clip(max=5) + 0.05,
        invalid_rows="drop",
    )
    page, _ = dataset_page("x", data, [finding(gofcore.gof_test(data, "exponential"))], 0.05)
    assert "does not exist or is not unique" in page and "stands without it" in page
    assert "row 31: the time is above its window" in page
    assert data.checksum in page


@pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="Chromium is not installed")
def test_pages_load_in_a_browser_with_no_errors_and_no_network(project):
    hostile = "<img src=x onerror=alert(1)> $\\frac{$"
    roles = columns("right")
    project.save(
        "b.csv", {hostile: roles["time"], "event": roles["event"], "arm": [hostile, "b"] * 30}
    )
    project.config["datasets"]["b"] |= {
        "columns": {"time": hostile, "event": "event"},
        "by": "arm",
        "kernels": ["cvm", "ad"],
    }
    truth = {"family": "weibull", "params": {"shape": 2, "scale": 1}}
    project.config["studies"] = {"s": {"truths": {"t": truth}, "sizes": [20, 40], "trials": 5}}
    project.run()
    problems, pictures = [], {}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_context(offline=True, viewport={"width": 420, "height": 800}).new_page()
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda problem: problems.append(problem))
        page.on(
            "request",
            lambda request: request.is_navigation_request() or problems.append(request.url),
        )
        for path in project.results.rglob("*.html"):
            page.goto(path.as_uri())
            widths = page.evaluate(
                "[...document.images].map(image => image.alt && image.naturalWidth)"
            )
            assert all(widths) and page.evaluate("document.documentElement.scrollWidth") <= 420
            for link in page.evaluate("[...document.links].map(link => link.getAttribute('href'))"):
                assert (path.parent / link).is_file()
            assert (hostile in page.inner_text("body")) == (path.parent.name in ("b", "results"))
            pictures[path.parent.name] = len(widths)
    assert problems == []
    assert pictures == {"results": 0, "a": 5, "b": 12, "s": 1}
