"""The distribution of a whole curve under a fit, with the dependence between its coefficients."""

import numpy as np

from ....dependence.factors import unit
from ....dependence.law import LowRankNormal, best_tails, independent_shares, law_of, shortened, tamed
from ....transforms.base import group_numbers
from ...seam import BlockLevel, NewRow
from .covariances import coefficient_sds
from .fitted import posterior_means
from .new_curves import known_part
from .random_effects import RandomEffects
from .states import Run

_MOST_DRAWS = 1000
_LEAST_DRAWS = 100
_MOST_VALUES = 4_000_000
_ROW_DRAWS = 128
_FOLDS = 5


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
        run = self._run = effects.run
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
                share = independent_shares(residuals, len(residuals), coefficient_groups(run))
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
        return self.normal.free_along(coefficients - self.mean, basis, _tail_freedom(self._run))[0]


def coefficient_groups(run: Run) -> np.ndarray:
    """Return the number of the group of each sampled coefficient."""
    return group_numbers(run.graph.response.transform)[run.draws.live]


def _tail_freedom(run: Run) -> float:
    """Return the degrees of freedom that fit how far each residual curve is from the law of the others."""
    if "tail freedom" not in run.remembered:
        residuals = posterior_means(run).residuals[:, run.draws.live]
        strata = run.graph.blocks[0].strata
        residuals /= np.sqrt(run.graph.blocks[0].row_variances())[:, None]
        distances = []
        for stratum in np.unique(strata).tolist():
            rows = residuals[strata == stratum]
            folds = np.arange(len(rows)) * _FOLDS // len(rows)
            shares = _factor(run, 0, stratum)[1]
            for fold in np.unique(folds):
                others = tamed(rows[folds != fold])
                distances.append(law_of(others, len(others), shares).distances(rows[folds == fold]))
        run.remembered["tail freedom"] = best_tails(np.concatenate(distances), residuals.shape[1])[0]
    return float(run.remembered["tail freedom"])


def _factor(run: Run, block: int, stratum: int) -> tuple[np.ndarray, np.ndarray]:
    """Return all (rows, q, coefficients) of a factor, and its `independent_shares`."""
    assert run.dependence is not None
    if (key := ("whole factor", block, stratum)) not in run.remembered:
        factor = run.dependence.factors[block][stratum]
        rows = np.concatenate(list(factor.batches(len(factor))), dtype=float)
        flat = rows.reshape(len(rows), -1)
        groups = np.tile(coefficient_groups(run), rows.shape[1])
        share = independent_shares(unit(flat[: len(factor)]), factor.freedom, groups)[: rows.shape[2]]
        run.remembered[key] = shortened(flat).reshape(-1, *rows.shape[1:]), share
    return tuple(run.remembered[key])
