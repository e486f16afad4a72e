"""Nonparametric contrasts and incidences, against closed forms and a brute-force jackknife."""

import numpy as np
import pytest

from gofcore import Sample
from gofcore.answers.model_free import direct_answer
from gofcore.answers.queries import queries_from

Z = 1.959964
RNG = np.random.default_rng(3)
ARM, CLUSTER = np.tile(["a", "b"], 45), np.arange(90) // 3
TIME = np.ceil(20 * RNG.exponential(size=90) * RNG.lognormal(size=30)[CLUSTER]) + 1
ENTRY = np.floor(TIME * RNG.random(90) * (RNG.random(90) < 0.4))
CAUSE, WEIGHT = RNG.integers(0, 3, 90), RNG.uniform(0.5, 2, 90)
ROWS = {"time": TIME, "entry": ENTRY, "weight": WEIGHT, "cluster": CLUSTER, "rounding": "none"}
ROWS["covariates"] = {"arm": ARM}
CONTRAST = {"covariates": {"arm": "a"}, "versus": {"arm": "b"}}


def query(quantity, at=None, **others):
    return queries_from([{"quantity": quantity, "at": at, **others}])[0]


def by_loop(weight, at, after=0):
    """The restricted mean and the first cause's incidence, one whole time after another."""
    free, mean, incidence = 1.0, after, 0.0
    for time in range(after + 1, at + 1):
        mean += free
        at_risk, leaving = weight @ ((time > ENTRY) & (time <= TIME)), weight * (time == TIME)
        incidence += free * (leaving @ (CAUSE == 1)) / at_risk
        free *= 1 - leaving @ (CAUSE > 0) / at_risk
    return np.array([mean, incidence])


def jackknife(function):
    """The value, and its derivatives by the weight of each cluster."""
    nudged = [function(WEIGHT * (1 + 1e-7 * (at == CLUSTER))) for at in range(30)]
    return function(WEIGHT), (np.array(nudged) - function(WEIGHT)) / 1e-7


@pytest.mark.parametrize("after", [0, 5])
def test_an_incidence_and_its_error_are_the_jackknifes(after):
    value, slopes = jackknife(lambda weight: by_loop(weight, 20, after)[1])
    asked = query("incidence", 20, given=[after, None])
    answer = direct_answer(Sample(**ROWS, cause=CAUSE), asked).answer
    hazard = -np.log(1 - value)
    factors = np.exp(Z * np.linalg.norm(slopes) / (1 - value) / hazard * np.array([0, -1, 1]))
    assert answer[:3] == pytest.approx(1 - np.exp(-hazard * factors), rel=1e-5)
    assert not answer.notes


@pytest.mark.parametrize("rounding", ["nearest", "down", "difference"])
def test_an_incidence_takes_rounded_times_as_ties(rounding):
    rows = {"time": TIME, "cause": CAUSE, "covariates": {"arm": ARM}}
    asked = query("incidence", 20, **CONTRAST, given=[5, None])
    rounded = direct_answer(Sample(**rows, resolution=1, rounding=rounding), asked)
    plain = direct_answer(Sample(**rows, rounding="none"), asked)
    assert rounded.answer[:3] == pytest.approx(plain.answer[:3]) and rounded.within is None


@pytest.mark.parametrize("first", [{"arm": "a"}, {}])
def test_a_difference_of_means_allows_for_shared_clusters_and_subjects(first):
    own = ARM == "a" if first else 1
    value, slopes = jackknife(lambda w: by_loop(w * own, 20)[0] - by_loop(w * (ARM == "b"), 20)[0])
    asked = query("mean", 20, covariates=first, versus={"arm": "b"}, average=True)
    answer = direct_answer(Sample(**ROWS, event=CAUSE > 0), asked).answer
    expected = value + Z * np.linalg.norm(slopes) * np.array([0, -1, 1])
    assert answer[:3] == pytest.approx(expected, rel=1e-5)


def test_a_ratio_of_incidences_joins_the_arms_limits_by_their_correlation():
    sample = Sample(**ROWS, cause=CAUSE)
    a, b = (
        np.log(direct_answer(sample, query("incidence", 20, covariates={"arm": arm})).answer[:3])
        for arm in "ab"
    )
    one, other = (jackknife(lambda w, x=x: by_loop(w * (x == ARM), 20)[1])[1] for x in "ab")
    r = one @ other / np.linalg.norm(one) / np.linalg.norm(other)
    margins = np.abs([a[1:] - a[0], b[:0:-1] - b[0]])
    joint = np.sqrt((margins**2).sum(axis=0) - 2 * r * margins.prod(axis=0))
    answer = direct_answer(sample, query("incidence", 20, **CONTRAST, scale="ratio")).answer
    assert answer[:3] == pytest.approx(np.exp(a[0] - b[0] + [0, -joint[0], joint[1]]), rel=1e-5)


@pytest.mark.parametrize(
    "question", [("survival", 15), ("cumulative_hazard", 15), ("quantile", 0.3), ("mean", 20)]
)
def test_swapping_the_sides_turns_a_contrast_over(question):
    sample = Sample(**ROWS, event=CAUSE > 0)
    swapped = {"covariates": {"arm": "b"}, "versus": {"ARM": "a"}}
    for scale, turned in (("difference", np.negative), ("ratio", np.reciprocal)):
        (value, low, high), other = (
            direct_answer(sample, query(*question, **sides, scale=scale)).answer[:3]
            for sides in (CONTRAST, swapped)
        )
        assert low < value < high and other == pytest.approx(turned([value, high, low]))


def test_late_entry_into_one_arm_conditions_both():
    time = np.tile(np.arange(1.0, 41), 2)
    arm, entry = np.repeat(["a", "b"], 40), np.repeat([0, 10.5], 40)
    seen = time > entry
    sample = Sample(time=time[seen], entry=entry[seen], covariates={"arm": arm[seen]})
    found = direct_answer(sample, query("survival", 25, **CONTRAST))
    assert found.answer.estimate == pytest.approx(0) and found.within == (10.5, np.inf)
    assert (found.subjects, found.versus_subjects) == (30, 30)
    assert direct_answer(sample, query("survival", 5, **CONTRAST)) is None


def test_a_contrast_between_readouts_is_a_range():
    ends = {"lower": [0, 6, 12] * 2, "upper": [6, 12, np.inf] * 2}
    sample = Sample(**ends, count=[10, 20, 70, 30, 30, 40], covariates={"arm": list("aaabbb")})
    found = direct_answer(sample, query("survival", 9, **CONTRAST))
    assert found.span == pytest.approx((0.7 - 0.7, 0.9 - 0.4), abs=1e-5)
    assert found.answer.low < 0 and found.answer.high > 0.5
    hazard = direct_answer(sample, query("cumulative_hazard", 9, covariates={"arm": "a"}))
    assert hazard.span == pytest.approx(-np.log([0.9, 0.7]), abs=1e-5)


def test_what_the_data_cannot_tell_has_no_answer():
    plain, causes = Sample(**ROWS, event=CAUSE > 0), Sample(**ROWS, cause=CAUSE * (TIME < 60))
    alike = {"covariates": {"arm": "a"}, "versus": {"arm": "a"}}
    assert direct_answer(plain, query("mean", 20, **alike)) is None
    assert direct_answer(plain, query("hazard", 20, **CONTRAST)) is None
    assert direct_answer(causes, query("incidence", 1e6)) is None
    assert direct_answer(causes, query("incidence", 0.5, **CONTRAST, scale="ratio")) is None
    early = direct_answer(causes, query("incidence", 0.5, **CONTRAST)).answer
    assert early.estimate == 0 and np.isnan(early.low)
