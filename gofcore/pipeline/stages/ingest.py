"""Data file → sample.nc"""

import json

from gofcore.errors import InputError
from gofcore.pipeline.artifacts import write_artifact
from gofcore.pipeline.codec import Node, Variable, labels
from gofcore.pipeline.job import Job
from gofcore.reading.sample import read_sample


def run(job: Job, threads: int) -> str:
    settings = job.settings
    sample = read_sample(settings["path"], **settings["columns"], **settings["options"])
    if sample.checksum != settings["sha256"]:
        raise InputError(f"{settings['path']} changed during this run. Run it again.")
    node = Node().add(sample).add(sample.row_labels, "row_labels_")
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
