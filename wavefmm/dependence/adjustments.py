"""What is done to a model's draws of the effects, so that their errors hold when the model does not."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.special import chdtri

from ..posterior.curve import PosteriorCurve, stream_of
from ..posterior.stream import DrawStream, Source
from ..storage.damage import check
from ..storage.values import Tree
from ..support.settings import JOINT_STREAM, Settings
from .sources import LEAST_FREEDOM

ERRORS = ("auto", "model", "robust")
_CLUSTER_STREAM = 4

#: Gives the draws of a weighted sum of the effects.
EffectDraws = Callable[[np.ndarray], PosteriorCurve]


def wild_errors(
    rows: np.ndarray, freedom: np.ndarray, settings: Settings, key: int
) -> Callable[[np.ndarray], Source]:
    """Return what gives the errors of any weighted sum of some effects, by a wild bootstrap.

    ``rows`` are (clusters, effects, *grid) scores. A draw multiplies them by normals, and each effect by a
    scale that makes it a Student t with its degrees of ``freedom``. Weights are (effects, 1 or *grid).
    """
    rng = settings.stream(JOINT_STREAM, _CLUSTER_STREAM, key)
    shape = settings.chains, settings.draws
    normals = rng.standard_normal((*shape, len(rows)), np.float32)
    freedom = np.maximum(freedom, LEAST_FREEDOM)
    ranks = (rng.permutation(math.prod(shape)).reshape(*shape, 1) + 0.5) / math.prod(shape)
    scales = np.sqrt(freedom / chdtri(freedom, ranks)).astype(np.float32)

    def of_sum(weights: np.ndarray) -> Source:
        flat = weights.reshape(len(weights), -1).astype(np.float32)
        used = np.flatnonzero(flat.any(axis=1))

        def source(chain: int, draws: slice) -> np.ndarray:
            multipliers = normals[chain, draws]
            total = np.zeros((len(multipliers), rows[0, 0].size))
            for effect in used:
                scaled = multipliers * scales[chain, draws, effect, None]
                total += scaled @ rows[:, effect].reshape(len(rows), -1) * flat[effect]
            return total.reshape(-1, *rows.shape[2:])

        return source

    return of_sum


@dataclass(frozen=True, eq=False)
class ClusteredErrors:
    """The errors that replace the model's, for some ``columns`` of the centred design.

    ``rows`` are their (clusters, columns, *grid) scores. ``regression`` is (effects, columns): under the
    model, how each effect's error follows the errors of those columns. ``shrunken_rows`` are the scores as
    the prior shrinks them, if it does.
    """

    columns: np.ndarray
    rows: np.ndarray
    freedom: np.ndarray
    regression: np.ndarray
    shrunken_rows: np.ndarray | None = None

    def shrunken(self) -> "ClusteredErrors":
        """Return the errors that go with a shrunken estimate."""
        return self if self.shrunken_rows is None else replace(self, rows=self.shrunken_rows)


@dataclass(frozen=True, eq=False)
class Adjustments:
    """All that was decided after a model was fitted.

    Attributes:
        errors: The user's choice, one of `ERRORS`.
        factors: The number of levels of each factor by which errors are clustered, or were checked.
        ratios: For each effect that took clustered errors, their variance over the model's.
        too_small: The terms whose variance under the model failed the check.
        unchecked: The effects for which the clusters were too few.
        clustered: The errors themselves, if any effect took them.
        shrinkage: At each point, the share of the shrunken draws that is kept, if it is anywhere below 1.
    """

    errors: str = "model"
    factors: dict[str, int] = field(default_factory=dict)
    ratios: dict[str, float] = field(default_factory=dict)
    too_small: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()
    clustered: ClusteredErrors | None = None
    shrinkage: np.ndarray | None = None

    def saved_form(self) -> Tree:
        """Return plain records, whose keys are the file format."""
        clustered = self.clustered and {
            "columns": self.clustered.columns,
            "rows": self.clustered.rows,
            "freedom": self.clustered.freedom,
            "regression": self.clustered.regression,
            "shrunken_rows": self.clustered.shrunken_rows,
        }
        return {
            "errors": self.errors,
            "factors": [list(pair) for pair in self.factors.items()],
            "ratios": [list(pair) for pair in self.ratios.items()],
            "too_small": list(self.too_small),
            "unchecked": list(self.unchecked),
            "clustered": clustered,
            "shrinkage": self.shrinkage,
        }


def adjustments_from(tree: Tree, effects: int, shape: tuple[int, ...]) -> Adjustments:
    """Return what `Adjustments.saved_form` described, for a fit with so many effects on this grid."""
    saved = tree["clustered"]
    clustered = saved and ClusteredErrors(
        saved["columns"], saved["rows"], saved["freedom"], saved["regression"], saved["shrunken_rows"]
    )
    if clustered:
        count = len(clustered.columns)
        check(clustered.rows.shape[1:] == (count, *shape), "clustered errors")
        check(clustered.shrunken().rows.shape == clustered.rows.shape, "clustered errors")
        check(clustered.regression.shape == (effects, count), "clustered errors")
    check(tree["shrinkage"] is None or tree["shrinkage"].shape == shape, "grids")
    named = dict(tree["factors"]), dict(tree["ratios"]), tuple(tree["too_small"]), tuple(tree["unchecked"])
    return Adjustments(tree["errors"], *named, clustered, tree["shrinkage"])


def partly_shrunken(
    shrunken: PosteriorCurve, unshrunken: PosteriorCurve, share: np.ndarray
) -> PosteriorCurve:
    """Return draws that are the unshrunken ones where ``share`` is 0, and the shrunken ones where it is 1."""
    first = stream_of(shrunken)
    second = stream_of(unshrunken)

    def source(chain: int, rows: slice) -> np.ndarray:
        return np.asarray(share * first.source(chain, rows) + (1 - share) * second.source(chain, rows))

    return _like(first, source, "partly shrunken", first.freedom)


def with_more_errors(curve: PosteriorCurve, errors: Source) -> PosteriorCurve:
    stream = stream_of(curve)
    return _like(
        stream, lambda chain, rows: stream.source(chain, rows) + errors(chain, rows), "more", stream.freedom
    )


def with_clustered_errors(
    model: EffectDraws, weights: np.ndarray, errors: ClusteredErrors, to_user: np.ndarray, settings: Settings
) -> PosteriorCurve:
    """Return a sum of effects, with the model's estimate and, for the part that they cover, the clusters'
    errors.

    The rest of the sum is uncorrelated with that part under the model, and keeps the model's errors.
    """
    count = len(to_user)
    centred = weights[..., :count] @ to_user
    covered = centred @ errors.regression
    covered[np.abs(covered) < 1e-9 * np.abs(centred).max()] = 0
    whole = model(weights)
    if not covered.any():
        return whole
    rest = weights.astype(float)
    centred[..., errors.columns] -= covered
    centred[np.abs(centred) < 1e-9 * np.abs(covered).max()] = 0
    rest[..., :count] = np.linalg.solve(to_user.T, centred.T).T
    stream = stream_of(whole)
    others = stream_of(model(rest)) if rest.any() else None
    by_column = covered[:, None]
    if covered.ndim > 1:
        by_column = np.zeros((covered.shape[1], stream.domain.size))
        by_column[:, stream.domain.inside.ravel()] = covered.T
    bootstrap = wild_errors(errors.rows, errors.freedom, settings, 0)(by_column)

    @cache
    def centre() -> np.ndarray:
        return np.asarray(stream.mean_once() - (others.mean_once() if others else 0))

    def source(chain: int, rows: slice) -> np.ndarray:
        draws = centre() + bootstrap(chain, rows)
        return np.asarray(draws + others.source(chain, rows) if others else draws)

    freedom = float(errors.freedom[np.abs(by_column).sum(axis=1).argmax()])
    mostly_clustered = np.abs(covered).sum() > np.abs(centred).sum()
    return _like(stream, source, "clustered", freedom if mostly_clustered else stream.freedom)


def _like(stream: DrawStream, source: Source, key: str, freedom: float) -> PosteriorCurve:
    """Return other draws on a stream's grid, whose statistics are remembered for as long as its own are."""
    curve = PosteriorCurve(source, stream.shape, stream.domain, stream.label, freedom)
    stream_of(curve).known = stream.once(key, dict)
    return curve
