"""The files that laboratories, trials, outbreak teams and engineers keep, with known outcomes."""

import csv
import json
import re
import shlex

import pytest
from datasets import ROOT

from gofcore.cli.main import main

FOLDER = ROOT / "tests/fixtures/field_files"
CASES = list(csv.DictReader((FOLDER / "expected.csv").read_text().splitlines()))


def check(case, records):
    warnings = [warning for record in records for warning in record["warnings"]]
    if case["outcome"] == "fit":
        (record,) = records
        assert (record["status"], record["n"], warnings) == ("ok", int(case["n"]), [])
        assert record["loglik"] == pytest.approx(float(case["loglik"]), abs=1e-4)
    elif case["outcome"] == "groups":
        assert (len(records), warnings) == (int(case["n"]), [])
    else:
        assert case["outcome"] == "refusal or warning"
        assert re.search(case["names"], " ".join(warnings))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['file']} {case['options']}")
def test_on_the_command_line(case, capsys):
    options = [*shlex.split(case["options"]), "--family", case["family"], "--draws", "19"]
    status = main(["test", str(FOLDER / case["file"]), *options, "--json"])
    out, error = capsys.readouterr()
    if status:
        assert (status, case["outcome"][:7]) == (2, "refusal"), error
        assert re.search(case["names"], error.replace(case["file"], ""))
    else:
        check(case, json.loads(out))
