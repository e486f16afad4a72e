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
from gofcore.advice import next_step as advising
from gofcore.advice.pasting import as_config, as_flags, as_python
from gofcore.cli.main import main
from gofcore.cli.model_flags import add_model_arguments, models_from
from gofcore.models.term_lists import terms_of
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.report.terminal import results_table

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


@pytest.mark.parametrize(
    ("kind", "design", "families"),
    [
        ("plateau", "right", ["cure"]),
        ("two modes", "ltrc", ["mixture", "spline"]),
        ("early excess", "right", ["mixture"]),
        ("heavy tail", "interval", ["lognormal", "loglogistic", "gengamma", "spline"]),
    ],
)
def test_the_misfit_is_read_and_the_advice_mends_it(kind, design, families):
    sample = lifetimes(kind, design=design)
    result = gofcore.gof_test(sample, "weibull", draws=199)
    assert result.advice.reading == kind and result.advice.model.name in families
    assert kind in repr(result) and "optimistic" in repr(result)
    pasted = next(line for line in repr(result).splitlines() if "gofcore.Model" in line)
    assert gofcore.gof_test(sample, eval(pasted), draws=199).p_any > 0.01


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
    assert result.advice.model.family is stats.weibull_min and "result.advice.model" in repr(result)


def listed(sample, models, rejected):
    results = [gofcore.gof_test(sample, model, draws=9) for model in models]
    return [advising.Tested(r.fit.label, r.fit, r, rejected(r)) for r in results]


def test_a_listed_model_is_never_advised_anew():
    sample, models = lifetimes("plateau"), ["weibull", "cure"]
    advice = advising.advise(sample, listed(sample, models, lambda r: r.family != "cure"), 0.05)
    assert (advice.model, advice.listed, advice.reading) == (None, "cure", "plateau")
    # `cure` alone is the Weibull one, under another label.
    sample, models = lifetimes("plateau"), ["lognormal", "cure"]
    every = listed(sample, models, lambda r: True)
    start = every[0].fit
    best = advising._best_for("law", start, every, sample)
    assert best.aic < start.aic and best.options != {"base": "weibull"}
    assert advising._best_for("law", start, every[:1], sample).options == {"base": "weibull"}


def test_nothing_is_fitted_without_a_rejection_and_little_for_a_large_sample(monkeypatch):
    sizes, fit_family = [], advising.fit_family
    monkeypatch.setattr(advising, "fit_family", lambda s, m: sizes.append(s.n) or fit_family(s, m))
    fine = judged(regression("none"))
    assert fine.advice is None and "ext step" not in results_table(fine.sample, [fine]) + repr(fine)
    assert not sizes
    advice = judged(regression("log", n=10_000)).advice
    assert "log(" in advice.model.formula and "on a random 2,000" in advice.proposal
    assert set(sizes) == {2000}


@needs_shared
def test_bilirubin_should_enter_by_its_logarithm():
    sample = shared_sample("pbc", covariates=["age", "edema", "bili", "albumin", "protime"])
    model = gofcore.gof_test(sample, "loglogistic").advice.model
    assert model == gofcore.Model(
        "loglogistic", formula="age + edema + log(bili) + albumin + protime"
    )
