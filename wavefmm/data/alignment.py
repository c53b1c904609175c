"""Match whatever carries labels by those labels: rows by index or coordinate, and axes by name.

The same labels in another order are aligned. Anything less certain is matched by position, with a warning.
Voxels are matched by `Space.oriented`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing, warn
from .curves import LONG_COLUMNS, Curves
from .domain import Domain
from .optional import comes_from

_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Reference:
    """What others are matched to. ``rows`` label its curves, and ``values`` may have labelled axes too."""

    name: str
    rows: pd.Index | None
    values: Any = None

    @classmethod
    def of(cls, name: str, values: Any) -> "Reference":
        return cls(name, row_labels(values), values)

    def matched(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries with their rows and axes in the order of the reference."""
        results = {}
        doubtful = {}
        for name, values in entries.items():
            values = _with_axes_of(self.values, values)
            labels = row_labels(values)
            if self._is_comparable(values, labels):
                assert labels is not None
                assert self.rows is not None
                if (order := order_like(self.rows, labels)) is None:
                    doubtful[name] = labels
                else:
                    values = values[order] if _is_data_array(values) else values.iloc[order]
            results[name] = values
        if doubtful:
            assert self.rows is not None
            _warn_of_position(list(doubtful), next(iter(doubtful.values())), self.name, self.rows)
        return results

    def _is_comparable(self, values: Any, labels: pd.Index | None) -> bool:
        """Whether the values have a label for each curve, and not just the reference's."""
        if labels is None or self.rows is None or len(labels) != len(self.rows):
            return False
        along_points = _is_data_array(values) and values.dims[0] in getattr(self.values, "dims", ())[1:]
        return not along_points and not _as_text(labels).equals(_as_text(self.rows))


def row_labels(values: Any) -> pd.Index | None:
    """Return the index of a pandas object, or the coordinate of a DataArray's first dimension."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.index
    if _is_data_array(values) and values.ndim:
        labels: pd.Index | None = values.indexes.get(values.dims[0])
        return labels
    return None


def order_like(wanted: pd.Index, labels: pd.Index) -> np.ndarray | None:
    """Return the order that makes ``labels`` the ``wanted`` ones, or None if there is no sure one.

    An index that counts from 0 may be left from `reset_index`, and so identifies nothing.
    """
    if _is_default(wanted) or _is_default(labels):
        return None
    return _permutation(_as_text(wanted), _as_text(labels))


def aligned_data(data: Any, response: str, curve: Any = None, grid: Any = None) -> tuple[Any, Reference]:
    """Return the data with every labelled entry in the order of the response, and that reference."""
    if isinstance(data, pd.DataFrame):
        is_long = curve is not None or LONG_COLUMNS in data.attrs
        return data, Reference("the table", None if is_long else data.index)
    if comes_from(data, "xarray"):
        return _aligned_dataset(data, response, curve)
    if not isinstance(data, Mapping) or response not in data:
        return data, Reference(repr(response), None)
    positions = grid if curve is None and isinstance(grid, str) else None
    others = {name: values for name, values in data.items() if name not in (response, positions)}
    reference = Reference.of(repr(response), data[response])
    if reference.rows is None:
        _warn_of_differing_orders(others)
    if any(row_labels(values) is not None or _is_data_array(values) for values in others.values()):
        data = {**data, **reference.matched(others)}
    return data, reference if curve is None else Reference(reference.name, None)


def aligned_entries(entries: Any) -> Any:
    """Return new covariates, which have no response, in the order of the first that has labels."""
    if not isinstance(entries, Mapping):
        return entries
    labelled = [name for name, values in entries.items() if row_labels(values) is not None]
    if len(labelled) < 2:
        return entries
    return aligned_data(entries, labelled[0])[0]


def reference_of_long(curves: Curves, curve: Any) -> Reference:
    """Return the reference of a long table, whose curves are labelled by the columns that identify them."""
    names = list(curve) if np.iterable(curve) and not isinstance(curve, str) else [curve]
    if not all(name in curves.table for name in names):
        return Reference("the table", None)
    return Reference("the curves", curves.table.set_index(names).index)


def laid_out_like(wanted: Domain, curves: Curves, name: str) -> Curves:
    """Return images with their axes in the ``wanted`` order, by the axes' names or by the affine."""
    found = curves.domain
    if wanted.channels or found.channels:
        if wanted.space:
            wanted.space.require_same(found.space, name)
        return curves
    if wanted.space and found.space:
        values = wanted.space.oriented(np.asarray(curves.values), found.space, name)
        axes = tuple(np.arange(size, dtype=float) for size in values.shape[1:])
        # Voxels that kept their order keep any positions that grid= gave them.
        unmoved = wanted.space.is_same(found.space)
        return curves if unmoved else replace(curves, values=values, domain=Domain(axes, wanted.names))
    if found.names == wanted.names or sorted(found.names) != sorted(wanted.names):
        return curves
    order = [found.names.index(axis) for axis in wanted.names]
    values = np.transpose(np.asarray(curves.values), [0, *(number + 1 for number in order)])
    domain = Domain(tuple(found.axes[number] for number in order), wanted.names, reordered=found.reordered)
    return replace(curves, values=values, domain=domain)


def with_axes_like(reference: Reference, values: Any) -> Any:
    """Return a mask, or anything else with no axis of curves, with its axes in the reference's order."""
    return _with_axes_of(reference.values, values)


def _aligned_dataset(data: Any, response: str, curve: Any) -> tuple[Any, Reference]:
    """The variables of a Dataset share their coordinates, but each has its own order of dimensions."""
    is_dataset = hasattr(data, "data_vars")
    array = data.get(response) if is_dataset else data
    if array is None:
        return data, Reference(repr(response), None)
    if isinstance(curve, str) and curve in array.dims:
        array = array.transpose(curve, ...)
    if is_dataset and curve is None:
        data = data.transpose(*array.dims, ...)
    return data, Reference.of(repr(response), array)


def _with_axes_of(reference: Any, values: Any) -> Any:
    """Return the values with their dimensions, and the labels along the grid, in the reference's order."""
    if isinstance(reference, pd.DataFrame) and isinstance(values, pd.DataFrame):
        order = order_like(reference.columns, values.columns)
        return values if order is None else values.iloc[:, order]
    if not (_is_data_array(reference) and _is_data_array(values)):
        return values
    if set(values.dims) <= set(reference.dims):
        values = values.transpose(*(name for name in reference.dims if name in values.dims))
    for name in reference.dims[1:]:
        if name not in values.indexes or name not in reference.indexes:
            continue
        wanted = reference.indexes[name]
        labels = values.indexes[name]
        if len(labels) != len(wanted) or _agree_but_for_rounding(wanted, labels):
            continue
        if (order := _permutation(wanted, labels)) is None:
            _warn_of_position([f"the dimension {name}"], labels, "the response", wanted)
        else:
            values = values.isel({name: order})
    return values


def _agree_but_for_rounding(first: pd.Index, second: pd.Index) -> bool:
    if first.dtype.kind in "fiu" and second.dtype.kind in "fiu":
        return bool(np.allclose(first, second, rtol=1e-6, atol=0))
    return first.equals(second)


def _permutation(wanted: pd.Index, labels: pd.Index) -> np.ndarray | None:
    if len(wanted) != len(labels) or not (wanted.is_unique and labels.is_unique):
        return None
    order = labels.get_indexer(wanted)
    return order if (order >= 0).all() else None


def _is_data_array(values: Any) -> bool:
    return comes_from(values, "xarray") and hasattr(values, "indexes") and hasattr(values, "ndim")


def _is_default(labels: pd.Index) -> bool:
    return labels.name is None and labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def _as_text(labels: pd.Index) -> pd.Index:
    """One table may hold as 7 what another holds as 7.0 or "7"."""
    if labels.dtype.kind == "f" and (labels.to_numpy() % 1 == 0).all():
        labels = labels.astype("int64")
    return pd.Index([str(label) for label in labels.tolist()], dtype=object)


def _warn_of_differing_orders(entries: Mapping[str, Any]) -> None:
    """A response with no labels cannot say which of two orders of its covariates it follows."""
    labelled = {name: row_labels(values) for name, values in entries.items()}
    indexes = {name: rows for name, rows in labelled.items() if rows is not None}
    first_of_length: dict[int, str] = {}
    for name, labels in indexes.items():
        first = first_of_length.setdefault(len(labels), name)
        if not labels.equals(indexes[first]) and _permutation(indexes[first], labels) is not None:
            _warn_of_position([name], labels, repr(first), indexes[first])
            return


def _warn_of_position(names: Collection[str], labels: pd.Index, reference: str, wanted: pd.Index) -> None:
    start = int(np.argmax(_as_text(labels) != _as_text(wanted)))
    theirs = listing(labels[start : start + _SHOWN].tolist())
    ours = listing(wanted[start : start + _SHOWN].tolist())
    warn(
        f"The labels of {listing(names, 4)} ({theirs}, ...) do not match those of {reference} ({ours}, ...), "
        "so they were paired by position. To align by label, give both the same labels, each once, as their "
        "index. If the order is right, drop the labels with to_numpy()."
    )
