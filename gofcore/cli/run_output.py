"""What `gofcore run` prints: progress, warnings and errors from Snakemake's log, then verdicts."""

import csv
import json
import logging
import shutil
import sys
import time
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from tqdm import tqdm

from gofcore.core.formatting import aligned, format_p, shortened
from gofcore.pipeline import paths
from gofcore.pipeline.driver import JOB_FAILED

_SECONDS_BETWEEN_LINES = 10
_ECHOES = (JOB_FAILED, "Exiting because a job execution failed", "At least one job did not")
_MOST_ROWS = 60
# The first of these that has a value decides, as on the pages.
_DECIDING = ("p_holm", "p_any", "p_value")
Record = dict[str, str]


class BriefLog(logging.Filter):
    """A filter for Snakemake's logger. It changes the console's output, and not the log file's.

    Until a run starts, and so for commands that only look, everything passes.
    """

    def __init__(self) -> None:
        super().__init__()
        self.is_brief = self.has_started = False
        self.done = self.total = 0
        self._bar: Any = None
        self._last_line = time.monotonic()
        self._explained: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        self.has_started |= str(vars(record).get("event")) == "workflow_started"
        # Snakemake makes its handlers after this filter is added.
        for handler in logging.getLogger(record.name).handlers:
            if self.is_brief and handler.name == "DefaultStreamHandler":
                handler.addFilter(self._is_shown)
        return True

    def _is_shown(self, record: logging.LogRecord) -> bool:
        details = vars(record)
        event, text = str(details.get("event")), str(record.msg)
        if not self.has_started:
            return not text.startswith("Assuming unrestricted shared filesystem")
        if record.levelno < logging.WARNING:
            self._follow(event, details)
            return False
        if "made" in details:
            self._explained.add(details["made"])
        if any(echo in text for echo in _ECHOES) or (
            event == "job_error" and self._explained & set(details["output"])
        ):
            return False
        if self._bar is not None:
            self._bar.clear()
        return True

    def _follow(self, event: str, details: dict[str, Any]) -> None:
        if event == "run_info":
            self._begin(details["stats"]["total"])
        elif event == "job_info" and self._bar is not None:
            subject = ", ".join(details["wildcards"].values())
            activity = details["rule_name"].replace("_", " ") + (f": {subject}" if subject else "")
            self._bar.set_description_str(activity)
        elif event == "progress":
            # The event's own total also counts the jobs that --until leaves out.
            self.done, self.total = details["done"], max(self.total, details["done"])
            if self._bar is not None:
                self._bar.total = self.total
                self._bar.update(self.done - self._bar.n)
            elif time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
                self._say(f"{self.done:,} of {self.total:,} jobs done")

    def _begin(self, total: int) -> None:
        self.total = total
        if not sys.stderr.isatty():
            return self._say(f"{total:,} jobs to run")
        columns, lines = shutil.get_terminal_size()  # tqdm shows nothing if the size is unknown
        layout = "{elapsed} |{bar:20}| {n_fmt} of {total_fmt} jobs  {desc}"
        self._bar = tqdm(total=total, ncols=columns, nrows=lines, bar_format=layout, leave=False)

    def _say(self, line: str) -> None:
        self._last_line = time.monotonic()
        print(line, file=sys.stderr, flush=True)

    def closing_line(self, succeeded: bool) -> str:
        count = f"{self.done:,} of {self.total:,} jobs done"
        if succeeded:
            return f"{count}." if self.total else "Nothing to do: the results are current."
        stopped = f"Stopped with {count}." if self.total else "No job was run."
        return f"{stopped} Snakemake's full log is in .snakemake/log/; --full-log shows it live."

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _by_model(records: list[Record]) -> Iterator[list[Record]]:
    """The summary lists a dataset by family, kernel and group, and does not name variants. Models
    that have the same covariates have the same groups; others may not."""
    for _, run in groupby(records, itemgetter("covariates")):
        alike, test_of = list(run), itemgetter("kernel", "group")
        size = len(alike) // sum(test_of(each) == test_of(alike[0]) for each in alike)
        yield from (alike[start : start + size] for start in range(0, len(alike), size))


def _rows(dataset: dict[str, Any], records: list[Record]) -> Iterator[list[str]]:
    by_group: dict[str, list[tuple[str, Record]]] = {}
    for family, own in zip(dataset["families"], _by_model(records), strict=True):
        for record in own[: len(own) // len(dataset["kernels"])]:
            by_group.setdefault(record["group"], []).append((family, record))
    for named in by_group.values():
        for family, record in named:
            p = next((float(record[key]) for key in _DECIDING if record.get(key)), None)
            if p is None:
                verdict = f"not tested ({record['status'].replace('_', ' ')})"
            else:
                verdict = "rejected" if p <= dataset["alpha"] else "not rejected"
            label = shortened(record["group"][:40])
            remark = "see the warnings" if record["warnings"] else ""
            yield [dataset["name"], label, family, format_p(p, dataset["alpha"]), verdict, remark]


def verdict_table(folder: Path) -> str:
    """Of the project in `folder`, whose summary and index must be current."""
    manifest = (folder / paths.manifest_of(paths.INDEX)).read_text(encoding="utf-8")
    listing = json.loads(manifest)["settings"]
    csv.field_size_limit(2**31 - 1)
    with (folder / paths.SUMMARY).open(encoding="utf-8", newline="") as file:
        blocks = groupby(csv.DictReader(file), lambda record: record["dataset"])
        rows = [
            row
            for dataset, (_, records) in zip(listing["datasets"], blocks, strict=True)
            for row in _rows(dataset, list(records))
        ]
    lines = []
    if rows:
        titles = ["dataset", "group", "family", "p", "verdict", ""]
        columns = zip(*rows[:_MOST_ROWS], strict=True)
        lines += aligned(dict(zip(titles, columns, strict=True)))
        if len(rows) > _MOST_ROWS:
            lines.append(f"and {len(rows) - _MOST_ROWS:,} more, in {folder / paths.SUMMARY}")
        levels = " or ".join(dict.fromkeys(f"{each['alpha']:g}" for each in listing["datasets"]))
        adjusted = ", with p adjusted over groups" if any(row[1] for row in rows) else ""
        lines += ["", f"At level {levels}{adjusted}. Not rejected does not mean correct."]
    return "\n".join([*lines, f"Open {folder / paths.INDEX} for the results."])
