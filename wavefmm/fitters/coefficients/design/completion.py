"""Multiple imputation of missing points, from the law of a whole curve.

The imputations come from data augmentation (Tanner and Wong, 1987). A sweep draws the effects and the
covariances by a Bayesian bootstrap of the subjects, and then each subject's missing points given all of its
observed ones. A subject's mean curve has one law, and the deviations of its curves from that have another.
Both are learnt from other subjects, or a curve would hold its own imputed values in place.

The model is fitted once, to a completed set that has the estimates of all sets pooled. The spread of the
estimates between the sets is then added to the errors of the effects, as in Rubin's (1987) rule.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ....dependence.clusters import Clustering
from ....dependence.law import LowRankNormal, law_of, shares_for, tamed
from ....likelihoods.blocks import Block
from ....support.algebra import reciprocal
from ....support.settings import stream_key
from ....transforms.base import group_numbers
from .gaps import Gaps, imputation
from .response import Response

_SETS = 20
#: Fewer sets serve where at most this share of the information is missing.
_FEW_SETS = 8
_LITTLE_MISSING = 0.05
_WARM_UP_SETS = 3
_MOST_SWEEPS_A_SET = 5
#: Between these shares of missing information, the sweeps go from mixing well to hardly moving.
_SCARCE = 0.85, 0.97
_FOLDS = 5
_MOST_EXCESS = 2.0
_FEWEST_SUBJECTS = 4
_FEWEST_COMPLETE = 12
_VALUES_AT_ONCE = 512
_MOST_DENSE_VALUES = 4_000_000


@dataclass(frozen=True, eq=False)
class Completion:
    """What the imputations say beyond the one completed set that is fitted.

    Attributes:
        sets: Each set's missing values less the fitted set's, as (sets, values) in the sampler's units.
        errors: The (rows, effects, *grid) errors whose products add up to the variance between the sets.
    """

    sets: np.ndarray
    errors: np.ndarray


def completed(response: Response, design: np.ndarray, blocks: list[Block]) -> tuple[Response, Completion]:
    """Return the response with its missing points imputed, and the uncertainty of that."""
    gaps = response.gaps
    assert gaps is not None
    # The result depends on the data alone, so that it is the same in every fit and store.
    rng = np.random.default_rng(stream_key(gaps.curve, gaps.point))
    values, first_guess = _on_the_samplers_scale(response, any(b.likelihood.heavy_tailed for b in blocks))
    _fill_point_by_point(values, gaps, design, response.domain.inside.ravel() & ~response.pinned, rng)
    coefficients = response.transform.forward(values.reshape(-1, *response.domain.shape))
    imputer = _Imputer(np.array(coefficients), gaps, design, blocks, group_numbers(response.transform), rng)
    sets, mean = imputer.sets(_missing_information(design, gaps))
    start = values[gaps.curve, gaps.point] - first_guess
    fitted = _with_pooled_estimates(sets[-1], mean, gaps, imputer.estimating_columns())
    errors = np.zeros((len(sets), design.shape[1], response.domain.size), np.float32)
    influence = imputer.influence()
    for rows, deviations in zip(errors, sets - sets.mean(axis=0), strict=True):
        deviations = (
            deviations * response.unit_at(gaps.point) * np.sqrt((1 + 1 / len(sets)) / (len(sets) - 1))
        )
        rows[:] = influence @ sparse.csr_array((deviations, (gaps.curve, gaps.point)), values.shape)
    values[gaps.curve, gaps.point] += fitted
    errors = np.concatenate([errors, _errors_where_scarce(response, values, design)])
    shifts = start + fitted
    response = replace(
        response,
        coefficients=response.coefficients + imputation(gaps, shifts, len(design)).toarray(),
        first_guess=response.first_guess + response.unit_at(gaps.point) * shifts,
    )
    errors = errors.reshape(*errors.shape[:2], *response.domain.shape)
    return response, Completion((sets - fitted).astype(np.float32), errors)


def _on_the_samplers_scale(response: Response, heavy_tails: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the (curves, points) values, and the first guesses of the missing ones."""
    gaps = response.gaps
    assert gaps is not None
    values = np.array(response.values, dtype=float)
    flat = values.reshape(len(values), -1)
    flat[:, ~response.domain.inside.ravel()] = 0
    flat[:, response.pinned] = response.pinned_values
    if heavy_tails:  # a wild value would spread to every imputation
        flat[:] = tamed(flat)
    flat[gaps.curve, gaps.point] = response.first_guess
    values -= response.offset
    values /= response.unit
    return flat, flat[gaps.curve, gaps.point]


def _by_point(gaps: Gaps) -> list[np.ndarray]:
    """Return the numbers of the missing values at each point that has any."""
    order = np.argsort(gaps.point, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(gaps.point[order])) + 1)


def _fill_point_by_point(
    values: np.ndarray, gaps: Gaps, design: np.ndarray, modelled: np.ndarray, rng: np.random.Generator
) -> None:
    """Start from regressions on the design and on a curve's earlier points, which are right for dropout."""
    points = np.flatnonzero(modelled)
    for members in _by_point(gaps):
        point = gaps.point[members[0]]
        place = int(np.searchsorted(points, point))
        earlier = values[:, points[max(place - 16, 0) : place]]
        missing = np.isin(np.arange(len(values)), gaps.curve[members])
        columns = design
        if place and (~missing).sum() > design.shape[1] + 8:
            columns = np.column_stack([design, earlier[:, -1], earlier.mean(axis=1)])
        elif place:  # too few to learn a slope from: carry the last value on
            values[:, point] -= earlier[:, -1]
        weights, _, rank, _ = np.linalg.lstsq(columns[~missing], values[~missing, point], rcond=1e-8)
        residuals = values[~missing, point] - columns[~missing] @ weights
        sd = np.sqrt(residuals @ residuals / max(len(residuals) - rank, 1))
        values[missing, point] = columns[missing] @ weights + sd * rng.standard_normal(len(members))
        if place and columns is design:
            values[:, point] += earlier[:, -1]


def _missing_information(design: np.ndarray, gaps: Gaps) -> float:
    """Return the largest share of the information on any sum of effects that is missing at a point."""
    basis = np.linalg.qr(design).Q
    worst = sorted(_by_point(gaps), key=len)[::-1]
    sample = worst[:: -(-len(worst) // 32)]
    return max(float(np.linalg.norm(basis[gaps.curve[members]], 2) ** 2) for members in sample)


def _errors_where_scarce(response: Response, values: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return (rows, effects, points) errors to add where nearly all the information is missing.

    The sweeps hardly move there, so the sets agree too well. The error is then at least that of least squares
    on the curves that have the point.
    """
    gaps = response.gaps
    assert gaps is not None
    basis, triangle = np.linalg.qr(design)
    sds = np.linalg.norm(values - basis @ (basis.T @ values), axis=0) / np.sqrt(len(values) - len(triangle))
    rows = np.zeros((*triangle.shape, values.shape[1]), np.float32)
    for members in _by_point(gaps):
        lacking = basis[gaps.curve[members]]
        if np.vdot(lacking, lacking) > _SCARCE[0]:
            shares, directions = np.linalg.eigh(lacking.T @ lacking)
            added = np.interp(shares, _SCARCE, [0, 1]) * shares * reciprocal(1 - 1e-9 - shares)
            point = gaps.point[members[:1]]
            root = (directions * np.sqrt(added) * sds[point] * response.unit_at(point)) @ directions.T
            rows[..., point[0]] = np.linalg.solve(triangle, root).T
    return rows if rows.any() else rows[:0]


def _with_pooled_estimates(one: np.ndarray, mean: np.ndarray, gaps: Gaps, columns: np.ndarray) -> np.ndarray:
    """Return one set, moved as little as can be to have the same sums with the ``columns`` as the mean."""
    moved = one.copy()
    for members in _by_point(gaps):
        part = columns[gaps.curve[members]]
        moved[members] += part @ np.linalg.lstsq(part, (mean - one)[members], rcond=1e-8)[0]
    return moved


class _AtGaps:
    """A law, as it bears on the points that are missing anywhere. ``basis`` has a row for each of those."""

    def __init__(self, law: LowRankNormal, basis: Any) -> None:
        self._law = law
        dense = isinstance(basis, np.ndarray)
        self._scaled = basis * law.scale if dense else basis @ sparse.diags_array(law.scale)
        self._explained = self._scaled @ law.explained.T
        self._whole = self._scaled @ self._scaled.T - self._explained @ self._explained.T if dense else None

    def precision(self, points: np.ndarray) -> np.ndarray:
        if self._whole is not None:
            return np.asarray(self._whole[points][:, points])
        scaled = self._scaled[points]
        return np.asarray((scaled @ scaled.T).toarray() - self._explained[points] @ self._explained[points].T)

    def slopes(self, points: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Return the (points, rows) derivatives of half of each row's squared distance."""
        scaled = (residuals * self._law.scale).T
        return np.asarray(
            self._scaled[points] @ scaled - self._explained[points] @ (self._law.explained @ scaled)
        )


class _Imputer:
    """Holds the completed coefficients, and the ``shifts`` of the missing values from where they started."""

    def __init__(
        self,
        coefficients: np.ndarray,
        gaps: Gaps,
        design: np.ndarray,
        blocks: list[Block],
        groups: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._data = coefficients
        self._gaps = gaps
        self._design = design
        self._groups = groups
        self._rng = rng
        small = gaps.basis.shape[0] * gaps.basis.shape[1] <= _MOST_DENSE_VALUES
        self._basis = gaps.basis.toarray() if small else gaps.basis
        self._shifts = np.zeros(len(gaps.curve))
        residuals = coefficients - design @ (np.linalg.pinv(design) @ coefficients)
        self._subjects = _subjects(residuals, blocks)
        self._codes = self._subjects.codes
        self._sizes = np.bincount(self._codes)
        self._scales = np.sqrt(self._means(_relative_variances(residuals, blocks[0])))
        order = np.argsort(self._codes[gaps.curve], kind="stable")
        incomplete, starts = np.unique(self._codes[gaps.curve[order]], return_index=True)
        self._values_of = dict(zip(incomplete.tolist(), np.split(order, starts[1:]), strict=True))
        folds = -(-_FOLDS * len(incomplete) // len(self._sizes))
        self._folds = [incomplete[first::folds] for first in range(min(folds, len(incomplete)))]

    def _means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray((self._subjects.totals(values).T / self._sizes).T)

    def _residuals(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each subject's mean residual and each curve's deviation from it, in the subject's scale."""
        root = (np.sqrt(weights) / self._scales)[self._codes, None]
        effects = (np.linalg.pinv(self._design * root) * root.T) @ self._data
        residuals = (self._data - self._design @ effects) / self._scales[self._codes, None]
        means = self._means(residuals)
        return means, residuals - means[self._codes]

    def _choose_shares(self) -> None:
        means, deviations = self._residuals(np.ones(len(self._sizes)))
        between = int(np.linalg.matrix_rank(self._means(self._design)))
        self._free_share = max(1 - between / len(means), 1 / len(means))
        shuffled = self._rng.permutation(len(means))
        # Imputed values follow whatever law made them, so the shares are judged on observed ones if possible.
        judged = shuffled[~np.isin(shuffled, list(self._values_of))]
        judged = judged if len(judged) >= _FEWEST_COMPLETE else shuffled
        self._mean_shares = shares_for(means[judged], np.ones(len(judged)), self._groups, between)
        if len(repeated := np.flatnonzero(self._sizes[self._codes] > 1)):
            rows = repeated[np.argsort(shuffled[self._codes[repeated]], kind="stable")]
            within = int(np.linalg.matrix_rank(self._design - self._means(self._design)[self._codes], 1e-8))
            freedoms = 1 - 1 / self._sizes[self._codes[rows]]
            self._deviation_shares = shares_for(deviations[rows], freedoms, self._groups, within)

    def sets(self, missing_information: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the shifts of each set, and their mean over all the sweeps between."""
        spacing = int(np.clip(np.round(1 / max(1 - missing_information, 0.01)), 1, _MOST_SWEEPS_A_SET))
        count = _SETS if missing_information > _LITTLE_MISSING else _FEW_SETS
        self._choose_shares()
        for _ in range(_WARM_UP_SETS * spacing):
            self._sweep()
        if count == _SETS:
            self._choose_shares()
        sets = np.empty((count, len(self._shifts)))
        total = np.zeros(len(self._shifts))
        for sweep in range(count * spacing):
            self._sweep()
            total += self._shifts
            sets[sweep // spacing] = self._shifts
        return sets, total / (count * spacing)

    def _sweep(self) -> None:
        weights = self._rng.exponential(size=len(self._sizes))
        means, deviations = self._residuals(weights)
        root = np.sqrt(weights)[:, None]
        seed = int(self._rng.integers(1 << 62))
        for fold in self._folds:
            others = ~np.isin(np.arange(len(weights)), fold) | (len(weights) == 1)
            law = law_of(
                (root * means)[others], weights[others].sum() * self._free_share, self._mean_shares, seed
            )
            of_means = _AtGaps(law, self._basis)
            # A law fits its own curves too well, and each sweep would lose a little spread. Half of the
            # excess of held-out distances is owed to that; the other half is the error of its regressions.
            excess = law.distances(means[fold]).mean() / means.shape[1]
            spread = float(np.clip(excess, 1, _MOST_EXCESS) ** 0.25)
            of_deviations = None
            if self._sizes[fold].max() > 1:
                others |= (self._sizes[others] == 1).all()
                rows = (root[self._codes] * deviations)[others[self._codes]]
                law = law_of(
                    rows, float(weights[others] @ (self._sizes[others] - 1)), self._deviation_shares, seed
                )
                of_deviations = _AtGaps(law, self._basis)
            for subject in fold.tolist():
                values = self._values_of[subject]
                for first in range(0, len(values), _VALUES_AT_ONCE):
                    some = values[first : first + _VALUES_AT_ONCE]
                    self._draw(subject, some, means[subject], deviations, of_means, of_deviations, spread)

    def _draw(
        self,
        subject: int,
        values: np.ndarray,
        mean: np.ndarray,
        deviations: np.ndarray,
        of_means: _AtGaps,
        of_deviations: _AtGaps | None,
        spread: float,
    ) -> None:
        """Draw some missing values of a subject given all its others, and update its residuals in place."""
        size = self._sizes[subject]
        points = self._gaps.basis_row[values]
        curves, place = np.unique(self._gaps.curve[values], return_inverse=True)
        precision = of_means.precision(points) / size**2
        slopes = of_means.slopes(points, mean) / size
        if size > 1 and of_deviations:
            precision += (np.equal.outer(place, place) - 1 / size) * of_deviations.precision(points)
            slopes += of_deviations.slopes(points, deviations[curves])[np.arange(len(place)), place]
        precision.flat[:: len(points) + 1] *= 1 + 1e-9
        root = linalg.cholesky(precision, check_finite=False)
        standard = spread * self._rng.standard_normal(len(points))
        standard -= linalg.solve_triangular(root, slopes, trans="T", check_finite=False)
        steps = linalg.solve_triangular(root, standard, check_finite=False)
        change = (steps * (place == np.arange(len(curves))[:, None])) @ self._basis[points]
        self._shifts[values] += self._scales[subject] * steps
        self._data[curves] += self._scales[subject] * change
        mean += change.sum(axis=0) / size
        if size > 1:
            deviations[curves] += change
            deviations[self._codes == subject] -= change.sum(axis=0) / size

    def estimating_columns(self) -> np.ndarray:
        """Return columns whose sums with the data decide the estimates, whatever the variance components."""
        columns = np.hstack([self._design, self._means(self._design)[self._codes]])
        return np.asarray(columns / self._scales[self._codes, None] ** 2)

    def influence(self) -> np.ndarray:
        """Return the (effects, curves) weights of least squares with one correlation within a subject."""
        means, deviations = self._residuals(np.ones(len(self._sizes)))
        within = (deviations**2).sum() / max(len(deviations) - len(means), 1)
        between = max((means**2).sum() / len(means) - within * np.mean(1 / self._sizes), 0)
        absorbed = np.minimum(between * self._sizes / (between * self._sizes + within + 1e-300), 1 - 1e-6)
        weighted = self._design - (absorbed[:, None] * self._means(self._design))[self._codes]
        weighted /= self._scales[self._codes, None] ** 2
        return np.linalg.solve(weighted.T @ self._design, weighted.T)


def _subjects(residuals: np.ndarray, blocks: list[Block]) -> Clustering:
    """Return the grouping factor within whose levels the curves are most alike, or else single curves."""

    def spread_within(factor: Clustering) -> float:
        explained = (factor.totals(residuals) ** 2).sum(axis=1) @ (1 / np.bincount(factor.codes))
        return float((np.vdot(residuals, residuals) - explained) / (len(residuals) - factor.count))

    indices = [block.term.index for block in blocks if block.term and block.term.index is not None]
    factors = [Clustering("", index) for index in indices]
    factors = [
        each for each in factors if _FEWEST_SUBJECTS <= each.count <= len(residuals) - _FEWEST_SUBJECTS
    ]
    return min(factors, key=spread_within, default=Clustering("", np.arange(len(residuals))))


def _relative_variances(residuals: np.ndarray, block: Block) -> np.ndarray:
    """Return each curve's variance over a typical one's, by its weight and its stratum."""
    known = block.row_variances()
    sizes = (residuals**2).sum(axis=1) / known
    by_stratum = np.bincount(block.strata, sizes) / np.bincount(block.strata)
    return np.asarray(known * np.maximum(by_stratum / sizes.mean(), 1e-6)[block.strata])
