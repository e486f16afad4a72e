"""varying(): against R's survSplit and coxph (survival 3.5-3), and against dense versions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT

import gofcore
from gofcore import InputError, Model, Sample
from gofcore.diagnostics.effect_curves import curved_effects
from gofcore.diagnostics.time_varying import coefficient_path
from gofcore.gram.check_statistics import RowFeatures
from gofcore.models.contract.loadings import orthonormal
from gofcore.report.text.estimates import with_ratio
from gofcore.report.text.period_words import fit_periods

LUNG = pd.read_csv(ROOT / "data" / "lung.csv").assign(
    event=lambda d: d.status == 2,
    entry=lambda d: np.floor(d.time * (d.index % 3) / 4),
    site=lambda d: d.index % 2,
    w=lambda d: 1 + d.age % 3 / 2,
    pair=lambda d: d.index // 2,
)
FORMULA = "varying(log(age), c(180, 363)) + varying(C(sex), 180) + strata(site)"
WOMAN = {"age": 70, "sex": 2, "site": 0}


def read(rows=LUNG, **roles):
    roles = {"entry": "entry", "covariates": ["age", "sex", "site"]} | roles
    return gofcore.read_sample(rows, time="time", event="event", **roles)


def fit(formula=FORMULA, ties="efron", **reading):
    return gofcore.fit(read(**reading), Model("cox", formula=formula, options={"ties": ties}))


@pytest.mark.parametrize(
    ("settings", "estimates", "residuals"),
    [
        (
            {},
            [-589.259433, 0.337822499, 0.893382341, -0.409825471, 0.212518836, 0.378130069],
            [-1.00126459, -0.784200628, -0.0805411065, 244.020548],
        ),
        (
            {"ties": "breslow"},
            [-589.579796, 0.334589969, 0.892721849, -0.409168966, 0.21253914, 0.378496041],
            [-0.995334941, -0.780414012, -0.0799650213, 242.193633],
        ),
        (
            {"weight": "w"},
            [-1012.43941, -0.088564014, 0.886327419, -0.444786573, 0.193227529, 0.365636331],
            [-0.935066161, -0.741518231, -0.0932652314, 237.706458],
        ),
        (
            {"cluster": "pair"},
            [-589.259433, 0.337822499, 0.867891793, -0.409825471, 0.179156481, 0.378130069],
            [-1.00126459, -0.784200628, -0.0805411065, 244.020548],
        ),
    ],
)
def test_it_equals_survsplit_and_coxph(settings, estimates, residuals):
    found = fit(**settings)
    table = found.summary().loc[
        ["log(age)[180 to 363]", "sex[2, after 180]"], ["estimate", "error"]
    ]
    ours = [found.loglik, *table.to_numpy().ravel(), found.survival(500, WOMAN)]
    assert ours == pytest.approx(estimates, rel=1e-7)
    frame = found.residuals()
    second = frame.loc[1, ["martingale", "deviance", "dfbeta(log(age)[180 to 363])"]]
    assert [*second, (frame.deviance**2).sum()] == pytest.approx(residuals, rel=1e-7)
    assert len(frame) == found.sample.n == found.fitted.units.case_weight.size == 228


def terms_at(time, age, sex):
    ages = np.outer([time <= 180, 180 < time <= 363, time > 363], np.log(age))
    return np.vstack([ages, np.outer([time <= 180, time > 180], np.equal(sex, 2))])


def log_survival_error(found, time):
    """With the curve's own gradient, from its interval on the log-log scale."""
    answer = found.predict("survival", time, WOMAN).iloc[0]
    hazard = -np.log(answer.estimate)
    return hazard * np.log(-np.log(answer.low) / hazard) / 1.959963984540054


def test_a_predictions_error_follows_the_subject():
    found, rows = fit(ties="breslow"), LUNG[LUNG.site == 0]
    beta, own, slope = np.array([*found.coefficients.values()]), 0.0, 0.0
    for time in rows.time[rows.event & (rows.time <= 500)]:
        at_risk = rows[(rows.entry < time) & (time <= rows.time)]
        apart = terms_at(time, at_risk.age, at_risk.sex) - terms_at(time, 70, 2)
        risks = np.exp(beta @ apart)
        own, slope = own + risks.sum() ** -2, slope + apart @ risks / risks.sum() ** 2
    variance = own + slope @ found.covariance.to_numpy() @ slope
    assert log_survival_error(found, 500) == pytest.approx(np.sqrt(variance), rel=1e-7)


def test_a_predictions_robust_error_is_the_infinitesimal_jackknife():
    rows = LUNG.assign(ward=LUNG.index % 7)

    def hazard(ward, step):
        weighted = rows.assign(w=1 + step * (rows.ward == ward))
        return fit(ties="breslow", rows=weighted, weight="w").cumulative_hazard(500, WOMAN)

    slopes = [(hazard(ward, 1e-3) - hazard(ward, -1e-3)) / 2e-3 for ward in range(7)]
    found = fit(ties="breslow", rows=rows, cluster="ward")
    assert log_survival_error(found, 500) == pytest.approx(np.linalg.norm(slopes), rel=1e-5)


def test_quantiles_invert_the_curve_through_the_periods():
    found, levels = fit(), np.array([0.05, 0.3, 0.5, 0.7, 0.85])
    times = found.quantile(levels, WOMAN)
    assert times[0] < 180 and times[-1] > 363 and np.isnan(found.quantile(1, WOMAN))
    assert (1 - found.survival(times, WOMAN) >= levels).all()
    assert (1 - found.survival(times - 0.5, WOMAN) < levels).all()
    assert found.predict("quantile", levels, WOMAN).estimate.tolist() == times.tolist()


@pytest.mark.parametrize("roles", [{}, {"weight": "w"}])
def test_checks_equal_a_visit_to_every_risk_set(roles):
    fitted = fit(**roles).fitted
    rows, case_weight, features = fitted.sample, fitted.case_weight, RowFeatures.of(fitted)
    (age, sex, site), (steady, moving) = (
        rows.variables.T,
        map(np.vstack, features.loadings(slice(None))),
    )
    residuals = covariance = 0.0
    for at, (time, stratum) in enumerate(
        zip(fitted.rows.event_times, fitted.rows.time_stratum, strict=True)
    ):
        at_risk = (site == stratum) & (rows.window_low < time) & (time <= rows.low)
        dying, terms = at_risk & rows.event & (rows.low == time), terms_at(time, age, sex)
        waves = fitted.waves[:, at, None] / np.arange(1, 7)[:, None]
        z, each = np.vstack([terms, steady, *(moving[:, None] * waves)]), case_weight[dying].mean()
        for gone in np.arange(dying.sum()) / dying.sum():
            chance = np.exp(fitted.unconstrained @ terms) * at_risk * (1 - gone * dying)
            chance *= each / (case_weight @ chance)
            centred = z - (z @ (case_weight * chance) / each)[:, None]
            residuals = residuals + centred * (dying / dying.sum() - chance)
            covariance = covariance + (centred * case_weight * chance) @ centred.T
    np.testing.assert_allclose(residuals @ case_weight, [0] * 5 + [*features.sums], atol=1e-7)
    if roles:
        basis = orthonormal(residuals[:5].T, case_weight)
        expected = residuals[5:] - residuals[5:] @ (basis * case_weight[:, None]) @ basis.T
        found = features.projected(orthonormal(fitted.scores(), case_weight)).after
        np.testing.assert_allclose(found, expected**2 @ case_weight, atol=1e-8)
    else:
        across = covariance[:5, 5:]
        left = covariance[5:, 5:] - across.T @ np.linalg.solve(covariance[:5, :5], across)
        found = fitted.null_covariance(features.loadings).matrix
        np.testing.assert_allclose(found, left * 165 / 160, atol=1e-8)


@pytest.mark.parametrize("reading", [{"shift": -7.3}, {"resolution": 1, "window_edges": "middle"}])
def test_cuts_are_on_the_files_clock(reading):
    assert fit(**reading).coefficients == pytest.approx(fit().coefficients, rel=1e-7)


def test_a_time_that_arithmetic_parts_from_a_cut_is_at_it():
    years = LUNG.assign(time=(1990 + LUNG.time / 365.25) - 1990, entry=LUNG.entry / 365.25)
    for day in (180, 363, 163, 310):  # each has an event
        found = fit(f"varying(age, {day} / 365.25)", rows=years, entry=None)
        assert found.loglik == pytest.approx(fit(f"varying(age, {day})", entry=None).loglik, 1e-12)


def test_counts_and_rows_that_the_user_split_change_nothing():
    model, rows = Model("cox", formula=FORMULA), LUNG.assign(k=1 + LUNG.index % 2, who=LUNG.index)
    counted, repeated = read(rows, count="k"), read(rows.loc[rows.index.repeat(rows.k)])
    middle = (rows.entry + rows.time) / 2
    halves = pd.concat([rows.assign(time=middle, event=False), rows.assign(entry=middle)])
    for samples in ((counted, repeated), (read(halves, cluster="who"), read())):
        first, second = (gofcore.gof_test(each, model, advice=False) for each in samples)
        assert first.check_p_values == pytest.approx(second.check_p_values, rel=1e-5)
        assert first.size.high == pytest.approx(second.size.high, rel=0.05)


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("varying(age, c(180, 90))", "later than the one before"),
        ("varying(age, c(90, 90))", "later than the one before"),
        ("varying(age, c(90, 2000))", "period after 2000 .* has no events. They lie from 5 to 883"),
        ("varying(age, c(1, 90))", "period up to 1 .* has no events"),
        ("age + varying(age, 90)", "Remove age"),
        ("C(sex) + varying(sex, 90)", r"Remove C\(sex\)"),
        ("varying(age, 90) + varying(age, 180)", "all the cuts in one"),
        ("varying(age, 90) * sex", "cannot be crossed"),
        ("varying(age + sex, 90)", "give one term"),
        ("varying(age)", "give a covariate and the times"),
        ("varying(age, 90, 180)", "give a covariate and the times"),
        ("varying(strata(sex), 90)", "give a covariate and the times"),
        ("varying(age, sex)", "finite numbers"),
        ("varying(age, Inf)", "finite numbers"),
        ("log(varying(age, 90))", "a term of its own"),
        (f"varying(ns(age, 6), c{tuple(range(30, 730, 35))})", "126 coefficients"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, said):
    with pytest.raises(InputError, match=said):
        fit(formula)


def test_a_parametric_family_refuses_it():
    for settings in ({"formula": "varying(age, 90)"}, {"ancillary": {"shape": "varying(age, 90)"}}):
        with pytest.raises(InputError, match="for the family cox"):
            gofcore.fit(read(), Model("weibull", **settings))


def test_a_group_may_lack_a_period():
    found = fit("varying(age, 800)", by="sex", covariates=["age"])
    women = found["2"]
    assert list(women.coefficients) == ["age[up to 800]"] and "after 800" in women.warnings[0]
    steady = fit("age", rows=LUNG[LUNG.sex == 2], covariates=["age"])
    assert women.survival(900, {"age": 60}) == pytest.approx(steady.survival(900, {"age": 60}))


def test_a_product_beside_it_is_coded_as_beside_the_plain_term():
    names = list(fit("varying(age, 180) + C(sex) + age:C(sex)").coefficients)
    assert names == ["age[up to 180]", "age[after 180]", "sex[2]", "age:sex[2]"]
    assert list(fit("varying(age > 60, 180)").coefficients)[1] == "(age > 60)[after 180]"


def test_a_part_of_a_curve_has_no_ratio():
    assert len(with_ratio(fit())) == 5
    assert not with_ratio(fit("varying(age, 180) + I(age^2)"))


def test_pictures_keep_to_their_periods():
    found = fit()
    (effect,) = curved_effects(found)
    for curve, beta in zip(effect.curves, [*found.coefficients.values()][:3], strict=True):
        np.testing.assert_allclose(curve.value, beta * np.log(effect.along / effect.reference))
    assert effect.curves[1].label == "time 180 to 363"
    path = coefficient_path(found.fitted_cox, "log(age)[180 to 363]")
    assert path.time.min() > 180 and path.time.max() == 363


def test_effects_by_period_are_finer_than_the_formulas_own():
    shown = fit_periods(fit(), ["sex"])
    again = fit(FORMULA.replace("C(sex), 180", f"C(sex), {shown.cuts.tolist()}"))
    assert shown.names == ["sex[2]"] and len(shown.cuts) == 3 and shown.events.sum() == 165
    assert shown.value[0] == pytest.approx([*again.coefficients.values()][3:])


def test_the_independence_of_entry_is_judged_from_the_same_terms():
    plain, by_period = (
        gofcore.gof_test(read(), Model("cox", formula=formula), advice=False).dependence
        for formula in ("log(age) + C(sex) + strata(site)", FORMULA)
    )
    assert by_period.statistic == pytest.approx(plain.statistic)


def test_periods_repair_an_effect_that_turns():
    rng = np.random.default_rng(0)
    arm, spent = rng.integers(2, size=1000), rng.exponential(size=1000)
    early, late = np.exp(0.7 * arm), np.exp(-0.7 * arm)
    time = np.where(spent < 0.5 * early, spent / early, 0.5 + (spent - 0.5 * early) / late)
    sample = Sample(time=time, covariates={"arm": arm})
    assert gofcore.gof_test(sample, "cox", advice=False).p_any < 1e-6
    result = gofcore.gof_test(sample, Model("cox", formula="varying(arm, 0.5)"))
    restored = pickle.loads(pickle.dumps(result.fit))
    truth = np.exp(-0.5 * np.exp(0.7) - np.exp(-0.7))
    assert not result.rejected() and result.n == 1000
    assert restored.survival(1.5, {"arm": 1}) == pytest.approx(truth, abs=0.04)
