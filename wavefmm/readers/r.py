"""R's saved objects, read without R. Only data are converted: a function or a call is never looked into."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggestion, warn
from .cells import tidy
from .frames import wide_frame
from .layout import ROW_NAMES
from .options import Options
from .packing import unpacked
from .r_classes import CLASS_ATTRIBUTES, tidyfun_curves, times_in_zone, without_declared_codes

_MEMORY_PER_BYTE = 5
_LATIN_1 = 1 << 2


def read_r(path: Path, options: Options) -> pd.DataFrame | dict[str, Any]:
    """Return the one table of an RDS or RData file, or its vectors and matrices by name."""
    found = from_serialised(unpacked(path, _MEMORY_PER_BYTE), options.encoding)
    if options.sheet is not None:
        names = list(found) if isinstance(found, dict) else []
        if options.sheet not in names:
            raise InputError(f"It has no object {options.sheet!r}. {suggestion(options.sheet, names)}")
        found = found[options.sheet]
    while (
        isinstance(found, dict)
        and len(found) == 1
        and isinstance(only := next(iter(found.values())), dict | _Frame)
    ):
        found = only
    return data_of_r_object(found)


class _Frame(pd.DataFrame):
    """An R data frame, as opposed to a matrix with column names."""


def data_of_r_object(found: Any) -> pd.DataFrame | dict[str, Any]:
    """Turn what `from_serialised` gave into the data of a model."""
    if isinstance(found, _Frame):
        return pd.DataFrame(found)
    if np.ndim(found) > 1 and not isinstance(found, list):
        return wide_frame({"y": found}, len(found))
    if not isinstance(found, dict) or not found:
        raise InputError("It holds no data frame, matrix or named list. Save one of those from R.")
    frames = [name for name, value in found.items() if isinstance(value, _Frame)]
    if len(frames) > 1 or (frames and set(found[frames[0]]) & set(found)):
        raise InputError(f"It has several objects: {listing(map(repr, found))}. Choose one with sheet=.")
    if not frames:
        return found
    table = pd.DataFrame(found[frames[0]])
    beside = {n: v for n, v in found.items() if n != frames[0] and np.shape(v)[:1] == (len(table),)}
    if others := [repr(name) for name in found if name != frames[0] and name not in beside]:
        warn(f"Left out {listing(others)}: only objects with a value for each row of {frames[0]!r} are read.")
    return pd.concat([table, wide_frame(beside, len(table))], axis=1)


def from_serialised(data: bytes, encoding: str | None = None) -> Any:
    """Convert what R's ``serialize`` or ``save`` wrote, once it is unpacked.

    A data frame becomes a wide table, a named list a dict, a factor a Categorical with its levels in
    order, and a matrix an array, or a DataFrame if it has column names. What is not data becomes None.
    """
    from .r_parser import parse_r

    parsed = parse_r(data)
    return _Converter(encoding or parsed.extra.encoding or "utf-8").convert(parsed.object)


class _Converter:
    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def convert(self, node: Any, in_workspace: bool = False) -> Any:
        node = node.referenced_object or node
        kind = node.info.type.name
        if kind == "LIST":  # the objects of a workspace
            return {
                name: v
                for name, part in self._pairs(node)
                if name[:1] != "." and (v := self.convert(part, in_workspace=True)) is not None
            }
        if kind not in ("VEC", "STR", "INT", "REAL", "LGL"):
            return None
        wanted = ("class", "names", "levels", "dim", "dimnames", "row.names", *CLASS_ATTRIBUTES)
        attributes = {
            name: self.convert(part) for name, part in self._pairs(node.attributes) if name in wanted
        }
        classes = list(attributes.get("class", ()))
        if (
            kind == "VEC"
            and classes
            and "data.frame" not in classes
            and in_workspace
            and "call" in attributes.get("names", ())
        ):
            return None  # a fitted model or the like, which has its own copy of some data
        if kind == "VEC" and "tf" in classes:
            return tidyfun_curves([self.convert(part) for part in node.value], attributes)
        if kind == "VEC":
            return self._list([self.convert(part) for part in node.value], attributes, classes)
        values = self._texts(node.value) if kind == "STR" else node.value
        if "factor" in classes:
            absent = "<NA>" if "NA" in attributes["levels"] else "NA"  # the level that addNA() makes
            names = [absent if name is None else name for name in attributes["levels"]]
            levels = pd.Categorical(names, list(dict.fromkeys(names)))
            codes = np.ma.filled(values, 0).astype(np.int32) - 1
            return levels.take(codes, allow_fill=True).set_ordered("ordered" in classes)
        if "integer64" in classes:
            whole = np.ascontiguousarray(values, dtype=float).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        shaped = len(attributes.get("dim", ())) > 1
        if np.ma.is_masked(values) and kind == "LGL" and not shaped:
            return pd.arrays.BooleanArray(np.ma.getdata(values).astype(bool), np.ma.getmaskarray(values))
        values = np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
        if values.dtype.kind == "f":
            values[np.isnan(values)] = np.nan  # R's NA is a NaN that signals
        if "haven_labelled_spss" in classes:
            return without_declared_codes(values, attributes)
        if "Date" in classes:
            return pd.to_datetime(values, unit="D").array
        if "POSIXct" in classes:
            return times_in_zone(values, attributes)
        if not shaped:
            return values
        values = values.reshape(tuple(attributes["dim"]), order="F")
        names = attributes.get("dimnames") or [None]
        labels = (list(names.values()) if isinstance(names, dict) else names)[-1]
        return pd.DataFrame(values, columns=labels) if values.ndim == 2 and labels is not None else values

    def _list(self, parts: list[Any], attributes: dict[str, Any], classes: list[str]) -> Any:
        names = list(attributes.get("names", ()))
        if "data.frame" not in classes:
            named = names and all(names) and len(set(names)) == len(names)
            return dict(zip(names, parts, strict=True)) if named else parts
        names = [tidy(name or "") for name in names]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two columns are named {repeated[0]!r}. Rename one.")
        columns = {
            n: list(p.values()) if isinstance(p, dict) else p for n, p in zip(names, parts, strict=True)
        }
        if unread := [repr(name) for name, part in columns.items() if part is None]:
            warn(f"Left out the columns {listing(unread)}, which hold neither numbers nor text.")
        columns = {name: part for name, part in columns.items() if part is not None}
        labels = np.asarray(attributes.get("row.names", ()))
        if labels.dtype == object and not all(label.isdigit() for label in labels):
            columns = {ROW_NAMES: labels} | columns
        return _Frame(wide_frame(columns, len(next(iter(columns.values()), ()))))

    def _pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                yield self._text((node.tag.referenced_object or node.tag).value) or "", node.value[0]
            node = node.value[1]

    def _texts(self, nodes: list[Any]) -> np.ndarray:
        """Equal strings are one node, and become one object."""
        texts = {key: self._text(node) for key, node in {id(node): node for node in nodes}.items()}
        return np.fromiter((texts[id(node)] for node in nodes), object, len(nodes))

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marked = {_LATIN_1: "cp1252", _LATIN_1 << 1: "utf-8"}.get(node.info.gp & 3 * _LATIN_1)
        try:
            return str(node.value.decode(marked or self._encoding))
        except (UnicodeDecodeError, LookupError) as error:
            raise InputError(
                f"The text {node.value[:40]!r} is not {self._encoding}. Name its encoding=."
            ) from error
