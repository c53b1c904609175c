"""Draws of the effects with no shrinkage, from the very errors that guided the joint draws."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..storage.records import Arrays
from ..support.algebra import reciprocal
from ..support.settings import Settings
from .guides import SharedErrors, draw_order

#: The draws are made in memory, from at most so many rows times coefficients.
MOST_UNSHRUNKEN_VALUES = 16_000_000
#: Directions of the shared normals that carry less than this share of a contrast's error are left out.
_NEGLIGIBLE = 1e-4


class UnshrunkenDraws:
    """``sources`` gives the block, stratum and degrees of freedom of each source in the tiles' ``joints``."""

    def __init__(
        self, joints: list[Arrays], sources: list[tuple[int, int, float]], settings: Settings
    ) -> None:
        self._joints = joints
        self._sources = sources
        self._settings = settings

    def _joined(self, name: str) -> np.ndarray:
        return np.concatenate([np.asarray(joint[f"unshrunken.{name}"]) for joint in self._joints], axis=-1)

    @cached_property
    def _errors(self) -> list[SharedErrors]:
        p = len(self._joints[0]["unshrunken.mean"])
        return [
            SharedErrors(
                self._joined(f"rows.{block}.{stratum}"), p, (block, stratum), freedom, self._settings
            )
            for block, stratum, freedom in self._sources
        ]

    def of(self, weights: np.ndarray) -> Callable[[int, slice], np.ndarray]:
        """Return what gives (draws, sampled coefficients) of a weighted sum of the sampler's effects."""
        mean = weights @ self._joined("mean")
        parts = []
        for (block, stratum, _), errors in zip(self._sources, self._errors, strict=True):
            loadings = np.einsum("j,jamk->kam", weights, self._joined(f"weights.{block}.{stratum}"))
            parts.append((errors, *_few_directions(loadings)))
        sizes = np.sum([(loadings**2).sum(axis=(1, 2)) for _, loadings, _ in parts], axis=0)
        sources = [
            errors.combined(loadings, directions)
            for errors, loadings, directions in parts
            if np.mean((loadings**2).sum(axis=(1, 2)) * reciprocal(sizes)) > _NEGLIGIBLE
        ]
        order = draw_order(self._settings).reshape(self._settings.chains, -1)

        def source(chain: int, rows: slice) -> np.ndarray:
            return np.asarray(mean + sum(errors(order[chain, rows]) for errors in sources))

        return source


def _few_directions(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor (coefficients, q, m) loadings, which nearly all point the same way, by (few, m) directions."""
    unit = loadings * reciprocal(np.linalg.norm(loadings, axis=(1, 2), keepdims=True))
    sizes, directions = np.linalg.eigh(np.einsum("kam,kan->mn", unit, unit))
    directions = directions[:, sizes >= _NEGLIGIBLE * sizes.sum()]
    return loadings @ directions, directions.T
