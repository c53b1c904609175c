"""Draws of curves that have not been seen, and of each level's random effect."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ....answers.prediction import LevelCurves, Prediction
from ....dependence.sources import pooled_freedom
from ....posterior.curve import PosteriorCurve
from ....posterior.stream import Source
from ....support.settings import NEW_STREAM, stream_key
from .covariances import coefficient_sds
from .fitted import lost_parts
from .new_rows import NewEffect, NewRow
from .random_effects import BlockLevel, RandomEffects
from .states import Run

_STREAM_VALUES = 250_000
_STREAM_DRAWS = 250


def random_curves(effects: RandomEffects, number: int, column: int) -> LevelCurves:
    """Return one column's random effect for each level of block ``number``."""
    term = effects.run.graph.blocks[number].term
    assert term is not None
    windows = effects.windows([(number, level) for level in range(len(term.levels))])
    curve = partial(_random_curve, effects, windows, number, column)
    return LevelCurves("Random effects", term.group, term.levels, curve)


def _random_curve(
    effects: RandomEffects,
    windows: Mapping[BlockLevel, tuple[BlockLevel, ...]],
    number: int,
    column: int,
    level_number: int,
) -> PosteriorCurve:
    run = effects.run
    level = (number, level_number)
    block = effects.run.graph.blocks[number]
    assert block.term is not None

    def source(chain: int, rows: slice) -> np.ndarray:
        values = block.to_user[column] @ effects.read(level, windows[level], chain, rows)
        return run.graph.response.to_curves(run.draws.widen(values))

    slope = "" if block.term.columns[column] == "Intercept" else f", {block.term.columns[column]}"
    return run.curve(source, f"{block.term.group} {block.term.levels[level_number]}{slope}")


def predict(effects: RandomEffects, rows: list[NewRow]) -> Prediction:
    run = effects.run
    windows = effects.windows([level for row in rows for level, _ in row.known])

    def curve(position: int) -> PosteriorCurve:
        row = rows[position]
        # A named level is the same in every call. Any other draw is tied to its row.
        parts = [_fresh(run, f, (f.name,) if f.name is not None else (position, row)) for f in row.fresh]

        def source(chain: int, span: slice) -> np.ndarray:
            total = known_part(effects, windows, row, chain, span)
            total[:, run.draws.live] += sum(part(chain, span) for part in parts)
            curves = run.graph.response.to_curves(total, run.constant_share(np.array(row.weights)))
            if not run.graph.response.transform.lossless and any(part.block == 0 for part in row.fresh):
                # The model says nothing of what the transform drops, so borrow it from a fitted curve.
                rng = run.settings.stream(NEW_STREAM, stream_key(repr((position, row))), chain)
                curves += lost_parts(
                    run, rng.integers(run.graph.blocks[0].rows, size=run.settings.draws)[span]
                )
            curves += row.offset
            return run.where_identified(curves, np.array(row.weights) @ run.graph.design.to_user)

        return run.curve(source, f"prediction {position}", _freedom(run, row))

    return Prediction(curve, len(rows))


def _freedom(run: Run, row: NewRow) -> float:
    """Satterthwaite's degrees of freedom for what is new in a row."""
    if run.dependence is None or not row.fresh:
        return np.inf
    sds = [
        np.array(part.values)[:, None] * coefficient_sds(run, part.block, part.stratum) for part in row.fresh
    ]
    shares = np.array([(sd**2).sum() for sd in sds])
    freedom = [run.dependence.factors[part.block][part.stratum].freedom for part in row.fresh]
    return pooled_freedom(shares, np.array(freedom))


def known_part(
    effects: RandomEffects,
    windows: Mapping[BlockLevel, tuple[BlockLevel, ...]],
    row: NewRow,
    chain: int,
    span: slice,
) -> np.ndarray:
    """Return the (draws, coefficients) sum of a row's fixed effects and fitted levels."""
    run = effects.run
    total = run.draws.combination(np.array(row.weights) @ run.graph.design.to_user, chain, span)
    for level, values in row.known:
        total[:, run.draws.live] += np.array(values) @ effects.read(level, windows[level], chain, span)
    return total


def new_covariance(
    run: Run, part: NewEffect, chain: int, span: slice
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the (draws, q, q, sampled coefficients) covariance of a part, and its block's parameters."""
    records = run.draws.parameter_records(part.block)
    parameters = {name: run.draws.read_live(key, chain, (span,)) for name, key in records.items()}
    return run.draws.read_live(f"covariance.{part.block}", chain, (span, part.stratum)), parameters


def _correlated(
    run: Run, part: NewEffect, count: int, parameters: dict[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Draw whole curves. Each has one weight, as weights of its coefficients would roughen a smooth curve."""
    assert run.dependence is not None
    block = run.graph.blocks[part.block]
    factor = run.dependence.factors[part.block][part.stratum]
    sds = np.array(part.values)[:, None] * coefficient_sds(run, part.block, part.stratum)
    shares = (sds**2).sum(axis=0) / (sds**2).sum()
    typical = {name: draws @ shares for name, draws in parameters.items()}
    weights = block.likelihood.draw_weights(rng, (count,), block.dimension, typical)
    variances = factor.variance_error(rng, count) / weights / block.likelihood.variance_factor(typical)
    return np.asarray((factor.noise(rng, count) * sds).sum(axis=1) * np.sqrt(variances)[:, None])


def _fresh(run: Run, part: NewEffect, identity: tuple[Any, ...]) -> Source:
    """Each stream serves a fixed run of draws, so that a draw is the same however it is asked for."""
    block = run.graph.blocks[part.block]
    lanes = len(run.draws.live)
    size = int(np.clip(_STREAM_VALUES // lanes, 1, _STREAM_DRAWS))

    def run_of_draws(chain: int, number: int) -> np.ndarray:
        rng = run.settings.stream(NEW_STREAM, part.block, stream_key(repr(identity)), chain, number)
        covariance, parameters = new_covariance(run, part, chain, slice(number * size, (number + 1) * size))
        if run.dependence:
            return _correlated(run, part, len(covariance), parameters, rng)
        if block.dimension == 1:
            loadings = part.values[0] * np.sqrt(covariance[:, 0])
        else:
            padded = np.moveaxis(covariance, -1, 1) * (1 + 1e-6 * np.eye(block.dimension))
            loadings = np.einsum("a,dkab->dbk", part.values, np.linalg.cholesky(padded))
        normal = (loadings * rng.standard_normal(loadings.shape)).sum(axis=1)
        weights = block.likelihood.draw_weights(rng, normal.shape, block.dimension, parameters)
        return np.asarray(normal / np.sqrt(weights))

    def source(chain: int, span: slice) -> np.ndarray:
        numbers, places = np.divmod(np.arange(run.settings.draws)[span], size)
        return np.concatenate(
            [run_of_draws(chain, n)[places[numbers == n]] for n in np.unique(numbers).tolist()]
        )

    return source
