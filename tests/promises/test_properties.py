"""Seeded properties that must hold over designs, families, kernels and scales."""

import json

import numpy as np
import pytest
from datasets import DESIGNS, columns, rescaled, sample

import gofcore

FAMILIES = ["exponential", "weibull", "lognormal", "loglogistic", "gamma", "normal", "logistic"]
FAMILIES += ["gumbel", "gumbel_min", "gompertz", "gengamma"]
KERNELS = ["cvm", "ad", "gaussian", "laplace", "adaptive"]


def numbers(result):
    return result.statistic, result.p_value, result.p_multiplier


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(160))
def test_any_sample_gives_finite_numbers_or_a_stated_status(seed):
    rng = np.random.default_rng(seed)
    roles = columns(
        rng.choice(DESIGNS),
        int(rng.choice([1, 2, 4, 10, 40, 200])),
        seed,
        covariates=rng.random() < 0.2,
        digits=rng.choice([None, None, 0, 1]),
        shape=rng.choice([0.2, 1, 4, 300]),
        reach=rng.choice([0.01, 0.2, 1, 50]),
    )
    family, kernel = str(rng.choice(FAMILIES)), str(rng.choice(KERNELS))
    try:
        data = gofcore.Sample(**rescaled(roles, 10.0 ** rng.integers(-12, 13)))
    except gofcore.InputError as error:
        assert "The sample" in str(error)
        return
    result = gofcore.gof_test(data, family, kernel=kernel, draws=99)
    json.dumps(result.record(), allow_nan=False)
    if result.status == "ok":
        assert 0 < result.p_any <= 1
        assert result.statistic >= 0 and 0 < result.p_value <= 1 and 0 < result.p_multiplier <= 1
    else:
        assert result.status in ("no_mle", "outside_support", "not_testable")
        assert result.message and numbers(result) == (None, None, None)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", DESIGNS)
def test_results_do_not_depend_on_the_unit(design, family):
    roles = columns(design, 150, shape=1.2)
    kernel = KERNELS[(DESIGNS.index(design) + FAMILIES.index(family)) % len(KERNELS)]
    plain, *others = (
        gofcore.gof_test(gofcore.Sample(**rescaled(roles, unit)), family, kernel=kernel, draws=199)
        for unit in (1, 1e-9, 1e9)
    )
    for other in others:
        assert other.status == plain.status
        assert numbers(other) == pytest.approx(numbers(plain), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_row_order_changes_nothing(design):
    roles, order = (
        columns(design, digits=1, covariates=True),
        np.random.default_rng(0).permutation(60),
    )
    x = roles.pop("covariates")
    shuffled = gofcore.Sample(
        **{k: v[order] for k, v in roles.items()}, covariates={k: v[order] for k, v in x.items()}
    )
    first, second = (
        gofcore.gof_test(s, "weibull") for s in (gofcore.Sample(**roles, covariates=x), shuffled)
    )
    assert first.status == "ok"
    assert numbers(first) == numbers(second)


@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
@pytest.mark.parametrize("design", DESIGNS)
def test_counts_give_the_statistic_and_null_distribution_of_the_expanded_data(design, kernel):
    roles, count = columns(design, 40), np.random.default_rng(0).integers(0, 6, 40)
    counted, expanded = (
        gofcore.gof_test(data, "weibull", kernel=kernel, draws=4000)
        for data in (
            gofcore.Sample(**roles, count=count),
            gofcore.Sample(**{role: values.repeat(count) for role, values in roles.items()}),
        )
    )
    assert counted.n == expanded.n == count.sum()
    assert counted.fit.loglik == pytest.approx(expanded.fit.loglik, abs=1e-8)
    if counted.calibration == "model":
        assert numbers(counted)[:2] == pytest.approx(numbers(expanded)[:2], rel=1e-6)
    if kernel == "cvm":
        assert counted.statistic == pytest.approx(expanded.statistic, rel=1e-8)
        quantiles = [np.quantile(r.null_draws, [0.25, 0.5, 0.9]) for r in (counted, expanded)]
        np.testing.assert_allclose(*quantiles, rtol=0.1)


def test_a_huge_count_costs_nothing():
    data = gofcore.Sample(
        inspection=[1, 1, 2, 2, 3, 3], event=[0, 1] * 3, count=np.array([6, 4, 4, 6, 1, 9]) * 1e10
    )
    result = gofcore.gof_test(data, "exponential")
    assert result.n == 3 * 10**11
    assert result.p_value < 1e-10


@pytest.mark.parametrize("design", ["complete", "right", "ltrc", "status"])
def test_intervals_that_are_a_simpler_design_get_its_test(design):
    roles = columns(design)
    event, time = roles.get("event", True), roles.get("time", roles.get("inspection"))
    intervals = gofcore.Sample(
        lower=np.where(event & (design == "status"), 0, time),
        upper=np.where(event, time, np.nan),
        entry=roles.get("entry"),
    )
    first, second = (gofcore.gof_test(s, "weibull") for s in (gofcore.Sample(**roles), intervals))
    assert (first.design, first.score, numbers(first)) == (
        second.design,
        second.score,
        numbers(second),
    )


@pytest.mark.parametrize(("rounding", "before"), [("nearest", 1), ("down", 0), ("up", 2)])
def test_resolution_widens_events_and_windows_to_whole_units(rounding, before):
    roles = {role: 2 * np.round(4 * values) + 2 for role, values in columns("double").items()}
    rounded = gofcore.Sample(**roles, resolution=2, rounding=rounding)
    spelled_out = gofcore.Sample(
        lower=roles["time"] - before,
        upper=roles["time"] - before + 2,
        trunc_lower=roles["trunc_lower"] - before,
        trunc_upper=roles["trunc_upper"] - before + 2,
    )
    first, second = (gofcore.gof_test(s, "weibull") for s in (rounded, spelled_out))
    assert first.status == "ok"
    assert numbers(first) == numbers(second)


@pytest.mark.parametrize(("rounding", "middle"), [("nearest", 0), ("down", 0.5), ("up", -0.5)])
def test_windows_can_end_in_the_middle_of_their_units(rounding, middle):
    sample = gofcore.Sample(
        time=[1, 2, 4, 1],
        trunc_lower=[1, 1, 2, 1],
        trunc_upper=[5, 5, 4, 1],
        resolution=1,
        rounding=rounding,
        window_edges="middle",
    )
    ends = np.column_stack([sample.low, sample.high, sample.window_low, sample.window_high])
    assert (ends - middle).tolist() == [[1, 1.5, 1, 5], [1.5, 2.5, 1, 5], [3.5, 4, 2, 4]]
    assert sample.n_uninformative == 1


@pytest.mark.parametrize("right", ["whole", "middle"])
def test_only_the_right_window_edges_recover_the_distribution_and_unchosen_ones_warn(right):
    rng = np.random.default_rng(0)
    time, entry = 4.2 * rng.weibull(2, 200_000), rng.uniform(0, 4, 200_000)
    seen = np.round(entry) <= np.round(time) if right == "whole" else entry <= time
    rows, count = np.unique(np.round([time[seen], entry[seen]]), axis=1, return_counts=True)
    roles = {"time": rows[0], "entry": rows[1], "count": count, "resolution": 1}
    assert "`window_edges`" in gofcore.Sample(**roles).warnings[0]
    for edges in ("whole", "middle"):
        sample = gofcore.Sample(**roles, window_edges=edges)
        error = abs(gofcore.fit(sample, "weibull").params["scale"] / 4.2 - 1)
        assert error < 0.01 if edges == right else error > 0.05
        assert not sample.warnings


def test_rounding_alone_rejects_and_warns_unless_resolution_is_set():
    time = np.ceil(4.2 * np.random.default_rng(0).weibull(2, 1000))
    naive = gofcore.gof_test(gofcore.Sample(time=time), "weibull")
    told = gofcore.gof_test(gofcore.Sample(time=time, resolution=1, rounding="up"), "weibull")
    assert naive.p_value < 1e-6 and "rounding alone" in naive.warnings[0]
    assert told.p_value > 0.01 and not told.warnings
    assert not gofcore.gof_test(sample("complete", 1000, digits=3), "weibull").warnings


def test_groups_are_tested_alone_and_adjusted_by_holm():
    time = np.concatenate(
        [columns("complete", 80, shape=1)["time"], columns("complete", 50)["time"], [1, 2]]
    )
    arm = np.repeat(["a", "b", "tiny"], [80, 50, 2])
    results = gofcore.gof_test(gofcore.Sample(time=time, by=arm), "exponential")
    assert [(r.group, r.status) for r in results] == [
        ("a", "ok"),
        ("b", "ok"),
        ("tiny", "not_testable"),
    ]
    assert numbers(results["b"]) == numbers(
        gofcore.gof_test(gofcore.Sample(time=time[arm == "b"]), "exponential")
    )
    assert [r.p_holm for r in results] == [results[0].p_value, 2 * results[1].p_value, None]


@pytest.mark.slow
def test_a_categorical_covariate_equals_its_indicators_and_may_lack_a_level_in_a_group():
    roles, site = columns("right", 90), np.tile(["x", "y", "z"], 30)
    first = gofcore.gof_test(gofcore.Sample(**roles, covariates={"site": site}), "weibull")
    second = gofcore.gof_test(
        gofcore.Sample(**roles, covariates=np.c_[site == "y", site == "z"]), "weibull"
    )
    assert list(first.fit.coefficients) == ["site[y]", "site[z]"]
    assert numbers(first) == numbers(second)
    grouped = gofcore.Sample(
        **roles, covariates={"site": site}, by=(site != "z") & (np.arange(90) < 60)
    )
    fits = gofcore.fit(grouped, "weibull")
    assert [list(fit.coefficients) for fit in fits.values()] == [
        ["site[y]", "site[z]"],
        ["site[y]"],
    ]
