"""Every estimand on every kind of curve, against its definition by the survival function."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from gofcore import InputError, Model, Sample, fit
from gofcore.answers.asking import ask
from gofcore.answers.estimands import ESTIMANDS, Survival
from gofcore.answers.model_free import direct_answer
from gofcore.answers.queries import queries_from
from gofcore.fitting.nonparametric.step_curve import nonparametric_curve

GRID, STEP = np.linspace(0, 2, 40_001, retstep=True)
# For each quantity, an `at` and its value from a survival function.
DEFINITIONS = {
    "survival": (0.8, lambda sf, at: sf(at)),
    "hazard": (0.8, lambda sf, at: np.log(sf(at - 1e-5) / sf(at + 1e-5)) / 2e-5),
    "cumulative_hazard": (0.8, lambda sf, at: -np.log(sf(at))),
    "quantile": (0.43, lambda sf, at: GRID[np.argmax(sf(GRID) <= 1 - at)]),
    "mean": (1.0, lambda sf, at: STEP * sf(GRID[at > GRID] + STEP / 2).sum()),
}
OF_ONE_CURVE = [name for name, estimand in ESTIMANDS.items() if not estimand.needs_all_causes]
RNG = np.random.default_rng(0)
X, LIFE, END = RNG.normal(size=80), RNG.weibull(1.5, 80), RNG.exponential(4, 80)
ROWS = {"time": np.minimum(LIFE, END), "event": LIFE <= END}
FITS = {
    "parametric": ("weibull", {}),
    "parametric, clusters": ("lognormal", {"cluster": np.arange(80) // 2}),
    "cox": ("cox", {}),
    "cox, weights and entry": ("cox", {"weight": 1 + RNG.random(80), "entry": ROWS["time"] / 9}),
}


@cache
def curve_of(kind):
    """A survival function, and its fit if it has one."""
    if kind == "product-limit":
        censored = stats.CensoredData.right_censored(ROWS["time"], ~ROWS["event"])
        return stats.ecdf(censored).sf.evaluate, None
    family, more = FITS[kind]
    found = fit(Sample(**ROWS, **more, covariates={"x": X}), family)
    return lambda times: found.survival(times, {"x": 0.3}), found


def query(quantity, at, **others):
    return queries_from([{"quantity": quantity, "at": at, **others}])[0]


def conditioned(whole, given):
    low, high = given or (0.0, None)
    outliving = whole(high) if high else 0.0
    return lambda times: (whole(np.clip(times, low, high)) - outliving) / (whole(low) - outliving)


@pytest.mark.slow
@pytest.mark.parametrize("given", [None, (0.2, 1.4)])
@pytest.mark.parametrize("quantity", OF_ONE_CURVE)
@pytest.mark.parametrize("kind", FITS)
def test_an_average_and_a_contrast_meet_their_definitions(kind, quantity, given):
    """The first side is the sample as observed, and the second has x set."""
    (at, definition), (second, found) = DEFINITIONS[quantity], curve_of(kind)
    asked = replace(query(quantity, at, given=given), average=True)
    if ESTIMANDS[quantity].is_rate and not found.has_distribution:
        assert np.isnan(ask(found, asked).estimate)
        return

    def first(times):
        return np.average(found.survival(times, {"x": X}), 0, FITS[kind][1].get("weight"))

    mean, other = (definition(conditioned(each, given), at) for each in (first, second))
    expected = {None: mean, "difference": mean - other, "ratio": mean / other}
    for scale, value in expected.items():
        answer = ask(found, replace(asked, versus={"x": 0.3}, scale=scale) if scale else asked)
        assert answer.estimate == pytest.approx(value, abs=4 * STEP)
        assert answer.low < answer.estimate < answer.high and not answer.extrapolated


@pytest.mark.parametrize("given", [None, (0.2, None), (0.2, 1.4)])
@pytest.mark.parametrize("quantity", OF_ONE_CURVE)
@pytest.mark.parametrize("kind", [*FITS, "product-limit"])
def test_an_answer_meets_its_definition(kind, quantity, given):
    (at, definition), (whole, found) = DEFINITIONS[quantity], curve_of(kind)
    survival, high = conditioned(whole, given), given and given[1]
    is_smooth = kind.startswith("parametric")
    if found:
        answer = ask(found, query(quantity, at, given=given, covariates={"x": 0.3}))
        if ESTIMANDS[quantity].is_rate and not is_smooth:
            assert np.isnan(answer.estimate) and answer.notes
            return
    else:
        direct = direct_answer(Sample(**ROWS), query(quantity, at, given=given))
        if ESTIMANDS[quantity].is_rate or high:  # a censored row may lie on either side of `high`
            assert direct is None
            return
        answer = direct.answer
    assert answer.estimate == pytest.approx(definition(survival, at), abs=2 * STEP)
    assert answer.low < answer.estimate < answer.high and not answer.extrapolated


def test_a_step_curves_error_has_its_closed_form():
    """With no censoring, Greenwood's is the binomial's. Breslow's sums 1 / (number at risk)²."""
    sample, tenth = Sample(time=np.arange(1.0, 41)), np.eye(40)[9]
    direct = nonparametric_curve(sample, (-np.inf, np.inf), False)
    with np.errstate(all="ignore"):
        assert direct.error(tenth) == pytest.approx(np.sqrt(0.25 * 0.75 / 40))
    by_arm = Sample(time=np.tile(sample.low, 2), covariates={"arm": ["a"] * 40 + ["b"] * 40})
    curves = fit(by_arm, Model("cox", formula="strata(arm)")).curves()
    (cox,), at_risk = curves.of_subjects(np.zeros((1, 1))), np.arange(31.0, 41)
    expected = np.exp(-(1 / at_risk).sum()) * np.sqrt((at_risk**-2).sum())
    assert cox.error(tenth) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["parametric", "cox"])
def test_a_registered_estimand_needs_no_other_change(kind, monkeypatch):
    found = curve_of(kind)[1]
    with pytest.raises(InputError, match="Choose one of"):
        found.predict("reliability", 0.8, {"x": 0})
    monkeypatch.setitem(ESTIMANDS, "reliability", Survival)
    new, old = (found.predict(name, [0.8, 99], {"x": 0}) for name in ("reliability", "survival"))
    assert new.equals(old)
