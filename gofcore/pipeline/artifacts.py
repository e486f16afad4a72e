"""NetCDF artifacts: written whole or not at all, and verified when read."""

import json
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from gofcore import __version__
from gofcore.core.errors import ArtifactError
from gofcore.pipeline.atomic import replacing
from gofcore.pipeline.codec import Node, Variable
from gofcore.pipeline.job import Job
from gofcore.pipeline.migrations import FORMAT_VERSION, migrate
from gofcore.pipeline.paths import located

_CHECKSUM = "content_crc32"
# NetCDF cuts or drops such text. It is stored as JSON, and the attribute `_ESCAPED` says so.
_UNSTORABLE, _ESCAPED = re.compile("[\0\ud800-\udfff]"), "text_as_json"
_HINT = "Delete it and run the workflow again."


def _checksum(node: Node) -> int:
    attributes = {key: value for key, value in node.attributes.items() if key != _CHECKSUM}
    crc = zlib.crc32(json.dumps(attributes, sort_keys=True).encode())
    for name, (values, *_) in sorted(node.variables.items()):
        crc = zlib.crc32(name.encode(), crc)
        if values.dtype == object:
            crc = zlib.crc32(json.dumps(values.tolist()).encode(), crc)
        elif values.size:
            crc = zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data, crc)
    return crc


def _is_unstorable(value: Any) -> bool:
    return isinstance(value, str) and bool(_UNSTORABLE.search(value))


def _write_node(group: Any, node: Node) -> None:
    escaped = {k: json.dumps(v) for k, v in node.attributes.items() if _is_unstorable(v)}
    if escaped:
        escaped[_ESCAPED] = json.dumps(list(escaped))
    group.setncatts(node.attributes | escaped | {_CHECKSUM: _checksum(node)})
    for name, (values, dimensions, long_name) in node.variables.items():
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in group.dimensions:
                group.createDimension(dimension, size)
        kind = {"O": str, "b": np.int8}.get(values.dtype.kind, values.dtype)
        variable = group.createVariable(name, kind, dimensions, fill_value=False)
        variable.long_name = long_name
        if values.dtype == bool:
            variable.setncattr("dtype", "bool")  # xarray's convention
        if values.dtype == object and any(map(_is_unstorable, set(values.flat))):
            variable.setncattr(_ESCAPED, 1)
            values = np.frompyfunc(json.dumps, 1, 1)(values)
        if values.size:
            variable[:] = values


def write_artifact(job: Job, nodes: Sequence[Node], group_labels: Sequence[str] = ()) -> None:
    """One node goes into the root. With `group_labels`, each goes into a NetCDF group."""
    root = Node() if group_labels else nodes[0]
    root.attributes |= {
        "format_version": FORMAT_VERSION,
        "stage": job.stage,
        "settings": json.dumps(job.settings, sort_keys=True),
        "fingerprint": job.fingerprint,
        "input_fingerprints": json.dumps(sorted(job.inputs.values())),
        "gofcore_version": __version__,
        "group_count": len(group_labels),
    }
    with replacing(job.output) as scratch:
        try:
            with netCDF4.Dataset(scratch, "w") as file:
                _write_node(file, root)
                for index, label in enumerate(group_labels):
                    nodes[index].attributes["group_label"] = label
                    _write_node(file.createGroup(f"group_{index}"), nodes[index])
        except RuntimeError as error:
            raise OSError(f"Writing {job.output} failed ({error})") from None


def _read_node(group: Any) -> Node:
    group.set_auto_maskandscale(False)
    node = Node()
    for name in group.ncattrs():
        value = group.getncattr(name)
        node.attributes[name] = value.item() if isinstance(value, np.generic) else value
    for name in json.loads(node.attributes.pop(_ESCAPED, "[]")):
        node.attributes[name] = json.loads(node.attributes[name])
    for name, variable in group.variables.items():
        values = variable[:]
        if "dtype" in variable.ncattrs():
            values = values.astype(bool)
        if _ESCAPED in variable.ncattrs():
            values = np.frompyfunc(json.loads, 1, 1)(values)
        node.variables[name] = Variable(values, variable.dimensions, variable.long_name)
    if node.attributes[_CHECKSUM] != _checksum(node):
        raise ValueError("its content does not match its checksum")
    return node


def _open(path: str | Path) -> Any:
    try:
        return netCDF4.Dataset(path)
    except OSError:
        # HDF5 wants a lock, which NFS and Lustre often refuse. A file that is written once and
        # renamed needs none, and from memory HDF5 asks for none.
        try:
            content = Path(path).read_bytes()
        except OSError as error:
            raise ArtifactError(
                f"{path} cannot be read: {error.strerror}. Check the path and the permissions."
            ) from None
        return netCDF4.Dataset("in memory", memory=content)


def read_artifact(path: str | Path, fingerprint: str | None = None) -> list[Node]:
    """The root node, or one node per group. A `fingerprint` says which job must have made it."""
    try:
        with _open(path) as file:
            version = int(file.getncattr("format_version"))
            if version > FORMAT_VERSION:
                raise ArtifactError(
                    f"{path} has the newer format version {version}; this gofcore reads up to "
                    f"{FORMAT_VERSION}. Upgrade gofcore, or delete the file and run again."
                )
            root = _read_node(file)
            groups = [f"group_{index}" for index in range(root.attributes["group_count"])]
            nodes = [_read_node(file.groups[name]) for name in groups] or [root]
            for node in nodes:
                migrate(version, root.attributes["stage"], node)
    except ArtifactError:
        raise
    except (OSError, RuntimeError, AttributeError, LookupError, TypeError, ValueError) as error:
        problem = f"{path} is damaged, or no gofcore artifact ({error})."
        raise ArtifactError(f"{problem} {_HINT}") from None
    if fingerprint not in (None, root.attributes["fingerprint"]):
        raise ArtifactError(f"{path} was made from other data, settings or code. {_HINT}")
    return nodes


class Origin(NamedTuple):
    """The job that made an artifact. Version 1 did not record the fingerprints of its `inputs`."""

    fingerprint: str
    inputs: list[str] | None
    settings: dict[str, Any]


def origin_of(path: str | Path) -> Origin:
    """Of an artifact that has been read."""
    with _open(path) as file:
        inputs = json.loads(getattr(file, "input_fingerprints", "null"))
        return Origin(file.fingerprint, inputs, json.loads(file.settings))


def read_input(job: Job, path: str) -> list[Node]:
    return read_artifact(located(path), job.inputs[path])


def input_named(job: Job, file_name: str) -> list[Node]:
    """The job's only input with this file name."""
    (path,) = (path for path in job.inputs if Path(path).name == file_name)
    return read_input(job, path)
