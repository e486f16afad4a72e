"""A dataset's file, read as its config says."""

from typing import Any

from gofcore.core.errors import InputError
from gofcore.ingest.sample import Sample, read_sample


def read_data_file(reading: dict[str, Any]) -> Sample:
    """`reading` has the file's path, columns and options, and the hash that the plan saw."""
    sample = read_sample(reading["path"], **reading["columns"], **reading["options"])
    if sample.checksum != reading["sha256"]:
        raise InputError(f"{reading['path']} changed during this run. Run it again.")
    return sample
