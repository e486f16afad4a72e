"""A dataset's artifacts, read back as results."""

from dataclasses import replace
from typing import Any

from gofcore.answers.asking import AnswerSheet
from gofcore.bootstrap.calibration import Outcome
from gofcore.bootstrap.misfit import Misfit
from gofcore.bootstrap.trends import Trends
from gofcore.core.observations import Observations
from gofcore.diagnostics.advice.advice_record import AdviceRecord
from gofcore.diagnostics.advice.focus import find_focus
from gofcore.diagnostics.independence.dependence import Dependence
from gofcore.diagnostics.result_record import gather_results
from gofcore.fitting.record import FitRecord
from gofcore.pipeline import paths
from gofcore.pipeline.artifacts import read_input
from gofcore.pipeline.codec import Node
from gofcore.pipeline.job import Job
from gofcore.pipeline.samples import samples_by_model
from gofcore.report.findings import Finding, labelled, with_kernel
from gofcore.report.text.advice import Advice, worded


def dependences_in(fits: list[Node]) -> list[Dependence | None]:
    prefix = "independence_"
    return [node.record(Dependence, prefix) if node.has(prefix) else None for node in fits]


def stored_advice(job: Job, findings: list[Finding]) -> list[Advice]:
    """In words, and with each model under the name that its page shows."""
    if (path := paths.ADVICE.format(dataset=job.settings["name"])) not in job.inputs:
        return []
    node, shown, found = read_input(job, path)[0], labelled(findings), []
    names = {stored.name: each.name for stored, each in zip(findings, shown, strict=True)}
    named = [(each.name, each.result) for each in with_kernel(shown)]
    for at in range(node.attributes["advice_count"]):
        advice = node.record(AdviceRecord, f"advice{at}_")
        listed = names[advice.listed] if advice.listed else None
        found.append(worded(replace(advice, label=names[advice.label], listed=listed), named))
    return found


def collect(job: Job, dataset: dict[str, Any]) -> tuple[Observations, list[Finding]]:
    """`dataset` has a name, families and kernels. Findings come by family, kernel and group."""
    name = dataset["name"]
    sample, by_model = samples_by_model(job, name, dataset["families"])
    shared_groups, findings, focus = sample.groups(), [], find_focus(dataset.get("focus"), sample)
    for family, own_sample in by_model.items():
        groups = shared_groups if own_sample is sample else own_sample.groups()
        fit_nodes = read_input(job, paths.FIT.format(dataset=name, family=family))
        fits = [node.record(FitRecord) for node in fit_nodes]
        answers: list[Any] = [()] * len(fits)
        if (path := paths.ANSWERS.format(dataset=name, family=family)) in job.inputs:
            answers = [node.record(AnswerSheet).answers() for node in read_input(job, path)]
        for kernel in dataset["kernels"]:
            path = paths.BOOTSTRAP.format(dataset=name, family=family, kernel=kernel)
            nodes = read_input(job, path)
            outcomes = [node.record(Outcome) for node in nodes]
            results = gather_results(
                groups,
                fits,
                outcomes,
                dependences_in(fit_nodes),
                tolerance=dataset.get("tolerance"),
                focus=focus if focus in own_sample.levels else None,
            )
            for node, result, own in zip(nodes, results, answers, strict=True):
                misfit = node.record(Misfit, "misfit_") if node.has("misfit_") else None
                trends = node.record(Trends, "trends_") if node.has("trends_") else None
                findings.append(Finding(family, result, misfit, trends, own, sample=own_sample))
    return sample, findings
