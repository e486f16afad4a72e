"""The covariates' checks, refits, shared partitions and dependent rows, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from datasets import DESIGNS, columns, needs_shared, sample, shared_sample
from oracle import Oracle, ramp
from scipy import special, stats

import gofcore
from gofcore import InputError, Model
from gofcore.bootstrap.chisquare import weighted_chisquare_sf
from gofcore.bootstrap.parametric_bootstrap import refit_blocks
from gofcore.bootstrap.redrawing import Redrawer
from gofcore.bootstrap.trends import locate_trends
from gofcore.core.observations import Observations
from gofcore.fitting.parametric.refits import refit
from gofcore.gram.averages import BinnedCurves
from gofcore.gram.build import build_gram
from gofcore.gram.curves import SCORES


def dense_features(data, fit):
    """By check, from the definitions in docs/method.md."""
    oracle, k = Oracle(data, fit), np.arange(1, 7)
    shift = oracle.derivative(oracle.row_logliks)[:, 0] * fit.params["sigma"]

    def perturbed(start, end):
        def areas(s):
            spread = special.xlogy(s * (1 - s), s) - special.xlogy(s * (1 - s), 1 - s)
            return np.hstack([spread, np.sin(k * np.pi * s) / (k * np.pi)])

        with np.errstate(all="ignore"):
            point = np.hstack(
                [1 + special.logit(start) * (1 - 2 * start), np.cos(k * np.pi * start)]
            )
            return np.where(end > start, (areas(end) - areas(start)) / (end - start), point)

    alternatives = perturbed(oracle.low, oracle.high) - perturbed(oracle.a, oracle.b)
    alternatives *= np.append(np.mean(alternatives[:, 0] ** 2) ** -0.5, np.sqrt(2) / k)
    age, treated = ((stats.rankdata(x)[:, None] - 0.5) / data.n for x in data.covariates.T)
    return {
        "form(age)": shift[:, None] * np.cos(k * np.pi * age) / k,
        "interaction(age,treated)": shift[:, None] * (age - 0.5) * (treated - 0.5),
        "time(age)": (age - 0.5) * alternatives,
        "time(treated)": (treated - 0.5) * alternatives,
    }


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_checks_equal_their_definitions_and_absorbed_ones_are_left_out(design):
    data = sample(design, 100, covariates=True)
    result = gofcore.gof_test(data, "lognormal", calibration="multiplier", draws=4000)
    features, oracle = dense_features(data, result.fit), Oracle(data, result.fit)
    assert list(result.checks) == ["law", *features]
    projection, rng = oracle.project(np.eye(100)), np.random.default_rng(0)
    omega = np.where(rng.random((4000, 100)) < 0.7236, -0.618, 1.618)
    for name, values in features.items():
        statistic = np.square(values.sum(axis=0)).sum()
        null = np.square(omega @ projection @ values).sum(axis=1)
        assert result.checks[name].statistic == pytest.approx(statistic / 100, rel=1e-5)
        assert result.checks[name].p_value == pytest.approx(np.mean(null >= statistic), abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["ltrc", "double", "status"])
def test_the_three_null_laws_of_the_checks_agree_in_a_large_sample(design):
    data = sample(design, 1200, covariates=True)
    model, *others = (
        gofcore.gof_test(data, "weibull", calibration=name, draws=draws)
        for name, draws in (("model", 9), ("leverage", 2000), ("refit", 400))
    )
    for other in others:
        assert other.check_p_values == pytest.approx(model.check_p_values, abs=0.08)
        assert other.p_any == pytest.approx(model.p_any, abs=0.1)


@pytest.mark.parametrize(
    ("flaw", "check"),
    [
        (lambda x, y, z, e: 0.3 * x * x + e, "form(x)"),
        (lambda x, y, z, e: 0.4 * x * y + e, "interaction(x,y)"),
        (lambda x, y, z, e: e * np.exp(0.4 * y), "time(y)"),
        (lambda x, y, z, e: 0.6 * (z == "b") + e, "form(site)"),
    ],
)
def test_each_flaw_fails_its_own_check(flaw, check):
    rng = np.random.default_rng(0)
    (x, y), site = rng.normal(size=(2, 600)), rng.choice([*"abc"], 600)
    time = np.exp(0.3 * x + flaw(x, y, site, 0.6 * np.log(rng.exponential(size=600))))
    data = gofcore.Sample(time=time, covariates={"x": x, "y": y, "site": site})
    result = gofcore.gof_test(data, Model("weibull", formula="x + y"))
    assert (result.worst_check, result.p_any < 1e-4) == (check, True)


@needs_shared
def test_bilirubin_needs_its_logarithm():
    pbc = shared_sample("pbc", covariates=["age", "edema", "bili", "albumin", "protime"])
    linear = gofcore.gof_test(pbc, "loglogistic")
    logged = gofcore.gof_test(
        pbc, Model("loglogistic", formula="age + edema + log(bili) + albumin + protime")
    )
    assert linear.p_value == pytest.approx(0.32, abs=0.01)
    assert linear.checks["form(bili)"].p_value < 0.01 and linear.p_any < 0.05 < logged.p_any


def test_holm_adjusts_p_any_and_one_check_is_its_own_verdict():
    roles = columns("right", 300, covariates=True)
    results = gofcore.gof_test(gofcore.Sample(**roles, by=[*"ab"] * 150), "weibull")
    first = min(results, key=lambda result: result.p_any)
    assert first.p_holm == min(1, 2 * first.p_any)
    plain = gofcore.gof_test(sample("right"), "weibull")
    assert plain.checks == {"law": (plain.p_any, plain.statistic)} and plain.p_any == plain.p_value


@pytest.mark.parametrize("design", DESIGNS)
@np.errstate(all="ignore")
def test_bin_averages_without_a_sort_equal_the_sweeps(design):
    data = sample(design, covariates=True)
    gram = build_gram(data, gofcore.fit(data, "weibull")).factored
    curves, scale = gram.curves, SCORES[gram.score].scale
    expected = gram.bins.average(*gram.sweep.values(np.eye(60)[curves.row]))
    ours = BinnedCurves(curves, gram.nodes, scale).averages(
        curves.row, np.ones(len(curves.row)), 60
    )
    np.testing.assert_allclose(ours.T, expected, atol=1e-9)


def as_sample(data, ends):
    rows = dict(zip(ends._fields, ends, strict=True))
    return Observations(**vars(replace(data.plain(), **rows, event=ends.high < np.inf)))


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
@pytest.mark.parametrize("design", DESIGNS)
@np.errstate(all="ignore")
def test_a_refit_is_the_whole_test_of_its_sample(design, kernel):
    data = sample(design, 100, covariates=True)
    model = Model("weibull", ancillary={"shape": "treated"})
    gram = build_gram(data, gofcore.fit(data, model), kernel)
    [(_, draws)], redrawer = refit_blocks(gram, 2, seed=3), Redrawer(gram.fitted)
    drawn = redrawer.draw(np.random.default_rng([0, 3]), 8192 // 100)
    points = refit(gram.fitted, redrawer.parents, drawn.take(slice(2))).estimates
    for at in range(2):
        new = as_sample(data, drawn.take(at))
        fit = gofcore.fit(new, model)
        again = build_gram(new, fit, kernel)
        np.testing.assert_allclose(points[at], fit.unconstrained, atol=2e-3)
        np.testing.assert_allclose(
            draws[-len(again.checks.names) :, at], again.checks.observed, rtol=0.02, atol=2e-3
        )
        # The span of the axis, to which `cvm` is scaled, is nearly all of it in both.
        unit = np.exp(again.factored.log_unit - gram.factored.log_unit)
        np.testing.assert_allclose(
            draws[: len(again.observed), at], again.observed * unit, rtol=0.03
        )


@pytest.mark.parametrize("design", DESIGNS)
@np.errstate(all="ignore")
def test_redrawn_samples_look_like_the_design_and_follow_the_fit(design):
    data = sample(design, 3000)
    fit = gofcore.fit(data, "weibull")
    new = as_sample(data, Redrawer(fit.fitted).draw(np.random.default_rng(0), 1).take(0))
    again = gofcore.fit(new, "weibull")
    for name, error in fit.standard_errors.items():
        assert again.params[name] == pytest.approx(fit.params[name], abs=3.5 * error)
    before, after = (
        [np.mean(s.low == s.high), np.mean(s.high == np.inf), each.loglik / 3000]
        for s, each in ((data, fit), (new, again))
    )
    assert after == pytest.approx(before, abs=0.05)


def test_refits_depend_on_the_seed_alone_and_failures_are_counted():
    data = sample("ltrc", covariates=True)
    one, two = (
        gofcore.gof_test(data, "weibull", calibration="refit", draws=draws, threads=threads)
        for draws, threads in ((150, 1), (199, 2))
    )
    np.testing.assert_allclose(one.null_draws, two.null_draws[:150], rtol=1e-9)
    few = gofcore.Sample(time=[1, 3, *[4] * 18], event=[1, 1, *[0] * 18])
    result = gofcore.gof_test(few, "weibull", calibration="refit")
    assert result.failed_refits / 999 == pytest.approx(0.9**20, abs=0.04)  # samples with no event
    assert len(result.null_draws) == 999 - result.failed_refits
    assert f"{result.failed_refits} of 999 refits" in result.warnings[-1]


@pytest.mark.parametrize(
    ("edges", "counts"),
    [([24, 48, 96, 168, 500, 1000], [1, 1, 2, 1, 6, 9, 30]), ([1, 2, 3, 4], [30, 90, 70, 25, 9])],
)
def test_one_partition_has_the_multinomial_law(edges, counts):
    data = gofcore.Sample(lower=[0, *edges], upper=[*edges, np.inf], count=counts)
    result = gofcore.gof_test(data, "weibull", calibration="model")
    oracle = Oracle(data, result.fit)
    chance, scores = (oracle.high - oracle.low)[:, 0], oracle.derivative(oracle.row_logliks)
    s = (np.arange(4000) + 0.5) / 4000
    curves = ramp(s, oracle.low, oracle.high) - s
    curves -= scores @ np.linalg.solve(scores.T * chance @ scores, scores.T * chance @ curves)
    weights = np.linalg.eigvalsh(np.sqrt(chance[:, None] * chance) * (curves @ curves.T)) / 4000
    for x in weights.sum() * np.array([0.5, 1, 3, 6]):
        ours = weighted_chisquare_sf(result.null_weights, x - result.null_offset)
        assert ours == pytest.approx(weighted_chisquare_sf(weights, x), abs=0.004)


def test_the_standardized_score_divides_by_each_inspections_deviation():
    data = sample("status", 150)
    result = gofcore.gof_test(data, "weibull", score="standardized", calibration="model")
    assert gofcore.gof_test(data, "weibull", score="standardized", draws=9).calibration == "refit"
    oracle = Oracle(data, result.fit)
    seen = np.where(data.event[:, None], oracle.high, oracle.low)
    deviation, overlap = np.sqrt(seen * (1 - seen)), 1 - np.maximum(seen, seen.T)
    residual = (data.event[:, None] - seen) / deviation
    assert result.statistic == pytest.approx(
        (residual.T @ overlap @ residual).item() / 150, rel=1e-6
    )
    slopes = oracle.derivative(oracle.row_logliks) / residual
    projection = np.eye(150) - slopes @ np.linalg.pinv(slopes)
    weights = np.linalg.eigvalsh(projection @ overlap @ projection) / 150
    assert result.p_value == pytest.approx(
        weighted_chisquare_sf(weights, result.statistic), abs=0.005
    )


@pytest.mark.parametrize("design", ["ltrc", "interval"])
def test_copies_in_one_cluster_add_nothing_and_weights_have_no_unit(design):
    roles = columns(design, 120, covariates=True)
    x, ids = roles.pop("covariates"), np.arange(120)

    def result(rows, **more):
        own = {k: v[rows] for k, v in roles.items()}
        data = gofcore.Sample(**own, covariates={k: v[rows] for k, v in x.items()}, **more)
        return gofcore.gof_test(data, "weibull")

    once, thrice = result(ids, cluster=ids), result(ids.repeat(3), cluster=ids.repeat(3))
    assert thrice.check_p_values == pytest.approx(once.check_p_values)
    assert thrice.fit.coefficient_errors == pytest.approx(once.fit.coefficient_errors, rel=1e-5)
    copies = 1 + ids % 3
    repeated = result(ids.repeat(copies), cluster=ids.repeat(copies))
    for unit in (1, 1e-4):
        weighted = result(ids, cluster=ids, weight=unit * copies)
        assert weighted.fit.loglik == pytest.approx(unit * repeated.fit.loglik)
        assert weighted.check_p_values == pytest.approx(repeated.check_p_values)
        assert weighted.fit.standard_errors == pytest.approx(repeated.fit.standard_errors, rel=1e-5)


def test_the_sandwich_has_its_closed_form():
    roles, rng = columns("right", 200), np.random.default_rng(0)
    weight, cluster = rng.uniform(1, 5, 200), rng.integers(40, size=200)
    rate = weight @ roles["event"] / (weight @ roles["time"])
    scores = weight * (roles["event"] - rate * roles["time"])
    for units, more in ((np.arange(200), {}), (cluster, {"cluster": cluster})):
        fit = gofcore.fit(gofcore.Sample(**roles, weight=weight, **more), "exponential")
        error = rate * np.linalg.norm(np.bincount(units, scores)) / (weight @ roles["event"])
        assert (fit.params["rate"], fit.standard_errors["rate"]) == pytest.approx(
            (rate, error), rel=1e-5
        )


def test_splitting_follow_up_into_start_stop_rows_changes_no_statistic():
    roles, ids = columns("right", 100), np.arange(100)
    half = roles["time"] / 2
    split = gofcore.Sample(
        time=np.r_[half, roles["time"]],
        entry=np.r_[0 * half, half],
        event=np.r_[0 * half, roles["event"]],
        cluster=np.r_[ids, ids],
    )
    first, second = (
        gofcore.gof_test(data, "weibull") for data in (gofcore.Sample(**roles, cluster=ids), split)
    )
    assert second.n * second.statistic == pytest.approx(first.n * first.statistic)
    assert second.p_value == pytest.approx(first.p_value, abs=0.02)


@pytest.mark.parametrize("calibration", ["model", "refit"])
def test_dependent_rows_have_no_model_law_and_few_clusters_warn(calibration):
    data = gofcore.Sample(**columns("right"), cluster=np.arange(60) // 5)
    with pytest.raises(InputError, match="clusters or weights"):
        gofcore.gof_test(data, "weibull", calibration=calibration)
    assert "only 12 clusters" in gofcore.gof_test(data, "weibull").warnings[-1]


@pytest.mark.slow
def test_trends_are_cumulative_residuals_and_their_band_holds():
    left = 0
    for seed in range(100):
        data = sample("complete", 100, seed, covariates=True)
        fit = gofcore.fit(data, "lognormal")
        trends = locate_trends(build_gram(data, fit), seed)
        value, total, band = trends.along("age", 0.1)
        left += np.abs(total).max() > band
    x = np.column_stack([np.ones(100), data.covariates])
    residual = np.log(data.low) - x @ np.linalg.lstsq(x, np.log(data.low))[0]
    assert trends.names == ("age",)
    np.testing.assert_allclose(total, residual / residual.std() @ (x[:, 1:2] <= value), atol=1e-5)
    assert stats.binomtest(int(left), 100, 0.1).pvalue > 0.001


def test_current_status_of_a_count_has_its_dense_null_law():
    rng = np.random.default_rng(0)
    x, asked = rng.integers(2, size=400), rng.integers(0, 7, 400)
    below = rng.poisson(2 * np.exp(0.7 * x)) <= asked
    data = gofcore.Sample(inspection=asked, event=below, covariates=x)
    result = gofcore.gof_test(data, "poisson", calibration="model", draws=9)
    mean = result.fit.params["mean"] * np.exp(result.fit.coefficients["x"] * x)
    seen = stats.poisson.cdf(asked, mean)[:, None]
    deviation, slope = np.sqrt(seen * (1 - seen)), mean * stats.poisson.pmf(asked, mean)
    scores = np.column_stack([slope, slope * x]) / deviation
    projection = np.eye(400) - scores @ np.linalg.pinv(scores)
    kernel = deviation * (1 - np.maximum(seen, seen.T)) * deviation.T
    weights = np.linalg.eigvalsh(projection @ kernel @ projection) / 400
    assert result.p_value == pytest.approx(
        weighted_chisquare_sf(weights, result.statistic), abs=2e-3
    )
