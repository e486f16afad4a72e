"""sample.nc and fit.nc → gram.nc"""

import numpy as np

from gofcore.fitting.record import FitRecord
from gofcore.gram.build import Gram, build_gram
from gofcore.pipeline.artifacts import input_named, write_artifact
from gofcore.pipeline.codec import Node, Variable
from gofcore.pipeline.job import Job
from gofcore.pipeline.job_log import lines_by_group, status_line
from gofcore.pipeline.samples import model_sample

DENSE_ROWS = 500


def _node(gram: Gram) -> Node:
    node, factored = Node().add(gram), gram.factored
    if factored is not None and len(factored.count) <= DENSE_ROWS:
        dense = factored.dense()
        dense[0] *= np.exp(factored.log_unit)
        description = "projected Gram matrix; a part's statistic is count' · matrix · count / n"
        node.variables["gram_matrix"] = Variable(dense, ("part", "row", "other_row"), description)
    return node


def run(job: Job, threads: int) -> str:
    sample = model_sample(job)
    fits = [node.record(FitRecord) for node in input_named(job, "fit.nc")]
    grams = [
        build_gram(group, fit, **job.settings)
        for group, fit in zip(sample.groups().values(), fits, strict=True)
    ]
    write_artifact(job, list(map(_node, grams)), sample.group_labels)
    lines = (status_line(gram.status, gram.message) for gram in grams)
    return lines_by_group(sample.group_labels, lines)
