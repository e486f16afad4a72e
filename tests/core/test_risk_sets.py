"""Ties, risk sets and split follow-up: against closed forms, SciPy and R's survival 3.5-3."""

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT
from scipy import stats

import gofcore
from gofcore import Model, Sample
from gofcore.core.subjects import as_independent_subjects
from gofcore.core.ties import merged_ties
from gofcore.diagnostics.independence.dependence import dependence_on_limits
from gofcore.fitting.nonparametric.aalen_johansen import aalen_johansen
from gofcore.fitting.nonparametric.cdfs import kaplan_meier

LUNG = pd.read_csv(ROOT / "data" / "lung.csv")


def test_a_run_of_all_but_equal_times_takes_its_commonest_value():
    times = np.array([0.1 + 0.2, 0.3, 0.3, 0.7, 0.7 + 1e-6, np.inf, np.nan])
    np.testing.assert_array_equal(merged_ties(times), [0.3, 0.3, 0.3, *times[3:]])


@pytest.mark.parametrize(
    "times",
    [
        10.0 ** np.arange(-30, 30),
        1e12 + np.arange(50),
        1 + 1e-12 * np.arange(50),
        np.r_[1:50, 1e15],
    ],
    ids=["many powers of ten", "far origin", "tiny spread", "a code for never"],
)
def test_distinct_times_stay_apart(times):
    np.testing.assert_array_equal(Sample(time=times, entry=0).low, times)


def test_an_entry_after_its_exit_by_rounding_alone_is_no_fault():
    sample = Sample(time=[0.3, 1, 2], entry=[0.1 + 0.2, 0, 0])
    assert sample.window_low[0] == sample.low[0]


def test_events_at_the_common_entry_leave_the_others_at_risk():
    time, event = np.array([0.0, 0, 1, 2, 3, 4]), np.array([1, 0, 1, 0, 1, 1]) > 0
    found = kaplan_meier(Sample(time=time, event=event, entry=0))
    # The row that is censored on entry is left out.
    expected = stats.ecdf(stats.CensoredData(time[event], right=[2.0])).cdf.evaluate(found.time)
    np.testing.assert_allclose(found.cdf, expected)
    assert not found.remark


def test_a_true_gap_in_the_risk_set_still_breaks_the_estimate():
    found = kaplan_meier(Sample(time=[1, 2, 4, 5, 6], event=[1, 0, 1, 1, 0], entry=[0, 0, 3, 3, 3]))
    assert "runs empty 1 time" in found.remark and found.given[0] == 3


def test_incidences_from_dates_are_those_from_days():
    rng = np.random.default_rng(0)
    days, cause = rng.integers(1, 6, 80), rng.choice(["a", "b", "censored"], 80)
    start = np.datetime64("2020-01-01") + rng.integers(0, 99, 80)
    dated = aalen_johansen(Sample(time=start + days, origin=start, cause=cause))
    plain = aalen_johansen(Sample(time=days, cause=cause))
    np.testing.assert_array_equal(dated.time, plain.time)
    np.testing.assert_allclose(dated.chances, plain.chances)
    assert dated.chances[0, 0] == pytest.approx(np.mean((days == 1) & (cause == "a")))


def subjects(event=(0, 0, 1, 0, 1), x=(1, 1, 1, 2, 2), **roles):
    times = {"entry": [0, 1, 2, 0, 3], "time": [1, 2, 5, 3, 4], "cluster": list("aaabb")}
    return Sample(**times | roles, event=event, covariates={"x": x})


def test_rows_that_continue_each_other_are_one_subject():
    whole = as_independent_subjects(subjects()).sample
    assert (whole.window_low.tolist(), whole.low.tolist()) == ([0, 0], [4, 5])
    assert whole.cluster is None and whole.event.all()


@pytest.mark.parametrize(
    ("changes", "rows", "has_clusters"),
    [
        ({"x": (1, 1, 3, 2, 2)}, 3, False),
        ({"x": (1, 1, 3, 2, 2), "weight": [2, 2, 2, 1, 1]}, 3, True),
        ({"event": (1, 0, 1, 0, 1)}, 3, True),
        ({"cluster": list("aaaaa")}, 2, True),
        ({"entry": [0, 1.5, 2, 0, 3]}, 3, False),
    ],
    ids=["switch", "weighted switch", "repeated events", "two at once", "pause"],
)
def test_clusters_stay_where_the_model_does_not_say_how_rows_vary(changes, rows, has_clusters):
    whole = as_independent_subjects(subjects(**changes)).sample
    assert (len(whole.low), whole.cluster is not None) == (rows, has_clusters)


def test_negative_times_under_a_cox_model_are_named():
    time = LUNG.time.mask(LUNG.index == 6, -99)
    fit = gofcore.fit(Sample(time=time, covariates={"age": LUNG.age}), "cox")
    assert "1 time(s) are negative, such as -99 in row 7" in fit.warnings[0]
    on_the_calendar = Sample(time=LUNG.time - 500, entry=-500, covariates={"age": LUNG.age})
    assert not gofcore.fit(on_the_calendar, "cox").warnings


@pytest.mark.parametrize(
    ("ties", "unit", "warns"), [("efron", 1, True), ("efron", 0.02, False), ("breslow", 0.1, True)]
)
def test_the_warning_of_coarse_times_comes_where_the_coefficient_is_biased(ties, unit, warns):
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    time = rng.exponential(np.exp(-x))
    coarse, exact = (
        gofcore.fit(Sample(time=each, covariates={"x": x}), Model("cox", options={"ties": ties}))
        for each in (np.ceil(time / unit), time)
    )
    bias = (exact.coefficients["x"] - coarse.coefficients["x"]) / exact.coefficient_errors["x"]
    assert any("times are coarse" in text for text in coarse.warnings) == warns == (bias > 1)


def test_entry_within_small_strata_has_the_stratified_score_test():
    rng = np.random.default_rng(0)
    entry, pair = rng.random(80), np.arange(80) // 4
    time = entry + rng.exponential(size=80)
    sample = Sample(time=time, entry=entry, covariates={"pair": pair})
    found = dependence_on_limits(gofcore.fit(sample, Model("cox", formula="strata(pair)")))
    ranks = stats.rankdata(entry)
    at_risk = [
        ranks[(pair == p) & (entry < t) & (t <= time)] for t, p in zip(time, pair, strict=True)
    ]
    score = ranks.sum() - sum(each.mean() for each in at_risk)
    assert found.statistic == pytest.approx(score**2 / sum(each.var() for each in at_risk))


@pytest.mark.parametrize("outliers", [[1e-3], [1e-9], [1e-3, 2e-3], [1e-4, 1e5, 1e-3]])
def test_outliers_hide_no_curved_effect_under_weights(outliers):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    time = np.exp(2 + 0.4 * x + 0.6 * x**2 + 0.7 * rng.normal(size=300))
    time[: len(outliers)] = outliers
    sample = Sample(time=time, weight=rng.uniform(1, 3, 300), covariates={"x": x})
    assert gofcore.gof_test(sample, "lognormal", draws=199).rejected()


def test_a_row_never_at_risk_may_lie_anywhere():
    rows = LUNG.assign(event=LUNG.status == 2)
    wild = pd.concat([rows, rows[:1].assign(time=1, event=False, age=1e12)])
    found, expected = (
        gofcore.fit(gofcore.read_sample(each, covariates="age"), "cox") for each in (wild, rows)
    )
    assert found.coefficients == pytest.approx(expected.coefficients)
    assert found.survival(300, {"age": 60}) == pytest.approx(expected.survival(300, {"age": 60}))
