"""What the page and the run say where a focus, questions and a model's own covariates meet."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gofcore
from gofcore import Model, read_sample
from gofcore.answers.asking import ask
from gofcore.cli.question_flags import queries_of
from gofcore.cli.run_output import _rows
from gofcore.models.own_sample import with_covariates
from gofcore.report import dataset_page as page_module
from gofcore.report.findings import Finding
from gofcore.report.plots.figures import Picture
from gofcore.report.plots.mean_curves import MeanCurve
from gofcore.report.terminal import answer_lines, results_table
from gofcore.report.text.estimates import Estimates
from gofcore.report.text.time_words import at_times

QUICK = {"calibration": "leverage", "draws": 19, "advice": False}


def trial(n=120):
    rng = np.random.default_rng(0)
    arm, x = rng.integers(0, 3, n), rng.normal(size=n)
    time = rng.weibull(1.5, n) * np.exp(-x)
    columns = {"time": time.clip(max=2), "event": time < 2, "x": x}
    return pd.DataFrame(columns | {"arm": np.array(["a", "b", "c"])[arm]})


def read(rows=None, **options):
    return read_sample(trial() if rows is None else rows, covariates=["arm", "x"], **options)


def findings_of(sample, models, queries=(), focus=None):
    found = []
    for name, model in models.items():
        results = gofcore.gof_test(sample, model, focus=focus, **QUICK)
        own = sample if model.covariates is None else with_covariates(sample, model.covariates)
        for each in results if sample.group_labels else [results]:
            answers = tuple(ask(each.fit, query) for query in queries)
            found.append(Finding(name, each, None, answers=answers, sample=own))
    return found


@pytest.fixture
def page(monkeypatch):
    """With stand-ins for the figures, which are slow."""

    def stand_in(kind):
        return lambda *_: [Picture(kind, kind, b"<svg></svg>", "")]

    monkeypatch.setattr(page_module, "group_pictures", lambda *_, **__: [])
    monkeypatch.setattr(page_module, "extrapolation_pictures", lambda *_: [])
    monkeypatch.setattr(page_module, "arm_pictures", stand_in("arms"))
    monkeypatch.setattr(page_module, "incidence_pictures", lambda *_: [])

    def make(sample, findings, queries=()):
        text = page_module.dataset_page("x", sample, findings, 0.05, queries)[0]
        text = re.sub("<style>.*</style>|<[^>]*>", " ", text, flags=re.S)
        return " ".join(html.unescape(text).split())

    return make


@pytest.mark.parametrize("kernels", [["cvm"], ["cvm", "ad"]])
@pytest.mark.parametrize("groups", [("A", "A", "ABCD"), ("AB", "AB", "ABC"), ("BC", "BC", "AB")])
def test_a_runs_table_gives_each_model_its_own_p_values(kernels, groups):
    names, lists = ["first", "second", "plain"], ["[x]", "[x]", "[]"]
    records, expected = [], set()
    for name, covariates, own in zip(names, lists, groups, strict=True):
        for kernel in kernels:
            for group in own:
                p = f"0.{101 + len(records)}"
                test = {"covariates": covariates, "kernel": kernel, "group": group}
                records.append(test | {"p_any": p, "warnings": ""})
                if kernel == kernels[0]:
                    expected.add((group, name, p))
    dataset = {"name": "d", "families": names, "kernels": kernels, "alpha": 0.05}
    assert {tuple(row[1:4]) for row in _rows(dataset, records)} == expected


@pytest.mark.parametrize(
    ("label", "unit", "said"),
    [
        ("time", None, "at time up to 5"),
        ("age", "years", "at age up to 5 years"),
        ("age_years", "years", "at age_years up to 5"),
        ("years", None, "at times up to 5 years"),
        ("years from start", "years", "at times up to 5 years from start"),
    ],
)
def test_a_span_of_time_ends_with_its_unit(label, unit, said):
    sample = read()
    provenance = replace(sample.provenance, time_label=label, time_unit=unit)
    assert at_times("up to 5", replace(sample.plain(), provenance=provenance)) == said


def test_tests_name_a_term_as_its_coefficients_do():
    estimates = Estimates(gofcore.fit(read(), Model("cox", formula="relevel(arm, ref='b')")))
    assert estimates.joint_tests[0].startswith("arm as a whole")
    assert "no difference by arm:" in estimates.log_rank


def test_the_focus_is_among_the_effects_shown_however_weak():
    fit = gofcore.fit(read(), "cox")
    assert "x" in [row.name for row in Estimates(fit).clearest(2)[0]]
    assert [row.name for row in Estimates(fit, "arm").clearest(2)[0]] == ["arm[b]", "arm[c]"]


def test_what_has_no_answer_is_not_marked_as_extrapolated(page):
    sample, queries = read(), queries_of(["survival 9 arm=a x=0"])
    findings = findings_of(sample, {"cox": Model("cox")}, queries)
    for text in page(sample, findings, queries), " ".join(answer_lines(findings, queries)):
        assert "none" in text and "extrapolated" not in text


@pytest.mark.parametrize(("time", "is_compared"), [(1, True), (9, False)])
def test_the_methods_name_a_nonparametric_answer_only_if_one_is_given(page, time, is_compared):
    sample, queries = read(), queries_of([f"survival {time} arm=a versus arm=b average"])
    text = page(sample, findings_of(sample, {"weibull": Model("weibull")}, queries), queries)
    methods = text.partition("Methods, for your paper")[2]
    assert "delta method" in methods
    assert ("Kaplan–Meier" in methods) == ("variance estimates recovery" in methods) == is_compared


def test_the_methods_cover_periods_and_the_figure_of_the_focus(page):
    sample, by_period = read(), {"cox": Model("cox", formula="arm + varying(x, c(1))")}
    text = page(sample, findings_of(sample, by_period, focus="arm"))
    assert "x had a hazard ratio for each period" in text and "of the time by arm" in text
    plain = page(sample, findings_of(sample, {"cox": Model("cox")}))
    assert "for each period" not in plain and "We drew" not in plain


def test_a_models_own_rows_are_told_once_and_truly(page):
    rows = trial().assign(site=np.repeat(["T", "N", "S"], [2, 59, 59]))
    rows.loc[:1, "x"], rows.loc[5, "arm"] = np.nan, None
    sample = read(rows, by="site", invalid_rows="drop")
    models = {"full": Model("cox"), "plain": Model("cox", covariates=["arm"])}
    text = page(sample, findings := findings_of(sample, models))
    printed = results_table(sample, [finding.result for finding in findings])
    assert "Warning: cox [covariates: arm]: 1 invalid row(s) were left out" in printed
    assert text.count("1 invalid row(s) were left out") == 1
    assert "With only arm, 1 row(s) were left out as invalid, and there were 3 groups." in text


def test_the_incidences_in_view_are_those_with_the_focus(monkeypatch):
    def stand_in(sample, findings, focus):
        return [Picture("incidence", "incidence", b"", findings[0].name)]

    monkeypatch.setattr(page_module, "incidence_pictures", stand_in)
    sample, models = read(), {"bare": Model("weibull", covariates=[]), "full": Model("cox")}
    pictures = page_module._incidences(sample, findings_of(sample, models, focus="arm"))
    assert [(p.description, p.kind) for p in pictures] == [
        ("full", "incidence"),
        ("bare", "more-models"),
    ]


@pytest.mark.parametrize("family", ["weibull", "cox"])
@pytest.mark.parametrize("given", [(-np.inf, np.inf), (0.2, np.inf), (0.2, 1.5)])
def test_a_figures_mean_curve_is_that_of_the_subjects_within_the_window(family, given):
    rows, times = trial(), np.array([0.3, 0.7, 1.2])
    fit = gofcore.fit(sample := read(rows), family)
    low, high = max(given[0], 0), min(given[1], 2)
    start, *alive, end = fit.survival([low, *times, high], rows).mean(axis=0)
    end = end if given[1] < np.inf else 0.0
    drawn = MeanCurve.of(fit, sample.variables, sample.case_weight).log_survival(times, given)
    np.testing.assert_allclose(np.exp(drawn), (np.array(alive) - end) / (start - end), rtol=1e-9)
