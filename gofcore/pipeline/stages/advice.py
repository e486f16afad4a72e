"""A dataset's sample, fits and tests → advice.nc"""

from gofcore.bootstrap.outcome import Outcome
from gofcore.core.observations import Observations
from gofcore.diagnostics.advice.next_step import search_advice
from gofcore.diagnostics.result_record import gather_results
from gofcore.fitting.record import FitRecord
from gofcore.pipeline import paths
from gofcore.pipeline.artifacts import input_named, read_input, write_artifact
from gofcore.pipeline.codec import Node
from gofcore.pipeline.job import Job
from gofcore.report.text.advice import worded


def run(job: Job, threads: int) -> str:
    """Models go by their folders' names. The page words the facts again, with its own names."""
    settings, named = job.settings, []
    groups = input_named(job, "sample.nc")[0].record(Observations).groups()
    for family in settings["families"]:
        place = {"dataset": settings["name"], "family": family, "kernel": settings["kernels"][0]}
        fits = [node.record(FitRecord) for node in read_input(job, paths.FIT.format(**place))]
        tests = [node.record(Outcome) for node in read_input(job, paths.BOOTSTRAP.format(**place))]
        named += [(family, result) for result in gather_results(groups, fits, tests)]
    found = search_advice(named, settings["alpha"], settings["calibration"], threads)
    node = Node({"advice_count": len(found)})
    for at, advice in enumerate(found):
        node.add(worded(advice, named), f"advice{at}_")
    write_artifact(job, [node])
    rejected = sum(result.rejected(settings["alpha"]) for _, result in named)
    tested = sum(result.p_any is not None for _, result in named)
    lines = [f"after {each.label}: {each.listed or each.settings or 'no model'}" for each in found]
    return "\n".join([f"{rejected} of {tested} test(s) reject", *lines])
