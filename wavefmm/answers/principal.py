"""The principal components of the subjects' curves."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..errors import InputError, require_count
from ..fitters.sparse.spline_draws import SplineDraws
from ..posterior.curve import PosteriorCurve
from ..posterior.value import PosteriorValue


@dataclass(frozen=True, eq=False, repr=False)
class PrincipalComponent:
    """A principal component of the subjects' curves.

    Attributes:
        curve: Its shape, whose square averages 1 over the range.
        variance: The variance of the subjects' scores on it, in the response's squared units.
        share: Its share of the variance between subjects.
    """

    curve: PosteriorCurve
    variance: PosteriorValue
    share: PosteriorValue

    def __repr__(self) -> str:
        return f"<{self.curve.label}: variance {self.variance.mean():.4g}, share {self.share.mean():.1%}>"


def principal_components(posterior: SplineDraws, count: int | None) -> list[PrincipalComponent]:
    most = posterior.splines.degree + 1 + int(posterior.record("selected").sum(axis=0).min())
    count = min(3, most) if count is None else count
    if require_count("count", count, 1) > most:
        raise InputError(f"Some draws have only {most} components. Ask for no more than that.")
    metric = linalg.cholesky(posterior.splines.gram())
    covariances = metric @ np.moveaxis(posterior.covariance, -1, 0) @ metric.T
    values, vectors = np.linalg.eigh(covariances)
    usual = np.linalg.eigh(covariances.mean(axis=0))[1]
    usual *= np.where(metric.sum(axis=1) @ usual < 0, -1, 1)  # positive on average
    components = []
    for number in range(1, count + 1):
        loadings = vectors[:, :, -number].T
        variance = values[:, -number]
        loadings = linalg.solve_triangular(
            metric, loadings * np.where(usual[:, -number] @ loadings < 0, -1, 1)
        )
        share = variance / values.sum(axis=1)
        label = f"component {number}"
        components.append(
            PrincipalComponent(
                posterior.curve(loadings, label),
                PosteriorValue(variance.reshape(posterior.shape), f"variance({label})"),
                PosteriorValue(share.reshape(posterior.shape), f"share({label})"),
            )
        )
    return components
