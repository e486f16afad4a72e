"""A dataset's sample, fits and tests → advice.nc"""

from gofcore.diagnostics.advice.for_results import search_advice
from gofcore.pipeline.artifacts import write_artifact
from gofcore.pipeline.codec import Node
from gofcore.pipeline.collect import collect
from gofcore.pipeline.job import Job
from gofcore.report.findings import labelled


def run(job: Job, threads: int) -> str:
    named = [(each.name, each.result) for each in labelled(collect(job, job.settings)[1])]
    found = search_advice(named, job.settings["alpha"], job.settings["calibration"], threads)
    node = Node({"advice_count": len(found)})
    for at, advice in enumerate(found):
        node.add(advice, f"advice{at}_")
    write_artifact(job, [node])
    rejected = sum(result.rejected(job.settings["alpha"]) for _, result in named)
    tested = sum(result.p_any is not None for _, result in named)
    lines = [f"{rejected} of {tested} test(s) reject", *(advice.proposal for advice in found)]
    return "\n".join(lines)
