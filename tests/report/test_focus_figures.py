"""The arms' curves, the numbers at risk and the curves beyond the data, against direct sums."""

import html
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gofcore
from gofcore import Model, Sample, read_sample
from gofcore.answers.asking import ask
from gofcore.answers.queries import queries_from
from gofcore.report import dataset_page as page_module
from gofcore.report.arms import arms_of, lone_factor
from gofcore.report.findings import Finding
from gofcore.report.focus_effects import focus_effects
from gofcore.report.plots import arm_curves, extrapolation, incidence
from gofcore.report.plots.arm_curves import arm_curve, is_lost
from gofcore.report.plots.arm_panels import at_risk
from gofcore.report.plots.mean_curves import MeanCurve

QUICK = {"calibration": "leverage", "draws": 19, "advice": False}
WHOLE = -np.inf, np.inf


def trial(n=200):
    """x is higher in arm b, so an arm's own subjects are not the sample's."""
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 2, n)
    x = rng.normal(size=n) + arm
    time, stop = 8 * rng.weibull(1.5, n) * np.exp(0.5 * arm - 0.7 * x), rng.uniform(4, 10, n)
    columns = {"time": np.minimum(time, stop), "event": time < stop, "x": x}
    return pd.DataFrame(columns | {"arm": np.array(["a", "b"])[arm]})


def read(rows, **options):
    return read_sample(rows, **{"covariates": ["arm", "x"]} | options)


def findings_of(sample, *models, focus="arm", queries=()):
    results = [gofcore.gof_test(sample, model, focus=focus, **QUICK) for model in models]
    return [
        Finding(each.fit.label, each, None, answers=tuple(ask(each.fit, q) for q in queries))
        for result in results
        for each in (result if sample.group_labels else [result])
    ]


@pytest.fixture
def page(monkeypatch):
    """Its text, its files and the figures of this file's subject, without the other figures."""
    monkeypatch.setattr(page_module, "group_pictures", lambda *_, **__: [])
    figures = []

    def watch(module, name):
        finish = getattr(module, name)
        monkeypatch.setattr(module, name, lambda f, *rest: figures.append(f) or finish(f, *rest))

    watch(arm_curves, "finished_arms")
    watch(incidence, "finished_arms")
    watch(extrapolation, "finished")

    def make(sample, findings, queries=()):
        figures.clear()
        text, files = page_module.dataset_page("x", sample, findings, 0.05, queries)
        text = re.sub("<style>.*</style>|<[^>]*>", " ", text, flags=re.S)
        return " ".join(html.unescape(text).split()), files, figures

    return make


def dashed(axes):
    return [line.get_data() for line in axes.lines if line.is_dashed()]


@pytest.mark.parametrize("options", [{}, {"resolution": 1, "rounding": "nearest"}, {"shift": -0.3}])
def test_numbers_at_risk_are_a_direct_count_of_subjects(options):
    rng, rows = np.random.default_rng(1), trial()
    rows["time"] = np.ceil(rows.time) + 1
    rows["entry"] = np.floor(rng.random(200) * (rows.time - 1))
    rows["count"], rows["weight"] = rng.integers(1, 4, 200), rng.uniform(1, 9, 200)
    sample = read(rows, count="count", weight="weight", **options)
    times = np.arange(1.0, 12)
    for arm in arms_of(sample, "arm")[0]:
        own = rows[rows.arm == arm.label]
        direct = [own["count"][(own.entry < t) & (t <= own.time)].sum() for t in times]
        assert at_risk(sample, arm.rows(sample), times - sample.shift).tolist() == direct


def test_the_page_leads_with_the_effect_and_prints_the_numbers_at_risk(page):
    sample = read(rows := trial(), unit="months")
    text, files, (figure,) = page(sample, found := findings_of(sample, "cox", "weibull"))
    assert text.index("The effect of arm") < text.index("arms.svg") < text.index("The models")
    fit = found[0].result.fit
    p = 2 * stats.norm.sf(abs(fit.coefficients["arm[b]"]) / fit.coefficient_errors["arm[b]"])
    shown = re.search(r"arm\[b\] against a hazard ratio (\S+) \(.*?\) (\S+)", text).groups()
    assert list(map(float, shown)) == pytest.approx([np.exp(fit.coefficients["arm[b]"]), p], 0.05)
    axes = figure.axes[1]
    direct = [(rows.time[rows.arm == arm] >= t).sum() for arm in "ab" for t in axes.get_xticks()]
    assert [int(t.get_text()) for t in axes.texts if t.get_text().isdigit()] == direct
    assert axes.get_xlabel() == "time (months)" and axes.get_xticks()[0] == 0
    text, files, _ = page(sample, findings_of(sample, "cox", focus=None))
    assert "The effect of" not in text and not files


@pytest.mark.parametrize("model", ["weibull", "cox", Model("cox", formula="x + strata(arm)")])
def test_an_arms_curve_is_the_weighted_mean_of_its_own_subjects_curves(model):
    rows = trial().assign(weight=np.linspace(1, 5, 200))
    fit = gofcore.fit(sample := read(rows, weight="weight"), model)
    for arm in arms_of(sample, "arm")[0]:
        own, curve = rows[rows.arm == arm.label], arm_curve(fit, arm, np.arange(11.0), WHOLE)
        direct = np.average(fit.survival(curve.time, own), axis=0, weights=own.weight)
        np.testing.assert_allclose(curve.survival, direct, atol=1e-12)
        assert curve.time[-1] == own.time.max()


def test_a_large_sample_is_thinned_with_no_visible_error():
    fit = gofcore.fit(sample := read(rows := trial(9000)), "weibull")
    mean, times = MeanCurve.of(fit, sample.variables, sample.case_weight), np.arange(1.0, 9)
    direct = fit.survival(times, rows).mean(axis=0)
    np.testing.assert_allclose(np.exp(mean.log_survival(times, WHOLE)), direct, atol=1e-6)


@pytest.mark.parametrize("design", ["entry", "upper"])
def test_under_truncation_a_true_model_follows_each_arms_estimate(design):
    rng, rows = np.random.default_rng(2), trial(12_000)
    if design == "entry":
        rows["entry"] = rng.uniform(-1, 7, len(rows)).clip(min=0)
        sample = read(rows := rows[rows.entry < rows.time])
    else:
        rows["time"] = 8 * rng.weibull(1.5, len(rows)) * np.exp(-0.7 * rows.x)
        rows = rows[rows.time < (limit := rng.uniform(1, 20, len(rows)))]
        covariates = {"arm": rows.arm, "x": rows.x}
        sample = Sample(time=rows.time, trunc_upper=limit[rows.index], covariates=covariates)
    fit = gofcore.fit(sample, "weibull")
    for arm in arms_of(sample, "arm")[0]:
        estimate = arm_curves._estimate(sample.take(arm.rows(sample)))
        curve = arm_curve(fit, arm, np.linspace(0, 9, 200), estimate.given)
        seen = 1 - np.interp(curve.time, estimate.time, estimate.cdf)
        np.testing.assert_allclose(curve.survival, seen, atol=0.035)


@pytest.mark.parametrize("cluster", [None, "id"])
def test_splitting_rows_adds_no_censoring_marks(cluster):
    rows = trial().assign(id=range(200), entry=0.0)
    late = rows[rows.time > 2]
    split = pd.concat(
        [rows[rows.time <= 2], late.assign(time=2.0, event=False), late.assign(entry=2)]
    )
    sample = read(split, cluster=cluster)
    assert sorted(sample.low[is_lost(sample)]) == sorted(rows.time[~rows.event])


def test_arms_are_levels_or_ranges_and_find_their_rows_in_any_sample():
    rows = trial().assign(site=[f"s{k % 9}" for k in range(200)], dose=[*range(8), *[9] * 192])
    sample = read(rows, covariates=["arm", "x", "site", "dose"])
    arms, note = arms_of(sample, "x")
    cuts = [float(arm.label.split("≤")[1]) for arm in arms[:2]]
    direct = np.bincount(np.searchsorted(cuts, rows.x)).tolist()
    without = read(rows, covariates=["arm"])
    assert [arm.rows(without).sum() for arm in arms] == direct and min(direct) > 60
    assert "ranges" in note and "6 most frequent of the 9" in arms_of(sample, "site")[1]
    assert [arm.label for arm in arms_of(sample, "dose")[0]] == ["≤ 7", "> 7"]
    assert lone_factor(sample) is None and lone_factor(read(rows)) == "arm"


@pytest.mark.parametrize(
    ("model", "focus", "words"),
    [
        (Model("cox", formula="x + strata(arm)"), "arm", "is a stratum"),
        (Model("cox", formula="x * arm"), "arm", "depends on x"),
        (Model("cox", formula="x"), "arm", "does not use arm"),
        (Model("cox", formula="arm + offset(x)"), "x", "estimates no effect"),
        (Model("cox", formula="x + I(x^2)"), "x", "is a curve"),
        (Model("weibull", formula="ns(x, 3)"), "x", "is a curve"),
        (Model("weibull", ancillary={"shape": "arm"}), "arm", "acts on another parameter"),
    ],
)
def test_no_ratio_is_given_where_none_holds(model, focus, words):
    found = focus_effects(findings_of(read(trial()), model, focus=focus)[0], focus, 0.05)
    assert not found.effects and words in found.notes[0]


def test_users_text_stays_text_and_a_model_with_no_fit_leaves_the_data(page):
    rows = trial().replace({"arm": {"a": r"$\x$", "b": "_<b>&"}}).rename(columns={"arm": "<i>$a$"})
    sample = read(rows, covariates=["<i>$a$"])
    (found,) = findings_of(sample, "cox", focus="<i>$a$")
    unfitted = replace(found.result, fit=replace(found.result.fit, status="failed"))
    text, files, (figure,) = page(sample, [found._replace(result=unfitted)])
    assert "The effect of <i>$a$" in text and "There is no fit." in text
    assert r"<i>$a$: $\x$" in html.unescape(files["arms.svg"].decode())
    assert b"<b>" not in files["arms.svg"] and not dashed(figure.axes[0])


def test_interval_censoring_has_its_own_estimate_and_no_numbers_at_risk(page):
    rows = trial()
    upper = np.where(rows.event, np.floor(rows.time) + 1, np.inf)
    sample = Sample(lower=np.floor(rows.time), upper=upper, covariates={"arm": rows.arm})
    text, files, (figure,) = page(sample, findings_of(sample, "weibull"))
    assert "Turnbull estimate by arm" in text and b"at risk" not in files["arms.svg"]
    assert len(dashed(figure.axes[0])) == 2


@pytest.mark.parametrize("focus", ["arm", None])
def test_causes_get_each_arms_incidences_and_no_survival_curve(page, focus):
    rows = trial()
    rows["cause"] = np.where(rows.event, np.resize(["c", "d", "d"], 200), "censored")
    sample = read(rows.drop(columns="event"), cause="cause", covariates=["arm"])
    _, files, (figure,) = page(sample, findings_of(sample, "exponential", focus=focus))
    assert list(files) == ["incidence.svg"]
    for cause, axes in zip("cd", figure.axes, strict=True):
        for arm, (time, fitted) in zip("ab", dashed(axes), strict=True):
            own = rows[rows.arm == arm]
            share, rate = (
                (own.cause == cause).sum() / own.event.sum(),
                own.event.sum() / own.time.sum(),
            )
            np.testing.assert_allclose(fitted, share * -np.expm1(-rate * time), atol=1e-5)


def test_both_sides_of_an_average_are_drawn_to_the_time_asked(page):
    sample = read(rows := trial(), unit="years")
    (asked,) = queries_from(
        [{"quantity": "survival", "at": 30, "covariates": {"arm": "b", "x": 0}}]
    )
    found = findings_of(sample, "weibull", "cox", focus=None, queries=[asked])
    asked = replace(asked, covariates={"arm": "b"}, versus={"arm": "a"}, average=True)
    (picture,) = extrapolation.extrapolation_pictures(found, [asked], 0.05)
    assert f"The data end at {rows.time.max():.4g} years" in picture.description
    figure, fit = page(sample, found, [replace(asked, versus={})])[2][0], found[0].result.fit
    assert b"average, arm = a" in picture.svg and b"average, arm = b" in picture.svg
    (weibull, cox, _), (hazard,) = (axes.lines for axes in figure.axes)
    subjects, (time, survival) = rows.assign(arm="b"), weibull.get_data()
    np.testing.assert_allclose(survival, fit.survival(time, subjects).mean(axis=0), atol=1e-12)
    assert time[-1] == 30 and cox.get_xdata()[~np.isnan(cox.get_ydata())][-1] == rows.time.max()
    time, rate = (each[10:] for each in hazard.get_data())
    direct = np.average(fit.hazard(time, subjects), axis=0, weights=fit.survival(time, subjects))
    np.testing.assert_allclose(rate, direct, rtol=1e-3)
    assert figure.axes[1].get_ylabel() == "hazard per year"


@pytest.mark.parametrize(
    ("question", "probability"),
    [
        ({"quantity": "quantile", "at": 0.9}, 0.9),
        ({"quantity": "mean"}, 0.99),
        ({"quantity": "quantile", "at": 0.2}, None),
        ({"quantity": "survival", "at": 3}, None),
    ],
)
def test_a_figure_reaches_as_far_as_the_question(page, question, probability):
    sample, subject = read(trial(), shift=-1), {"arm": "a", "x": 0}
    queries = queries_from([question | {"covariates": subject}])
    found = findings_of(sample, "weibull", focus=None, queries=queries)
    figures = page(sample, found, queries)[2]
    assert len(figures) == (1 if probability else 0)
    if probability:
        time = found[0].result.fit.quantile(probability, subject)
        assert time <= figures[0].axes[0].get_xlim()[1] < 1.06 * time


def test_the_plot_of_a_result_names_the_unit_once():
    sample = read(trial().rename(columns={"time": "t"}), time="t", unit="weeks")
    figure = gofcore.gof_test(sample, "weibull", **QUICK).plot(details=True)
    plt.close(figure)
    labels = [label for axes in figure.axes for label in (axes.get_xlabel(), axes.get_ylabel())]
    assert {"t, adjusted (weeks)", "hazard per week", "each row's fitted probability"} <= set(
        labels
    )


def test_rounded_times_and_periods_keep_the_mean_of_own_curves(page):
    sample = read(trial().round({"time": 0}), resolution=1, rounding="down")
    text, _, (figure,) = page(sample, findings_of(sample, Model("cox", formula="varying(arm, 3)")))
    assert "arm[b, up to 3] against a" in text and "arm as a whole (Wald test)" in text
    assert "own subjects" in text and "accumulates" not in text
    assert figure.axes[0].get_ylabel() == "survival"


def test_a_group_with_one_arm_has_no_effect(page):
    rows = trial().assign(site=lambda rows: np.where((rows.arm == "a") & (rows.x > 0), "n", "s"))
    sample = read(rows, by="site")
    text, files, _ = page(sample, findings_of(sample, "weibull"))
    assert text.count("arm has one value in these rows") == 1
    assert list(files) == ["group1-arms.svg", "group2-arms.svg"]


def test_a_failed_check_of_the_focus_stands_beside_its_ratio():
    rows = trial(800)
    hazard = np.exp(np.where(rows.arm == "a", rows.x, -rows.x))
    rows = rows.assign(time=np.random.default_rng(3).exponential(1 / hazard), event=True)
    result = gofcore.gof_test(read(rows), "cox", advice=False)
    found = focus_effects(Finding("cox", result, None), "arm", 0.05)
    assert found.effects and "the effect depends on x" in " ".join(found.notes)
