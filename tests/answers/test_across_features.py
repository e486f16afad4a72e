"""Answers where features meet: causes, groups, split rows and a model's own covariates."""

import numpy as np
import pytest

from gofcore import GroupResults, Model, Sample, fit, gof_test
from gofcore.answers.asking import ask, ask_causes
from gofcore.answers.model_free import direct_answer
from gofcore.answers.queries import queries_from
from gofcore.core.errors import InputError
from gofcore.fitting.joint_tests import is_by_period

RNG, N = np.random.default_rng(0), 120
X = {"arm": np.arange(N) % 2, "x": RNG.normal(size=N)}
TIME, CAUSE = RNG.exponential(size=N), RNG.choice(["0", "p", "q", "r"], N)


def query(**entry):
    return queries_from([entry])[0]


def with_results(sample, model):
    return gof_test(sample, model, draws=19, advice=False)


@pytest.mark.parametrize("own", [["x", "arm"], ["x"], []])
def test_causes_with_other_covariates_are_refused(own):
    sample = Sample(time=TIME, cause=CAUSE, covariates=X)
    first = fit(sample, Model("exponential", covariates=own))["p"]
    others = list(fit(sample, "exponential").values())[1:]
    asked = query(quantity="incidence", at=1, covariates={"arm": 0, "x": 2})
    for answer in ask_causes([first, *others], asked):
        assert np.isnan(answer.estimate)
        assert "same `covariates`" in answer.notes[0]


def test_causes_of_other_rows_are_refused():
    whole, part = (
        with_results(Sample(time=TIME[:n], cause=CAUSE[:n]), "exponential") for n in (N, N - 20)
    )
    with pytest.raises(InputError, match="same rows"):
        GroupResults([whole[0], *part[1:]]).predict("incidence", 1)


@pytest.mark.parametrize("model", ["exponential", Model("cox", formula="strata(arm)")])
def test_a_cause_that_a_group_lacks_has_no_incidence_there(model):
    lacks = np.arange(N) < N // 2
    cause = np.where(lacks & (CAUSE == "p"), "0", CAUSE)
    sample = Sample(time=TIME, cause=cause, by=1 - lacks, covariates={"arm": X["arm"]})
    fits = list(fit(sample, model).values())[:3]
    asked = query(quantity="incidence", at=1, covariates={"arm": 1})
    found = ask_causes(fits, asked)
    if model == "exponential":
        own = lacks & (X["arm"] == 1)
        rates = np.array([(cause[own] == each).sum() for each in "pqr"]) / TIME[own].sum()
        expected = rates / rates.sum() * -np.expm1(-rates.sum())
    else:
        group = sample.by_groups()[0]
        expected = [direct_answer(group, asked, cause=at).answer.estimate for at in range(3)]
    assert [each.estimate for each in found] == pytest.approx(expected, abs=1e-6)
    assert list(np.isnan([each.high for each in found])) == [True, False, False]


def test_a_cause_with_events_but_no_fit_leaves_no_incidence():
    cause = np.where((X["arm"] == 1) & (CAUSE == "p"), "0", CAUSE)
    fits = list(fit(Sample(time=TIME, cause=cause, covariates=X), "cox").values())
    found = ask_causes(fits, query(quantity="incidence", at=1, average=True))
    assert np.isnan([each.estimate for each in found]).all()
    assert "'p' has no fit" in found[1].notes[0]


@pytest.mark.filterwarnings("ignore:.*outside all truncation windows")
@pytest.mark.parametrize("more", [{}, {"cluster": np.arange(4000) % 4}])
def test_whole_ages_that_meet_by_chance_split_no_subject(more):
    rng = np.random.default_rng(1)
    age, years = rng.integers(40, 80, 4000), rng.integers(1, 3, 4000)
    ill = (rng.random(4000) < (age - 35) / 50).astype(int)
    event = rng.random(4000) < 0.01 + 0.02 * ill
    sample = Sample(entry=age, time=age + years, event=event, covariates={"ill": ill}, **more)
    found = fit(sample, "exponential")
    average = found.predict("survival", 60, average=True).estimate[0]
    assert average == pytest.approx(found.survival(60, {"ill": ill}).mean())
    assert found.bic_with_size.size == 4000
    asked = query(quantity="survival", at=60, given=[39, None])
    assert direct_answer(sample, asked).subjects == 4000


@pytest.mark.filterwarnings("ignore:.*outside all truncation windows")
@pytest.mark.parametrize("pieces", [2, 15])
@pytest.mark.parametrize("recurs", [False, True])
def test_late_entries_with_split_follow_up_are_averaged_once_each(pieces, recurs):
    edges = np.linspace(5 + X["x"], 5 + X["x"] + TIME, pieces + 1, axis=1)
    subject, is_last = np.arange(N).repeat(pieces), np.tile(np.arange(pieces) == pieces - 1, N)
    sample = Sample(
        entry=edges[:, :-1].ravel(),
        time=edges[:, 1:].ravel(),
        event=np.where(is_last, False, True) if recurs else is_last & (CAUSE[subject] != "0"),
        covariates={"x": X["x"][subject] + is_last},
    )
    found = fit(sample, "exponential")
    average = found.predict("cumulative_hazard", 0.5, average=True).estimate[0]
    assert average == pytest.approx(-np.log(found.survival(0.5, X).mean()))


@pytest.mark.parametrize("average", [False, True])
def test_a_model_answers_without_the_covariates_that_it_does_not_list(average):
    sample = Sample(time=TIME, covariates=X)
    listed, written = (
        fit(sample, Model("exponential", **way))
        for way in ({"covariates": ["arm"]}, {"formula": "arm"})
    )
    whom = {"covariates": {"arm": 1, "x": 0}, "versus": {"arm": 0, "x": 1}, "average": average}
    found, expected = (ask(each, query(quantity="mean", **whom)) for each in (listed, written))
    assert found[:3] == pytest.approx(expected[:3])
    assert found.notes == expected.notes
    whom["versus"] = {"arm": 0, "x": [1, 2]}
    assert list(listed.predict("mean", **whom).estimate) == pytest.approx([expected.estimate] * 2)


def test_a_covariates_name_does_not_make_it_vary_with_time():
    plain, odd = (
        fit(Sample(time=TIME, covariates={name: X["arm"]}), "cox") for name in ("a", "varying(a)")
    )
    assert odd.log_rank.statistic == plain.log_rank.statistic
    assert fit(odd.sample, Model("cox", formula="`varying(a)`")).log_rank
    by_period = fit(Sample(time=TIME, covariates=X), Model("cox", formula="varying(arm, 1) + x"))
    assert list(map(is_by_period, by_period.coefficient_terms)) == [True, True, False]


def test_a_negative_binomial_regression_gives_its_means_with_intervals():
    counts = np.random.default_rng(2).negative_binomial(3, 3 / (13 + 4 * X["arm"]))
    found = fit(Sample(time=counts, covariates={"arm": X["arm"]}), "negbin")
    own = found.predict("mean", None, {"arm": 1}).iloc[0]
    assert own.estimate == pytest.approx(counts[X["arm"] == 1].mean())
    assert 0 < own.low < own.estimate < own.high < 20
    ratio = found.predict("mean", None, {"arm": 1}, versus={"arm": 0}, scale="ratio").iloc[0]
    expected = found.ratios()["arm"]
    assert [ratio.estimate, ratio.low, ratio.high] == pytest.approx(list(expected), rel=1e-4)
