"""A fingerprint of the numbers that were fitted, whatever file or layout they came in."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..graph.graph import Graph
from ..results.base import Fit
from ..results.dense import DenseFit
from ..sparse.fit import SparseFit
from ..sparse.observations import Observations

_BATCH_VALUES = 1 << 20


def checksum(arrays: Iterable[Any]) -> str:
    """The SHA-256 of each array's shape and its values, as little-endian doubles with one form of NaN."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.array(array.shape, "<i8").tobytes())
        step = max(1, _BATCH_VALUES * len(array) // max(1, array.size))
        for first in range(0, len(array), step):
            part = np.asarray(array[first : first + step], dtype=float)
            digest.update(np.ascontiguousarray(np.where(np.isnan(part), np.nan, part + 0.0), "<f8").data)
    return digest.hexdigest()


def dense_checksum(graph: Graph) -> str:
    terms = [block.term.matrix.sorted_indices() for block in graph.blocks if block.term]
    random = [part for matrix in terms for part in (matrix.data, matrix.indices, matrix.indptr)]
    return checksum([graph.response.values, *graph.response.domain.axes, graph.fixed.matrix, *random])


def sparse_checksum(data: Observations) -> str:
    return checksum([data.values, data.times, data.subject, data.design.fixed.matrix])


def origin_of(fit: Fit) -> dict[str, Any]:
    """Return `Fit._origin`, with the checksum of the data."""
    if "checksum" not in fit._origin:
        if isinstance(fit, DenseFit):
            fit._origin["checksum"] = dense_checksum(fit._graph)
        else:
            assert isinstance(fit, SparseFit)
            fit._origin["checksum"] = sparse_checksum(fit._data)
    return fit._origin
