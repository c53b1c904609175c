"""The draws of a sparse fit, and a subject's curve and density given each of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.domain import Domain
from ...posterior.curve import PosteriorCurve
from ...storage.records import TileDraws
from ...support.settings import Settings
from .lanes import whiten
from .observations import Observations
from .splines import Splines
from .subjects import fewer_rows

#: Tile 0 is the sampler's, so these streams are independent of it.
_SUBJECT_STREAM = 1
_NOISE_STREAM = 2


@dataclass(frozen=True, eq=False)
class SubjectPoints:
    """What has been seen of one subject. ``weights`` is its row of X, and ``precisions`` weigh its points."""

    times: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    precisions: np.ndarray

    def joined(self, other: "SubjectPoints") -> "SubjectPoints":
        return SubjectPoints(
            np.append(self.times, other.times),
            np.append(self.values, other.values),
            self.weights,
            np.append(self.precisions, other.precisions),
        )


class SplineDraws:
    """In the user's units, on the B-splines, with all chains' draws along the last axis."""

    def __init__(
        self, data: Observations, splines: Splines, settings: Settings, tile: TileDraws, domain: Domain
    ) -> None:
        self.data = data
        self.splines = splines
        self.settings = settings
        self._tile = tile
        self.domain = domain
        self.basis = splines(domain.grid)
        self.shape = settings.chains, settings.draws
        self.count = settings.chains * settings.draws

    def record(self, name: str) -> np.ndarray:
        values = np.concatenate([chain[name][...] for chain in self._tile.chains], dtype=float)
        return np.ascontiguousarray(np.moveaxis(values, 0, -1))

    @cached_property
    def variance(self) -> np.ndarray:
        return np.asarray(self.record("variance")[0] * self.data.unit**2 * self.data.precision_unit)

    @cached_property
    def root(self) -> np.ndarray:
        return self.record("root") * self.data.unit

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.ascontiguousarray(np.einsum("aks,bks->abs", self.root, self.root))

    @cached_property
    def _effects(self) -> np.ndarray:
        data = self.data
        effects = np.tensordot(data.to_user, self.record("effects"), 1) * data.unit
        return np.asarray(effects + data.centre * data.constant[:, None, None])  # B-splines sum to 1

    def mean(self, weights: np.ndarray) -> np.ndarray:
        """Return the (basis, draws) coefficients of a weighted sum of the effects."""
        return np.tensordot(weights, self._effects, 1)

    def curve(self, coefficients: np.ndarray, label: str, basis: np.ndarray | None = None) -> PosteriorCurve:
        """``coefficients`` are (size, draws), on the splines or on another (points, size) ``basis``."""
        by_chain = coefficients.T.reshape(*self.shape, -1)
        used = self.basis if basis is None else basis
        return PosteriorCurve(
            lambda chain, rows: by_chain[chain, rows] @ used.T, self.shape, self.domain, label
        )

    def points(self, subject: int) -> SubjectPoints:
        data = self.data
        rows = self.data.rows_of[subject]
        return SubjectPoints(
            data.times[rows], data.values[rows], data.design.fixed.matrix[subject], data.precisions[rows]
        )

    def log_likelihood(self, points: SubjectPoints) -> np.ndarray:
        """Return the log density of the points in each draw, with the subject's own curve integrated out."""
        rows, targets, rest = self._regression(points)
        gaps = (targets[:, None] - rows @ self.mean(points.weights))[:, None]
        factor = self._whiten(rows, np.tensordot(rows, self.covariance, 1), gaps)
        noise = (len(points.times) - len(rows)) * np.log(self.variance) + rest / self.variance
        squares = (gaps[:, 0] ** 2).sum(axis=0) + noise + np.log(2 * np.pi / points.precisions).sum()
        return np.asarray(np.log(np.diagonal(factor)).sum(axis=1) - squares / 2)

    def deviation(self, points: SubjectPoints | None, key: int | None = None) -> np.ndarray:
        """Return the (basis, draws) coefficients of a subject's departure from its population curve.

        With a ``key``, they are drawn, the same on every call. Without, they are each draw's mean.
        """
        departure = np.zeros((self.splines.size, self.count))
        rng = None
        if key is not None:
            rng = self.settings.stream(_SUBJECT_STREAM, key)
            departure = np.einsum("aks,ks->as", self.root, rng.standard_normal(departure.shape))
        if points is None:
            return departure
        rows, targets, _ = self._regression(points)
        gaps = targets[:, None] - rows @ (self.mean(points.weights) + departure)
        if rng is not None:
            gaps -= np.sqrt(self.variance) * rng.standard_normal(gaps.shape)
        cross = np.tensordot(rows, self.covariance, 1)
        both = np.concatenate([cross, gaps[:, None]], axis=1)
        self._whiten(rows, cross, both)
        return np.asarray(departure + np.einsum("jas,js->as", both[:, :-1], both[:, -1]))

    def noise(self, key: int, count: int) -> np.ndarray:
        """Return (count, draws) measurement errors, for a weight of 1."""
        rng = self.settings.stream(_NOISE_STREAM, key)
        return np.asarray(np.sqrt(self.variance) * rng.standard_normal((count, self.count)))

    def _regression(self, points: SubjectPoints) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the `fewer_rows` of a subject's points, scaled so that each has a weight of 1."""
        roots = np.sqrt(points.precisions)
        return fewer_rows(self.splines(points.times) * roots[:, None], points.values * roots)

    def _whiten(self, rows: np.ndarray, cross: np.ndarray, values: np.ndarray) -> np.ndarray:
        covariance = rows @ cross + np.eye(len(rows))[:, :, None] * self.variance
        whiten(covariance, values, np.full(len(rows), self.count, dtype=np.int64))
        return covariance
