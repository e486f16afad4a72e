"""A finished run's verdicts, as a table for the terminal."""

import csv
import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from gofcore.core.formatting import format_p
from gofcore.pipeline import paths

_MOST_ROWS = 60
# The first of these that has a value decides, as on the pages.
_DECIDING = ("p_holm", "p_any", "p_value")


def _rows(dataset: dict[str, Any], records: list[dict[str, str]]) -> Iterator[list[str]]:
    """The summary lists a dataset by family, kernel and group, and does not name variants."""
    per_family = len(records) // len(dataset["families"])
    for group in range(per_family // len(dataset["kernels"])):
        for family, record in zip(dataset["families"], records[group::per_family], strict=True):
            p = next((float(record[key]) for key in _DECIDING if record.get(key)), None)
            if p is None:
                verdict = f"not tested ({record['status'].replace('_', ' ')})"
            else:
                verdict = "rejected" if p <= dataset["alpha"] else "not rejected"
            label = "".join(c if c.isprintable() else " " for c in record["group"][:40])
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
        padded = [
            [cell.ljust(max(map(len, column))) for cell in column]
            for column in zip(titles, *rows[:_MOST_ROWS], strict=True)
            if any(column[1:])
        ]
        lines += ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        if len(rows) > _MOST_ROWS:
            lines.append(f"and {len(rows) - _MOST_ROWS:,} more, in {folder / paths.SUMMARY}")
        levels = " or ".join(dict.fromkeys(f"{each['alpha']:g}" for each in listing["datasets"]))
        adjusted = ", with p adjusted over groups" if any(row[1] for row in rows) else ""
        lines += ["", f"At level {levels}{adjusted}. Not rejected does not mean correct."]
    return "\n".join([*lines, f"Open {folder / paths.INDEX} for the results."])
