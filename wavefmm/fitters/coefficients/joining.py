"""What follows a tile's chains: estimate its dependence, and give its effects their joint draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...dependence.factors import kept_rows, mixed, term_factors, unit
from ...dependence.guides import Guides
from ...dependence.joining import Unshrunken, join_effects
from ...dependence.sources import Errors
from ...dependence.unshrunken import MOST_UNSHRUNKEN_VALUES
from ...priors.base import flat_at
from ...storage.records import Arrays, TileDraws
from ...support.algebra import diagonals
from ...support.packing import packed, read_into
from ...support.settings import Settings
from .error_sources import find_errors, mean_parameters
from .sampler.general import GeneralPlan
from .sampler.graph import Tiles

#: Fewer draws than this say too little of their own distribution to be reordered.
_FEWEST_DRAWS = 8


@dataclass(frozen=True, eq=False)
class Joiner:
    """Gives each tile its ``joint`` arrays, which the manual's page on the file format lists."""

    tiles: Tiles

    @cached_property
    def _orthonormal(self) -> tuple[GeneralPlan, np.ndarray]:
        """The equations with orthonormal effects, and the map from those to the sampler's."""
        basis, triangle = np.linalg.qr(self.tiles.plan.design)
        return GeneralPlan(basis, self.tiles.plan.blocks, None, True), np.linalg.inv(triangle)

    def __call__(self, number: int, tile: TileDraws, settings: Settings) -> Arrays:
        columns = self.tiles.starts[number] + tile.constants["live"]
        if not len(columns):
            return {}
        plan, to_effects = self._orthonormal
        data = self.tiles.data(number)[:, tile.constants["live"]]
        errors = find_errors(plan, data, mean_parameters(tile, self.tiles.plan.blocks))
        unshrunken = self._unshrunken(tile, errors, data, columns)
        del data
        factors = self._factors(errors)
        guides = Guides(errors, to_effects, settings)
        draws = np.zeros((settings.chains, *tile.chains[0]["effects"].shape), np.float32)
        for chain_draws, chain in zip(draws, tile.chains, strict=True):
            read_into(chain_draws, chain["effects"])
        joint = factors
        if settings.chains * settings.draws >= _FEWEST_DRAWS:
            variances = join_effects(draws, guides, unshrunken)
            if self._tests_unshrunken(guides):
                joint |= guides.records(unshrunken.mean, self._at_least(unshrunken.covariance, variances))
        small = self.tiles.compaction.rounds_effects(settings)
        joint |= {
            f"effects.{n}": packed(chain_draws, False) if small else chain_draws
            for n, chain_draws in enumerate(draws)
        }
        joint["freedom"] = np.array([source.freedom for source in errors.sources])
        return joint | {"errors": guides.covariances.sum(axis=1)}

    @cached_property
    def _flat(self) -> np.ndarray:
        return flat_at(self.tiles.prior, self.tiles.layout.smooth)

    @property
    def _plain(self) -> bool:
        blocks = self.tiles.plan.blocks
        return not any(b.likelihood.heavy_tailed or b.estimates_correlation for b in blocks)

    def _tests_unshrunken(self, guides: Guides) -> bool:
        """Whether tests also look at the effects before shrinkage. The answer is the same for every tile."""
        small = guides.row_count * self.tiles.starts[-1] <= MOST_UNSHRUNKEN_VALUES
        return bool(small and not self._flat.all())

    def _at_least(self, covariance: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """With weights taken as known, the covariance can be below the posterior's ``variances``."""
        scale = np.sqrt(np.maximum(variances / diagonals(covariance), 1))
        return covariance if self._plain else covariance * scale[..., None] * scale[:, None]

    def _unshrunken(
        self, tile: TileDraws, errors: Errors, data: np.ndarray, columns: np.ndarray
    ) -> Unshrunken:
        """Where least squares is efficient, it is free of the variances, and its covariance is linear."""
        plan, to_effects = self._orthonormal
        live = tile.constants["live"]
        flat = self._flat[columns]
        distance = np.abs(errors.estimate - plan.design.T @ data).T / np.sqrt(diagonals(errors.covariance))
        return Unshrunken(
            (to_effects @ errors.estimate - tile.constants["origin"][:, live]).T,
            to_effects @ errors.covariance @ to_effects.T,
            flat,
            flat & (distance.max(axis=1) < 1e-6) & self._plain,
        )

    def _factors(self, errors: Errors) -> Arrays:
        def kept(rows: np.ndarray) -> np.ndarray:
            return mixed(rows, kept_rows(len(rows), int(self.tiles.starts[-1])))

        residuals = {f"factor.0.{s.stratum}": unit(kept(s.rows)) for s in errors.sources if s.block == 0}
        terms = term_factors(errors.sources, list(residuals.values()), kept)
        return {name: values.astype(np.float32) for name, values in residuals.items()} | terms
