"""The files that laboratories, trials, outbreak teams and engineers keep, with known outcomes."""

import csv
import json
import re
import shlex

import pytest
import yaml
from datasets import ROOT

import gofcore
from gofcore.cli.main import main
from gofcore.ingest.options import ROLES
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.pipeline.config_files import read_config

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


def as_yaml(case):
    """A dataset's entry as a user would type it, with nothing in quotes."""
    flags = shlex.split(case["options"])
    given = {
        key[2:].replace("-", "_"): value for key, value in zip(flags[::2], flags[1::2], strict=True)
    }
    columns = ", ".join(f"{key}: {given.pop(key)}" for key in ROLES if key in given)
    options = "".join(f", {key}: {value}" for key, value in given.items())
    path = json.dumps(str(FOLDER / case["file"]))
    return f"{{path: {path}, families: [{case['family']}], columns: {{{columns}}}{options}}}"


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['file']} {case['options']}")
def test_in_python_with_the_values_of_a_config(case, tmp_path):
    (tmp_path / "config.yaml").write_text(f"datasets:\n  x: {as_yaml(case)}\n")
    entry = load_config(read_config(tmp_path / "config.yaml"), SCHEMA)["datasets"]["x"]
    try:
        sample = gofcore.read_sample(entry["path"], **entry["columns"], **entry["options"])
    except gofcore.InputError as error:
        assert case["outcome"].startswith("refusal"), error
        assert re.search(case["names"], str(error).replace(case["file"], ""))
    else:
        results = [gofcore.gof_test(g, case["family"], draws=19) for g in sample.groups().values()]
        check(case, [result.record() for result in results])


def test_in_the_workflow(project):
    files = ("not_detected.csv", "constant_limits.csv", "line_list.csv", "labelled.dta")
    cases = {case["file"][:-4]: case for case in CASES if case["file"] in files and case["loglik"]}
    entries = "".join(f"{name}: {as_yaml(case)}\n" for name, case in cases.items())
    project.config["datasets"] = yaml.safe_load(entries)
    project.run()
    logliks = {row["dataset"]: float(row["loglik"]) for row in project.summary()}
    assert logliks == pytest.approx(
        {k: float(case["loglik"]) for k, case in cases.items()}, abs=1e-4
    )
