"""The sums by bin of a large sample, forced on smaller ones, against the test by rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import rankdata

import gofcore
from gofcore.bootstrap.calibration import Settings, calibrate
from gofcore.bootstrap.misfit import locate_misfit
from gofcore.bootstrap.trends import locate_trends
from gofcore.core.limits import LARGE_ROWS
from gofcore.gram import binned
from gofcore.gram import build as gram
from gofcore.gram.build import Gram, build_gram
from gofcore.gram.features import tallied_ranks
from gofcore.gram.survey import Survey
from gofcore.pipeline.codec import Node
from gofcore.report.findings import Finding
from gofcore.report.methods import methods_paragraph

ROWS = 9000
# The bounds of docs/method.md, which a part of a third of the usual size must keep too.
INDICATOR_BOUND, SMOOTH_BOUND, CHECK_BOUND = 1e-3, 0.03, 0.01


@pytest.fixture
def forced(monkeypatch):
    monkeypatch.setattr(gram, "LARGE_ROWS", 5000)
    monkeypatch.setattr(binned, "PART_ROWS", 3000)
    monkeypatch.setattr(binned, "ROWS_PER_FEATURE", 10)
    monkeypatch.setattr(binned, "_SWEEP_ROWS", 4000)


def observed(design, time, rng):
    """The roles, and which subjects are seen."""
    n, everyone = len(time), np.ones(len(time), bool)
    entry, end = rng.exponential(0.4, n), rng.exponential(2.0, n)
    gap = rng.uniform(0.2, 0.6, n)
    return {
        "complete": ({"time": time}, everyone),
        "right-censored": ({"time": np.minimum(time, end), "event": time <= end}, everyone),
        "LTRC": (
            {"time": np.minimum(time, entry + end), "event": time <= entry + end, "entry": entry},
            time > entry,
        ),
        "double truncation": (
            {"time": time, "trunc_lower": entry - 0.3, "trunc_upper": entry + 1.5},
            (time > entry - 0.3) & (time < entry + 1.5),
        ),
        "current status": ({"inspection": end / 2, "event": time <= end / 2}, everyone),
        "visits": ({"lower": time // gap * gap, "upper": (time // gap + 1) * gap}, everyone),
        "one partition": ({"lower": time // 0.25 / 4, "upper": (time // 0.25 + 1) / 4}, everyone),
        "early end": ({"time": np.minimum(time, 0.1), "event": time <= 0.1}, everyone),
        "ties": ({"time": np.ceil(time * 500) / 500}, everyone),
    }[design]


def sample_of(design, *extras, rows=ROWS, bend=0.0):
    rng = np.random.default_rng(23)
    x, arm = rng.normal(size=rows), rng.choice(3, rows, p=[0.6, 0.39, 0.01])
    effect = 0.3 * x + 0.2 * (arm == 1) + bend * x**2 if "covariates" in extras else 0.0
    roles, seen = observed(design, rng.weibull(1.5, rows) * np.exp(effect), rng)
    if "count" in extras:
        roles["count"] = np.where(rng.random(rows) < 0.02, 2, 1)
    if "weight" in extras:
        roles["weight"] = rng.lognormal(0, 0.7, rows)
    if "cluster" in extras:
        roles["cluster"] = np.arange(rows) // 3
    covariates = {"x": x[seen], "arm": np.array(list("abc"))[arm[seen]]}
    return gofcore.Sample(
        **{role: values[seen] for role, values in roles.items()},
        covariates=covariates if "covariates" in extras else None,
    )


def both_ways(sample, fit, *options):
    grams = build_gram(sample, fit, *options), build_gram(sample, fit, *options, by_rows=True)
    assert grams[0].factored is None and len(grams[0].binned.rows) < 0.7 * len(sample.low)
    assert grams[1].binned is None
    return grams


def assert_same_statistics(large, exact):
    ratios = large.observed * np.exp(large.forms.log_unit - exact.forms.log_unit) / exact.observed
    smooth = len(exact.factored.smooth_forms)
    bounds = [INDICATOR_BOUND] * (len(ratios) - smooth) + [SMOOTH_BOUND] * smooth
    assert (np.abs(ratios - 1) < bounds).all(), ratios
    if exact.checks or large.checks:
        assert large.checks.names == exact.checks.names
        np.testing.assert_allclose(large.checks.observed, exact.checks.observed, CHECK_BOUND)


def assert_same_p_values(large, exact):
    """4,000 draws leave a standard error of up to 0.008, and the small part about as much."""
    ours, drawn = (calibrate(each, Settings(draws=4000)) for each in (large, exact))
    assert (ours.binned, drawn.binned, ours.calibration) == (True, False, drawn.calibration)
    assert ours.p_multiplier == pytest.approx(drawn.p_multiplier, abs=0.035)
    assert ours.check_p_values == pytest.approx(drawn.check_p_values, abs=0.035)
    assert ours.p_any == pytest.approx(drawn.p_any, abs=0.05)
    assert ours.size == pytest.approx(drawn.size, abs=1e-4)


SCORED = [
    *[("complete", score) for score in ("conditional", "hazard")],
    *[(design, s) for design in ("right-censored", "LTRC") for s in ("hazard", "conditional")],
    *[("current status", score) for score in ("status", "standardized", "conditional")],
    *[(design, "auto") for design in ("double truncation", "visits", "one partition", "ties")],
]


@pytest.mark.slow
@pytest.mark.parametrize(("design", "score"), SCORED)
def test_statistics_are_those_of_all_rows_under_every_score_and_kernel(forced, design, score):
    sample = sample_of(design)
    for family in ("weibull", "lognormal"):
        fit = gofcore.fit(sample, family)
        for kernel in ("cvm", "ad", "gaussian", "laplace", "adaptive"):
            assert_same_statistics(*both_ways(sample, fit, kernel, score))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "kernel", "extras"),
    [
        ("complete", "ad", ["count"]),
        ("right-censored", "cvm", ["covariates"]),
        ("LTRC", "adaptive", ["covariates", "weight"]),
        ("double truncation", "cvm", ["covariates", "count"]),
        ("current status", "ad", ["weight"]),
        ("visits", "ad", []),
        ("visits", "gaussian", ["covariates"]),
        ("one partition", "cvm", []),
    ],
)
def test_p_values_agree_with_the_drawn_ones(forced, design, kernel, extras):
    sample = sample_of(design, *extras)
    grams = both_ways(sample, gofcore.fit(sample, "weibull"), kernel)
    assert_same_statistics(*grams)
    assert_same_p_values(*grams)


def test_rows_censored_at_one_time_add_no_variance_within_the_bins_after_it(forced):
    sample = sample_of("early end")
    grams = both_ways(sample, gofcore.fit(sample, "weibull"), "cvm", "conditional")
    limit = grams[0].binned.plain
    assert not limit.within[grams[0].binned.nodes >= grams[1].factored.curves.start.max()].any()
    assert_same_p_values(*grams)


@pytest.mark.parametrize(
    "model",
    [
        gofcore.Model("weibull", formula="x + arm", ancillary={"shape": "x"}),
        gofcore.Model("loglogistic", effect="ph", formula="arm + offset(x)"),
        gofcore.Model("weibull", formula="1", fixed={"shape": 1.5, "scale": 1.0}),
        gofcore.Model("spline", options={"knots": 1}),
    ],
    ids=str,
)
def test_other_models_keep_their_statistics(forced, model):
    sample = sample_of("right-censored", "covariates")
    assert_same_statistics(*both_ways(sample, gofcore.fit(sample, model)))


def test_counts_of_events_keep_their_statistics(forced):
    rng = np.random.default_rng(0)
    x = rng.normal(size=ROWS)
    sample = gofcore.Sample(time=rng.poisson(np.exp(1 + 0.3 * x)), covariates={"x": x})
    grams = both_ways(sample, gofcore.fit(sample, "poisson"))
    assert_same_statistics(*grams)
    assert_same_p_values(*grams)


def test_predictions_keep_their_statistics_and_p_values(forced):
    rng = np.random.default_rng(0)
    rate, end, times = rng.lognormal(0, 0.5, ROWS), rng.exponential(2, ROWS), np.linspace(0, 3, 9)
    time = rng.exponential(1 / rate)
    sample = gofcore.Sample(time=np.minimum(time, end), event=time <= end)
    result = gofcore.check_predictions(sample, np.exp(-np.outer(rate, times)), times)
    assert result.binned and list(result.checks) == ["law", "risk"]
    grams = both_ways(sample, result.fit)
    assert_same_statistics(*grams)
    assert_same_p_values(*grams)


@pytest.mark.parametrize("extras", [["covariates"], ["covariates", "weight"]])
def test_the_pictures_of_the_misfit_are_those_of_all_rows(forced, extras):
    sample = sample_of("right-censored", *extras, bend=0.1)
    fit = gofcore.fit(sample, "lognormal")
    grams = both_ways(sample, fit)
    ours, exact = (locate_misfit(each, fit, 0) for each in grams)
    between = np.interp(exact.time, ours.time, ours.excess)
    assert np.abs(between - exact.excess).max() < 0.04 * np.abs(exact.excess).max()
    assert ours.band(0.05).max() == pytest.approx(exact.band(0.05).max(), rel=0.08)
    ours, exact = (locate_trends(each, 0).along("x", 0.05) for each in grams)
    np.testing.assert_allclose(ours.total, exact.total, atol=1e-6)
    assert ours.band == pytest.approx(exact.band, rel=0.05)


@pytest.mark.parametrize("calibration", ["multiplier", "leverage", "refit"])
def test_a_bootstrap_that_is_asked_for_is_drawn_even_from_a_stored_gram(forced, calibration):
    sample = sample_of("right-censored")
    direct = gofcore.gof_test(sample, "weibull", calibration=calibration, draws=19)
    stored = Node().add(build_gram(sample, direct.fit)).record(Gram)
    assert stored.binned is not None and stored.factored is None
    again = calibrate(replace(stored, fitted=direct.fit.fitted), Settings(calibration, draws=19))
    assert not direct.binned and not again.binned
    np.testing.assert_allclose(again.null_draws, direct.null_draws, rtol=1e-9)
    assert len(direct.null_draws) == 19 and again.p_value == direct.p_value


def test_clusters_and_windows_that_no_bins_resolve_keep_all_rows(forced):
    assert not gofcore.gof_test(sample_of("complete", "cluster"), "weibull", draws=9).binned
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 2, ROWS)
    time = start + rng.uniform(0, 1e-4, ROWS)
    narrow = gofcore.Sample(time=time, trunc_lower=start, trunc_upper=start + 1e-4)
    result = gofcore.gof_test(narrow, "exponential", fixed={"rate": 1.0}, draws=9)
    assert (result.status, result.binned) == ("ok", False)


@np.errstate(all="ignore")
def test_the_part_holds_all_rare_events_and_rare_levels_and_stands_for_the_whole():
    rng = np.random.default_rng(0)
    time, end = rng.weibull(1.5, 40_000), rng.uniform(0, 0.04, 40_000)
    rare = np.arange(40_000) % 1000 == 0
    sample = gofcore.Sample(time=np.minimum(time, end), event=time <= end, covariates={"z": rare})
    fitted = gofcore.fit(sample, gofcore.Model("weibull", formula="1")).fitted
    for score in ("hazard", "conditional"):
        rows, gain = Survey.of(fitted, score).part(3000)
        needed = np.flatnonzero(sample.event | (sample.variables[:, 0] == 1))
        assert 100 < len(needed) < 300 and 2700 < len(rows) < 3010
        assert np.isin(needed, rows[gain == 1]).all()
        assert gain.sum() == pytest.approx(40_000)
        assert gain @ sample.low[rows] == pytest.approx(sample.low.sum(), rel=0.005)


def test_only_a_sample_above_the_stated_size_is_binned():
    time = np.random.default_rng(0).weibull(1.5, LARGE_ROWS + 1)
    for size, is_binned in ((LARGE_ROWS, False), (LARGE_ROWS + 1, True)):
        result = gofcore.gof_test(gofcore.Sample(time=time[:size]), "weibull", draws=9)
        assert result.binned is is_binned
        assert ("normal limit" in repr(result)) is is_binned
        paragraph = methods_paragraph(result.sample, [Finding("weibull", result, None, None)], 0.05)
        assert ("normal limit" in paragraph, "9 draws" in paragraph) == (is_binned, not is_binned)


@np.errstate(all="ignore")
def test_tallied_ranks_are_within_a_thousandth_of_the_true_ones():
    rng = np.random.default_rng(0)
    x, ones = rng.normal(size=LARGE_ROWS), np.ones(LARGE_ROWS)
    tallied = [x, np.exp(x), 1.7e9 + x, rng.random(LARGE_ROWS), np.append(x[1:], -1e300)]
    sorted_out = [
        x.round(),
        np.exp(5 * x),
        x + 1e9 * (rng.random(LARGE_ROWS) < 0.3),
        1e-300 * x,
        1e300 * x,
    ]
    for kind, least, most in ((tallied, 1e-6, 1e-3), (sorted_out, 0.0, 1e-12)):
        for values in kind:
            true = (rankdata(values) - 0.5) / LARGE_ROWS
            assert least <= np.abs(tallied_ranks(values, ones) - true).max() < most
