"""Draws of curves that have not been seen, and of each level's random effect."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..dependence.factors import pooled_freedom
from ..engine.settings import NEW_STREAM
from ..errors import InputError, suggestion
from ..inference.curve import PosteriorCurve
from ..inference.stream import Source
from .covariances import coefficient_sds
from .fitted import lost_parts
from .new_rows import Fresh, NewRow
from .random_effects import Level, RandomEffects
from .states import Run

_STREAM_VALUES, _STREAM_DRAWS = 250_000, 250


class Prediction(Sequence[PosteriorCurve]):
    """A posterior curve for each row of the new data. Statistics have the row as their first axis."""

    def __init__(self, curve: Callable[[int], PosteriorCurve], count: int) -> None:
        self._curve, self._count = curve, count

    def __repr__(self) -> str:
        return f"<Prediction of {self._count:,} curve{'s' * (self._count != 1)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Prediction, (list(self).__getitem__, self._count)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, row: Any) -> Any:
        picked = range(self._count)[row]
        if isinstance(picked, range):
            return Prediction(lambda own: self._curve(picked[own]), len(picked))
        return self._curve(picked)

    def __iter__(self) -> Iterator[PosteriorCurve]:
        return map(self._curve, range(self._count))

    @property
    def draws(self) -> np.ndarray:
        """All draws, as (chain, draw, row, *grid)."""
        return np.stack([curve.draws for curve in self], axis=2)

    def mean(self) -> np.ndarray:
        """The predictive mean, as (row, *grid)."""
        return np.array([curve.mean() for curve in self])

    def sd(self) -> np.ndarray:
        """The predictive standard deviation."""
        return np.array([curve.sd() for curve in self])

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of the prediction interval at each point."""
        lower, upper = np.stack([curve.interval(level) for curve in self], axis=1)
        return lower, upper

    def band(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the limits of a band that holds its whole curve with this probability."""
        lower, upper = np.stack([curve.band(level) for curve in self], axis=1)
        return lower, upper

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The `PosteriorCurve.to_frame` of each row, with its number as ``curve``."""
        return stack_frames("curve", {row: curve.to_frame(level) for row, curve in enumerate(self)})


def stack_frames(name: str, frames: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Join tables, with each one's key in a first column."""
    table = pd.concat(frames.values(), ignore_index=True)
    keys = [key for key, frame in frames.items() for _ in range(len(frame))]
    table = table.rename(columns={name: f"{name}_position"})
    table.insert(0, name, keys)
    table.attrs.clear()
    return table


class LevelCurves(Mapping[Any, PosteriorCurve]):
    """A curve for each level of a factor, made by ``curve`` from the level's number when it is looked up."""

    def __init__(
        self, kind: str, group: str, levels: Sequence[Any], curve: Callable[[int], PosteriorCurve]
    ) -> None:
        self._kind, self._group, self._curve = kind, group, curve
        self._levels = {level: number for number, level in enumerate(levels)}

    def __repr__(self) -> str:
        return f"<{self._kind} of {len(self):,} levels of {self._group}>"

    def __len__(self) -> int:
        return len(self._levels)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._levels)

    def __getitem__(self, name: Any) -> PosteriorCurve:
        if name not in self._levels:
            hint = suggestion(str(name), list(map(str, self._levels)))
            raise UnknownLevel(f"{self._group} has no level {name!r}. {hint}")
        return self._curve(self._levels[name])


def random_curves(effects: RandomEffects, number: int, column: int) -> LevelCurves:
    """Return one column's random effect for each level of block ``number``."""
    term = effects.run.graph.blocks[number].term
    assert term is not None
    windows = effects.windows([(number, own) for own in range(len(term.levels))])
    curve = partial(_random_curve, effects, windows, number, column)
    return LevelCurves("Random effects", term.group, term.levels, curve)


def _random_curve(
    effects: RandomEffects, windows: Mapping[Level, tuple[Level, ...]], number: int, column: int, own: int
) -> PosteriorCurve:
    run, level, block = effects.run, (number, own), effects.run.graph.blocks[number]
    assert block.term is not None

    def source(chain: int, rows: slice) -> np.ndarray:
        values = block.to_user[column] @ effects.read(level, windows[level], chain, rows)
        return run.graph.response.to_curves(run.widen(values))

    slope = "" if block.term.columns[column] == "Intercept" else f", {block.term.columns[column]}"
    return run.curve(source, f"{block.term.group} {block.term.levels[own]}{slope}")


class UnknownLevel(InputError, KeyError):
    """Also a KeyError, so that ``in`` and ``get`` work on the mapping."""

    __str__ = InputError.__str__


def predict(effects: RandomEffects, rows: list[NewRow]) -> Prediction:
    run, windows = effects.run, effects.windows([level for row in rows for level, _ in row.known])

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
                rng = run.settings.stream(NEW_STREAM, _key((position, row)), chain)
                curves += lost_parts(
                    run, rng.integers(run.graph.blocks[0].rows, size=run.settings.draws)[span]
                )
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
    shares = np.array([(own**2).sum() for own in sds])
    freedom = [run.dependence.factors[part.block][part.stratum].freedom for part in row.fresh]
    return pooled_freedom(shares, np.array(freedom))


def known_part(
    effects: RandomEffects, windows: Mapping[Level, tuple[Level, ...]], row: NewRow, chain: int, span: slice
) -> np.ndarray:
    """Return the (draws, coefficients) sum of a row's fixed effects and fitted levels."""
    run = effects.run
    total = run.draws.combination(np.array(row.weights) @ run.graph.design.to_user, chain, span)
    for level, values in row.known:
        total[:, run.draws.live] += np.array(values) @ effects.read(level, windows[level], chain, span)
    return total


def fresh_spread(run: Run, part: Fresh, chain: int, span: slice) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the (draws, q, q, sampled coefficients) covariance of a part, and its block's parameters."""
    records = run.draws.parameter_records(part.block)
    parameters = {name: run.draws.read_live(key, chain, (span,)) for name, key in records.items()}
    return run.draws.read_live(f"covariance.{part.block}", chain, (span, part.stratum)), parameters


def _key(identity: tuple[Any, ...]) -> int:
    return int.from_bytes(hashlib.sha256(repr(identity).encode()).digest()[:8])


def _correlated(
    run: Run, part: Fresh, count: int, parameters: dict[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Draw whole curves. Each has one weight, as weights of its coefficients would roughen a smooth curve."""
    assert run.dependence is not None
    block, factor = run.graph.blocks[part.block], run.dependence.factors[part.block][part.stratum]
    sds = np.array(part.values)[:, None] * coefficient_sds(run, part.block, part.stratum)
    shares = (sds**2).sum(axis=0) / (sds**2).sum()
    typical = {name: own @ shares for name, own in parameters.items()}
    weights = block.likelihood.draw_weights(rng, (count,), block.dimension, typical)
    variances = factor.variance_error(rng, count) / weights / block.likelihood.variance_factor(typical)
    return np.asarray((factor.noise(rng, count) * sds).sum(axis=1) * np.sqrt(variances)[:, None])


def _fresh(run: Run, part: Fresh, identity: tuple[Any, ...]) -> Source:
    """Each stream serves a fixed run of draws, so that a draw is the same however it is asked for."""
    block, lanes = run.graph.blocks[part.block], len(run.draws.live)
    size = int(np.clip(_STREAM_VALUES // lanes, 1, _STREAM_DRAWS))

    def run_of_draws(chain: int, number: int) -> np.ndarray:
        rng = run.settings.stream(NEW_STREAM, part.block, _key(identity), chain, number)
        covariance, parameters = fresh_spread(run, part, chain, slice(number * size, (number + 1) * size))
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
