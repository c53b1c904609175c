"""Posterior predictive checks: do curves simulated from the fit look like the data?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import splu

from ...data.domain import Domain
from ...engine.settings import CHECK_STREAM
from ...errors import require_fraction
from ...results.summary import html_table, page
from ..sampler.equations import level_whitener
from .fitted import lost_parts
from .random_effects import RandomEffects
from .states import Run, State

_QUANTILES = (0.05, 0.5, 0.95)
_STATISTICS = ("sd", "skewness", "roughness", "kurtosis", "largest", "curve_spread")


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """Whether data simulated from a fit look like the real ones, as `DenseFit.predictive_check` returns it.

    Attributes:
        statistics: A row for each feature of the residuals, in the data and in replicates of them.
            ``p_value`` is the share of draws in which the replicate's value is the larger. Near 0 or 1, the
            model misses that feature.
    """

    statistics: pd.DataFrame
    _domain: Domain
    #: Each is the data's value, then the replicates'.
    _quantiles: np.ndarray
    _tails: np.ndarray
    _shares: np.ndarray

    def __repr__(self) -> str:
        return str(self.statistics.to_string(float_format="{:.3g}".format))

    def _repr_html_(self) -> str:
        return page((), html_table(self.statistics.map("{:.3g}".format)), ())

    def plot(self, ax: Any = None, level: float = 0.95) -> np.ndarray:
        """Draw the spread of the curves and the tails of the residuals, against those of the replicates.

        Args:
            ax: Matplotlib axes to draw on, one for each panel; by default, those of a new figure.
            level: The share of the replicates that their bands hold.

        Returns:
            An array of axes.
        """
        from ...plots.channels import side_by_side
        from ...plots.envelopes import draw_envelope
        from ...plots.style import legend, panels

        require_fraction("level", level)
        axes, domain, quantiles = panels(2, ax), self._domain, self._quantiles
        x, name, quantity = domain.grid, domain.labels[0], "value"
        if domain.channels:
            quantiles = side_by_side(domain, quantiles)
            x, name, quantity = (
                np.arange(domain.size),
                "points, channel by channel",
                "value, in its channel's range",
            )
        elif len(domain.shape) > 1:
            order = np.argsort(quantiles[1:, 1].mean(axis=0))[: domain.inside.sum()]
            x, name, quantiles = (
                np.arange(len(order)),
                "points, ordered by their median",
                quantiles[..., order],
            )
        labels = name, quantity, "5%, 50% and 95% quantiles of the curves"
        draw_envelope(axes[0], x, quantiles[0], quantiles[1:], level, labels)
        labels = "share that are larger", "size, in units of its scale", "Tails of the residual coefficients"
        draw_envelope(axes[1], self._shares, self._tails[:1], self._tails[1:, None], level, labels)
        axes[1].set(xscale="log", xlim=(self._shares[0], self._shares[-1]))
        legend(axes, outside=ax is None)
        return axes


def _features(domain: Domain, residuals: np.ndarray, standard: np.ndarray) -> list[float]:
    """``residuals`` are on the grid; ``standard`` are their whitened coefficients over their scale."""
    axes = [axis + 1 for axis in range(len(domain.shape)) if not domain.is_channels(axis)]
    steps = np.concatenate([np.diff(residuals, axis=axis).ravel() for axis in axes])
    values, steps, squares = residuals[~np.isnan(residuals)], steps[~np.isnan(steps)], standard**2
    sd = np.sqrt(values @ values / len(values))
    return [
        sd,
        (values * values) @ values / len(values) / sd**3,
        np.sqrt(steps @ steps / len(steps)) / sd if len(steps) else np.nan,
        np.mean(squares**2) / squares.mean() ** 2,
        np.sqrt(squares.max()),
        np.std(np.log(squares.mean(axis=1))) / 2,
    ]


def _curve_quantiles(curves: np.ndarray) -> np.ndarray:
    """The quantiles across curves, by rank, with missing values left out."""
    ordered = np.sort(curves.reshape(len(curves), -1), axis=0)
    ranks = np.outer(_QUANTILES, np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0))
    return np.take_along_axis(ordered, ranks.round().astype(int), axis=0)


def _scales_and_normals(run: Run, state: State, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return each residual's scale, and new standard normals, both (curves, sampled coefficients)."""
    strata, variances = run.graph.blocks[0].strata, state.covariances[0][:, 0, 0]
    if run.dependence is None:
        return np.sqrt(variances)[strata], rng.standard_normal((len(strata), variances.shape[1]))
    # A draw's variances err apart, and so would roughen a smooth curve. Their means take a shared error.
    if "residual variances" not in run.remembered:
        run.remembered["residual variances"] = run.mean("covariance.0", len(variances))[
            :, 0, 0, run.draws.live
        ]
    errors = [factor.variance_error(rng, 1) for factor in run.dependence.factors[0]]
    normals = run.dependence.noise(rng, 0, strata)[:, 0]
    return np.sqrt(run.remembered["residual variances"] * errors)[strata], normals


def predictive_check(effects: RandomEffects, replicates: int) -> PredictiveCheck:
    """Each replicate keeps a draw's fixed and random effects, and has new residuals."""
    run, graph = effects.run, effects.run.graph
    run.require_room(18, "A predictive check")
    response, block = graph.response, graph.blocks[0]
    data = response.coefficients[:, run.draws.live]
    pinned = graph.design.matrix @ run.draws.constant("origin")
    pinned[:, run.draws.live] = 0
    observed = np.where(response.domain.inside, response.values, np.nan)
    lost = 0.0 if response.transform.lossless else lost_parts(run, slice(None))
    ranks = np.unique(np.geomspace(1, max(1, data.size // 2), 40).round().astype(int))
    features, tails, quantiles = [], [], [_curve_quantiles(observed)]
    for state, random in effects.joint(run.spans(replicates)):
        rng = run.settings.stream(CHECK_STREAM, state.chain, state.draw)
        fitted = run.fitted(state.effects, random)
        residuals = run.data(state, data) - fitted
        scales, normals = _scales_and_normals(run, state, rng)
        weights = block.likelihood.draw_weights(rng, data.shape, 1, state.parameters[0])
        standard = residuals / scales, normals / np.sqrt(weights)
        new = standard[1] * scales
        if block.whitening:
            whitener = level_whitener(block, state.correlations[0])
            standard, new = (whitener @ standard[0], standard[1]), splu(whitener.tocsc()).solve(new)
        on_grid = [response.to_curves(run.widen(own)) for own in (residuals, new)]
        on_grid = [np.where(np.isnan(observed), np.nan, own) for own in on_grid]
        alike = [own / response.unit for own in on_grid] if response.domain.channels else on_grid
        features.append([_features(response.domain, *pair) for pair in zip(alike, standard, strict=True)])
        tails.append([np.sort(np.abs(own), axis=None)[-ranks] for own in standard])
        curves = response.to_curves(pinned + run.widen(fitted), run.constant_share(graph.fixed.matrix[0]))
        quantiles.append(_curve_quantiles(curves + on_grid[1] + lost))
    own, replicated = np.swapaxes(features, 0, 1)
    lower, middle, upper = np.quantile(replicated, [0.025, 0.5, 0.975], axis=0)
    table = {"observed": own.mean(axis=0), "replicated": middle, "lower": lower, "upper": upper}
    table["p_value"] = np.where(np.isnan(middle), np.nan, (replicated >= own).mean(axis=0))
    own_tails, new_tails = np.swapaxes(tails, 0, 1)
    return PredictiveCheck(
        pd.DataFrame(table, index=_STATISTICS),
        response.domain,
        np.array(quantiles),
        np.vstack([own_tails.mean(axis=0), new_tails]),
        ranks / data.size,
    )
