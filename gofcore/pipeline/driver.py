"""The plan as Snakemake's rules ask for it. All that reaches into Snakemake's objects is here.

Snakemake reads the rules before it holds its lock, and also for commands that only look. So
nothing here writes until a job runs, or `_on_start` does.
"""

import os
import re
import sys
import time
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

from snakemake.exceptions import InputFunctionException
from snakemake.io import ancient, local
from snakemake.iocontainers import Wildcards
from snakemake.logging import logger
from snakemake_interface_common.exceptions import WorkflowError

from gofcore.core.errors import InputError
from gofcore.pipeline import paths
from gofcore.pipeline.atomic import remove
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config import load_config
from gofcore.pipeline.config_files import config_as_typed
from gofcore.pipeline.execute import Task
from gofcore.pipeline.job import Job
from gofcore.pipeline.planning import resources
from gofcore.pipeline.planning.plan import Plan
from gofcore.pipeline.workers import Workers

JOB_FAILED = "gofcore's message is above."
_PATTERN_MARKS = frozenset("{}<>")  # of wildcards and path variables, with no way to escape them
_SHOWN_COMMAND = "# a gofcore worker makes {output}"
_JOBS_WEIGHED_PER_CORE = 4
_DEFAULT_RATE_LIMIT = (100, 1)
# A rule such as {name} from {name}.gz matches its own input, and would be followed for ever.
_MOST_SELF_MATCHES = 2
_Chain = list[tuple[Any, dict[str, str]]]  # rules with their wildcards, from a target upstream


def _can_run(rule: Any, wildcards: dict[str, str], rules: list[Any], chain: _Chain) -> bool:
    if rule.shellcmd == _SHOWN_COMMAND:  # its inputs need the plan, which may be waiting for this
        return True
    self_matches = sum(
        other is rule and all(earlier[name] in wildcards[name] for name in earlier)
        for other, earlier in chain
    )
    if self_matches >= _MOST_SELF_MATCHES:
        return False
    try:
        inputs = rule.expand_input(Wildcards(fromdict=wildcards))[0]
    except (InputFunctionException, WorkflowError):
        return False
    missing = (str(file) for file in inputs if not (file.is_storage or os.path.exists(file)))
    return all(_can_be_made(file, rules, [*chain, (rule, wildcards)]) for file in missing)


def _can_be_made(path: str, rules: list[Any], chain: _Chain) -> bool:
    """As Snakemake decides it: a rule that matches counts only if it can get all its inputs."""
    matching = (rule for rule in rules if rule.is_producer(path))
    return any(_can_run(rule, rule.get_wildcards(path), rules, chain) for rule in matching)


class Driver:
    """Made while the Snakefile is read, before its rules."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._workers = workflow, Workers()
        self._is_module = not workflow.modifier.is_main_snakefile()
        self._has_warned = False
        self._earlier_rules = list(workflow.rules)
        self._path_modifier, self._pathvars = workflow.modifier.path_modifier, workflow.pathvars
        self._is_made = cache(self._has_producer)
        self.results = self._prefixed(paths.RESULTS)
        try:
            self._config = load_config(config_as_typed(workflow), SCHEMA)
        except InputError as error:
            raise WorkflowError(str(error)) from None

    @property
    def answer_tables(self) -> list[str]:
        """With no questions there is none, and a run removes an old one as it is outdated."""
        is_asked = any(dataset["questions"] for dataset in self._config["datasets"].values())
        return [paths.ANSWER_TABLE] if is_asked else []

    def _prefixed(self, path: str) -> str:
        """Where a module's `prefix` or `replace_prefix` puts a path."""
        return self._pathvars.apply(self._path_modifier.replace_prefix(path))

    def keep_rules_on_threads(self) -> None:
        """Snakemake starts itself anew for each `run:` job, unless the rule has a command to show.

        `--force-use-threads` would do the same, but to a parent workflow's rules as well.
        """
        earlier = set(map(id, self._earlier_rules))
        for rule in self._workflow.rules:
            if id(rule) not in earlier and not rule.norun:
                rule.shellcmd = _SHOWN_COMMAND

    def _has_producer(self, path: str) -> bool:
        if _PATTERN_MARKS & set(path):
            return False
        return _can_be_made(paths.tidied(path), list(self._workflow.rules), [])

    def _find(self, path: str) -> str:
        """A user's file: under a module's prefix, as Snakemake has it, or else as it is written."""
        if _PATTERN_MARKS & set(path):
            moved = self._path_modifier.replace_prefix(path)
        else:
            moved = self._prefixed(path)
        return moved if moved != path and (os.path.exists(moved) or self._is_made(moved)) else path

    @cached_property
    def plan(self) -> Plan:
        """First needed when the graph is built, by which time a parent's rules are all known."""
        plan = Plan(self._config, self.results, find=self._find, is_made=self._is_made)
        if self._workflow.is_main_process:
            for name, path in plan.absent.items():
                logger.warning(f"The optional dataset {name} is skipped: {path} does not exist.")
            self._join_onstart()
        return plan

    def _join_onstart(self) -> None:
        """Snakemake ignores a module's own `onstart`, so this one joins the parent's.

        `--no-hooks` would skip it and leave old pages, so that takes effect only after this hook.
        """
        theirs = self._workflow.globals.get("onstart")
        settings = self._workflow.execution_settings
        if wants_no_hooks := bool(settings and settings.no_hooks):
            settings.no_hooks = False

        def both(log: Any) -> None:
            self._on_start()
            if wants_no_hooks:
                settings.no_hooks = True
            elif theirs:
                theirs()

        self._workflow.onstart(both)

    def _on_start(self) -> None:
        """Under the lock, and never in a dry run."""
        if self._workflow.touch:
            return
        dag = self._workflow.dag
        due = [str(file) for job in dag.needrun_jobs() for file in job.output]
        scheduled = [str(file) for job in dag.jobs for file in job.output]
        for path in list(self.plan.outdated_pages(due, scheduled)):
            remove(path)
        if not self._is_module:
            self._schedule_in_linear_time()

    def _schedule_in_linear_time(self) -> None:
        """By default, Snakemake solves a program over all waiting jobs each time one ends."""
        workflow = self._workflow
        scheduler, settings = workflow.scheduler, workflow.scheduling_settings
        if settings.scheduler == "ilp" and not {"ilp", "--scheduler=ilp"} & set(sys.argv):
            scheduler._job_selector = scheduler.job_selector_greedy
        if scheduler.subsample is None and not settings.prioritytargets:
            scheduler.subsample = (
                _JOBS_WEIGHED_PER_CORE * workflow.cores if workflow.local_exec else 100
            )
        # The limit spares a cluster's queue. Its timer doubles the rounds, and delays the exit.
        limit = scheduler.job_rate_limiter
        is_default = limit and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE_LIMIT
        if workflow.local_exec and is_default:
            scheduler.job_rate_limiter = None

    def _job(self, stage: str, wildcards: Any) -> Job:
        output = paths.OUTPUT_OF_STAGE[stage].format(**wildcards)
        try:
            return self.plan.job(output)
        except KeyError:
            raise WorkflowError(
                f"The config does not lead to {self.plan.located(output)}. Check its names."
            ) from None

    def _source(self, path: str) -> list[Any]:
        """A user's file as an input. Its content is in the fingerprint, so it may be left out."""
        if self._is_made(path):
            return [local(paths.tidied(path))]
        if _PATTERN_MARKS & set(path) or not os.path.isfile(path):
            return []
        if os.path.getmtime(path) > time.time():  # Snakemake would fail the job for clock skew
            return []
        return [ancient(local(paths.tidied(path)))]

    def _force_if_due(self, job: Job) -> None:
        workflow, output = self._workflow, self.plan.located(job.output)
        is_outdated = self.plan.is_outdated(job)
        if is_outdated or (not workflow.touch and self.plan.lacks_files(job)):
            workflow.dag.forcefiles.add(output)
        # With no executor, a command such as --report only looks, and would not say so.
        only_looks = workflow.executor_plugin is None or workflow.touch
        if is_outdated and only_looks and not self._has_warned:
            self._has_warned = True
            logger.warning(
                f"Some results, such as {output}, are from other data, settings or code. Only "
                "a run brings them up to date."
            )

    def watch(self, stage: str) -> Callable[[Any], list[Any]]:
        """The user's files that a job reads. Snakemake is also told if its output is outdated."""

        def files(wildcards: Any) -> list[Any]:
            job = self._job(stage, wildcards)
            if self._workflow.is_main_process:
                self._force_if_due(job)
            return [file for path in job.sources for file in self._source(path)]

        return files

    def each(self, stage: str, pattern: str) -> Callable[[Any], list[str]]:
        """The files of this pattern that the config gives a job: several, one or none."""
        matches = re.compile("[^/]+".join(map(re.escape, re.split(r"{\w+}", pattern)))).fullmatch
        return lambda wildcards: list(filter(matches, self._job(stage, wildcards).inputs))

    def fingerprint(self, stage: str) -> Callable[[Any], str]:
        """As a param, it gives an outdated file the status "params changed" in `--summary`."""
        return lambda wildcards: self._job(stage, wildcards).fingerprint

    def _resources(self, stage: str, wildcards: Any) -> resources.Resources:
        if stage == "simulate":
            study = self.plan.studies[wildcards.study]
            return resources.chunk_resources(study, int(wildcards.size))
        if stage == "settings":
            return resources.LEAST
        if stage in ("summary", "answer_table", "index", "tabulate"):
            return resources.overview_resources(list(self.plan.datasets.values()))
        return resources.dataset_resources(stage, self.plan.datasets[wildcards.dataset])

    def threads(self, stage: str) -> Callable[..., int]:
        return lambda wildcards: self._resources(stage, wildcards).threads

    def memory(self, stage: str) -> Callable[..., int]:
        return lambda wildcards, attempt: self._resources(stage, wildcards).mem_mb * attempt

    def runtime(self, stage: str) -> Callable[..., int]:
        return lambda wildcards, attempt: self._resources(stage, wildcards).runtime * attempt

    def group_if_short(self, stage: str, name: str) -> Callable[..., str | None]:
        """On a cluster, a group's connected jobs are submitted as one."""

        def group(wildcards: Any) -> str | None:
            # The size of a file that a rule makes is not known when the groups are formed.
            if stage != "simulate" and self._is_made(self.plan.datasets[wildcards.dataset]["path"]):
                return None
            return name if self._resources(stage, wildcards).is_short else None

        return group

    def run(self, output: Any, threads: int, log: Any) -> None:
        """Users' text reaches the job as data, never through a shell."""
        target = str(output[0])
        if not target.startswith(self.results):
            raise WorkflowError(
                f"gofcore cannot make {target}: only a fixed prefix moves results/."
            )
        job = self.plan.job(paths.RESULTS + target.removeprefix(self.results))
        if failure := self._workers.run(Task(job, threads, str(log[0]), self.results)):
            logger.error(f"\ngofcore could not make {target}:\n{failure}\n", extra={"made": target})
            raise WorkflowError(JOB_FAILED)
