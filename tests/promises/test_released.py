"""Numbers and stored results that later releases must keep."""

import json
import shlex

import numpy as np
import pytest
from datasets import ROOT

import gofcore
from gofcore.cli.main import main

RELEASED = json.loads((ROOT / "tests/fixtures/released_numbers.json").read_text())


@pytest.mark.parametrize("command", RELEASED)
def test_released_commands_give_their_numbers(command, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert main([*shlex.split(command), "--json"]) == 0
    for record, old in zip(json.loads(capsys.readouterr().out), RELEASED[command], strict=True):
        for key, value in old.items():
            assert record[key] == (
                pytest.approx(value, rel=1e-5) if isinstance(value, float) else value
            )


def test_results_of_format_2_load_whole_and_can_be_made_again():
    folder = ROOT / "tests/fixtures/format_2"
    model, predictions = gofcore.load_results(folder)
    assert model.sample.n_clusters == 30 and model.sample.levels["arm"] == ["a", "b"]
    again = gofcore.gof_test(model.sample, model.fit.model, draws=model.draws)
    assert again.check_p_values == pytest.approx(model.check_p_values)
    assert again.fit.hazard(1, {"age": 60, "arm": "b"}) == pytest.approx(
        model.fit.hazard(1, {"age": 60, "arm": "b"})
    )
    curves = predictions.fit.predicted
    as_given = curves.survival[np.argsort(model.sample.position)]
    again = gofcore.check_predictions(model.sample, as_given, curves.times, draws=model.draws)
    assert again.check_p_values == pytest.approx(predictions.check_p_values)


def test_results_of_format_3_load_whole_and_can_be_made_again():
    folder = ROOT / "tests/fixtures/format_3"
    results = gofcore.load_results(folder)
    assert [(r.family, r.group) for r in results] == [
        (family, cause) for family in ("cox", "exponential") for cause in ("death", "relapse")
    ]
    for stored in results:
        again = gofcore.gof_test(stored.sample, stored.fit.model, draws=stored.draws)
        assert again.check_statistics == pytest.approx(stored.check_statistics, rel=1e-4)
        assert again.size == pytest.approx(stored.size, abs=1e-4)
        assert again.independence == pytest.approx(stored.independence, rel=1e-3)
