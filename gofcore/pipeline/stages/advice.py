"""A dataset's sample, fits and tests → advice.nc"""

from gofcore.bootstrap.outcome import Outcome
from gofcore.diagnostics.advice.focus import find_focus
from gofcore.diagnostics.advice.next_step import search_advice
from gofcore.diagnostics.result_record import gather_results
from gofcore.fitting.record import FitRecord
from gofcore.pipeline import paths
from gofcore.pipeline.artifacts import read_input, write_artifact
from gofcore.pipeline.codec import Node
from gofcore.pipeline.job import Job
from gofcore.pipeline.samples import samples_by_model
from gofcore.report.text.advice import worded


def run(job: Job, threads: int) -> str:
    """Models go by their folders' names. The page words the facts again, with its own names."""
    settings, named = job.settings, []
    whole, by_model = samples_by_model(job, settings["name"], settings["families"])
    shared_groups, focus = whole.groups(), find_focus(settings.get("focus"), whole)
    for family, sample in by_model.items():
        groups = shared_groups if sample is whole else sample.groups()
        place = {"dataset": settings["name"], "family": family, "kernel": settings["kernels"][0]}
        fits = [node.record(FitRecord) for node in read_input(job, paths.FIT.format(**place))]
        tests = [node.record(Outcome) for node in read_input(job, paths.BOOTSTRAP.format(**place))]
        results = gather_results(
            groups, fits, tests, focus=focus if focus in sample.levels else None
        )
        named += [(family, result) for result in results]
    found = search_advice(named, settings["alpha"], settings["calibration"], threads)
    node = Node({"advice_count": len(found)})
    for at, advice in enumerate(found):
        node.add(worded(advice, named), f"advice{at}_")
    write_artifact(job, [node])
    rejected = sum(result.rejected(settings["alpha"]) for _, result in named)
    tested = sum(result.p_any is not None for _, result in named)
    lines = [f"after {each.label}: {each.listed or each.settings or 'no model'}" for each in found]
    return "\n".join([f"{rejected} of {tested} test(s) reject", *lines])
