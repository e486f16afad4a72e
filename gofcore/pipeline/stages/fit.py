"""sample.nc → fit.nc"""

import numpy as np

from gofcore.fitted.adoption import prediction_fits
from gofcore.fitted.by_group import model_fits
from gofcore.fitted.fit_record import Fit
from gofcore.independence.dependence import dependence_on_limits
from gofcore.models.model import Model
from gofcore.observations import Observations
from gofcore.pipeline.artifacts import input_named, write_artifact
from gofcore.pipeline.codec import Node, Variable, labels
from gofcore.pipeline.fingerprints import require_unchanged
from gofcore.pipeline.job import Job
from gofcore.reading.row_order import RowLabels


def _node(fit: Fit) -> Node:
    """The record, with its estimates also as labelled arrays for users of xarray."""
    node = Node().add(fit)
    if dependence := dependence_on_limits(fit):
        node.add(dependence, "independence_")
    if fit.predicted:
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


def run(job: Job, threads: int) -> str:
    stored = input_named(job, "sample.nc")[0]
    sample = stored.record(Observations)
    if "predictions" in job.settings:
        names = stored.record(RowLabels, "row_labels_")
        fits = prediction_fits(sample, job.settings["predictions"], labels=names)
    else:
        fits = model_fits(sample, Model(**job.settings))
    require_unchanged(job.sources)
    write_artifact(job, list(map(_node, fits)), sample.group_labels)
    return "\n".join(f"{fit.status}: {fit.message or fit.params}" for fit in fits)
