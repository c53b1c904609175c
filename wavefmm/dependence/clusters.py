"""Check each effect's variance against the one that clusters of curves give, with no trust in the model.

The clustered variance is CR2, with Satterthwaite's degrees of freedom (Bell and McCaffrey, 2002). Crossed
factors are clustered two ways (Cameron, Gelbach and Miller, 2011). A *lane* is a coefficient or a point,
whichever the fitter works in, and effects are those of the centred design.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ..support.algebra import diagonals, reciprocal, transposed

#: What the clusters are called if each curve is its own.
CURVES = "single observations"
#: With fewer degrees of freedom, clusters say too little of a variance to check it or to replace it.
LEAST_CLUSTER_FREEDOM = 3.5
#: A ratio fires if chance seldom gives it. One above the upper limit does too much harm to leave even so.
_LIMITS = 1.15, 1.35
_CHANCE = 0.02
_CHANCE_OF_BROAD = 0.005
_MOST_COMPARED_CLUSTERS = 200


@dataclass(frozen=True, eq=False)
class Scores:
    """How each curve moves the estimates at some lanes, for a linear approximation of the fit.

    Attributes:
        scores: Each curve's part of the estimates' error, as (curves, effects, lanes).
        leverages: Each curve's (effects, effects) part of the identity, summed over the lanes.
        covariance: The (lanes, effects, effects) covariance of the scores' sum, if the model is right.
        importance: What puts the variances of the lanes on one scale.
        broad: Marks the lanes that hold a curve's broad shape.
        owed_to: Returns the part of the scores that is owed to the fitted effects of one random term.
    """

    scores: np.ndarray
    leverages: np.ndarray
    covariance: np.ndarray
    importance: np.ndarray
    broad: np.ndarray
    owed_to: Callable[[int], np.ndarray] | None = None


def least_squares_scores(
    influence: np.ndarray,
    design: np.ndarray,
    residuals: np.ndarray,
    term_effects: Callable[[int], np.ndarray],
    covariance: np.ndarray,
    broad: np.ndarray,
    scale: np.ndarray | float = 1.0,
) -> Scores:
    """Return the scores of generalised least squares, times an (effects, lanes) ``scale``.

    ``influence`` (curves, effects, lanes) takes the data to the estimates. ``residuals``, about the fixed
    effects alone, and each term's fitted effects are (curves, lanes).
    """
    return Scores(
        influence * (scale * residuals[:, None]),
        influence.sum(axis=2)[:, :, None] * design[:, None],
        covariance,
        np.ones(len(covariance)),
        broad,
        lambda term: influence * (scale * term_effects(term)[:, None]),
    )


class Clustering:
    """The scores added up within the levels of one factor. ``codes`` gives each curve's level.

    ``others`` are the random terms whose levels span several of these clusters. Their effects cancel between
    clusters, and not within one, so they are taken out of the scores.
    """

    def __init__(self, name: str, codes: np.ndarray, others: Collection[int] = ()) -> None:
        self.name = name
        self.others = set(others)
        self.codes = np.unique(codes, return_inverse=True)[1]
        self.count = int(self.codes.max()) + 1
        curves = np.arange(len(codes))
        self._members = sparse.csr_array((np.ones(len(codes)), (self.codes, curves)))
        self._lanes = 0
        self._leverages: Any = 0.0
        #: For all lanes, and for the broad ones: sums of products within clusters, and between them.
        self._squares: list[Any] = [0.0, 0.0]
        self._between: list[Any] = [0.0, 0.0]
        self._model: list[Any] = [0.0, 0.0]

    def is_within(self, other: "Clustering") -> bool:
        """Return whether each of these clusters lies inside one of the other's."""
        return len(np.unique(self.codes * other.count + other.codes)) == self.count

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return the sums within clusters of an array whose first axis is the curves."""
        return np.asarray(self._members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def total_scores(self, batch: Scores) -> np.ndarray:
        """Return the (clusters, effects, lanes) scores."""
        owed = [batch.owed_to(term) for term in sorted(self.others)] if batch.owed_to else []
        return self.totals(reduce(np.subtract, owed, batch.scores))

    def add(self, batch: Scores) -> None:
        self._lanes += len(batch.importance)
        self._leverages = self._leverages + self.totals(batch.leverages)
        totals = self.total_scores(batch) * np.sqrt(batch.importance)
        for part, lanes in enumerate((np.ones_like(batch.broad), batch.broad)):
            scores = totals[..., lanes]
            self._squares[part] += scores @ transposed(scores)
            self._model[part] += np.tensordot(batch.importance[lanes], batch.covariance[lanes], 1)
            if self.count <= _MOST_COMPARED_CLUSTERS:
                by_effect = scores.swapaxes(0, 1)
                self._between[part] += by_effect @ transposed(by_effect)

    @property
    def model_covariance(self) -> np.ndarray:
        return np.asarray(self._model[0])

    @cached_property
    def _whitened(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A root of the model's covariance; and in its basis, each leverage H and (I - H)^(-1/2)."""
        covariance = self.model_covariance
        root = np.linalg.cholesky(covariance + np.diag(1e-12 * np.diag(covariance) + 1e-200))
        leverages = np.linalg.inv(root) @ (self._leverages / self._lanes) @ root
        values, vectors = np.linalg.eigh((leverages + transposed(leverages)) / 2)
        values = np.clip(values, 0, 1)
        # A cluster that alone decides a direction has no residual along it.
        inflation = np.where(values < 0.999, np.maximum(1 - values, 1e-3) ** -0.5, 0)
        leverages, correction = (
            (vectors * part[:, None]) @ transposed(vectors) for part in (values, inflation)
        )
        return root, leverages, correction

    @cached_property
    def correction(self) -> np.ndarray:
        """What multiplies each cluster's score, to make up for the fit having been drawn towards it."""
        root, _, inflation = self._whitened
        return np.asarray(root @ inflation @ np.linalg.inv(root))

    @cached_property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of each effect's clustered variance."""
        root, leverages, inflation = self._whitened
        contrasts = inflation @ root.T
        explained = leverages @ contrasts
        within = (contrasts * explained).sum(axis=1)
        lengths = (explained**2).sum(axis=1)
        cross = np.einsum("gaj,gbj->jab", explained, explained)
        squares = (within**2 - 2 * within * lengths).sum(axis=0) + (cross**2).sum(axis=(1, 2))
        expected = (within - lengths).sum(axis=0)
        freedom = np.minimum(expected**2 * reciprocal(squares), self.count - 1)
        return np.asarray(np.where(expected > 0.5 * np.diag(self.model_covariance), freedom, 0.0))

    def ratios(self, broad: bool = False) -> np.ndarray:
        """Return each effect's clustered variance over the model's, both summed along the curve."""
        clustered = diagonals(self.correction @ self._squares[broad] @ transposed(self.correction)).sum(
            axis=0
        )
        return np.asarray(clustered * reciprocal(np.diag(self._model[broad]).copy()))

    def dimensions(self, broad: bool = False) -> np.ndarray:
        """Return about how many independent lanes each effect's variance is summed over."""
        if self.count > _MOST_COMPARED_CLUSTERS:
            return np.ones(len(self.model_covariance))
        products = self._between[broad]
        lengths = diagonals(products)
        alike = (products**2).sum(axis=(1, 2)) - (lengths**2).sum(axis=1)
        possible = lengths.sum(axis=1) ** 2 - (lengths**2).sum(axis=1)
        return np.asarray(np.maximum(possible * reciprocal(alike), 1))


class Scheme:
    """One factor, or several that are crossed. Each of those counts the ``cells`` that they share."""

    def __init__(self, factors: Sequence[Clustering]) -> None:
        self.factors = list(factors)
        self.cells = None
        if len(factors) > 1:
            codes = np.unique([factor.codes for factor in factors], axis=1, return_inverse=True)[1]
            self.cells = Clustering("cells", codes.ravel(), set().union(*(f.others for f in factors)))

    def shares(self, broad: bool = False) -> np.ndarray:
        """Return the (factors, effects) share of each one's variance that is not counted by a larger one."""
        ratios = np.array([factor.ratios(broad) for factor in self.factors])
        if self.cells is None:
            return np.ones_like(ratios)
        shares = np.maximum(1 - self.cells.ratios(broad) * reciprocal(ratios), 0)
        return np.where(np.arange(len(ratios))[:, None] == ratios.argmax(axis=0), 1.0, shares)

    def parts(self, broad: bool = False) -> np.ndarray:
        """Return what each factor adds to each effect's ratio, as (factors, effects)."""
        return np.asarray(self.shares(broad) * [factor.ratios(broad) for factor in self.factors])

    def ratios(self, broad: bool = False) -> np.ndarray:
        return np.asarray(self.parts(broad).sum(axis=0))

    def freedom(self) -> np.ndarray:
        parts = self.parts() + 1e-12
        each = np.maximum([factor.freedom for factor in self.factors], 1e-6)
        return np.asarray(parts.sum(axis=0) ** 2 / (parts**2 / each).sum(axis=0))

    def too_small(self, terms: Collection[range]) -> np.ndarray:
        """Mark the effects whose variance under the model is too small: overall, or in the broad shape.

        A term's effects are judged together, or one of many would always fail by chance. A single one fails
        only if it is far off.
        """
        freedom = self.freedom()
        failing = np.zeros(len(freedom), dtype=bool)
        for broad, chance, most in ((False, _CHANCE, _LIMITS[1]), (True, _CHANCE_OF_BROAD, np.inf)):
            ratios = self.ratios(broad)
            counts = freedom * np.min([factor.dimensions(broad) for factor in self.factors], axis=0)
            for term in terms:
                columns = [column for column in term if freedom[column] >= LEAST_CLUSTER_FREEDOM]
                if not columns:
                    continue
                alone = chdtri(counts[columns], chance / len(columns)) / counts[columns]
                failing[columns] |= ratios[columns] > np.maximum(alone, _LIMITS[1])
                pooled = counts[columns].mean() * (len(columns) + 1) / 2  # the effects are correlated
                failing[columns] |= ratios[columns].mean() > np.clip(
                    chdtri(pooled, chance) / pooled, _LIMITS[broad], most
                )
        return failing


def schemes_of(factors: Sequence[Clustering]) -> list[Scheme]:
    """Return the ways to cluster, coarsest first: the factors that lie within no other, then those within."""
    left = sorted(factors, key=lambda factor: factor.count)
    left = [f for n, f in enumerate(left) if not any(o.count == f.count and f.is_within(o) for o in left[:n])]
    schemes = []
    while left:
        outermost = [f for n, f in enumerate(left) if not any(map(f.is_within, left[:n]))]
        schemes.append(Scheme(outermost))
        left.remove(outermost[0])
    return schemes
