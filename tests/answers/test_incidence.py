"""Cumulative incidences, against closed forms, quadrature and refits."""

from functools import cache

import numpy as np
import pytest
from datasets import ROOT
from scipy import integrate, stats

from gofcore import GroupResults, InputError, Model, Sample, fit, gof_test, load_results
from gofcore.answers.asking import ask_causes
from gofcore.answers.queries import Query
from gofcore.answers.question import Question

Z, N = 1.959963984540054, 120
RNG = np.random.default_rng(5)
X = {"arm": np.arange(N) % 2, "x": RNG.normal(size=N), "site": RNG.choice(["p", "q"], N)}
TIMES = [RNG.uniform(1, 4, N), RNG.weibull(0.7, N) * 2, RNG.weibull(2, N) * np.exp(0.3 * X["x"])]
TIME, CAUSE = np.min(TIMES, axis=0), np.array(["0", "a", "b"])[np.argmin(TIMES, axis=0)]
ROWS = {"time": TIME, "cause": CAUSE, "covariates": X}
CLUSTER, WEIGHT = np.arange(N) // 15, 1 + RNG.random(N)
ONE = {"arm": 1, "x": 0.4, "site": "p"}
MODELS = {
    "weibull": Model("weibull", formula="arm + x"),
    "cox": Model("cox", formula="arm + varying(x, c(0.6)) + strata(site)"),
}


def quickly_tested(sample, model):
    return gof_test(sample, model, draws=19, calibration="multiplier")


@cache
def causes(family="weibull", formula="arm + x"):
    return quickly_tested(Sample(**ROWS), Model(family, formula=formula))


def test_constant_hazards_have_a_closed_form():
    events = np.array([np.sum(cause == CAUSE) for cause in "ab"])

    def incidence(log_rates):
        rates = np.exp(log_rates)
        return rates[0] / rates.sum() * -np.expm1(-rates.sum() * 0.8)

    fitted = np.log(events / TIME.sum())
    slopes = (
        np.array([incidence(fitted + h) - incidence(fitted - h) for h in np.eye(2) / 1e5]) * 5e4
    )
    value, error = incidence(fitted), np.sqrt((slopes**2 / events).sum())
    hazard = -np.log1p(-value)
    limits = -np.expm1(-hazard * np.exp(np.array([-Z, Z]) * error / (1 - value) / hazard))
    results = quickly_tested(Sample(time=TIME, cause=CAUSE), "exponential")
    for at, given in ((0.8, None), (1.3, (0.5, None))):  # which has no memory
        row = results.predict("incidence", at, given=given).iloc[0]
        assert [row.estimate, row.low, row.high] == pytest.approx([value, *limits], rel=1e-6)
    ever = results.predict("incidence", [0, np.inf]).estimate
    assert list(ever) == pytest.approx([0, events[0] / events.sum(), 0, events[1] / events.sum()])


@pytest.mark.parametrize("family", ["weibull", "lognormal", "piecewise"])
def test_a_smooth_incidence_is_its_integral_and_sums_to_one(family):
    first, second = (result.fit for result in causes(family))
    times = np.linspace(0, 1.5**0.25, 200_001) ** 4
    free = first.survival(times, ONE) * second.survival(times, ONE)
    expected = integrate.trapezoid(free, first.cumulative_hazard(times, ONE))
    found = causes(family).predict("incidence", 1.5, ONE).estimate
    assert found[0] == pytest.approx(expected, abs=1e-5)
    assert found.sum() + free[-1] == pytest.approx(1, abs=1e-9)


def aalen_johansen(time, cause, at):
    free, total = 1.0, 0.0
    for each in np.unique(time[time <= at]):
        now = cause[time == each]
        total += free * np.sum(now == "a") / np.sum(time >= each)
        free *= 1 - np.sum(now != "0") / np.sum(time >= each)
    return total


def test_with_no_terms_a_cox_incidence_is_aalen_and_johansens():
    tied, own = np.ceil(TIME * 4), X["arm"] == 1
    results = quickly_tested(Sample(**ROWS | {"time": tied}), Model("cox", formula="strata(arm)"))
    times = [2, tied[own].max()]
    expected = [aalen_johansen(tied[own], CAUSE[own], at) for at in times]
    assert list(results.predict("incidence", times, {"arm": 1}).estimate[:2]) == pytest.approx(
        expected
    )


def test_the_incidence_of_counts_sums_their_hazards():
    rows = ROWS | {"time": np.floor(TIME * 5)}
    fits = list(fit(Sample(**rows), Model("poisson", formula="x")).values())
    own, other = (each.hazard(np.arange(5), ONE) for each in fits)
    free = np.append(1, np.cumprod(1 - own - other)[:-1])
    for start in (-np.inf, 2):
        query = Query(Question("incidence", 4.0, (start, np.inf)), {"x": 0.4})
        first = int(max(start, 0))
        expected = (free * own)[first:].sum() / free[first]
        assert ask_causes(fits, query)[0].estimate == pytest.approx(expected)


@cache
def refitted(kind, cluster=None, change=0.0):
    weight = WEIGHT * np.where(cluster == CLUSTER, 1 + change, 1.0)
    return list(fit(Sample(**ROWS, weight=weight, cluster=CLUSTER), MODELS[kind]).values())


def averaged_by_definition(fits, arm, start, stop):
    times = np.unique([0, start, stop, *TIME[stop > TIME]])
    if fits[0].has_distribution:
        times = np.union1d(np.linspace(0, stop**0.5, 1500) ** 2, start)
    rises = np.diff([each.cumulative_hazard(times, X | {"arm": arm}) for each in fits])
    if fits[0].has_distribution:
        rises = rises / rises.sum(axis=0) * -np.expm1(-rises.sum(axis=0))
    free = np.insert(np.cumprod(1 - rises.sum(axis=0), axis=1), 0, 1, axis=1)
    later = (WEIGHT @ (free[:, :-1] * rises[0]))[times[1:] > start].sum()
    return later / (WEIGHT @ free[:, times == start][:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_each_clusters_influences_on_the_causes_add_up(kind):
    def value(fits):
        return np.subtract(*(averaged_by_definition(fits, arm, 0.2, 0.9) for arm in (1, 0)))

    slopes = [
        (value(refitted(kind, each, 0.01)) - value(refitted(kind, each, -0.01))) / 0.02
        for each in range(CLUSTER.max() + 1)
    ]
    question = Question("incidence", 0.9, (0.2, np.inf))
    query = Query(question, {"arm": 1}, versus={"arm": 0}, average=True)
    found = ask_causes(refitted(kind), query)[0]
    assert found.estimate == pytest.approx(value(refitted(kind)), abs=1e-6)
    in_eight_clusters = stats.t.ppf(0.975, 7) * np.sqrt(8 / 7) * np.linalg.norm(slopes)
    assert found.high - found.estimate == pytest.approx(in_eight_clusters, rel=1e-3)


@pytest.mark.parametrize("kind", MODELS)
def test_a_weighted_row_is_a_cluster_of_its_own(kind):
    query = Query(Question("incidence", 0.9), ONE, versus={"arm": 0})
    first, second = (
        ask_causes(list(fit(Sample(**ROWS, weight=WEIGHT, **more), MODELS[kind]).values()), query)
        for more in ({}, {"cluster": np.arange(N)})
    )
    widening = stats.t.ppf(0.975, N - 1) * np.sqrt(N / (N - 1)) / Z
    assert (first[0].high - first[0].low) * widening == pytest.approx(
        second[0].high - second[0].low
    )


def test_groups_are_stacked_and_an_absent_cause_has_a_note():
    by = np.where(CAUSE == "b", "north, far", np.where(X["arm"], "north, far", "south"))
    results = quickly_tested(Sample(time=TIME, cause=CAUSE, by=by), "weibull")
    table = results.predict("incidence", 1)
    assert list(table.columns[:3]) == ["group", "cause", "at"]
    assert list(table.group) == ["north, far"] * 2 + ["south"] * 2
    assert list(table.estimate > 0) == [True, True, True, False]
    assert "No event here is of 'b'" in table.note[2]
    survival = results.predict("survival", 1)
    assert survival.estimate[2] == pytest.approx(results[2].fit.survival(1))
    assert "`incidence`" in survival.note[0]


def test_stored_results_give_the_incidence_of_a_new_fit():
    stored = [
        each for each in load_results(ROOT / "tests/fixtures/format_3") if each.family == "cox"
    ]
    table = GroupResults(stored).predict("incidence", 0.5, average=True)
    query = Query(Question("incidence", 0.5), {}, average=True)
    again = ask_causes([fit(each.sample, each.fit.model) for each in stored], query)
    assert list(table.cause) == ["death", "relapse"]
    assert list(table.high) == pytest.approx([answer.high for answer in again])


def test_a_cox_incidence_ends_with_the_follow_up():
    table = causes("cox").predict("incidence", 99, ONE)
    assert table.estimate.isna().all() and table.extrapolated.all()
    assert causes().predict("incidence", 99, ONE).extrapolated.all()


def test_an_incidence_that_lacks_a_cause_is_refused():
    with pytest.raises(InputError, match="gof_test"):
        causes()[0].fit.predict("incidence", 1, ONE)
    by_arm = quickly_tested(Sample(time=TIME, by=X["arm"]), "weibull")
    for results in (by_arm, GroupResults(causes()[:1])):
        with pytest.raises(InputError, match="all competing causes"):
            results.predict("incidence", 1, ONE)
    three = Sample(time=TIME, cause=np.where(X["arm"], CAUSE, "c"))
    with pytest.raises(InputError, match="'c' was left out"):
        GroupResults(quickly_tested(three, "weibull")[:2]).predict("incidence", 1)
    with pytest.raises(InputError, match="one model"):
        GroupResults([*causes(), *causes("cox")]).predict("incidence", 1, ONE)
    with pytest.raises(InputError, match="only the start"):
        causes().predict("incidence", 1, ONE, given=(0, 2))
