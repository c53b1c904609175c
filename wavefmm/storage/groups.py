"""A Zarr group holds one tree of values: its arrays as Zarr arrays, and the rest in its attributes."""

import hashlib
import json
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..data.lazy import LazyRows
from .arrays import TYPES, Chunked, StoredArray, write_array
from .stores import Files, Sink
from .values import is_json, put_together, take_apart

_TAG = "$"
_NAME = re.compile(r"[a-z0-9][a-z0-9_.]{0,110}")
_LARGEST_DOCUMENT = 1 << 28


def _joined(path: str, name: str) -> str:
    return f"{path}/{name}" if path else name


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def write_group(sink: Sink, path: str, tree: Mapping[str, Any], **attributes: Any) -> None:
    """The group's own document is written last, so a group that has one is complete."""
    taken = {"zarr.json"}

    def encode(value: Any, name: str) -> Any:
        if isinstance(value, StoredArray | Chunked | LazyRows) or (
            isinstance(value, np.ndarray) and value.dtype.name in TYPES
        ):
            if name in taken or not _NAME.fullmatch(name):
                name = f"{len(taken)}.array"
            taken.add(name)
            node = {_TAG: "array", "name": name} | write_array(sink, _joined(path, name), value)
            # Sums round differently in the other order, and a loaded fit must give the very same numbers.
            return node | ({"order": "F"} if isinstance(value, np.ndarray) and np.isfortran(value) else {})
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {key: encode(part, f"{name}.{key}".lstrip(".")) for key, part in value.items()}
        if isinstance(value, list):
            return [encode(part, f"{name}.{number}") for number, part in enumerate(value)]
        if is_json(value):
            return value
        tag, parts = take_apart(value)
        return {_TAG: tag, "parts": encode(parts, name)}

    content = encode(tree, "")
    attributes |= {"content": content, "sha256": _digest(content)}
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    sink.put(_joined(path, "zarr.json"), json.dumps(document, allow_nan=False).encode())


def read_attributes(source: Files, path: str) -> dict[str, Any]:
    return dict(json.loads(source.get(_joined(path, "zarr.json"), _LARGEST_DOCUMENT)).get("attributes", {}))


def read_group(source: Files, path: str, lazy: bool | Collection[str] = False) -> dict[str, Any]:
    """Return the tree. With ``lazy``, its arrays stay on disk; or those that it names do."""

    def decode(node: Any) -> Any:
        if isinstance(node, list):
            return [decode(part) for part in node]
        if not isinstance(node, dict):
            return node
        if _TAG not in node:
            return {key: decode(part) for key, part in node.items()}
        if node[_TAG] != "array":
            return put_together(node[_TAG], decode(node["parts"]))
        array = _array(source, path, node)
        stays = lazy if isinstance(lazy, bool) else node["name"] in lazy
        return array if stays else np.asarray(array, order=node.get("order"))

    return dict(decode(_content(source, path)))


def open_array(source: Files, path: str, *keys: str) -> StoredArray:
    """Return the array at these keys of the tree, and read no other."""
    node = _content(source, path)
    for key in keys:
        node = node[key]
    return _array(source, path, node)


def _array(source: Files, path: str, node: dict[str, Any]) -> StoredArray:
    if not _NAME.fullmatch(node["name"]):
        raise ValueError(f"an array is named {node['name']!r}")
    return StoredArray(source, _joined(path, node["name"]), node["shape"], node["dtype"], node["chunks"])


def _content(source: Files, path: str) -> Any:
    attributes = read_attributes(source, path)
    if attributes["sha256"] != _digest(attributes["content"]):
        raise ValueError(f"{_joined(path, 'zarr.json')} fails its checksum")
    return attributes["content"]
