"""Numbers of version 0.1.0 that later releases must keep."""

import json
import shlex

import pytest
from datasets import ROOT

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
