"""Print, the notebook, the command and the page lay out one view of a result."""

import numpy as np
import pytest
from datasets import columns
from test_model_reports import QUICK, page_of, terminal

import gofcore
from gofcore.report import dataset_page
from gofcore.report.view import ResultView


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(dataset_page, "group_pictures", lambda *_, **__: [])


@pytest.mark.parametrize("covariates", [False, True])
def test_a_sentence_added_to_the_view_shows_in_every_layout(monkeypatch, covariates):
    build, lists = ResultView.__init__, ("size", "notes", "truncation", "warnings", "predictions")

    def with_more(view, *arguments):
        build(view, *arguments)
        for name in lists:
            getattr(view, name).append(f"added_to_{name}")
        view.estimates.caveats.append("added_to_caveats")

    monkeypatch.setattr(ResultView, "__init__", with_more)
    data = gofcore.Sample(**columns("right", 80, covariates=covariates))
    result = gofcore.gof_test(data, "weibull", advice=False, **QUICK)
    for text in str(result), result._repr_html_(), terminal(result), page_of(result)[0]:
        assert [name for name in (*lists, "caveats") if f"added_to_{name}" not in text] == []


def test_the_page_explains_robust_errors_though_its_first_group_has_no_fit():
    time, event = [1, 2, 3, 4, 2, 3, 5, 7], [0, 0, 0, 0, 1, 1, 1, 0]
    data = gofcore.Sample(time=time, event=event, by=list("aaaabbbb"), weight=[1, 2] * 4)
    results = gofcore.gof_test(data, "weibull", advice=False, **QUICK)
    assert [result.fit.status == "ok" for result in results] == [False, True]
    findings = [dataset_page.Finding("weibull", result, None) for result in results]
    assert "sandwich estimate" in dataset_page.dataset_page("x", data, findings, 0.05)[0]


def test_predictions_are_never_called_a_family():
    times = np.linspace(0.05, 5, 50)
    curves = np.exp(-np.tile(times, (80, 1)))
    result = gofcore.check_predictions(gofcore.Sample(**columns("right", 80)), curves, times)
    assert "against the model" in str(result) and "against a model" in terminal(result)
