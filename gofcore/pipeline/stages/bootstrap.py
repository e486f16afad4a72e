"""sample.nc, fit.nc and gram.nc → bootstrap.nc"""

from dataclasses import replace

from gofcore.bootstrap.calibration import Outcome, Settings, calibrate
from gofcore.bootstrap.misfit import locate_misfit
from gofcore.bootstrap.trends import locate_trends
from gofcore.fitting.record import FitRecord
from gofcore.gram.build import Gram
from gofcore.pipeline.artifacts import input_named, write_artifact
from gofcore.pipeline.codec import Node
from gofcore.pipeline.job import Job
from gofcore.pipeline.job_log import lines_by_group, listed, status_line
from gofcore.pipeline.samples import model_sample


def _log_line(outcome: Outcome) -> str:
    if outcome.p_any is None:
        return status_line(outcome.status, outcome.message)
    by_check = f"by check, {listed(outcome.check_p_values)}"
    return status_line(outcome.status, listed({"p_any": outcome.p_any}), by_check)


def run(job: Job, threads: int) -> str:
    settings, nodes, lines = Settings(**job.settings), [], []
    grams = input_named(job, "gram.nc")
    sample = model_sample(job)
    groups = sample.groups().values()
    for gram_node, fit_node, group in zip(grams, input_named(job, "fit.nc"), groups, strict=True):
        gram, fit = gram_node.record(Gram), fit_node.record(FitRecord)
        if gram.status == "ok":
            gram = replace(gram, fitted=fit.fitted_on(group).by_subject())
        outcome = calibrate(gram, settings, threads=threads)
        nodes.append(Node().add(outcome))
        if misfit := locate_misfit(gram, fit, settings.seed, threads):
            nodes[-1].add(misfit, "misfit_")
        if trends := locate_trends(gram, settings.seed):
            nodes[-1].add(trends, "trends_")
        lines.append(_log_line(outcome))
    write_artifact(job, nodes, sample.group_labels)
    return lines_by_group(sample.group_labels, lines)
