"""Which curves and subjects are unusual, and where: section 2.4 of Zhu, Brown and Morris (2011).

Everything comes from each row's *individual scale* at each coefficient. In a heavy-tailed block that
is its own latent variance, summed while sampling. In a Gaussian block it is the square of its value.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ....support.audience import by_route, option
from ....support.settings import CHECK_STREAM
from ...seam import IndividualScales
from ..sampler.equations import level_whitener
from .cells import add_squares
from .covariances import variances_on_grid
from .fitted import posterior_means
from .random_effects import RandomEffects, conditional
from .states import ALL, Run, State

_GAUSSIAN_DRAWS = 100
_HEAVY_KURTOSIS = 1.5
_KURTOSIS_VALUES = 1_000_000


def individual_scales(effects: RandomEffects, numbers: Sequence[int]) -> IndividualScales:
    run = effects.run
    blocks = run.graph.blocks
    response = run.graph.response
    run.require_room(6 * blocks[numbers[0]].rows / blocks[0].rows, "Scoring outliers")
    heavy = [blocks[number].likelihood.heavy_tailed for number in numbers]
    parts = [
        _latent(effects, number) if latent else _squares(effects, number, paired=any(heavy))
        for number, latent in zip(numbers, heavy, strict=True)
    ]
    totals, means = (np.sum(side, axis=0) for side in zip(*parts, strict=True))

    def sizes() -> np.ndarray:
        fitted = posterior_means(run)
        columns = [column for n in numbers if n for column in fitted.random[n - 1].swapaxes(0, 1)]
        return np.asarray(np.sqrt(sum(response.to_curves(c) ** 2 for c in columns or [fitted.residuals])))

    def by_group() -> pd.DataFrame:
        groups = response.transform.groups
        counts = np.array(list(groups.values()))
        sums = np.add.reduceat(means, np.cumsum(counts) - counts, axis=1)
        return pd.DataFrame(sums / counts * response.score_unit**2, columns=list(groups))

    return IndividualScales(
        totals * response.score_unit**2, partial(variances_on_grid, run, means), sizes, by_group
    )


def _latent(effects: RandomEffects, number: int) -> tuple[np.ndarray, np.ndarray]:
    draws = effects.run.draws
    chains = range(effects.run.settings.chains)
    scores = [draws.summed(f"score.{number}", chain) for chain in chains]
    return np.concatenate(scores), np.asarray(sum(draws.read(f"scale.{number}", c) for c in chains)) / len(
        chains
    )


def _squares(effects: RandomEffects, number: int, paired: bool) -> tuple[np.ndarray, np.ndarray]:
    run = effects.run
    scores = []
    spans = run.spans(_GAUSSIAN_DRAWS)
    if paired:
        spans = [(chain, slice(0, run.settings.draws, run.settings.probe_every)) for chain, _ in spans]
    total = np.zeros((run.graph.blocks[number].rows, len(run.draws.live)))
    data = None if number else run.coefficients()
    for state in run.states(spans):
        random = effects.at(state)
        if data is None:
            total += (squares := (random[number - 1] ** 2).sum(axis=1))
            scores.append(squares.sum(axis=1))
        else:
            fitted = run.cells.fitted(state.effects, random)
            scores.append(add_squares(run.data(state, data), fitted, run.cells.of, total))
    return np.array(scores), run.draws.widen(total / len(scores))


def _residuals(run: Run, state: State, random: list[np.ndarray], part: slice = ALL) -> np.ndarray:
    data = run.data(state, run.coefficients(part), part)
    return np.asarray(data - run.fitted(state.effects, random))


def heavy_tail_note(run: Run) -> str | None:
    """Say if Gaussian residuals have heavy tails. Under the model, those of one draw are standard normal."""
    block = run.graph.blocks[0]
    if block.likelihood.heavy_tailed:
        return None
    part = slice(0, max(16, _KURTOSIS_VALUES // block.rows))
    state = next(run.states([(0, slice(run.settings.draws - 1, run.settings.draws))], part))
    random = state.random or []
    if state.random is None and len(run.graph.blocks) > 1:
        equations = conditional(run, part)
        equations.given(state.covariances, state.correlations)
        random = equations.random_effects(state.effects, run.settings.stream(CHECK_STREAM, 0, 0, 0))
    whitened = level_whitener(block, state.correlations[0]) @ _residuals(run, state, random, part)
    squares = whitened**2 / state.covariances[0][block.strata, 0, 0]
    excess = np.mean(squares**2) / squares.mean() ** 2 - 3
    if excess < max(_HEAVY_KURTOSIS, 5 * np.sqrt(24 / squares.size)):
        return None
    where = by_route("outliers()", "outliers(fit)", "the outliers in the report")
    return (
        f"The residuals have heavy tails (excess kurtosis {excess:.1f}). Look at {where}, "
        f"and consider {option('likelihood', 'student')}."
    )
