"""What a store was begun with, so that no other fit goes on in it.

It is taken from what the user gave, and not from what was worked out from that, whose last digits may
differ on the machine that resumes.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..storage.values import Tree

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def _digest(value: Any) -> str:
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


def claim_of(checksum: str, parts: Tree, probe: Sequence[float] = ()) -> Tree:
    """``checksum`` is that of the provenance. Each of ``parts`` is named as an error will name it."""
    digests = {name: _digest(part) for name, part in parts.items()}
    return {"checksum": checksum, "parts": digests, "probe": list(probe)}


def differences(stored: Tree, given: Tree) -> list[str]:
    """Name the parts that differ. Two transforms of one description are told apart by a random curve."""
    names = [name for name, digest in given["parts"].items() if stored["parts"].get(name) != digest]
    if not names:
        scale = np.abs(given["probe"]).max(initial=0)
        names = ["transform"] if not np.allclose(stored["probe"], given["probe"], 0, 1e-6 * scale) else []
    return names


def user_settings(component: Any) -> Tree:
    """The settings of a user's own class, which its text may not show."""
    kinds = str, int, float, np.generic, np.ndarray, list, tuple
    return {
        n: v for n, v in getattr(component, "__dict__", {}).items() if isinstance(v, kinds) and n[0] != "_"
    }
