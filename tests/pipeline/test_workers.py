"""Jobs share their imports and nothing else, and no process outlives the run."""

import os
import signal

import psutil
import pytest
from projects import wait_until

# Each new interpreter, and each fork that opens a job's log, signs a file.
WITNESS = """
import os, sys

def sign(what):
    with open("witness", "a") as file:
        print(what, os.getpid(), file=file)

def watch(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".log"):
        sign("job")

sign("interpreter")
sys.addaudithook(watch)
"""


def survivors(run):
    found = []
    for process in psutil.process_iter():
        try:
            if os.getsid(process.pid) == run.pid and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
        except (psutil.NoSuchProcess, ProcessLookupError):
            pass
    return found


def test_one_interpreter_serves_all_jobs_and_each_has_its_own_process(project, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITNESS)
    project.environment["PYTHONPATH"] = str(tmp_path)
    (project.folder / "numpy.py").write_text("raise SystemExit('not the library')")
    run = project.start("--until", "build_gram")
    assert run.finish().returncode == 0
    signed = [line.split() for line in (project.folder / "witness").read_text().splitlines()]
    assert [what for what, _ in signed] == ["interpreter"] + ["job"] * 6
    assert len({pid for _, pid in signed}) == 7
    wait_until(lambda: not survivors(run), 10)


@pytest.mark.usefixtures("after_first_run")
@pytest.mark.parametrize("victim", ["snakemake", "job", "keyboard"])
def test_a_stopped_run_leaves_no_process_and_no_page(project, victim):
    endless = {"bootstrap": {"draws": 10_000_000, "multipliers": "gaussian"}}
    project.config["datasets"]["b"] |= endless
    run = project.start()
    wait_until(lambda: len(survivors(run)) >= 3 and not (project.results / "index.html").exists())

    def jobs():
        servers = [each for each in psutil.Process(run.pid).children() if each.children()]
        return [
            job for each in servers if "workers" in str(each.cmdline()) for job in each.children()
        ]

    wait_until(jobs)
    if victim == "keyboard":
        os.killpg(run.pid, signal.SIGINT)
    else:
        os.kill(run.pid if victim == "snakemake" else jobs()[0].pid, signal.SIGKILL)
    done = run.finish()
    assert done.returncode != 0
    wait_until(lambda: not survivors(run), 10)
    assert not {"b/weibull/cvm/bootstrap.nc", "b/report.html"} & set(project.outputs())
    if victim == "job":
        assert "bootstrap.nc:\nIts process died of signal 9" in done.stderr
        assert "out of memory" in done.stderr
