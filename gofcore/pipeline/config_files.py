"""Config files as they were typed.

YAML reads `no` as false, `010` as 8 and `2020_01` as 202001, and keeps only the last of two equal
keys. Here keys stay text, and `with_types` asks the schema whether an unquoted value is text.
"""

import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import product
from operator import getitem
from pathlib import Path
from typing import Any

import yaml

from gofcore.core.errors import InputError

DEFAULT_CONFIG = "config/config.yaml"
_TAG = "tag:yaml.org,2002:"
_NOT_TEXT = ("bool", "int", "float", "timestamp")
# Far beyond a real config. Aliases of aliases multiply, and every later step walks each copy.
_MOST_REPEATED, _MOST_DEPTH = 100_000, 40
_TOO_DEEP = f"is nested beyond the limit of {_MOST_DEPTH} levels. Check its brackets and indents."
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DIGITS = re.compile(r"[-+]?\d[\d_]*")
_WORDS = {"true": True, "false": False, "null": None}
Schema = dict[str, Any]


class Unquoted(str):
    """What was typed where YAML sees a number, a date or a truth value."""


class _Loader(yaml.SafeLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._sizes: dict[Any, int] = {}  # of each finished node, with its aliases written out
        self._repeated = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        node: Any = super().compose_node(parent, index)
        if not isinstance(event, yaml.AliasEvent):
            inside = [] if isinstance(node, yaml.ScalarNode) else node.value
            values = (item[1] if isinstance(item, tuple) else item for item in inside)
            self._sizes[node] = 1 + sum(self._sizes[value] for value in values)
            return node
        where = f"line {event.start_mark.line + 1 if event.start_mark else 1}: *{event.anchor}"
        if node not in self._sizes:
            raise InputError(f"{where} stands within its own anchor. Write out what it should be.")
        self._repeated += self._sizes[node]
        if self._repeated > _MOST_REPEATED:
            raise InputError(
                f"{where} takes the values that aliases repeat beyond the limit of "
                f"{_MOST_REPEATED:,}. Nest fewer aliases."
            )
        return node

    def compose_scalar_node(self, anchor: Any) -> yaml.ScalarNode:
        node = super().compose_scalar_node(anchor)
        try:
            if node.tag.removeprefix(_TAG) in _NOT_TEXT:  # as Snakemake's own reader will
                yaml.SafeLoader.yaml_constructors[node.tag](self, node)
        except (ValueError, KeyError) as error:
            raise InputError(
                f"line {node.start_mark.line + 1}: {node.value} is no valid date or number "
                f"({error}). Correct it, or put it in quotes."
            ) from None
        return node

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        lines: dict[str, int] = {}
        for at, (key, value) in enumerate(node.value):
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: a key must be a name. Put it in quotes.")
            if key.tag == f"{_TAG}merge":
                continue
            if key.value in lines:
                raise InputError(
                    f"line {line}: {key.value!r} is given twice, first on line "
                    f"{lines[key.value]}. Rename one, or remove it."
                )
            lines[key.value] = line
            node.value[at] = yaml.ScalarNode(f"{_TAG}str", key.value, key.start_mark), value
        return node


for _kind in _NOT_TEXT:
    _Loader.add_constructor(_TAG + _kind, lambda loader, node: Unquoted(node.value))


def _text(path: str | Path) -> str:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    try:
        text = content.decode("utf-8").removeprefix("\ufeff")
        line = text.count("\n", 0, text.index("\0")) + 1 if "\0" in text else 0
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if line:
        raise InputError(
            f"{path}, line {line}: this is not UTF-8, but perhaps UTF-16 or a Windows code page. "
            "Save the file with the encoding UTF-8."
        )
    return text


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError("a repeated key, whose line YAML will find")
    return mapping


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in inside)


def parse_as_typed(text: str) -> Any:
    """A part of a config, as a flag gives it."""
    return yaml.load(text, _Loader)


def read_config(path: str | Path) -> dict[str, Any]:
    """A YAML or JSON config, with nothing renamed or lost. Also for the `config:` of a module."""
    text = _text(path)
    try:
        try:
            config = json.loads(text, object_pairs_hook=_unique)
        except ValueError:
            config = yaml.load(text, _Loader)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    except RecursionError:
        raise InputError(f"{path} {_TOO_DEEP}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: this is not valid YAML ({error.problem}). Indent with spaces, "
            "and put single quotes around text that holds any of : # { } [ ] \\."
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: remove the control character.") from None
    if not isinstance(config, dict):
        raise InputError(f"{path} must hold keys, such as `datasets`, at its top level.")
    if _is_deeper(config, _MOST_DEPTH):
        raise InputError(f"{path} {_TOO_DEEP}")
    if "__use_yte__" in config:  # a template, which only Snakemake's own reader can fill in
        from snakemake.common.configfile import load_configfile

        return load_configfile(path)
    return config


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
    kinds = {kind for each in listed for kind in ([each] if isinstance(each, str) else each)}
    return _scalar(value, kinds)


def _places(wanted: Any, within: Any) -> Iterator[list[str]]:
    """The keys that lead to each section that equals `wanted`."""
    if within == wanted:
        yield []
    for key, section in within.items() if isinstance(within, dict) else ():
        if isinstance(key, str):
            yield from ([key, *keys] for keys in _places(wanted, section))


def _flags_as_typed(settings: Any) -> dict[str, Any]:
    """The values of `--config`, in which Snakemake takes `false`, `null` and all that is nested
    for text."""
    from snakemake.cli import parse_config
    from snakemake.common import parse_key_value_arg
    from snakemake.utils import update_config

    entries, typed = settings.config_args or [], dict[str, Any]()
    try:
        if parse_config(entries) != dict(settings.config):  # a program gave them, with their types
            return dict(settings.config)
    except ValueError:
        return dict(settings.config)
    for entry in entries:
        key, text = parse_key_value_arg(entry, errmsg="")
        try:
            update_config(typed, {key: parse_as_typed(text)})
        except (InputError, yaml.YAMLError):  # it may be plain text, and the parent's
            update_config(typed, parse_config([entry]))
    return typed


def _possible_files(workflow: Any) -> Iterator[list[str]]:
    """Each list of files that Snakemake may have read. It keeps their paths as they were written,
    whether before or after a `workdir:`, and `--replace-workflow-config` sets them aside."""
    given = list(workflow.overwrite_configfiles)
    moved = workflow._workdir_handler
    folders = [workflow.workdir_init, moved.olddir, ""] if moved else [""]
    places = (
        dict.fromkeys(filter(os.path.isfile, (os.path.join(folder, name) for folder in folders)))
        for name in workflow.configfiles[len(given) :]
    )
    yield from ([*files, *given] for files in product(*filter(None, places)))
    yield given


def _restored(workflow: Any, config: dict[str, Any]) -> dict[str, Any]:
    """`config` as typed, if it is what Snakemake read from its config files, or a part of that."""
    from snakemake.common.configfile import load_configfile
    from snakemake.utils import update_config

    def merged(parts: Iterable[dict[str, Any]], flags: dict[str, Any]) -> dict[str, Any]:
        whole: dict[str, Any] = {}
        for part in [*parts, flags]:
            update_config(whole, part)
        return whole

    settings = workflow.config_settings
    for files in _possible_files(workflow):
        as_read = merged(map(load_configfile, files), dict(settings.config))
        if (keys := next(_places(config, as_read), None)) is not None:
            return reduce(getitem, keys, merged(map(read_config, files), _flags_as_typed(settings)))
    return config


def _refuse_altered_names(value: Any, where: str = "") -> None:
    for key, item in value.items() if isinstance(value, dict) else ():
        if not isinstance(key, str):
            raise InputError(
                f"The config's {where or 'top level'} has a name that was read as {key!r}, and "
                "may have been typed otherwise. Put it in quotes."
            )
        _refuse_altered_names(item, f"{where}.{key}".lstrip("."))


def config_as_typed(workflow: Any) -> dict[str, Any]:
    """The config of the Snakefile that is being read."""
    # A user's --configfile stands alone: merged, it would get the example datasets too.
    if not (workflow.modifier.skip_configfile or workflow.overwrite_configfiles):
        read_config(DEFAULT_CONFIG)  # Snakemake would meet a bad file with a traceback
        workflow.configfile(DEFAULT_CONFIG)
    typed = _restored(workflow, workflow.config)
    _refuse_altered_names(typed)
    return typed
