"""The distribution of a whole curve in a Gaussian model, with the dependence between its coefficients."""

import numpy as np

from ....dependence.factors import unit
from ....dependence.normal import LowRankNormal, independent_shares, shortened
from ...seam import BlockLevel, NewRow
from .covariances import coefficient_sds
from .new_curves import known_part
from .random_effects import RandomEffects
from .states import Run

_MOST_DRAWS = 1000
_LEAST_DRAWS = 100
_MOST_VALUES = 4_000_000
_ROW_DRAWS = 128


def is_correlated_normal(run: Run) -> bool:
    """A heavy-tailed model has a weight for each coefficient, and so no closed form with dependence."""
    return run.graph.dependence and not any(block.likelihood.heavy_tailed for block in run.graph.blocks)


def density_spans(run: Run) -> list[tuple[int, slice]]:
    return run.spans(int(np.clip(_MOST_VALUES // len(run.draws.live), _LEAST_DRAWS, _MOST_DRAWS)))


class WholeCurve:
    """One row's sampled coefficients. ``residuals`` are unit rows that replace the fit's own for them."""

    def __init__(
        self,
        effects: RandomEffects,
        windows: dict[BlockLevel, tuple[BlockLevel, ...]],
        row: NewRow,
        residuals: np.ndarray | None = None,
    ) -> None:
        run = effects.run
        spans = density_spans(effects.run)
        run.require_room(8 * run.count(spans) / run.graph.blocks[0].rows, "A predictive density")
        known = np.concatenate([known_part(effects, windows, row, *span) for span in spans])[
            :, run.draws.live
        ]
        self.mean = known.mean(axis=0)
        parts = []
        diagonal = 0.0
        shares = []
        for new in row.new:
            if residuals is not None and new.block == 0:
                rows = residuals[:, None]
                share = independent_shares(residuals, len(residuals), _groups(run))
            else:
                rows, share = _factor(run, new.block, new.stratum)
            sds = np.array(new.loadings)[:, None] * coefficient_sds(run, new.block, new.stratum)
            parts.append(np.sqrt(1 - share) * (loaded := (rows * sds).sum(axis=1)))
            diagonal += share * (loaded**2).sum(axis=0)
            shares.append(share)
        sample = known[:: -(-len(known) // _ROW_DRAWS)] - self.mean
        parts.append(unit(sample) * known.std(axis=0) * np.sqrt(1 - shares[0]))
        self.normal = LowRankNormal(np.vstack(parts), diagonal + shares[0] * known.var(axis=0))

    def log_density(self, coefficients: np.ndarray, basis: np.ndarray) -> float:
        """Integrate out a multiple of each row of ``basis``."""
        return self.normal.free_along(coefficients - self.mean, basis)[0]


def _groups(run: Run) -> np.ndarray:
    sizes = list(run.graph.response.transform.groups.values())
    return np.repeat(np.arange(len(sizes)), sizes)[run.draws.live]


def _factor(run: Run, block: int, stratum: int) -> tuple[np.ndarray, np.ndarray]:
    """Return all (rows, q, coefficients) of a factor, and its `independent_shares`."""
    assert run.dependence is not None
    if (key := ("whole factor", block, stratum)) not in run.remembered:
        factor = run.dependence.factors[block][stratum]
        rows = np.concatenate(list(factor.batches(len(factor))), dtype=float)
        flat = rows.reshape(len(rows), -1)
        groups = np.tile(_groups(run), rows.shape[1])
        share = independent_shares(unit(flat[: len(factor)]), factor.freedom, groups)[: rows.shape[2]]
        run.remembered[key] = shortened(flat).reshape(-1, *rows.shape[1:]), share
    return tuple(run.remembered[key])
