"""sample.nc → fit.nc"""

import numpy as np

from gofcore.estimation.fitting import Fit, fit_family
from gofcore.models.model import Model
from gofcore.observations import Observations
from gofcore.pipeline.artifacts import input_named, write_artifact
from gofcore.pipeline.codec import Node, Variable, labels
from gofcore.pipeline.job import Job


def _node(fit: Fit) -> Node:
    """The record, with its estimates also as labelled arrays for users of xarray."""
    node = Node().add(fit)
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
    sample = input_named(job, "sample.nc")[0].record(Observations)
    model = Model(**job.settings)
    fits = [fit_family(group, model) for group in sample.groups().values()]
    write_artifact(job, list(map(_node, fits)), sample.group_labels)
    return "\n".join(f"{fit.status}: {fit.message or fit.params}" for fit in fits)
