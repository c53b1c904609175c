"""What a store was begun with, so that no other fit goes on in it.

It is taken from what the user gave, and not from what was worked out from that, whose last digits may
differ on the machine that resumes.
"""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavefmm_formulas import Design

from ..graph.graph import Graph
from ..sparse.observations import Observations
from . import components
from .checksum import dense_checksum, sparse_checksum
from .designs import Tree

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_PROBES = 4


def digest(value: Any) -> str:
    """The SHA-256 of a tree. Text loses the addresses in it, which differ from one process to the next."""
    total = hashlib.sha256()

    def add(part: Any) -> None:
        if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
            total.update(f"{part.shape}".encode() + part.astype("<f8").tobytes())
        elif isinstance(part, Mapping):
            add(sorted(part.items(), key=lambda item: str(item[0])))
        elif isinstance(part, list | tuple | np.ndarray):
            total.update(b"[%d" % len(part))
            for item in part:
                add(item)
        else:
            total.update(_ADDRESS.sub("", f"{part}\0").encode(errors="backslashreplace"))

    add(value)
    return total.hexdigest()


def dense_identity(graph: Graph, design: Design | None, rows: np.ndarray) -> Tree:
    """``checksum`` is that of `Fit._origin`. Each of ``parts`` is named as an error will name it."""
    response, transform, blocks = graph.response, graph.response.transform, graph.blocks
    checksum, rng = dense_checksum(graph), np.random.RandomState(0)  # whose stream will never change
    probe = transform.forward(rng.standard_normal((1, *transform.shape)))[0]
    series = [components.whitening_tree(block.whitening) or {} for block in blocks]
    parts = {
        "formula": [design.formula.text if design else None, graph.fixed.names],
        "data": [checksum, rows, response.domain.mask, [b.term.levels for b in blocks if b.term]],
        "likelihood": [
            [components.likelihood_tree(b.likelihood), _numbers(b.likelihood), b.strata, b.stratum_names]
            for b in blocks
        ],
        "correlation": [[own.get(name) for name in ("row", "column", "gaps")] for own in series],
        "prior": [components.prior_tree(graph.prior), _numbers(graph.prior)],
        "transform": [transform.description, list(transform.groups.items())],
        "dependence": graph.dependence,
        "tiling": graph.tiles,
    }
    return {
        "checksum": checksum,
        "parts": {name: digest(part) for name, part in parts.items()},
        "probe": [float(rng.standard_normal(len(probe)) @ probe) for _ in range(_PROBES)],
    }


def sparse_identity(formula: str, rows: np.ndarray, options: Mapping[str, Any], data: Observations) -> Tree:
    checksum = sparse_checksum(data)
    parts = {
        "formula": [formula, data.design.fixed.names],
        "data": [checksum, rows, data.design.random[0].levels],
        "splines or prior": options,
    }
    return {"checksum": checksum, "parts": {name: digest(part) for name, part in parts.items()}, "probe": []}


def differences(stored: Tree, given: Tree) -> list[str]:
    """Name the parts that differ. Two transforms of one description are told apart by a random curve."""
    names = [name for name, own in given["parts"].items() if stored["parts"].get(name) != own]
    if not names:
        scale = np.abs(given["probe"]).max(initial=0)
        names = ["transform"] * (not np.allclose(stored["probe"], given["probe"], 0, 1e-6 * scale))
    return names


def _numbers(component: Any) -> Tree:
    """The settings of a user's own class, which its text may not show."""
    kinds = str, int, float, np.generic, np.ndarray, list, tuple
    return {
        n: v for n, v in getattr(component, "__dict__", {}).items() if isinstance(v, kinds) and n[0] != "_"
    }
