"""Cox models: against R's survival 3.5-3, and against a version that visits every risk set."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT, SHARED, needs_shared, sample, shared_sample, table

import gofcore
from gofcore import InputError, Model, Sample
from gofcore.diagnostics.time_varying import coefficient_path
from gofcore.fitted import Fit
from gofcore.fitting.cox.follow_up import TieSteps
from gofcore.gram.check_statistics import RowFeatures
from gofcore.models.contract.loadings import Loadings
from gofcore.pipeline.codec import Node

LUNG = pd.read_csv(ROOT / "data" / "lung.csv")
WOMAN = {"age": 70, "sex": 2}


def cox(formula=None, **options):
    return Model("cox", formula=formula, options=options)


def lung(covariates=None, **roles):
    roles = {"time": LUNG.time, "event": LUNG.status == 2} | roles
    return Sample(covariates={"age": LUNG.age, "sex": LUNG.sex} | (covariates or {}), **roles)


def tied_roles(n=70, seed=0):
    rng = np.random.default_rng(seed)
    x, entry = rng.normal(size=n).round(1), rng.integers(3, size=n)
    covariates = {"x": x, "arm": rng.choice(list("abc"), n), "site": rng.integers(2, size=n)}
    time = entry + np.ceil(4 * rng.exponential(np.exp(-0.5 * x)))
    return {"time": time, "entry": entry, "event": rng.random(n) < 0.7, "covariates": covariates}


def assert_same_test(found, expected, rel=1e-7):
    assert found.fit.coefficients == pytest.approx(expected.fit.coefficients, rel=rel)
    assert found.fit.coefficient_errors == pytest.approx(expected.fit.coefficient_errors, rel=rel)
    assert found.check_p_values == pytest.approx(expected.check_p_values, rel=100 * rel)


@pytest.mark.parametrize(
    ("model", "roles", "expected"),
    [
        (cox(), {}, (-742.84825, 0.017045332, 0.0092232735)),
        (cox(ties="breslow"), {}, (-743.07965, 0.017012889, 0.0092219537)),
        (cox("age + strata(sex)"), {}, (-641.8459, 0.016214652, 0.0091868546)),
        (cox("age + offset(0.5 * sex)"), {}, (-762.69139, 0.020456005, 0.0091956453)),
        (cox(), {"weight": 1 + LUNG.age % 3}, (-1785.8972, 0.010576622, 0.010775881)),
        (cox(), {"cluster": (LUNG.index + 1) // 2}, (-742.84825, 0.017045332, 0.0086780163)),
    ],
)
def test_fits_are_those_of_coxph(model, roles, expected):
    fit = gofcore.fit(lung(**roles), model)
    age = fit.summary().loc["age"]
    assert (fit.loglik, age.estimate, age.error) == pytest.approx(expected, rel=1e-6)
    assert fit.covariance.loc["age", "age"] == pytest.approx(age.error**2)
    assert fit.ratios()["age"].high == pytest.approx(np.exp(age.high))
    assert fit.is_partial and "hazard ratio" in repr(fit)


@needs_shared
@pytest.mark.parametrize("row", table(SHARED / "reference_cox.csv"), ids=lambda row: row["dataset"])
def test_reference_fits(row):
    rows = shared_sample(row["dataset"], **json.loads(row["sample"]))
    fit = gofcore.fit(rows, Model(**json.loads(row["model"])))
    first, expected = fit.summary().iloc[0], (float(row["coefficient"]), float(row["error"]))
    assert fit.loglik == pytest.approx(float(row["loglik"]), abs=1e-3)
    assert (first.estimate, first.error) == pytest.approx(expected, rel=1e-3)


@needs_shared
def test_linear_bilirubin_fails_its_form_and_its_logarithm_does_not():
    rows = shared_sample("pbc", time="time", event="event", covariates=["age", "bili"])
    linear, logged = (gofcore.gof_test(rows, cox(f"age + {x}")) for x in ("bili", "log(bili)"))
    assert linear.worst_check == "form(bili)" and linear.p_any < 1e-4
    assert logged.checks["form(bili)"].p_value > 0.05 / len(logged.checks)


def visit_risk_sets(fitted, ties, z_at):
    """Each row's centred residuals and their covariance, for features `z_at(time)`."""
    rows, mass = fitted.sample, fitted.case_weight
    risk, site = np.exp(fitted.likelihood.columns @ fitted.unconstrained), rows.variables[:, 2]
    residuals, covariance = np.zeros_like(z_at(1.0)), 0.0
    for time, stratum in {*zip(rows.low[rows.event], site[rows.event], strict=True)}:
        at_risk = (site == stratum) & (rows.window_low < time) & (time <= rows.low)
        dying = at_risk & rows.event & (rows.low == time)
        z, count = z_at(time), dying.sum()
        for gone in np.arange(count) / count * (ties == "efron"):
            chance = risk * at_risk * (1 - gone * dying)
            chance *= mass[dying].mean() / (mass @ chance)
            centred = z - (z @ (mass * chance) / mass[dying].mean())[:, None]
            residuals += centred * (dying / count - chance)
            covariance = covariance + (centred * mass * chance) @ centred.T
    return residuals, covariance


@pytest.mark.parametrize("weight", [None, 1 + np.arange(70) % 4])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_checks_equal_a_visit_to_every_risk_set(ties, weight):
    rows = Sample(**tied_roles(), weight=weight)
    fitted = gofcore.fit(rows, cox("x + arm + strata(site)", ties=ties)).fitted
    features, k, events = RowFeatures.of(fitted), np.arange(1, 7), rows.case_weight * rows.event
    steady, moving = map(np.vstack, features.loadings(slice(None)))

    def cosines(time):
        rank = events @ ((rows.low < time) + (rows.low == time) / 2) / events.sum()
        return np.cos(np.pi * k * rank) / k

    at_events = np.average([cosines(time) for time in rows.low], axis=0, weights=events)
    at_events *= np.abs(at_events).max() > 0.05

    def z_at(time):
        in_time = [a * b for a in moving for b in cosines(time) - at_events]
        return np.vstack([fitted.likelihood.whitened, steady, in_time])

    residuals, joint = visit_risk_sets(fitted, ties, z_at)
    np.testing.assert_allclose(residuals @ fitted.case_weight, [0, 0, 0, *features.sums], atol=1e-7)
    np.testing.assert_allclose(fitted.scores().T, residuals[:3], atol=1e-10)
    projected = joint[3:, 3:] - joint[3:, :3] @ np.linalg.solve(joint[:3, :3], joint[:3, 3:])
    projected *= rows.n_events / (rows.n_events - 3)
    np.testing.assert_allclose(
        fitted.null_covariance(features.loadings).matrix, projected, atol=1e-9
    )
    no_basis = np.empty((70, 0))
    centred = fitted.off_nuisance(features.loadings, replace(features.residuals), no_basis)
    np.testing.assert_allclose(centred.of_rows(slice(None)), residuals[3:], atol=1e-10)

    cells, observed, edges = fitted.cell_residuals(4)
    inside = (edges[:-1, None] < rows.low) & (rows.low <= edges[1:, None])
    np.testing.assert_array_equal(observed, inside * rows.event)
    boxes = fitted.off_nuisance(lambda at: Loadings([], [moving[:1, at]]), cells, no_basis)
    expected, _ = visit_risk_sets(
        fitted, ties, lambda time: np.outer((edges[:-1] < time) & (time <= edges[1:]), moving[0])
    )
    np.testing.assert_allclose(boxes.of_rows(slice(None)), expected, atol=1e-10)


def test_efrons_steps_through_a_large_count_are_those_taken_one_by_one():
    steps, gone = TieSteps.of(np.array([1e5]), np.array([1e5])), np.arange(1e5) / 1e5
    assert len(steps.gone) < 2000
    assert steps.case_weight @ (1 - steps.gone) ** -2 == pytest.approx(
        ((1 - gone) ** -2).sum(), rel=1e-9
    )


@pytest.mark.parametrize("roles", [{}, {"cluster": np.arange(228) // 2}])
def test_a_stratifying_covariate_is_checked_only_for_its_interactions(roles):
    result = gofcore.gof_test(lung(**roles), cox("age + strata(sex)"))
    assert list(result.checks) == ["form(age)", "interaction(age,sex)", "time(age)"]
    assert result.p_value is None and "over all 3 checks" in str(result)


def test_a_table_gives_what_its_rows_give():
    roles, count = tied_roles(), 1 + np.arange(70) % 3
    long = {role: np.repeat(roles[role], count) for role in ("time", "entry", "event")}
    long["covariates"] = {name: x.repeat(count) for name, x in roles["covariates"].items()}
    model = cox("x + strata(site, arm)")
    both = Sample(**roles, count=count), Sample(**long)
    assert_same_test(*(gofcore.gof_test(each, model) for each in both))


@pytest.mark.parametrize("rounding", ["nearest", "down", "up", "difference"])
@pytest.mark.parametrize("edges", [None, "middle"])
def test_rounded_times_are_ties(rounding, edges):
    roles = tied_roles()
    tenths = roles | {role: roles[role] / 10 for role in ("time", "entry")}
    rounded = Sample(**tenths, resolution=0.1, rounding=rounding, window_edges=edges)
    found, expected = (gofcore.gof_test(each, "cox") for each in (rounded, Sample(**roles)))
    assert_same_test(found, expected)
    subject = {"x": 0, "arm": "a", "site": 0}
    assert found.fit.survival(np.arange(1, 9) / 10, subject) == pytest.approx(
        expected.fit.survival(np.arange(1, 9), subject)
    )


def test_days_between_dates_far_origins_and_split_rows_change_nothing():
    expected = gofcore.gof_test(lung(), "cox")
    assert_same_test(
        gofcore.gof_test(lung({"age": LUNG.age + 1e7}, time=LUNG.time + 1e12), "cox"), expected
    )
    origin = pd.Timestamp("2020-01-01") + pd.to_timedelta(LUNG.index, "D").to_series(LUNG.index)
    dated = lung(time=origin + pd.to_timedelta(LUNG.time, "D"), origin=origin)
    assert_same_test(gofcore.gof_test(dated, "cox"), expected)
    early = LUNG.assign(entry=0, time=LUNG.time // 2, status=1)
    both = pd.concat([early, LUNG.assign(entry=early.time)], ignore_index=True)
    split = Sample(
        time=both.time, entry=both.entry, event=both.status == 2, covariates=both[["age", "sex"]]
    )
    assert gofcore.fit(split, "cox").coefficients == pytest.approx(expected.fit.coefficients)


def test_a_vast_risk_in_one_row_costs_the_others_no_digits():
    roles = tied_roles()
    roles["time"][0], roles["entry"][0], roles["event"][0] = 2.6, 2.5, True
    fits = [
        gofcore.fit(
            Sample(
                **roles | {"covariates": {"x": roles["covariates"]["x"], "o": np.eye(70)[0] * o}}
            ),
            cox("x + offset(o)"),
        )
        for o in (25, 200)
    ]
    assert fits[1].coefficients == pytest.approx(fits[0].coefficients, rel=1e-8)


def test_a_coefficient_that_runs_to_infinity_is_named():
    ward = np.where((LUNG.status == 1) & (LUNG.index % 5 == 0), "quiet", "busy")
    fit = gofcore.fit(lung({"ward": ward}), "cox")
    assert fit.status == "no_mle" and "where ward is 'quiet'" in fit.message
    assert "as the coefficient of ward[quiet] falls. " in fit.message
    for order in (LUNG.time < 100, -LUNG.time.rank(method="first")):
        time = LUNG.time.rank(method="first")
        fit = gofcore.fit(lung({"z": 1.0 * order}, time=time), "cox")
        assert fit.status == "no_mle" and "the coefficient of z grows" in fit.message


def test_a_stratum_with_no_events_does_no_harm():
    quiet = (LUNG.status == 1) & (LUNG.index % 5 == 0)
    fit = gofcore.fit(lung({"ward": 1 * quiet}), cox("age + ward + strata(ward)"))
    rest = LUNG[~quiet]
    others = Sample(time=rest.time, event=rest.status == 2, covariates={"age": rest.age})
    assert fit.coefficients == pytest.approx(gofcore.fit(others, "cox").coefficients)
    assert fit.warnings[-1].endswith("so not fitted: ward.")
    assert gofcore.gof_test(fit.sample, fit).status == "ok"
    answer = fit.predict("survival", 100, {"age": 60, "ward": 1}).iloc[0]
    assert answer.estimate == 1 and "No event" in answer.note


@pytest.mark.parametrize("design", ["double", "upper", "status", "interval", "nondetect"])
def test_a_design_with_no_partial_likelihood_points_to_spline(design):
    result = gofcore.gof_test(sample(design, covariates=True), "cox")
    assert result.status == "not_testable" and "`spline`" in result.message


def test_with_no_terms_the_checks_ask_for_those_left_out():
    assert "nothing to fit" in gofcore.gof_test(sample("right"), "cox").message
    assert gofcore.gof_test(lung(), cox("1")).checks["form(sex)"].p_value < 0.01


@pytest.mark.parametrize(
    ("model", "cure"),
    [
        ({"effect": "aft"}, "Leave `effect` out"),
        ({"ancillary": {"shape": "sex"}}, "strata"),
        ({"fixed": {"age": 1}}, "offset"),
        ({"options": {"ties": "exact"}}, "efron"),
        ({"options": {"knots": 2}}, "It has: ties"),
        ({"formula": "age + strata(sex, 2)"}, "only columns"),
        ({"family": "weibull", "formula": "age + strata(sex)"}, "`ancillary`.*`by`"),
    ],
)
def test_refusals_name_the_cure(model, cure):
    with pytest.raises(InputError, match=cure):
        gofcore.fit(lung(), Model(**{"family": "cox"} | model))


@pytest.mark.parametrize(
    ("formula", "survival", "median", "mean"),
    [
        ("age + sex", (0.47967411, 0.36340285, 0.586736), (361, 288, 460), 335.07146),
        ("age + strata(sex)", (0.4857862, 0.35186252, 0.60710734), (363, 305, 473), 347.81781),
    ],
)
def test_a_stored_fits_answers_are_those_of_survfit(formula, survival, median, mean):
    """With conf.type = "log-log"."""
    fresh = gofcore.fit(lung(), cox(formula))
    fit = pickle.loads(pickle.dumps(replace(Node().add(fresh).record(Fit), sample=fresh.sample)))

    def answer(*question):
        return tuple(fit.predict(*question, WOMAN).loc[0, ["estimate", "low", "high"]])

    assert answer("survival", 365) == pytest.approx(survival, rel=1e-6)
    assert answer("quantile", 0.5) == median
    assert answer("mean", 500)[0] == pytest.approx(mean, rel=1e-6)
    assert (fit.survival(365, WOMAN), fit.quantile(0.5, WOMAN)) == pytest.approx(
        (survival[0], median[0])
    )


def test_a_robust_interval_in_a_window_is_that_of_nudging_each_clusters_weight():
    roles, cluster = tied_roles(40), np.arange(40) // 4

    def answer(weight):
        fit = gofcore.fit(Sample(**roles, cluster=cluster, weight=weight), cox("x", ties="breslow"))
        found = fit.predict("survival", 4, {"x": 1}, given=(2, 7)).loc[0, ["estimate", "low"]]
        return np.log(-np.log(found.to_numpy(float)))

    value, end = answer(np.ones(40))
    slopes = [(answer(1 + 1e-5 * (cluster == k))[0] - value) / 1e-5 for k in range(10)]
    assert end - value == pytest.approx(1.959964 * np.linalg.norm(slopes), rel=1e-3)


def test_nothing_is_claimed_beyond_the_follow_up():
    fit = gofcore.fit(lung(), cox("age + strata(sex)"))
    for question in (("survival", 1000), ("mean", 1000), ("quantile", 0.999)):
        found = fit.predict(*question, WOMAN).iloc[0]
        assert np.isnan(found.estimate) and found.extrapolated and "ends at 965" in found.note
    assert np.isnan([fit.survival(1000, WOMAN), fit.quantile(0.999, WOMAN)]).all()
    for question, cure in ((("mean", None), "Restrict it"), (("hazard", 100), "spline")):
        with pytest.raises(InputError, match=cure):
            fit.predict(*question, WOMAN)
    with pytest.raises(InputError, match="no fitted row is in their stratum"):
        fit.survival(100, {"age": 60, "sex": 3})
    late = gofcore.fit(lung(time=LUNG.time + 500, entry=500), "cox")
    assert "no one is at risk from 0 to 500" in late.predict("survival", 600, WOMAN).note[0]
    assert not late.predict("survival", 600, WOMAN, given=(500, None)).extrapolated[0]


def test_a_coefficients_path_follows_an_effect_that_fades():
    rng = np.random.default_rng(0)
    arm, spent = rng.integers(2, size=4000), rng.exponential(size=4000)
    ratio = np.exp(0.6 * arm)
    time = np.where(spent < 0.5 * ratio, spent / ratio, 0.5 + spent - 0.5 * ratio)
    result = gofcore.gof_test(Sample(time=time, covariates={"arm": arm}), "cox")
    path = coefficient_path(result.fit.fitted_cox, "arm")
    assert result.rejected() and result.worst_check == "time(arm)"
    assert np.interp([0.15, 1.5], path.time, path.value) == pytest.approx([0.6, 0], abs=0.15)
    assert path.high[-1] < result.fit.coefficients["arm"] < path.low[10]
