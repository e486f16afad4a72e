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
