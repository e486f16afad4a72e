"""gram.nc → bootstrap.nc"""

from gofcore.estimation.fitting import Fit
from gofcore.inference.calibration import Settings, calibrate
from gofcore.inference.misfit import locate_misfit
from gofcore.pipeline.artifacts import input_named, write_artifact
from gofcore.pipeline.codec import Node
from gofcore.pipeline.job import Job
from gofcore.statistic.gram import Gram


def run(job: Job, threads: int) -> str:
    settings, nodes, lines = Settings(**job.settings), [], []
    grams = input_named(job, "gram.nc")
    for gram_node, fit_node in zip(grams, input_named(job, "fit.nc"), strict=True):
        gram = gram_node.record(Gram)
        outcome = calibrate(gram, settings, threads=threads)
        nodes.append(Node().add(outcome))
        if misfit := locate_misfit(gram, fit_node.record(Fit), settings.seed, threads):
            nodes[-1].add(misfit, "misfit_")
        lines.append(f"{outcome.status}: {outcome.message or f'p = {outcome.p_value}'}")
    labels = [node.attributes["group_label"] for node in grams if "group_label" in node.attributes]
    write_artifact(job, nodes, labels)
    return "\n".join(lines)
