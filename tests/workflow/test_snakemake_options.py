"""The workflow under Snakemake's everyday options."""

import os
import re
import shutil
import signal

import pytest
import yaml
from datasets import ROOT
from projects import wait_until

FROM_BOOTSTRAP = dict.fromkeys(
    ["draw_bootstrap", "seek_advice", "write_report", "write_summary", "write_index"], 1
)


def snapshot(project):
    files = [*project.results.rglob("*"), *(project.folder / "logs").rglob("*")]
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in files}


def dry_run(project, *options):
    """The number of jobs that are due, by rule."""
    counts = re.findall(r"^(\w+_\w+) +(\d+)$", project.attempt("-n", *options).stdout, re.M)
    return {rule: int(count) for rule, count in counts}


def test_a_dry_run_in_a_new_project_writes_no_results(project):
    assert dry_run(project)["fit_null"] == 2
    assert not project.results.exists()


@pytest.mark.usefixtures("after_first_run")
def test_commands_that_look_change_nothing_and_tell_the_truth(project):
    project.config["datasets"]["b"]["bootstrap"] = {"seed": 1}
    before = snapshot(project)
    assert dry_run(project) == dry_run(project, "--rerun-triggers", "mtime") == FROM_BOOTSTRAP
    assert "draw_bootstrap" in project.attempt("--list-rules").stdout
    assert "bootstrap.nc.log\tparams changed" in project.attempt("--summary").stdout
    assert "are from other data, settings" in project.attempt("--report", "all.html").stderr
    shutil.rmtree(project.folder / ".snakemake")
    assert dry_run(project) == FROM_BOOTSTRAP
    lines = project.attempt("--summary").stdout.splitlines()
    assert {line.split()[0] for line in lines if line.endswith("update pending")} == {
        f"results/{name}"
        for name in (
            *("b/weibull/cvm/bootstrap.nc", "b/advice.nc", "b/report.html", "b/figures"),
            *("summary.csv", "index.html"),
        )
    }
    assert snapshot(project) == before


def test_a_refused_second_run_leaves_the_first_alone(project):
    del project.config["datasets"]["b"]
    first = project.start()
    wait_until(lambda: any(project.folder.glob(".snakemake/locks/*.output.lock")))
    wait_until((project.results / "a").exists)
    os.killpg(first.pid, signal.SIGSTOP)
    try:
        project.config["bootstrap"]["seed"] = 4321
        second = project.attempt("--rerun-incomplete")
    finally:
        os.killpg(first.pid, signal.SIGCONT)
    assert second.returncode != 0 and "cannot be locked" in second.stderr
    assert first.finish().returncode == 0
    assert "seed 0" in (project.results / "a/report.html").read_text()


@pytest.mark.usefixtures("after_first_run")
def test_touch_keeps_the_pages_and_passes_off_no_old_result_as_new(project):
    contents = {path: content for path, (_, content) in snapshot(project).items()}
    project.config["datasets"]["b"]["bootstrap"] = {"seed": 1}
    touched = project.attempt("--touch")
    assert touched.returncode == 0 and "Only a run brings them up to date" in touched.stderr
    assert {path: content for path, (_, content) in snapshot(project).items()} == contents
    assert dry_run(project) == FROM_BOOTSTRAP


def test_plain_snakemake_weighs_a_bounded_number_of_jobs_and_solves_no_program(project):
    (project.folder / "Snakefile").write_text(
        f"""
from snakemake.scheduling import greedy, milp

def counting(scheduler, jobs, *rest, select=greedy.Scheduler.select_jobs):
    print(len(jobs), flush=True)
    return select(scheduler, jobs, *rest)

greedy.Scheduler.select_jobs, milp.Scheduler.select_jobs = counting, None
include: {str(ROOT / "Snakefile")!r}
"""
    )
    project.code = project.folder
    project.config["datasets"] = {f"d{k}": {"path": "a.csv"} for k in range(12)}
    done = project.attempt("all", "--until", "ingest_data")
    assert done.returncode == 0, done.stderr
    assert max(map(int, done.stdout.split())) == 8 and len(project.outputs()) == 12


def test_the_slurm_profile_bounds_a_job_and_leaves_the_bootstrap_its_threads():
    assert yaml.safe_load((ROOT / "workflow/profiles/slurm/config.yaml").read_text())["cores"] == 8
