"""sample.nc and fit.nc → answers.nc"""

from dataclasses import replace

from gofcore.answers.asking import AnswerSheet
from gofcore.answers.by_group import ask_groups
from gofcore.answers.queries import queries_from, require_askable
from gofcore.core.observations import Observations
from gofcore.fitting.record import FitRecord
from gofcore.pipeline.artifacts import input_named, write_artifact
from gofcore.pipeline.codec import Node
from gofcore.pipeline.job import Job


def run(job: Job, threads: int) -> str:
    sample = input_named(job, "sample.nc")[0].record(Observations)
    queries, fits = queries_from(job.settings["questions"]), []
    require_askable(queries, sample)
    for group, node in zip(sample.groups().values(), input_named(job, "fit.nc"), strict=True):
        fit = replace(node.record(FitRecord), sample=group)
        if fit.status == "ok":
            _ = fit.fitted  # if a family's file has changed, the job fails and stores no note
        fits.append(fit)
    nodes = [Node().add(AnswerSheet.of(own)) for own in ask_groups(sample, fits, queries)]
    write_artifact(job, nodes, sample.group_labels)
    return f"{len(queries)} question(s)"
