"""Advice as text to paste: into Python, a config or a shell. No family's file is run for it."""

import json
import re
import shlex
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from gofcore.diagnostics.advice.advice_record import settings_of
from gofcore.models.model import Model, plain
from gofcore.report.text.advice import OPTIMISM, Advice
from gofcore.report.text.group_words import group_name, group_word

_YAML_WORDS = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
Stated = Model | Mapping[str, Any]
ReadingOptions = Mapping[str, list[str]]


def _has_no_name(model: Stated | None) -> bool:
    """A family of the user's own, given as an object, has no name that Python would know."""
    return isinstance(model, Model) and (
        not isinstance(model.family, str) or plain(model.options) != dict(model.options)
    )


def _keywords(settings: Mapping[str, Any]) -> list[str]:
    return [f"{key}={value!r}" for key, value in settings.items()]


def as_python(model: Stated) -> str:
    if isinstance(model, Model) and _has_no_name(model):
        return f"result.advice.model  # {model.label}"
    settings = settings_of(model)
    return f"gofcore.Model({', '.join([repr(settings.pop('family')), *_keywords(settings)])})"


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z]\w*", value):
        return json.dumps(value) if value.lower() in _YAML_WORDS else value
    # YAML reads 1e-05 as text, and 1.0e-05 as a number.
    return re.sub(r"^(-?\d+)e", r"\1.0e", json.dumps(value, ensure_ascii=False))


def as_config(model: Stated) -> str:
    """An entry of `families`."""
    settings = settings_of(model)
    return _yaml(settings if len(settings) > 1 else settings["family"])


def as_flags(model: Stated) -> str:
    words = []
    for key, value in settings_of(model).items():
        if key == "covariates":
            words += ["--model-covariates", *value]
            continue
        if not isinstance(value, dict):
            words += [f"--{key}", value]
            continue
        for name, item in value.items():
            text = ",".join(map(str, item)) if isinstance(item, list) else str(item)
            if isinstance(item, list) and len(item) < 2:
                text = f"[{text}]"
            words += [f"--{key}", f"{name}={text}"]
    return shlex.join(words)


def _python_by(reading: ReadingOptions, model: Stated) -> list[str]:
    return [", ".join(_keywords(reading)), as_python(model)]


def _config_by(reading: ReadingOptions, model: Stated) -> list[str]:
    keys = [f"{key}: {_yaml(names)}" for key, names in reading.items()]
    return [*keys, f"families: [{as_config(model)}]"]


def _flags_by(reading: ReadingOptions, model: Stated) -> list[str]:
    words = [word for key, names in reading.items() for word in (f"--{key}", *names)]
    return [f"{shlex.join(words)} {as_flags(model)}"]


class Dialect(NamedTuple):
    """`by` gives the lines that test groups apart, and `replaced` says where they go."""

    model: Callable[[Stated], str]
    by: Callable[[ReadingOptions, Stated], list[str]]
    replaced: str


PYTHON = Dialect(
    as_python, _python_by, "`covariates` and `categorical` in read_sample, and of your model"
)
CONFIG = Dialect(as_config, _config_by, "the dataset's `covariates`, `categorical` and `families`")
FLAGS = Dialect(as_flags, _flags_by, "--covariates, --categorical and your model's flags")


def by_opening(column: str, dialect: Dialect) -> str:
    return (
        f"Or test each level of {column} on its own, which was not tried here. Put this in place "
        f"of {dialect.replaced}:"
    )


def by_lines(advice: Advice, dialect: Dialect) -> list[str]:
    """What `by_opening` introduces."""
    if not advice.by_reading or _has_no_name(advice.stated):
        return []
    return dialect.by(advice.by_reading, advice.by_settings)


def for_whom(advice: Advice, results: Iterable[Any]) -> str:
    """To follow a heading. `results` are those that were advised on."""
    parts = {result.group: result.sample for result in results}
    if advice.group is not None:
        return f" for {group_name(parts[advice.group], advice.group)} alone"
    if advice.n_groups == 1:
        return ""
    label, part = parts.popitem()
    return f" for all {group_word(part, label, plural=True)}"


def advice_lines(
    advice: Advice, dialect: Dialect, width: int, *, caution: bool = True
) -> list[str]:
    """Prose is wrapped. What is to be pasted stays on one line."""

    def wrapped(*sentences: str) -> list[str]:
        return textwrap.wrap(" ".join(sentences), width, break_on_hyphens=False)

    lines = wrapped(*advice.findings, advice.proposal)
    if advice.settings:
        lines.append(f"  {dialect.model(advice.stated or advice.settings)}")
    if pasted := by_lines(advice, dialect):
        lines += wrapped(by_opening(str(advice.by), dialect)) + [f"  {line}" for line in pasted]
    return lines + (wrapped(OPTIMISM) if advice.settings and caution else [])
