"""Competing causes: each hazard is tested with the others censoring."""

import numpy as np
import pytest
import xarray
from scipy import integrate

import gofcore
from gofcore import Sample
from gofcore.answers.implied_incidence import implied_incidences
from gofcore.core.observations import Observations
from gofcore.fitting.nonparametric.aalen_johansen import aalen_johansen
from gofcore.fitting.predictions.tabulated import cause_specific_curves
from gofcore.pipeline.codec import Node

GRID = np.linspace(0, 2, 201)


def hazards(time, x):
    """Cumulative, as causes × rows × times."""
    return np.array([np.outer(np.exp(0.7 * x), time**1.5), np.outer(np.exp(-0.4 * x), 0.8 * time)])


def incidences(x):
    own = hazards(GRID, x)
    return integrate.cumulative_trapezoid(np.exp(-own.sum(axis=0)) + 0 * own, own, initial=0)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    x, lots = rng.normal(size=800), rng.exponential(size=(2, 800))
    times = [
        rng.uniform(0.2, 2, 800),
        (lots[0] / np.exp(0.7 * x)) ** (2 / 3),
        lots[1] * np.exp(0.4 * x) / 0.8,
    ]
    cause = np.array(["alive", "relapse", "death"])[np.argmin(times, axis=0)]
    return {"time": np.min(times, axis=0), "cause": cause, "covariates": {"x": x}}


@pytest.mark.parametrize("reading", [{}, {"entry": 0.0}, {"by": np.resize(["a", "b"], 800)}])
def test_each_cause_is_tested_with_the_others_censoring(rows, reading):
    sample = Node().add(Sample(**rows, no_event="alive", **reading)).record(Observations)
    results = gofcore.gof_test(sample, "exponential")
    for cause in ("death", "relapse"):
        own = Sample(
            time=rows["time"],
            event=rows["cause"] == cause,
            covariates=rows["covariates"],
            **reading,
        )
        alone = gofcore.gof_test(own, "exponential")
        found, alone = (
            (results[f"b, {cause}"], alone["b"]) if "by" in reading else (results[cause], alone)
        )
        assert found.fit.loglik == pytest.approx(alone.fit.loglik, abs=1e-8)
        assert found.p_any == pytest.approx(alone.p_any, 1e-3) and found.n == alone.n
    least = min(results, key=lambda result: result.p_any)
    assert least.p_holm == pytest.approx(len(results) * least.p_any) and "relapse" in least.group
    assert "cause" in repr(least).split("\n")[0] and "death: " in sample.describe()


def test_a_rounded_event_of_another_cause_censors_as_a_censored_row_does(rows):
    time = rows["time"].round(1) + 0.1
    both = Sample(time=time, cause=rows["cause"], no_event="alive", resolution=0.1)
    one = Sample(time=time, event=rows["cause"] == "death", resolution=0.1)
    assert gofcore.fit(both, "weibull")["death"].loglik == pytest.approx(
        gofcore.fit(one, "weibull").loglik
    )


def test_a_code_of_0_is_censored_and_says_so():
    sample = Sample(time=[1, 2, 3, 4], cause=[0, 1, 2.0, 1])
    assert sample.group_labels == ("1", "2") and "is '0' are censored" in sample.notes[0]
    assert Sample(time=[1, 2, 3, 4], cause=[9, 1, 2, 8], no_event=[8, "9"]).n_events == 2


@pytest.mark.parametrize(
    ("roles", "words"),
    [
        ({"cause": ["a", "b", "c"]}, "set `no_event`"),
        ({"cause": ["a", "b", "c"], "no_event": "d"}, "does not hold the no_event 'd'"),
        ({"cause": ["censored", "b", "c"], "no_event": 0}, "does not hold the no_event '0'"),
        ({"cause": [0, 0, 0]}, "has 0 causes"),
        ({"cause": [0, 1, None]}, "row 3"),
        ({"cause": [0, 1, 2], "event": [0, 1, 1]}, "does not go with `event`"),
        ({"cause": [0, 1, 2], "trunc_upper": 9}, "no upper limit"),
        ({"no_event": 0}, "no column has the role `cause`"),
    ],
)
def test_unclear_causes_are_refused(roles, words):
    with pytest.raises(gofcore.InputError, match=words):
        Sample(time=[1, 2, 3], **roles)


def test_incidences_give_back_the_hazards_that_made_them():
    x = np.array([-1.0, 0.0, 0.5])
    curves = cause_specific_curves(incidences(x))
    assert curves[..., :100] == pytest.approx(np.exp(-hazards(GRID, x))[..., :100], abs=3e-4)


def test_true_incidences_pass_and_swapped_ones_fail(rows):
    sample, (relapse, death) = Sample(**rows, no_event="alive"), incidences(rows["covariates"]["x"])
    true = gofcore.check_predictions(sample, {"relapse": relapse, "death": death}, GRID)
    for result in true:
        assert result.observed_to_expected.low < 1 < result.observed_to_expected.high
    swapped = gofcore.check_predictions(sample, {"relapse": death, "death": relapse}, GRID)
    assert [r.rejected() for r in (*true, *swapped)] == [False, False, True, True]
    for wrong, words in [
        (1 - death, "a single curve must be exp"),
        ({"death": death}, "each of the causes"),
        ({"relapse": 1 - relapse, "death": death}, "of 'relapse': the curve falls"),
        ({"relapse": relapse, "death": np.sqrt(death)}, "add up to more than 1"),
    ]:
        with pytest.raises(gofcore.InputError, match=words):
            gofcore.check_predictions(sample, wrong, GRID)


def test_one_curve_for_one_of_several_causes_is_told_what_it_must_be(rows):
    sample = Sample(time=rows["time"], event=rows["cause"], event_value="death")
    result = gofcore.check_predictions(sample, 1 - incidences(rows["covariates"]["x"])[1], GRID)
    assert any("a single curve must be exp" in warning for warning in result.warnings)


def test_the_aalen_johansen_estimate_is_the_sum_over_risk_sets(rows):
    rng = np.random.default_rng(1)
    time, weight = np.ceil(rows["time"] * 20), rng.uniform(1, 3, 800)
    entry = np.floor(time * rng.random(800) * (rng.random(800) < 0.5))
    sample = Sample(time=time, cause=rows["cause"], no_event="alive", entry=entry, weight=weight)
    found, free, total = aalen_johansen(sample), 1.0, np.zeros(2)
    for at, chances in zip(found.time, found.chances.T, strict=True):
        at_risk = weight[(entry < at) & (time >= at)].sum()
        step = [weight[(time == at) & (rows["cause"] == c)].sum() for c in sample.cause_labels]
        total, free = total + free * np.array(step) / at_risk, free * (1 - sum(step) / at_risk)
        np.testing.assert_allclose(chances, total, atol=1e-12)
    assert found.time[-1] == time.max()


def test_constant_hazards_imply_incidences_in_closed_form(rows):
    sample = Sample(time=rows["time"], cause=rows["cause"], no_event="alive")
    fits, grid = list(gofcore.fit(sample, "exponential").values()), GRID[:150]
    rates = np.array([[fit.params["rate"]] for fit in fits])
    expected = rates / rates.sum() * -np.expm1(-rates.sum() * grid)
    np.testing.assert_allclose(implied_incidences(fits, grid), expected, atol=1e-10)


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_true_regressions_imply_the_mean_of_the_true_incidences(rows, family):
    fits = list(gofcore.fit(Sample(**rows, no_event="alive"), family).values())
    truth = incidences(rows["covariates"]["x"]).mean(axis=1)[::-1, :120]
    # Three standard errors of a share among 800.
    np.testing.assert_allclose(implied_incidences(fits, GRID[:120]), truth, atol=0.055)


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_an_answer_for_one_cause_is_not_passed_off_as_a_probability(rows, family):
    fit = gofcore.fit(Sample(**rows, no_event="alive"), family)["death"]
    assert fit.predict("survival", [0.5, 1], {"x": [0, 1]})["note"].str.contains("no probab").all()
    if family != "cox":
        assert not fit.predict("hazard", 0.5, {"x": 0})["note"].any()


def test_a_netcdf_file_with_all_causes_is_the_mapping(rows, tmp_path):
    sample, curves = Sample(**rows, no_event="alive"), incidences(rows["covariates"]["x"])
    labelled = {"cause": ["relapse", "death"], "time": GRID}
    table = xarray.DataArray(curves, labelled, ("cause", "row", "time"), "incidence")
    table.transpose("time", "cause", "row").to_netcdf(tmp_path / "all.nc")
    by_mapping = gofcore.check_predictions(
        sample, dict(zip(labelled["cause"], curves, strict=True)), GRID
    )
    by_file = gofcore.check_predictions(sample, tmp_path / "all.nc")
    assert [each.p_any for each in by_file] == pytest.approx([each.p_any for each in by_mapping])
    table[0].to_netcdf(tmp_path / "one.nc")
    with pytest.raises(gofcore.InputError, match="dimensions cause, row and time"):
        gofcore.check_predictions(sample, tmp_path / "one.nc")
