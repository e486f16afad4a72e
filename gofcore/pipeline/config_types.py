"""Each value of a config as the kind that the schema wants in its place."""

import math
import re
from collections.abc import Iterator
from typing import Any

import yaml

from gofcore.pipeline.config_files import Unquoted

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DIGITS = re.compile(r"[-+]?\d[\d_]*")
_WORDS = {"true": True, "false": False, "null": None}
Schema = dict[str, Any]


def _alternatives(schema: Any, root: Schema) -> Iterator[Schema]:
    if isinstance(schema, dict):
        yield schema
        if "$ref" in schema:
            yield from _alternatives(root["$defs"][schema["$ref"].rpartition("/")[2]], root)
        for key in ("anyOf", "oneOf", "allOf"):
            for branch in schema.get(key, []):
                yield from _alternatives(branch, root)


def _unquoted(text: str) -> Any:
    """As YAML reads it, but with no octal numbers, no 1:30 for 90, and dates left as text."""
    if _DIGITS.fullmatch(text):
        return int(text.replace("_", ""))
    value = yaml.safe_load(text)
    return value if isinstance(value, int | float) and ":" not in text else text


def _scalar(value: Any, kinds: set[str]) -> Any:
    if isinstance(value, Unquoted):
        text, value = str(value), _unquoted(str(value))
        kind = {bool: "boolean", int: "integer"}.get(type(value), "number")
        is_allowed = kind in kinds or (kind == "integer" and "number" in kinds)
        # Where text will do, only what reads back as it was typed becomes something else.
        if "string" in kinds and not (is_allowed and str(value).lower() == text.lower()):
            return text
    if "string" in kinds:
        if type(value) is int and not kinds & {"integer", "number"}:
            return str(value)
    elif isinstance(value, str) and _NUMBER.fullmatch(value):
        # YAML reads 1e-8 as text, and Snakemake does so for nested --config values.
        value = int(value) if value.isdigit() else float(value)
    elif isinstance(value, str) and value.lower() in _WORDS and kinds & {"boolean", "null"}:
        return _WORDS[value.lower()]  # from --config, in a section that a parent has altered
    if isinstance(value, float) and math.isnan(value):
        return "NaN"  # which would pass every bound in the schema
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if is_whole else value


def with_types(value: Any, root: Schema, *schemas: Any) -> Any:
    """`schemas` are those that apply to `value`; by default it is the whole config."""
    found = [each for schema in schemas or [root] for each in _alternatives(schema, root)]
    if isinstance(value, dict):
        return {
            str(key): with_types(
                item,
                root,
                None,
                *(s.get("properties", {}).get(key, s.get("additionalProperties")) for s in found),
            )
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [with_types(item, root, None, *(s.get("items") for s in found)) for item in value]
    listed = (schema.get("type", []) for schema in found)
    return _scalar(
        value, {k for kinds in listed for k in ([kinds] if type(kinds) is str else kinds)}
    )
