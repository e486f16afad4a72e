"""Frozen records to and from named attributes and arrays.

A field's name is its name in the artifact, so renaming one changes the stored format.
"""

import json
from dataclasses import MISSING, Field, asdict, dataclass, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from gofcore.core.notes import Note, code_of_note

CODES = "_codes"  # ends the name of the attribute that has the codes of some notes
Record = TypeVar("Record")


class Variable(NamedTuple):
    values: Any
    dimensions: tuple[str, ...]
    long_name: str


@cache
def _field_types(kind: type) -> dict[str, Any]:
    """Each field's type, without its `| None`."""
    return {
        name: next(arg for arg in get_args(hint) if arg is not NoneType)
        if get_origin(hint) in (Union, UnionType)
        else hint
        for name, hint in get_type_hints(kind).items()
    }


def _if_absent(item: Field[Any]) -> Any:
    if item.default_factory is not MISSING:
        return item.default_factory()
    return None if item.default is MISSING else item.default


def _nested(prefix: str, item: Field[Any]) -> str:
    return prefix if item.metadata.get("inline") else f"{prefix}{item.name}_"


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _from_json(hint: Any, text: str) -> Any:
    """A dict, or a tuple, which may be of small records."""
    values, member = json.loads(text), next(iter(get_args(hint)), None)
    if isinstance(member, type) and is_dataclass(member):
        values = [member(**{k: _as_tuples(v) for k, v in each.items()}) for each in values]
    return (get_origin(hint) or hint)(values)


@dataclass
class Node:
    """The content of one NetCDF group. A nested record's names start with its field's name."""

    attributes: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)

    def add(self, record: Any, prefix: str = "") -> "Node":
        for item in fields(record):
            name, value = prefix + item.name, getattr(record, item.name)
            if item.metadata.get("transient"):
                continue
            if value is None:
                assert _if_absent(item) is None, f"{name} would load as its default, not as None"
            elif is_dataclass(value):
                self.add(value, _nested(prefix, item))
            elif item.metadata:
                self.variables[name] = Variable(value, **item.metadata)
            elif isinstance(value, dict | tuple):
                self.attributes[name] = json.dumps(value, default=asdict)
                if any(isinstance(each, Note) for each in value):
                    self.attributes[name + CODES] = json.dumps(list(map(code_of_note, value)))
            else:
                self.attributes[name] = int(value) if isinstance(value, bool) else value
        return self

    def has(self, prefix: str) -> bool:
        return any(name.startswith(prefix) for name in (*self.attributes, *self.variables))

    def record(self, kind: type[Record], prefix: str = "") -> Record:
        values: dict[str, Any] = {}
        for item in fields(kind):  # type: ignore[arg-type]
            name, hint = prefix + item.name, _field_types(kind)[item.name]  # type: ignore[arg-type]
            origin, value = get_origin(hint) or hint, _if_absent(item)
            if item.metadata.get("transient"):
                continue
            if isinstance(hint, type) and is_dataclass(hint):
                if self.has(_nested(prefix, item)):
                    value = self.record(hint, _nested(prefix, item))
            elif name in self.variables:
                value = self.variables[name].values
            elif name in self.attributes:
                value = self.attributes[name]
                if origin in (dict, tuple):
                    value = _from_json(hint, value)
                if codes := self.attributes.get(name + CODES):
                    value = tuple(map(Note, value, json.loads(codes)))
                value = bool(value) if origin is bool else value
            values[item.name] = value
        return kind(**values)


def labels(names: Any, dimension: str, long_name: str) -> Variable:
    return Variable(np.array(list(names), dtype=object), (dimension,), long_name)
