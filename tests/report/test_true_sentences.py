"""Sentences and pictures that were once false of the data, where two features meet."""

import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from datasets import ROOT, needs_shared, shared_sample
from test_model_reports import everywhere, page_of

import gofcore
from gofcore import Estimate, Model, Sample, fit, gof_test, read_sample
from gofcore.core.formatting import format_p
from gofcore.diagnostics.effect_curves import curved_effects
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.report.findings import Finding, labelled
from gofcore.report.index_page import index_entry, index_page
from gofcore.report.methods import model_sentences
from gofcore.report.terminal import results_table
from gofcore.report.text.check_words import event_ratio_cell, meaning
from gofcore.report.text.estimates import coefficient_rows, format_ratio, ratio_notes
from gofcore.report.text.period_words import fit_periods, period_block
from gofcore.report.text.size_words import size_cell

QUICK = {"calibration": "leverage", "draws": 99, "advice": False}


def cohort(n=200):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 2, n)})
    rows["arm"], rows["site"] = rng.integers(0, 2, n), rng.integers(1, 4, n)
    time = 10 * rng.weibull(1.3, n) * np.exp(0.4 * rows.x + 0.3 * rows.arm)
    return rows.assign(time=time, event=rng.random(n) < 0.8)


def read(*covariates, rows=None, **options):
    return read_sample(cohort() if rows is None else rows, covariates=list(covariates), **options)


def crossing(n=8000):
    """The hazard ratio is 1.2 up to 6, and then 0.7."""
    rng = np.random.default_rng(0)
    arm, wait, limit = np.arange(n) % 2, rng.exponential(1 / 0.06, n), rng.uniform(24, 48, n)
    time = np.where(arm, np.where(wait < 7.2, wait / 1.2, 6 + (wait - 7.2) / 0.7), wait)
    return Sample(time=np.minimum(time, limit), event=time <= limit, covariates={"arm": arm})


def flat(text):
    return " ".join(text.split())


def axis_labels(result, **options):
    figure = result.plot(**options)
    plt.close(figure)
    return [flat(label) for a in figure.axes for label in (a.get_xlabel(), a.get_ylabel())]


def printed_ratios(found):
    return {row.name: row.ratio for row in coefficient_rows(found) if row.ratio}


@pytest.mark.parametrize(
    ("family", "formula", "ancillary", "kept"),
    [
        ("weibull", "x + arm", {"shape": "arm"}, ["x"]),
        ("weibull", "x * arm", {"shape": "C(arm)"}, ["x"]),
        ("weibull", "log(z) + arm", {"shape": "offset(z)"}, ["arm"]),
        ("spline", "x + arm", {"gamma1": "arm"}, ["x"]),
    ],
)
def test_printed_ratios_are_free_of_the_unit_of_time(family, formula, ancillary, kept):
    model, rows = Model(family, formula=formula, ancillary=ancillary), cohort()
    first, second = (
        fit(read("x", "z", "arm", rows=rows.assign(time=rows.time * unit)), model)
        for unit in (1, 365)
    )
    assert list(printed_ratios(first)) == kept and printed_ratios(first) == printed_ratios(second)


@pytest.mark.slow
def test_a_ratio_that_is_left_out_is_explained_and_not_drawn():
    model = Model("weibull", effect="ph", formula="poly(x, 2) + arm", ancillary={"shape": "x"})
    result = gof_test(read("x", "arm"), model, **QUICK)
    for text in (*everywhere(result), result._repr_html_().replace("<br>", " "), repr(result.fit)):
        assert "No hazard ratio is given for x:" in text and "at named times" in flat(text)
    assert "hazard ratio" not in axis_labels(result)


def test_an_old_stored_fit_loses_such_ratios_too():
    stored = [
        result.fit
        for path in (ROOT / "tests/fixtures/format_2").rglob("sample.nc")
        for result in gofcore.load_results(path.parent)
    ]
    plain = next(each for each in stored if printed_ratios(each) and each.formula)
    name, term = next(zip(plain.coefficients, plain.coefficient_terms, strict=True))
    twice = replace(
        plain,
        coefficients=plain.coefficients | {"extra": 0.1},
        coefficient_errors=plain.coefficient_errors | {"extra": 0.1},
        coefficient_terms=(*plain.coefficient_terms, replace(term, parameter="shape")),
    )
    assert name in printed_ratios(plain) and name not in printed_ratios(twice)


def test_a_ratio_says_of_what_it_is():
    assert "shift, -1" in ratio_notes(fit(read("x", shift=-1), "weibull"))[0]
    assert "a:b" in ratio_notes(fit(read("x", "arm"), Model("cox", formula="x * arm")))[0]
    assert ratio_notes(fit(read("x", "arm"), "cox")) == []


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cox", "exponential"])
def test_a_small_size_does_not_clear_crossing_hazards(model):
    result = gof_test(crossing(), model, tolerance=0.1, advice=model == "cox")
    assert result.size.high < 0.1 and result.record()["adequacy"] == "unclear"
    found = fit_periods(result.fit, ["arm"])
    assert found.cuts[0] <= 6 <= found.cuts[1]
    assert (abs(found.value - np.log([1.2, 1, 0.7])) < 3 * found.error)[0, [0, 2]].all()
    ratios = period_block(result.fit, ["arm"]).table["hazard ratio (95% CI)"]
    for text in map(flat, everywhere(result)):
        assert not re.search("may serve|outliers|Adequate|Rejected, but", text)
        assert "understates" in text and all(ratio in text for ratio in ratios)


def test_a_small_size_does_not_clear_a_missing_interaction():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 2, (2, 4000))
    time = rng.exponential(1 + (a == b))
    result = gof_test(Sample(time=time, covariates={"a": a, "b": b}), "cox", tolerance=0.05)
    assert result.size.high < 0.05 and result.adequacy == "unclear"
    assert "missing interaction" in flat(str(result)) and "may serve" not in flat(str(result))


def test_a_model_without_proportional_hazards_gets_no_hazard_ratios():
    block = period_block(fit(read("arm"), "lognormal"), ["arm"])
    assert not block.table and "at named times" in block.lines[0]


def test_a_period_with_no_finite_ratio_gets_no_table():
    time, arm = np.r_[1:41, 1:201], np.r_[[1] * 40, [0] * 200]
    assert fit_periods(fit(Sample(time=time, covariates={"arm": arm}), "cox"), ["arm"]) is None


@needs_shared
@pytest.mark.parametrize(
    ("name", "reading", "model", "cuts", "values", "errors"),
    [
        (
            "pbc",
            {"covariates": ["protime", "age", "edema"]},
            Model("cox", formula="ns(age, df=3) + protime + strata(edema)"),
            [800, 1600],
            [0.446696, 0.231116, 0.030891],
            [0.078782, 0.115544, 0.122238],
        ),
        (
            "nwtco_casecohort",
            {"covariates": ["histol", "stage"], "weight": "weight"},
            "cox",
            [200, 400],
            [1.924863, 1.159803, 1.178406],
            [0.169275, 0.201911, 0.214664],
        ),
        (
            "heart",
            {"covariates": ["transplant", "age"], "cluster": "subject"},
            Model("cox", formula="transplant + offset(age / 50)", options={"ties": "breslow"}),
            [70],
            [0.099915, -0.073714],
            [0.370072, 0.503862],
        ),
    ],
)
def test_periods_agree_with_survsplit(name, reading, model, cuts, values, errors):
    found = fit_periods(fit(shared_sample(name, **reading), model), reading["covariates"][:1])
    assert found.cuts.tolist() == cuts
    assert [*found.value[0], *found.error[0]] == pytest.approx(values + errors, abs=1e-6)


@pytest.mark.parametrize("reading", [{}, {"resolution": 1}, {"shift": -3}])
def test_periods_are_those_of_rows_split_and_repeated_by_hand(reading):
    rows = cohort().assign(time=lambda r: np.ceil(r.time), k=lambda r: r.site, w=lambda r: r.z)
    sample = read("arm", "x", rows=rows, count="k", weight="w", **reading)
    found = fit_periods(fit(sample, "cox"), ["arm"])
    rows = rows.loc[rows.index.repeat(rows.k)].assign(who=lambda r: np.arange(len(r)))
    edges = [0, *found.cuts, np.inf]
    pieces = pd.concat(
        rows[rows.time > edges[k]].assign(
            entry=edges[k],
            event=lambda r, k=k: r.event & (r.time <= edges[k + 1]),
            time=lambda r, k=k: r.time.clip(upper=edges[k + 1]),
            **{f"arm{j}": lambda r, is_own=j == k: r.arm * is_own for j in range(3)},
        )
        for k in range(3)
    )
    names = ["arm0", "arm1", "arm2"]
    split = fit(read(*names, "x", rows=pieces, weight="w", cluster="who"), "cox")
    assert found.value[0] == pytest.approx([split.coefficients[n] for n in names], abs=1e-7)
    assert found.error[0] == pytest.approx([split.coefficient_errors[n] for n in names], rel=1e-6)


def test_rounding_keeps_a_number_on_its_side():
    assert format_ratio(0.008, (0.0003, 0.0157)) == "1.008 (1.0003 to 1.016)"
    assert format_ratio(-0.3, (-0.6, -0.0001)) == "0.741 (0.549 to 0.9999)"
    assert event_ratio_cell(Estimate(1.1, 1.002, 1.2)) == "1.10 (1.002 to 1.20)"
    assert [format_p(p) for p in (0.050004, 0.04999, 0.01001)] == ["0.050004", "0.04999", "0.01001"]
    assert (format_p(0.20001), format_p(0.20001, alpha=0.2)) == ("0.200", "0.20001")
    assert size_cell(Estimate(0.08, 0.004, 0.14)) == "8.0% (0.4% to 14.0%)"


def test_a_doubt_on_a_mixture_does_not_vouch_for_one_component():
    rng = np.random.default_rng(0)
    data = Sample(time=np.r_[rng.normal(size=50), rng.normal(3, size=50)])
    two, one = (
        fit(data, Model("mixture", options={"components": ["normal"] * 2})),
        fit(data, "normal"),
    )
    (doubt,) = two.warnings
    assert f"is {two.loglik - one.loglik:.3g} above" in doubt and "about as well" not in doubt


def test_causes_within_groups_are_called_both():
    rows = cohort().assign(state=np.resize(["wear", "shock", "censored"], 200))
    rows["plant"] = np.where(rows.arm, "north, east", "south")
    data = read_sample(rows, time="time", cause="state", by="plant")
    results = gof_test(data, "weibull", **QUICK)
    findings = [Finding("weibull", result, None) for result in results]
    index = index_page([index_entry("a", data, findings, 0.05)], [], {})
    for text in (str(results), results_table(data, results), index):
        assert "roup north, east, cause wear" in text and "ause north" not in text
    assert "by group and cause" in repr(results)
    alone = gof_test(read_sample(rows, time="time", cause="state"), "weibull", **QUICK)
    assert "weibull, cause wear" in str(alone) and "by cause" in repr(alone)


@pytest.mark.slow
def test_a_name_is_kept_even_where_it_looks_like_a_folders():
    plain = [{"family": "weibull", "formula": "x"}, {"family": "weibull", "fixed": {"shape": 1}}]
    names = ["weibull-2020", "weibull-x", "weibull-x-beef"]
    entries = [*plain, *(plain[0] | {"name": name} for name in names)]
    entries.append(plain[1] | {"name": "weibull"})
    config = load_config({"datasets": {"a": {"path": "a.csv", "families": entries}}}, SCHEMA)
    findings = [
        Finding(name, gof_test(read("x"), Model(**settings), **QUICK), None)
        for name, settings in config["datasets"]["a"]["families"].items()
    ]
    shown = [finding.name for finding in labelled(findings)]
    assert shown == ["weibull ~ x", "weibull with shape = 1", *names, "weibull"]
    assert "weibull-2020: weibull ~ x" in page_of(findings[2].result, names=names[:1])[0]


def test_the_methods_name_what_entered_and_what_was_checked():
    result = gof_test(read("x", "arm"), Model("cox", formula="x + strata(arm)"), **QUICK)
    said = " ".join(model_sentences([result]))
    assert "Covariates (x) entered" in said and "over time (x)" in said
    assert "interactions" not in " ".join(model_sentences([gof_test(read("x"), "cox", **QUICK)]))
    without = fit(sample := read("x", "arm"), Model("weibull", formula="x"))
    assert ["missing" in meaning(f"time({n})", sample, without) for n in ("x", "arm")] == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "is_adjusted"), [("1", False), ("x", True)])
def test_times_are_called_adjusted_only_if_they_are(formula, is_adjusted):
    result = gof_test(read("x"), Model("weibull", formula=formula), **QUICK)
    labels = axis_labels(result, details=True)
    assert labels.count("time, adjusted") == (3 if is_adjusted else 0)


def test_a_curve_is_drawn_beside_a_dropped_column_and_never_through_one():
    sample = read("x", "site")
    dropped, never_given = (
        curved_effects(fit(sample, Model("cox", formula=f"{terms} + strata(site)")))
        for terms in ("log(site) + x + I(x^2)", "x + I(x^2)")
    )
    assert [effect.covariate for effect in dropped] == ["x"]
    assert dropped[0].curves[0].high == pytest.approx(never_given[0].curves[0].high)
