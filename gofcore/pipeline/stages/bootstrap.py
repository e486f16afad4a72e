"""sample.nc, fit.nc and gram.nc → bootstrap.nc"""

from dataclasses import replace

from gofcore.fitted.fit_record import Fit
from gofcore.inference.calibration import Settings, calibrate
from gofcore.inference.misfit import locate_misfit
from gofcore.inference.trends import locate_trends
from gofcore.observations import Observations
from gofcore.pipeline.artifacts import input_named, write_artifact
from gofcore.pipeline.codec import Node
from gofcore.pipeline.job import Job
from gofcore.statistic.gram import Gram


def run(job: Job, threads: int) -> str:
    settings, nodes, lines = Settings(**job.settings), [], []
    grams = input_named(job, "gram.nc")
    groups = input_named(job, "sample.nc")[0].record(Observations).groups().values()
    for gram_node, fit_node, group in zip(grams, input_named(job, "fit.nc"), groups, strict=True):
        gram, fit = gram_node.record(Gram), fit_node.record(Fit)
        if gram.status == "ok":
            gram = replace(gram, laws=fit.laws_on(group).by_subject())
        outcome = calibrate(gram, settings, threads=threads)
        nodes.append(Node().add(outcome))
        if misfit := locate_misfit(gram, fit, settings.seed, threads):
            nodes[-1].add(misfit, "misfit_")
        if trends := locate_trends(gram, settings.seed):
            nodes[-1].add(trends, "trends_")
        lines.append(f"{outcome.status}: {outcome.message or f'p = {outcome.p_value}'}")
    labels = [node.attributes["group_label"] for node in grams if "group_label" in node.attributes]
    write_artifact(job, nodes, labels)
    return "\n".join(lines)
