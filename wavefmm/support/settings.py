"""How long to sample, and from which seed."""

import hashlib
import secrets
from dataclasses import dataclass

import numpy as np

from ..errors import require_count

_MOST_PROBES = 200

#: The chains' streams have keys of two numbers. All others are longer, and start with their purpose.
RANDOM_STREAM, NEW_STREAM, DENSITY_STREAM, LOO_STREAM, CHECK_STREAM, JOINT_STREAM, VARIANCE_STREAM = range(7)
DIRECT_STREAM, IMPUTATION_STREAM = 7, 8


@dataclass(frozen=True)
class Settings:
    """Everything that decides the draws, apart from the model.

    Attributes:
        chains: The number of independent chains.
        warmup: Iterations of each chain that tune it, and are thrown away.
        draws: Draws kept from each chain.
        thin: Iterations for each draw kept.
        seed: The seed that was given, or picked.
    """

    chains: int
    warmup: int
    draws: int
    thin: int
    seed: int

    @property
    def iterations(self) -> int:
        """The length of a chain, with its warm-up."""
        return self.warmup + self.draws * self.thin

    @property
    def probe_every(self) -> int:
        """The draws between those at which outliers are scored."""
        return -(-self.draws // _MOST_PROBES)

    @property
    def probes(self) -> int:
        """How many draws of a chain score the outliers."""
        return -(-self.draws // self.probe_every)

    def stream(self, *key: int) -> np.random.Generator:
        """Start a random stream from the seed.

        Args:
            *key: Whole numbers that name it, such as those of a tile and a chain.

        Returns:
            A generator that is independent of those of all other keys.
        """
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))


def checked_settings(chains: int, warmup: int, draws: int, thin: int, seed: int | None) -> Settings:
    """Check the user's values, and pick a seed if there is none so that any fit can be repeated."""
    return Settings(
        require_count("chains", chains, 1),
        require_count("warmup", warmup, 0),
        require_count("draws", draws, 1),
        require_count("thin", thin, 1),
        secrets.randbits(31) if seed is None else require_count("seed", seed, 0),
    )


def stream_key(*values: str | float | np.ndarray) -> int:
    """Return a part of a stream's key, for what is known by these names and numbers."""
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, str):
            digest.update(value.encode())
        else:  # adding zero makes -0.0 the same as 0.0
            digest.update(b"\0" + (np.asarray(value, dtype="<f8") + 0.0).tobytes())
    return int.from_bytes(digest.digest()[:8])
