"""Questions in the config and on the command line, their page, and nonlinear effects."""

import json
import re

import numpy as np
import pytest
from datasets import ROOT, table
from scipy import stats

import gofcore
from gofcore.answers.asking import ask
from gofcore.answers.model_free import direct_answer
from gofcore.answers.queries import queries_from, require_askable
from gofcore.answers.question import RECURRENT_EVENTS, Answer
from gofcore.cli.main import main
from gofcore.cli.question_flags import queries_of
from gofcore.diagnostics.effect_curves import curved_effects
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.report.answer_records import answer_records
from gofcore.report.comparing import AnswerRow, SideBySide, compare_answers, horizon
from gofcore.report.dataset_page import dataset_page
from gofcore.report.findings import Finding
from gofcore.report.methods import methods_paragraph
from gofcore.report.text.question_words import describe_query

LUNG = ["test", str(ROOT / "data/lung.csv"), "--event", "status", "--event-value", "2"]
MEDIAN = {"quantity": "quantile", "at": 0.5}


def query(quantity, at=None, **others):
    return queries_from([{"quantity": quantity, "at": at, **others}])[0]


def lung(**options):
    return gofcore.read_sample(LUNG[1], event="status", event_value=2, **options)


@pytest.mark.usefixtures("after_first_run")
def test_a_question_refits_nothing_and_its_table_is_never_stale(project):
    pages = {"a/report.html", "index.html", "answers.csv"}
    project.config["datasets"]["a"]["questions"] = [MEDIAN]
    assert project.run() == pages | {"a/weibull/answers.nc"}
    (row,) = table(project.results / "answers.csv")
    expected = gofcore.load_results(project.results / "a")[0].fit.predict("quantile", 0.5).iloc[0]
    for name in ("estimate", "low", "high"):
        assert float(row[name]) == pytest.approx(expected[name])
    assert (row["verdict"], row["extrapolated"]) == ("not rejected", "False")
    project.config["datasets"]["a"] |= {"alpha": 0.9999, "tolerance": 0.1}
    assert project.run() == pages | {"summary.csv", "a/advice.nc"}
    assert table(project.results / "answers.csv") == [row | {"verdict": "rejected"}]
    del project.config["datasets"]["a"]["questions"]
    assert project.run() == pages - {"answers.csv"}
    assert not (project.results / "answers.csv").exists()
    assert "choice of model" not in (project.results / "a/report.html").read_text()


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"quantity": "median"}, "not one of"),
        ({"quantity": "survival"}, "Question 1: The survival needs `at`"),
        ({"quantity": "quantile", "at": 10}, "0.1 for 10%"),
        (MEDIAN | {"given": [3, 1]}, "two rising times"),
        (MEDIAN | {"covariate": {}}, "Did you mean 'covariates'"),
        (MEDIAN | {"covariates": {"agee": 1}}, "'agee' is not among"),
        (MEDIAN | {"scale": "ratio"}, "needs a second subject"),
        (MEDIAN | {"versus": {"agee": 1}, "average": True}, "'agee' is not among"),
        ({"quantity": "incidence", "at": 1}, "competing causes"),
        (MEDIAN, "every model uses age"),
    ],
)
def test_a_bad_question_is_refused_with_the_config(question, message):
    dataset = {"path": "absent.csv", "covariates": ["age"], "questions": [question]}
    with pytest.raises(gofcore.InputError, match=message):
        load_config({"datasets": {"a": dataset}}, SCHEMA)


def test_the_flags_forms_agree():
    mapping = {
        "quantity": "mean",
        "at": [1, 2e3],
        "covariates": {"arm": "no"},
        "given": [0.5, None],
    }
    typed = "{quantity: mean, at: [1, 2e3], covariates: {arm: no}, given: [0.5, None]}"
    for text in ("mean 1,2e3 arm=no given=0.5,", typed, json.dumps(mapping)):
        assert queries_of([text]) == queries_from([mapping])
    for text in ("", "{quantity: mean", "mean 1 2", "mean soon", "mean level=95", "[3]"):
        with pytest.raises(gofcore.InputError):
            queries_of([text])


def test_json_has_the_closed_form_and_a_valid_infinity(capsys):
    flags = ["--family", "exponential", "--draws", "9", "--json"]
    assert main([*LUNG, *flags, "--question", "mean", "--questions", "quantile 1"]) == 0
    (record,) = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    mean, last = record["answers"]
    assert mean["estimate"] == pytest.approx(lung().low.sum() / 165)
    assert last["estimate"] == np.inf and last["extrapolated"]


def test_what_one_fit_cannot_answer_is_a_note():
    time = np.random.default_rng(0).weibull(1.5, 60)
    arm, site = ["a", "b"] * 15 + ["a", "b", "c"] * 10, ["x"] * 30 + ["y"] * 30
    sample = gofcore.Sample(time=time, covariates={"arm": arm}, by={"site": site})
    asked = query("quantile", 0.5, covariates={"Arm": "c"})
    lacking, having = (ask(fit, asked) for fit in gofcore.fit(sample, "weibull").values())
    assert np.isnan(lacking.estimate) and "level 'c'" in lacking.notes[0]
    assert having.low < having.estimate < having.high
    plain = ask(gofcore.fit(sample, gofcore.Model("weibull", formula="1"))["x"], asked)
    assert plain.estimate > 0 and plain.notes == ("This fit does not use arm.",)
    no_fit = gofcore.fit(gofcore.Sample(time=time - 1), "weibull")
    assert np.isnan(ask(no_fit, query("mean")).estimate)


def test_direct_answers_are_those_of_scipy_and_r():
    sample = lung()
    curve = stats.ecdf(stats.CensoredData.right_censored(sample.low, ~sample.event)).sf
    ends = curve.confidence_interval(method="log-log")
    expected = [float(each.evaluate(365)) for each in (curve, ends.low, ends.high)]
    assert direct_answer(sample, query("survival", 365)).answer[:3] == pytest.approx(expected)
    later = direct_answer(sample, query("survival", 365, given=[100, None])).answer
    assert later.estimate == pytest.approx(curve.evaluate(365) / curve.evaluate(100))
    assert direct_answer(sample, query("quantile", 0.5)).answer[:3] == (310, 284, 361)
    mean = direct_answer(sample, query("mean", 1022)).answer
    assert (mean.estimate, (mean.high - mean.low) / 3.92) == pytest.approx((376.3, 19.7), abs=0.05)
    for beyond in (query("survival", 2000), query("mean"), query("quantile", 0.99)):
        assert direct_answer(sample, beyond) is None


def test_the_first_of_ten_failures_is_no_lower_limit_for_a_tenth():
    found = direct_answer(gofcore.Sample(time=np.arange(1.0, 11)), query("quantile", 0.1))
    assert found.answer[:2] == (1, 0)


def test_a_direct_mean_is_of_the_window_the_level_and_the_clusters():
    time = np.random.default_rng(1).exponential(size=80)
    sample = gofcore.Sample(time=time, covariates={"arm": ["a", "b"] * 40})
    found = direct_answer(sample, query("mean", given=[0.2, 2], covariates={"arm": "b"}))
    assert found.answer.estimate == pytest.approx(np.mean([t for t in time[1::2] if 0.2 < t < 2]))
    assert found.within is None
    twins = gofcore.Sample(time=time.repeat(2), cluster=np.arange(80).repeat(2))
    reach = 1.959964 * time.std() / 80**0.5
    expected = time.mean() + reach * np.array([0, -1, 1])
    assert direct_answer(twins, query("mean")).answer[:3] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ((11, 9, 13), "from 10 (a) to 11 (b); each estimate lies within"),
        ((13, 9, 15), "estimate of b lies outside the interval of a"),
        ((30, 20, 40), "a factor of 3; the intervals of a and b do not overlap"),
        ((np.inf, 11, np.inf), "to infinity (b); the estimate of"),
        ((np.nan,) * 3, "Only one model"),
    ],
)
def test_the_sentence_on_disagreement(other, words):
    kept, rejected = (gofcore.gof_test(lung(), name) for name in ("weibull", "lognormal"))
    rows = ("a", kept, (10, 8, 12)), ("b", kept, other), ("c", rejected, (1, 0, 2))
    findings = [Finding(name, result, None, answers=(Answer(*a),)) for name, result, a in rows]
    (comparison,) = compare_answers(findings, [query("mean")], 0.05)
    assert words in comparison.sentence and comparison.others[-1].name == "c"


def test_the_page_owns_up_to_rejection_and_extrapolation():
    result, asked = gofcore.gof_test(lung(), "lognormal"), query("survival", 3000)
    finding = Finding("lognormal", result, None, answers=(ask(result.fit, asked),))
    page, figures = dataset_page("lung", result.sample, [finding], 0.05, [asked])
    assert "Every model that could be tested is rejected" in page and "No test can vouch" in page
    assert b"beyond the data" in figures["fit.svg"] and b">3000<" in figures["fit.svg"]


def test_an_effect_joins_a_covariates_terms_whatever_their_basis():
    sample = lung(covariates=["age", "sex"])
    powers, basis, straight = (
        gofcore.fit(sample, gofcore.Model("weibull", formula=f"sex + {terms}"))
        for terms in ("age + I(age^2)", "poly(age, 2)", "age * sex")
    )
    (effect,), (same,) = curved_effects(powers), curved_effects(basis)
    names, x = list(powers.coefficients)[1:], effect.along
    change = np.column_stack([x - 63, x**2 - 63**2])
    value = change @ [powers.coefficients[name] for name in names]
    error = np.sqrt(np.diag(change @ powers.covariance.loc[names, names].to_numpy() @ change.T))
    for found in (effect, same):
        assert found.curves[0].value == pytest.approx(value, abs=1e-4)
        assert found.curves[0].high == pytest.approx(value + 1.959964 * error, abs=1e-3)
    assert curved_effects(straight) == []
    assert "[1]" not in repr(basis) and "is a curve" in repr(basis) and len(basis.ratios()) == 3


def test_a_cox_fit_has_answers_and_effects_too():
    sample = lung(covariates=["age", "sex"])
    fit = gofcore.fit(sample, gofcore.Model("cox", formula="age + I(age^2) + strata(sex)"))
    subject = {"age": 60, "sex": 1}
    answer = ask(fit, query("survival", 365, covariates=subject))
    assert answer.estimate == pytest.approx(fit.survival(365, subject)) and not answer.notes
    (effect,) = curved_effects(fit)
    oldest, median = (fit.cumulative_hazard(365, {"age": age, "sex": 1}) for age in (82, 63))
    assert effect.curves[0].value[-1] == pytest.approx(np.log(oldest / median))


@pytest.mark.slow
def test_effects_are_drawn_by_level_and_for_other_parameters():
    model = gofcore.Model("weibull", formula="ns(age, df=2) * sex", ancillary={"shape": "log(age)"})
    result = gofcore.gof_test(lung(covariates=["age", "sex"], categorical=["sex"]), model, draws=9)
    by_level, shape = curved_effects(result.fit)
    assert [curve.label for curve in by_level.curves] == ["sex = 1", "sex = 2"]
    slope = list(result.fit.coefficients.values())[-1]
    assert shape.curves[0].value == pytest.approx(slope * np.log(shape.along / 63))
    assert sum("Nonlinear" in axes.get_title("left") for axes in result.plot().axes) == 2
    finding = Finding("weibull", result, None)
    assert "effects.svg" in dataset_page("lung", result.sample, [finding], 0.05)[1]


def test_the_limit_counts_the_answers_of_all_questions():
    half = {"quantity": "survival", "at": list(range(50)), "covariates": {"x": list(range(100))}}
    assert len(queries_from([half, half])) == 10_000
    with pytest.raises(gofcore.InputError, match=r"10,001 answers.*limit of 10,000"):
        queries_from([half, half, MEDIAN])


def test_a_time_that_ties_with_an_event_has_passed_it():
    sample = gofcore.Sample(time=[0.1, 0.1 + 0.2, 0.5, 0.7])
    assert direct_answer(sample, query("survival", 0.3)).answer.estimate == pytest.approx(0.5)


def test_a_median_on_a_plateau_is_its_first_time():
    found = direct_answer(gofcore.Sample(time=np.arange(1.0, 13)), query("quantile", 0.5))
    assert found.answer.estimate == 6 and found.span is None


@pytest.mark.parametrize(
    ("question", "right"),
    [
        (("survival", 3), (0.75, 1)),
        (("survival", 6), (0.75, 0.75)),
        (("survival", 9), (0.55, 0.75)),
        (("survival", 60), (0.4, 0.4)),
        (("quantile", 0.5), (12, 24)),
        (("quantile", 0.45), (6, 12)),
        (("mean", 30), (0.2 * 6 + 0.15 * 12 + 12, 0.25 * 6 + 0.2 * 12 + 0.15 * 24 + 12)),
    ],
)
def test_an_estimate_between_readouts_is_a_range(question, right):
    ends = {"lower": [0, 6, 12, 60], "upper": [6, 12, 24, np.inf]}
    sample = gofcore.Sample(**ends, count=[25, 20, 15, 40])
    found = direct_answer(sample, query(*question))
    assert (found.span or [found.answer.estimate] * 2) == pytest.approx(right)
    if question[0] != "mean":
        assert found.answer.low <= right[0] and right[1] <= found.answer.high
    assert direct_answer(sample, query("survival", 61)) is None


def test_an_estimate_between_inspections_is_a_range():
    counts = [9, 1, 4, 6, 1, 9]
    sample = gofcore.Sample(inspection=[1, 1, 2, 2, 3, 3], event=[0, 1] * 3, count=counts)
    assert direct_answer(sample, query("survival", 1.5)).span == pytest.approx((0.4, 0.9))
    assert direct_answer(sample, query("survival", 2)).span is None
    assert direct_answer(sample, query("quantile", 0.5)).span == (1, 2)


@pytest.mark.parametrize("has_clusters", [True, False])
@pytest.mark.parametrize("recurs", [True, False])
def test_recurrent_events_are_told_from_split_follow_up(has_clusters, recurs):
    stops = np.random.default_rng(0).exponential(size=(30, 3)).cumsum(axis=1)
    sample = gofcore.Sample(
        entry=np.c_[np.zeros(30), stops[:, :2]].ravel(),
        time=stops.ravel(),
        event=np.tile([1, 1, 0] if recurs else [0, 0, 1], 30),
        **({"cluster": np.arange(30).repeat(3)} if has_clusters else {}),
    )
    fit, asked = gofcore.fit(sample, "weibull"), query("survival", 2)
    for answer in (ask(fit, asked), direct_answer(sample, asked).answer):
        assert (RECURRENT_EVENTS in answer.notes) == recurs
    assert RECURRENT_EVENTS not in ask(fit, query("hazard", 2)).notes


def test_a_dependence_on_the_entry_goes_into_the_table_of_answers():
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 2, 150)
    sample = gofcore.Sample(entry=entry, time=entry + rng.exponential(0.1 + entry**2))
    result, asked = gofcore.gof_test(sample, "weibull", draws=9), query("survival", 1)
    finding = Finding("weibull", result, None, answers=(ask(result.fit, asked),))
    (record,) = answer_records("a", finding, [asked], 0.05)
    assert result.dependence.warning and result.dependence.warning in record["note"]


def test_the_words_of_a_contrast_are_its_mapping():
    mapping = {"quantity": "mean", "at": 5, "covariates": {"arm": "drug"}, "average": True}
    mapping |= {"versus": {"arm": ["placebo", "no"]}, "scale": "ratio"}
    expected = queries_from([mapping])
    assert [each.versus for each in expected] == [{"arm": "placebo"}, {"arm": "no"}]
    for text in (
        "mean 5 arm=drug versus arm=placebo,no average scale=ratio",
        "mean average scale=ratio arm=drug versus arm=placebo,no 5",
        json.dumps(mapping),
    ):
        assert queries_of([text]) == expected
    assert queries_from([expected[0].record()]) == expected[:1]
    for text in ("mean a=1 versus", "mean a=1 versus a=2 versus a=3", "mean a=1,2 versus a=1,2,3"):
        with pytest.raises(gofcore.InputError):
            queries_of([text])


def test_covariates_may_be_called_as_the_settings_are():
    plain, contrast = queries_of(
        ["mean versus=1 average=2 scale=ratio", "mean scale=1 versus scale=2 scale=ratio"]
    )
    assert plain.covariates == {"versus": "1", "average": "2", "scale": "ratio"}
    assert (plain.versus, plain.scale, plain.average) == ({}, "difference", False)
    assert (contrast.covariates, contrast.versus) == ({"scale": "1"}, {"scale": "2"})
    assert contrast.scale == "ratio"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean sex=1 versus sex=1.0", "changes nothing"),
        ("mean sex=1 versus sex=male", "male"),
        ("mean sex=1 versus sex=2 scale=odds", "difference or ratio"),
        ("mean sex=1 scale=ratio", "needs `versus`"),
        ("mean average=true", "that word alone"),
        ("mean versus sex=2", "second subject only"),
        ("incidence 100 sex=1", "competing causes"),
    ],
)
def test_a_bad_contrast_is_refused_before_any_fit(text, message):
    with pytest.raises(gofcore.InputError, match=f"Question 1: .*{message}"):
        require_askable(queries_of([text]), lung(covariates=["sex"]))


@pytest.mark.parametrize(
    ("scale", "first", "second", "words"),
    [
        ("difference", (-3, -5, -1), (-2, -4, -1), "interval. Every interval lies below 0."),
        ("difference", (0.1, -2, 2), (1, -1, 3), "(b); each estimate lies within every other"),
        ("difference", (1, -1, 3), (2, 0.5, 4), "includes 0 for a, but lies above 0 for b: that"),
        ("difference", (1, 0.5, 3), (2, np.nan, np.nan), "not all have an interval to compare"),
        ("ratio", (0.4, 0.2, 0.9), (0.8, 0.3, 0.95), "a factor of 2; each"),
        ("ratio", (0.9, 0.5, 1.6), (1.1, 0.7, 1.7), "Every interval includes 1."),
        ("ratio", (2, 1.5, 3), (np.nan,) * 3, "Its interval lies above 1."),
    ],
)
def test_the_sentence_on_a_contrast(scale, first, second, words):
    result = gofcore.gof_test(lung(covariates=["sex"]), "weibull", draws=19)
    asked = query("mean", 365, covariates={"sex": 1}, versus={"sex": 2}, scale=scale)
    pairs = ("a", first), ("b", second)
    findings = [Finding(name, result, None, answers=(Answer(*a),)) for name, a in pairs]
    (comparison,) = compare_answers(findings, [asked], 0.001)
    assert words in comparison.sentence


def test_a_ratios_bar_is_logarithmic_and_marks_one():
    rows = [AnswerRow("a", "rejected", Answer(*each)) for each in ((4, 2, 8), (3, 2, 5))]
    bar = SideBySide("", "", "", rows, [], "ratio").bar(rows[0].answer)
    assert bar == pytest.approx(6 + 88 * np.array([2, 1, 3, 0]) / 3)


@pytest.mark.parametrize(
    ("text", "heading"),
    [
        ("survival 1 given=0.5,", "Survival beyond 1 year, given a value from 0.5 years on"),
        ("hazard 2", "Hazard at 2 years, per year"),
        ("quantile 0.5 average", "Median, in years, averaged over the sample"),
        ("mean a=1 b=0 versus A=2 scale=ratio", "Mean, as a ratio (a = 1 over a = 2), for b = 0"),
    ],
)
def test_a_heading_has_the_unit_of_time(text, heading):
    assert describe_query(queries_of([text])[0], {"a": [], "b": []}, "years") == heading


def test_a_quantiles_contrast_is_no_time_on_the_figure():
    asked = query("quantile", 0.5, versus={"sex": 2}, average=True)
    comparison = SideBySide("", "", "", [AnswerRow("a", "rejected", Answer(9, 8, 10))], [])
    assert horizon([asked], [comparison]) == -np.inf


def test_the_methods_are_of_the_answers_that_were_given():
    sample = lung(covariates=["age", "sex"])
    results = {name: gofcore.gof_test(sample, name, draws=9) for name in ("cox", "weibull")}

    def paragraph(name, *texts):
        queries = queries_of(list(texts))
        answers = tuple(ask(results[name].fit, each) for each in queries)
        finding = Finding(name, results[name], None, answers=answers)
        return methods_paragraph(sample, [finding], 0.05, queries)

    assert paragraph("cox", "hazard 100 average") == paragraph("cox")
    plain = paragraph("weibull", "hazard 100 age=60 sex=1 level=0.9")
    assert "profile likelihood" in plain and "(90%)" in plain
    assert not any(words in plain for words in ("delta", "Kaplan", "Standardised", "Cox"))
    averaged = paragraph("cox", "mean 365 sex=1 versus sex=2 average scale=ratio")
    for words in ("log scale for ratios", "covariates fixed", "baseline hazard"):
        assert words in averaged
    assert "profile" not in averaged and "incidence" not in averaged


def test_incidences_are_of_their_own_group_and_rest_on_all_causes(tmp_path, capsys):
    """Wear is far from exponential. With no censoring, Aalen and Johansen's is a proportion."""
    rng = np.random.default_rng(0)
    site = np.repeat(["x", "y"], 150)
    shock, wear = rng.exponential(np.where(site == "x", 1, 3)), rng.weibull(6, 300)
    time, cause = np.minimum(shock, wear), np.where(shock < wear, "shock", "wear")
    lines = (",".join(map(str, row)) for row in zip(time, cause, site, strict=True))
    (file := tmp_path / "a.csv").write_text("\n".join(["time,cause,site", *lines]))
    flags = ["test", str(file), "--by", "site", "--family", "exponential", "--no-advice"]
    flags += ["--cause", "cause", "--no-event", "0", "--draws", "199"]
    flags += ["--question", "incidence 0.9", "--question", "hazard 0.9"]
    assert main([*flags, "--json"]) == 0
    records = json.loads(capsys.readouterr().out)
    assert main(flags) == 0
    shown = re.findall(r"Aalen–Johansen estimate +([\d.]+)", capsys.readouterr().out)
    for record, direct in zip(records, shown, strict=True):
        incidence, hazard = record["answers"]
        own, is_cause = site == record["group"][0], cause == incidence["cause"]
        closed_form = is_cause[own].mean() * -np.expm1(-0.9 / time[own].mean())
        assert incidence["estimate"] == pytest.approx(closed_form, rel=1e-4)
        assert float(direct) == pytest.approx((is_cause & (time <= 0.9))[own].mean(), abs=1e-3)
        assert incidence["verdict"] == "rejected"
        assert (hazard["verdict"] == "rejected") == (incidence["cause"] == "wear")
        assert ("fit to wear" in incidence["note"]) == (incidence["cause"] == "shock")
