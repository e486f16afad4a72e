"""One job of the workflow: a stage, its settings, and the fingerprints of what it reads."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gofcore.pipeline import stages


def stage_module(stage: str) -> str:
    return f"{stages.__name__}.{stage}"


@dataclass(frozen=True)
class Job:
    """`inputs` maps each upstream file to the fingerprint of the job that must have made it.

    `sources` maps each of the user's files that the job reads to the hash of its content.
    """

    stage: str
    output: str
    settings: dict[str, Any]
    inputs: dict[str, str]
    code: str
    sources: dict[str, str] = field(default_factory=dict)

    @cached_property
    def text(self) -> str:
        fields = ("stage", "output", "settings", "inputs", "code", "sources")
        return json.dumps({name: getattr(self, name) for name in fields}, sort_keys=True, indent=1)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:32]
