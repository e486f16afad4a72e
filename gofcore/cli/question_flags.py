"""The flag of `gofcore test` that asks the models a question."""

import argparse
import shlex
from typing import Any

import yaml

from gofcore.answers.estimands import ESTIMANDS
from gofcore.answers.queries import Query, queries_from
from gofcore.answers.question import SCALES
from gofcore.core.errors import InputError
from gofcore.pipeline.bundle import SCHEMA
from gofcore.pipeline.config_files import parse_as_typed, with_types

_EXAMPLES = (
    "'quantile 0.1 temp=130', 'mean 5 arm=drug versus arm=placebo average' or "
    "'{quantity: mean, at: 365, given: [30, null]}'"
)


def add_question_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("questions").add_argument(
        "--questions",
        "--question",
        action="append",
        default=[],
        metavar="QUESTION",
        help=f"one of {', '.join(ESTIMANDS)}; then a time or probability, and "
        "NAME=VALUE for covariates, given and level. For a contrast, add the word versus, the "
        "second subject's NAME=VALUE and perhaps scale=ratio. The word average averages over the "
        "covariates that are not named. Or a mapping, as in the config: "
        f"{_EXAMPLES}; repeatable",
    )


def _short_form(text: str) -> dict[str, Any]:
    """As in `survival 365,730 arm=B given=30,`: commas make a list, and a gap is an open end.

    `versus` and `average` are bare words, and `scale` is a setting only in a contrast and with a
    scale for its value. So covariates may have these names."""
    quantity, *words = shlex.split(text)
    entry: dict[str, Any] = {"quantity": quantity, "covariates": {}}
    subject = entry["covariates"]
    for word in words:
        if word in ("versus", "average") and word in entry:
            raise InputError(f"{word} is given twice.")
        if word == "versus":
            subject = entry["versus"] = {}
            continue
        if word == "average":
            entry["average"] = True
            continue
        name, _, value = word.partition("=") if "=" in word else ("at", "", word)
        is_scale = name == "scale" and value in SCALES and "versus" in words
        place = entry if is_scale or name in ("at", "given", "level") else subject
        if is_scale and name in place:
            raise InputError("scale is given twice. If it is a covariate, write a mapping.")
        if name in place:
            raise InputError(f"{name} is given twice. Join several values with commas.")
        values = [None if part in ("", "null") else part for part in value.split(",")]
        place[name] = values if len(values) > 1 else values[0]
    if entry.get("versus") == {}:
        raise InputError("After versus, give the second subject's NAME=VALUE.")
    return entry


def queries_of(texts: list[str]) -> list[Query]:
    if not texts:
        return []
    schema, entries = yaml.safe_load(SCHEMA.read_text(encoding="utf-8")), []
    for text in texts:
        try:
            if text.lstrip().startswith(("{", "[", "quantity:")):
                parsed = parse_as_typed(text)
            else:
                parsed = _short_form(text)
        except (ValueError, RecursionError, yaml.YAMLError) as error:
            hint = error if isinstance(error, InputError) else f"Write one such as {_EXAMPLES}."
            raise InputError(f"The question {text!r:.200} cannot be read. {hint}") from None
        entries += parsed if isinstance(parsed, list) else [parsed]
    return queries_from([with_types(each, schema, schema["$defs"]["question"]) for each in entries])
