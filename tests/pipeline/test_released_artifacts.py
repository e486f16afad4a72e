"""Artifacts of earlier releases that only the pipeline reads."""

import pytest
from datasets import ROOT

import gofcore
from gofcore.answers.asking import AnswerSheet
from gofcore.pipeline.artifacts import read_artifact


def test_answers_and_advice_of_format_3_open():
    folder = ROOT / "tests/fixtures/format_3"
    results = gofcore.load_results(folder)
    for name, stored in (("cox", results[0]), ("model", results[2])):
        sheet = read_artifact(folder / name / "answers.nc")[0].record(AnswerSheet)
        (answer,) = stored.fit.predict("survival", 0.8, {"age": 60, "arm": "b"}).itertuples()
        assert answer[-5:-2] == pytest.approx(sheet.answers()[0][:3], rel=1e-4)
    advice = read_artifact(folder / "advice.nc")[0].record(gofcore.Advice, "advice0_")
    assert advice.label == "model" and advice.proposal
    assert advice.findings and advice.model and f"{advice.aic:,.1f}" in advice.proposal


def test_results_of_format_4_load_whole_and_answer_as_they_did():
    folder = ROOT / "tests/fixtures/format_4"
    results = gofcore.load_results(folder)
    assert [(r.family, r.group, r.n) for r in results] == [
        (family, cause, n)
        for family, n in (("cox", 118), ("exponential", 120))
        for cause in ("death", "relapse")
    ]
    assert {(r.focus, r.tolerance) for r in results} == {("arm", 0.1)}
    for stored in results:
        again = gofcore.gof_test(stored.sample, stored.fit.model, draws=stored.draws)
        assert again.check_statistics == pytest.approx(stored.check_statistics, rel=1e-4)
        assert again.assumptions.keys() == stored.assumptions.keys() != set()
    for name, causes in (("cox", results[:2]), ("model", results[2:])):
        sheets = [node.record(AnswerSheet) for node in read_artifact(folder / name / "answers.nc")]
        table = gofcore.GroupResults(causes).predict(
            "incidence", 1.2, {"arm": "b"}, versus={"arm": "a"}, average=True
        )
        for sheet, row in zip(sheets, table.itertuples(), strict=True):
            stored = sheet.answers()[0][:3]
            assert (row.estimate, row.low, row.high) == pytest.approx(stored, rel=1e-4)
    advice = read_artifact(folder / "advice.nc")[0].record(gofcore.Advice, "advice0_")
    assert advice.findings and advice.model and f"{advice.aic:,.1f}" in advice.proposal
