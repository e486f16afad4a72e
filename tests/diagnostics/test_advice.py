"""The next step after a rejection: it names the flaw that was put in, and can be pasted."""

import argparse
import json
import shlex

import numpy as np
import pandas as pd
import pytest
import yaml
from datasets import needs_shared, shared_sample
from scipy import stats

import gofcore
from gofcore.cli.main import main
from gofcore.cli.model_flags import add_model_arguments, models_from
from gofcore.core.errors import InputError
from gofcore.diagnostics.advice import next_step, respecify
from gofcore.diagnostics.advice.advice_record import AdviceRecord
from gofcore.models.formula.term_lists import terms_of, without_column
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.codec import Node
from gofcore.pipeline.config import load_config
from gofcore.report.terminal import next_steps
from gofcore.report.text import pasting
from gofcore.report.text.advice import advice_for, worded
from gofcore.report.text.check_words import meaning
from gofcore.report.text.pasting import as_config, as_flags, as_python
from gofcore.report.text.size_words import size_cell

ODD = "dose, mg's (a+b)"


def lifetimes(kind, seed=0, n=400, design="right"):
    rng = np.random.default_rng(seed)
    lot, end = rng.random(n), rng.uniform(2, 8, n) * (3 if kind == "heavy tail" else 1)
    time = {
        "plateau": np.where(lot < 0.35, np.inf, rng.weibull(1.5, n)),
        "two modes": np.where(lot < 0.45, rng.weibull(4, n), 3 * rng.weibull(6, n)),
        "early excess": np.where(lot < 0.15, 0.15 * rng.weibull(1, n), 2 * rng.weibull(3, n)),
        "heavy tail": rng.pareto(1.5, n),
    }[kind]
    if design == "interval":
        phase = rng.uniform(0, 0.25, n)
        visit = np.floor((np.minimum(time, end) - phase) / 0.25) * 0.25 + phase
        upper = np.where(time <= visit + 0.25, visit + 0.25, np.inf)
        return gofcore.Sample(lower=visit.clip(min=0), upper=upper)
    entry = rng.uniform(-0.5, 0.5, n).clip(min=0) * (design == "ltrc")
    seen = time > entry
    return gofcore.Sample(
        time=np.minimum(time, end)[seen], event=(time <= end)[seen], entry=entry[seen]
    )


def regression(flaw, n=500):
    rng = np.random.default_rng(0)
    x, y, arm = rng.lognormal(size=n), rng.normal(size=n), rng.integers(0, 2, n)
    stage = rng.integers(1, 5, n)
    shift = {
        "log": 0.8 * np.log(x),
        "square": 0.4 * y**2,
        "steps": np.array([0, 0, 1.0, -0.2, 0.8])[stage],
        "interaction": 0.9 * y * arm,
        "two": 0.8 * np.log(x) + 0.9 * y * arm,
    }.get(flaw, 0.0)
    time = np.exp(shift + 0.3 * y) * rng.weibull(1.2 + 1.8 * arm * (flaw == "spread") + 0 * y)
    return pd.DataFrame(
        {"time": time, ODD: x, "y": y, "arm": np.array(["a", "b"])[arm], "stage": stage}
    )


def judged(frame, model="weibull"):
    sample = gofcore.read_sample(frame, covariates=list(frame)[1:])
    return gofcore.gof_test(sample, model, calibration="model", draws=9)


def assert_figures_are_its_own(result, again):
    advice = result.advice
    assert (advice.aic, advice.p_any, advice.size) == (again.fit.aic, again.p_any, again.size)
    assert advice.rejected == again.rejected() == ("still rejected" in advice.proposal)
    is_compared = "cannot be compared" not in advice.proposal
    assert (f"{again.fit.aic:,.1f}" in advice.proposal) == is_compared
    assert size_cell(again.size) in advice.proposal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "design", "families"),
    [
        ("plateau", "right", ["cure"]),
        ("two modes", "ltrc", ["mixture", "spline"]),
        ("early excess", "right", ["mixture", "spline"]),
        ("heavy tail", "interval", ["lognormal", "loglogistic", "gengamma", "spline"]),
    ],
)
def test_the_misfit_is_read_and_the_advice_mends_it(kind, design, families):
    sample = lifetimes(kind, design=design)
    result = gofcore.gof_test(sample, "weibull", draws=199)
    assert result.advice.reading == kind and result.advice.model.name in families
    assert kind in str(result) and "optimistic" in str(result)
    pasted = next(line for line in str(result).splitlines() if "gofcore.Model" in line)
    again = gofcore.gof_test(sample, eval(pasted), draws=199)
    assert not again.rejected()
    assert_figures_are_its_own(result, again)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flaw", "formula", "added"),
    [
        ("log", None, {f"log(`{ODD}`)"}),
        ("log", "y", {f"log(`{ODD}`)"}),
        ("none", "arm", {"y"}),
        ("square", None, {"I(y^2)"}),
        ("square", "y * arm", {"(y + I(y^2)) * arm"}),
        ("steps", None, {"C(stage)"}),
        ("interaction", None, {"y:arm"}),
        ("two", None, {f"log(`{ODD}`)", "y:arm"}),
    ],
)
def test_wrong_terms_are_mended(flaw, formula, added):
    result = judged(regression(flaw), gofcore.Model("weibull", formula=formula))
    model = result.advice.model
    before, after = (set(terms_of(text, result.sample)) for text in (formula, model.formula))
    assert (model.name, after - before) == ("weibull", added)
    assert result.worst_check in result.advice.findings[0]


@pytest.mark.parametrize("family", ["weibull", "exponential"])
def test_a_spread_that_changes_gets_an_ancillary_term_or_groups(family):
    advice = judged(regression("spread"), family).advice
    assert (advice.model.name, advice.model.ancillary) == ("weibull", {"shape": "arm"})
    assert advice.by == "arm"


def test_the_printed_flags_run_and_pass(tmp_path, capsys):
    regression("two").rename(columns={ODD: "it's $x"}).to_csv(
        file := tmp_path / "a.csv", index=False
    )
    command = ["test", str(file), "--covariates", "it's $x", "y", "arm", "--calibration", "model"]
    assert main([*command, "--family", "weibull"]) == 0
    printed = capsys.readouterr().out
    flags = next(line for line in printed.splitlines() if line.strip().startswith("--family"))
    assert "time ratio" in printed and "p_any" in printed and "optimistic" in printed
    assert main([*command, *shlex.split(flags), "--json"]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    assert record["p_any"] > 0.05 and "log(it's $x)" in record["coefficients"]


@pytest.mark.parametrize(
    "model",
    [
        gofcore.Model("gamma"),
        gofcore.Model(
            "weibull", formula='log(`a "b": #c`) + no', effect="ph", fixed={"shape": 1e-5}
        ),
        gofcore.Model("lognormal", formula="1", ancillary={"sigma": "no"}),
        gofcore.Model("mixture", options={"components": ["weibull", "lognormal"]}),
        gofcore.Model("piecewise", options={"cuts": [2.5]}),
    ],
    ids=lambda model: model.name,
)
def test_each_spelling_of_a_model_reads_back_as_that_model(model):
    add_model_arguments(parser := argparse.ArgumentParser())
    assert models_from(parser.parse_args(shlex.split(as_flags(model)))) == [model]
    assert eval(as_python(model)) == model
    config = yaml.safe_load(f"datasets: {{a: {{path: a.csv}}}}\nfamilies:\n  - {as_config(model)}")
    (settings,) = load_config(config, SCHEMA)["datasets"]["a"]["families"].values()
    assert gofcore.Model(**settings) == model


def test_counts_get_a_law_of_counts_and_a_users_law_is_kept():
    counts = gofcore.Sample(time=np.random.default_rng(0).negative_binomial(2, 0.3, 300))
    assert gofcore.gof_test(counts, "poisson").advice.model == gofcore.Model("negbin")
    result = judged(regression("log", n=200)[["time", ODD, "y"]], stats.weibull_min)
    assert result.advice.model.family is stats.weibull_min and "result.advice.model" in str(result)


def advised(sample, *models, **options):
    found = [gofcore.gof_test(sample, model, **options) for model in models]
    results = [r for each in found for r in (each if sample.group_labels else [each])]
    return advice_for([(result.fit.label, result) for result in results])


def test_a_listed_model_that_serves_is_named_and_nothing_is_fitted(monkeypatch):
    monkeypatch.setattr(respecify, "fit_family", None)
    (advice,) = advised(lifetimes("plateau"), "weibull", "cure")
    assert (advice.model, advice.listed, advice.reading) == (None, "cure", "plateau")
    fine = judged(regression("none"))
    assert fine.advice is None and not next_steps([fine]) and "ext step" not in str(fine)


def test_a_part_of_the_rows_only_ranks_the_changes(monkeypatch):
    sizes, fit_family = [], respecify.fit_family
    monkeypatch.setattr(respecify, "fit_family", lambda s, m: sizes.append(s.n) or fit_family(s, m))
    monkeypatch.setattr(respecify, "_RANKING_ROWS", 1000)
    result = judged(regression("log", n=3000)[["time", ODD, "y"]])
    assert "log(" in result.advice.model.formula and set(sizes) == {1000, 3000}
    assert_figures_are_its_own(
        result, gofcore.gof_test(result.sample, result.advice.model, draws=9)
    )


def test_the_work_is_bounded_and_a_model_that_still_fails_says_so(monkeypatch):
    monkeypatch.setattr(respecify, "MOST_STEPS", 1)
    result = judged(regression("two"))
    assert result.advice.rejected and "Try it" not in result.advice.proposal
    assert_figures_are_its_own(
        result, gofcore.gof_test(result.sample, result.advice.model, draws=9)
    )
    monkeypatch.setattr(respecify, "MOST_MODELS", 2)
    calls = []
    for module in (respecify, next_step):
        monkeypatch.setattr(module, "report_progress", lambda *done: calls.append(done))
    advised(lifetimes("plateau"), "weibull")
    assert calls[:-1] == [(1, 2), (2, 2)] and calls[-1][0] == calls[-1][1]


def test_no_candidate_is_told_from_no_better_one(monkeypatch):
    sample = lifetimes("plateau")
    monkeypatch.setattr(respecify, "candidates", lambda *_: [gofcore.Model("poisson")])
    assert "No other model could be tried" in advised(sample, "weibull")[0].proposal
    monkeypatch.setattr(respecify, "candidates", lambda *_: [gofcore.Model("exponential")])
    assert "none is both clearly better" in advised(sample, "weibull")[0].proposal


def test_a_small_misfit_is_said_first():
    large = gofcore.Sample(time=np.random.default_rng(0).weibull(1.03, 30_000))
    assert advised(large, "exponential", "weibull")[0].findings[0].startswith("The misfit is small")
    assert "small" not in str(advised(large, "exponential", "weibull", tolerance=0.001))


def test_groups_share_one_model_where_one_will_do():
    rng = np.random.default_rng(0)
    group = np.arange(900) % 3
    sample = gofcore.Sample(time=rng.lognormal(group), by=group)
    (advice,) = advised(sample, "weibull")
    again = gofcore.gof_test(sample, advice.model)
    assert (advice.label, advice.group, advice.model.name) == ("weibull", None, "lognormal")
    assert advice.aic == pytest.approx(sum(r.fit.aic for r in again))
    assert advice.p_any == min(r.p_holm for r in again)


def test_a_group_gets_its_own_model_where_no_other_can_have_it():
    rng = np.random.default_rng(0)
    counts = np.r_[rng.negative_binomial(2, 0.3, 300), rng.binomial(40, 0.1, 300)]
    sample = gofcore.Sample(time=counts, by=["wide"] * 300 + ["narrow"] * 300)
    shared, own = advised(sample, "poisson")
    assert shared.model is None and (own.group, own.model.name) == ("wide", "negbin")


def test_the_users_effect_is_kept_where_it_serves():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    time = np.log1p(50 * rng.exponential(size=600) / np.exp(x))
    result = gofcore.gof_test(
        gofcore.Sample(time=time, covariates={"x": x}), gofcore.Model("weibull", effect="ph")
    )
    assert (result.advice.model.name, result.advice.model.effect) == ("gompertz", "ph")


@pytest.mark.parametrize(
    ("flaw", "formula"), [("square", "y + I(y^2) + arm"), ("spread", "y + strata(arm) + y:arm")]
)
def test_a_cox_model_gets_a_term_or_a_stratum(flaw, formula):
    result = gofcore.gof_test(gofcore.read_sample(regression(flaw), covariates=["y", "arm"]), "cox")
    assert result.advice.model == gofcore.Model("cox", formula=formula)
    assert ("cannot be compared" in result.advice.proposal) == ("strata" in formula)
    assert_figures_are_its_own(result, gofcore.gof_test(result.sample, result.advice.model))


def test_a_cox_model_with_no_stratum_to_take_gets_a_spline_whose_effect_changes():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 600)
    sample = gofcore.Sample(time=rng.weibull(2 + x), covariates={"x": x})
    (advice,) = advised(sample, "cox")
    assert (advice.model.name, advice.model.ancillary) == ("spline", {"gamma1": "x"})
    assert "cannot be compared" in advice.proposal
    # A full likelihood's AIC is lower here by construction, which is no reason to turn to it.
    scaled = gofcore.Sample(time=sample.high / 1e6, covariates={"x": sample.variables[:, 0]})
    assert advised(scaled, "cox", advice.model)[0].listed is None


def test_the_stored_facts_are_enough_to_word_the_advice():
    result = judged(regression("two"))
    named = [("weibull", result)]
    (record,) = next_step.search_advice(named, 0.05, "model")
    stored = json.dumps(Node().add(record).attributes)
    again = worded(Node(json.loads(stored)).record(AdviceRecord), named)
    assert (again.findings, again.proposal) == (result.advice.findings, result.advice.proposal)
    assert again.search.p_value == result.checks[again.search.check].p_value
    assert len(again.search.steps) == 2 and "The check" not in stored


def test_advice_is_stored_whole_and_runs_no_file():
    advice = judged(regression("spread")).advice
    loaded = Node(json.loads(json.dumps(Node().add(advice).attributes))).record(gofcore.Advice)
    assert loaded.model == advice.model and loaded.size == advice.size
    for dialect in (pasting.PYTHON, pasting.CONFIG, pasting.FLAGS):
        assert pasting.advice_lines(loaded, dialect, 80) == pasting.advice_lines(
            advice, dialect, 80
        )
    foreign = gofcore.Advice("a", (), "", settings={"family": "unknown.py:law"})
    assert "unknown.py:law" in pasting.advice_lines(foreign, pasting.PYTHON, 80)[0]
    with pytest.raises(InputError, match="was not run"):
        _ = foreign.model


@pytest.mark.slow
@pytest.mark.parametrize("others", [[], ["y", "stage"]])
def test_by_is_a_whole_replacement_that_runs_in_each_dialect(others, tmp_path, capsys):
    frame = regression("spread").assign(arm=lambda rows: 1 * (rows.arm == "b"))
    frame.rename(columns={"arm": "the arm"}).to_csv(file := tmp_path / "a.csv", index=False)
    names = ["the arm", *others]
    sample = gofcore.read_sample(file, covariates=names, categorical=names[::2])
    formula = "y * `the arm` + stage" if others else None
    model = gofcore.Model("weibull", formula=formula, effect="ph")
    (advice,) = advised(sample, model, calibration="model")

    reading, stated = pasting.by_lines(advice, pasting.PYTHON)
    results = eval(f"gofcore.gof_test(gofcore.read_sample(file, {reading}), {stated})")
    assert [(r.group, r.status) for r in results] == [("0", "ok"), ("1", "ok")]
    assert len(results["0"].fit.coefficients) == (4 if others else 0)

    (flags,) = pasting.by_lines(advice, pasting.FLAGS)
    assert main(["test", str(file), "--json", *shlex.split(flags)]) == 0
    assert [r["aic"] for r in json.loads(capsys.readouterr().out)] == [r.fit.aic for r in results]

    keys = "\n    ".join(["path: a.csv", *pasting.by_lines(advice, pasting.CONFIG)])
    dataset = load_config(yaml.safe_load(f"datasets:\n  a:\n    {keys}"), SCHEMA)["datasets"]["a"]
    (settings,) = dataset["families"].values()
    again = gofcore.read_sample(file, **dataset["options"])
    assert gofcore.fit(again, gofcore.Model(**settings))["1"].aic == results["1"].fit.aic


def test_a_column_is_taken_out_of_products_and_offsets():
    sample = gofcore.read_sample(regression("none"), covariates=["y", "arm", "stage"])
    formula = "(y + stage) * arm + offset(log(stage))"
    assert without_column(formula, "stage", sample) == ["y", "arm", "y:arm"]


def test_levels_never_have_the_wrong_form():
    frame = regression("none").assign(male=lambda rows: 1 * (rows.stage > 2))
    sample = gofcore.read_sample(frame, covariates=["y", "arm", "male"])
    fit = gofcore.fit(sample, "weibull")
    said = ["wrong form" in meaning(f"form({name})", sample, fit) for name in sample.levels]
    assert said == [True, False, False]


@pytest.mark.slow
@needs_shared
def test_one_round_mends_the_nafld_model():
    sample = shared_sample("nafld", covariates=["age", "male", "bmi"])
    result = gofcore.gof_test(sample, gofcore.Model("gompertz", effect="ph"))
    again = gofcore.gof_test(sample, result.advice.model)
    assert not again.rejected() and again.fit.effect == "ph" and "ns(bmi" in again.fit.formula
    assert_figures_are_its_own(result, again)


@needs_shared
def test_one_late_death_is_no_second_wave():
    sample = shared_sample("myeloid", by="trt")
    for data in (sample, sample.groups()["B"]):
        (advice,) = advised(data, "gompertz", "mixture")
        assert not advice.listed and advice.model.name != "mixture"
        assert advice.reading != "two modes"


@needs_shared
def test_bilirubin_should_enter_by_its_logarithm():
    sample = shared_sample("pbc", covariates=["age", "edema", "bili", "albumin", "protime"])
    model = gofcore.gof_test(sample, "loglogistic").advice.model
    assert model == gofcore.Model(
        "loglogistic", formula="age + edema + log(bili) + albumin + protime"
    )
