"""The covariance between points: a surface, or one row of it with its posterior."""

import math
from typing import Any

import numpy as np

from ..errors import InputError, require_count
from ..fitters.seam import Fitter
from ..likelihoods.blocks import find_stratum, quantity_name
from ..posterior.curve import PosteriorCurve, stream_of
from ..posterior.positions import average_weights, window_indices
from ..posterior.stream import Source
from ..support.algebra import reciprocal
from ..support.limits import crowds_memory, require_memory
from ..support.settings import VARIANCE_STREAM
from ..transforms.linear import BATCH_VALUES
from .variation import column_variance, find_variance

_LARGEST_SURFACE = 10_000


def main_term(fitter: Fitter) -> str:
    """Return the term whose covariance is shown by default: the residuals, if they have one to show."""
    plain_residuals = fitter.linked or not fitter.rows_are_curves
    return fitter.terms[0].group if plain_residuals and fitter.terms else "residual"


def surface(
    fitter: Fitter, term: str, column: Any, stratum: Any, window: Any, every: int, normalised: bool
) -> np.ndarray:
    indices = window_indices(fitter.domain, window, require_count("every", every, 1))
    points = math.prod(map(len, indices))
    if points > _LARGEST_SURFACE:
        raise InputError(
            f"A surface of {points:,} x {points:,} points needs {8 * points**2 / 1e9:,.1f} GB. Take at most "
            f"{_LARGEST_SURFACE:,} points: a part with window=(start, end), or a coarser grid with every=. "
            "variance() gives the diagonal at any size."
        )
    flat = np.ravel_multi_index(np.ix_(*indices), fitter.domain.shape).ravel()
    pair = tuple(column) if isinstance(column, list | tuple) else (column, column)
    found = [find_variance(fitter, term, name) for name in pair]
    if len(found) != 2 or found[0][0] != found[1][0]:
        raise InputError(f"column= is one column of {term}, or two that share a term, as in (1 + x|{term}).")
    (number, first), (_, second) = found
    return _mean_surface(
        fitter, number, find_stratum(fitter.blocks[number], stratum), (first, second), flat, normalised
    )


def _mean_surface(
    fitter: Fitter, number: int, stratum: int, columns: tuple[int, int], points: np.ndarray, normalised: bool
) -> np.ndarray:
    """Return the posterior mean covariance of two columns between these flat points, or its correlation."""
    result = np.zeros((len(points), len(points)))
    squares = np.zeros((2, len(points)))
    step = BATCH_VALUES // len(points)
    sides = [
        fitter.covariance_rows(number, stratum, fitter.blocks[number].to_user[column])
        for column in dict.fromkeys(columns)
    ]
    for batches in zip(*sides, strict=True):
        picked = [np.nan_to_num(rows.reshape(len(rows), -1)[:, points]) for rows in batches]
        left, right = picked[0], picked[-1]
        squares += [(left**2).sum(axis=0), (right**2).sum(axis=0)]
        reaches = right.any(axis=1)
        left, right = left[reaches], right[reaches]
        for start in range(0, len(points) if len(left) else 0, step):  # so that there is one surface, not two
            result[start : start + step] += left[:, start : start + step].T @ right
    outside = ~fitter.domain.inside.ravel()[points]
    result[outside] = result[:, outside] = np.nan
    if normalised:
        with np.errstate(invalid="ignore", divide="ignore"):
            result /= np.sqrt(squares[0, :, None])
            result /= np.sqrt(squares[1])
        np.clip(result, -1, 1, out=result)
    return result


def surface_row(
    fitter: Fitter, position: Any, term: str | None, column: Any, stratum: Any, channel: Any
) -> PosteriorCurve:
    domain = fitter.domain
    channels = fitter.domain.channels
    if position is None or isinstance(column, list | tuple):
        raise InputError("covariance_curve() needs a position in the grid's units, and takes one column=.")
    if (channel is None) != (channels is None):
        raise InputError("Give channel=, the channel of the position, if and only if the fit has channels.")
    number = channels.number(channel) if channels else 0
    weights = average_weights(domain.of_channel(number), position, position, "The position")
    if channels:
        weights = np.stack([weights * (n == number) for n in range(len(channels.names))], channels.axis)
    number, index = find_variance(fitter, term or main_term(fitter), column)
    block = fitter.blocks[number]
    which = find_stratum(block, stratum)
    source = fitter.covariance_draws(number, which, block.to_user[index], weights)
    where = f"{position} of {channel}" if channels else position
    label = f"covariance({quantity_name(block, index, which)}) with {where}"
    return fitter.curve(source or _inverse_wishart_row(fitter, number, index, which, weights), label)


def all_covariance_rows(fitter: Fitter, number: int, column: int, stratum: int, work: str) -> np.ndarray:
    """Return (rows, flat points) whose outer products add up to the posterior mean covariance."""
    parts = []
    for rows in fitter.covariance_rows(number, stratum, fitter.blocks[number].to_user[column]):
        parts.append(rows.reshape(len(rows), -1))
        if crowds_memory(size := 3 * sum(part.nbytes for part in parts)):
            require_memory(size, work, "Use a larger machine.")
    return np.concatenate(parts)


def _inverse_wishart_row(fitter: Fitter, number: int, column: int, stratum: int, place: np.ndarray) -> Source:
    """Return draws of a covariance, as the variance at ``place`` times each point's slope on that place.

    As under an inverse Wishart, the slopes are independent of that variance, and err as what the place leaves
    unexplained, over the root of the degrees of freedom. Those are read from the posterior of the variances,
    and so are fewer where a term is partly lost in noise.
    """
    settings = fitter.settings
    shape = fitter.domain.shape
    used = place > 0
    rows = all_covariance_rows(fitter, number, column, stratum, "A covariance curve")
    at_place = rows[:, used.ravel()] @ place[used]
    square = at_place @ at_place
    if not square:  # a point that never varies
        zeros = np.where(fitter.domain.inside, 0.0, np.nan)
        return lambda chain, draws: np.broadcast_to(zeros, (len(range(settings.draws)[draws]), *shape))
    variance = stream_of(column_variance(fitter, number, column, stratum))
    relative_sd = variance.moments[1] * reciprocal(variance.moments[0])
    slopes = at_place @ rows / square
    rows -= np.outer(at_place, slopes)
    rows *= np.sqrt(relative_sd.ravel() * (relative_sd[used] @ place[used]) / 2 / square)
    variances = np.concatenate([batch[:, used] @ place[used] for batch in variance.each_batch()])
    variances *= square / variances.mean()
    rng = settings.stream(VARIANCE_STREAM, number, stratum, 0, int(place.argmax()))
    normals = rng.standard_normal((len(variances), len(rows)), np.float32)
    normals = normals - variances @ normals / variances.sum()  # so that the mean is the surface's
    variances = variances.reshape(settings.chains, settings.draws, 1)
    normals = normals.reshape(settings.chains, settings.draws, -1)
    return lambda chain, draws: (variances[chain, draws] * (slopes + normals[chain, draws] @ rows)).reshape(
        -1, *shape
    )
