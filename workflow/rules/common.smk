import os
import sys
import sysconfig
from pathlib import Path

import gofcore
from gofcore.errors import InputError
from gofcore.pipeline import demands, paths
from gofcore.pipeline.atomic import remove
from gofcore.pipeline.config import load_config
from gofcore.pipeline.plan import Plan

try:
    schema = Path(workflow.current_basedir.get_path_or_uri(False)).parent / "schemas"
    plan = Plan(load_config(config, schema / "config.schema.yaml"))
except InputError as error:
    raise WorkflowError(str(error)) from None

if workflow.is_main_process:
    plan.write_job_files()
    for name, path in plan.absent.items():
        logger.warning(
            f"The optional dataset {name} is skipped: {path} does not exist."
        )

# Jobs run this interpreter and this copy of gofcore, whatever is on PATH.
os.environ.update(GOFCORE_PYTHON=sys.executable)
package_home = str(Path(gofcore.__file__).parents[1])
if package_home != sysconfig.get_path("purelib"):
    search_path = [package_home, os.environ.get("PYTHONPATH")]
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, search_path)))

# Users' text reaches a job through its job file, never through the shell.
RUN_STAGE = (
    '"$GOFCORE_PYTHON" -P -m gofcore.pipeline.execute '
    "{input.job:q} {params.fingerprint} {threads} {log:q}"
)


wildcard_constraints:
    dataset=r"(?!studies/)\w[^/]*",
    family="[^/]+",
    kernel="[^/]+",
    study="[^/]+",
    truth="[^/]+",
    size=r"\d+",
    first=r"\d+",
    last=r"\d+",


def fingerprint(output):
    return lambda wildcards: plan.job(output.format(**wildcards)).fingerprint


def upstream(output):
    return lambda wildcards: list(plan.job(output.format(**wildcards)).inputs)


def data_file(wildcards):
    """Its content is in the fingerprint, so its date does not matter."""
    path = plan.datasets[wildcards.dataset]["path"]
    return [ancient(os.path.normpath(path))] if os.path.isfile(path) else []


def demand(stage, wildcards):
    if stage == "simulate":
        return demands.chunk_demand(plan.studies[wildcards.study], int(wildcards.size))
    if stage == "overview":
        return demands.overview_demand(list(plan.datasets.values()))
    return demands.dataset_demand(stage, plan.datasets[wildcards.dataset])


def threads_for(stage):
    return lambda wildcards: demand(stage, wildcards).threads


def memory_for(stage):
    return lambda wildcards, attempt: demand(stage, wildcards).mem_mb * attempt


def runtime_for(stage):
    return lambda wildcards, attempt: demand(stage, wildcards).runtime * attempt


def group_if_short(stage, name):
    """On a cluster, a group's connected jobs are submitted as one."""
    return lambda wildcards: name if demand(stage, wildcards).is_short else None


def remove_outdated_pages():
    due = [str(file) for job in workflow.dag.needrun_jobs() for file in job.output]
    scheduled = [str(file) for job in workflow.dag.jobs for file in job.output]
    for path in list(plan.outdated_pages(due, scheduled)):
        remove(path)
