"""How the records of a large fit are made small."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....storage.records import Arrays
from ....support.packing import packed
from ....support.settings import Settings

#: A fit is left in single precision unless a chain records at least this many values.
_LEAST_VALUES = 2_000_000
#: Past this variance inflation, some contrast is so precise that coarse rounding would show in it.
_MOST_INFLATION = 50.0
#: The records that are given only some draws.
LATENT = ("random", "imputed")


@dataclass(frozen=True)
class Compaction:
    """A draw has this many ``values``, over all tiles.

    If the tiles are ``joined``, the chains' draws are not those reported. They are then rounded coarsely, and
    the latent ones are kept only with the probes.
    """

    values: int
    joined: bool
    collinear: bool

    def applies(self, settings: Settings) -> bool:
        return self.values * settings.draws >= _LEAST_VALUES

    def rounds_effects(self, settings: Settings) -> bool:
        return self.applies(settings) and not self.collinear

    def __call__(self, records: Arrays, settings: Settings) -> Arrays:
        if not self.applies(settings):
            return records
        return {
            name: self._compacted(name.partition(".")[0], record, settings)
            for name, record in records.items()
        }

    def _compacted(self, kind: str, record: np.ndarray, settings: Settings) -> Any:
        if kind in ("scale", "score") or (kind == "covariance" and record.shape[2] == 1):
            return packed(record, self.joined, logarithmic=True)
        if kind in LATENT and self.joined:
            return packed(record[:: settings.probe_every].copy(), True)
        if kind in (*LATENT, "effects") and self.rounds_effects(settings):
            return packed(record, self.joined)
        return record


def is_collinear(design: np.ndarray) -> bool:
    triangle = np.linalg.qr(design / np.linalg.norm(design, axis=0), mode="r")
    return bool((np.linalg.inv(triangle) ** 2).sum(axis=1).max() > _MOST_INFLATION)
