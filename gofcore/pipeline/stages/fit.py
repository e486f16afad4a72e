"""sample.nc → fit.nc"""

import numpy as np

from gofcore.diagnostics.independence.dependence import dependence_on_limits
from gofcore.fitting.by_group import model_fits
from gofcore.fitting.predictions.adoption import prediction_fits
from gofcore.fitting.record import FitRecord
from gofcore.models.model import Model
from gofcore.models.own_sample import require_listed
from gofcore.pipeline.artifacts import write_artifact
from gofcore.pipeline.codec import Node, Variable, labels
from gofcore.pipeline.job import Job
from gofcore.pipeline.job_log import lines_by_group, listed, status_line
from gofcore.pipeline.planning.fingerprints import require_unchanged
from gofcore.pipeline.samples import samples_of
from gofcore.pipeline.stages.ingest import read_data_file


def _node(fit: FitRecord) -> Node:
    """The record, with its estimates also as labelled arrays for users of xarray."""
    node = Node().add(fit)
    if dependence := dependence_on_limits(fit):
        node.add(dependence, "independence_")
    if not fit.is_estimated:
        return node
    for dimension, name, values, errors in (
        ("parameter", "estimate", fit.params, fit.standard_errors),
        ("covariate", "coefficient", fit.coefficients, fit.coefficient_errors),
    ):
        node.variables |= {
            dimension: labels(values, dimension, f"{dimension} name"),
            name: Variable(np.array([*values.values()], float), (dimension,), "fitted value"),
            f"{name}_error": Variable(
                np.array([errors.get(key, 0.0) for key in values], float),
                (dimension,),
                "standard error; 0 if fixed",
            ),
        }
    return node


def _log_line(fit: FitRecord) -> str:
    estimates = listed(fit.params), listed(fit.coefficients)
    return status_line(fit.status, fit.message, fit.source, *estimates)


def run(job: Job, threads: int) -> str:
    whole, sample = samples_of(job)
    if "predictions" in job.settings:
        names = read_data_file(job.settings["data"]).row_labels  # which no artifact may hold
        fits = prediction_fits(sample, job.settings["predictions"], labels=names)
    else:
        require_listed(model := Model(**job.settings), whole)
        fits = model_fits(sample, model)
    require_unchanged(job.sources)
    write_artifact(job, list(map(_node, fits)), sample.group_labels)
    return lines_by_group(sample.group_labels, map(_log_line, fits))
