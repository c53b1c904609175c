"""Curves that have not been seen, and the random effects of those that have."""

from typing import Any

import numpy as np

from ..dependence.sources import pooled_freedom
from ..errors import InputError, warn
from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.coefficients.posterior.covariances import coefficient_sds
from ..fitters.offers import require_offered
from ..fitters.seam import Fitter, NewEffect, NewRow
from ..fitters.sparse.fitter import SparseFitter
from ..fitters.sparse.predictions import subject_rows
from ..likelihoods.blocks import find_column
from ..posterior.curve import PosteriorCurve, bounded, stream_of
from ..posterior.stream import Source
from ..support.settings import stream_key
from .curve_collections import LevelCurves, Prediction
from .effects import range_of_mean
from .new_data import covariate_table, new_rows
from .norms import Preparation
from .units import in_effect_units, in_response_units


def predict(fitter: Fitter, new: Any, residual: bool, observed: Any) -> Prediction:
    """Return a posterior curve for each row: the sum of its effects, and of its levels, fitted or not."""
    if observed is not None:
        require_offered("observed", fitter.kind)
    if isinstance(fitter, SparseFitter):
        return _predict_subjects(fitter, new, residual, observed)
    rows = new_rows(fitter, new, residual)
    read = fitter.level_effects([level for row in rows for level, _ in row.known])

    def curve(position: int) -> PosteriorCurve:
        row = rows[position]
        return _predicted(fitter, row, [read(*level) for level in row.known], position)

    return Prediction(curve, len(rows), _preparation(fitter, residual))


def _predict_subjects(fitter: SparseFitter, new: Any, residual: bool, observed: Any) -> Prediction:
    """In a sparse fit, a subject's effect is conditioned on all that has been seen of that subject."""
    data = fitter.data
    rows = subject_rows(fitter.subjects, None if new is None else covariate_table(new), observed)
    if observed is None and {data.grid, data.response} <= set(rows.table.columns):
        warn(
            f"predict() gives a whole curve for each row, and does not use its {data.grid} or "
            f"{data.response}. Pass points to learn from as observed=; or use predict_points()."
        )
    offsets = data.design.offset(rows.table)

    def curve(position: int) -> PosteriorCurve:
        name = rows.names[position]
        subject = fitter.conditioned(rows.points[position], stream_key(position if name is None else name))
        noise = NewEffect(0, 0, rows.precisions[position, None] ** -0.5, stream_key(name or "", position))
        row = NewRow(rows.weights[position], (), (noise,) if residual else (), float(offsets[position]))
        return _predicted(fitter, row, [subject], position)

    return Prediction(curve, len(rows.table), _preparation(fitter, residual))


def _preparation(fitter: Fitter, residual: bool) -> Preparation:
    formula = fitter.design.formula if fitter.design else None
    return Preparation(formula, fitter.domain, residual, fitter.alignment is not None)


def _predicted(fitter: Fitter, row: NewRow, levels: list[Source], position: int) -> PosteriorCurve:
    label = f"prediction {position}"
    family = fitter.family
    parts = [stream_of(fitter.effects(row.weights, label)).source, *levels]
    parts += [fitter.new_effect(effect) for effect in row.new if effect.block]

    def predictor(chain: int, rows: slice) -> np.ndarray:
        return np.asarray(sum(part(chain, rows) for part in parts) + row.offset)

    def mean(chain: int, rows: slice) -> np.ndarray:
        return row.trials * family.mean(predictor(chain, rows)) if family else predictor(chain, rows)

    has_residual = bool(row.new) and row.new[0].block == 0
    source = fitter.new_observation(predictor, row.new[0], row.trials) if has_residual else mean
    curve = in_response_units(fitter, fitter.curve(source, label, _freedom(fitter, row)))
    return bounded(curve, *(row.trials * range_of_mean(family))) if family else curve


def _freedom(fitter: Fitter, row: NewRow) -> float:
    """Return Satterthwaite's degrees of freedom for what is new in a row, where the fitter needs them."""
    if not isinstance(fitter, CoefficientFitter) or fitter.run.dependence is None or not row.new:
        return np.inf
    sds = [part.loadings[:, None] * coefficient_sds(fitter.run, part.block, part.stratum) for part in row.new]
    freedom = [fitter.covariance_freedom(part.block, part.stratum) for part in row.new]
    return pooled_freedom(np.array([(sd**2).sum() for sd in sds]), np.array(freedom))


def random_effects(fitter: Fitter, term: str, column: str | None) -> LevelCurves:
    """Return one column's random effect for each level of a term."""
    if term == "residual":
        raise InputError("The residuals are not a random term. Use residuals().")
    number, place = find_column(fitter.blocks, term, column)
    random_term = fitter.terms[number - 1]
    loadings = fitter.blocks[number].to_user[place]
    read = fitter.level_effects([(number, level) for level in range(len(random_term.levels))])
    slope = "" if random_term.columns[place] == "Intercept" else f", {random_term.columns[place]}"

    def curve(level: int) -> PosteriorCurve:
        label = f"{random_term.group} {random_term.levels[level]}{slope}"
        return in_effect_units(fitter, fitter.curve(read((number, level), loadings), label))

    return LevelCurves("Random effects", random_term.group, random_term.levels, curve)
