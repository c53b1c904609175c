"""The principal components of a term's curves."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..errors import InputError, require_count
from ..fitters.seam import Fitter
from ..fitters.sparse.fitter import SparseFitter
from ..likelihoods.blocks import find_stratum
from ..posterior.curve import PosteriorCurve
from ..posterior.positions import average_weights
from ..posterior.value import PosteriorValue
from ..support.algebra import transposed
from ..support.settings import VARIANCE_STREAM
from .covariance import all_covariance_rows
from .variation import find_variance

#: The directions in which a covariance is drawn. Those beyond hardly move the first few components.
_MOST_DIRECTIONS = 30


@dataclass(frozen=True, eq=False, repr=False)
class PrincipalComponent:
    """A principal component of a random term's curves, or of the residuals.

    Attributes:
        curve: Its shape, whose square averages 1 over the range.
        variance: The variance of the scores on it, in the response's squared units.
        share: Its share of the term's variance.
    """

    curve: PosteriorCurve
    variance: PosteriorValue
    share: PosteriorValue

    def __repr__(self) -> str:
        return f"<{self.curve.label}: variance {self.variance.mean():.4g}, share {self.share.mean():.1%}>"


class _Covariances(NamedTuple):
    """A covariance in each draw, as (draws, k, k), on a (k, flat points) ``basis`` that is orthonormal.

    ``rest`` is the variance outside that basis, and every draw has at least this ``rank``.
    """

    basis: np.ndarray
    draws: np.ndarray
    rest: float
    rank: int


def principal_components(
    fitter: Fitter, count: int | None, term: str | None, column: str | None, stratum: Any
) -> list[PrincipalComponent]:
    """Return the leading eigenfunctions in each draw, with the signs of those of the mean covariance."""
    number, place = find_variance(
        fitter, term or (fitter.terms[0].group if fitter.terms else "residual"), column
    )
    which = find_stratum(fitter.blocks[number], stratum)
    count = None if count is None else require_count("count", count, 1)
    if isinstance(fitter, SparseFitter):
        covariances = _sampled(fitter, number)
    else:
        covariances = _bootstrapped(fitter, number, place, which)
    count = count or min(3, covariances.rank)
    if count > covariances.rank:
        raise InputError(f"Some draws have only {covariances.rank} components. Ask for no more than that.")
    values, vectors = np.linalg.eigh(covariances.draws)
    usual = np.linalg.eigh(covariances.draws.mean(axis=0))[1]
    usual *= np.where(np.nansum(covariances.basis, axis=1) @ usual < 0, -1, 1)  # positive on average
    shape = fitter.settings.chains, fitter.settings.draws
    components = []
    for rank in range(1, count + 1):
        loadings = vectors[:, :, -rank]
        loadings = loadings * np.where(loadings @ usual[:, -rank] < 0, -1, 1)[:, None]
        source = partial(_curves, loadings.reshape(*shape, -1), covariances.basis, fitter.domain.shape)
        variance = values[:, -rank]
        share = variance / (values.sum(axis=1) + covariances.rest)
        label = f"component {rank}"
        components.append(
            PrincipalComponent(
                fitter.curve(source, label),
                PosteriorValue(variance.reshape(shape), f"variance({label})"),
                PosteriorValue(share.reshape(shape), f"share({label})"),
            )
        )
    return components


def _curves(
    loadings: np.ndarray, basis: np.ndarray, shape: tuple[int, ...], chain: int, rows: slice
) -> np.ndarray:
    return np.asarray((loadings[chain, rows] @ basis).reshape(-1, *shape))


def _sampled(fitter: SparseFitter, number: int) -> _Covariances:
    """A sparse fit draws the subjects' covariance itself, over the whole range."""
    if not number:
        raise InputError(f"The residuals of a sparse fit are independent. Give term={fitter.data.group!r}.")
    posterior = fitter.posterior
    metric = linalg.cholesky(posterior.splines.gram())
    draws = metric @ np.moveaxis(posterior.covariance, -1, 0) @ metric.T
    rank = posterior.splines.degree + 1 + int(posterior.record("selected").sum(axis=0).min())
    return _Covariances(linalg.solve_triangular(metric, posterior.basis.T, trans="T"), draws, 0.0, rank)


def _bootstrapped(fitter: Fitter, number: int, column: int, stratum: int) -> _Covariances:
    """Other fits estimate one covariance. Its draws are Wishart, with the degrees of freedom that it has."""
    domain = fitter.domain
    weights = 1.0 * domain.inside if domain.channels else average_weights(domain, None, None)
    root_weights = np.sqrt(weights / weights.sum()).ravel()
    rows = np.nan_to_num(all_covariance_rows(fitter, number, column, stratum, "Finding principal components"))
    scores, sizes, _ = np.linalg.svd(rows * root_weights, full_matrices=False)
    size = min(_MOST_DIRECTIONS, int((sizes > 1e-6 * sizes[0]).sum()))
    basis = scores[:, :size].T @ rows / sizes[:size, None]
    basis[:, ~domain.inside.ravel()] = np.nan
    freedom = max(round(min(fitter.covariance_freedom(number, stratum), fitter.blocks[number].rows)), 1)
    rng = fitter.settings.stream(VARIANCE_STREAM, number, stratum, 1, column)
    count = fitter.settings.chains * fitter.settings.draws
    rank = min(size, freedom)
    bartlett = np.tril(rng.standard_normal((count, size, rank)), -1)
    bartlett[:, range(rank), range(rank)] = np.sqrt(rng.chisquare(freedom - np.arange(rank), (count, rank)))
    roots = sizes[:size, None] * bartlett / np.sqrt(freedom)
    return _Covariances(basis, roots @ transposed(roots), float((sizes[size:] ** 2).sum()), rank)
