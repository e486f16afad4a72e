"""A model as text to paste: into Python, a config or a shell."""

import json
import re
import shlex
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

from gofcore.advice.next_step import OPTIMISM, Advice
from gofcore.models.model import Model, plain

_YAML_WORDS = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


def _settings(model: Model) -> dict[str, Any]:
    keys = ("options", "formula", "effect", "ancillary", "fixed")
    return {key: plain(getattr(model, key)) for key in keys if getattr(model, key)}


def as_python(model: Model) -> str:
    """A family of the user's own has no name that Python would know."""
    if not isinstance(model.family, str) or plain(model.options) != dict(model.options):
        return f"result.advice.model  # {model.label}"
    settings = (f"{key}={value!r}" for key, value in _settings(model).items())
    return f"gofcore.Model({', '.join([repr(model.family), *settings])})"


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z]\w*", value):
        return json.dumps(value) if value.lower() in _YAML_WORDS else value
    # YAML reads 1e-05 as text, and 1.0e-05 as a number.
    return re.sub(r"^(-?\d+)e", r"\1.0e", json.dumps(value, ensure_ascii=False))


def as_config(model: Model) -> str:
    """An entry of `families`."""
    settings = _settings(model)
    return _yaml({"family": model.name} | settings if settings else model.name)


def as_flags(model: Model) -> str:
    words = ["--family", model.name]
    for key, value in _settings(model).items():
        if not isinstance(value, dict):
            words += [f"--{key}", value]
            continue
        for name, item in value.items():
            text = ",".join(map(str, item)) if isinstance(item, list) else str(item)
            if isinstance(item, list) and len(item) < 2:
                text = f"[{text}]"
            words += [f"--{key}", f"{name}={text}"]
    return shlex.join(words)


class Dialect(NamedTuple):
    model: Callable[[Model], str]
    by: Callable[[str], str]


PYTHON = Dialect(as_python, lambda column: f"by={column!r}")
CONFIG = Dialect(as_config, lambda column: f"by: {_yaml([column])}")
FLAGS = Dialect(as_flags, lambda column: shlex.join(["--by", column]))


def by_sentence(column: str, dialect: Dialect) -> str:
    return (
        f"Or test each level of {column} on its own: take it out of the covariates and any "
        f"formula, and give {dialect.by(column)}"
    )


def advice_lines(
    advice: Advice, dialect: Dialect, width: int, *, caution: bool = True
) -> list[str]:
    """Prose is wrapped. What is to be pasted stays on one line."""

    def wrapped(*sentences: str) -> list[str]:
        return textwrap.wrap(" ".join(sentences), width, break_on_hyphens=False)

    lines = wrapped(*advice.findings, advice.proposal)
    if advice.model:
        lines.append(f"  {dialect.model(advice.model)}")
    if advice.by:
        lines += wrapped(by_sentence(advice.by, dialect))
    return lines + (wrapped(OPTIMISM) if advice.model and caution else [])
