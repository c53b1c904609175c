"""What a run leaves: named arrays, for each tile and chain."""

from dataclasses import dataclass, field

import numpy as np

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class TileDraws:
    """A tile's constants and, for each chain, its draws, probes and totals by name.

    Draws and probes read as single precision, with the draw as their first axis. ``joint`` is what a `Join`
    made of them.
    """

    constants: Arrays
    chains: list[Arrays]
    joint: Arrays = field(default_factory=dict)
