"""What the results hold, what they must not, and that all of it comes back."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT
from projects import Project

import gofcore
from gofcore.pipeline.artifacts import read_artifact, write_artifact
from gofcore.pipeline.codec import Node, labels
from gofcore.pipeline.job import Job

N, GRID = 80, np.linspace(0.1, 8, 50)


def run_each_kind(folder):
    """Each kind of fit, on rows with names, and predictions that list those in another order."""
    project, rng = Project(folder), np.random.default_rng(0)
    x = rng.normal(size=N)
    rows = {"time": rng.exponential(np.exp(-x)), "x": x, "arm": ["a\0b", "c"] * (N // 2)}
    rows |= {"email": [f"person{k}@example.org" for k in range(N)], "id": 987_650_000 + np.r_[:N]}
    pd.DataFrame(rows).to_parquet(project.folder / "a.parquet")
    curves = pd.DataFrame(np.exp(-np.exp(x)[:, None] * GRID), rows["email"], GRID)
    curves[::-1].to_csv(project.folder / "curves.csv")
    dataset = {"path": "a.parquet", "covariates": "x", "by": "arm", "predictions": "curves.csv"}
    truth = {"family": "exponential", "params": {"rate": 1}}
    project.config |= {
        "families": ["cox", "exponential", "poisson"],
        "tolerance": 0.9,
        "advice": False,
        "calibration": "leverage",
        "datasets": {"a": dataset},
        "studies": {"s": {"truths": {"t": truth}, "sizes": [20], "trials": 2}},
    }
    project.run()
    return project


@pytest.fixture
def finished(once):
    return once("each kind", run_each_kind)


@pytest.fixture
def copy(finished, project):
    shutil.copytree(finished.folder, project.folder, dirs_exist_ok=True)
    project.config = json.loads(json.dumps(finished.config))
    return project


def test_no_file_holds_a_value_of_a_column_with_no_role_but_the_order_is_checked(finished):
    written = [f for top in ("results", "logs") for f in (finished.folder / top).rglob("*")]
    for file in filter(lambda file: file.is_file(), written):
        assert not re.search(rb"example\.org|9876500\d\d", file.read_bytes()), file
    page = (finished.results / "a/report.html").read_text()
    assert f"row 1 has the label of curve {N}" in page


def test_a_refusal_of_predictions_quotes_none_of_their_labels(tmp_path):
    pd.DataFrame({"ann@x.org": [1, 0.5], "bob@x.org": [1, 0.4]}).to_csv(tmp_path / "c.csv")
    with pytest.raises(gofcore.InputError, match="header must give") as refusal:
        gofcore.check_predictions(gofcore.Sample(time=[1, 2, 3, 4]), tmp_path / "c.csv")
    assert "x.org" not in str(refusal.value)


def test_every_log_says_something_true_of_each_group(finished):
    def said(name):
        return (finished.folder / f"logs/a/{name}.nc.log").read_text().splitlines()[1:-1]

    for log in (finished.folder / "logs").rglob("*.log"):
        assert not re.search(r"None|\{\}|: *$", log.read_text(), re.M), log
    cox = [r for r in gofcore.load_results(finished.results / "a") if r.family == "cox"]
    for result, fit, test in zip(cox, said("cox/fit"), said("cox/cvm/bootstrap"), strict=True):
        assert fit == f"{result.group!r}, ok: x = {result.fit.coefficients['x']:.6g}"
        assert test.startswith(f"{result.group!r}, ok: p_any = {result.p_any:.6g}; by check")
    assert all("outside_support: " in line for line in said("poisson/cvm/bootstrap"))


def asked(folder):
    results = gofcore.load_results(folder)
    return {(r.tolerance, r.wants_advice, r.asked_calibration) for r in results}


def test_stored_results_keep_what_was_asked_wherever_their_folder_goes(copy, tmp_path):
    assert asked(shutil.copytree(copy.results / "a", tmp_path / "x")) == {(0.9, False, "leverage")}
    copy.config["tolerance"] = 0.001
    assert copy.run("results/summary.csv") == {"summary.csv"}
    assert asked(copy.results / "a") == {(0.001, False, "leverage")}
    (copy.results / "a/settings.json").write_text('{"tolerance": 7')
    with pytest.raises(gofcore.ArtifactError, match=r"settings\.json is damaged"):
        asked(copy.results / "a")


def test_results_without_a_file_of_settings_take_them_from_the_pages_manifest(copy):
    (copy.results / "a/settings.json").unlink()
    assert asked(copy.results / "a") == {(0.9, False, "leverage")}
    assert {tolerance for tolerance, *_ in asked(ROOT / "tests/fixtures/format_3")} == {None}


def test_whatever_is_deleted_is_due_and_is_made_again(copy):
    def due():
        return set(re.findall(r"^(\w+_\w+) +\d+$", copy.attempt("-n").stdout, re.M))

    assert not due()
    figure = min((copy.results / "a/figures").glob("*.svg"))
    deleted = [figure, copy.results / "studies/s/power.svg"]
    for file in deleted:
        file.unlink()
    assert due() == {"write_report", "tabulate_study", "write_index"}
    deleted += [copy.results / "a/settings.json", copy.results / "a/cox/cvm/gram.nc"]
    deleted += [copy.results / "a/poisson/fit.nc", *copy.results.rglob("trials_*.nc")]
    for file in deleted[2:]:
        file.unlink()
    assert not {"a/sample.nc", "a/cox/fit.nc"} & copy.run()
    assert all(file.exists() for file in deleted) and not due()


@pytest.mark.parametrize("text", ["a\0b", "\0", "end\0", "caf\udce9", '"quoted"', "é\n"])
def test_any_text_survives_an_artifact(text, tmp_path):
    job = Job("fit", str(tmp_path / "fit.nc"), {}, {}, "")
    node = Node({"message": text}, {"name": labels([text, "plain"], "name", "a name")})
    write_artifact(job, [node], [text])
    (read,) = read_artifact(job.output)
    assert read.attributes["message"] == read.attributes["group_label"] == text
    assert read.variables["name"].values.tolist() == [text, "plain"]
