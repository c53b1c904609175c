"""What made a fit, and from which data."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support.versions import versions
from .values import Tree

_BATCH_VALUES = 1 << 20


@dataclass(frozen=True)
class Provenance:
    """What made a fit. A loaded fit keeps its own.

    Attributes:
        versions: Those of the software that decides the draws.
        checksum: Of the response, the grid and the design as fitted, whatever file or layout they came in.
        command: The command line, if the fit came from one.
        files: The name and SHA-256 of each file that the command read.
        warnings: What the command said of the data.
        predates_dependence: Whether it was made before coefficients were given their correlation.
    """

    versions: Mapping[str, str] = field(default_factory=lambda: dict(versions()))
    checksum: str = ""
    command: str = ""
    files: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    predates_dependence: bool = False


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


def provenance_tree(provenance: Provenance) -> Tree:
    tree = {
        "versions": dict(provenance.versions),
        "checksum": provenance.checksum,
        "predates_dependence": provenance.predates_dependence,
    }
    tree |= {
        "command": provenance.command,
        "files": [list(pair) for pair in provenance.files],
        "warnings": list(provenance.warnings),
    }
    return {key: value for key, value in tree.items() if value}


def provenance_from(tree: Tree) -> Provenance:
    files = tuple((name, digest) for name, digest in tree.get("files", ()))
    notes = tuple(tree.get("warnings", ())), tree.get("predates_dependence", False)
    return Provenance(tree["versions"], tree.get("checksum", ""), tree.get("command", ""), files, *notes)
