"""`Fit.predict`, against closed forms and a brute-force profile on SciPy's laws."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT, SHARED, columns, shared_sample, table
from scipy import integrate, optimize, stats

import gofcore
from gofcore import Model, Sample, fit

DROP = stats.chi2.ppf(0.95, 1) / 2


def numbers(found, *question, **options):
    return found.predict(*question, **options).loc[0, ["estimate", "low", "high"]].tolist()


@pytest.mark.parametrize("row", table(SHARED / "reference_answers.csv"), ids=lambda r: r["dataset"])
def test_reference_answers(row):
    sample = shared_sample(row["dataset"], **json.loads(row["sample"]))
    found = numbers(fit(sample, Model(**json.loads(row["model"]))), **json.loads(row["question"]))
    assert found == pytest.approx([float(row[key]) for key in ("estimate", "low", "high")], 1e-5)


def test_an_exponential_has_its_closed_form():
    events, exposure = 3, 12.0
    found = fit(Sample(time=[1, 2, 4, 5], event=[1, 1, 1, 0]), "exponential")

    def excess(rate):
        return events * np.log(rate * exposure / events) - rate * exposure + events + DROP

    rates = np.array([0.25, optimize.brentq(excess, 1e-6, 0.25), optimize.brentq(excess, 0.25, 9)])
    turned = rates[[0, 2, 1]]
    assert numbers(found, "hazard", 7) == pytest.approx(rates, 1e-5)
    assert numbers(found, "mean", given=(3, None)) == pytest.approx(3 + 1 / turned, 1e-5)
    assert numbers(found, "mean", 2) == pytest.approx(-np.expm1(-2 * turned) / turned, 1e-5)
    assert numbers(found, "quantile", 0.1) == pytest.approx(-np.log(0.9) / turned, 1e-5)
    within = (np.exp(-turned) - np.exp(-4 * turned)) / -np.expm1(-4 * turned)
    assert numbers(found, "survival", 1, given=(None, 4)) == pytest.approx(within, 1e-5)


def on_boundary(loglik, peak, quantity):
    """The least and greatest value around the edge of a two-parameter confidence region."""

    def at(angle):
        ray = np.array([np.cos(angle), np.sin(angle)])
        reach = optimize.brentq(lambda r: loglik(peak + r * ray) - loglik(peak) + DROP, 0, 1.5)
        return quantity(peak + reach * ray)

    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    values, ends = np.array([at(angle) for angle in angles]), []
    for sign in (1, -1):
        best = angles[np.argmin(sign * values)]
        around = {"bounds": (best - 0.6, best + 0.6), "options": {"xatol": 2e-3}}
        ends.append(sign * optimize.minimize_scalar(lambda a, s=sign: s * at(a), **around).fun)
    return [quantity(peak), *ends]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "given", "quantity"),
    [
        (("quantile", 0.1), None, lambda law: law.ppf(0.1)),
        (("mean",), None, lambda law: law.mean()),
        (("hazard", 1), (None, 2), lambda law: law.pdf(1) / (law.sf(1) - law.sf(2))),
        (("quantile", 0.5), (1, None), lambda law: law.isf(law.sf(1) / 2)),
        (("mean", 2), (1, None), lambda law: 1 + integrate.fixed_quad(law.sf, 1, 2)[0] / law.sf(1)),
    ],
)
def test_a_truncated_gamma_meets_a_brute_force_profile(question, given, quantity):
    rows = columns("ltrc", 30)
    found = fit(Sample(**rows), "gamma")

    def loglik(point):
        shape = {"a": np.exp(point[0]), "scale": np.exp(point[1] - point[0])}
        seen = (f(rows["time"], **shape) for f in (stats.gamma.logpdf, stats.gamma.logsf))
        return (np.where(rows["event"], *seen) - stats.gamma.logsf(rows["entry"], **shape)).sum()

    shape, rate = found.params.values()
    right = on_boundary(
        loglik,
        np.log([shape, shape / rate]),
        lambda point: quantity(stats.gamma(np.exp(point[0]), scale=np.exp(point[1] - point[0]))),
    )
    assert numbers(found, *question, given=given) == pytest.approx(right, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        *("lognormal", "gengamma", "spline", "piecewise", "gev", "weibull3", "gpd", "logistic"),
        *(Model("gamma", effect=effect) for effect in ("ph", "po", "probit")),
        Model("weibull", ancillary={"shape": "treated"}, formula="poly(age, 2)"),
        Model("cure", options={"base": "lognormal"}, fixed={"cured": 0.01}),
    ],
    ids=lambda model: getattr(model, "label", model),
)
def test_every_family_and_effect_has_the_mean_of_its_survival_curve(model):
    found, at = (
        fit(Sample(**columns("right", 150, covariates=True)), model),
        {"age": 55, "treated": 1},
    )
    times = np.linspace(0.3, 1.5, 2001)
    area = integrate.simpson(found.survival(times, at), x=times) / found.survival(0.3, at)
    estimate, low, high = numbers(found, "mean", 1.5, at, given=(0.3, None))
    assert estimate == pytest.approx(0.3 + area, 1e-4)
    assert estimate - 0.2 < low < estimate - 0.02 and estimate + 0.02 < high < estimate + 0.2


def test_counts_have_whole_quantiles_and_a_closed_window():
    counts = np.random.default_rng(0).poisson(3, 50)
    found = fit(Sample(time=counts), "poisson")
    means = np.array(numbers(found, "mean"))
    gains = counts.sum() * np.log(means / counts.mean()) - 50 * (means - counts.mean())
    assert gains == pytest.approx([0, -DROP, -DROP], abs=1e-4)
    assert numbers(found, "quantile", 0.9) == stats.poisson.ppf(0.9, means).tolist()
    assert numbers(found, "mean", given=(1, None)) == pytest.approx(means / -np.expm1(-means), 1e-5)
    hazard = stats.poisson.pmf(2, means) / stats.poisson.sf(1, means)
    assert numbers(found, "hazard", 2) == pytest.approx(hazard[[0, 2, 1]], 1e-5)


@pytest.mark.parametrize("power", [1.15, 0.95])
def test_a_mean_is_infinite_or_open_where_the_tail_may_be_too_heavy(power):
    shares = (np.arange(60) + 0.5) / 60
    found = fit(Sample(time=stats.fisk.ppf(shares, power)), "loglogistic")
    shape, scale = found.params.values()
    row = found.predict("mean").iloc[0]
    assert row.estimate == pytest.approx(
        stats.fisk.mean(shape, scale=scale) if power > 1 else np.inf
    )
    assert 1 < row.low < 20 and row.high == np.inf and row.extrapolated
    assert ("no upper limit" if power > 1 else "is infinite") in row.note


def test_a_quantile_is_open_or_infinite_by_the_cured_share():
    shares = (np.arange(100) + 0.5) / 60
    time = np.nan_to_num(stats.weibull_min.ppf(shares, 1.4), nan=9).clip(max=4)
    found = fit(Sample(time=time, event=time < 4), "cure")
    _, least, most = numbers(found, "survival", np.inf)
    assert 0.3 < least < 0.35 and 0.45 < most < 0.52
    answers = found.predict("quantile", [0.3, 0.55, 0.65, 0.75])[["estimate", "low", "high"]]
    finite = [[True, True, True], [True, True, False], [False, True, False], [False] * 3]
    assert np.isfinite(answers).to_numpy().tolist() == finite
    assert numbers(found, "mean") == [np.inf] * 3


def test_a_gompertz_mean_is_open_above_alone_if_its_hazard_may_fall():
    time = stats.expon.ppf((np.arange(40) + 0.5) / 40)
    estimate, low, high = numbers(fit(Sample(time=time), "gompertz"), "mean")
    assert estimate == pytest.approx(1, abs=0.02) and high == np.inf
    assert low == pytest.approx(numbers(fit(Sample(time=time), "exponential"), "mean")[1], 0.02)


def test_twins_in_clusters_say_no_more_than_one_of_each():
    time = stats.weibull_min.ppf((np.arange(400) + 0.5) / 400, 1.5)
    twins = Sample(time=time.repeat(2), cluster=np.arange(400).repeat(2))
    alone, paired = (numbers(fit(s, "weibull"), "mean", 1) for s in (Sample(time=time), twins))
    assert np.diff(paired) == pytest.approx(np.diff(alone), 0.02)


def test_the_table_has_a_row_for_each_subject_and_value_on_the_files_clock():
    rows = columns("right", 80, covariates=True)
    plain = fit(Sample(**rows), "weibull")
    later = fit(Sample(**rows | {"time": rows["time"] + 100}, shift=100), "weibull")
    subjects = pd.DataFrame({"age": [50, 60, 120], "treated": [0, 1, 1]}, index=[7, 8, 9])
    found = later.predict("survival", [100.5, 101], subjects)
    assert found.age.tolist() == [50, 50, 60, 60, 120, 120]
    assert found.estimate.tolist() == pytest.approx(plain.survival([0.5, 1], subjects).ravel())
    assert found.extrapolated.tolist() == [False] * 4 + [True] * 2 and "age = 120" in found.note[5]
    means = [numbers(plain, "mean", 1, subjects), numbers(later, "mean", 101, subjects)]
    assert np.subtract(*means) == pytest.approx(-100)


def test_a_law_that_lies_outside_the_windows_names_given():
    losses = np.exp(np.random.default_rng(0).normal(-2, 2, 4000))
    found = fit(Sample(time=losses[losses > 1], trunc_lower=1), "lognormal")
    assert "`given` = (1, None)" in found.message
    with pytest.warns(UserWarning, match="outside all truncation windows"):
        assert found.predict("quantile", 0.9).extrapolated[0]
    within = found.predict("quantile", 0.9, given=(1, None)).iloc[0]
    assert within.low < np.quantile(losses[losses > 1], 0.9) < within.high and not within.note


@pytest.mark.parametrize(
    ("question", "given", "words"),
    [
        (("median",), None, "Choose one of"),
        (("survival",), None, "needs `at`"),
        (("quantile", 50), None, "between 0 and 1"),
        (("hazard", "soon"), None, "must be a number"),
        (("mean",), (3, 1), "two rising times"),
        (("mean",), 70, "two rising times"),
        (("mean",), (-5, -1), "no time between"),
    ],
)
def test_a_bad_question_is_refused(question, given, words):
    with pytest.raises(gofcore.InputError, match=words):
        fit(Sample(time=[1, 2, 4]), "weibull").predict(*question, given=given)


def test_a_fit_of_the_last_release_answers_as_a_new_one_does():
    stored = gofcore.load_results(ROOT / "tests/fixtures/format_2")
    old = next(result.fit for result in stored if result.fit.coefficients)
    new = fit(old.sample, old.model)
    at = {name: labels[0] if labels else 1.0 for name, labels in old.sample.levels.items()}
    assert numbers(old, "quantile", 0.5, at) == pytest.approx(
        numbers(new, "quantile", 0.5, at), 1e-4
    )
    assert old.covariance.to_numpy() == pytest.approx(new.covariance.to_numpy(), 1e-3)


def test_a_mean_past_a_censored_last_time_is_extrapolated_however_few_are_left():
    time = np.random.default_rng(0).exponential(size=500)
    censored = gofcore.Sample(time=np.minimum(time, 4), event=time < 4)
    means = gofcore.fit(censored, "exponential").predict("mean", [3.9, 10])
    assert means.extrapolated.tolist() == [False, True]
    assert not gofcore.fit(gofcore.Sample(time=time), "exponential").predict("mean").extrapolated[0]


def cohort(n=200, **more):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    rows = {"time": 10 * rng.weibull(1.3, n) * np.exp(0.4 * x), "event": rng.random(n) < 0.8}
    return rows | {"covariates": {"x": x}} | more


def in_pieces(rows, cut):
    later = rows["time"] > cut
    return {
        "entry": np.append(0 * rows["time"], np.full(later.sum(), cut)),
        "time": np.append(np.minimum(rows["time"], cut), rows["time"][later]),
        "event": np.append(rows["event"] & ~later, rows["event"][later]),
        "covariates": {"x": np.append(x := rows["covariates"]["x"], x[later])},
    }


@pytest.mark.parametrize("family", ["weibull", "cox"])
@pytest.mark.parametrize("is_split", [False, True])
def test_one_rule_marks_extrapolation(family, is_split):
    rows = cohort()
    found = fit(Sample(**(in_pieces(rows, 1e-3) if is_split else rows)), family)

    def marked(*question, x=0, **options):
        return found.predict(*question, {"x": x}, **options).extrapolated.tolist()

    assert marked("quantile", [1 / 300, 0.02, 0.5]) == [True, False, False]
    assert marked("survival", [0, 0.01, 5, 1e3]) == [False, True, False, True]
    assert marked("mean", 5, x=[0, 9]) == [False, True]
    twenty_left = np.sort(rows["time"])[-21]
    assert marked("quantile", [0.04, 0.2], given=(twenty_left, None)) == [True, False]


@pytest.mark.parametrize(("family", "x"), [("weibull", 1e4), ("gompertz", 1e4), ("normal", 100)])
def test_a_far_covariate_gives_no_false_answer(family, x):
    found, far = fit(Sample(**cohort()), family), {"x": x}
    assert numbers(found, "mean", 5, far)[0] == pytest.approx(5)
    for question in (("quantile", 0.5), ("mean", None)):
        row = found.predict(*question, far).iloc[0]
        assert row.estimate > x and row.extrapolated and "never" not in row.note


@pytest.mark.parametrize("family", ["weibull", "gamma", "scipy.weibull_min"])
def test_a_hazard_at_zero_is_as_sure_as_the_side_of_its_shape(family):
    shares, inf = (np.arange(200) + 0.5) / 200, np.inf
    for shape, right in ((0.7, [inf, inf, inf]), (1.02, [0, 0, inf]), (1.5, [0, 0, 0])):
        found = fit(Sample(time=stats.weibull_min.ppf(shares, shape)), family)
        assert numbers(found, "hazard", 0) == right and found.hazard(0) == right[0]


def test_a_hazard_has_its_limits_at_both_ends():
    time = stats.genpareto.ppf((np.arange(100) + 0.5) / 100, -0.3)
    gamma, gompertz, gpd = (fit(Sample(time=time), name) for name in ("gamma", "gompertz", "gpd"))
    assert gamma.hazard([-1, np.inf]) == pytest.approx([0, gamma.params["rate"]], 1e-5)
    assert gompertz.hazard([0, np.inf]) == pytest.approx([gompertz.params["rate"], np.inf])
    assert gpd.hazard([0, 10, np.inf]) == pytest.approx([1 / gpd.params["sigma"], np.inf, np.inf])


def test_a_doubtful_cures_least_mean_is_that_with_nobody_cured():
    time = np.nan_to_num(stats.expon.ppf((np.arange(100) + 0.5) / 93), nan=9).clip(max=2)
    sample, events = Sample(time=time, event=time < 2), (time < 2).sum()
    found = fit(sample, Model("cure", options={"base": "exponential"}))
    least = optimize.brentq(
        lambda mean: -events * np.log(mean) - time.sum() / mean - found.loglik + DROP,
        0.1,
        time.sum() / events,
    )
    assert numbers(found, "mean") == pytest.approx([np.inf, least, np.inf], 1e-4)


@pytest.mark.parametrize("share", [0.9999, 1.0])
def test_the_limits_of_an_upper_end_meet_a_brute_force_profile(share):
    time = stats.genpareto.ppf((np.arange(60) + 0.5) / 60, -0.6)
    found, xi = fit(Sample(time=time), "gpd"), np.linspace(-0.99, -0.01, 500)[:, None]
    estimate, *ends = numbers(found, "quantile", share)

    def excess(level):
        scale = level * xi / ((1 - share) ** -xi - 1)
        best = stats.genpareto.logpdf(time, xi, 0, scale).sum(axis=1).max()
        return max(best, -1e9) - found.loglik + DROP

    right = [optimize.brentq(excess, bound, estimate) for bound in (1, 9)]
    assert ends == pytest.approx(right, 1e-3)


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_a_window_for_each_subject(family):
    found, x = fit(Sample(**cohort()), family), [0.5, -1.0]
    both = found.predict("survival", [6, 8], {"x": x}, given=(pd.Series([2, 5]), [None, 20]))
    alone = [
        found.predict("survival", [6, 8], {"x": value}, given=window)
        for value, window in zip(x, [(2, None), (5, 20)], strict=True)
    ]
    assert both.given_low.tolist() == [2, 2, 5, 5]
    pd.testing.assert_frame_equal(both[alone[0].columns], pd.concat(alone, ignore_index=True))
    assert len(found.predict("quantile", 0.5, {"x": 0}, given=([1, 2, 3], None))) == 3
    for given, words in ((([1, 2, 3], None), "3 window"), (([1, np.nan], None), "Subject 2")):
        with pytest.raises(gofcore.InputError, match=words):
            found.predict("quantile", 0.5, {"x": x}, given=given)


def test_cox_predictions_hold_no_curve_for_each_subject():
    rows = cohort(2000)
    found, few = fit(Sample(**rows), "cox"), {"x": rows["covariates"]["x"][:400]}
    found.predict("survival", 1, {"x": 0})
    tracemalloc.start()
    found.quantile(0.5, rows["covariates"])
    found.predict("survival", 1, few)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6  # 400 curves take 5 MB


def test_a_cox_quantile_on_a_plateau_is_its_first_time():
    found, at = fit(Sample(**cohort(30)), "cox"), {"x": 0.3}
    times = np.sort(found.sample.low[found.sample.event])[:15]
    shares = 1 - found.survival(times, at)
    assert found.quantile(shares, at).tolist() == times.tolist()
    assert found.predict("quantile", shares, at).estimate.tolist() == times.tolist()


def test_a_fits_warnings_end_its_notes():
    time = np.nan_to_num(stats.expon.ppf((np.arange(100) + 0.5) / 93), nan=9).clip(max=2)
    sample = Sample(time=time, event=time < 2, rounding="up")
    found = fit(sample, Model("cure", options={"base": "exponential"}))
    note = found.predict("survival", 1).note[0]
    assert found.warnings and sample.warnings
    assert all(warning in note for warning in (*found.warnings, *sample.warnings))


def test_a_search_that_divides_by_zero_still_finds_its_limits():
    rng = np.random.default_rng(7)
    x, _ = rng.normal(size=36), rng.integers(0, 2, 36)
    time = 3 * rng.weibull(1.4, 36) * np.exp(0.3 * x)
    estimate, low, high = numbers(fit(Sample(time=time), "gpd"), "quantile", 0.5)
    assert np.quantile(time, 0.2) < low < estimate < high < np.quantile(time, 0.8)
