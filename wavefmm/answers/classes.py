"""Class probabilities of new curves, by discriminant analysis whose confidence cross-validation sets.

A density of many coefficients from few curves is overconfident however it is shrunk. So several laws of a
curve are tried, each with its log odds scaled down by several factors. They are averaged by how well they
predict the classes of fitted subjects that were held out.
"""

import html
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from ..dependence.law import LowRankNormal, law_of, tamed
from ..errors import InputError, listing, require_number
from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.coefficients.posterior.fitted import posterior_means
from ..fitters.seam import NewRow
from ..support.algebra import reciprocal
from .density import NewCoefficients, new_coefficients_of
from .leave_out_levels import groupings_of
from .new_data import classes_of, new_rows

_MOST_CLASSES = 100
_FOLDS = 7
_MOST_HELD_OUT = 200
_RANKS = 1, 2, 3, 5, 8, 12, 20
_SHARES = 1, 0.3, 0.03, 0.001
#: An effect's coefficients count only past so many standard errors, which finds narrow features.
_THRESHOLDS = 2.5, 3.5
_TRUSTS = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1])
_LEAST_WEIGHT = 0.01


class ClassProbabilities(pd.DataFrame):
    """A table that prints how accurate its classes were in cross-validation, which its ``attrs`` hold."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self.attrs.get('validation', '')}".rstrip()

    def _repr_html_(self) -> str:
        table: Any = pd.DataFrame(self)
        return f"{table._repr_html_()}<p>{html.escape(self.attrs.get('validation', ''))}</p>"


class _Rule(NamedTuple):
    """Effects, and a law for each stratum, as learnt from some curves."""

    effects: np.ndarray
    laws: list[LowRankNormal]


@dataclass(frozen=True, eq=False)
class _Training:
    """The fitted curves, less the effects of any levels that the new ones name.

    ``sds`` are their weights'.
    """

    design: np.ndarray
    data: np.ndarray
    strata: np.ndarray
    sds: np.ndarray

    def rules(self, rows: np.ndarray) -> Iterator[_Rule]:
        """Yield the candidates, always in the same order."""
        design = self.design[rows] / self.sds[rows, None]
        data = self.data[rows] / self.sds[rows, None]
        weights = np.linalg.pinv(design)
        effects = weights @ data
        residuals = data - design @ effects
        freedom = max(len(data) - design.shape[1], 1)
        scores = np.abs(effects) * reciprocal(
            np.sqrt(np.outer((weights**2).sum(axis=1), (residuals**2).sum(axis=0) / freedom))
        )
        scores[np.ptp(self.design, axis=0) == 0] = np.inf
        strata = range(self.strata.max() + 1)
        _, sizes, directions = np.linalg.svd(residuals / np.sqrt(freedom), full_matrices=False)
        variances = np.append(sizes**2, 0) + 1e-12 * sizes[0] ** 2 + 1e-200
        for rank in _RANKS:
            rank = min(rank, max(min(freedom, len(sizes)) - 1, 0))
            components = directions[:rank] * np.sqrt(variances[:rank, None] - variances[rank])
            yield _Rule(
                effects, [LowRankNormal(components, np.full(data.shape[1], variances[rank]))] * len(strata)
            )
        for share in _SHARES:
            choices = [[law_of(residuals, freedom, share)] * len(strata)]
            if len(strata) > 1:
                parts = [residuals[self.strata[rows] == stratum] for stratum in strata]
                parts = [part if len(part) > 2 else residuals for part in parts]
                choices.append([law_of(part, freedom * len(part) / len(data), share) for part in parts])
            for laws, threshold in itertools.product(choices, (0, *(_THRESHOLDS if share > 0.1 else ()))):
                yield _Rule(effects * (scores >= threshold), laws)


class _Classes(NamedTuple):
    """What each row would be in each class: (rows, classes, effects) weights, and (rows, classes) strata."""

    design: np.ndarray
    strata: np.ndarray
    sds: np.ndarray


def class_probabilities(
    fitter: CoefficientFitter,
    curves: np.ndarray,
    table: pd.DataFrame,
    by: str,
    prior: Mapping[Any, float] | None,
) -> pd.DataFrame:
    factor = classes_of(fitter.design, by, _MOST_CLASSES)
    levels = list(factor.categories)
    shares = np.bincount(factor.codes) / len(factor)
    with np.errstate(divide="ignore"):
        log_prior = np.log(shares if prior is None else _checked_prior(prior, levels))
    fitter.run.require_room(8, "Classifying curves")
    in_class = [new_rows(fitter, table.assign(**{by: level}), True) for level in levels]
    named = [frozenset(block for (block, _), _ in row.known) for row in in_class[0]]
    probabilities = np.full((len(table), len(levels)), np.nan)
    validations = {}
    for blocks in dict.fromkeys(named):
        positions = [position for position, known in enumerate(named) if known == blocks]
        classifier = _Classifier(fitter, by, factor, blocks)
        rows = [[of_class[position] for of_class in in_class] for position in positions]
        probabilities[positions] = classifier.probabilities(curves[positions], rows, log_prior)
        validations[len(positions)] = classifier.accuracy, classifier.held_out
    accuracy, held_out = validations[max(validations)] if validations else (np.nan, "curves")
    result = ClassProbabilities(probabilities, index=table.index, columns=pd.Index(levels, name=by))
    result.attrs["accuracy"] = accuracy
    result.attrs["validation"] = (
        f"In cross-validation over {held_out}, {accuracy:.0%} of the fitted curves were classed rightly. "
        f"Always naming the commonest class gives {shares.max():.0%}."
    )
    return result


def _checked_prior(prior: Any, levels: list[Any]) -> np.ndarray:
    if not isinstance(prior, Mapping) or set(prior) != set(levels):
        raise InputError(f"prior= is a dict with a probability for each of: {listing(levels)}.")
    weights = np.array([require_number(f"The prior of {level!r}", prior[level]) for level in levels])
    if weights.min() < 0 or not weights.any():
        raise InputError("prior= needs probabilities: none below zero, and one at least above.")
    return weights


class _Classifier:
    """For new curves that name fitted levels of the ``known`` blocks, and new levels of the others."""

    def __init__(
        self, fitter: CoefficientFitter, by: str, factor: pd.Categorical, known: frozenset[int]
    ) -> None:
        assert fitter.design is not None
        self._fitter = fitter
        run = fitter.run
        self._reference = data = run.coefficients()
        self._heavy_tails = any(block.likelihood.heavy_tailed for block in fitter.blocks)
        data = tamed(data) if self._heavy_tails else data
        design = fitter.graph.design.matrix
        self._random = (
            [effects[..., run.draws.live] for effects in posterior_means(run).random] if known else []
        )
        for number in known:
            block = fitter.blocks[number]
            data = data - block.design @ self._random[number - 1].reshape(-1, data.shape[1])
        if known:  # a level's effect was drawn towards its own curves, and will not be towards a new one
            leverage = min(sum(self._random[number - 1][..., 0].size for number in known) / len(data), 0.5)
            fitted = design @ np.linalg.lstsq(design, data, rcond=None)[0]
            data = fitted + (data - fitted) / (1 - leverage)
        residual = fitter.blocks[0]
        self._training = _Training(design, data, residual.strata, np.sqrt(residual.row_variances()))
        seen = {fitter.blocks[number].source for number in known}
        subjects = [
            each for each in groupings_of(fitter) if each.name not in seen and len(each.labels) >= _FOLDS
        ]
        self.held_out = (
            f"the {len(subjects[0].labels):,} levels of {subjects[0].name}" if subjects else "curves"
        )
        codes = subjects[0].codes if subjects else np.arange(len(data))
        table = fitter.design.table
        in_class = [new_rows(fitter, table.assign(**{by: level}), True) for level in factor.categories]
        self._validate(self._classes(list(map(list, zip(*in_class, strict=True)))), factor.codes, codes)

    def _classes(self, rows: list[list[NewRow]]) -> _Classes:
        design = np.array([[row.weights for row in of_curve] for of_curve in rows])
        strata = np.array([[row.new[0].stratum for row in of_curve] for of_curve in rows])
        sds = np.array([of_curve[0].new[0].loadings[0] for of_curve in rows])
        return _Classes(design @ self._fitter.graph.design.to_user, strata, sds)

    def _validate(self, classes: _Classes, truth: np.ndarray, subjects: np.ndarray) -> None:
        """Weigh each rule and trust by its held-out log probability. A subject counts once."""
        first = np.unique(subjects, return_index=True)[1]
        rank = np.argsort(np.lexsort((np.random.default_rng(0).random(len(first)), truth[first])))
        folds = (rank % _FOLDS)[subjects]
        log_shares = np.log(np.bincount(truth) / len(truth))
        held_out = []
        for fold in np.unique(folds):
            rows = np.flatnonzero(folds == fold)
            rows = rows[:: -(-len(rows) // _MOST_HELD_OUT)]
            of_rows = _Classes(*(part[rows] for part in classes))
            densities = [
                _densities(rule, self._training.data[rows], of_rows)
                for rule in self._training.rules(folds != fold)
            ]
            logs = log_softmax(log_shares + _TRUSTS[:, None, None] * np.array(densities)[:, None], axis=-1)
            counts = np.bincount(subjects[rows])[subjects[rows]]
            held_out.append(
                (rows, logs, (logs[..., np.arange(len(rows)), truth[rows]] / counts).sum(axis=-1))
            )
        evidence = sum(score for _, _, score in held_out)
        self._weights = softmax(evidence)
        right = []
        for rows, logs, score in held_out:  # weighed without the fold, or the choice would flatter it
            averaged = np.tensordot(softmax(evidence - score), np.exp(logs), 2)
            right.append(averaged.argmax(axis=1) == truth[rows])
        self.accuracy = float(np.concatenate(right).mean())

    def probabilities(
        self, curves: np.ndarray, rows: list[list[NewRow]], log_prior: np.ndarray
    ) -> np.ndarray:
        """Return (curves, classes), with NaN for a curve that has no value."""
        run = self._fitter.run
        middle = run.draws.widen(np.median(self._reference, axis=0, keepdims=True))
        filling = run.graph.response.to_curves(middle, run.constant_share(run.graph.fixed.matrix[0]))
        new = [
            new_coefficients_of(run, curve, row[0].offset, filling)
            for curve, row in zip(curves, rows, strict=True)
        ]
        present = [position for position, each in enumerate(new) if each]
        found = np.full((len(curves), len(log_prior)), np.nan)
        if not present:
            return found
        kept: list[NewCoefficients] = list(filter(None, new))
        data = np.array([each.coefficients for each in kept])
        data = tamed(data, self._reference) if self._heavy_tails else data
        for values, position in zip(data, present, strict=True):
            for (block, level), loadings in rows[position][0].known:
                values -= loadings @ self._random[block - 1][level]
        classes = self._classes([rows[position] for position in present])
        total = np.zeros((len(data), len(log_prior)))
        every_curve = np.ones(len(self._training.data), dtype=bool)
        for rule, weights in zip(self._training.rules(every_curve), self._weights, strict=True):
            if weights.sum() >= _LEAST_WEIGHT:
                densities = _densities(rule, data, classes, [each.basis for each in kept])
                total += np.tensordot(
                    weights, softmax(log_prior + _TRUSTS[:, None, None] * densities, axis=-1), 1
                )
        found[present] = total / total.sum(axis=1, keepdims=True)
        return found


def _densities(
    rule: _Rule, data: np.ndarray, classes: _Classes, gaps: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """Return (curves, classes) log densities, up to a constant. ``gaps`` has each curve's missing basis."""
    found = np.empty(classes.design.shape[:2])
    for number in range(classes.design.shape[1]):
        residuals = (data - classes.design[:, number] @ rule.effects) / classes.sds[:, None]
        for stratum, law in enumerate(rule.laws):
            rows = classes.strata[:, number] == stratum
            found[rows, number] = -law.distances(residuals[rows]) / 2 - law.log_volume
        for row, basis in enumerate(gaps):
            if len(basis):
                found[row, number] = rule.laws[classes.strata[row, number]].free_along(residuals[row], basis)[
                    0
                ]
    return np.asarray(found - found.max(axis=1, keepdims=True))
