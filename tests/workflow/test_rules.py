"""The rules spell out their files, and the plan has them too. The two must agree."""

import re

from gofcore.pipeline import paths
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.pipeline.planning.plan import Plan

SOURCE = """
import gofcore
own = gofcore.make_family("own", cumulative_hazard=lambda t, rate: rate * t, starts={"rate": 1})
"""


def jobs_of_dry_run(project):
    """By first output, the lines that Snakemake prints of each job."""
    done = project.attempt("--dry-run")
    assert done.returncode == 0, done.stderr
    blocks = re.findall(r"^ *(?:local)?rule (?!all:)\w+:\n((?: +\w+: .*\n)+)", done.stdout, re.M)
    jobs = [dict(re.findall(r"^ +(\w+): (.*)", block, re.M)) for block in blocks]
    return {job["output"].split(", ")[0]: job for job in jobs}


def test_each_rule_has_the_inputs_and_outputs_of_its_job_in_the_plan(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    (project.folder / "own.py").write_text(SOURCE)
    (project.folder / "curves.csv").touch()
    project.config |= {"families": ["weibull", "own.py:own"], "kernels": ["cvm", "ad"]}
    project.config["families"].append({"family": "weibull", "covariates": []})
    project.config["datasets"]["a"]["questions"] = [{"quantity": "mean"}]
    project.config["datasets"]["b"] |= {"advice": False, "predictions": "curves.csv"}
    truths = {"t": {"family": "own.py:own", "params": {"rate": 1}}}
    project.config["studies"] = {"s": {"truths": truths, "sizes": [20], "trials": 4, "chunk": 2}}
    plan = Plan(load_config(project.config, SCHEMA))
    planned, ruled = {job.output: job for job in plan.jobs()}, jobs_of_dry_run(project)
    assert {job.stage for job in planned.values()} == set(paths.OUTPUT_OF_STAGE)
    assert set(ruled) == set(planned)
    for output, job in planned.items():
        inputs = ruled[output]["input"].split(", ") if "input" in ruled[output] else []
        assert sorted(inputs) == sorted([*job.inputs, *job.sources]), output
        assert set(ruled[output]["output"].split(", ")) == set(plan._files_of(job))
        assert ruled[output]["log"] == f"logs/{output.removeprefix('results/')}.log"
