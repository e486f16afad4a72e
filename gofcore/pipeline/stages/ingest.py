"""Data file → sample.nc"""

import json
from typing import Any

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.ingest.sample import Sample, read_sample
from gofcore.pipeline.artifacts import write_artifact
from gofcore.pipeline.codec import Node, Variable, labels
from gofcore.pipeline.job import Job


def read_data_file(reading: dict[str, Any]) -> Sample:
    """`reading` has the file's path, columns and options, and the hash that the plan saw."""
    sample = read_sample(reading["path"], **reading["columns"], **reading["options"])
    if sample.checksum != reading["sha256"]:
        raise InputError(f"{reading['path']} changed during this run. Run it again.")
    return sample


def write_sample(job: Job, sample: Observations) -> str:
    """It gives the text for the job's log."""
    node = Node().add(sample)
    # For users of xarray
    node.variables["covariates"] = Variable(
        sample.covariates, ("row", "covariate"), "covariate value, or a level's indicator"
    )
    node.attributes["covariate_names"] = json.dumps(sample.covariate_names)
    node.variables["covariate"] = labels(sample.covariate_names, "covariate", "covariate name")
    node.attributes |= {"n": sample.n, "n_events": sample.n_events, "n_censored": sample.n_censored}
    node.attributes["n_left_censored"] = sample.n_left_censored
    write_artifact(job, [node])
    return "\n".join([sample.describe(), *sample.notes, *sample.warnings])


def run(job: Job, threads: int) -> str:
    return write_sample(job, read_data_file(job.settings))
