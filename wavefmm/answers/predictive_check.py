"""Posterior predictive checks: do curves simulated from the fit look like the data?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import splu

from ..data.domain import Domain
from ..dependence.factors import rotated
from ..errors import require_fraction
from ..fitters.coefficients.posterior.fitted import lost_parts
from ..fitters.coefficients.posterior.random_effects import RandomEffects
from ..fitters.coefficients.posterior.states import Run, State
from ..fitters.coefficients.sampler.equations import level_whitener
from ..support.argument_help import shared_help
from ..support.kernels import kernel
from ..support.settings import CHECK_STREAM
from .summary import html_table, page

_QUANTILES = (0.05, 0.5, 0.95)
_STATISTICS = ("sd", "skewness", "roughness", "kurtosis", "largest", "curve_spread")


@shared_help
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
            ax: {panel_axes}
            level: The share of the replicates that their bands hold.

        Returns:
            An array of axes.
        """
        from ..plots.channels import side_by_side
        from ..plots.envelopes import draw_envelope
        from ..plots.style import legend, panels

        require_fraction("level", level)
        axes = panels(2, ax)
        domain = self._domain
        quantiles = self._quantiles
        x = domain.grid
        name = domain.labels[0]
        quantity = "value"
        if domain.channels:
            quantiles = side_by_side(domain, quantiles)
            x = np.arange(domain.size)
            name = "points, channel by channel"
            quantity = "value, in its channel's range"
        elif len(domain.shape) > 1:
            order = np.argsort(quantiles[1:, 1].mean(axis=0))[: domain.inside.sum()]
            x = np.arange(len(order))
            name = "points, ordered by their median"
            quantiles = quantiles[..., order]
        labels = name, quantity, "5%, 50% and 95% quantiles of the curves"
        draw_envelope(axes[0], x, quantiles[0], quantiles[1:], level, labels)
        labels = "share that are larger", "size, in units of its scale", "Tails of the residual coefficients"
        draw_envelope(axes[1], self._shares, self._tails[:1], self._tails[1:, None], level, labels)
        axes[1].set(xscale="log", xlim=(self._shares[0], self._shares[-1]))
        legend(axes, outside=ax is None)
        return axes


@kernel
def _power_sums(values: np.ndarray) -> np.ndarray:
    """Each column's count, and its sums of squares and cubes, with NaN left out."""
    sums = np.zeros((3, values.shape[1]))
    for row in range(len(values)):
        for k in range(values.shape[1]):
            known = values[row, k] == values[row, k]
            value = values[row, k] if known else 0.0
            sums[0, k] += 1.0 if known else 0.0
            sums[1, k] += value * value
            sums[2, k] += value * value * value
    return sums


def _moments(*arrays: np.ndarray) -> np.ndarray:
    """The mean square and cube of all their values, or NaN if there are none."""
    sums = sum(
        _power_sums(array.reshape(len(array), -1)).sum(axis=1) for array in arrays if array.size
    ) + np.zeros(3)
    return np.asarray(sums[1:] / (sums[0] or np.nan))


def _features(domain: Domain, residuals: np.ndarray, squares: np.ndarray) -> list[float]:
    """``residuals`` are (*grid, curves); ``squares`` are of their whitened coefficients over their scale."""
    steps = (
        np.diff(residuals, axis=axis) for axis in range(len(domain.shape)) if not domain.is_channels(axis)
    )
    square, cube = _moments(residuals)
    each = squares.mean(axis=1)
    return [
        np.sqrt(square),
        cube / square**1.5,
        np.sqrt(_moments(*steps)[0] / square),
        np.vdot(squares, squares) / squares.size / each.mean() ** 2,
        np.sqrt(squares.max()),
        np.std(np.log(each)) / 2,
    ]


def _ordered(values: np.ndarray) -> np.ndarray:
    """Sort the last axis. Single precision takes half the time, and is ample for a plot."""
    single = values.astype(np.float32, order="C")
    single.sort()
    return single


def _curves_last(curves: np.ndarray) -> np.ndarray:
    """The order in which the transforms make them, and in which they are sorted."""
    return np.ascontiguousarray(np.moveaxis(curves, 0, -1))


def _scales_and_normals(run: Run, state: State, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return each residual's scale, and new standard normals, both (curves, sampled coefficients)."""
    strata = run.graph.blocks[0].strata
    variances = state.covariances[0][:, 0, 0]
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


def _rotated_within(residuals: np.ndarray, strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the curves of each stratum mixed by a random rotation (Langsrud, 2005).

    Normal curves keep their distribution under it, whatever their covariance. New draws from an estimated
    covariance do not: they differ more in size than the data do, and would make the data look too regular.
    """
    mixed = residuals.astype(np.float32)
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        mixed[rows] = rotated(rotated(mixed[rng.permutation(rows)], rng), rng)
    return mixed


def predictive_check(effects: RandomEffects, replicates: int) -> PredictiveCheck:
    """Each replicate keeps a draw's fixed and random effects, and has new residuals."""
    run = effects.run
    graph = effects.run.graph
    run.require_room(18, "A predictive check")
    response = graph.response
    block = graph.blocks[0]
    cells = run.cells
    data = run.coefficients()
    pinned = cells.fixed @ run.draws.origin
    pinned[:, run.draws.live] = 0
    observed = _curves_last(np.where(response.domain.inside, response.values, np.nan))
    absent = np.isnan(observed)
    middle = np.nan_to_num(np.fmax.reduce(observed, axis=-1, keepdims=True))
    lost = (0.0 if response.transform.lossless else _curves_last(lost_parts(run, slice(None)))) - middle
    places = np.maximum((~absent).sum(axis=-1).reshape(-1, 1) - 1, 0) * np.array(_QUANTILES)
    ranks = np.unique(np.geomspace(1, max(1, data.size // 2), 40).round().astype(int))
    units = np.asarray(response.unit)[..., None] if response.domain.channels else None

    def on_grid(coefficients: np.ndarray, share: float = 0.0) -> np.ndarray:
        return _curves_last(response.to_curves(coefficients, share))

    def quantiles_of(centred: np.ndarray) -> np.ndarray:
        picked = np.take_along_axis(_ordered(centred).reshape(len(places), -1), places.round().astype(int), 1)
        return np.asarray((picked + middle.reshape(-1, 1)).T)

    features = []
    tails = []
    quantiles = [quantiles_of(observed - middle)]
    whole = None if response.gaps else on_grid(run.draws.widen(data))
    for state, random in effects.joint(run.spans(replicates)):
        rng = run.settings.stream(CHECK_STREAM, state.chain, state.draw)
        fitted = cells.fitted(state.effects, random)
        residuals = run.data(state, data) - fitted[cells.of]
        scales, normals = _scales_and_normals(run, state, rng)
        if block.likelihood.heavy_tailed:
            normals = normals / np.sqrt(
                block.likelihood.draw_weights(rng, data.shape, 1, state.parameters[0])
            )
        standard = residuals / scales
        new = normals * scales
        if block.whitening:
            whitener = level_whitener(block, state.correlations[0])
            standard = whitener @ standard
            new = splu(whitener.tocsc()).solve(new)
        fitted = run.draws.widen(fitted)
        new = on_grid(run.draws.widen(new))
        old = (
            on_grid(run.draws.widen(residuals))
            if whole is None
            else whole - on_grid(fitted).take(cells.of, -1)
        )
        old[absent] = new[absent] = np.nan
        if run.dependence and not block.likelihood.heavy_tailed:
            normals = _rotated_within(standard, block.strata, rng)
        squares = np.square(standard, out=standard)
        alike = (curves if units is None else curves / units for curves in (old, new))
        pairs = list(zip(alike, (squares, np.square(normals, dtype=float)), strict=True))
        features.append([_features(response.domain, *pair) for pair in pairs])
        tails.append([np.sqrt(_ordered(squared.ravel())[-ranks], dtype=float) for _, squared in pairs])
        new += (on_grid(pinned + fitted, run.constant_share(graph.fixed.matrix[0]))).take(cells.of, -1)
        quantiles.append(quantiles_of(np.add(new, lost, out=new)))
    observed_features, replicated = np.swapaxes(features, 0, 1)
    lower, median, upper = np.quantile(replicated, [0.025, 0.5, 0.975], axis=0)
    table = {"observed": observed_features.mean(axis=0), "replicated": median, "lower": lower, "upper": upper}
    table["p_value"] = np.where(np.isnan(median), np.nan, (replicated >= observed_features).mean(axis=0))
    own_tails, new_tails = np.swapaxes(tails, 0, 1)
    return PredictiveCheck(
        pd.DataFrame(table, index=_STATISTICS),
        response.domain,
        np.array(quantiles),
        np.vstack([own_tails.mean(axis=0), new_tails]),
        ranks / data.size,
    )
