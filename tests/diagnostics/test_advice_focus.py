"""Advice that a reviewer would accept: it keeps the effect of the focus, prefers a logarithm, turns
no curve back on thin data, and states as fact only what stands after adjustment."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from projects import Project

import gofcore
from gofcore import Model
from gofcore.cli.main import main
from gofcore.core.errors import InputError
from gofcore.diagnostics.advice import respecify
from gofcore.diagnostics.advice.advice_record import AdviceRecord
from gofcore.diagnostics.advice.candidates import candidates
from gofcore.diagnostics.advice.next_step import search_advice
from gofcore.diagnostics.advice.round_values import round_cuts
from gofcore.diagnostics.advice.turns import unsupported_turn
from gofcore.models.contract.aspects import Aspect
from gofcore.pipeline.codec import Node
from gofcore.report.text.advice import advice_for, worded
from gofcore.report.text.pasting import as_config, as_flags, as_python

SITES = np.array(["a", "b", "c"])


def trial(early, late=None, n=600, seed=0):
    """The log hazard is `early` up to day 150, and `late` after it."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"arm": rng.integers(0, 2, n), "x": rng.normal(size=n)})
    rows["nodes"], rows["site"] = np.ceil(rng.lognormal(1, 1, n)), rng.choice(SITES, n)
    first, then = (np.exp(each(rows)) / 365 for each in (early, late or early))
    spent, end = rng.exponential(size=n), rng.uniform(400, 1200, n)
    time = np.where(spent < 150 * first, spent / first, 150 + (spent - 150 * first) / then)
    return rows.assign(time=np.minimum(time, end), event=time <= end)


def fading(**options):
    return trial(lambda r: 0.4 * r.x - 1.4 * r.arm, lambda r: 0.4 * r.x, **options)


def judged(rows, model="cox", covariates=("arm", "x"), focus="arm", **reading):
    sample = gofcore.read_sample(rows, covariates=list(covariates), **reading)
    return gofcore.gof_test(sample, model, focus=focus, draws=199)


def cuts_of(formula):
    return json.loads("[{}]".format(*re.findall(r"c\((.*?)\)", formula)))


def test_the_focus_is_found_as_other_names_are():
    assert judged(fading(n=60), focus=" ARM").focus == "arm"
    for wrong, message in [("site", r"not among .* \(arm, x\)"), (["arm"], "one covariate")]:
        with pytest.raises(InputError, match=message):
            judged(fading(n=60), focus=wrong)


def test_the_focus_gets_periods_where_another_factor_gets_a_stratum():
    result, unfocused = judged(fading()), judged(fading(), focus=None).advice
    assert "strata(arm)" in unfocused.model.formula and "`focus`" in unfocused.proposal
    advice = result.advice
    assert re.fullmatch(r"varying\(arm, c\([\d, ]+\)\) \+ x", advice.model.formula)
    assert "for each period" in advice.proposal and "`versus`" in advice.proposal
    again = gofcore.gof_test(result.sample, eval(as_python(advice.model)), draws=199)
    assert (again.fit.aic, again.p_any) == (advice.aic, advice.p_any) and not again.rejected()
    first, *_, last = (b for name, b in again.fit.coefficients.items() if "arm" in name)
    assert first == pytest.approx(-1.4, abs=0.5) and last == pytest.approx(0, abs=0.3)


def test_a_number_gets_periods_without_a_focus_and_keeps_its_form():
    rows = trial(lambda r: 0.8 * np.log(r.nodes) - 1, lambda r: 0 * r.x)
    advice = judged(rows, Model("cox", formula="log(nodes) * arm"), ["arm", "nodes"], None).advice
    assert re.sub(r"c\(.*?\)", "…", advice.model.formula) == (
        "varying(log(nodes), …) + arm + log(nodes):arm"
    )


def test_other_changes_keep_the_periods():
    sample = gofcore.read_sample(fading(), covariates=["arm", "x", "nodes"])
    fit = gofcore.fit(sample, Model("cox", formula="arm + varying(nodes, c(100))"))

    def changed(kind, *columns, bold=False):
        return candidates(fit, sample, Aspect(kind, columns), bold, "arm")

    assert changed("form", "nodes")[0].formula == "arm + varying(log(nodes), c(100))"
    assert changed("interaction", "arm", "nodes")[0].formula == f"{fit.formula} + arm:nodes"
    spline = changed("time", "arm", bold=True)[0]
    assert (spline.formula, spline.ancillary) == ("arm + nodes", {"gamma1": "nodes + arm"})


@pytest.mark.parametrize("unit", [1, 1 / 365, 86_400])
def test_cuts_are_round_and_part_the_events(unit):
    rows = fading().assign(time=lambda r: r.time * unit)
    cuts = round_cuts(gofcore.read_sample(rows), 3)
    assert all(float(f"{cut:.2g}") == cut for cut in cuts)
    events = np.histogram(rows.time[rows.event], [0, *cuts, np.inf])[0]
    assert len(events) == 3 and events.min() > events.sum() / 6
    assert len(round_cuts(gofcore.read_sample(rows[:50]), 4)) == 1


@pytest.mark.parametrize("formula", ["x + strata(arm, site)", "x + offset(0.1 * arm)", "x"])
def test_a_focus_that_the_model_lacks_is_put_in(formula):
    rows = trial(lambda r: 0.4 * r.x**2 - 0.5 * r.arm)
    result = judged(rows, Model("cox", formula=formula), ["arm", "x", "site"])
    advice = result.advice
    assert gofcore.fit(result.sample, advice.model).coefficients["arm"] == pytest.approx(-0.5, 0.5)
    assert "adds a term for the focus, arm" in advice.proposal
    assert ("strata(site)" in advice.model.formula) == ("site" in formula)


def test_a_term_for_the_focus_may_raise_the_aic(monkeypatch):
    monkeypatch.setattr(respecify, "MOST_STEPS", 0)
    result = judged(trial(lambda r: 0.4 * r.x**2), Model("cox", formula="x"))
    assert result.advice.aic > result.fit.aic and "up from" in result.advice.proposal


def test_no_term_or_stratum_absorbs_a_treatment_that_whole_sites_got():
    rows = trial(lambda r: 1.0 * (r.site == "a"), lambda r: -1.0 * (r.site == "a"))
    rows["arm"] = 1 * (rows.site == "c")
    asked = rows, Model("cox", formula="arm + x"), ["arm", "x", "site"]
    assert "site" in judged(*asked, focus=None).advice.model.formula
    advice = judged(*asked).advice
    assert not advice.model or ("site" not in advice.model.label and "arm" in advice.model.formula)


def test_a_listed_model_without_the_effect_does_not_serve():
    rows = trial(lambda r: 0.4 * r.x**2)
    models = {"plain": "cox", "without": Model("cox", formula="x + I(x^2)")}
    for focus, listed in [(None, "without"), ("arm", None)]:
        (advice,) = advice_for([(k, judged(rows, m, focus=focus)) for k, m in models.items()])
        assert advice.listed == listed


def test_a_focus_on_a_shape_is_reported_as_a_contrast_and_is_no_group():
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 2, 300)
    rows = pd.DataFrame({"time": rng.weibull(1 + 1.5 * arm), "arm": arm})
    advice = judged(rows, "weibull", ["arm"]).advice
    assert advice.model.ancillary == {"shape": "arm"} and advice.by is None
    assert "acts on a shape" in advice.proposal and "named times" in advice.proposal


def test_an_interaction_with_the_focus_says_how_to_report_it():
    advice = judged(trial(lambda r: 0.8 * r.x * r.arm)).advice
    assert advice.model.formula == "arm + x + arm:x" and advice.focus.depends_on == ("x",)
    assert "at stated values of x" in advice.proposal


def test_each_cause_keeps_the_effect():
    rows = fading(n=1200)
    rows["cause"] = np.where(rows.event, np.where(rows.index % 3, "relapse", "death"), "censored")
    results = judged(rows.drop(columns="event"), cause="cause")
    advice = results.advice[0]
    assert "varying(arm" in advice.model.formula and "contrast of incidence" in advice.proposal
    for cause in ("relapse", "death"):
        times = rows.time[rows.cause == cause]
        assert np.histogram(times, [0, *cuts_of(advice.model.formula), np.inf])[0].min() > 20


def test_the_command_and_the_stored_facts_say_the_same(tmp_path, capsys):
    fading().to_csv(file := tmp_path / "a.csv", index=False)
    flags = "--family cox --covariates arm x site --model-covariates arm x --focus ARM --draws 199"
    assert main(["test", str(file), *flags.split()]) == 0
    result = judged(fading(), Model("cox", covariates=["arm", "x"]), ["arm", "x", "site"])
    model = result.advice.model
    assert model.covariates == ("arm", "x") and eval(as_python(model)) == model
    assert as_flags(model) in capsys.readouterr().out and "covariates: [arm, x]" in as_config(model)
    (record,) = search_advice(named := [("cox", result)], 0.05, "auto")
    stored = Node(json.loads(json.dumps(Node().add(record).attributes))).record(AdviceRecord)
    assert worded(stored, named).proposal == result.advice.proposal and stored.model == model


def levelling_off(seed):
    return trial(lambda r: 0.15 * np.minimum(r.nodes, 12) - 1, seed=seed)


@pytest.mark.parametrize("seed", range(4))
def test_the_sickest_never_live_longest(seed):
    result = judged(rows := levelling_off(seed), covariates=["arm", "nodes"])
    nodes = np.linspace(1, rows.nodes.max(), 30)
    fit = gofcore.fit(result.sample, result.advice.model)
    risk = np.log(-np.log(fit.predict("survival", 100, {"arm": 0, "nodes": nodes}).estimate))
    assert (np.maximum.accumulate(risk) - risk).max() < 0.15 * np.ptp(risk)


@pytest.mark.parametrize("side", [1, -1])
def test_a_turn_stands_only_where_the_data_bear_it_out(side):
    def turn(rows):
        sample = gofcore.read_sample(rows.assign(z=side * rows.nodes), covariates=["z"])
        fits = (gofcore.fit(sample, Model("cox", formula=f)) for f in ("z + I(z^2)", "z"))
        return unsupported_turn(*fits)

    limits = turn(levelling_off(0))
    assert np.isfinite([limits.low, limits.high]).tolist() == [side < 0, side > 0]
    real = trial(lambda r: -0.4 * (r.x - 0.8) ** 2 + 1, n=1500)
    assert turn(real.assign(nodes=real.x)) is None


def test_a_logarithm_that_serves_comes_before_a_curve_that_fits_better(monkeypatch):
    rows = trial(lambda r: 1.6 * (1 - np.exp(-r.nodes / 7)) - 1, seed=7, n=800)
    preferred = judged(rows, covariates=["nodes"], focus=None).advice
    monkeypatch.setattr(respecify, "with_logarithm", lambda *_: [])
    curve = judged(rows, covariates=["nodes"], focus=None).advice
    assert (preferred.model.formula, preferred.rejected) == ("log(nodes)", False)
    assert curve.aic < preferred.aic - 2 and "ns(" in curve.model.formula


@pytest.mark.slow
def test_a_check_is_stated_as_fact_only_if_it_stands_among_all_that_were_looked_at():
    kinds = set()
    for strength in np.arange(0.2, 0.55, 0.03):
        rows = trial(lambda r, b=strength: 0.8 * np.log(r.nodes) + b * r.x * r.arm - 1)
        advice = (result := judged(rows, covariates=["arm", "x", "nodes"])).advice
        if "arm:x" not in advice.model.formula:
            continue
        between = gofcore.gof_test(
            result.sample, Model("cox", formula="arm + x + log(nodes)"), draws=199
        )
        assert between.worst_check == "interaction(arm,x)"
        is_weak, sentence = 2 * between.p_any > 0.05, advice.findings[-1]
        assert ("suggests" in sentence) == is_weak and "arm depends on x" in sentence
        assert (f"{2 * len(between.checks)} checks" in sentence) == is_weak
        kinds.add(is_weak)
    assert kinds == {True, False}


def test_a_check_that_may_be_chance_adds_no_term_beside_the_real_flaw():
    rows = trial(
        lambda r: 0.9 * (r.site == "a") + 0.33 * r.x * r.arm,
        lambda r: -0.9 * (r.site == "a") + 0.33 * r.x * r.arm,
    )
    result = judged(rows, covariates=["arm", "x", "nodes", "site"])
    assert 0.05 / len(result.checks) < result.checks["interaction(arm,x)"].p_value < 0.025
    assert result.advice.search.steps[0].check == "time(site)"


@pytest.mark.slow
def test_the_workflow_stores_and_shows_the_advice_for_its_focus(tmp_path):
    project, rows = Project(tmp_path), fading()
    project.save("a.csv", {name: 1 * rows[name] for name in ("time", "event", "arm", "x")})
    asked = {"covariates": ["arm", "x"], "families": ["cox"], "focus": "Arm"}
    project.config["datasets"] = {"a": {"path": project.config["datasets"]["a"]["path"], **asked}}
    project.run()
    (stored,) = gofcore.load_results(project.results / "a")
    with xr.open_dataset(project.results / "a/advice.nc") as file:
        assert file.attrs["advice0_proposal"] == stored.advice.proposal
        assert json.loads(file.attrs["advice0_settings"]) == stored.advice.settings
    page = (project.results / "a/report.html").read_text()
    assert "varying(arm" in page and "gives arm a hazard ratio for each period" in page
