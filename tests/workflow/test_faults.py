"""Kills, full disks, bad files and damaged artifacts."""

import os
import shutil
import signal
import time
from contextlib import suppress

import netCDF4
import pytest
from datasets import ROOT, columns
from projects import Project

import gofcore
from gofcore.bootstrap.calibration import Outcome, Settings, calibrate
from gofcore.bootstrap.misfit import Misfit
from gofcore.core.observations import Observations
from gofcore.fitted import Fit
from gofcore.gram.build import Gram, build_gram
from gofcore.pipeline.artifacts import read_artifact
from gofcore.pipeline.simulation.trials import Trials

VERSION_1 = ROOT / "tests" / "fixtures" / "format_1"


def assert_no_partial_file(results):
    for path in results.rglob("*.nc"):
        assert read_artifact(path)
    for path in results.rglob("*.html"):
        assert path.read_text().endswith("</html>")
    for path in results.glob("*/figures/*.svg"):
        assert path.read_text().rstrip().endswith("</svg>")


def test_kills_in_the_middle_of_writing_leave_no_partial_file(project, tmp_path):
    calm = Project(tmp_path / "calm")
    for each in (project, calm):
        each.save("b.csv", columns("double", 20_000))
        del each.config["datasets"]["a"]
        each.config["advice"] = False
    calm.run()
    for victim in (
        "b/.sample.nc.*",
        "b/weibull/cvm/.gram.nc.*",
        "b/weibull/cvm/.bootstrap.nc.*",
        "b/.figures.*",
    ):
        run = project.start("--rerun-incomplete", "--nolock")
        folder, pattern = os.path.split(victim)
        watched, done = project.results / folder, project.results / folder / pattern[1:-2]
        while run.is_running() and not (any(watched.glob(pattern)) or done.exists()):
            time.sleep(0.0005)
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        assert run.finish().returncode == -signal.SIGKILL
        assert_no_partial_file(project.results)
    project.run("--rerun-incomplete")
    for name in ("summary.csv", "b/report.html"):
        assert (project.results / name).read_bytes() == (calm.results / name).read_bytes()
    assert not list(project.results.rglob("*.partial"))


def test_a_full_disk_leaves_no_partial_file(project):
    """A limit on file size makes writes fail midway as a full disk does, and needs no root."""
    project.save("b.csv", columns("double", 8000))
    failed = project.attempt(
        "--keep-going", wrapper=["bash", "-c", 'ulimit -f 700; exec "$@"', "-"]
    )
    assert failed.returncode != 0
    assert "could not make results/b/weibull/cvm/gram.nc" in failed.stderr
    assert "disk space" in failed.stderr
    assert_no_partial_file(project.results)
    assert "b/weibull/cvm/gram.nc" not in project.outputs()
    project.run("results/summary.csv")
    expected = gofcore.gof_test(gofcore.read_sample(project.folder / "b.csv"), "weibull", draws=199)
    assert float(project.summary()[1]["p_multiplier"]) == expected.p_multiplier


@pytest.mark.usefixtures("after_first_run")
def test_a_bad_file_shows_on_the_console_and_leaves_no_old_result_as_current(project):
    project.config["datasets"]["c"] = {"path": "c.csv"}
    project.save("c.csv", {"time": [0, 1, 2]})
    project.run()
    assert [row["status"] for row in project.summary()] == ["ok", "ok", "outside_support"]
    (project.folder / "b.csv").write_text("time,entry\n5,1\n2,3\n")
    (project.folder / "c.csv").unlink()
    project.config["bootstrap"]["seed"] = 4321
    failed = project.attempt("--keep-going")
    assert failed.returncode != 0
    assert (
        "entry is after exit: line 3" in failed.stderr and "c.csv cannot be read" in failed.stderr
    )
    assert "seed 4321" in (project.results / "a/report.html").read_text()
    assert {name for name in project.outputs() if not name.endswith(".nc")} == {"a/report.html"}


@pytest.mark.usefixtures("after_first_run")
def test_a_run_for_one_file_removes_the_summary_that_it_outdates(project):
    project.config["datasets"]["a"]["bootstrap"] = {"seed": 1}
    project.run("results/a/weibull/cvm/bootstrap.nc")
    assert {name for name in project.outputs() if not name.endswith(".nc")} == {"b/report.html"}


@pytest.mark.usefixtures("after_first_run")
def test_the_workflow_names_a_damaged_or_foreign_artifact(project):
    project.config["families"].append("gamma")
    project.run("results/b/gamma/fit.nc")
    (project.results / "a/weibull/cvm/gram.nc").write_bytes(b"junk")
    shutil.copy(project.results / "b/gamma/fit.nc", project.results / "b/weibull/fit.nc")
    project.config["bootstrap"]["seed"] = 1
    failed = project.attempt("--keep-going")
    assert "results/a/weibull/cvm/gram.nc is damaged" in failed.stderr
    assert "results/b/weibull/fit.nc was made from other data" in failed.stderr
    assert "Traceback" not in failed.stderr


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("cut", "is damaged"),
        ("value", "checksum"),
        ("attribute", "checksum"),
        ("newer", "newer format version 99"),
    ],
)
def test_damage_is_detected(tmp_path, damage, message):
    path = shutil.copy(VERSION_1 / "bootstrap.nc", tmp_path)
    if damage == "cut":
        os.truncate(path, os.path.getsize(path) - 100)
    else:
        with netCDF4.Dataset(path, "a") as file:
            if damage == "value":
                file["null_draws"][3] = 9.97e36
            else:
                file.setncatts(
                    {"p_value": 0.5} if damage == "attribute" else {"format_version": 99}
                )
    with pytest.raises(gofcore.ArtifactError, match=f"bootstrap.nc.*{message}"):
        read_artifact(path)


def test_version_1_artifacts_open_whole_and_lead_to_their_stored_result():
    def read(name, kind, prefix=""):
        return [node.record(kind, prefix) for node in read_artifact(VERSION_1 / f"{name}.nc")]

    (sample,), (fit,), (gram,) = read("sample", Observations), read("fit", Fit), read("gram", Gram)
    (outcome,) = read("bootstrap", Outcome)
    assert (sample.design, sample.n, sample.dropped_rows.tolist()) == ("LTRC", 24, [26])
    assert list(fit.coefficients) == ["age"]
    for source in (gram, build_gram(sample, fit)):
        again = calibrate(source, Settings(outcome.calibration, draws=outcome.draws))
        assert again.statistic == pytest.approx(outcome.statistic, rel=1e-8)
        assert again.p_value == pytest.approx(outcome.p_value, abs=1e-4)
        assert again.p_multiplier == outcome.p_multiplier
    assert len(read("bootstrap", Misfit, "misfit_")[0].band(0.05)) > 50
    assert [each.status for each in read("grouped_fit", Fit)] == ["ok", "no_mle"]
    assert read("trials", Trials)[0].p_value.shape == (5, 1, 1)
