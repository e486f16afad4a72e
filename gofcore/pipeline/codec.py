"""Frozen records to and from named attributes and arrays.

A field's name is its name in the artifact, so renaming one changes the stored format.
"""

import json
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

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


@dataclass
class Node:
    """The content of one NetCDF group. A nested record's names start with its field's name."""

    attributes: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)

    def add(self, record: Any, prefix: str = "") -> "Node":
        for item in fields(record):
            name, value = prefix + item.name, getattr(record, item.name)
            if value is None:
                continue
            if is_dataclass(value):
                self.add(value, f"{item.name}_")
            elif item.metadata:
                self.variables[name] = Variable(value, **item.metadata)
            elif isinstance(value, dict | tuple):
                self.attributes[name] = json.dumps(value)
            else:
                self.attributes[name] = int(value) if isinstance(value, bool) else value
        return self

    def has(self, prefix: str) -> bool:
        return any(name.startswith(prefix) for name in (*self.attributes, *self.variables))

    def record(self, kind: type[Record], prefix: str = "") -> Record:
        values: dict[str, Any] = {}
        for name, hint in _field_types(kind).items():  # type: ignore[arg-type]
            stored, origin = self.attributes.get(prefix + name), get_origin(hint) or hint
            if isinstance(hint, type) and is_dataclass(hint):
                values[name] = self.record(hint, f"{name}_") if self.has(f"{name}_") else None
            elif prefix + name in self.variables:
                values[name] = self.variables[prefix + name].values
            elif stored is not None and origin in (dict, tuple):
                values[name] = origin(json.loads(stored))
            else:
                values[name] = bool(stored) if origin is bool else stored
        return kind(**values)


def labels(names: Any, dimension: str, long_name: str) -> Variable:
    return Variable(np.array(list(names), dtype=object), (dimension,), long_name)
