"""`gofcore run`: its defaults, its progress and its verdicts."""

import os
import pty
import re
from contextlib import suppress

import pytest
import yaml
from datasets import columns

FIT = "results/a/weibull/fit.nc"


def start(project, *options, stderr=None):
    (project.folder / "config").mkdir(exist_ok=True)
    (project.folder / "config/config.yaml").write_text(yaml.safe_dump(project.config))
    return project.launch("gofcore", "run", *options, stderr=stderr)


def test_it_ends_with_the_verdicts_of_the_index(project):
    project.save("b.csv", columns("right", 200, shape=3) | {"arm": ["x", "y"] * 99 + ["z"] * 2})
    project.config["families"] = ["weibull", {"family": "weibull", "fixed": {"shape": 1}}]
    project.config["datasets"] = {"b": {"path": "b.csv", "by": "arm", "kernels": ["ad", "cvm"]}}
    done = start(project).finish()
    assert done.stderr.splitlines()[0] == "17 jobs to run"
    assert done.stderr.endswith("17 of 17 jobs done.\n") and "rule" not in done.stderr
    title, *rows = (re.split(r"  +", line)[:5] for line in done.stdout.splitlines()[1:8])
    assert title == ["dataset", "group", "family", "p", "verdict"]
    assert [(row[1], row[2], row[4]) for row in rows[:4]] == [
        (group, *finding)
        for group in "xy"
        for finding in (("weibull", "not rejected"), ("weibull-shape=1", "rejected"))
    ]
    assert rows[4][3].startswith("not tested")
    assert float(rows[0][3]) == pytest.approx(float(project.summary()[0]["p_holm"]), rel=0.01)
    (log,) = project.folder.glob(".snakemake/log/*")
    assert "localrule fit_null" in log.read_text()

    again = start(project).finish()
    assert again.stdout == done.stdout and again.stderr.startswith("Nothing to do")
    # The summary is not part of this run, so it may be out of date.
    project.config["alpha"] = 0.5
    assert "verdict" not in start(project, "results/b/sample.nc").finish().stdout
    assert "write_report" in start(project, "--dry-run").finish().stdout


def test_a_terminal_shows_the_job_at_work_and_a_failure_once(project):
    (project.folder / "b.csv").write_text("time,entry\n5,1\n2,3\n")
    screen, terminal = pty.openpty()
    run = start(project, FIT, "results/b/sample.nc", "--keep-going", stderr=os.ttyname(terminal))
    shown = os.read(screen, 1000)
    os.close(terminal)
    with suppress(OSError):  # the terminal closes when the run ends
        while more := os.read(screen, 1000):
            shown += more
    os.close(screen)
    assert run.finish().returncode == 1
    assert b"1 of 3 jobs  fit null: a, weibull" in shown and b"Stopped with 2 of 3" in shown
    assert shown.count(b"entry is after exit") == 1
    assert b"Exception" not in shown and b"jobid" not in shown


def test_a_profile_from_the_environment_keeps_its_cores_and_the_full_log_is_a_flag(project):
    (project.folder / "profile").mkdir()
    (project.folder / "profile/config.yaml").write_text("cores: 37\n")
    project.environment["SNAKEMAKE_PROFILE"] = str(project.folder / "profile")
    log = start(project, "results/a/sample.nc", "--full-log").finish().stderr
    assert "Provided cores: 37" in log and "localrule ingest_data" in log


def test_the_folder_may_be_joined_to_its_flag(project):
    start(project, "--version").finish()
    inner, project.folder = project.folder, project.folder.parent
    done = project.launch("gofcore", "run", f"-d{inner.name}", "--until", "ingest_data").finish()
    assert done.returncode == 0 and done.stderr.endswith("2 of 2 jobs done.\n")
    assert set(project.outputs()) == {"a/sample.nc", "b/sample.nc"}


def test_a_config_that_snakemake_cannot_decode_is_refused_first(project):
    (project.folder / "mine.yaml").write_text("alpha: 0.1\n# größer\n", encoding="cp1252")
    done = project.launch("gofcore", "run", "--configfile", "mine.yaml").finish()
    assert done.returncode == 2
    assert done.stderr.startswith("gofcore: mine.yaml, line 2: this is not UTF-8")
